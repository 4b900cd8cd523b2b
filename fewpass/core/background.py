"""Long work in a thread of its own, so that the calling thread stays free to answer a signal."""

import contextvars
import signal
import threading
from collections.abc import Callable, Iterator
from concurrent.futures import Future, wait
from contextlib import contextmanager
from typing import NoReturn, TypeVar

POLL_SECONDS = 0.1

_Result = TypeVar("_Result")


def in_background(
    work: Callable[[], _Result], meanwhile: Callable[[], object] = lambda: None
) -> _Result:
    """The result of `work`. `meanwhile` is called ten times a second until then.

    An exception here abandons the thread, since compiled code cannot be interrupted. It stops at
    its next use of Redis, where it is fenced out, and does not keep the process alive.
    """
    ending: Future[_Result] = Future()

    def run() -> None:
        try:
            ending.set_result(work())
        except BaseException as error:
            ending.set_exception(error)

    threading.Thread(target=contextvars.copy_context().run, args=[run], daemon=True).start()
    while not wait([ending], POLL_SECONDS).done:
        meanwhile()
    return ending.result()


@contextmanager
def unwinding_on_sigterm() -> Iterator[None]:
    """Let SIGTERM clean up as Ctrl-C does, unless the program handles that signal itself."""

    def leave(number: int, _: object) -> NoReturn:
        raise SystemExit(128 + number)

    is_main = threading.current_thread() is threading.main_thread()
    if not is_main or signal.getsignal(signal.SIGTERM) != signal.SIG_DFL:
        yield
        return
    signal.signal(signal.SIGTERM, leave)
    try:
        yield
    finally:
        signal.signal(signal.SIGTERM, signal.SIG_DFL)
