"""The one writer of a store.

with Writer(path, description) as writer:
    for cells in writer.todo(1000):
        writer.add(solve_and_pack(cells))
"""

import os
import threading
from collections.abc import Iterator
from contextlib import ExitStack
from typing import TYPE_CHECKING, Self

import numpy as np

from gridrisk.errors import StoreError
from gridrisk.store.backends.base import Backend
from gridrisk.store.backends.connecting import connect
from gridrisk.store.format.batch import STATUS, Batch
from gridrisk.store.format.changes import conflicts, gains_analyses, same_arrays
from gridrisk.store.format.description import DONE, PENDING, Description
from gridrisk.store.format.schema import is_set_up, read_root
from gridrisk.store.snapshot import Snapshot

if TYPE_CHECKING:
    from gridrisk.store.writing.committing import Committer

FLUSH_SECONDS = 1.0
# At this much a flush starts early, and `add` waits for it.
_BUFFER_BYTES = 16 * 2**20
_CACHE_BYTES = 32 * 2**20


class Writer:
    """Opens a store under its lock: creates it, resumes it, or grows it by axis values or analyses.

    Raises `StoreError`, with nothing changed, for a store of a different sweep (naming the differences)
    unless `overwrite` is set; for a file or folder that is not a store, even then; and for a store that
    another run is writing. Leave the `with` block, also on Ctrl-C, and all that was added is stored.
    """

    def __init__(
        self, path: str | os.PathLike[str], description: Description, *, overwrite: bool = False
    ) -> None:
        self.description = description
        self._backend = connect(path)
        # Before the lock, whose file must not land in a stranger's folder.
        _holds_results(self._backend)
        with ExitStack() as undo:
            self._release = self._backend.lock()
            undo.callback(self._release)
            self._committer, stored = self._open(overwrite)
            undo.pop_all()
        self._status = np.zeros(description.size, dtype=np.int8) if stored is None else stored.status
        #: The cells that are done but lack an analysis, and so are solved once more.
        self.incomplete = np.zeros(0, dtype=np.int64) if stored is None else stored.incomplete
        self._status[self.incomplete] = PENDING
        #: How many cells earlier runs had done in full.
        self.kept = int(np.count_nonzero(self._status == DONE))
        self._buffer: list[Batch] = []
        self._buffered_bytes = 0
        self._error: BaseException | None = None
        self._closed = False
        self._changed = threading.Condition()
        self._flushing = threading.Lock()
        self._thread = threading.Thread(target=self._keep_flushing, name="gridrisk-writer", daemon=True)
        self._thread.start()

    def todo(self, size: int = 2**14) -> Iterator[np.ndarray]:
        """The numbers of the pending, failed and incomplete cells, each once, at most `size` at a time.

        They rise, which is the order of the chunks. Cut or join the arrays as you like.
        """
        window = max(size, 2**16)
        for start in range(0, len(self._status), window):
            cells = start + np.flatnonzero(self._status[start : start + window] != DONE)
            for first in range(0, len(cells), size):
                yield cells[first : first + size]

    def add(self, batch: Batch) -> None:
        """Take a batch, which a thread stores within about `FLUSH_SECONDS`. Waits while the disk is behind.

        Batches may come in any order. A cell that is done stays as it is. Raises the `StoreError` of an
        earlier write that failed, as on a full disk.
        """
        with self._changed:
            self._changed.wait_for(lambda: self._buffered_bytes < _BUFFER_BYTES or self._error)
            self.check()
            if self._closed:
                raise StoreError(f"The writer of {self._backend.path} is closed.")
            fresh = self._status[batch.cells] != DONE
            if not fresh.all():
                batch = batch.part(fresh)
            self._buffer.append(batch)
            self._buffered_bytes += batch.nbytes
            self._status[batch.cells] = batch.values[STATUS]
            if self._buffered_bytes >= _BUFFER_BYTES:
                self._changed.notify_all()

    def check(self) -> None:
        """Raise the error of a write that has failed. Call it now and then while waiting for slow cells."""
        if self._error:
            raise self._error

    def flush(self) -> None:
        """Store all that was added, now."""
        with self._flushing:
            self.check()
            with self._changed:
                batches, self._buffer, self._buffered_bytes = self._buffer, [], 0
                self._changed.notify_all()
            try:
                if batches:
                    self._commit(Batch.joined(batches))
            except BaseException as error:
                with self._changed:
                    self._error = error
                    self._changed.notify_all()
                raise

    def close(self) -> None:
        """Store the rest and release the lock."""
        with self._changed:
            if self._closed:
                return
            self._closed = True
            self._changed.notify_all()
        self._thread.join()
        self.check()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def _commit(self, batch: Batch) -> None:
        if (again := np.isin(batch.cells, self.incomplete)).any():
            self._committer.complete(batch.part(again))
            batch = batch.part(~again)
        self._committer.commit(batch)

    def _open(self, overwrite: bool) -> tuple["Committer", Snapshot | None]:
        # It imports zarr, which takes a fifth of a second.
        from gridrisk.store.writing import committing

        backend, description = self._backend, self.description
        old = _continued(backend, description, overwrite)
        if old is None:
            return committing.create(backend, description), None
        if not same_arrays(old.description, description) or gains_analyses(old.description, description):
            return committing.grow(old, description), Snapshot(backend, _CACHE_BYTES)
        return committing.resume(old, description), old

    def _keep_flushing(self) -> None:
        last = False
        while not last:
            with self._changed:
                self._changed.wait_for(
                    lambda: self._closed or self._buffered_bytes >= _BUFFER_BYTES, FLUSH_SECONDS
                )
                last = self._closed
            try:
                self.flush()
            except BaseException:
                # `flush` has kept the error for the caller's thread.
                break
        # Here, so that the lock outlives the last write and no longer, even if `close` is interrupted.
        self._release()


def already_done(path: str | os.PathLike[str], description: Description, *, overwrite: bool = False) -> int:
    """How many cells a `Writer` would keep. Refuses what it would refuse, and writes nothing."""
    old = _continued(connect(path), description, overwrite)
    if old is None or gains_analyses(old.description, description):
        return 0
    return int(np.count_nonzero(old.status == DONE)) - len(old.incomplete)


def _holds_results(backend: Backend) -> bool:
    # Emptiness is asked first, since a rival writer may set the store up in between.
    empty = backend.is_empty()
    root = read_root(backend)
    if root is None and not empty:
        raise StoreError(
            f"{backend.path} exists and is not a gridrisk store, so it is never overwritten. "
            "Choose another store.path, or remove it yourself."
        )
    return root is not None and is_set_up(root)


def _continued(backend: Backend, description: Description, overwrite: bool) -> Snapshot | None:
    """The store that a run continues, or None if the run starts afresh."""
    if not _holds_results(backend) or overwrite:
        return None
    old = Snapshot(backend, _CACHE_BYTES)
    if found := conflicts(old.description, description):
        more = f"; and {len(found) - 5} more" if len(found) > 5 else ""
        raise StoreError(
            f"{backend.path} holds a different sweep: {'; '.join(found[:5])}{more}. "
            "Choose another store.path, or replace the stored results with store.overwrite=true."
        )
    return old
