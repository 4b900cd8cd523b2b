import pytest

from fewpass.algorithms import catalogue
from fewpass.algorithms.graph_class import GraphClass
from fewpass.algorithms.stream import Settings
from fewpass.core.objective import Objective
from fewpass.errors import InputError


def names_that_accept(**settings):
    accepted = []
    for entry in catalogue.CATALOGUE:
        try:
            entry.check(Settings(GraphClass.BIPARTITE, **settings))
            accepted.append(entry.name)
        except InputError:
            continue
    return accepted


@pytest.mark.parametrize(
    ("settings", "flag"),
    [
        ({"objective": Objective.WEIGHT}, "--weight"),
        ({"objective": Objective.MOST_PAIRS_WEIGHT}, "--weight"),
        ({"objective": Objective.COST}, "--cost"),
        ({"has_capacities": True}, "capacities"),
    ],
)
def test_only_the_default_takes_values_and_capacities(settings, flag):
    assert names_that_accept(**settings) == ["certified"]
    with pytest.raises(InputError, match=f"kmm-two-pass cannot use {flag}.* certified"):
        catalogue.find("kmm-two-pass").check(Settings(**settings))


@pytest.mark.parametrize("epsilon", [0, 1, -0.1, float("nan"), "0.1"])
def test_the_defaults_epsilon_is_a_proper_share(epsilon):
    assert "certified" in names_that_accept(epsilon=0.999)
    with pytest.raises(InputError, match="certified needs --epsilon above 0 and below 1"):
        catalogue.find("certified").check(Settings(epsilon=epsilon))


def test_a_guarantee_is_listed_with_its_conditions():
    for name in ("farhadi", "farhadi-short-paths"):
        assert "τ ≤ 1/(100 log³ n)" in catalogue.find(name).caveat
    assert "check" in catalogue.find("tirodkar").passes
    assert catalogue.find("farhadi-short-paths").guarantees[GraphClass.GENERAL] == "8/15 − o(1)"
