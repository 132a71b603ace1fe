"""The keys that move along an axis, as columns beside it."""

from dataclasses import replace
from typing import Any

import numpy as np

from gridrisk.query.table import Table
from gridrisk.store.format.description import Description


def with_coordinates(table: Table, description: Description) -> Table:
    """The table with each axis's coordinates. They are missing in a row that lies between two cells."""
    axes = {
        axis.name: axis for axis in description.axes if axis.coordinates and axis.name in table.dimensions
    }
    if not axes:
        return table
    columns, along = {}, {}
    for name, column in table.columns.items():
        columns[name] = column
        if name not in axes:
            continue
        values = column.tolist()
        known = {value: axes[name].labels.exactly(value) for value in set(values)}
        at = np.array([-1 if known[value] is None else known[value] for value in values], dtype=int)
        for each in axes[name].coordinates:
            own = each.labels.array
            gap: Any = None if own.dtype == object else np.nan
            columns[each.name] = np.where(at < 0, gap, own[at]) if (at < 0).any() else own[at]
            along[each.name] = name
    return replace(table, columns=columns, coordinates=along)
