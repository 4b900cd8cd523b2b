"""Which two fields of a record are the ends of an edge."""

import re
from collections import defaultdict
from collections.abc import Sequence
from functools import lru_cache

from fewpass.core.options import ReadOptions
from fewpass.errors import InputError

#: What the two ends are called, once the filler words are gone.
_USUAL_NAMES = (
    ({"src", "source"}, {"dst", "dest", "destination", "target", "tgt", "trg"}),
    ({"from"}, {"to"}),
    ({"u"}, {"v"}),
    ({"1"}, {"2"}),
)
#: Neo4j's `:START_ID`. Without a filler word, `start` and `end` are more often times.
_NAMES_WITH_FILLER = (({"start"}, {"end"}), ({"a"}, {"b"}))

_FILLER = "(?:id|node|vertex|user)"
_AROUND_FILLER = re.compile(f"{_FILLER}*(.*?){_FILLER}*")

_LONGEST_USUAL_NAME = 40
_LISTED_FIELDS = 40


def choose_endpoints(names: Sequence[str], options: ReadOptions, where: str) -> tuple[int, int]:
    """The positions in `names` of the `src` and `dst` fields of the file `where`.

    Nested fields have dotted names.
    """
    if options.src is not None and options.dst is not None:
        src, dst = (_position(names, each, where) for each in (options.src, options.dst))
        if src == dst:
            raise InputError(f"--src and --dst both name {names[src]}. An edge has two ends.")
        return src, dst
    if options.src is not None or options.dst is not None:
        raise InputError("Give both --src and --dst, or neither.")
    pairs = usual_pairs(tuple(names))
    if len(pairs) == 1:
        return pairs[0]
    if len(names) == 2:
        return 0, 1
    raise ask_for_endpoints(names, where)


def ask_for_endpoints(names: Sequence[str], where: str) -> InputError:
    """The error for a file whose ends the user must name."""
    return InputError(
        f"Cannot tell the ends of an edge in {where}. {_listing(names)} Pass --src and --dst."
    )


@lru_cache(maxsize=64)
def usual_pairs(names: tuple[str, ...]) -> tuple[tuple[int, int], ...]:
    """Pairs of fields that are named like the ends of an edge. More than one is ambiguous."""
    if names.count("src") == names.count("dst") == 1:
        return ((names.index("src"), names.index("dst")),)
    ends: dict[tuple[str, int], tuple[list[int], list[int]]] = defaultdict(lambda: ([], []))
    for position, name in enumerate(names):
        parent, core, has_filler = _take_apart(name)
        if core.isdecimal() and not has_filler:
            continue
        for kind, cores in enumerate(_USUAL_NAMES + (_NAMES_WITH_FILLER if has_filler else ())):
            for end in (0, 1):
                if core in cores[end]:
                    ends[parent, kind][end].append(position)
    return tuple((src, dst) for srcs, dsts in ends.values() for src in srcs[:2] for dst in dsts[:2])


def _take_apart(name: str) -> tuple[str, str, bool]:
    """`edge.FromNodeId` and `edge.from.id` both give ("edge", "from", True)."""
    parent, has_filler = name.casefold(), False
    while True:
        parent, _, last = parent.rpartition(".")
        word = re.sub(r"[\W_]", "", last)
        match = _AROUND_FILLER.fullmatch(word) if len(word) <= _LONGEST_USUAL_NAME else None
        core = match[1] if match else word
        has_filler |= core != word
        if core or not parent:
            return parent, core, has_filler


def _position(names: Sequence[str], wanted: str | int, where: str) -> int:
    text = str(wanted)
    for spell in (str, str.casefold) if isinstance(wanted, str) else ():
        found = [position for position, name in enumerate(names) if spell(name) == spell(text)]
        if len(found) > 1:
            raise InputError(f"{where} has several fields {text!r}. Give the number of one.")
        if found:
            return found[0]
    if re.fullmatch("[0-9]{1,9}", text) and 1 <= int(text) <= len(names):
        return int(text) - 1
    raise InputError(f"{where} has no field {wanted!r}. {_listing(names)}")


def _listing(names: Sequence[str]) -> str:
    shown = [name if name.isprintable() else repr(name) for name in names[:_LISTED_FIELDS]]
    rest = f" and {len(names) - len(shown):,} more" if len(names) > len(shown) else ""
    return f"Its fields are: {', '.join(name[:80] for name in shown) or 'none'}{rest}."
