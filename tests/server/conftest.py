import pytest

from tests.plots import stores
from tests.server.servers import client_of


@pytest.fixture(scope="session")
def folder(tmp_path_factory):
    """A folder of stores, which tests only read."""
    folder = tmp_path_factory.mktemp("served")
    stores.stress(folder / "stress.zarr")
    stores.plain(folder / "the <i>one & März.zarr")
    stores.plain(folder / "wide.zarr", correlation=[at / 400 for at in range(401)])
    return folder


@pytest.fixture(scope="session")
def client(folder):
    with client_of(folder) as client:
        yield client
