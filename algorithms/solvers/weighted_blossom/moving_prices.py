"""Prices that move with time, each in one word, so that those of all vertices stay in the cache.

A word holds the value at time 0, and in its two lowest bits the rate at which the value falls.
Word v of `moving` is the price of vertex v. That of a blossom is minus half of its price, which
falls as fast as the prices of its vertices, so that the edges within keep their slack.
"""

from typing import Any

from fewpass.core.compiling import Array, kernel

#: The rates of even nodes, of those outside the trees, and of odd nodes.
EVEN, RESTING, ODD = 1, 0, -1


def at_rest(values: Array) -> Array:
    """The words of values that do not move."""
    return values << 2


def resting_values(words: Array) -> Array:
    """The values of words that do not move."""
    return words >> 2


def any_even(words: Array) -> bool:
    """Whether any value falls."""
    return bool(((words & 3) == EVEN).any())


@kernel
def rate_of(word: Any) -> Any:
    """EVEN, RESTING or ODD."""
    return word << 62 >> 62


@kernel
def value_at(word: Any, now: int) -> Any:
    """The value at a time."""
    return (word >> 2) - rate_of(word) * now


@kernel
def set_resting(moving: Array, node: int, value: int) -> None:
    """Replace a value by one that does not move."""
    moving[node] = value << 2


@kernel
def set_rate(moving: Array, node: int, rate: int, now: int) -> None:
    """Let a value fall at another rate from now on."""
    moving[node] = (value_at(moving[node], now) + rate * now) << 2 | rate & 3
