"""The border between a Python caller and fewpass: what crosses it, and in which words."""

import logging
import os
import warnings
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from functools import partial

from fewpass.core.failures import explaining_failures
from fewpass.core.keywords import with_keywords
from fewpass.errors import FewpassError, FewpassWarning, printable

#: The frames from `python_call` up to the caller: itself, contextlib's, and `match` or `verify`.
_FRAMES_TO_CALLER = 4

#: Commands call the same functions as Python does, and want their flags left alone.
is_command_line = ContextVar("is_command_line", default=False)

_current: ContextVar["_Listener | None"] = ContextVar("listener", default=None)


class _Listener(logging.Handler):
    """Rewords a call's log records before the host's handlers get them, and notes the warnings."""

    def __init__(self, reword: Callable[[str], str]) -> None:
        super().__init__()
        self._reword = reword
        self.warnings: dict[str, None] = {}

    def emit(self, record: logging.LogRecord) -> None:
        if _current.get() in (self, None):  # The threads that parse carry no context.
            record.msg, record.args = self._reword(printable(record.getMessage())), ()
            if record.levelno >= logging.WARNING:
                self.warnings[record.msg] = None


@contextmanager
def python_call(*arguments: object) -> Iterator[Callable[[str], str]]:
    """Make the block's errors, logs and warnings fit for Python. Gives what rewords them."""
    if is_command_line.get():
        yield str
        return
    reword = partial(with_keywords, own_texts=list(_texts_among(arguments)))
    logger, listener = logging.getLogger("fewpass"), _Listener(reword)
    logger.handlers = [listener, *logger.handlers]
    token = _current.set(listener)
    try:
        with explaining_failures():
            yield reword
    except FewpassError as error:
        error.args = (reword(str(error)),)
        raise
    finally:
        _current.reset(token)
        logger.removeHandler(listener)
    for message in listener.warnings:
        warnings.warn(message, FewpassWarning, _FRAMES_TO_CALLER)


def _texts_among(arguments: Iterable[object]) -> Iterator[str]:
    """The paths and names that the caller gave. A list of edges has none."""
    for each in arguments:
        if isinstance(each, str | os.PathLike):
            yield os.fsdecode(each)
        elif isinstance(each, list | tuple) and each and isinstance(each[0], str | os.PathLike):
            yield from _texts_among(each)
