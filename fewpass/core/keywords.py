"""Messages are written for the command line. This rewrites their flags as Python's keywords."""

import re
from collections.abc import Iterable

from fewpass.core.options import MatchOptions, OutputOptions
from fewpass.core.options.declaration import Option

_OPTIONS = {each.flag: each for each in (*MatchOptions.declared(), *OutputOptions.declared())}

_QUOTED = r"""'(?:[^'\\]|\\.)*'|"(?:[^"\\]|\\.)*"|`[^`]*`"""

_NO_VALUES = "again|alone|and|instead|is|mark|needs|now|or|there|too|with|without"

#: The word after a flag is its value if it is quoted, starts with a digit, or ends the advice.
_VALUE = rf"""{_QUOTED}|-?\d[\w.]*(?<!\.)|(?!(?:{_NO_VALUES})\b)
    [^\s'"`(-]\S*?(?=[.,;:)]*$|[.,;:)]+\s|\ --|\ (?:if|to|for|or|and|needs)\ )"""
_FLAG = rf"(?P<flag>--[a-z]+(?:-[a-z]+)*)(?![\w/=-]|\.\w)(?:\ (?P<value>{_VALUE}))?"


def with_keywords(message: str, own_texts: Iterable[str] = ()) -> str:
    """The message for a caller in Python. What is quoted stays, as do the caller's `own_texts`.

    >>> with_keywords("Try --src 2 --dst 3, --format metis or --no-header. Give --weight too.")
    "Try src=2, dst=3, format='metis' or header=False. Give `weight` too."
    """
    own = "".join(f"|{re.escape(text)}" for text in own_texts if "--" in text)
    pattern = rf"(?<!\w)(?:{_QUOTED}){own}|(?<![^\s(]){_FLAG}(?P<more>\ (?=--))?"
    return re.sub(pattern, _rewritten, message, flags=re.VERBOSE)


def _rewritten(found: re.Match[str]) -> str:
    flag, value = found["flag"], found["value"]
    option = flag and (_OPTIONS.get(flag) or _OPTIONS.get(flag.replace("--no-", "--")))
    if not option:
        return found[0]
    if bool in option.types:
        keyword = f"{option.name}={flag == option.flag}" + (f" {value}" if value else "")
    else:
        keyword = f"{option.name}={_literal(value, option)}" if value else f"`{option.name}`"
    return keyword + (", " if found["more"] else "")


def _literal(value: str, option: Option) -> str:
    if value == option.metavar:
        return "..."
    is_number = re.fullmatch(r"-?\d+(\.\d+)?(e-?\d+)?", value) and {int, float} & {*option.types}
    return value if is_number or value[0] in "'\"" else repr(value)
