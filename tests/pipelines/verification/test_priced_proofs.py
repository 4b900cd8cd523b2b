"""Certificates with prices, made by hand, at random and by SciPy. None comes from fewpass."""

import json
import math
import random
from fractions import Fraction

import numpy as np
import pyarrow as pa
import pyarrow.csv
import pyarrow.parquet
import pytest
from scipy.optimize import linprog

import fewpass
from fewpass.errors import InputError
from fewpass.pipelines.verification import exact_sums
from tests.support import commands

pytestmark = pytest.mark.filterwarnings("ignore::fewpass.errors.FewpassWarning")

#: A triangle, with a tail at 3. The pair 1, 2 has a lighter repeat.
EDGES = "src,dst,w\n1,2,10\n2,3,10\n3,1,10\n3,4,3\n2,1,4\n4,4,99\n"
PAIRS = "src,dst,weight\n1,2,10\n4,3,3\n"
PROOF = """vertex,side,group,price,bonus,tight,odd_set,inside
1,,0,1,0,true,,7
2,,0,1,0,true,,7
3,,-1,2,0,true,,7
4,,1,1,0,true,,
,,,8,0,true,7,
"""


@pytest.fixture
def files(tmp_path):
    def write(edges=EDGES, pairs=PAIRS, proof=PROOF):
        nulls = pyarrow.csv.ConvertOptions(strings_can_be_null=True)
        graph = pyarrow.csv.read_csv(pa.BufferReader(edges.encode()), convert_options=nulls)
        pyarrow.parquet.write_table(graph, tmp_path / "g.parquet")
        texts = {"m.csv": pairs, "c.csv": proof}
        for name, text in texts.items():
            (tmp_path / name).write_text(text or "")
        paths = [str(tmp_path / name) if text else None for name, text in texts.items()]
        return [str(tmp_path / "g.parquet"), *paths]

    return write


def table(names, rows):
    return pa.Table.from_pylist([dict(zip(names.split(), row, strict=True)) for row in rows])


def test_an_odd_set_proves_the_heaviest(files):
    verdict = fewpass.verify(*files(), weight="w")
    assert (verdict.optimal, verdict.objective, verdict.upper_bound) == (True, "weight", 2)
    assert repr((verdict.total, verdict.total_bound)) == "(13, 13)"


@pytest.mark.parametrize(
    ("pairs", "change", "problem"),
    [
        ("2,3,10", None, "claims that the matching is the best, but its total weight is 10 and"),
        ("1,2,4\n3,4,3", None, "its total weight is 7 and the bound 13"),
        ("1,2,11\n3,4,3", None, "No record of the pair 1, 2 has the weight 11. Its best has 10."),
        ("1,2,\n3,4,3", None, "Row 1 of the matching has no weight"),
        ("1,2,ten", None, "has the weight 'ten', which is not a finite number"),
        ("1,4,3", None, "The pair 1, 4 is not an edge"),
        ("4,4,99", None, "4 is matched more than once"),
        (None, ("4,,1,1,", "4,,1,0.9999999999999999,"), "prices too low for the edge 3, 4."),
        (None, (",,,8,", ",,,6,"), "too low for the edge 1, 2. The same goes for 2 more."),
        (None, ("4,,1,1,", "4,,1,2,"), "its total weight is 13 and the bound 14"),
        (
            None,
            ("4,,1,1,", "4,,1,-1,"),
            "Row 4 of the certificate has the price '-1', which is neg",
        ),
        (None, (",,,8,", ",,,-8,"), "Row 5 of the certificate has the price '-8'"),
        (None, ("4,,1,1,", "4,,1,inf,"), "not a finite number"),
        (None, ("4,,1,1,", "4,,1,nan,"), "not a finite number"),
        (None, ("4,,1,1,", "4,,1,1e999,"), "not a finite number"),
        (None, ("4,,1,1,0", "4,,1,1,-1"), "the bonus '-1', which differs"),
        (None, ("1,0,true,,\n", "1,0,false,,\n"), "the tight 'false', which differs"),
        (None, ("1,0,true,,\n", "1,0,true,,7\n"), "'7', which has an even number of vertices"),
        (None, ("1,0,true,,\n", "1,0,true,,8\n"), "the inside '8', which is none of its odd sets"),
        (None, ("true,7,\n", "true,7,7\n"), "'7', which lies inside itself"),
        (None, ("true,7,\n", "true,7,8\n,,,0,0,true,8,7\n"), "lies inside itself"),
        (None, ("true,7,\n", "true,7,\n,,,0,0,true,7,\n"), "which an earlier row has too"),
        (None, ("true,7,\n", "true,7,\n,,,5,0,true,8,\n"), "'8', which has an even number"),
        (None, (",,,8,", "5,,,8,"), "the vertex '5', which the row of an odd set cannot have"),
        (None, ("3,,-1", "3,,0"), "misses the edge 3, 4"),
    ],
)
def test_spoiled_results_are_rejected(files, pairs, change, problem):
    pairs = PAIRS if pairs is None else f"src,dst,weight\n{pairs}\n"
    proof = PROOF.replace(*change) if change else PROOF
    verdict = fewpass.verify(*files(pairs=pairs, proof=proof), weight="w")
    assert not verdict.valid and not verdict.optimal
    assert problem in " ".join(verdict.problems)


def test_without_tight_a_gap_is_valid(files):
    paths = files(pairs="src,dst\n2,1\n", proof=PROOF.replace("true", "FALSE"))
    verdict = fewpass.verify(*paths, weight="w")
    assert (verdict.valid, verdict.optimal) == (True, False)
    assert (verdict.total, verdict.total_bound) == (10, 13)


def test_an_edge_that_is_left_out_is_no_pair(files):
    verdict = fewpass.verify(*files(), weight="w", min_weight=3.5)
    assert verdict.problems == ("The pair 4, 3 is not an edge within --min-weight.",)
    assert "The input lacks" not in " ".join(verdict.warnings)
    verdict = fewpass.verify(*files(EDGES.replace("4,4,99\n", "")), weight="w", min_weight=3.5)
    assert "The input lacks 1 of the result's vertices, such as 4." in verdict.warnings[0]


def test_forgotten_and_surplus_flags_prove_nothing(files):
    with pytest.raises(InputError, match=r"has prices.* Pass `weight`"):
        fewpass.verify(*files())
    verdict = fewpass.verify(*files(proof=None))
    assert verdict.valid and "column weight is not checked" in verdict.warnings[0]

    verdict = fewpass.verify(*files(proof="vertex,group\n1,-1\n3,-1\n"), weight="w")
    assert (verdict.valid, verdict.optimal, verdict.total_bound) == (True, False, None)
    assert "has no prices" in verdict.warnings[0]

    verdict = fewpass.verify(*files(), cost="w")
    assert not verdict.valid and "To check it, pass --weight" in verdict.warnings[0]
    with pytest.raises(InputError, match="The matching has no column w"):
        fewpass.verify(*files(), by="w")


def test_most_pairs_must_be_proven_too():
    path = [(1, 2, 1), (2, 3, 10), (3, 4, 1)]
    proof = [(1, "", 0, 0, 8), (2, "", -1, 9, 8), (3, "", -1, 9, 8), (4, "", 1, 0, 8)]
    both, middle = [(1, 2), (3, 4)], [(2, 3)]
    assert fewpass.verify(path, both, proof, weight=3, most_pairs=True).optimal
    verdict = fewpass.verify(path, middle, proof, weight=3, most_pairs=True)
    assert (verdict.total, verdict.total_bound, verdict.optimal) == (10, 10, False)
    assert "pairs is 1 and" in str(
        fewpass.verify(path, middle, [(*row, True) for row in proof], weight=3, most_pairs=True)
    )
    verdict = fewpass.verify(path, both, proof, weight=3)
    assert (verdict.total_bound, verdict.optimal) == (18, False)
    assert "has a bonus" in verdict.warnings[0]


@pytest.mark.parametrize("scale", [1.0, 2.0**-1070, 2.0**-40, 2.0**970])
def test_one_unit_in_the_last_place_is_seen_at_any_scale(scale):
    def verdict(weight):
        proof = [(1, "", -1, scale), (2, "", 0, 2 * scale)]
        return fewpass.verify([(1, 2, weight)], [(1, 2)], proof, weight=3)

    assert verdict(3 * scale).optimal
    assert not verdict(math.nextafter(3 * scale, math.inf)).valid


def test_rounding_accepts_no_false_proof():
    edges = [(1, 2, 1e300), (3, 4, 5e-324)]
    proof = [(1, "", -1, 1e300), (3, "", -1, 0.0)]
    assert "edge 3, 4" in fewpass.verify(edges, [], proof, weight=3).problems[0]
    verdict = fewpass.verify(edges, [], [proof[0], (3, "", -1, 1e-300)], weight=3)
    assert verdict.valid and verdict.total_bound > 1e300


@pytest.mark.parametrize(
    ("weight", "price", "is_proven"),
    [
        (5, 5.99, True),
        (5, 6, False),
        (10**12, 10**12 + 1, False),
        (0.5, 0.5 + 2**-31, True),
        (0.5, 0.5 + 2**-30, False),
    ],
)
def test_whole_values_are_proven_exactly_and_others_within_the_tolerance(weight, price, is_proven):
    verdict = fewpass.verify([(1, 2, weight)], [(1, 2)], [(1, "", -1, price)], weight=3)
    assert verdict.valid and verdict.optimal == is_proven


def test_sets_nested_thousands_deep():
    """Set i holds the vertices up to 2i, so an edge has the sets from that of its higher end on."""
    depth, dice = 5000, np.random.default_rng(0)
    ends = np.vstack(
        (np.arange(1, 2 * depth + 1).reshape(-1, 2), dice.integers(2 * depth + 1, size=(20_000, 2)))
    )
    weights = depth + 1 - np.maximum((ends.max(axis=1) + 1) // 2, 1)
    rows = [(v, "", 0, 0, None, max((v + 1) // 2, 1)) for v in range(2 * depth + 1)]
    rows += [(None, "", None, 1, i, i + 1 if i < depth else None) for i in range(1, depth + 1)]
    proof = table("vertex side group price odd_set inside", rows)

    def verdict():
        edges = pa.table({"src": ends[:, 0], "dst": ends[:, 1], "w": weights})
        return fewpass.verify(edges, ends[:depth], proof, weight="w")

    assert verdict().optimal
    weights[-1] += 1
    assert not verdict().valid


def random_family(dice, vertices):
    """Odd sets as lists of vertices, and what each vertex and set is inside."""
    tops, sets, inside = {("vertex", v): [v] for v in range(vertices)}, [], {}
    while tops and dice.random() < 0.8:
        children = dice.sample(sorted(tops), 3 if len(tops) >= 3 else 1)
        inside |= dict.fromkeys(children, len(sets))
        members = [vertex for child in children for vertex in tops.pop(child)]
        tops["set", len(sets)] = members
        sets.append(members)
    return sets, inside


def test_verdicts_agree_with_the_definitions_on_random_claims():
    outcomes = set()
    for seed in range(60):
        dice, count = random.Random(seed), 13
        sets, inside = random_family(dice, count)
        prices = [dice.randrange(40) / 8 for _ in range(count + len(sets))]
        bonus = dice.randrange(-9, 9) / 4

        def affordable(u, v, sets=sets, prices=prices, bonus=bonus, count=count):
            shared = (prices[count + i] for i, each in enumerate(sets) if {u, v} <= set(each))
            return prices[u] + prices[v] + sum(shared) - bonus

        edges = [[u, v, -affordable(u, v)] for u in range(count) for v in range(u)]
        holds = dice.random() < 0.5
        dice.choice(edges)[2] -= 0 if holds else 2**-40
        rows = [(v, "", 0, prices[v], None, inside.get(("vertex", v))) for v in range(count)]
        rows += [
            (None, "", None, prices[count + i], i, inside.get(("set", i))) for i in range(len(sets))
        ]
        dice.shuffle(rows)
        proof = table("vertex side group price odd_set inside bonus", [(*r, bonus) for r in rows])
        verdict = fewpass.verify(table("src dst c", edges), [(0, 1)], proof, cost="c")

        dual = sum(prices[:count]) + sum(
            prices[count + i] * (len(s) // 2) for i, s in enumerate(sets)
        )
        assert verdict.valid == holds, seed
        assert verdict.total_bound == (-dual + min(bonus, bonus * 6) if holds else None), seed
        outcomes.add((holds, len(sets) > 3))
    assert len(outcomes) == 4


def linear_program(best, capacities):
    """The chosen pairs and each vertex's price. Both are whole, since the matrix is unimodular."""
    touches = [[pair[side == "dst"] == v for pair in best] for v, side in capacities]
    found = linprog([-w for w in best.values()], touches, list(capacities.values()), bounds=(0, 1))
    pairs = [pair for pair, share in zip(best, found.x, strict=True) if share > 0.5]
    return pairs, np.rint(-found.ineqlin.marginals).tolist(), round(-found.fun)


@pytest.mark.parametrize("seed", range(12))
def test_the_duals_of_a_linear_program_prove_its_result_with_capacities(tmp_path, seed):
    dice = random.Random(seed)
    edges = [(dice.randrange(40), dice.randrange(6), dice.randrange(-5, 30)) for _ in range(150)]
    best = {(u, v): w for u, v, w in sorted(edges)}
    listed = {(0, "dst"): 10**6, (1, "dst"): 0, (0, "src"): 1}
    capacities = {(u, "src"): 2 for u in range(40)} | {(v, "dst"): 7 for v in range(6)} | listed
    lines = [f"{v},{side},{capacity}\n" for (v, side), capacity in listed.items()]
    (tmp_path / "caps.csv").write_text("".join(["vertex,side,capacity\n", *lines]))
    options = {"src_capacity": 2, "dst_capacity": 7, "capacities": tmp_path / "caps.csv"}

    most, cover, size = linear_program(dict.fromkeys(best, 1), capacities)
    groups = [(*vertex, -int(each)) for vertex, each in zip(capacities, cover, strict=True)]
    verdict = fewpass.verify(edges, most, groups, bipartite=True, **options)
    assert (verdict.optimal, verdict.upper_bound) == (True, size)

    pairs, prices, total = linear_program(best, capacities)
    proof = [
        (v, side, -1, price, 0, True) for (v, side), price in zip(capacities, prices, strict=True)
    ]
    verdict = fewpass.verify(edges, pairs, proof, bipartite=True, weight=3, **options)
    assert (verdict.optimal, verdict.total) == (True, total)
    pairs.remove(max(pairs, key=best.get))
    assert not fewpass.verify(edges, pairs, proof, bipartite=True, weight=3, **options)


@pytest.mark.parametrize(
    ("pairs", "proof", "problem"),
    [
        ([(1, 1), (1, 1)], None, "The pair 1, 1 is used more than once."),
        ([(1, 1), (1, 2), (1, 3)], None, "Vertex 1 has a capacity of 2, not 3."),
        ([(1, 1)], [(1, "src", 0), *((v, "dst", 0) for v in (1, 2, 3))], "misses the edge 1, 2"),
        ([], table("vertex side group odd_set", [(None, "", None, 1)]), "where there are capacit"),
    ],
)
def test_capacities_are_kept_and_leave_only_the_cover(pairs, proof, problem):
    edges = [(1, 1), (1, 1), (1, 2), (1, 3)]
    verdict = fewpass.verify(edges, pairs, proof, bipartite=True, src_capacity=2, dst_capacity=2)
    assert problem in verdict.problems[0]


def test_groups_are_apart_and_null_is_one(files):
    edges = "src,dst,city\n1,2,Lima\n1,2,\n3,4,Oslo\n"
    proof = "vertex,group,city\n1,-1,Lima\n1,-1,\n3,-1,Oslo\n"

    def verdict(pairs, proof=proof):
        return fewpass.verify(*files(edges, f"src,dst,city\n{pairs}\n", proof), by="city")

    assert verdict("1,2,Lima\n2,1,\n3,4,Oslo").optimal
    assert verdict("3,4,Lima").problems == ("The pair 3, 4 (city 'Lima') is not an edge.",)
    assert "misses the edge 1, 2 (city null)" in str(verdict("", proof.replace("1,-1,\n", "")))


def test_the_command_prints_the_total_or_json(files):
    graph, pairs, proof = files()
    words = "verify", graph, "--matching", pairs, "--certificate", proof, "--weight", "w"
    assert "total weight is 13. This is the greatest" in commands.fewpass(*words).stdout
    files(pairs="src,dst\n1,2\n")
    printed = json.loads(commands.fewpass(*words, "--json", expect=1).stdout)
    assert (printed["valid"], printed["total"]) == (False, 10)


def test_sums_are_exact():
    dice = np.random.default_rng(0)
    first, second = dice.integers(-(2**63) + 1, 2**63, size=(2, 500))
    products = (a * b for a, b in zip(first.tolist(), second.tolist(), strict=True))
    assert exact_sums.sum_of_products(first, second) == sum(products)
    doubles = np.ldexp(dice.normal(size=500), dice.integers(-1080, 1020, size=500))
    assert exact_sums.sum_of_doubles(doubles) == sum(map(Fraction, doubles.tolist()))
    assert exact_sums.double_above(Fraction(1, 3)) == math.nextafter(1 / 3, 1)
