"""Servers that end with the process that started them, however that ends."""

import os
import signal
import subprocess
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import IO, Any

#: How long a server may take to save its data and stop, before it is killed.
STOP_TIMEOUT_SECONDS = 30

_LOG = "log"

# Becomes the server, and leaves a watcher on standard input. That pipe closes however the parent
# ends, even by SIGKILL, and the watcher then stops its own process group. What comes as standard
# error is only held open, which is how the server inherits a lock.
#   $1: the folder to remove    the rest: the server's command line
_SERVE_UNTIL_INPUT_CLOSES = """
folder=$1; shift
exec 3<&0 4>&2 2>&1
(read -r _ <&3; rm -rf "$folder"; kill -CONT 0; kill 0) &
exec "$@" </dev/null
"""


@contextmanager
def serving(
    command: Sequence[object], folder: Path, lock: IO[Any] | None = None, **options: Any
) -> Iterator[subprocess.Popen[bytes]]:
    """Run a server for the block. The folder takes its log, and is removed as the server ends."""
    with (folder / _LOG).open("wb") as log:
        process = subprocess.Popen(
            ["/bin/sh", "-c", _SERVE_UNTIL_INPUT_CLOSES, "sh", folder, *map(str, command)],
            stdin=subprocess.PIPE,
            stdout=log,
            stderr=lock or log,
            start_new_session=True,  # Ctrl-C is for the parent, which still needs its server.
            **options,
        )
    try:
        yield process
    finally:
        try:
            process.communicate(timeout=STOP_TIMEOUT_SECONDS)  # Closes the pipe, and waits.
        except subprocess.TimeoutExpired:
            with suppress(OSError):
                os.killpg(process.pid, signal.SIGKILL)


def last_words(folder: Path, lines: int = 2) -> str:
    """The end of what the server has printed."""
    with suppress(OSError):
        return " ".join((folder / _LOG).read_text(errors="replace").splitlines()[-lines:])
    return ""
