"""Slow machines on a fast one: each process may use only a fraction of one core.

Work that is parallel then shortens the wall time, and work that is done in turns does not, although
the machine has far fewer cores than the cluster has processes.
"""

import os
import signal
import threading
import time
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress

TICK_SECONDS = 0.01
#: The CPU time that an idle process may save up, so that it answers a short request at once.
MOST_CREDIT_SECONDS = 0.03


def cpu_seconds(pid: int) -> float:
    """What all threads of a process have used. Linux has a clock with this number for each."""
    return time.clock_gettime((~pid << 3) | 2)


class _TokenBucket:
    """One process, which is stopped while it is in debt."""

    def __init__(self, pid: int, fraction: float) -> None:
        self._pid, self._fraction, self._is_stopped = pid, fraction, False
        self._paid_until = self._balance_at_zero()

    def _balance_at_zero(self) -> float:
        return self._fraction * time.monotonic() - cpu_seconds(self._pid)

    def settle(self) -> None:
        balance = self._balance_at_zero()
        self._paid_until = max(self._paid_until, balance - MOST_CREDIT_SECONDS)
        self.hold(is_stopped=balance < self._paid_until)

    def hold(self, *, is_stopped: bool) -> None:
        if is_stopped != self._is_stopped:
            os.kill(self._pid, signal.SIGSTOP if is_stopped else signal.SIGCONT)
            self._is_stopped = is_stopped


@contextmanager
def governing(pids: Iterable[int], fraction: float) -> Iterator[None]:
    """Hold each of these processes, which the caller has started, to that fraction of a core."""
    buckets, is_over = [_TokenBucket(pid, fraction) for pid in pids], threading.Event()

    def govern() -> None:
        while not is_over.wait(TICK_SECONDS):
            for bucket in buckets:
                with suppress(OSError):
                    bucket.settle()

    (thread := threading.Thread(target=govern)).start()
    try:
        yield
    finally:
        is_over.set()
        thread.join()
        for bucket in buckets:
            with suppress(OSError):
                bucket.hold(is_stopped=False)
