"""The store behind a lazy Dataset, which refuses to be read once it holds other arrays."""

import asyncio
from typing import Any, Self

from zarr.abc.buffer import Buffer, BufferPrototype
from zarr.abc.store import ByteRequest

from gridrisk.store.backends.base import Backend
from gridrisk.store.backends.connecting import connect
from gridrisk.store.backends.durable import DurableStore
from gridrisk.store.format.changes import conflicts, same_arrays
from gridrisk.store.format.schema import ROOT, Schema, is_set_up, read_root
from gridrisk.store.snapshot import StoreChanged


class PinnedStore(DurableStore):
    """Growing a store moves its chunks, and zarr takes a chunk that is gone for one full of NaN."""

    def __init__(self, backend: Backend, schema: Schema) -> None:
        super().__init__(backend, read_only=True)
        self._schema = schema
        #: The stamp of the latest root that was seen to describe the same arrays.
        self._approved: Any = None

    def with_read_only(self, read_only: bool = False) -> Self:
        return self

    def __reduce__(self) -> tuple[Any, ...]:
        place = self._backend.zarr_store()
        return _reopened, (place if isinstance(place, str) else self._backend.path, self._schema)

    async def get(
        self, key: str, prototype: BufferPrototype, byte_range: ByteRequest | None = None
    ) -> Buffer | None:
        found = await super().get(key, prototype, byte_range)
        # Afterward, since a root is replaced before the chunks that it names are removed.
        await asyncio.to_thread(self._require_same_arrays)
        return found

    def _require_same_arrays(self) -> None:
        if (stamp := self._backend.stamp(ROOT)) is not None and stamp == self._approved:
            return
        # A run that only resumes writes a new root too.
        root, old = read_root(self._backend), self._schema
        new = Schema.read(self._backend, root) if root is not None and is_set_up(root) else None
        if (
            new is None
            or new.key_encoding != old.key_encoding
            or not same_arrays(old.description, new.description)
            or conflicts(old.description, new.description)
        ):
            raise StoreChanged(
                f"{self._backend.path} has grown or was replaced since this Dataset was opened. Ask for "
                "results.dataset again. To keep a Dataset as it is, call its load() beforehand."
            )
        self._approved = stamp


def _reopened(path: str, schema: Schema) -> PinnedStore:
    return PinnedStore(connect(path), schema)
