"""How functions are compiled: cached on disk, and free of the GIL so that threads overlap."""

from collections.abc import Callable
from typing import Any, TypeAlias, TypeVar, cast

import numba
import numpy as np
from numpy.typing import NDArray

Array: TypeAlias = NDArray[Any]

#: An empty cell. All of its bits are set, which is how every per-vertex array starts out.
NONE = -1

_Function = TypeVar("_Function", bound=Callable[..., Any])


def compiled(function: _Function) -> _Function:
    """Compile a function that allocates or returns arrays."""
    return cast(_Function, numba.njit(cache=True, nogil=True, error_model="numpy")(function))


def kernel(function: _Function) -> _Function:
    """Compile a function that neither allocates nor returns arrays.

    It counts no references, which otherwise costs atomic operations on each call with an array.
    """
    return cast(
        _Function, numba.njit(cache=True, nogil=True, error_model="numpy", _nrt=False)(function)
    )


@kernel
def scramble(value: Any) -> np.uint64:
    """A well-mixed bijection on 64-bit words (the SplitMix64 finalizer)."""
    word = np.uint64(value)
    word = (word ^ (word >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    word = (word ^ (word >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return word ^ (word >> np.uint64(31))
