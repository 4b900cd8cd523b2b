"""A task on a worker, which talks to the driver through files in the temporary folder alone.

Each attempt writes files under a name of its own, so attempts never disturb one another. An empty
file such as `PREFIX.3.ATTEMPT.4096` says that an attempt at task 3 has done 4,096 bytes. One that
ends in `.done` says that the attempt's result is complete.
"""

import hmac
import pickle
import secrets
import socket
import time
from collections.abc import Callable
from concurrent.futures import CancelledError
from contextlib import suppress
from dataclasses import dataclass, field
from itertools import count
from typing import Any, NamedTuple

from fewpass import __version__
from fewpass.connectors.executor import TaskContext
from fewpass.connectors.storage import files
from fewpass.connectors.storage.temporary import create, written
from fewpass.errors import FewpassError, InfrastructureError, InputError

_DONE = "done"
_SIGNATURE_BYTES = 32


class GaveUp(NamedTuple):
    """In place of a result: why the worker could not do the task."""

    reason: str


@dataclass(frozen=True)
class TaskFiles:
    """The files of one pipeline's tasks."""

    #: The file of the data that all tasks need. The other files' paths start with this one.
    path: str
    #: Others may be able to write to a bucket, so only a pickle signed with this key is loaded.
    key: bytes = field(default_factory=lambda: secrets.token_bytes(32), repr=False)

    @property
    def folder(self) -> str:
        return self.path.rpartition("/")[0]

    def save(self, value: Any, suffix: str = "") -> None:
        pickled = pickle.dumps(value, pickle.HIGHEST_PROTOCOL)
        with create(self.path + suffix) as file:
            file.write(self._signature(suffix, pickled))
            file.write(pickled)

    def load(self, suffix: str = "") -> Any:
        stored = written(self.path + suffix)
        content = memoryview(stored.read(0, stored.size))
        signature, pickled = content[:_SIGNATURE_BYTES], content[_SIGNATURE_BYTES:]
        if not hmac.compare_digest(signature, self._signature(suffix, pickled)):
            raise InfrastructureError(
                f"{stored.path} changed after it was written. Choose another --temp-dir."
            )
        return pickle.loads(pickled)

    def _signature(self, suffix: str, pickled: bytes | memoryview) -> bytes:
        return hmac.digest(self.key + suffix.encode(), pickled, "sha256")

    def survey(self) -> tuple[dict[int, str], dict[int, dict[str, int]]]:
        """By task: the suffix of a complete result, and the bytes that each attempt has done."""
        results: dict[int, str] = {}
        progress: dict[int, dict[str, int]] = {}
        prefix = f"{self.path.rpartition('/')[2]}."
        for name in sorted(files.names_in(self.folder)):
            if name.startswith(prefix):
                number, attempt, state = name.removeprefix(prefix).split(".", 2)
                if state == _DONE:
                    results[int(number)] = f".{number}.{attempt}.result"
                elif state.isdecimal():
                    progress.setdefault(int(number), {})[attempt] = int(state)
        return results, progress


@dataclass(frozen=True)
class WorkerTask:
    """The function that the runner calls with a task's number and its pickled share."""

    files: TaskFiles
    work: Callable[[Any, Any, TaskContext], Any]
    threads: int
    #: How often an attempt reports progress, and asks whether it is still needed.
    report_seconds: float
    release: str = __version__

    def __call__(self, element: tuple[int, bytes]) -> None:
        """A task that cannot use the folder ends without a result, and the driver does it."""
        number, share = element
        with suppress(FewpassError, CancelledError):
            if self._is_needed(number):
                try:
                    self._attempt(number, share)
                finally:
                    # The driver removes this file first. If it is still there, the driver will
                    # also see what we wrote. If not, the command has ended, and we clean up.
                    if files.find(self.files.path) is None:
                        files.remove_folder(self.files.folder)

    def _is_needed(self, number: int) -> bool:
        return files.find(self.files.path) is not None and number not in self.files.survey()[0]

    def _attempt(self, number: int, share: bytes) -> None:
        own = f".{number}.{secrets.token_hex(8)}."
        prefix, numbers = self.files.path + own, count()
        reported, last_report = 0, time.monotonic()

        def mark(state: object) -> None:
            with create(f"{prefix}{state}"):
                pass

        def report(done: int) -> None:
            nonlocal reported, last_report
            if done > reported and time.monotonic() - last_report > self.report_seconds:
                if not self._is_needed(number):
                    raise CancelledError
                mark(done)
                files.remove(f"{prefix}{reported}")
                reported, last_report = done, time.monotonic()

        mark(reported)
        task = TaskContext(self.threads, lambda end: f"{prefix}{next(numbers)}{end}", report, False)
        try:
            if self.release != __version__:
                raise InfrastructureError(f"It has fewpass {__version__}, not {self.release}.")
            result = self.work(pickle.loads(share), self.files.load(), task)
        except InputError as error:
            result = error
        except (InfrastructureError, ImportError) as error:
            result = GaveUp(f"A worker on {socket.gethostname()} gave up. {error}")
        self.files.save(result, f"{own}result")
        mark(_DONE)
