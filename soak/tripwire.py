"""Holds a run at a chosen step while a fault is made, so that each one lands on a run under way.

The steps are counted in memory that the driver and the workers share, with no lock, since any of
them may be killed.
"""

import functools
import os
import time
from collections.abc import Callable
from typing import Any

from fewpass.connectors.storage.files import Outputs, StoredFile
from fewpass.state.store import Store
from soak.forking import FORKS

#: Reading the input, changing the state, beginning a file, and publishing the files.
STEPS = {
    "read": (StoredFile, "read"),
    "commit": (Store, "write"),
    "draft": (Outputs, "create"),
    "publish": (Outputs, "__exit__"),
}

_NEVER = 1 << 30


class Tripwire:
    """Watches the processes that are forked after it is made."""

    def __init__(self) -> None:
        self._counts = {step: FORKS.RawValue("i") for step in STEPS}
        self._limits = {step: FORKS.RawValue("i", _NEVER) for step in STEPS}
        self._held, self._maker = FORKS.RawValue("i"), os.getpid()
        for step, (kind, method) in STEPS.items():
            setattr(kind, method, self._watched(step, getattr(kind, method)))

    @property
    def counts(self) -> dict[str, int]:
        return {step: count.value for step, count in self._counts.items()}

    @property
    def held_process(self) -> int:
        """The id of the process that has tripped, or 0."""
        return int(self._held.value)

    def arm(self, step: str, number: int) -> None:
        """Hold whoever takes that step for the `number`th time from now."""
        self.release()
        self._limits[step].value = number

    def release(self) -> None:
        """Let the run go on, and count from 0."""
        for step in STEPS:
            self._limits[step].value, self._counts[step].value = _NEVER, 0
        self._held.value = 0

    def _watched(self, step: str, method: Callable[..., Any]) -> Callable[..., Any]:
        @functools.wraps(method)
        def counting(*arguments: Any, **keywords: Any) -> Any:
            if (process := os.getpid()) != self._maker:
                self._counts[step].value += 1
                if self._counts[step].value >= self._limits[step].value:
                    self._held.value = self._held.value or process
                    while self._counts[step].value >= self._limits[step].value:
                        time.sleep(0.005)
            return method(*arguments, **keywords)

        return counting
