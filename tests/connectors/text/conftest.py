import pytest

from tests.support.reading import save


@pytest.fixture
def file(tmp_path):
    return lambda content, name="edges.txt": save(tmp_path / name, content)
