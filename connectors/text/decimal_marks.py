"""Weights and costs from text, where 1,234 and 1.234 can each be two numbers."""

from dataclasses import dataclass

import numpy as np

from fewpass.connectors.edges.read_once import Place, Remarks, excerpt
from fewpass.connectors.text.fields import Fields
from fewpass.connectors.text.numerals import COMMA, POINT, REAL, WHOLE, Numbers, numbers
from fewpass.core.compiling import Array
from fewpass.errors import InputError

_MARKS = {"point": POINT, "comma": COMMA}
_NAMES = {POINT: "point", COMMA: "comma"}
_OTHER = {POINT: COMMA, COMMA: POINT}


@dataclass(frozen=True)
class DecimalMark:
    """The decimal mark of a column of values."""

    #: None while no value has shown one.
    mark: int | None
    #: Whether the user, or the format, has said so.
    is_given: bool
    #: Where semicolons separate the fields, commas are usually the decimal marks.
    has_semicolons: bool = False
    #: A warning, if the mark is no more than the likelier of the two.
    doubt: str | None = None

    @classmethod
    def named(cls, name: str | None, *, has_semicolons: bool = False) -> "DecimalMark":
        """The mark that `--decimal` names, if it does."""
        return cls(_MARKS[name] if name else None, name is not None, has_semicolons)

    def settled(self, fields: Fields, place: Place) -> "DecimalMark":
        """The mark that these values show, unless it is known already."""
        if self.mark is not None:
            return self
        point, comma = numbers(fields, POINT), numbers(fields, COMMA)
        lead = int(point.is_number.sum() - comma.is_number.sum())
        if (point.is_number != comma.is_number).any():
            return DecimalMark(POINT if lead >= 0 else COMMA, False, self.has_semicolons)
        if not (is_ambiguous := point.is_number & (point.values != comma.values)).any():
            return self
        row = int(is_ambiguous.argmax())
        mark = POINT if point.spellings[row] == REAL else COMMA
        found = _describe(fields, row, place)
        if mark == COMMA and not self.has_semicolons:
            raise InputError(
                f"{found}, and no other shows what its comma means. Pass --decimal comma if it is "
                "a decimal mark, or --decimal point if it sets thousands apart."
            )
        # Programs print three decimals of every value, but thousands only of the large ones.
        has_small_wholes = (point.spellings == WHOLE)[~is_ambiguous].any()
        doubt = (
            f"{found}, whose {_NAMES[mark]} is taken for a decimal mark. "
            f"If it sets thousands apart, pass --decimal {_NAMES[_OTHER[mark]]}."
        )
        is_doubtful = self.has_semicolons or has_small_wholes
        return DecimalMark(mark, False, self.has_semicolons, doubt if is_doubtful else None)

    def announce(self, remarks: Remarks) -> None:
        if self.doubt is not None:
            remarks.warn("decimal", self.doubt)

    def read(self, fields: Fields, place: Place, remarks: Remarks) -> Numbers:
        """The values. Those of the other convention are refused, and not left to be skipped."""
        settled = self.settled(fields, place)
        settled.announce(remarks)
        mark = settled.mark or POINT
        found = numbers(fields, mark)
        if self.is_given or len(odd := _holding(fields, _OTHER[mark])) == 0:
            return found
        other, other_name = numbers(fields[odd], _OTHER[mark]), _NAMES[_OTHER[mark]]
        for row in odd[other.is_number & ~found.is_number[odd]][:1]:
            raise InputError(
                f"{_describe(fields, row, place)}, but others have a decimal {_NAMES[mark]}. "
                "Write them all alike, or name the --decimal mark and pass --skip-bad-records."
            )
        for row in odd[other.is_number][:1]:
            remarks.warn(
                "thousands",
                f"{_describe(fields, row, place)}, whose {other_name} is taken to set thousands "
                f"apart. If it is a decimal mark, pass --decimal {other_name}.",
            )
        return found


def _describe(fields: Fields, row: int, place: Place) -> str:
    return f"{place(row)} has the value {excerpt(fields[row : row + 1].decoded()[0])}"


def _holding(fields: Fields, byte: int) -> Array:
    """The positions of the fields that hold that byte."""
    texts = fields.texts()
    return np.unique(
        np.searchsorted(texts.offsets, np.flatnonzero(texts.data == byte), "right") - 1
    )
