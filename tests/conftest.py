import pytest

from fewpass.state.embedded import embedded_server
from tests.support.concurrency import worker_pool


@pytest.fixture(autouse=True)
def no_ambient_redis(monkeypatch):
    """Tests never touch the Redis that a developer's shell points at."""
    monkeypatch.delenv("FEWPASS_REDIS", raising=False)


@pytest.fixture(scope="session")
def server():
    """A real server on a Unix socket, shared by the tests of one process."""
    with embedded_server() as running:
        yield running


@pytest.fixture(scope="session")
def pool():
    """Worker processes for `unruly_workers`."""
    with worker_pool() as running:
        yield running


@pytest.fixture
def small_waves(monkeypatch):
    """A graph of a few dozen edges then has several waves, and is thinned out after every round."""
    for name, edges in {"MIN_WAITING_EDGES": 1, "MIN_SHARE_EDGES": 1, "MIN_WAVE_EDGES": 8}.items():
        monkeypatch.setattr(f"fewpass.algorithms.collector.{name}", edges)
