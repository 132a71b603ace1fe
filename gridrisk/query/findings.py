"""What a morning's reader asks of a store: which cells failed or warn, and which limits are breached."""

from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np

from gridrisk.query.queries import MOST_SEARCHED, Query, answer, unfinished
from gridrisk.query.table import Table
from gridrisk.risk.outputs import OutputSpec, Unit
from gridrisk.store.format.description import FAILED
from gridrisk.store.snapshot import Snapshot

_CELLS_AT_ONCE = 100_000


def failures(snapshot: Snapshot, most: int | None) -> Table:
    """See `Results.failures`."""
    description = snapshot.description
    cells = np.flatnonzero(snapshot.status == FAILED)
    failed, cells = len(cells), cells[:most]
    place = np.unravel_index(cells, description.shape) if description.axes else ()
    columns = {axis.name: axis.labels.array[at] for axis, at in zip(description.axes, place, strict=True)}
    dimensions = tuple(columns)
    columns |= {name: snapshot.take(name, cells) for name in ("failure", "replay")}
    return Table(columns, dimensions=dimensions, failed=failed)


def warning_counts(snapshot: Snapshot) -> dict[str, int]:
    """See `Results.warnings`."""
    counts: Counter[str] = Counter()
    size = len(snapshot.status)
    for start in range(0, size, _CELLS_AT_ONCE):
        counts.update(snapshot.take("warning", np.arange(start, min(start + _CELLS_AT_ONCE, size))).tolist())
    return {text: count for text, count in counts.most_common() if text}


def breaches(snapshot: Snapshot) -> Table:
    """See `Results.breaches`."""
    parts, units = [], set()
    remarks: dict[str, None] = {}
    dimensions = dict.fromkeys(axis.name for axis in snapshot.description.axes)
    for limit in snapshot.description.limits:
        for side, bound in limit.bounds.items():
            past: Any = {side: bound}
            found = answer(snapshot, Query([limit.measure], limit.where, max_rows=MOST_SEARCHED, **past))
            remarks |= dict.fromkeys(f"{limit}. {remark}" for remark in found.remarks)
            dimensions |= dict.fromkeys(found.dimensions)
            units.add(found.specs[limit.measure].unit)
            named = {"limit": str(limit), "measure": limit.measure, "bound": float(bound)}
            parts.append(
                {name: found[name] for name in (*found.dimensions, "warning")}
                | {name: repeated(value, len(found)) for name, value in named.items()}
                | {"value": found[limit.measure]}
            )
    columns = stacked(parts, ["limit", *dimensions, "measure", "value", "bound", "warning"])
    unit = common_unit(units)
    specs = {"value": OutputSpec("Value", unit), "bound": OutputSpec("Limit", unit)}
    return Table(columns, specs, tuple(dimensions), {}, *unfinished(snapshot.status), tuple(remarks))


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
