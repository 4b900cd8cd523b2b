"""Keeping out libraries that a command has no use for."""

import sys
from collections.abc import Iterator
from contextlib import contextmanager

#: Beam, numba and pyarrow load these if they are installed, and work without them.
_OPTIONAL = ("pandas", "scipy")


@contextmanager
def without_optional_libraries() -> Iterator[None]:
    """Make them look absent during the block, which saves start-up time and memory."""
    hidden = [name for name in _OPTIONAL if name not in sys.modules]
    sys.modules.update(dict.fromkeys(hidden))  # type: ignore[arg-type]
    try:
        yield
    finally:
        for name in hidden:
            del sys.modules[name]
