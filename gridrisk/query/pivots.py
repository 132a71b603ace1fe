"""A table with a column for each value of one dimension, as a committee would lay it out."""

import math
from dataclasses import replace
from typing import Any

import numpy as np

from gridrisk.errors import InputError, suggest
from gridrisk.query.table import Table
from gridrisk.store.format.labels import is_number, label

_MOST_COLUMNS = 1000


def across(table: Table, dimension: str) -> Table:
    """One row for each place along the other dimensions. Its status and warning speak for all its cells."""
    if not table.grid or math.prod(map(len, table.grid.values())) != len(table):
        raise InputError("Only a whole selection can be laid out across a dimension. Leave the search out.")
    if dimension not in table.grid:
        raise InputError(f"The table has no dimension {dimension!r}. {suggest(dimension, table.grid)}")
    values = table.grid[dimension].tolist()
    if len(values) > _MOST_COLUMNS:
        raise InputError(f"{dimension} has {len(values):,} values. Select at most {_MOST_COLUMNS:,} of them.")
    shape, at = tuple(map(len, table.grid.values())), list(table.grid).index(dimension)
    wide = {
        name: np.moveaxis(column.reshape(shape), at, -1).reshape(-1, len(values))
        for name, column in table.columns.items()
    }
    grid = {name: each for name, each in table.grid.items() if name != dimension}
    coordinates = {name: axis for name, axis in table.coordinates.items() if axis != dimension}
    columns = {name: wide[name][:, 0] for name in wide if name in grid or name in coordinates}
    numbers = [name for name, spec in table.specs.items() if spec.unit != "text"]
    measures = [
        name for name in numbers if name == (own := name.removesuffix("_error")) or own not in numbers
    ]
    headers = [f"{dimension}={label(value)}" if is_number(value) else label(value) for value in values]
    # A scenario may have the name of another column, or of another scenario's error.
    if any(header in table.columns or header.endswith("_error") for header in headers):
        headers = [f"{dimension}={label(value)}" for value in values]
    # A text that is the same in a whole row, such as the name of its period, belongs with its place.
    specs = {name: spec for name, spec in table.specs.items() if name not in numbers}
    columns |= {name: _joined(name, wide[name], headers) for name in specs}
    for measure in measures:
        for place, header in enumerate(headers):
            name = f"{measure} {header}" if len(measures) > 1 else header
            for ending in (each for each in ("", "_error") if measure + each in numbers):
                columns[name + ending] = wide[measure + ending][:, place]
                specs[name + ending] = replace(table.specs[measure + ending], description=name + ending)
    rest = [name for name in wide if name not in (*table.grid, *table.coordinates, *table.specs)]
    columns |= {name: _joined(name, wide[name], headers) for name in rest}
    return replace(
        table, columns=columns, specs=specs, dimensions=tuple(grid), grid=grid, coordinates=coordinates
    )


def _joined(name: str, cells: np.ndarray, headers: list[str]) -> np.ndarray:
    """What the cells of each row say in a column that holds no result in numbers."""
    if cells.dtype == bool:
        return np.logical_or.reduce(cells, axis=1)

    def joined(row: list[Any]) -> Any:
        if len(set(row)) == 1:
            return row[0]
        if name == "status":
            return "failed" if "failed" in row else "pending"
        return " ".join(f"{header}: {text}" for header, text in zip(headers, row, strict=True) if text)

    return np.array(list(map(joined, cells.tolist())), dtype=object)
