"""What `verify` returns."""

from dataclasses import dataclass, field

from fewpass.core.objective import Objective


@dataclass(frozen=True)
class Verdict:
    """Whether a matching, and its certificate if one was given, hold for an input."""

    matching_size: int
    #: The most pairs that a valid certificate allows. None without one.
    upper_bound: int | None
    #: Everything found wrong, a sentence each.
    problems: tuple[str, ...]
    #: `pairs`, `weight`, `most-pairs-weight` or `cost`.
    objective: str = Objective.PAIRS.value
    #: The matching's number of pairs, weight or cost. The last two are None if a pair is wrong.
    total: float | None = None
    #: No total is better, as a valid certificate proves. None without one.
    total_bound: float | None = None
    #: Signs of a misread input or a forgotten option. They do not make a result wrong.
    warnings: tuple[str, ...] = field(default=(), compare=False)
    #: Whether the total meets its bound, as found before either was rounded to a float.
    meets_bound: bool = field(default=False, kw_only=True)

    def __post_init__(self) -> None:
        if self.objective == Objective.PAIRS:
            object.__setattr__(self, "total", self.matching_size)
            object.__setattr__(self, "total_bound", self.upper_bound)
            object.__setattr__(self, "meets_bound", self.matching_size == self.upper_bound)

    @property
    def valid(self) -> bool:
        """Whether nothing was found wrong."""
        return not self.problems

    @property
    def optimal(self) -> bool:
        """Whether the certificate proves that no matching is better for the objective."""
        has_most_pairs = self.upper_bound == self.matching_size
        is_large_enough = has_most_pairs or not Objective(self.objective).wants_most_pairs
        return self.valid and self.meets_bound and is_large_enough

    def __repr__(self) -> str:
        names = ["matching_size", "upper_bound", "problems"]
        if self.objective != Objective.PAIRS:
            names += ["objective", "total", "total_bound"]
        return f"Verdict({', '.join(f'{name}={getattr(self, name)!r}' for name in names)})"

    def __bool__(self) -> bool:
        return self.valid
