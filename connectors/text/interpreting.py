"""Kernels that run as plain Python until there is enough text to make compiling them pay."""

from collections.abc import Callable
from functools import cache, wraps
from types import FunctionType
from typing import Any, TypeVar, cast

import numpy as np

from fewpass.core.compiling import Array

_Function = TypeVar("_Function", bound=Callable[..., Any])

#: The bytes that this process may still interpret. They take about as long as loading the kernels
#: from numba's cache, and a hundredth as long as compiling them.
allowance = 64 << 10


def is_small(size: int) -> bool:
    """Whether to interpret that many bytes. Once the answer is no, it stays so."""
    global allowance
    allowance -= size
    return allowance > 0


def interpreted_if_small(function: _Function) -> _Function:
    """Wrap a compiled function whose first argument is the text that it goes through."""

    @wraps(function, updated=())
    def run(data: Array, *arguments: Any) -> Any:
        if not is_small(len(data)):
            return function(data, *arguments)
        with np.errstate(all="ignore"):
            return _uncompiled(function)(data, *arguments)

    return cast(_Function, run)


@cache
def _uncompiled(function: Any) -> Any:
    """The Python function behind a kernel, calling those behind the kernels that it calls."""
    plain = getattr(function, "py_func", function)
    called = {name: plain.__globals__.get(name) for name in plain.__code__.co_names}
    twins = {name: _uncompiled(each) for name, each in called.items() if hasattr(each, "py_func")}
    return FunctionType(plain.__code__, plain.__globals__ | twins)
