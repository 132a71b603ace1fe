"""A table with a column for each value of one dimension, as a committee would lay it out."""

import math
from dataclasses import replace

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
    places = [name for name in wide if table.coordinates.get(name, name) in grid]
    columns, specs = {name: wide[name][:, 0] for name in places}, {}
    numbers = [name for name, spec in table.specs.items() if spec.unit != "text"]
    measures = [
        name for name in numbers if name == (own := name.removesuffix("_error")) or own not in numbers
    ]
    headers = [f"{dimension}={label(value)}" if is_number(value) else label(value) for value in values]
    # A scenario may have the name of another column, or of another scenario's error.
    if any(header in table.columns or header.endswith("_error") for header in headers):
        headers = [f"{dimension}={label(value)}" for value in values]
    for measure in measures:
        for place, header in enumerate(headers):
            name = f"{measure} {header}" if len(measures) > 1 else header
            for ending in (each for each in ("", "_error") if measure + each in numbers):
                columns[name + ending] = wide[measure + ending][:, place]
                specs[name + ending] = replace(table.specs[measure + ending], description=name + ending)
    for name in (name for name in wide if name not in (*table.grid, *table.coordinates, *numbers)):
        columns[name] = np.array(
            [_joined(name, row, headers) for row in wide[name].tolist()], wide[name].dtype
        )
        specs |= {name: table.specs[name]} if name in table.specs else {}
    return replace(table, columns=columns, specs=specs, dimensions=tuple(grid), grid=grid)


def _joined(name: str, row: list, headers: list[str]) -> object:
    """What the cells of one row say in a column that holds no numbers."""
    if len(set(row)) == 1:
        return row[0]
    if name == "status":
        return "failed" if "failed" in row else "pending"
    if isinstance(row[0], bool):
        return True
    return " ".join(f"{header}: {text}" for header, text in zip(headers, row, strict=True) if text)
