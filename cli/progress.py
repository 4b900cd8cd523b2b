"""Progress on standard error: a bar for each pass in a terminal, and a line for each elsewhere."""

from collections.abc import Iterator
from contextlib import contextmanager

from rich.console import Console
from rich.progress import BarColumn, Progress, TaskProgressColumn, TimeElapsedColumn

from fewpass.pipelines.driver.observer import Observer
from fewpass.state.journal import PassRecord


class _PassProgress(Observer):
    """Shows the pass under way as a bar, and leaves a line behind for each finished one."""

    def __init__(self, progress: Progress) -> None:
        self._progress = progress
        self._bar = progress.add_task("Starting", total=None)
        self._shown = self._reported = 0

    def pass_advanced(self, number: int, done_bytes: int, total_bytes: int) -> None:
        if number != self._shown:
            self._shown = number
            self._progress.reset(self._bar, description=f"Pass {number}")
        self._progress.update(self._bar, completed=done_bytes, total=total_bytes)

    def pass_finished(self, number: int, record: PassRecord) -> None:
        if number != self._reported:
            self._reported = number
            self._progress.console.print(
                f"Pass {number}: {record.edges:,} edges in {record.seconds:.1f} s; "
                f"{record.size:,} pairs, of at most {record.bound:,}"
            )


@contextmanager
def show_progress(*, quiet: bool = False) -> Iterator[Observer]:
    """An observer that draws while the block runs."""
    if quiet:
        yield Observer()
        return
    console = Console(stderr=True, highlight=False, soft_wrap=True)
    columns = "{task.description}", BarColumn(), TaskProgressColumn(), TimeElapsedColumn()
    with Progress(
        *columns, console=console, transient=True, disable=not console.is_terminal
    ) as progress:
        yield _PassProgress(progress)
