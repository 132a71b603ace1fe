"""What a morning's reader asks of a store: which cells failed, are pending or warn."""

from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from gridrisk.query.table import Table
from gridrisk.risk.outputs import Unit
from gridrisk.store.format.description import FAILED, PENDING
from gridrisk.store.snapshot import Snapshot

_CELLS_AT_ONCE = 100_000


def failures(snapshot: Snapshot, most: int | None) -> Table:
    """See `Results.failures`."""
    # A cell whose analysis failed keeps its earlier results, and only a failure has a replay.
    retried = snapshot.incomplete[snapshot.take("replay", snapshot.incomplete) != ""]
    cells = np.union1d(np.flatnonzero(snapshot.status == FAILED), retried)
    return replace(_listed(snapshot, cells[:most], "failure", "replay"), failed=len(cells))


def pending(snapshot: Snapshot, most: int | None) -> Table:
    """The cells that no run has reached yet, or the first `most`."""
    cells = np.flatnonzero(snapshot.status == PENDING)
    return replace(_listed(snapshot, cells[:most]), pending=len(cells))


def _listed(snapshot: Snapshot, cells: np.ndarray, *texts: str) -> Table:
    description = snapshot.description
    place = np.unravel_index(cells, description.shape) if description.axes else ()
    columns = {axis.name: axis.labels.array[at] for axis, at in zip(description.axes, place, strict=True)}
    return Table(columns | {name: snapshot.take(name, cells) for name in texts}, dimensions=tuple(columns))


def warning_counts(snapshot: Snapshot) -> dict[str, int]:
    """See `Results.warnings`."""
    counts: Counter[str] = Counter()
    size = len(snapshot.status)
    for start in range(0, size, _CELLS_AT_ONCE):
        counts.update(snapshot.take("warning", np.arange(start, min(start + _CELLS_AT_ONCE, size))).tolist())
    return {text: count for text, count in counts.most_common() if text}


def common_unit(units: Iterable[Unit]) -> Unit:
    """The unit of a column that mixes outputs: theirs if they agree, or else none."""
    distinct = set(units)
    return distinct.pop() if len(distinct) == 1 else "1"


def repeated(value: Any, rows: int) -> np.ndarray:
    """A column with one value."""
    return np.full(rows, value, dtype=object if isinstance(value, str) or value is None else float)


def stacked(parts: Sequence[Mapping[str, np.ndarray]], names: Sequence[str]) -> dict[str, np.ndarray]:
    """The rows of several sets of columns. A column that one of them lacks is missing in its rows."""
    columns = {}
    for name in names:
        numeric = all(part[name].dtype.kind in "if" for part in parts if name in part)
        gap = np.nan if numeric else None
        pieces = [part.get(name, repeated(gap, len(next(iter(part.values()))))) for part in parts]
        columns[name] = np.concatenate(pieces) if pieces else np.empty(0)
    return columns
