"""How functions are compiled: cached on disk, and free of the GIL so that threads overlap."""

import logging
import time
from collections.abc import Callable
from functools import cached_property
from typing import Any, TypeAlias, TypeVar, cast

import numpy as np
from numba.core import config
from numba.core.compiler import Compiler
from numba.core.registry import CPUDispatcher
from numba.core.types import IntegerLiteral
from numpy.typing import NDArray

from fewpass.core import interpreting
from fewpass.core.kernel_cache import KernelCache

logger = logging.getLogger(__name__)

Array: TypeAlias = NDArray[Any]

#: An empty cell. All of its bits are set, which is how every per-vertex array starts out.
NONE = -1

#: 2^64 divided by the golden ratio: the multiplier of Fibonacci hashing, and SplitMix64's step.
GOLDEN_RATIO = 0x9E3779B97F4A7C15

_Function = TypeVar("_Function", bound=Callable[..., Any])


class _TimedCompiler(Compiler):  # type: ignore[misc]
    """Adds up this process's time spent compiling. numba's lock lets in one thread at a time."""

    seconds = 0.0
    #: Compiling a function compiles those that it calls. Only the outermost call is timed.
    depth = 0

    def compile_extra(self, func: Any) -> Any:
        totals, started = type(self), time.perf_counter()
        if not totals.seconds and not totals.depth:
            logger.info("Compiling for this machine. Later runs will start sooner.")
        totals.depth += 1
        try:
            return super().compile_extra(func)
        finally:
            totals.depth -= 1
            totals.seconds += 0 if totals.depth else time.perf_counter() - started


def compile_seconds() -> float:
    """How long this process has spent compiling so far."""
    return _TimedCompiler.seconds


def is_compiling() -> bool:
    """Whether some thread is compiling now."""
    return _TimedCompiler.depth > 0


class _Callee(CPUDispatcher):  # type: ignore[misc]
    """A function as other compiled functions see it. It becomes part of their machine code."""

    def get_call_template(self, args: Any, kws: Any) -> Any:
        # Each constant number would otherwise get a version of its own.
        plain = (each.literal_type if isinstance(each, IntegerLiteral) else each for each in args)
        return super().get_call_template(tuple(plain), kws)


class _Entry(CPUDispatcher):  # type: ignore[misc]
    """A function as Python sees it. Only this needs the code that converts arguments."""

    def __init__(self, function: Any, options: dict[str, Any]) -> None:
        super().__init__(function, {}, options, _TimedCompiler)
        self._cache = KernelCache(self)

    def _compile_for_args(self, *arguments: Any, **keywords: Any) -> Any:
        """numba asks this for something to call whenever it has no machine code at hand."""
        if interpreting.is_left_to_python(self.py_func, arguments):
            return interpreting.interpreted_solver(self)
        return super()._compile_for_args(*arguments, **keywords)

    @cached_property
    def _callee(self) -> _Callee:
        options = {**self.targetoptions, "no_cpython_wrapper": True}
        return _Callee(self.py_func, {}, options, _TimedCompiler)

    @property
    def _numba_type_(self) -> Any:
        return self._callee._numba_type_

    def __reduce__(self) -> str:
        """By name, so that a worker finds the function's machine code in its own cache."""
        return str(self.__qualname__)


def _compile(function: _Function, **options: Any) -> _Function:
    if config.DISABLE_JIT:
        return function
    common = {"nopython": True, "nogil": True, "error_model": "numpy", "no_cfunc_wrapper": True}
    return cast(_Function, _Entry(function, common | options))


def compiled(function: _Function) -> _Function:
    """Compile a function that allocates or returns arrays."""
    return _compile(function)


def kernel(function: _Function) -> _Function:
    """Compile a function that neither allocates nor returns arrays.

    It counts no references, which otherwise costs atomic operations on each call with an array.
    """
    return _compile(function, _nrt=False)


def inlined(function: _Function) -> _Function:
    """A kernel that is called for every edge. Passing it arrays would cost more than its work."""
    return _compile(function, _nrt=False, forceinline=True)


@kernel
def scramble(value: Any) -> np.uint64:
    """A well-mixed bijection on 64-bit words (the SplitMix64 finalizer)."""
    word = np.uint64(value)
    word = (word ^ (word >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    word = (word ^ (word >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return word ^ (word >> np.uint64(31))
