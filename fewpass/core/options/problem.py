"""The options that define the problem: what is best, who may have how many, and within what."""

import math
from collections.abc import Sequence
from typing import TypeAlias

from fewpass.core.objective import Objective
from fewpass.core.options.declaration import (
    Converted,
    Options,
    PathOption,
    Section,
    option,
    option_set,
)
from fewpass.errors import InputError

_Fields: TypeAlias = Converted[str | int | Sequence[str] | None, tuple[str, ...]]


def _as_fields(given: str | int | Sequence[str]) -> tuple[str, ...]:
    names = str(given).split(",") if isinstance(given, str | int) else given
    fields = tuple(name.strip() for name in names)
    if "" in fields or len(set(fields)) < len(fields):
        raise InputError(f"{given!r} must name each field once, with commas between them.")
    return fields


def _as_limit(value: float) -> float:
    if math.isnan(value):
        raise InputError("--min-weight and --max-cost take a number, and NaN is none.")
    return value


@option_set
class ProblemOptions(Options):
    """Which matching is wanted."""

    weight: str | int | None = option(
        None, Section.PROBLEM, "FIELD", "Find the matching of greatest total weight."
    )
    most_pairs: bool = option(
        False, Section.PROBLEM, None, "With --weight: the heaviest of those with the most pairs."
    )
    cost: str | int | None = option(
        None, Section.PROBLEM, "FIELD", "Find the cheapest of the matchings with the most pairs."
    )
    min_weight: float | None = option(
        None, Section.PROBLEM, "X", "Leave out lighter edges, and count them.", convert=_as_limit
    )
    max_cost: float | None = option(
        None, Section.PROBLEM, "X", "Leave out dearer edges, and count them.", convert=_as_limit
    )
    src_capacity: int = option(
        1, Section.PROBLEM, "N", "With --bipartite: the partners that a src may have.", least=0
    )
    dst_capacity: int = option(1, Section.PROBLEM, "N", "The same for a dst.", least=0)
    capacities: PathOption = option(
        None, Section.PROBLEM, "FILE", "Exceptions to these, in columns vertex, side and capacity."
    )
    by: _Fields = option(
        (), Section.PROBLEM, "FIELD,...", "Match within each group of these.", convert=_as_fields
    )
    keep: _Fields = option(
        (), Section.PROBLEM, "FIELD,...", "Copy these into the matching.", convert=_as_fields
    )

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.weight is not None and self.cost is not None:
            raise InputError("Give --weight or --cost, but not both.")
        if self.min_weight is not None and self.weight is None:
            raise InputError("--min-weight needs --weight. With --cost, use --max-cost.")
        if self.max_cost is not None and self.cost is None:
            raise InputError("--max-cost needs --cost. With --weight, use --min-weight.")

    @property
    def objective(self) -> Objective:
        if self.weight is None:
            return Objective.PAIRS if self.cost is None else Objective.COST
        return Objective.MOST_PAIRS_WEIGHT if self.most_pairs else Objective.WEIGHT

    @property
    def value_field(self) -> str | int | None:
        """The field that holds each edge's weight or cost, if there is one."""
        return self.cost if self.weight is None else self.weight

    @property
    def has_capacities(self) -> bool:
        return (self.src_capacity, self.dst_capacity, self.capacities) != (1, 1, None)
