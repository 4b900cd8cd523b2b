"""What the names of fields tell: which are the ends of an edge, and which only describe it."""

import re
from collections import defaultdict
from collections.abc import Collection, Mapping, Sequence
from functools import lru_cache

from fewpass.errors import InputError

#: What the two ends are called, once the filler words are gone.
_USUAL_NAMES = (
    ({"src", "source"}, {"dst", "dest", "destination", "target", "tgt", "trg"}),
    ({"from"}, {"to"}),
    ({"u"}, {"v"}),
    ({"1"}, {"2"}),
)
#: Neo4j's `:START_ID`. Without a filler word, `start` and `end` are more often times.
_NAMES_WITH_FILLER = (({"start"}, {"end"}), ({"a"}, {"b"}), ({"left"}, {"right"}))

_FILLER = "(?:id|node|vertex|user)"
_AROUND_FILLER = re.compile(f"{_FILLER}*(.*?){_FILLER}*")

#: Neo4j's `:START_ID(Driver)`, whose brackets name an id space.
_NEO4J_END = re.compile(r".*:(START|END)_ID(?:\((.*)\))?")

#: The last word in the name of a field that is likely to be a weight or a cost.
WEIGHT_WORDS = frozenset(
    [
        "weight",
        "weights",
        "wt",
        "w",
        "score",
        "rating",
        "similarity",
        "sim",
        "affinity",
        "value",
        "amount",
        "count",
        "cnt",
        "n",
        "freq",
        "frequency",
        "total",
        "qty",
        "quantity",
        "probability",
        "prob",
        "confidence",
        "strength",
        "profit",
        "revenue",
        "plays",
        "clicks",
    ]
)
COST_WORDS = frozenset(
    [
        "cost",
        "price",
        "fare",
        "distance",
        "dist",
        "km",
        "miles",
        "duration",
        "hours",
        "minutes",
        "seconds",
        "eta",
        "penalty",
    ]
)
#: The same for other fields that say something about an edge, and name no vertex.
_REMARK_WORDS = frozenset(
    ["time", "timestamp", "ts", "datetime", "at", "note", "notes", "comment", "description"]
)

_LONGEST_USUAL_NAME = 40
_LISTED_FIELDS = 40


class NoSuchField(InputError):
    """The user named a field that a file lacks."""

    def __init__(self, wanted: str | int, names: Sequence[str], where: str) -> None:
        super().__init__(f"{where} has no field {wanted!r}. {_listing(names)}")

    def __reduce__(self) -> tuple[type[InputError], tuple[object, ...]]:
        return InputError, self.args


def guess_endpoints(
    names: Sequence[str],
    where: str,
    taken: Collection[int] = (),
    kept: Collection[int] = (),
    fractional: Collection[int] = (),
    outer: Sequence[str] = (),
    aliases: Mapping[str, str] | None = None,
) -> tuple[int, int]:
    """The fields with the usual names, or else the only two that can be ids.

    Other options use `taken` and `kept`. `outer` are further fields, which follow `names` and are
    ends only under the usual names.
    """
    former = {name: alias for alias, name in (aliases or {}).items()}
    for spelled in (names, [*names, *outer], [former.get(name, name) for name in names]):
        pairs = [pair for pair in usual_pairs(tuple(spelled)) if not set(pair) & set(taken)]
        if len(pairs) == 1:
            return pairs[0]
    measures = [n for n, name in enumerate(names) if n in fractional or is_measure(name)]
    left = set(range(len(names)))
    for unfit in (taken, measures, kept):
        if len(left := left.difference(unfit)) == 2:
            return min(left), max(left)
    raise ask_for_endpoints([*names, *outer], where)


def last_word(name: str) -> str:
    """`matchScore`, `match_score2` and `Match score` all give "score"."""
    words = re.findall("[A-Z]?[a-z]+|[A-Z]+(?![a-z])", name[-_LONGEST_USUAL_NAME:])
    return words[-1].lower() if words else ""


def is_measure(name: str) -> bool:
    """Whether a field is named like something that describes an edge."""
    word = last_word(name)
    return word in WEIGHT_WORDS or word in COST_WORDS or word in _REMARK_WORDS


def names_two_sides(ends: Sequence[str]) -> bool:
    """Whether the names of the ends say that they are separate id spaces."""
    src, dst = map(_NEO4J_END.fullmatch, ends)
    return bool(src and dst and src[2] != dst[2])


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
    if neo4j := _NEO4J_END.fullmatch(name):
        return "", neo4j[1].lower(), True
    parent, has_filler = name.casefold(), False
    while True:
        parent, _, last = parent.rpartition(".")
        word = re.sub(r"[\W_]", "", last)
        match = _AROUND_FILLER.fullmatch(word) if len(word) <= _LONGEST_USUAL_NAME else None
        core = match[1] if match else word
        has_filler |= core != word
        if core or not parent:
            return parent, core, has_filler


def position_of(
    names: Sequence[str], wanted: str | int, where: str, numbered: int | None = None
) -> int:
    """The field of that name, or else of that number among the first `numbered`."""
    text = str(wanted)
    for spell in (str, str.casefold) if isinstance(wanted, str) else ():
        found = [position for position, name in enumerate(names) if spell(name) == spell(text)]
        if len(found) > 1:
            raise InputError(f"{where} has several fields {text!r}. Give the number of one.")
        if found:
            return found[0]
    if re.fullmatch("[0-9]{1,9}", text) and 1 <= int(text) <= len(names[:numbered]):
        return int(text) - 1
    raise NoSuchField(wanted, names, where)


def _listing(names: Sequence[str]) -> str:
    shown = [name if name.isprintable() else repr(name) for name in names[:_LISTED_FIELDS]]
    rest = f" and {len(names) - len(shown):,} more" if len(names) > len(shown) else ""
    return f"Its fields are: {', '.join(name[:80] for name in shown) or 'none'}{rest}."
