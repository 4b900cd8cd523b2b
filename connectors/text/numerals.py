"""Numbers as text spells them, read in compiled code."""

from dataclasses import dataclass

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from fewpass.connectors.text.fields import Fields
from fewpass.connectors.text.splitter import byte_at
from fewpass.core.compiling import Array, compiled, kernel
from fewpass.core.interpreting import interpreted_if_small

# What a field holds. A CANONICAL integer is spelled as it would be printed: not 007, +7 or -0.
OTHER, INTEGER, CANONICAL = range(3)

# How a number is spelled: WHOLE has neither a decimal mark nor an exponent.
NO_NUMBER, WHOLE, REAL = range(3)

POINT, COMMA = b".,"

_PLUS, _MINUS, _ZERO, _NINE, _E, _D = b"+-09ed"
_LOWER_CASE = 0x20

#: Another digit fits after these, within 64 bits.
_FULL_DIGITS = 9 * 10**17
#: In place of digits that did not fit.
_TOO_MANY_DIGITS = 2**63 - 1
_HUGE_EXPONENT = 10**9

#: The powers of ten that a double holds exactly.
_POWERS = np.array([float(10**exponent) for exponent in range(23)])

_TYPOGRAPHY = (
    (b"^(\\s|\xc2\xa0)+|(\\s|\xc2\xa0)+$", b""),
    ("−".encode(), b"-"),
    (rb"^\(([0-9].*)\)$|^([0-9].*)-$", rb"-\1\2"),  # As accountants write it.
)
_SPACERS = "[ '_]|\u00a0|\u202f|\u2009|’".encode()
_GROUP_SEPARATORS = {POINT: b",|" + _SPACERS, COMMA: rb"\.|" + _SPACERS}
#: Groups of two before the last one are India's.
_GROUPED = rb"^[-+]?[1-9][0-9]{0,2}(((%b)[0-9]{3})*|(,[0-9]{2})*)(%b)[0-9]{3}(\%c[0-9]*)?$"


@interpreted_if_small
@compiled
def _parse_integers(data: Array, spans: Array) -> tuple[Array, Array]:
    values, kinds = np.zeros(len(spans), np.int64), np.zeros(len(spans), np.uint8)
    for field in range(len(spans)):
        start, end = spans[field, 0], spans[field, 1]
        sign = data[start]
        first = start + ((sign == _MINUS) | (sign == _PLUS))
        if not 0 < end - first <= 19:  # Nineteen digits cannot overflow 64 unsigned bits.
            continue
        size, is_number = np.uint64(0), True
        for position in range(first, end):
            digit = np.uint64(data[position]) - np.uint64(_ZERO)
            is_number &= bool(digit < np.uint64(10))
            size = size * np.uint64(10) + digit
        if is_number and size <= np.uint64(2**63 - 1) + np.uint64(sign == _MINUS):
            values[field] = -np.int64(size) if sign == _MINUS else np.int64(size)
            is_padded = sign == _PLUS or (data[first] == _ZERO and end - start > 1)
            kinds[field] = INTEGER if is_padded else CANONICAL
    return values, kinds


def integers(fields: Fields) -> tuple[Array, Array]:
    """Each field's value, and whether it is OTHER, an INTEGER or CANONICAL."""
    return _parse_integers(fields.data, fields.spans)


@kernel
def _scan_digits(data: Array, position: int, stop: int, digits: int) -> tuple[int, int, int, bool]:
    """Append to `digits`. Also gives how many did not fit, and whether those were all zeros."""
    dropped, is_exact = 0, True
    while position < stop:
        digit = int(byte_at(data, position)) - _ZERO
        if not 0 <= digit <= 9:
            break
        if digits < _FULL_DIGITS:
            digits = digits * 10 + digit
        else:
            dropped, is_exact = dropped + 1, is_exact and digit == 0
        position += 1
    return position, digits, dropped, is_exact


@kernel
def scan_number(data: Array, position: int, stop: int, mark: int) -> tuple[int, int, int, int]:
    """The number at `position`: where it ends, its digits, their power of ten, and its spelling.

    `mark` is the decimal mark. The exponent's letter is E, or Fortran's D.
    """
    sign = -1 if data[position] == _MINUS else 1
    if data[position] == _MINUS or data[position] == _PLUS:
        position += 1
    first, spelling = position, WHOLE
    position, digits, power, is_exact = _scan_digits(data, position, stop, 0)
    count = position - first
    if position < stop and data[position] == mark:
        first, spelling = position + 1, REAL
        position, digits, dropped, is_rest_exact = _scan_digits(data, first, stop, digits)
        count, power = count + position - first, power + dropped - (position - first)
        is_exact = is_exact and is_rest_exact
    if count and position < stop and _D <= data[position] | _LOWER_CASE <= _E:
        exponent_sign = -1 if data[position + 1] == _MINUS else 1
        position += 2 if data[position + 1] == _MINUS or data[position + 1] == _PLUS else 1
        exponent, count, spelling = 0, 0, REAL
        while position < stop and _ZERO <= data[position] <= _NINE:
            exponent = min(exponent * 10 + int(data[position]) - _ZERO, _HUGE_EXPONENT)
            position, count = position + 1, count + 1
        power += exponent_sign * exponent
    digits = sign * digits if is_exact else _TOO_MANY_DIGITS
    return position, digits, power, spelling if count else NO_NUMBER


@kernel
def to_double(digits: int, power: int) -> float:
    """One operation on two exact doubles is correctly rounded. NaN if that is not enough."""
    if abs(digits) > 2**53 or abs(power) >= len(_POWERS):
        return np.nan
    return float(digits * _POWERS[power] if power >= 0 else digits / _POWERS[-power])


@interpreted_if_small
@compiled
def _parse_doubles(data: Array, spans: Array, mark: int) -> tuple[Array, Array]:
    values, spellings = np.zeros(len(spans)), np.zeros(len(spans), np.uint8)
    for field in range(len(spans)):
        start, stop = int(spans[field, 0]), int(spans[field, 1])
        end, digits, power, spelling = scan_number(data, start, stop, mark)
        if end == stop:
            values[field], spellings[field] = to_double(digits, power), spelling
    return values, spellings


@interpreted_if_small
@compiled
def _parse_wholes(data: Array, spans: Array, mark: int) -> tuple[Array, Array]:
    values, is_whole = np.zeros(len(spans), np.int64), np.zeros(len(spans), np.bool_)
    for field in range(len(spans)):
        start, stop = int(spans[field, 0]), int(spans[field, 1])
        end, digits, power, spelling = scan_number(data, start, stop, mark)
        if end == stop and spelling != NO_NUMBER and digits != _TOO_MANY_DIGITS:
            while digits and power < 0 and digits % 10 == 0:
                digits, power = digits // 10, power + 1
            while digits and power > 0 and abs(digits) < _FULL_DIGITS:
                digits, power = digits * 10, power - 1
            values[field], is_whole[field] = digits, power == 0 or digits == 0
    return values, is_whole


def wholes(fields: Fields, mark: int) -> tuple[Array, Array]:
    """Each field's value, and whether it is exactly that whole number, as 7.0 and 1e+05 are."""
    return _parse_wholes(fields.data, fields.spans, mark)


def round_long(fields: Fields) -> Array:
    """The doubles nearest to numbers that are beyond `to_double`."""
    spelled = fields.texts().data.tobytes().translate(bytes.maketrans(b",dD", b".ee"))
    offsets = np.append(0, np.cumsum(fields.lengths, dtype=np.int64))
    buffers = [None, pa.py_buffer(offsets), pa.py_buffer(spelled)]
    column = pa.Array.from_buffers(pa.large_string(), len(fields), buffers)
    values: Array = column.cast(pa.float64()).to_numpy()
    return values


@dataclass(frozen=True)
class Numbers:
    """What some fields spell. Those that spell no finite number are NO_NUMBER."""

    values: Array
    spellings: Array

    @property
    def is_number(self) -> Array:
        is_number: Array = self.spellings != NO_NUMBER
        return is_number


def plain_numbers(fields: Fields, mark: int) -> Numbers:
    """Numbers as programs write them."""
    values, spellings = _parse_doubles(fields.data, fields.spans, mark)
    if len(long := np.flatnonzero(np.isnan(values) & (spellings != NO_NUMBER))):
        values[long] = round_long(fields[long])
        spellings[np.isinf(values)] = NO_NUMBER
    return Numbers(values, spellings)


def as_programs_write(texts: pa.Array, mark: int) -> pa.Array:
    """Numbers without padding or separators of thousands, and with a plain minus in front."""
    for pattern, plain in _TYPOGRAPHY:
        texts = pc.replace_substring_regex(texts, pattern, plain)
    separator = _GROUP_SEPARATORS[mark]
    is_grouped = pc.match_substring_regex(texts, _GROUPED % (separator, separator, mark))
    return pc.if_else(is_grouped, pc.replace_substring_regex(texts, separator, b""), texts)


def numbers(fields: Fields, mark: int) -> Numbers:
    """Numbers as people and spreadsheets write them too."""
    found = plain_numbers(fields, mark)
    if len(others := np.flatnonzero(~found.is_number & (fields.lengths > 0))):
        again = plain_numbers(Fields.of(as_programs_write(fields[others].to_arrow(), mark)), mark)
        found.values[others], found.spellings[others] = again.values, again.spellings
    return found
