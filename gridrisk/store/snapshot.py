"""A store as it stood at one moment: which cells were done, and cached reads of their data."""

import difflib
import threading
from collections import OrderedDict
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from gridrisk.errors import StoreError
from gridrisk.store.backends.base import Backend, Entry
from gridrisk.store.format.arrays import SLAB_KNOTS, Array
from gridrisk.store.format.batch import (
    FAILURE,
    FILLS,
    KNOT_COUNT,
    LATTICE_STEP,
    STATUS,
    Batch,
    blank,
    cell_fields,
)
from gridrisk.store.format.description import DONE, PENDING
from gridrisk.store.format.schema import (
    KNOT_ARRAYS,
    ROOT,
    Schema,
    damaged,
    is_set_up,
    read_chunk,
    read_root,
)

CACHE_BYTES = 128 * 2**20
# Every cell that is done has these, so a chunk of them can only be absent if it was lost. No measure that is
# added later belongs here: the cells that a store held before it are blank in it.
_NEVER_BLANK = {KNOT_COUNT, LATTICE_STEP, "expected_loss", "unexpected_loss", "loss_probability"}
_NEVER_BLANK |= {"value_at_risk", "expected_shortfall", "economic_capital"}
_NEVER_BLANK |= {"exceedance_probability", "tranche_loss"}


class StoreChanged(StoreError):
    """The store was grown or replaced while it was being read. Take a new snapshot."""


def _nearby(path: str) -> str:
    """The stores that a job's name, a folder of stores or a mistyped path may stand for."""
    if "://" not in path:
        place = Path(path).expanduser()
        folders = dict.fromkeys((place.parent, Path("storage")))
        beside = [each for folder in folders for each in sorted(folder.glob("*.zarr")) if each != place]
        close = difflib.get_close_matches(place.stem, [each.stem for each in beside], n=1)
        if meant := sorted(place.glob("*.zarr")) or [each for each in beside if each.stem in close]:
            return f"Did you mean {' or '.join(map(str, meant[:5]))}?"
    return "Check the path."


class Snapshot:
    """The marks are read first and kept. Data is stored before its mark, so all they call done is there."""

    def __init__(self, backend: Backend, cache_bytes: int = CACHE_BYTES) -> None:
        self.backend = backend
        self._stamp = backend.stamp(ROOT)
        root = read_root(backend)
        if root is None:
            found = "nothing is there" if backend.is_empty() else "it was not written by gridrisk"
            raise StoreError(f"{backend.path} is not a store: {found}. {_nearby(backend.path)}")
        if not is_set_up(root):
            raise StoreError(f"{backend.path} holds no results yet: its run has only begun. Run it, or wait.")
        self._cache: OrderedDict[tuple[str, int, int], np.ndarray] = OrderedDict()
        self._room = cache_bytes
        self._guard = threading.Lock()
        try:
            self.schema = Schema.read(backend, root)
            self.description = self.schema.description
            self.marks = self._marks()
            marks = self.schema.arrays[STATUS]
            #: The status of every cell, by its number.
            self.status = np.zeros(self.description.size, dtype=np.int8)
            for chunk in range(marks.chunk_count):
                if marks.key(chunk) in self.marks:
                    cells = marks.cells_of(chunk)
                    self.status[cells.start : cells.stop] = read_chunk(backend, marks, chunk)[: len(cells)]
            #: The cells that are done, but lack the outputs of an analysis. Their `failure` says why.
            self.incomplete = self._incomplete()
        finally:
            self._require_unchanged()

    def is_current(self) -> bool:
        """Whether nothing has been stored since."""
        return self.backend.stamp(ROOT) == self._stamp and self._marks() == self.marks

    def row(self, name: str, cell: int) -> Any:
        """What an array holds for one cell, whatever its status. Not to be changed."""
        array = self.schema.arrays[name]
        chunk, row = array.locate(cell)
        return self._chunk(array, chunk)[row]

    def take(self, name: str, cells: np.ndarray, inner: tuple[np.ndarray, ...] | None = None) -> np.ndarray:
        """What an array holds for cells, a row each, or the part at `inner` positions. Pending is blank."""
        array = self.schema.arrays[name]
        shape = array.shape[array.rank :] if inner is None else tuple(map(len, inner))
        found = blank((len(cells), *shape), array.dtype)
        for chunk, group, rows in array.split(cells):
            found[group] = self._chunk(array, chunk)[rows if inner is None else np.ix_(rows, *inner)]
        found[self.status[cells] == PENDING] = FILLS[array.dtype]
        return found

    def knots(self, cells: np.ndarray) -> Iterator[tuple[np.ndarray, np.ndarray, np.ndarray]]:
        """Curves, a chunk at a time: positions in `cells`, counts, and 2 × cell [× split] × knot."""
        arrays = [self.schema.arrays[path] for path in KNOT_ARRAYS]
        counts = self.take(KNOT_COUNT, cells)
        for chunk, group, rows in arrays[0].split(cells):
            slabs = -(-int(counts[group].max()) // SLAB_KNOTS)
            knots = np.empty((2, *counts[group].shape, slabs * SLAB_KNOTS))
            for slab in range(slabs):
                span = slice(slab * SLAB_KNOTS, (slab + 1) * SLAB_KNOTS)
                for part, array in zip(knots, arrays, strict=True):
                    part[..., span] = self._chunk(array, chunk, slab)[rows]
            if np.isnan(knots[:, np.arange(knots.shape[-1]) < counts[group][..., None]]).any():
                raise damaged(self.backend, arrays[0].key(chunk))
            yield group, counts[group], knots

    def batch(self, cells: np.ndarray) -> Batch:
        """All that is stored for cells, which are in rising order."""
        values = {name: self.take(name, cells) for name in cell_fields(self.description.layout)}
        pieces = [k[:, np.arange(k.shape[-1]) < counts[..., None]] for _, counts, k in self.knots(cells)]
        counts = values[KNOT_COUNT]
        starts = np.cumsum(counts, dtype=np.int64).reshape(counts.shape) - counts
        return Batch(cells, values, starts, np.concatenate(pieces, axis=1))

    def _marks(self) -> dict[str, Entry]:
        return self.backend.entries(STATUS) | self.backend.entries(FAILURE)

    def _incomplete(self) -> np.ndarray:
        array, found = self.schema.arrays[FAILURE], [np.zeros(0, dtype=np.int64)]
        for chunk in range(array.chunk_count):
            if array.key(chunk) in self.marks:
                cells = np.array(array.cells_of(chunk))
                has_text = self._chunk(array, chunk)[: len(cells)] != ""
                found.append(cells[has_text & (self.status[cells] == DONE)])
        return np.concatenate(found)

    def _chunk(self, array: Array, chunk: int, slab: int = 0) -> np.ndarray:
        key = (array.path, chunk, slab)
        with self._guard:
            found = self._cache.get(key)
            if found is not None:
                self._cache.move_to_end(key)
                return found
        cells = array.cells_of(chunk)
        needed = array.path in _NEVER_BLANK and DONE in self.status[cells.start : cells.stop]
        try:
            found = read_chunk(self.backend, array, chunk, slab, needed)
        finally:
            self._require_unchanged()
        if array.dtype == "string":
            # Texts repeat from cell to cell; keep each once.
            known: dict[str, str] = {}
            found.flat[:] = [known.setdefault(text, text) for text in found.flat]
        with self._guard:
            if key not in self._cache:
                self._cache[key] = found
                self._room -= found.nbytes
            while self._room < 0:
                self._room += self._cache.popitem(last=False)[1].nbytes
        return found

    def _require_unchanged(self) -> None:
        if self.backend.stamp(ROOT) != self._stamp:
            raise StoreChanged(f"{self.backend.path} was changed while it was being read. Try again.")
