"""Collectors on their way through Redis; `algorithms/collector.py` has the idea.

Each attempt at a task writes under a token of its own, and only the first to finish has its token
published, in its tally. So a task that is repeated, or that dies half way, changes nothing.
"""

from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

from fewpass.algorithms.collector import Collector, vertex_ranges
from fewpass.core.compiling import Array
from fewpass.core.schema import from_stored, to_stored
from fewpass.state.arrays import load_values, save_values
from fewpass.state.store import SCRATCH, Store


def wave_folder(wave: int) -> str:
    """The prefix of what a wave's shares start from and find. It goes once that is reduced."""
    return f"{SCRATCH}wave/{wave}/"


def reduced_folder(wave: int) -> str:
    """The prefix of what a wave leaves to the next one. It goes once that is reduced."""
    return f"{SCRATCH}reduced/{wave}/"


def save_result(store: Store, output: str, token: str, result: Any) -> None:
    save_values(store, f"{output}/{token}", to_stored(result))


def publish_result(store: Store, output: str, token: str) -> None:
    store.write({output: f"{output}/{token}"})


def load_result(store: Store, collector: Collector, output: str) -> Any:
    """The result that was published."""
    name = (store.read(output)[0] or b"").decode()
    return from_stored(collector.result_type, load_values(store, name))


class CollectorStep(NamedTuple):
    """One wave's collector as it is sent to workers, with its attributes in Redis."""

    collector: type[Collector]
    #: The field that will name the stored result.
    output: str
    wave: int
    #: Into how many ranges a share splits its findings. With 0, it is the only share.
    ranges: int

    def upload(self, store: Store, collector: Collector) -> None:
        save_values(store, f"{wave_folder(self.wave)}{self.output}", to_stored(collector))

    def download(self, store: Store) -> Collector:
        stored = load_values(store, f"{wave_folder(self.wave)}{self.output}")
        return from_stored(self.collector, stored)

    def send_parts(self, store: Store, token: str, parts: Sequence[Any], handed_on: Array) -> None:
        """Store what one of several shares has found."""
        for number, part in enumerate(parts):
            save_values(store, self._name_of_part(token, number), to_stored(part))
        save_values(store, self._name_of_edges(self.wave, token), {"packed": handed_on})

    def reduce(self, store: Store, task: "Reduction", token: str, threads: int) -> None:
        """Store one part in place of the shares' parts and the earlier one."""
        names = [self._name_of_part(each, task.number) for each in task.share_tokens]
        if task.earlier_token is not None:
            names.append(self._name_of_reduced(self.wave - 1, task.earlier_token))
        parts = (from_stored(self.collector.part_type, load_values(store, each)) for each in names)
        own = vertex_ranges(self.ranges)[task.number]
        part = self.download(store).reduce(parts, own, task.vertices, threads)
        save_values(store, self._name_of_reduced(self.wave, token), to_stored(part))

    def reduced_parts(self, store: Store, tokens: Sequence[str], without: str = "") -> list[Any]:
        """Each range's part after this wave. `without` is the stored name of an attribute."""
        names = (self._name_of_reduced(self.wave, token) for token in tokens)
        stored = (load_values(store, name, without=without) for name in names)
        return [from_stored(self.collector.part_type, each) for each in stored]

    def edges_handed_on(self, store: Store, wave: int, tokens: Sequence[str]) -> Iterator[Array]:
        """By those shares of that wave."""
        for token in tokens:
            yield load_values(store, self._name_of_edges(wave, token))["packed"]

    def _name_of_part(self, token: str, number: int) -> str:
        return f"{wave_folder(self.wave)}{token}/{self.output}/{number}"

    def _name_of_reduced(self, wave: int, token: str) -> str:
        return f"{reduced_folder(wave)}{token}/{self.output}"

    def _name_of_edges(self, wave: int, token: str) -> str:
        return f"{reduced_folder(wave)}edges/{token}/{self.output}"


class Reduction(NamedTuple):
    """An element of a pipeline: one range of vertices, after one wave."""

    wave: int
    number: int
    #: How many vertices have been found, in all ranges.
    vertices: int
    share_tokens: Sequence[str]
    #: That of the same range after the wave before, if there was one.
    earlier_token: str | None

    @property
    def name(self) -> str:
        return f"range/{self.wave}/{self.number}"
