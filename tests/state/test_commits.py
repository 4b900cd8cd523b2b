from contextlib import closing
from dataclasses import replace
from functools import partial
from unittest import mock

import numpy as np
import pyarrow as pa
import pytest

from fewpass.algorithms.stream import Rule, Supplied
from fewpass.core.ids import from_arrow
from fewpass.pipelines.worker.rules import Replica, RuleRunner, upload
from fewpass.state import vertex_names
from fewpass.state.append_log import Log
from fewpass.state.arrays import PAGE_BYTES, blank, load_array, save_array
from fewpass.state.lease import hold_run
from fewpass.state.store import FencedOut, Store
from fewpass.state.vertex_names import Dictionary, VertexNames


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


@pytest.mark.parametrize("length", [0, 3, PAGE_BYTES - 16, 2 * PAGE_BYTES])
def test_log_entries_of_any_length(store, length):
    entry = (np.arange(length) % 251).astype(np.uint8)
    assert Log("log").append(store, [entry])
    ((read,),) = Log("log").unseen(store)
    assert np.array_equal(read, entry)


def test_a_long_entry_that_loses_a_race_leaves_nothing_behind(store, monkeypatch):
    def write_once_then_lose(values, only_if):
        monkeypatch.undo()
        return store.write(values, only_if=only_if) and Log("log").append(store, [np.arange(3)])

    monkeypatch.setattr(store, "write", write_once_then_lose)
    assert not Log("log").append(store, [np.zeros(3 * PAGE_BYTES, np.uint8)])
    assert [entry.tolist() for (entry,) in Log("log").unseen(store)] == [[0, 1, 2]]
    fields = [name for name in store.client.hkeys(store.access.key) if name.startswith(b"log/")]
    assert sorted(fields) == [b"log/0", b"log/length"]


def look_up_partners(edges, mate, keys):
    """Plain Python, so that an index out of range raises."""
    assert all(keys[partner] > 0 for partner in mate if partner != -1)
    mate[edges] = edges[:, ::-1]


def test_a_rule_knows_the_vertices_in_the_commits_of_others(store):
    rule = Rule(look_up_partners, (blank((0,), np.int32),), (Supplied.VERTEX_KEYS,))
    step = upload(store, rule, "out")
    ids = [VertexNames(False), VertexNames(False)]
    behind, ahead = (RuleRunner([step], share, store, ids[share]) for share in (0, 1))
    early = ids[0].number(0, np.array([10, 20]), store=store)
    ahead.feed(0, ids[1].number(0, np.array([30, 40]), store=store).reshape(1, 2))
    ahead.finish()
    behind.feed(0, early.reshape(1, 2))
    behind.finish()
    assert Replica(store, [step], 4).arrays[0].tolist() == [1, 0, 3, 2]


def test_a_conflicting_commit_is_undone(store):
    step = upload(store, Rule(look_up_partners, (blank((3,), np.int32),)), "out")
    first, second = (Replica(store, [step], 3) for _ in "12")
    first.arrays[0][0] = 5
    second.arrays[0][1] = 6
    assert first.commit(share=0, batches=4)
    assert not second.commit(share=1, batches=1)
    second.catch_up()
    assert second.arrays[0].tolist() == [5, -1, -1]
    assert second.batches_committed == {0: 4}


def test_replicas_agree_on_numbers(store):
    first, second = Dictionary(), Dictionary()
    assert first.number(0, np.array([50, 60]), store).tolist() == [0, 1]
    assert second.number(0, np.array([40, 60]), store).tolist() == [2, 1]
    assert first.number(0, np.array([40]), store).tolist() == [2]


def texts(numbers):
    return from_arrow(pa.array([f"id-{number}" for number in numbers]))


def test_a_single_writer_numbers_texts_as_they_come_and_integers_in_order(store, monkeypatch):
    monkeypatch.setattr(vertex_names, "TEXTS_PER_APPEND", 7)
    ids = np.random.default_rng(0).integers(0, 60, 100)
    as_they_come = list(dict.fromkeys(ids))
    assert Dictionary("a").number(0, texts(ids), store).tolist() == [*map(as_they_come.index, ids)]
    assert Dictionary("b").number(0, ids, store).tolist() == [*map(sorted(set(ids)).index, ids)]


def test_a_writer_that_loses_a_race_sends_only_what_is_still_new(store, monkeypatch):
    winner, loser, sent = Dictionary(), Dictionary(), []
    winner.number(0, texts([1]), store)

    def append(store, arrays, append=loser._log.append):
        sent.append(len(arrays[1]) - 1)
        winner.number(0, texts([3]), store)
        return append(store, arrays)

    monkeypatch.setattr(loser._log, "append", append)
    assert loser.number(0, texts([1, 2, 3, 2, 4]), store).tolist() == [0, 2, 1, 2, 3]
    assert sent == [3, 2]


def number_in_short_appends(access, ids):
    with mock.patch.object(vertex_names, "TEXTS_PER_APPEND", 50), closing(Store(access)) as store:
        return VertexNames(False).number(0, texts(ids), store=store)


def test_processes_that_race_give_each_text_one_number(store, pool):
    shares = [*np.random.default_rng(0).integers(0, 5000, (3, 8000))] * 2
    numbers = list(pool.map(partial(number_in_short_appends, store.access), shares))
    (names := VertexNames(False)).catch_up(store)
    assert len(names) == len(np.unique(shares))
    assert np.array_equal([names.find(0, texts(ids)) for ids in shares], numbers)


def test_a_stale_token_can_neither_read_nor_write(store):
    late = Store(replace(store.access, token="stale"))
    for attempt in (lambda: late.write({"x": 1}), lambda: late.read("x"), lambda: late.drop("")):
        with pytest.raises(FencedOut):
            attempt()
    assert store.read("x") == [None]
