"""The order in which files reach a store, which is what makes it safe to stop at any moment."""

import json
import re
from collections.abc import Callable, Container, Iterable, Mapping
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from functools import partial

import numpy as np
import zarr
from zarr.storage import StorePath

from gridrisk.store.backends.base import Backend
from gridrisk.store.backends.durable import DurableStore
from gridrisk.store.format.arrays import KEY_ENCODINGS, SLAB_KNOTS, Array, is_own_encoding
from gridrisk.store.format.batch import FAILURE, KNOT_COUNT, STATUS, Batch, blank_rows, placements
from gridrisk.store.format.changes import Renumbering, gains_analyses
from gridrisk.store.format.description import DONE, NOT_ANALYSED, PENDING, Description
from gridrisk.store.format.labels import label
from gridrisk.store.format.schema import KNOT_ARRAYS, ROOT, Schema, coordinate_labels, placeholder, read_chunk
from gridrisk.store.snapshot import Snapshot

# Writes wait on the disk or the network, so more threads than cores pay.
_THREADS = 4
# Most chunks are slabs of knots, for which zarr's millisecond a call would be a quarter of the driver's work.
_FAST_PATH: Container[str] = KNOT_ARRAYS
_ARRAY_KEY = re.compile(r"(?P<path>(distribution/)?[^/]+)/(zarr\.json|c(\.\d+)*|\d+(\.\d+)*)")


class Committer:
    """Writes a schema's chunks with zarr-python, whether or not the store's root names that schema yet."""

    def __init__(self, backend: Backend, schema: Schema) -> None:
        self._backend, self._schema = backend, schema
        store = DurableStore(backend)
        self._arrays = {
            path: zarr.Array.from_dict(StorePath(store, path), array.metadata).with_config(
                # A coordinate may be 0 throughout, and must still be told from one that was lost.
                {"write_empty_chunks": path in schema.description.coordinates}
            )
            for path, array in schema.nodes.items()
        }

    def write_coordinates(self) -> None:
        """Store the labels of every dimension."""
        work = []
        for array in self._schema.coordinates.values():
            _, labels = coordinate_labels(self._schema.description, array.path)
            texts = array.dtype == "string"
            values = np.array(list(map(label, labels.values)), dtype=object) if texts else labels.array
            work.append(partial(self._write, array, 0, values))
        _run_all(self._backend, work)

    def commit(self, batch: Batch) -> None:
        """Store what a batch holds of cells: their data, and only when that is safe their marks."""

        def updates(arrays: Iterable[Array]) -> Iterable[Callable[[], None]]:
            for array in arrays:
                update = self._update_knots if array.path in KNOT_ARRAYS else self._update
                yield from (partial(update, array, batch, *part) for part in array.split(batch.cells))

        arrays, paths = self._schema.arrays, [*batch.values, *KNOT_ARRAYS * (KNOT_COUNT in batch.values)]
        _run_all(self._backend, updates(arrays[path] for path in paths if path != STATUS))
        _run_all(self._backend, updates(arrays[path] for path in paths if path == STATUS))

    def complete(self, batch: Batch) -> None:
        """Store cells that were done but lacked an analysis. Their `failure` is the mark, and goes last.

        A cell that has failed this time keeps its results, and gains the reason.
        """
        solved = batch.values[STATUS] == DONE
        self.commit(batch.part(solved, batch.values.keys() - {FAILURE}))
        self.commit(batch.part(np.ones_like(solved), (FAILURE, "replay")))
        # The age of the status tells when cells were last stored.
        marks = self._schema.arrays[STATUS]
        keys = [marks.key(chunk) for chunk, _, _ in marks.split(batch.cells)]
        _put_all(self._backend, {key: self._backend.get(key) for key in keys})

    def _update(self, array: Array, batch: Batch, chunk: int, group: np.ndarray, rows: np.ndarray) -> None:
        stored = read_chunk(self._backend, array, chunk)
        old, new = stored[rows], batch.values[array.path][group]
        if (old != new).any() if array.dtype == "string" else old.tobytes() != new.tobytes():
            stored[rows] = new
            self._write(array, chunk, stored)

    def _update_knots(
        self, array: Array, batch: Batch, chunk: int, group: np.ndarray, rows: np.ndarray
    ) -> None:
        counts, starts = batch.values[KNOT_COUNT][group][..., None], batch.starts[group][..., None]
        curves, longest = batch.knots[KNOT_ARRAYS.index(array.path)], int(counts.max())
        for slab, first in enumerate(range(0, longest, SLAB_KNOTS)):
            knots = np.arange(first, min(first + SLAB_KNOTS, longest))
            stored = read_chunk(self._backend, array, chunk, slab)
            found = curves.take(starts + knots, mode="clip")
            stored[rows, ..., : len(knots)] = np.where(knots < counts, found, np.nan)
            self._write(array, chunk, stored, slab)

    def _write(self, array: Array, chunk: int, values: np.ndarray, slab: int = 0) -> None:
        """Replace a whole chunk, given with a row for each cell."""
        if array.path in _FAST_PATH:
            self._backend.put(array.key(chunk, slab), array.encode(values))
            return
        if array.dtype == "string":
            values = _as_text(values)
        # The last chunk along an axis may reach beyond the grid, and zarr takes only the part within it.
        within = values[: len(array.cells_of(chunk))]
        sides = list(zip(array.block(chunk, slab), array.chunks, array.shape, strict=True))
        region = tuple(slice(at * size, min((at + 1) * size, length)) for at, size, length in sides)
        self._arrays[array.path][region] = within.reshape([side.stop - side.start for side in region])


def create(backend: Backend, description: Description) -> Committer:
    """Set up an empty store, in place of any that is there."""
    schema = Schema.of(description)
    _put_all(backend, {ROOT: placeholder()})
    _clear(backend, schema, keep=lambda key: False)
    committer = _add_arrays(backend, schema, known={ROOT})
    _put_all(backend, {ROOT: schema.documents()[ROOT]})
    return committer


def resume(old: Snapshot, description: Description) -> Committer:
    """Keep a store's arrays, under a description with the same grid and layout."""
    schema = replace(old.schema, description=description)
    _publish(old.backend, schema)
    return Committer(old.backend, schema)


def grow(old: Snapshot, description: Description) -> Committer:
    """Copy a store's cells into a larger grid. The copy has keys of its own, so the old store stays whole."""
    backend, before = old.backend, old.description
    # The root stays as it is: another release may have worded it otherwise, and `old` reads by it.
    _tidy(backend, old.schema)
    (other_encoding,) = set(KEY_ENCODINGS) - {old.schema.key_encoding}
    schema = Schema.of(description, other_encoding)
    committer = _add_arrays(backend, schema, known=old.schema.documents())
    renumber, places = Renumbering(before, description), placements(before.layout, description.layout)
    gains = gains_analyses(before, description)
    # A few of the smallest chunks at a time, which bounds the memory.
    step = min(array.chunk_shape[0] for array in old.schema.arrays.values()) * 4
    for start in range(0, before.size, step):
        cells = start + np.flatnonzero(old.status[start : start + step] != PENDING)
        if len(cells):
            batch = old.batch(cells)
            values = blank_rows(description.layout, len(cells))
            for name, place in places.items():
                values[name][(slice(None), *place)] = batch.values[name]
            if gains:
                values[FAILURE][values[STATUS] == DONE] = NOT_ANALYSED
            starts = np.zeros(values[KNOT_COUNT].shape, dtype=np.int64)
            starts[(slice(None), *places[KNOT_COUNT])] = batch.starts
            committer.commit(Batch(renumber(cells), values, starts, batch.knots))
    _publish(backend, schema)
    return committer


def _add_arrays(backend: Backend, schema: Schema, known: Container[str]) -> Committer:
    """Write the metadata whose keys are not yet `known`, and then the coordinates."""
    _put_all(backend, {key: data for key, data in schema.documents().items() if key not in known})
    committer = Committer(backend, schema)
    committer.write_coordinates()
    return committer


def _publish(backend: Backend, schema: Schema) -> None:
    """Make a schema the store's, by one write of the root. Then bring all else in line with it."""
    root = schema.documents()[ROOT]
    if backend.get(ROOT) != root:
        _put_all(backend, {ROOT: root})
    _tidy(backend, schema)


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
    ours = {path for path in set(paths.values()) if path in schema.nodes or _is_our_array(backend, path)}
    stale = [key for key, path in paths.items() if path in ours]
    _put_all(backend, {key: None for key in stale if not key.endswith(ROOT)})
    _put_all(backend, {key: None for key in stale if key.endswith(ROOT)})


def _is_our_array(backend: Backend, path: str) -> bool:
    try:
        return is_own_encoding(json.loads(backend.get(f"{path}/{ROOT}") or b"{}"))
    except ValueError:
        return False


def _as_text(values: np.ndarray) -> np.ndarray:
    try:
        return values.astype(np.dtypes.StringDType())
    except UnicodeError:
        # Such as the name of a file that is not UTF-8: one odd text must not stop the run.
        texts = [str(text).encode(errors="backslashreplace").decode() for text in values.flat]
        return np.array(texts, np.dtypes.StringDType()).reshape(values.shape)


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
