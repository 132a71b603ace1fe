"""A backend as the `Store` through which zarr-python writes."""

import asyncio
from collections.abc import AsyncIterator, Iterable
from typing import Self

from zarr.abc.buffer import Buffer, BufferPrototype
from zarr.abc.store import ByteRequest, Store
from zarr.storage import LocalStore

from gridrisk.store.backends.base import Backend


class DurableStore(Store):
    """Reads and writes whole files through the backend, with its fsync, its retries and its lease.

    It inherits from none of `LocalStore`, `ObjectStore` and `WrapperStore`: new releases of zarr give those
    new ways to write, such as `set_sync`, which would go round the backend.
    """

    supports_writes = supports_deletes = supports_listing = True

    def __init__(self, backend: Backend, *, read_only: bool = False) -> None:
        super().__init__(read_only=read_only)
        self._backend, place = backend, backend.zarr_store()
        self._reader: Store = LocalStore(place, read_only=True) if isinstance(place, str) else place

    def with_read_only(self, read_only: bool = False) -> Self:
        return type(self)(self._backend, read_only=read_only)

    def __repr__(self) -> str:
        return f"DurableStore({self._backend.path!r})"

    def __eq__(self, other: object) -> bool:
        return isinstance(other, DurableStore) and self._backend.path == other._backend.path

    async def set(self, key: str, value: Buffer) -> None:
        self._check_writable()
        await asyncio.to_thread(self._backend.put, key, value.to_bytes())

    async def delete(self, key: str) -> None:
        self._check_writable()
        await asyncio.to_thread(self._backend.put, key, None)

    async def get(
        self, key: str, prototype: BufferPrototype, byte_range: ByteRequest | None = None
    ) -> Buffer | None:
        if byte_range is not None:
            return await self._reader.get(key, prototype, byte_range)
        data = await asyncio.to_thread(self._backend.get, key)
        return None if data is None else prototype.buffer.from_bytes(data)

    async def get_partial_values(
        self, prototype: BufferPrototype, key_ranges: Iterable[tuple[str, ByteRequest | None]]
    ) -> list[Buffer | None]:
        return await self._reader.get_partial_values(prototype, key_ranges)

    async def exists(self, key: str) -> bool:
        return await self._reader.exists(key)

    def list(self) -> AsyncIterator[str]:
        return self.list_prefix("")

    async def list_prefix(self, prefix: str) -> AsyncIterator[str]:
        # The backend's list leaves out the lock, so that zarr never removes it.
        for key in await asyncio.to_thread(self._backend.entries, prefix):
            yield key

    async def list_dir(self, prefix: str) -> AsyncIterator[str]:
        below = [key.removeprefix(prefix).lstrip("/") async for key in self.list_prefix(prefix)]
        for name in {key.partition("/")[0] for key in below}:
            yield name
