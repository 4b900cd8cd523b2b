"""Running under a limit on memory, and ending properly on reaching it."""

import ctypes
import os
import resource
from contextlib import suppress

from fewpass.core.failures import OUT_OF_MEMORY
from fewpass.errors import InfrastructureError

#: From glibc's malloc.h.
_M_ARENA_MAX = -8

_LAST_WORDS = f"Error: {OUT_OF_MEMORY} (Or else a C++ library has a fault.)\n".encode()


def _give_up() -> None:
    try:
        os.write(2, _LAST_WORDS)
    finally:
        os._exit(InfrastructureError.exit_code)


_terminate = ctypes.CFUNCTYPE(None)(_give_up)


def prepare_for_limits() -> None:
    """Call this before NumPy and Arrow are imported. What a system lacks is passed over."""
    # Nothing here multiplies matrices, but NumPy would start a thread with a buffer for each core.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    if resource.getrlimit(resource.RLIMIT_AS)[0] != resource.RLIM_INFINITY:
        # Both allocators reserve gigabytes that they never touch, which `ulimit -v` counts.
        os.environ.setdefault("ARROW_DEFAULT_MEMORY_POOL", "system")
        with suppress(AttributeError):
            ctypes.CDLL(None).mallopt(_M_ARENA_MAX, 1)
    # std::set_terminate: an uncaught std::bad_alloc would otherwise abort the process.
    with suppress(OSError, AttributeError):
        ctypes.CDLL("libstdc++.so.6")["_ZSt13set_terminatePFvvE"](_terminate)
