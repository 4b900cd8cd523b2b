from dataclasses import replace

import numpy as np
import pytest

from fewpass.state.arrays import PAGE_BYTES, blank, load_array, merge_minimum, save_array
from fewpass.state.dictionary import Dictionary
from fewpass.state.log import Log
from fewpass.state.replica import Replica
from fewpass.state.runs import hold_run
from fewpass.state.store import FencedOut, Store


@pytest.fixture
def store(server):
    with hold_run(server, None, {}) as held:
        yield held


def test_an_array_of_several_pages_with_a_blank_one(store):
    array = np.arange(PAGE_BYTES, dtype=np.int32)
    array[: PAGE_BYTES // 2] = -1
    save_array(store, "a", array)
    assert store.read("a/0") == [None]
    assert np.array_equal(load_array(store, "a", (len(array) + 1,), np.int32), [*array, -1])


def test_merging_is_commutative_and_idempotent_across_lengths(store):
    random = np.random.default_rng(0)
    parts = [random.integers(1 << 60, size=n, dtype=np.uint64) for n in (10, 150_000, 70_000)]
    expected = blank((150_000,), np.uint64)
    for part in parts:
        expected[: len(part)] = np.minimum(expected[: len(part)], part)
    for name, order in {"forward": [0, 1, 2], "repeated": [2, 0, 2, 1, 0]}.items():
        for index in order:
            merge_minimum(store, name, parts[index])
        assert np.array_equal(load_array(store, name, expected.shape, np.uint64), expected)


@pytest.mark.parametrize("length", [0, 3, PAGE_BYTES - 16, 2 * PAGE_BYTES])
def test_log_entries_of_any_length(store, length):
    entry = (np.arange(length) % 251).astype(np.uint8)
    assert Log("log").append(store, [entry])
    ((read,),) = Log("log").unseen(store)
    assert np.array_equal(read, entry)


def test_a_conflicting_commit_is_undone(store):
    first, second = (Replica("log", [blank((3,), np.int32)], [True]) for _ in "12")
    first.arrays[0][0] = 5
    second.arrays[0][1] = 6
    assert first.commit(store, share=0, batches=4)
    assert not second.commit(store, share=1, batches=1)
    second.catch_up(store)
    assert second.arrays[0].tolist() == [5, -1, -1]
    assert second.batches_committed == {0: 4}


def test_replicas_agree_on_numbers(store):
    first, second = Dictionary(), Dictionary()
    assert first.number(store, 0, np.array([50, 60])).tolist() == [0, 1]
    assert second.number(store, 0, np.array([40, 60])).tolist() == [2, 1]
    assert first.number(store, 0, np.array([40])).tolist() == [2]


def test_a_stale_token_can_neither_read_nor_write(store):
    late = Store(replace(store.access, token="stale"))
    for attempt in (lambda: late.write({"x": 1}), lambda: late.read("x"), lambda: late.drop("")):
        with pytest.raises(FencedOut):
            attempt()
    assert store.read("x") == [None]
