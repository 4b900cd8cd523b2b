"""Kernels that run as plain Python until there is enough input to make compiling them pay."""

from collections.abc import Callable
from functools import cache, wraps
from types import FunctionType
from typing import Any, TypeVar, cast

import numpy as np

from fewpass.core.compiling import Array

_Kernel = TypeVar("_Kernel", bound=Callable[..., Any])

#: The bytes of text that this process may still interpret. They take about as long as loading the
#: kernels from the cache, and a hundredth as long as compiling them.
allowance = 64 << 10

#: A vertex or an edge counts for so many bytes, since a search may come back to it.
_BYTES_TO_AN_ITEM = 32


def is_small(size: int) -> bool:
    """Whether to interpret that many bytes. Once the answer is no, it stays so."""
    global allowance
    allowance -= size
    return allowance > 0


def suited_to(items: int, kernel: _Kernel) -> _Kernel:
    """The kernel or its source, whichever is sooner done with that many vertices and edges."""
    return interpreted(kernel) if is_small(items * _BYTES_TO_AN_ITEM) else kernel


def interpreted_if_small(kernel: _Kernel) -> _Kernel:
    """Wrap a kernel whose first argument is the text that it goes through."""

    @wraps(kernel, updated=())
    def run(data: Array, *arguments: Any) -> Any:
        return (interpreted(kernel) if is_small(len(data)) else kernel)(data, *arguments)

    return cast(_Kernel, run)


def interpreted(kernel: _Kernel) -> _Kernel:
    """The kernel as Python. Its integers wrap around in silence, as they do in machine code."""
    return cast(_Kernel, np.errstate(all="ignore")(_source(kernel)))


@cache
def _source(kernel: Any) -> Callable[..., Any]:
    """A kernel's function, calling the functions of other kernels, and prefetching nothing."""
    function = getattr(kernel, "py_func", kernel)
    names = dict(function.__globals__, prefetch=lambda array, index: None)
    for name in function.__code__.co_names:
        if hasattr(names.get(name), "py_func"):
            names[name] = _source(names[name])
    return FunctionType(function.__code__, names, closure=function.__closure__)
