"""How a connector has tasks run. This executor runs them here, and `pipelines` has one for Beam."""

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import TypeVar

from fewpass.connectors.storage.files import StoredFile, map_files
from fewpass.connectors.storage.temporary import TemporaryFiles
from fewpass.errors import InfrastructureError, InputError

Element = TypeVar("Element")
Data = TypeVar("Data")
Result = TypeVar("Result")


@dataclass(frozen=True)
class TaskContext:
    """What one attempt at a task can use."""

    threads: int
    #: Given a suffix, a path in the temporary folder that no other attempt gets.
    new_path: Callable[[str], str]
    #: Is told how many bytes are done. It raises an error if the task is no longer needed.
    report: Callable[[int], object]
    is_on_driver: bool = True

    def require(self, files: Iterable[StoredFile]) -> None:
        """Give up if this worker cannot read the files. The driver then does the task itself."""
        if not self.is_on_driver and (distinct := list(dict.fromkeys(files))):
            map_files(_require, distinct, near=distinct[0].path)


def _require(file: StoredFile) -> None:
    try:
        file.read(0, 1)
    except InputError:
        raise InfrastructureError(f"It cannot see {file.path} as the driver does.") from None


class Executor:
    """Runs each task once, in the calling thread."""

    #: Whether tasks go to a runner. Then they may be repeated, and what they return is pickled.
    is_remote = False

    def __init__(self, threads: int) -> None:
        self.threads = threads

    @property
    def share_count(self) -> int:
        """How many tasks can run at once."""
        return 1

    def map(
        self,
        label: str,
        work: Callable[[Element, Data, TaskContext], Result],
        shares: Sequence[Element],
        data: Data,
        temporary: TemporaryFiles,
        on_progress: Callable[[int], object] = int,
        on_stragglers: Callable[[Mapping[int, Result]], object] | None = None,
    ) -> Iterator[Result]:
        """Exactly one result for each share, in order. A share's `InputError` comes in its place.

        `data` may be large. It may be written to the temporary folder, so it must hold no secret.
        If some tasks go on long after the others, and the free workers could run another pipeline,
        `on_stragglers` is once given the results so far, by the number of their share.
        """
        task = TaskContext(self.threads, temporary.new_path, on_progress)
        return (work(share, data, task) for share in shares)
