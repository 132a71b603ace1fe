"""The test suite that zarr-python ships for its stores, on a folder and on a bucket."""

import pickle
import uuid

import pytest
from zarr.buffer.cpu import Buffer
from zarr.testing.store import StoreTests

from gridrisk.errors import StoreError
from gridrisk.store.backends.connecting import connect
from gridrisk.store.backends.durable import DurableStore
from tests.store.buckets import moto_server, use_endpoint

# The suite is asynchronous. httpx brings anyio, whose plug-in for pytest runs it.
pytestmark = [pytest.mark.anyio, pytest.mark.usefixtures("anyio_backend")]


@pytest.fixture(scope="module")
def anyio_backend():
    return "asyncio"


class Suite(StoreTests):
    store_cls, buffer_cls = DurableStore, Buffer

    @pytest.fixture
    def store_kwargs(self, path):
        self.backend = connect(path)
        release = self.backend.lock()
        yield {"backend": self.backend}
        release()

    async def get(self, store, key):
        return Buffer.from_bytes(self.backend.get(key))

    async def set(self, store, key, value):
        self.backend.put(key, value.to_bytes())

    def test_store_repr(self, store, path):
        assert str(path) in repr(store)

    def test_store_supports_writes(self, store):
        assert store.supports_writes

    def test_store_supports_listing(self, store):
        assert store.supports_listing

    async def test_clearing_leaves_the_lock(self, store, path):
        await store.clear()
        with pytest.raises(StoreError, match="Another run"):
            connect(path).lock()


class TestFolder(Suite):
    @pytest.fixture
    def path(self, tmp_path):
        return tmp_path / "s"


@pytest.fixture(scope="module")
def endpoint():
    with moto_server() as address:
        yield address


@pytest.mark.slow
class TestBucket(Suite):
    @pytest.fixture
    def path(self, endpoint, monkeypatch):
        use_endpoint(endpoint, monkeypatch)
        name = uuid.uuid4().hex
        pytest.importorskip("boto3").client("s3", endpoint_url=endpoint).create_bucket(Bucket=name)
        return f"s3://{name}/s.zarr"

    def test_serializable_store(self, store):
        """A copy in another process would be a second writer under the same lease."""
        with pytest.raises(TypeError, match="cannot pickle"):
            pickle.dumps(store)

    async def test_nothing_is_written_without_the_lease(self, store, path):
        with pytest.raises(StoreError, match="writes no more"):
            await DurableStore(connect(path)).set("key", Buffer.from_bytes(b"1"))
        assert not await store.exists("key")
