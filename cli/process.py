"""Settings of the whole process, which a command may change and a library must not.

They cover the standard streams, running out of memory, and libraries that are slow to import.
"""

import ctypes
import io
import logging
import os
import resource
import signal
import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from importlib.machinery import ModuleSpec, PathFinder
from importlib.util import LazyLoader
from typing import Any, TextIO

from fewpass.core.failures import OUT_OF_MEMORY
from fewpass.errors import InfrastructureError, printable

#: From glibc's malloc.h.
_M_ARENA_MAX = -8

_LAST_WORDS = (
    f"Error: {OUT_OF_MEMORY} (A fault in a C++ library gives this message too.)\n".encode()
)

#: Beam, Arrow and numba import these if they are installed, and work without them.
_OPTIONAL = {
    *("pandas", "scipy", "cffi", "IPython", "absl", "pymongo", "bson"),
    # Beam's own connectors, and with them the clients of three clouds.
    *(f"apache_beam.io.{each}" for each in ("aws", "azure", "gcp", "hadoopfilesystem")),
}

#: Beam always imports this but uses it only to download, so it is loaded on first use.
_DEFERRED = {"httplib2"}


class _Descriptor(io.FileIO):
    """Drops all writes after one has failed, so that the flush at exit does not fail again."""

    _has_failed = False

    def write(self, data: Any) -> int:
        if not self._has_failed:
            try:
                return super().write(data)
            except OSError as error:
                self._has_failed = True
                if self.fileno() == 2:  # Losing its progress lines is no reason to stop a run.
                    return len(data)
                if isinstance(error, BrokenPipeError):  # After `| head`, exit as SIGPIPE would.
                    raise SystemExit(128 + signal.SIGPIPE) from None
                message = f"Cannot write to standard output: {error.strerror}."
                raise InfrastructureError(message) from None
        return len(data)


class _Text(io.TextIOWrapper):
    """Escapes control characters, which a file's name or an id could send to the terminal."""

    def write(self, text: str) -> int:
        super().write(printable(text, keeping="\n\t"))
        return len(text)


def _guarded(stream: TextIO | None) -> TextIO:
    if stream is None:  # The shell closed it.
        return open(os.devnull, "w")
    buffer = io.BufferedWriter(_Descriptor(stream.fileno(), "w", closefd=False))
    return _Text(buffer, stream.encoding, "backslashreplace", line_buffering=True)


class _LogLines(logging.Handler):
    """One line for each record, on the current `sys.stderr`, which the progress bar replaces."""

    def emit(self, record: logging.LogRecord) -> None:
        prefix = "Warning: " if record.levelno == logging.WARNING else ""
        sys.stderr.write(f"{prefix}{printable(record.getMessage())}\n")


def guard_streams() -> None:
    """Take over both streams, and send fewpass's logs to standard error."""
    sys.stdout, sys.stderr = _guarded(sys.stdout), _guarded(sys.stderr)
    logger = logging.getLogger("fewpass")
    logger.addHandler(_LogLines())
    logger.setLevel(logging.INFO)
    logger.propagate = False
    logging.root.addHandler(logging.NullHandler())  # Beam logs a traceback for every error.


def _give_up() -> None:
    try:
        os.write(2, _LAST_WORDS)
    finally:
        os._exit(InfrastructureError.exit_code)


_terminate = ctypes.CFUNCTYPE(None)(_give_up)


def prepare_for_limits() -> None:
    """Reserve less memory, and exit properly when it runs out. Call this before importing NumPy."""
    # Nothing here multiplies matrices, but NumPy would start a thread with a buffer for each core.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    if resource.getrlimit(resource.RLIMIT_AS)[0] != resource.RLIM_INFINITY:
        # Arrow's own allocator reserves gigabytes that it never touches, which `ulimit -v` counts.
        os.environ.setdefault("ARROW_DEFAULT_MEMORY_POOL", "system")
    # With an arena for each thread, glibc could not give what one has freed to the next.
    with suppress(AttributeError):
        ctypes.CDLL(None).mallopt(_M_ARENA_MAX, 1)
    # std::set_terminate: an uncaught std::bad_alloc would otherwise abort the process.
    with suppress(OSError, AttributeError):
        ctypes.CDLL("libstdc++.so.6")["_ZSt13set_terminatePFvvE"](_terminate)


class _OverlookingFinder(PathFinder):
    """Finds no optional library. A None in `sys.modules` would not stop pyarrow's imports."""

    @classmethod
    def find_spec(cls, fullname: str, path: Any = None, target: Any = None) -> ModuleSpec | None:
        spec = None if fullname in _OPTIONAL else super().find_spec(fullname, path, target)
        if spec and spec.loader and fullname in _DEFERRED:
            spec.loader = LazyLoader(spec.loader)
        return spec


def _replace_finder(old: Any, new: Any) -> None:
    sys.meta_path[:] = [new if finder is old else finder for finder in sys.meta_path]


@contextmanager
def without_optional_libraries(runner: str = "DirectRunner") -> Iterator[None]:
    """Hide the optional libraries during the block, which saves start-up time and memory."""
    if runner == "DirectRunner":  # Only the local runner is known to need none of them.
        _replace_finder(PathFinder, _OverlookingFinder)
    try:
        yield
    finally:
        _replace_finder(_OverlookingFinder, PathFinder)
