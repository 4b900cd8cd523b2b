"""Kernels run as plain Python where the input is so small that compiling would be all the cost."""

from collections.abc import Callable
from functools import cache
from types import FunctionType
from typing import Any, TypeVar, cast

from numba.extending import is_jitted

#: The most cells of input that are left to the interpreter. They take it about a millisecond.
TINY = 100

_Kernel = TypeVar("_Kernel", bound=Callable[..., Any])


def suited_to(size: int, kernel: _Kernel) -> _Kernel:
    """The kernel, or its source if `size` is tiny and nothing has needed the machine code yet."""
    is_needless = size <= TINY and is_jitted(kernel) and not cast(Any, kernel).signatures
    return cast(_Kernel, interpreted(kernel)) if is_needless else kernel


@cache
def interpreted(kernel: Any) -> Callable[..., Any]:
    """A kernel's function, calling the functions of other kernels, and prefetching nothing."""
    function = kernel.py_func
    names = dict(function.__globals__, prefetch=lambda array, index: None)
    for name in function.__code__.co_names:
        if is_jitted(names.get(name)):
            names[name] = interpreted(names[name])
    return FunctionType(function.__code__, names)
