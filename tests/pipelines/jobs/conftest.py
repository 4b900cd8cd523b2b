import pytest

from tests.support.jobs import Site


@pytest.fixture
def site(tmp_path, server, monkeypatch):
    monkeypatch.delenv("FEWPASS_DASK_SCHEDULER", raising=False)
    return Site(tmp_path, redis=server.url)
