import pytest

from tests.plots import stores


@pytest.fixture(scope="session")
def stress(tmp_path_factory):
    return stores.stress(tmp_path_factory.mktemp("plots") / "stress.zarr")
