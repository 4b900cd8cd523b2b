"""Keeping out libraries that a command has no use for."""

import sys
from collections.abc import Iterator
from contextlib import contextmanager
from importlib.machinery import ModuleSpec, PathFinder
from typing import Any

#: Beam, numba and pyarrow load these if they are installed, and work without them.
_OPTIONAL = ("pandas", "scipy")


class _OverlookingFinder(PathFinder):
    """A None in `sys.modules` would be shorter, but pyarrow's compiled import accepts it."""

    @classmethod
    def find_spec(cls, fullname: str, path: Any = None, target: Any = None) -> ModuleSpec | None:
        return None if fullname in _OPTIONAL else super().find_spec(fullname, path, target)


def _replace_finder(old: Any, new: Any) -> None:
    sys.meta_path[:] = [new if finder is old else finder for finder in sys.meta_path]


@contextmanager
def without_optional_libraries() -> Iterator[None]:
    """Make them look uninstalled during the block, which saves start-up time and memory."""
    _replace_finder(PathFinder, _OverlookingFinder)
    try:
        yield
    finally:
        _replace_finder(_OverlookingFinder, PathFinder)
