"""One cell's outputs as a table, CSV or JSON."""

import json
import math
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from gridrisk.cli.terminal import print_columns
from gridrisk.query.display import shown, shown_error
from gridrisk.query.table import csv_text, jsonable
from gridrisk.risk.outputs import MEASURES, Layout

_ERROR = "_error"
_MOST_ROWS_OF_EXTRA = 20


def print_json(outputs: Mapping[str, Any], layout: Layout) -> None:
    """One object: the labels of each dimension, then each output."""
    values = {name: layout.shaped(name, outputs[name]) if name in outputs else None for name in layout.specs}
    content = {**layout.coordinates, **values}
    lines = [f"  {json.dumps(name)}: {json.dumps(jsonable(value))}" for name, value in content.items()]
    print("{", ",\n".join(lines), "}", sep="\n")


def print_csv(outputs: Mapping[str, Any], layout: Layout) -> None:
    """One row for each value, with a column for each dimension."""
    dims = list(layout.coordinates)
    rows = [[name, *map(labels.get, dims), *numbers] for name, labels, *numbers in _rows(outputs, layout)]
    print(csv_text([["measure", *dims, "value", "error"], *rows]), end="")


def print_table(outputs: Mapping[str, Any], layout: Layout, currency: bool = False) -> list[str]:
    """The outputs for reading, with shares in percent. Gives the names of those left out for their size."""
    extras = [name for name in layout.specs if name.removesuffix(_ERROR) not in MEASURES]
    large = [name for name in extras if np.size(outputs.get(name, 0)) > _MOST_ROWS_OF_EXTRA]
    rows = [row for row in _rows(outputs, layout) if row[0] not in (*large, "warning")]
    used = [name for name in layout.coordinates if any(name in labels for _, labels, _, _ in rows)]
    table = []
    for name, labels, value, error in rows:
        unit = layout.specs[name].unit
        unit = "currency" if currency and unit == "fraction" else unit
        place = [shown(labels.get(dimension)) for dimension in used]
        table.append([name, *place, shown(value, unit), shown_error(error, value, unit)])
    header = ["measure", *used, "value", "error" if any(row[-1] for row in table) else ""]
    print_columns([header, *table], right=(len(header) - 2, len(header) - 1))
    return large


def _rows(outputs: Mapping[str, Any], layout: Layout) -> Iterator[tuple[str, dict[str, Any], Any, Any]]:
    for name, spec in layout.specs.items():
        if name not in outputs or (name.endswith(_ERROR) and name.removesuffix(_ERROR) in layout.specs):
            continue
        values = layout.shaped(name, outputs[name])
        errors = np.broadcast_to(outputs.get(name + _ERROR, math.nan), values.shape)
        for index in np.ndindex(values.shape):
            labels = {dim: layout.coordinates[dim][at] for dim, at in zip(spec.dims, index, strict=True)}
            yield name, labels, values.item(index), errors.item(index)
