import pytest

from tests.store.sweeps import small_chunks_in


@pytest.fixture
def small_chunks(monkeypatch):
    small_chunks_in(monkeypatch)
