import pytest

import fewpass
from tests.support.graphs import write_avro

TRIANGLE_AND_STAR = [(1, 2), (2, 3), (3, 1), (4, 5), (4, 6), (9, 9)]
PAIRS = "1,2\n5,4"
PROOF = "1,,0\n2,,0\n3,,0\n4,,-1"


def verdict_on(folder, pairs, proof):
    (folder / "m.csv").write_text(f"src,dst\n{pairs}\n")
    (folder / "c.csv").write_text(f"vertex,side,group\n{proof}\n")
    path = write_avro(folder / "g.avro", TRIANGLE_AND_STAR)
    return fewpass.verify(path, folder / "m.csv", folder / "c.csv")


def test_a_tight_certificate(tmp_path):
    assert verdict_on(tmp_path, PAIRS, PROOF).optimal


def test_a_loose_certificate_is_valid_but_proves_less(tmp_path):
    verdict = verdict_on(tmp_path, PAIRS, "1,,-1\n2,,-1\n4,,-1")
    assert (verdict.valid, verdict.optimal, verdict.upper_bound) == (True, False, 3)


@pytest.mark.parametrize(
    ("pairs", "proof", "problem"),
    [
        ("1,2\n5,6", PROOF, "5, 6 is not an edge"),
        ("1,2\n70,80", PROOF, "70, 80 is not an edge"),
        ("1,2\n2,3", PROOF, "2 is matched more than once"),
        ("9,9", PROOF, "9 is matched more than once"),
        (PAIRS, "1,,0\n2,,0\n3,,0", "misses the edge 4, 5"),
        (PAIRS, "1,,0\n2,,0\n3,,1\n4,,-1", "misses the edge 2, 3"),
        (PAIRS, PROOF + "\n1,,5", "lists vertex 1 more than once"),
    ],
)
def test_spoiled_results_are_rejected(tmp_path, pairs, proof, problem):
    verdict = verdict_on(tmp_path, pairs, proof)
    assert not verdict.valid
    assert problem in " ".join(verdict.problems)
