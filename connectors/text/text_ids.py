"""Ids from fields of text: integers where all of a batch are, and otherwise as they were typed."""

import re

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from fewpass.connectors.edges.read_once import Place, Remarks, excerpt
from fewpass.connectors.text.fields import Fields
from fewpass.connectors.text.missing_ids import LIKELY_NULLS
from fewpass.connectors.text.numerals import (
    CANONICAL,
    COMMA,
    OTHER,
    POINT,
    as_programs_write,
    integers,
    wholes,
)
from fewpass.core.compiling import Array
from fewpass.core.ids import to_arrow
from fewpass.core.options import ReadOptions
from fewpass.errors import InputError

#: What pandas, R and spreadsheets make of integers.
_ROUNDED = re.compile(r"-?[0-9]+\.0|[0-9]([.,][0-9]+)?[eE]\+[0-9]+")
_GROUPED = re.compile(r"[1-9][0-9]{0,2}(?:([.,\s'])[0-9]{3})+")

#: A word among so many numbers is more likely a total or a placeholder than an id.
_NUMBERS_TO_A_WORD = 3


def read_ids(fields: Fields, options: ReadOptions, place: Place, remarks: Remarks) -> pa.Array:
    """The ids. What is odd about them is pointed out."""
    values, kinds = integers(fields)
    if (kinds == CANONICAL).all():
        return to_arrow(values)
    texts = utf8_strings(fields, place)

    def describe(row: int) -> str:
        return f"{place(row)} has the id {excerpt(texts[row].as_py())}"

    for row in np.flatnonzero(_may_be_null(fields, kinds, options))[:1]:
        words = ",".join((*(options.null or ()), texts[row].as_py()))
        remarks.warn(
            "null",
            f"{describe(row)}, which is read as a vertex. If it stands for none, pass "
            f"--null {excerpt(words)} and --skip-bad-records.",
        )
    if options.numeric_ids:
        return as_numbers(texts, options)
    row = int((kinds != CANONICAL).argmax())
    grouped = (kinds == CANONICAL).any() and _GROUPED.fullmatch(texts[row].as_py())
    if grouped or _ROUNDED.fullmatch(texts[row].as_py()):
        has_commas = grouped[1] == "." if grouped else "," in texts[row].as_py()
        advised = ReadOptions(decimal="comma" if has_commas else None)
        number = as_numbers(texts[row : row + 1], advised)[0].as_py()
        other = f", so it is not '{number}'" if isinstance(number, int) else ""
        remarks.warn(
            "rounded",
            f"{describe(row)}. Ids are compared as typed{other}. To compare them as numbers, "
            f"pass --numeric-ids{' --decimal comma' * has_commas}.",
        )
    elif (kinds == CANONICAL).mean() > 0.5:
        remarks.note("text", f"{describe(row)} among numbers. Ids are compared as text.")
    return texts


def _may_be_null(fields: Fields, kinds: Array, options: ReadOptions) -> Array:
    is_odd = fields.among(LIKELY_NULLS if options.null is None else ())
    words = np.flatnonzero(kinds == OTHER)
    if options.null != () and 0 < len(words) * _NUMBERS_TO_A_WORD <= len(kinds) - len(words):
        has_digit = pc.match_substring_regex(fields[words].to_arrow(), "[0-9]")
        is_odd[words] |= ~has_digit.to_numpy(zero_copy_only=False)
    return is_odd


def as_numbers(texts: pa.Array, options: ReadOptions) -> pa.Array:
    """Strings without nulls as `--numeric-ids` has them: each number in its shortest spelling."""
    mark = COMMA if options.decimal == "comma" else POINT
    values, is_whole = wholes(Fields.of(texts), mark)
    if len(others := np.flatnonzero(~is_whole)):
        plain = as_programs_write(texts.take(others).cast(pa.binary()), mark)
        values[others], is_whole[others] = wholes(Fields.of(plain), mark)
    if is_whole.all():
        return to_arrow(values)
    texts = pc.replace_substring_regex(texts, r"^(-?\d+\.\d*[1-9])0+$", r"\1")
    texts = pc.replace_substring_regex(texts, r"^(?:\+|(-))?0*([1-9]\d*)(?:\.0*)?$", r"\1\2")
    return pc.if_else(pa.array(is_whole), to_arrow(values).cast(texts.type), texts)


def utf8_strings(fields: Fields, place: Place) -> pa.Array:
    """The fields, which must be valid UTF-8."""
    column = fields.to_arrow()
    try:
        return column.cast(pa.string())
    except pa.ArrowInvalid:
        values = enumerate(column.to_pylist())
        row = next(n for n, text in values if text.decode(errors="replace").encode() != text)
        raise not_utf8(place(row)) from None


def not_utf8(place: str) -> InputError:
    """The error for a field that is in some other encoding."""
    return InputError(
        f"{place} is not valid UTF-8. Name the file's code page, as in --encoding cp1252."
    )
