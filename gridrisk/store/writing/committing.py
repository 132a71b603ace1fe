"""The order in which files reach a store, which is what makes it safe to stop at any moment."""

import json
import re
from collections.abc import Callable, Iterable, Mapping
from concurrent.futures import ThreadPoolExecutor
from functools import partial

import numpy as np

from gridrisk.store.backends.base import Backend
from gridrisk.store.format.arrays import KEY_ENCODINGS, SLAB_KNOTS, Array, is_own_encoding
from gridrisk.store.format.batch import KNOT_COUNT, STATUS, Batch, blank_rows, placements
from gridrisk.store.format.changes import Renumbering
from gridrisk.store.format.description import PENDING, Description
from gridrisk.store.format.schema import KNOT_ARRAYS, ROOT, Schema, placeholder, read_chunk
from gridrisk.store.snapshot import Snapshot

# Writes wait on the disk or the network, so more threads than cores pay.
_THREADS = 4
_ARRAY_KEY = re.compile(r"(?P<path>(distribution/)?[^/]+)/(zarr\.json|c(\.\d+)*|\d+(\.\d+)*)")


def create(backend: Backend, description: Description) -> Schema:
    """Set up an empty store, in place of any that is there."""
    _put_all(backend, {ROOT: placeholder()})
    schema = Schema.of(description)
    _clear(backend, schema, keep=lambda key: False)
    documents = schema.documents()
    root = documents.pop(ROOT)
    _put_all(backend, documents)
    _put_all(backend, schema.coordinate_chunks())
    _put_all(backend, {ROOT: root})
    return schema


def publish(backend: Backend, schema: Schema) -> None:
    """Make a schema the store's, by one write of the root. Then bring all else in line with it."""
    root = schema.documents()[ROOT]
    if backend.get(ROOT) != root:
        _put_all(backend, {ROOT: root})
    _tidy(backend, schema)


def grow(old: Snapshot, description: Description) -> Schema:
    """Copy a store's cells into a larger grid. The copy has keys of its own, so the old store stays whole."""
    backend, before = old.backend, old.description
    # The root stays as it is: another release may have worded it otherwise, and `old` reads by it.
    _tidy(backend, old.schema)
    (other_encoding,) = set(KEY_ENCODINGS) - {old.schema.key_encoding}
    schema = Schema.of(description, other_encoding)
    known = old.schema.documents()
    _put_all(backend, {key: data for key, data in schema.documents().items() if key not in known})
    _put_all(backend, schema.coordinate_chunks())
    renumber, places = Renumbering(before, description), placements(before.layout, description.layout)
    # A few of the smallest chunks at a time, which bounds the memory.
    step = min(array.chunk_shape[0] for array in old.schema.arrays.values()) * 4
    for start in range(0, before.size, step):
        cells = start + np.flatnonzero(old.status[start : start + step] != PENDING)
        if len(cells):
            batch = old.batch(cells)
            values = blank_rows(description.layout, len(cells))
            for name, place in places.items():
                values[name][(slice(None), *place)] = batch.values[name]
            starts = np.zeros(values[KNOT_COUNT].shape, dtype=np.int64)
            starts[(slice(None), *places[KNOT_COUNT])] = batch.starts
            commit(backend, schema, Batch(renumber(cells), values, starts, batch.knots))
    publish(backend, schema)
    return schema


def commit(backend: Backend, schema: Schema, batch: Batch) -> None:
    """Store cells: their data, and only when that is safe their marks."""

    def updates(name: str) -> Iterable[Callable[[], None]]:
        array = schema.arrays[name]
        for chunk, group, rows in array.split(batch.cells):
            yield partial(_update, backend, array, chunk, 0, rows, batch.values[name], group)

    work = [update for name in batch.values if name != STATUS for update in updates(name)]
    for side, path in enumerate(KNOT_ARRAYS):
        array = schema.arrays[path]
        for chunk, group, rows in array.split(batch.cells):
            work.append(partial(_update_knots, backend, array, chunk, rows, batch, side, group))
    _run_all(backend, work)
    _run_all(backend, updates(STATUS))


def _tidy(backend: Backend, schema: Schema) -> None:
    """Undo or finish what an interrupted run has left beside the root, which describes this schema."""
    documents = schema.documents()
    del documents[ROOT]
    _put_all(backend, {key: data for key, data in documents.items() if backend.get(key) != data})
    _clear(backend, schema, keep=schema.owns)


def _clear(backend: Backend, schema: Schema, keep: Callable[[str], bool]) -> None:
    """Remove what earlier arrays have left, and nothing that a user has put into the store's folder.

    An array is known by its metadata, which is therefore written before its chunks and removed after them.
    """
    paths = {key: found["path"] for key in backend.entries() if (found := _ARRAY_KEY.fullmatch(key))}
    paths = {key: path for key, path in paths.items() if not keep(key)}
    ours = {path for path in set(paths.values()) if schema.has(path) or _is_our_array(backend, path)}
    stale = [key for key, path in paths.items() if path in ours]
    _put_all(backend, {key: None for key in stale if not key.endswith(ROOT)})
    _put_all(backend, {key: None for key in stale if key.endswith(ROOT)})


def _is_our_array(backend: Backend, path: str) -> bool:
    try:
        return is_own_encoding(json.loads(backend.get(f"{path}/{ROOT}") or b"{}"))
    except ValueError:
        return False


def _update(
    backend: Backend,
    array: Array,
    chunk: int,
    slab: int,
    rows: np.ndarray,
    values: np.ndarray,
    group: np.ndarray | slice,
) -> None:
    stored = read_chunk(backend, array, chunk, slab)
    new = values[group]
    same = (stored[rows] == new).all() if array.dtype == "string" else stored[rows].tobytes() == new.tobytes()
    if not same:
        stored[rows] = new
        backend.put(array.key(chunk, slab), array.encode(stored))


def _update_knots(
    backend: Backend, array: Array, chunk: int, rows: np.ndarray, batch: Batch, side: int, group: np.ndarray
) -> None:
    counts, starts = batch.values[KNOT_COUNT][group][..., None], batch.starts[group][..., None]
    longest = int(counts.max())
    for slab, first in enumerate(range(0, longest, SLAB_KNOTS)):
        knots = np.arange(first, min(first + SLAB_KNOTS, longest))
        values = np.full((*counts.shape[:-1], SLAB_KNOTS), np.nan)
        used = knots < counts
        values[..., : len(knots)][used] = batch.knots[side][(starts + knots)[used]]
        _update(backend, array, chunk, slab, rows, values, slice(None))


def _put_all(backend: Backend, files: Mapping[str, bytes | None]) -> None:
    _run_all(backend, [partial(backend.put, key, data) for key, data in files.items()])


def _run_all(backend: Backend, work: Iterable[Callable[[], None]]) -> None:
    """Do the writes in any order, and return when all are durable."""
    pool = ThreadPoolExecutor(_THREADS, thread_name_prefix="gridrisk-store")
    try:
        for future in [pool.submit(each) for each in work]:
            future.result()
    finally:
        pool.shutdown(cancel_futures=True)
    backend.sync()
