"""Standard output and error, made safe for names from strangers and for readers that leave."""

import io
import logging
import os
import signal
import sys
from typing import Any, TextIO

from fewpass.errors import InfrastructureError, printable


class _Descriptor(io.FileIO):
    """Once a write has failed, the rest is dropped, so that leaving can still flush."""

    _has_failed = False

    def write(self, data: Any) -> int:
        if not self._has_failed:
            try:
                return super().write(data)
            except OSError as error:
                self._has_failed = True
                if self.fileno() == 1:  # A run is worth more than its progress on the other.
                    raise _ending_for(error) from None
        return len(data)


def _ending_for(error: OSError) -> BaseException:
    if isinstance(error, BrokenPipeError):  # As after `| head`. Other programs die of the signal.
        return SystemExit(128 + signal.SIGPIPE)
    return InfrastructureError(f"Cannot write to standard output: {error.strerror}.")


class _Text(io.TextIOWrapper):
    def write(self, text: str) -> int:
        super().write(printable(text, keeping="\n\t"))
        return len(text)


def _guarded(stream: TextIO | None) -> TextIO:
    if stream is None:  # The shell closed it.
        return open(os.devnull, "w")
    buffer = io.BufferedWriter(_Descriptor(stream.fileno(), "w", closefd=False))
    return _Text(buffer, stream.encoding, "backslashreplace", line_buffering=True)


class _LogLines(logging.Handler):
    """One line for each record, on whatever stands in for standard error at the time."""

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
