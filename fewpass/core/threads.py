"""Work in other threads: one long call that a signal can abandon, or many calls in order."""

import contextvars
import threading
from collections import deque
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor, wait
from typing import TypeVar

POLL_SECONDS = 0.1

#: Starting a thread for fewer rows of an array costs more than it saves.
MIN_ROWS_PER_THREAD = 1 << 16

_Item = TypeVar("_Item")
_Result = TypeVar("_Result")


def in_background(
    work: Callable[[], _Result], meanwhile: Callable[[], object] = lambda: None
) -> _Result:
    """The result of `work`. Until it is there, `meanwhile` is called ten times a second.

    Compiled code cannot be interrupted, so it runs in a daemon thread while this one waits for
    signals. After Ctrl-C that thread is abandoned. Its next write to Redis is refused, and ends it.
    """
    ending = start_daemon(work)
    while not wait([ending], POLL_SECONDS).done:
        meanwhile()
    return ending.result()


def start_daemon(work: Callable[[], _Result]) -> Future[_Result]:
    """Run `work` in a thread that does not hold up the end of the process."""
    ending: Future[_Result] = Future()

    def run() -> None:
        try:
            ending.set_result(work())
        except BaseException as error:
            ending.set_exception(error)

    threading.Thread(target=contextvars.copy_context().run, args=[run], daemon=True).start()
    return ending


def map_ahead(
    function: Callable[[_Item], _Result], items: Iterable[_Item], threads: int, spare: int = 1
) -> Iterator[_Result]:
    """`map`, running `threads + spare` items ahead. With 0 threads it is a plain `map`."""
    if threads == 0:
        yield from map(function, items)
        return
    pending: deque[Future[_Result]] = deque()
    pool = ThreadPoolExecutor(threads)
    try:
        for item in items:
            pending.append(pool.submit(function, item))
            if len(pending) > threads + spare:
                yield pending.popleft().result()
        while pending:
            yield pending.popleft().result()
    finally:
        pool.shutdown(cancel_futures=True)


def in_parallel(
    function: Callable[[_Item], _Result], items: Sequence[_Item], threads: int
) -> list[_Result]:
    """The results for all items, in order."""
    helpers = min(threads, len(items))
    return list(map_ahead(function, items, helpers if helpers > 1 else 0, spare=len(items)))


def slices_for(threads: int, length: int) -> list[slice]:
    """An array's rows in equal runs: one for each thread, if the array is large enough."""
    count = max(1, min(threads, length // MIN_ROWS_PER_THREAD))
    return [slice(length * n // count, length * (n + 1) // count) for n in range(count)]
