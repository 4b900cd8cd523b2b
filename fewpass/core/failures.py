"""From whatever went wrong inside fewpass or a library to an error of fewpass's own."""

import errno
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from traceback import walk_tb
from types import FrameType

from fewpass.errors import FewpassError, InfrastructureError

OUT_OF_MEMORY = (
    "Out of memory. Run with more, or with fewer --workers. "
    "A matching also needs less with a lower --memory or --edges-per-vertex."
)

_WHERE = "With FEWPASS_TRACEBACK=1 in the environment, the command line shows where."

#: How C++, threads and the dynamic loader say that they got no memory.
_SIGNS_OF_NO_MEMORY = ("bad_alloc", "can't start new thread", "failed to map segment")


@contextmanager
def explaining_failures() -> Iterator[None]:
    """Let only errors with an exit code leave the block, and those of the caller's own code."""
    try:
        yield
    except Exception as error:
        if hasattr(error, "exit_code"):
            raise
        causes = list(_causes(error))
        # numba wraps Ctrl-C in a SystemError if it arrives while a kernel hands back its result.
        if isinstance(error, SystemError):
            for cause in causes:
                if not isinstance(cause, Exception):
                    raise cause from None
        if any(map(_is_lack_of_memory, causes)):
            raise InfrastructureError(OUT_OF_MEMORY) from error
        if any(_is_callers(frame) for frame, _ in walk_tb(error.__traceback__)):
            raise
        detail = "".join(f": {line.rstrip('.')}" for line in str(error).strip().splitlines()[:1])
        kind = InfrastructureError if isinstance(error, OSError) else FewpassError
        raise kind(f"Stopped by an unexpected {type(error).__name__}{detail}. {_WHERE}") from error


def _causes(error: BaseException | None) -> Iterator[BaseException]:
    while error is not None:
        yield error
        error = error.__cause__ or (None if error.__suppress_context__ else error.__context__)


def _is_lack_of_memory(error: BaseException) -> bool:
    if isinstance(error, MemoryError) or getattr(error, "errno", None) == errno.ENOMEM:
        return True
    return any(sign in str(error) for sign in _SIGNS_OF_NO_MEMORY)


def _is_callers(frame: FrameType) -> bool:
    """Whether it is neither ours nor a library's: that of a generator of edges, for instance."""
    package = str(frame.f_globals.get("__name__", "fewpass")).partition(".")[0]
    is_installed = "-packages" in str(frame.f_globals.get("__file__"))
    return not (package == "fewpass" or package in sys.stdlib_module_names or is_installed)
