"""What a runner is given, and what it promises. Nothing here imports Beam."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, Protocol


@dataclass(frozen=True, eq=False)
class Tasks:
    """One pipeline, which calls `work` on each element.

    The calls come in any order, and one may be repeated, even while it is still under way. `work`
    and the elements are pickled. A call returns nothing: it stores what it has found.
    """

    #: The name of the step in the runner's own displays.
    label: str
    work: Callable[[Any], None]
    elements: Sequence[Any]
    #: Frees what `work` has cached in a worker. A runner whose workers live on calls it at its end.
    release: Callable[[], None] | None = None


class Runner(Protocol):
    """Runs pipelines."""

    #: Whether one thread may run a pipeline while another thread's is under way.
    is_concurrent: bool = False

    @property
    def share_count(self) -> int:
        """How many tasks it can run at once, and so into how many shares to cut the input."""

    @property
    def threads(self) -> int:
        """How many threads each task may use."""

    def run(self, tasks: Tasks) -> None:
        """Run the pipeline to its end."""

    def abandon(self, tasks: Tasks) -> None:
        """Stop that pipeline if possible. Its tasks do no harm if they go on."""
        return
