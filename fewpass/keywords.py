"""The keywords of `match` and `verify`: their types, which are also checked at run time."""

import os
from collections.abc import Mapping, Sequence
from difflib import get_close_matches
from numbers import Integral, Real
from typing import Any, TypeAlias, TypedDict, get_args, get_type_hints

import numpy as np

from .errors import InputError

#: A local path, or a URL as a string.
Location: TypeAlias = str | os.PathLike[str]


class ReadKeywords(TypedDict, total=False):
    """How the source becomes edges."""

    bipartite: bool
    src: str | int | None
    dst: str | int | None
    format: str | None
    encoding: str | None
    delimiter: str | None
    header: bool | None
    skip_bad_records: bool
    workers: int | None
    temp_dir: Location | None


class MatchKeywords(ReadKeywords, total=False):
    """What to compute, where, and which files to write."""

    output: Location | None
    certificate: Location | None
    unmatched: Location | None
    report: Location | None
    algorithm: str
    triangle_free: bool
    random_order: bool
    max_passes: int | None
    epsilon: float | None
    tau: float | None
    seed: int
    edges_per_vertex: int | None
    warm_start: Location | None
    redis: str | None
    run_id: str | None
    state_dir: Location | None
    runner: str
    dask_scheduler: str | None
    beam_args: Sequence[str] | None


_IN_WORDS = {
    bool: "True or False",
    int: "a whole number",
    float: "a number",
    str: "a string",
    os.PathLike[str]: "a path",
    Sequence[str]: "a list of strings",
}


def checked_keywords(values: Mapping[str, Any], keywords: type) -> dict[str, Any]:
    """The values as plain Python ones, without those that are None."""
    hints = get_type_hints(keywords)
    for name in values.keys() - hints.keys():
        closest = get_close_matches(name, hints, 1)
        advice = f"Did you mean {closest[0]!r}?" if closest else f"Use {', '.join(hints)}."
        raise InputError(f"There is no option {name!r}. {advice}")
    checked = {
        name: _checked(name, value, get_args(hints[name]) or (hints[name],))
        for name, value in values.items()
    }
    return {name: value for name, value in checked.items() if value is not None}


def _checked(name: str, value: Any, allowed: tuple[Any, ...]) -> Any:
    if isinstance(value, np.generic):
        value = value.item()
    if os.PathLike[str] in allowed and isinstance(value, os.PathLike):
        value = os.fsdecode(value)
    if type(value) in allowed or (str in allowed and isinstance(value, str)):
        return value
    if not isinstance(value, bool):
        if int in allowed and isinstance(value, Integral):
            return int(value)
        if float in allowed and isinstance(value, Real):
            return float(value)
    is_list = Sequence[str] in allowed and isinstance(value, list | tuple)
    if is_list and all(isinstance(item, str) for item in value):
        return tuple(value)
    # The value is not shown, since that of `redis` or `beam_args` may hold a password.
    expected = " or ".join(_IN_WORDS[each] for each in allowed if each in _IN_WORDS)
    raise InputError(f"{name} must be {expected}, not of type {type(value).__name__}.")
