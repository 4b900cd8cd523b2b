"""Every algorithm by name. Importing this compiles and loads none of them."""

from collections.abc import Mapping
from dataclasses import dataclass
from difflib import get_close_matches
from importlib import import_module
from typing import TYPE_CHECKING

from ..errors import InputError
from .graph_class import GraphClass

if TYPE_CHECKING:
    from .stream import Algorithm, Settings

KALE_TIRODKAR = "Kale and Tirodkar"


@dataclass(frozen=True)
class Entry:
    """What users are told of an algorithm, and where its `run` function is."""

    name: str
    module: str
    paper: str
    passes: str
    #: The share of the maximum, for each class of graph that the algorithm has a variant for.
    guarantees: Mapping[GraphClass, str]

    def load(self) -> "Algorithm":
        """Import the algorithm."""
        algorithm: Algorithm = import_module(self.module, __package__).run
        return algorithm

    def check(self, settings: "Settings") -> None:
        """Refuse settings that the algorithm has no variant for."""
        if settings.graph_class not in self.guarantees:
            usable = [each.name for each in CATALOGUE if settings.graph_class in each.guarantees]
            raise InputError(
                f"{self.name} has no variant for {settings.graph_class} graphs. "
                f"Use one of {', '.join(usable)}."
            )


def _by_class(*guarantees: str) -> dict[GraphClass, str]:
    """Guarantees for bipartite, triangle-free and general graphs, as far as they are given."""
    return dict(zip(GraphClass, guarantees, strict=False))


CATALOGUE = (
    Entry("certified", ".certified.rounds", "fewpass", "until proven", _by_class(*["maximum"] * 3)),
    Entry("greedy", ".greedy", "folklore", "1", _by_class("1/2", "1/2", "1/2")),
    Entry(
        "kt-two-pass",
        ".papers.kt_two_pass",
        f"{KALE_TIRODKAR}, Algorithm 3",
        "2",
        _by_class("9/16", "9/16", "17/32"),
    ),
)


def find(name: str) -> Entry:
    """The entry of that name."""
    by_name = {entry.name: entry for entry in CATALOGUE}
    if name not in by_name:
        closest = get_close_matches(name, by_name, 1)
        advice = f"Did you mean {closest[0]}? " if closest else ""
        raise InputError(f"There is no algorithm {name!r}. {advice}`fewpass algorithms` lists all.")
    return by_name[name]
