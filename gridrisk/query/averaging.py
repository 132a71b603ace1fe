"""The mean of an answer along an axis, such as over portfolios that were drawn at random."""

from dataclasses import replace
from functools import reduce

import numpy as np

from gridrisk.errors import InputError
from gridrisk.query.reading import join_texts
from gridrisk.query.table import Table


def mean_along(table: Table, axis: str) -> Table:
    """Each result's mean, with the standard error of a mean of independent draws and the cells' own errors.

    A mean is missing where any of its cells is, since those that are done may not be typical.
    """
    if axis not in table.grid:
        raise InputError(
            "A mean takes every selected cell, so it does not go with worst, above, below or frontier."
        )
    at, shape = list(table.grid).index(axis), [len(values) for values in table.grid.values()]
    lines = {
        name: np.moveaxis(column.reshape(shape), at, 0).reshape(shape[at], -1)
        for name, column in table.columns.items()
        if name != axis
    }
    columns, specs = {}, dict(table.specs)
    for name, rows in lines.items():
        if name == "status":
            unfinished = np.where((rows == "pending").any(axis=0), "pending", "done")
            columns[name] = np.where((rows == "failed").any(axis=0), "failed", unfinished).astype(object)
        elif name in ("warning", "failure") or (name in specs and specs[name].unit == "text"):
            columns[name] = reduce(join_texts, rows)
        elif name == "interpolated":
            columns[name] = np.logical_or.reduce(rows)
        elif name not in specs:
            # A label that moves with the axis has no mean.
            if (rows == rows[0]).all():
                columns[name] = rows[0]
        elif name.removesuffix("_error") == name or name.removesuffix("_error") not in lines:
            # Cells share their random numbers, so their own errors do not average out.
            own = np.nan_to_num(lines.get(f"{name}_error", np.zeros((1, 1)))).mean(axis=0)
            scatter = rows.std(axis=0) / np.sqrt(len(rows) - 1 or np.nan)
            columns[name], columns[f"{name}_error"] = rows.mean(axis=0), np.hypot(scatter, own)
            specs[f"{name}_error"] = replace(specs[name], description=f"{specs[name].description}, error")
    dimensions = tuple(name for name in table.dimensions if name in columns)
    grid = {name: values for name, values in table.grid.items() if name != axis}
    return replace(table, columns=columns, specs=specs, dimensions=dimensions, grid=grid)
