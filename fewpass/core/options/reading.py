"""The options that say how files become edges."""

import os
from collections.abc import Callable, Sequence

from fewpass.core.options.declaration import Converted, PathOption, Section, option, option_set
from fewpass.core.options.problem import ProblemOptions
from fewpass.errors import InputError

FORMATS = (
    "avro",
    "parquet",
    "csv",
    "tsv",
    "edgelist",
    "adjlist",
    "jsonl",
    "mtx",
    "metis",
    "dimacs",
)

#: Delimiters that are awkward to type in a shell.
_DELIMITER_NAMES = {"tab": "\t", "\\t": "\t", "space": " "}


def _as_format(name: str) -> str:
    if name not in FORMATS:
        raise InputError(f"There is no format {name!r}. Use {', '.join(FORMATS)}.")
    return name


def _as_encoding(name: str) -> str:
    try:
        "\n".encode(name)
    except (LookupError, ValueError):
        raise InputError(
            f"There is no encoding {name!r}. Use a name such as utf-8, utf-16, cp1252 or shift_jis."
        ) from None
    return name


def _as_delimiter(name: str) -> str:
    delimiter = _DELIMITER_NAMES.get(name, name)
    if len(delimiter) != 1 or not delimiter.isascii() or delimiter in '"\r\n\0':
        raise InputError(f"--delimiter must be one ASCII character, tab or space, not {name!r}.")
    return delimiter


def _one_of(flag: str, *names: str) -> Callable[[str], str]:
    def check(name: str) -> str:
        if name not in names:
            raise InputError(f"{flag} must be {' or '.join(names)}, not {name!r}.")
        return name

    return check


def _as_words(given: str | Sequence[str]) -> tuple[str, ...]:
    words = given.split(",") if isinstance(given, str) else given
    return tuple(filter(None, map(str.strip, words)))


@option_set
class ReadOptions(ProblemOptions):
    """How files become edges. What is None is detected."""

    bipartite: bool = option(
        False, Section.INPUT, None, "src and dst are separate id spaces: user 7 is not item 7."
    )
    src: str | int | None = option(
        None, Section.INPUT, "FIELD", "The first end: a name, dotted if nested, or number."
    )
    dst: str | int | None = option(None, Section.INPUT, "FIELD", "The second end.")
    format: str | None = option(
        None, Section.INPUT, "NAME", f"One of {', '.join(FORMATS)}.", convert=_as_format
    )
    encoding: str | None = option(
        None, Section.INPUT, "NAME", "The code page of text, such as cp1252.", convert=_as_encoding
    )
    delimiter: str | None = option(
        None, Section.INPUT, "CHAR", "A character, tab or space.", convert=_as_delimiter
    )
    header: bool | None = option(None, Section.INPUT, None, "Whether text starts with names.")
    quoting: str | None = option(
        None,
        Section.INPUT,
        "STYLE",
        'A quote within quotes is double ("") or backslash (\\").',
        convert=_one_of("--quoting", "double", "backslash"),
    )
    decimal: str | None = option(
        None,
        Section.INPUT,
        "MARK",
        "Values in text have a decimal point or comma.",
        convert=_one_of("--decimal", "point", "comma"),
    )
    null: Converted[str | Sequence[str] | None, tuple[str, ...] | None] = option(
        None, Section.INPUT, "WORD,...", "What stands for nothing in text.", convert=_as_words
    )
    numeric_ids: bool = option(
        False, Section.INPUT, None, "In text, 7, 007, 7.0 and 7e0 are one id."
    )
    skip_bad_records: bool = option(
        False, Section.INPUT, None, "Count and skip records that lack an end."
    )
    no_escape: bool = option(
        False, Section.OUTPUT, None, "Text ids in results are as they are, with no ' for Excel."
    )
    workers: int | None = option(
        None, Section.RUNNING, "N", "Threads that read input.  [default: all cores]", least=1
    )
    temp_dir: PathOption = option(
        None,
        Section.RUNNING,
        "DIR",
        "Folder or URL for Avro copies of other formats.",
        convert=lambda path: path or None,
    )

    @property
    def threads(self) -> int:
        """How many threads decode input in this process."""
        if hasattr(os, "sched_getaffinity"):
            return self.workers or len(os.sched_getaffinity(0))
        return self.workers or os.cpu_count() or 1
