"""The answer to a query, and the forms in which it leaves."""

import csv
import io
import json
import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field, replace
from types import SimpleNamespace
from typing import TYPE_CHECKING, Any

import numpy as np

from gridrisk.errors import InputError, import_extra, suggest
from gridrisk.query import display
from gridrisk.risk.outputs import OutputSpec
from gridrisk.store.format.labels import label

if TYPE_CHECKING:
    import pandas as pd
    import xarray as xr

# A spreadsheet runs text that begins with one of these as a formula.
_FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r", "\n")
_ROWS_AT_ONCE = 10_000


@dataclass(frozen=True, eq=False, repr=False)
class Table:
    """Named columns of equal length. `table["value_at_risk"]` is one, as a NumPy array.

    A number that is missing is NaN, and the `status` column says whether its cell is pending or failed.
    """

    columns: Mapping[str, np.ndarray]
    #: The description and unit of each column of results.
    specs: Mapping[str, OutputSpec] = field(default_factory=dict)
    #: The columns that say where a row lies.
    dimensions: tuple[str, ...] = ()
    #: The values along each dimension, where the rows are all their combinations, the last running fastest.
    grid: Mapping[str, np.ndarray] = field(default_factory=dict)
    #: How many of the cells that were looked at have no result. A search cannot tell whether they belong.
    pending: int = 0
    failed: int = 0
    remarks: tuple[str, ...] = ()

    def __len__(self) -> int:
        return len(next(iter(self.columns.values())))

    def __getitem__(self, name: str) -> np.ndarray:
        if name not in self.columns:
            raise InputError(f"The table has no column {name!r}. {suggest(name, self.columns)}")
        return self.columns[name]

    def __iter__(self) -> Iterator[dict[str, Any]]:
        """Each row as a dictionary."""
        return (dict(zip(self.columns, row, strict=True)) for row in self._rows())

    @property
    def notes(self) -> tuple[str, ...]:
        """What a reader should be told beside the rows."""
        counts = [
            f"{count:,} {word}"
            for count, word in ((self.pending, "pending"), (self.failed, "failed"))
            if count
        ]
        return (*self.remarks, *([f"Cells without a result: {' and '.join(counts)}."] if counts else []))

    def head(self, rows: int) -> "Table":
        """The first rows."""
        if rows >= len(self):
            return self
        return replace(self, columns={name: column[:rows] for name, column in self.columns.items()}, grid={})

    def records(self) -> list[dict[str, Any]]:
        """The rows as strict JSON holds them: None for what is missing, and "inf" and "-inf" as text."""
        return list(self._records())

    def to_json(self) -> str:
        """A JSON list of `records`, one a line."""
        lines = ",\n".join(map(json.JSONEncoder(allow_nan=False).encode, self._records()))
        return f"[\n{lines}\n]\n" if lines else "[]\n"

    def to_csv(self) -> str:
        """CSV with every digit. What is missing is empty, and text like a formula gets a leading '."""
        lines: list[str] = []
        # With this ending, which is then cut down, every Python quotes a field with either character.
        writer = csv.writer(SimpleNamespace(write=lines.append), lineterminator="\r\n")
        writer.writerow(map(csv_field, self.columns))
        writer.writerows(map(csv_field, row) for row in self._rows())
        return "".join(f"{line[:-2]}\n" for line in lines)

    def to_parquet(self) -> bytes:
        """A Parquet file's bytes. What is missing is null, and each column of results carries its unit."""
        arrow, parquet = import_extra("pyarrow", "parquet"), import_extra("pyarrow.parquet", "parquet")
        arrays, fields = [], []
        for name, column in self.columns.items():
            kind = arrow.string() if column.dtype == object else None
            arrays.append(arrow.array(_one_type(column), type=kind, from_pandas=True))
            about = {"unit": self.specs[name].unit} if name in self.specs else None
            fields.append(arrow.field(name, arrays[-1].type, metadata=about))
        file = io.BytesIO()
        parquet.write_table(arrow.Table.from_arrays(arrays, schema=arrow.schema(fields)), file)
        return file.getvalue()

    def to_pandas(self) -> "pd.DataFrame":
        """A DataFrame with the same columns."""
        import pandas as pd

        return pd.DataFrame(dict(self.columns))

    def to_xarray(self) -> "xr.Dataset":
        """A Dataset over the table's `grid`, labelled as the store is."""
        import xarray as xr

        shape = tuple(map(len, self.grid.values()))
        if math.prod(shape) != len(self):
            raise InputError("These rows do not form a grid. Use to_pandas().")
        variables = {}
        for name, column in self.columns.items():
            if name not in self.grid:
                spec = self.specs.get(name)
                attributes = {"long_name": spec.description, "units": spec.unit} if spec else {}
                variables[name] = (tuple(self.grid), column.reshape(shape), attributes)
        return xr.Dataset(variables, {name: _one_type(values) for name, values in self.grid.items()})

    def __repr__(self) -> str:
        return display.table_text(self, most=display.SHOWN_ROWS) + "".join(f"\n{note}" for note in self.notes)

    def _repr_html_(self) -> str:
        return display.table_html(self)

    def _records(self) -> Iterator[dict[str, Any]]:
        return (dict(zip(self.columns, map(jsonable, row), strict=True)) for row in self._rows())

    def _rows(self) -> Iterator[tuple[Any, ...]]:
        for start in range(0, len(self), _ROWS_AT_ONCE):
            parts = (column[start : start + _ROWS_AT_ONCE].tolist() for column in self.columns.values())
            yield from zip(*parts, strict=True)


def jsonable(value: Any) -> Any:
    """A value, list or mapping as strict JSON holds it: None for NaN, and "inf" and "-inf" as text."""
    if isinstance(value, float):
        return value if math.isfinite(value) else None if math.isnan(value) else str(value)
    if value is None or isinstance(value, str | int):
        return value
    if isinstance(value, Mapping):
        return {label(key): jsonable(each) for key, each in value.items()}
    if isinstance(value, np.ndarray | np.generic):
        return jsonable(value.tolist())
    return [jsonable(each) for each in value] if isinstance(value, list | tuple) else str(value)


def csv_field(value: Any) -> str:
    """A value with every digit, nothing for what is missing, and text that no spreadsheet will run."""
    if isinstance(value, str):
        risky = value.startswith(_FORMULA_STARTS) or value.lstrip().startswith(_FORMULA_STARTS)
        return f"'{value}" if risky else value
    return "" if value is None or value != value else label(value)


def _one_type(column: np.ndarray) -> np.ndarray:
    """Where words and numbers mix, all become text."""
    if column.dtype != object:
        return column
    return np.array([None if value is None else label(value) for value in column], dtype=object)
