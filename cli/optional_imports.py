"""Keeping out libraries that a command has no use for."""

import sys
from collections.abc import Iterator
from contextlib import contextmanager
from importlib.machinery import ModuleSpec, PathFinder
from importlib.util import LazyLoader
from typing import Any

#: What is loaded on the way if it is installed, and not missed if it is not.
_OPTIONAL = {
    *("pandas", "scipy", "cffi", "IPython", "absl", "pymongo", "bson"),
    # Beam's own connectors, and with them the clients of three clouds.
    *(f"apache_beam.io.{each}" for each in ("aws", "azure", "gcp", "hadoopfilesystem")),
}

#: What Beam insists on importing, and uses only to download.
_DEFERRED = {"httplib2"}


class _OverlookingFinder(PathFinder):
    """A None in `sys.modules` would be shorter, but pyarrow's compiled import accepts it."""

    @classmethod
    def find_spec(cls, fullname: str, path: Any = None, target: Any = None) -> ModuleSpec | None:
        spec = None if fullname in _OPTIONAL else super().find_spec(fullname, path, target)
        if spec and spec.loader and fullname in _DEFERRED:
            spec.loader = LazyLoader(spec.loader)
        return spec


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
