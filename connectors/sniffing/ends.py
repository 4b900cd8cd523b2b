"""What the names of fields tell: which are the ends of an edge, and which only describe it."""

import re
from collections import defaultdict
from collections.abc import Collection, Sequence
from dataclasses import replace
from functools import lru_cache

from fewpass.connectors.selection import Selection, listing, select
from fewpass.connectors.source import UNNAMED, Schema
from fewpass.core.options import ReadOptions
from fewpass.errors import InputError

#: Names of `src` and of `dst`, without the filler words `id`, `node`, `vertex` and `user`.
_USUAL_NAMES = (
    ({"src", "source"}, {"dst", "dest", "destination", "target", "tgt", "trg"}),
    ({"from"}, {"to"}),
    ({"u"}, {"v"}),
    ({"1"}, {"2"}),
)
#: These need a filler word, as in `start_id`, since `start` and `end` alone are more often times.
_NAMES_WITH_FILLER = (({"start"}, {"end"}), ({"a"}, {"b"}), ({"left"}, {"right"}))

_FILLER = "(?:id|node|vertex|user)"
_AROUND_FILLER = re.compile(f"{_FILLER}*(.*?){_FILLER}*")

#: Neo4j's `:START_ID(Driver)`, whose brackets name an id space.
_NEO4J_END = re.compile(r".*:(START|END)_ID(?:\((.*)\))?")

#: The last word in the name of a field that is likely to be a weight, or a cost.
WEIGHT_WORDS = re.compile(
    "weights?|wt|w|score|rating|similarity|sim|affinity|value|amount|count|cnt|n|freq|frequency"
    "|total|qty|quantity|probability|prob|confidence|strength|profit|revenue|plays|clicks"
)
COST_WORDS = re.compile(
    "cost|price|fare|distance|dist|km|miles|duration|hours|minutes|seconds|eta|penalty"
)
#: The same for other fields that say something about an edge, and name no vertex.
_DESCRIBING_WORDS = re.compile("time|timestamp|ts|datetime|at|notes?|comment|description")

#: What tells two fields of one kind apart, as in `gene_1` and `gene_2`, or `id_l` and `id_r`.
_SIDE_WORDS = re.compile("[a-z]|left|right|src|dst|source|target|from|to|first|second|id")
_WORD = re.compile("[A-Z]?[a-z]+|[A-Z]+(?![a-z])")

_LONGEST_USUAL_NAME = 40


def select_with_ends(schema: Schema, options: ReadOptions) -> Selection:
    """The fields that the options name, and the likeliest ends if they name none."""
    selection = select(schema, options)
    if not selection.ends:
        src, dst = _guess_ends(selection)
        selection = replace(selection, ends=((src,), (dst,)))
    if selection.value in selection.id_fields:
        raise InputError(
            f"{selection.names[selection.value]} of {schema.where} is an end of the edges, so it "
            f"cannot be their {options.objective.column}. Name another field, or name the ends "
            "with --src and --dst."
        )
    return selection


def _guess_ends(selection: Selection) -> tuple[int, int]:
    """The fields with the usual names, or else the only two that can be ids."""
    schema, names = selection.schema, selection.schema.names
    taken = {selection.value, *selection.groups}
    if schema.graph_format:
        return 0, 1
    if schema.is_positional:
        # In text, `--keep 1` copies an end, and does not move the ends to later columns.
        kept = set(selection.kept) - ({0, 1} if schema.is_untyped else set())
        return first_free(sum(map(bool, map(UNNAMED.fullmatch, names))), taken | kept)[:2]  # type: ignore[return-value]
    outer = {*selection.levels, *selection.constants} - set(selection.lacking)
    with_outer = [
        name if n < len(names) or n in outer else "" for n, name in enumerate(selection.names)
    ]
    former = {name: alias for alias, name in schema.aliases.items()}
    # Try the file's own names, then those of its folders and index too, then Avro's old names.
    for spelled in (names, with_outer, [former.get(name, name) for name in names]):
        pairs = [pair for pair in usual_pairs(tuple(spelled)) if not taken.intersection(pair)]
        if len(pairs) == 1:
            return pairs[0]
    measures = [n for n, name in enumerate(names) if n in schema.fractional or is_measure(name)]
    # Otherwise strike fields out until two remain.
    remaining, row_numbers = set(range(len(names))), [0] if schema.has_row_numbers else []
    for unlikely in (taken, measures, row_numbers, selection.kept):
        if len(remaining := remaining.difference(unlikely)) == 2:
            return min(remaining), max(remaining)
    if schema.objection:
        raise InputError(schema.objection)
    if selection.lacking:  # A misspelt name leaves a field too many.
        raise selection.no_such_field(selection.lacking[0])
    raise ask_for_ends(list(filter(None, with_outer)), schema.where)


def first_free(count: int, taken: Collection[int | None]) -> tuple[int, ...]:
    """The positions that no option takes, or (0, 1) if too few. The first two are the ends."""
    free = tuple(position for position in range(count) if position not in taken)
    return free if len(free) > 1 else (0, 1)


def last_word(name: str) -> str:
    """`matchScore`, `match_score2` and `Match score` all give "score"."""
    words = _WORD.findall(name[-_LONGEST_USUAL_NAME:])
    return words[-1].lower() if words else ""


def is_measure(name: str) -> bool:
    """Whether a field is named like something that describes an edge."""
    word = last_word(name)
    return any(words.fullmatch(word) for words in (WEIGHT_WORDS, COST_WORDS, _DESCRIBING_WORDS))


def are_named_unlike(ends: Sequence[str]) -> bool:
    """Whether the ends are named like different things, as `donor` and `patient` are."""
    words = ([word.lower() for word in _WORD.findall(name)] for name in ends)
    src, dst = ([word for word in each if not _SIDE_WORDS.fullmatch(word)] for each in words)
    return bool(src and dst and src != dst and not usual_pairs(tuple(ends)))


def declare_two_sides(ends: Sequence[str]) -> bool:
    """Whether the names of the ends declare separate id spaces, as Neo4j's can."""
    src, dst = map(_NEO4J_END.fullmatch, ends)
    return bool(src and dst and src[2] != dst[2])


def ask_for_ends(names: Sequence[str], where: str) -> InputError:
    """The error for a file whose ends the user must name."""
    return InputError(
        f"Cannot tell the ends of an edge in {where}. {listing(names)} Pass --src and --dst."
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
    """(parent, core, has_filler). `edge.FromNodeId` and `edge.from.id`: ("edge", "from", True)."""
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
