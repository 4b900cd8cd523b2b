"""The errors that fewpass raises on purpose. Each message names the cause and the remedy."""

import re

#: What can move a terminal's cursor, end a log's line, reverse the text, or not be encoded.
_CONTROL = re.compile("[\0-\x1f\x7f-\x9f\u2028-\u202e\u2066-\u2069\ud800-\udfff]")


def printable(text: str, keeping: str = "") -> str:
    """The text with each control character spelled out, as in `\\x1b`. Names come from anyone."""
    return _CONTROL.sub(
        lambda found: found[0] if found[0] in keeping else ascii(found[0])[1:-1], text
    )


class FewpassError(Exception):
    """Base of every error below. `exit_code` is what the command line exits with."""

    exit_code: int = 3

    def __str__(self) -> str:
        return printable(super().__str__())


class InputError(FewpassError):
    """The options or the input are wrong, so trying again will not help."""

    exit_code = 2


class InfrastructureError(FewpassError):
    """Memory ran out, Redis, storage or the runner failed, or another process holds the run."""

    exit_code = 3


class FewpassWarning(UserWarning):
    """A call went through, but may not have done what was meant. The input may be misread."""
