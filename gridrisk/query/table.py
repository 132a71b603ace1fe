"""The answer to a query, and the forms in which it leaves."""

import csv
import io
import itertools
import json
import math
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, field, replace
from types import SimpleNamespace
from typing import TYPE_CHECKING, Any

import numpy as np

from gridrisk.errors import InputError, import_extra, suggest
from gridrisk.query.display import rows_html, shown, shown_error
from gridrisk.query.workbooks import workbook
from gridrisk.risk.outputs import OutputSpec
from gridrisk.store.format.labels import is_number, label
from gridrisk.text import aligned, printable

if TYPE_CHECKING:
    import pandas as pd
    import xarray as xr

# A spreadsheet runs text that begins with one of these as a formula.
_FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r", "\n")
_ROWS_AT_ONCE = 10_000
_SHOWN_ROWS = 30
# Texts too long for a column; they go below the table.
_FOOTNOTED = ("warning", "failure")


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
    #: The columns of keys that move along an axis, each with the name of that axis.
    coordinates: Mapping[str, str] = field(default_factory=dict)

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
        counts = [f"{n:,} {word}" for n, word in ((self.pending, "pending"), (self.failed, "failed")) if n]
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
        return csv_text(itertools.chain([self.columns], self._rows()))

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

    def to_xlsx(self) -> bytes:
        """An Excel workbook's bytes. Numbers are shown in their units, and text is never a formula."""
        units = [self.specs[name].unit if name in self.specs else None for name in self.columns]
        return workbook(list(self.columns), units, self._rows(), len(self))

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
        variables, coordinates = {}, {name: (name, _one_type(each)) for name, each in self.grid.items()}
        for name, column in self.columns.items():
            if (axis := self.coordinates.get(name, "")) in self.grid:
                line = tuple(slice(None) if dim == axis else 0 for dim in self.grid)
                coordinates[name] = (axis, _one_type(column.reshape(shape)[line]))
            elif name not in self.grid:
                spec = self.specs.get(name)
                attributes = {"long_name": spec.description, "units": spec.unit} if spec else {}
                variables[name] = (tuple(self.grid), column.reshape(shape), attributes)
        return xr.Dataset(variables, coordinates)

    def laid_out(self, most: int | None = None) -> tuple[list[str], list[list[str]], list[str]]:
        """The header, rows and footnotes as text, without the columns that say nothing."""
        part = self if most is None else self.head(most)
        results = [name for name in part.specs if not name.endswith("_error")]
        columns: dict[str, list[str]] = {}
        footnotes: dict[str, int] = {}
        places = {*part.dimensions, *part.coordinates}
        for name, column in part.columns.items():
            values = column.tolist()
            if name in part.dimensions and f"{name}_error" in part.specs:
                values = list(map(_rounded, values, part[f"{name}_error"].tolist(), part["interpolated"]))
            unit = part.specs[name].unit if name in part.specs else None if name in places else "1"
            subject = name.removesuffix("_error")
            if subject != name and subject in (*results, *part.dimensions):
                # The error of a change is judged against the value that changed.
                subject = "after" if subject == "change" and "after" in results else subject
                pairs = zip(values, part[subject].tolist(), strict=True)
                texts = [shown_error(error, value, unit) for error, value in pairs]
            elif name in _FOOTNOTED and name not in part.specs:
                texts = [
                    f"({footnotes.setdefault(text, len(footnotes) + 1)})" if text else "" for text in values
                ]
            else:
                texts = [shown(value, unit, 4 if subject == name else 2) for value in values]
            silent = set(texts) <= ({"done"} if name == "status" else {""})
            if name in results or not silent or (not texts and name in part.dimensions):
                columns[name] = texts
        for row, status in enumerate(columns.get("status", ())):
            if status != "done" and results and not columns[results[0]][row]:
                columns[results[0]][row] = status
            if status != "done" and "crossed" in columns:
                columns["crossed"][row] = "unknown"
        notes = [f"({number}) {printable(text)}" for text, number in footnotes.items()]
        if len(part) < len(self):
            notes.insert(0, f"… and {len(self) - len(part):,} more rows.")
        rows = [list(row) for row in zip(*columns.values(), strict=True)]
        return list(map(printable, columns)), rows, notes

    def text(self, most: int | None = None) -> str:
        """The table, or its first rows, in aligned columns."""
        header, rows, notes = self.laid_out(most)
        lines = aligned([header, *rows], right=range(len(header)))
        return "\n".join([*lines, *([] if rows else ["(no rows)"]), *notes])

    def __repr__(self) -> str:
        return "\n".join([self.text(_SHOWN_ROWS), *self.notes])

    def _repr_html_(self) -> str:
        header, rows, notes = self.laid_out(_SHOWN_ROWS)
        return rows_html(header, rows, [*notes, *self.notes])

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


def csv_text(rows: Iterable[Iterable[Any]]) -> str:
    """Rows with every digit, nothing for what is missing, and text that no spreadsheet will run."""
    lines: list[str] = []
    # With this ending, which is then cut down, every Python quotes a field with either character.
    writer = csv.writer(SimpleNamespace(write=lines.append), lineterminator="\r\n")
    writer.writerows(map(_csv_field, row) for row in rows)
    return "".join(f"{line[:-2]}\n" for line in lines)


def _csv_field(value: Any) -> str:
    if isinstance(value, str):
        risky = value.startswith(_FORMULA_STARTS) or value.lstrip().startswith(_FORMULA_STARTS)
        return f"'{value}" if risky else value
    return "" if value is None or value != value else label(value)


def _rounded(place: Any, error: float, is_interpolated: bool) -> Any:
    """Where a frontier was interpolated, digits beyond the second of its error would claim too much."""
    if not (is_interpolated and is_number(place)):
        return place
    return float(f"{round(place, 1 - math.floor(math.log10(error))) if error > 0 else place:.7g}")


def _one_type(column: np.ndarray) -> np.ndarray:
    """Where words and numbers mix, all become text."""
    if column.dtype != object:
        return column
    return np.array([None if value is None else label(value) for value in column], dtype=object)
