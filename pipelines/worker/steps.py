"""Rules and sweeps as they travel: described in a ticket, with their arrays in Redis."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from importlib import import_module
from typing import Any

from fewpass.algorithms.stream import Argument, Fixed, Rule, Summary, Supplied, Sweep
from fewpass.core.compiling import Array
from fewpass.state.arrays import load_array, save_array
from fewpass.state.store import Store


@dataclass(frozen=True)
class StoredArray:
    """Where an array is in Redis."""

    name: str
    shape: tuple[int, ...]
    dtype: Any
    per_vertex: bool

    def shape_for(self, vertices: int) -> tuple[int, ...]:
        """Its shape when there are so many vertices."""
        return (vertices, *self.shape[1:]) if self.per_vertex else self.shape

    def load(self, store: Store, vertices: int) -> Array:
        """Fetch it, with blank rows for vertices that were found since it was stored."""
        return load_array(store, self.name, self.shape_for(vertices), self.dtype)


@dataclass(frozen=True)
class Step:
    """A rule or sweep that any worker can run."""

    is_rule: bool
    #: By name, since a pickled kernel would be compiled anew instead of found in the cache.
    kernel_module: str
    kernel_name: str
    #: Where the written arrays end up.
    outputs: tuple[StoredArray, ...]
    #: A rule's written arrays as the pass begins.
    initial: tuple[StoredArray, ...]
    reads: tuple[StoredArray | Supplied | int | float | bool, ...]

    def kernel(self) -> Callable[..., None]:
        """The compiled function."""
        function: Callable[..., None] = getattr(import_module(self.kernel_module), self.kernel_name)
        return function


def _describe(name: str, value: Array | Fixed | Summary) -> StoredArray:
    if isinstance(value, Summary):
        shape = (value.rows or 0,) if value.width is None else (value.rows or 0, value.width)
        return StoredArray(name, shape, value.dtype, value.rows is None)
    array = value.array if isinstance(value, Fixed) else value
    return StoredArray(name, array.shape, array.dtype, not isinstance(value, Fixed))


def describe_outputs(prefix: str, steps: Sequence[Rule | Sweep]) -> list[tuple[StoredArray, ...]]:
    """Where each step's written arrays are once the read is over."""
    return [
        tuple(
            _describe(f"{prefix}{number}/{index}", value)
            for index, value in enumerate(step.writes if isinstance(step, Rule) else step.summaries)
        )
        for number, step in enumerate(steps)
    ]


def upload(store: Store, prefix: str, step: Rule | Sweep, outputs: tuple[StoredArray, ...]) -> Step:
    """Store the arrays that a step starts from."""

    def save(name: str, value: Argument) -> Any:
        if isinstance(value, Supplied) or getattr(value, "ndim", isinstance(value, Fixed)) == 0:
            return value
        array: Any = value
        save_array(store, prefix + name, array.array if isinstance(array, Fixed) else array)
        return _describe(prefix + name, array)

    writes = step.writes if isinstance(step, Rule) else ()
    return Step(
        isinstance(step, Rule),
        step.kernel.__module__,
        step.kernel.__name__,
        outputs,
        tuple(save(f"write{index}", value) for index, value in enumerate(writes)),
        tuple(save(f"read{index}", value) for index, value in enumerate(step.reads)),
    )
