"""One cell's outputs as a table, CSV or JSON."""

import json
import math
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from gridrisk.cli.terminal import print_columns
from gridrisk.errors import InputError
from gridrisk.query.display import shown, shown_error
from gridrisk.query.table import csv_text, jsonable
from gridrisk.risk.outputs import EXPOSURE, MEASURES, Layout

_ERROR = "_error"
_MOST_ROWS_OF_EXTRA = 20


def in_currency(outputs: Mapping[str, Any], layout: Layout) -> dict[str, Any]:
    """The outputs, with fractions of the total exposure turned into amounts."""
    exposure = np.asarray(outputs.get(EXPOSURE, math.nan), dtype=float)
    if not np.isfinite(exposure).all():
        raise InputError("--currency needs a book with exposures. Give one, as in model.portfolio=book.csv.")
    converted = dict(outputs)
    for name, spec in layout.specs.items():
        if spec.unit == "fraction" and name in outputs:
            own = layout.exposure_dims(spec.dims)
            lacking = [at for at, dim in enumerate(spec.dims) if dim not in own]
            converted[name] = _shaped(outputs, layout, name) * np.expand_dims(exposure, lacking)
    return converted


def print_json(outputs: Mapping[str, Any], layout: Layout) -> None:
    """One object: the labels of each dimension, then each output."""
    values = {name: _shaped(outputs, layout, name) if name in outputs else None for name in layout.specs}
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
        values = _shaped(outputs, layout, name)
        errors = np.broadcast_to(outputs.get(name + _ERROR, math.nan), values.shape)
        for index in np.ndindex(values.shape):
            labels = {dim: layout.coordinates[dim][at] for dim, at in zip(spec.dims, index, strict=True)}
            yield name, labels, values.item(index), errors.item(index)


def _shaped(outputs: Mapping[str, Any], layout: Layout, name: str) -> np.ndarray:
    """An output as a store would hold it."""
    spec = layout.specs[name]
    try:
        values = np.asarray(outputs[name], dtype=object if spec.unit == "text" else float)
        return np.broadcast_to(values, [len(layout.coordinates[dim]) for dim in spec.dims])
    except (TypeError, ValueError) as error:
        raise InputError(f"The output {name!r} does not fit the model's layout: {error}.") from None
