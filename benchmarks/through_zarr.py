"""Queries with zarr-python in place of the store's fast path, to measure what that path saves."""

from collections.abc import Callable
from functools import lru_cache

import numpy as np
import zarr

from gridrisk.store import snapshot
from gridrisk.store.backends.base import Backend
from gridrisk.store.format import schema
from gridrisk.store.format.arrays import Array


def use_zarr() -> Callable[[], None]:
    """Let zarr-python read every chunk from now on. Returns what ends that."""
    fast = schema.read_chunk
    schema.read_chunk = snapshot.read_chunk = _read_chunk

    def end() -> None:
        schema.read_chunk = snapshot.read_chunk = fast

    return end


@lru_cache(1)
def _group(backend: Backend) -> zarr.Group:
    return zarr.open_group(backend.zarr_store(), mode="r")


def _read_chunk(
    backend: Backend, array: Array, chunk: int, slab: int = 0, needed: bool = False
) -> np.ndarray:
    block = np.asarray(_group(backend)[array.path].blocks[array.block(chunk, slab)])
    return block.astype(object if array.dtype == "string" else array.dtype).reshape(
        -1, *array.chunk_shape[1:]
    )
