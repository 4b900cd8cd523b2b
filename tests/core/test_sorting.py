import numpy as np
import pytest

from fewpass.core.sorting import MIN_KEYS, sort_with, sorted_distinct


@pytest.mark.parametrize("count", [0, 100, MIN_KEYS + 5])
@pytest.mark.parametrize(
    ("low", "high", "step"), [(0, 1, 1), (0, 999, 2**32 + 1), (0, 2**63, 1), (-5, 5, 1)]
)
def test_it_agrees_with_numpy(count, low, high, step):
    keys = np.random.default_rng(count).integers(low, high, count) * step
    order = np.argsort(keys, kind="stable")
    found = sort_with(keys.copy(), np.arange(count, dtype=float))
    assert np.array_equal(found[0], keys[order]) and np.array_equal(found[1], order)
    assert np.array_equal(sorted_distinct(keys.copy()), np.unique(keys))
