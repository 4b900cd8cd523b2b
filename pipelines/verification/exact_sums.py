"""Sums without rounding, at the speed of arrays."""

import math
import sys
from fractions import Fraction

import numpy as np

from fewpass.core.compiling import Array

#: Two pieces of this size have a product that can be added up 2³¹ times in an int64.
_PIECE_BITS = 16
_MANTISSA_BITS = sys.float_info.mant_dig


def _pieces(numbers: Array) -> list[tuple[int, Array]]:
    """Small numbers, and the shifts with which they add up to these. The last carry the sign."""
    numbers = numbers.astype(np.int64)
    top = int(np.abs(numbers).max(initial=0)).bit_length() // _PIECE_BITS * _PIECE_BITS
    lower = [(at, numbers >> at & (1 << _PIECE_BITS) - 1) for at in range(0, top, _PIECE_BITS)]
    return [*lower, (top, numbers >> top)]


def sum_of_integers(numbers: Array) -> int:
    return sum(int(piece.sum()) << shift for shift, piece in _pieces(numbers))


def sum_of_products(first: Array, second: Array) -> int:
    others = _pieces(second)
    return sum(int(a @ b) << (i + j) for i, a in _pieces(first) for j, b in others)


def sum_of_doubles(numbers: Array) -> Fraction:
    """Each is an integer times a power of two, and those with the same power are added first."""
    mantissas, exponents = np.frexp(numbers)
    order = np.argsort(exponents.astype(np.int16), kind="stable")
    powers, starts = np.unique(exponents[order], return_index=True)
    integers = np.split(np.ldexp(mantissas[order], _MANTISSA_BITS), starts[1:])
    terms = (
        sum_of_integers(each) * Fraction(2) ** (power - _MANTISSA_BITS)
        for power, each in zip(powers.tolist(), integers, strict=False)
    )
    return sum(terms, Fraction())


def nearest_double(number: Fraction) -> float:
    try:
        return float(number)
    except OverflowError:
        return math.inf if number > 0 else -math.inf


def double_above(number: Fraction) -> float:
    """The least double that is no smaller, so that a bound stays one."""
    nearest = nearest_double(number)
    return nearest if nearest >= number else math.nextafter(nearest, math.inf)
