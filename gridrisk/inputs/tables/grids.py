"""The cells of any input file: text, a workbook, Parquet or a DataFrame, told apart by content."""

import datetime
import decimal
import io
from collections.abc import Iterable
from functools import partial
from typing import Any
from urllib.parse import unquote

import numpy as np

from gridrisk.errors import InputError, import_extra, suggest
from gridrisk.inputs.tables.cells import Cell, CellGrid, clean, quoted, some
from gridrisk.inputs.tables.files import PARQUET_MARK, InputFile
from gridrisk.inputs.tables.options import ReadOptions
from gridrisk.inputs.tables.text_files import read_text_grid
from gridrisk.inputs.tables.workbook_looks import hidden_rows, lost_cells, sheet_xml, shows_percent
from gridrisk.portfolio.labels import label_key
from gridrisk.text import counted

_ZIP, _OLD_WORKBOOK = b"PK\x03\x04", b"\xd0\xcf\x11\xe0"


def read_grid(file: InputFile, options: ReadOptions) -> CellGrid:
    """The rows of a file that are not empty; there is at least one."""
    if isinstance(file.content, dict):
        grid = _folder_grid(file.label, file.content)
    elif not isinstance(file.content, bytes):
        grid = _frame_grid(file.label, file.content)
    elif file.content.startswith((_ZIP, _OLD_WORKBOOK)):
        grid = _workbook_grid(file, options)
    elif file.content.startswith(PARQUET_MARK):
        grid = _parquet_grid(file.label, file.content)
    else:
        grid = read_text_grid(file.label, file.content, options)
    if not grid.rows:
        raise InputError(f"{grid.label} is empty. It needs a row of headers and rows of data.")
    return grid


def _cell(value: Any) -> Cell:
    if type(value) is float:
        return value if value == value else ""
    if isinstance(value, str):
        return clean(value)
    if isinstance(value, bool | np.bool_):
        return str(value)
    if isinstance(value, int | np.integer):
        return int(value)
    if isinstance(value, decimal.Decimal) and value.is_finite() and value == int(value):
        return int(value)  # An id may have more digits than a float.
    if isinstance(value, float | np.floating | decimal.Decimal):
        # By way of text, so that a single-precision 0.02 does not become 0.019999999552965164.
        return _cell(float(str(value)))
    if isinstance(value, datetime.date):
        return value
    return "" if value is None else clean(str(value))


def _filled_rows(rows: Iterable[list[Cell]]) -> tuple[list[list[Cell]], list[int]]:
    kept, numbers = [], []
    for number, row in enumerate(rows, start=1):
        if row.count("") < len(row):
            kept.append(row)
            numbers.append(number)
    return kept, numbers


def _frame_grid(label: str, frame: Any) -> CellGrid:
    """Rows count from 1. An index that says more than the position is the first column."""
    if frame.columns.nlevels > 1:
        frame = frame.set_axis([" ".join(map(str, levels)) for levels in frame.columns], axis="columns")
    parts = [(header, frame.iloc[:, position]) for position, header in enumerate(frame.columns)]
    if frame.index.dtype.kind not in "iu" or frame.index.name is not None:
        levels = [frame.index.get_level_values(level) for level in range(frame.index.nlevels)]
        headers = list(frame.columns)
        parts[:0] = [(level.name, level.to_series()) for level in levels if level.name not in headers]
    rows, numbers = _filled_rows(map(list, zip(*(_cells(series) for _, series in parts), strict=True)))
    return CellGrid(label, [[_cell(header) for header, _ in parts], *rows], [0, *numbers], headed=True)


def _cells(series: Any) -> list[Cell]:
    gaps = series.isna()
    if series.dtype in (np.float64, np.int64) and not gaps.any():
        return series.tolist()
    single = str(series.dtype).lower() == "float32"
    values = series.to_numpy("float32", na_value=np.nan) if single else series.tolist()
    return ["" if gap else _cell(value) for value, gap in zip(values, gaps.tolist(), strict=True)]


def _parquet_grid(label: str, content: bytes) -> CellGrid:
    parquet = import_extra("pyarrow.parquet", "parquet")
    try:
        table = parquet.ParquetFile(io.BytesIO(content)).read(use_threads=False)
        # Beside a gap, integers would turn into floats, and long ids lose their last digits.
        frame = table.to_pandas(integer_object_nulls=True)
    except (OSError, ValueError, NotImplementedError) as error:
        raise InputError(f"{label} cannot be read as Parquet ({error}). Write it again.") from None
    return _frame_grid(label, frame)


def _folder_grid(label: str, parts: dict[str, bytes]) -> CellGrid:
    """The rows of all files. A subfolder such as `region=north` gives its rows a column."""
    rows: list[list[Cell]] = []
    for path, content in parts.items():
        headers, *body = _parquet_grid(f"{label}/{path}", content).rows
        pairs = (map(unquote, folder.split("=", 1)) for folder in path.split("/")[:-1] if "=" in folder)
        keys = {
            key: value.replace("__HIVE_DEFAULT_PARTITION__", "") for key, value in pairs if key not in headers
        }
        headers += keys
        rows = rows or [headers]
        if set(headers) != set(rows[0]):
            raise InputError(
                f"{label}: {path} has the columns {some(headers)}, but {next(iter(parts))} has "
                f"{some(rows[0])}. Keep one table in a folder."
            )
        order = [headers.index(header) for header in rows[0]]
        whole = ([*row, *keys.values()] for row in body)
        rows += whole if headers == rows[0] else ([row[place] for place in order] for row in whole)
    note = f"{label}: read {counted(len(parts), 'file')} as one table: {some(list(parts), limit=3)}."
    return CellGrid(label, rows, range(len(rows)), (note,), headed=True)


def _workbook_grid(file: InputFile, options: ReadOptions) -> CellGrid:
    calamine = import_extra("python_calamine", "excel")
    wanted = file.sheet or options.sheet
    try:
        book = calamine.CalamineWorkbook.from_filelike(io.BytesIO(file.content))
        sheets = [each for each in book.sheets_metadata if each.typ == calamine.SheetTypeEnum.WorkSheet]
        if wanted is None:
            names = [each.name for each in sheets if each.visible == calamine.SheetVisibleEnum.Visible]
        else:
            names = [each.name for each in sheets if label_key(each.name) == label_key(wanted)]
        values = {name: book.get_sheet_by_name(name).to_python(skip_empty_area=False) for name in names}
    except calamine.CalamineError as error:
        raise InputError(
            f"{file.label} cannot be read as a workbook ({error}). Save it as .xlsx or CSV, with no password."
        ) from None
    contents = {name: _filled_rows(list(map(_cell, row)) for row in rows) for name, rows in values.items()}
    if not contents:
        raise InputError(f"{file.label} has no sheet {wanted!r}. {suggest(wanted, (s.name for s in sheets))}")
    filled = [name for name, (rows, _) in contents.items() if rows] or names[:1]
    tables = [name for name in filled if _holds_table(contents[name][0])] or filled
    if len(tables) > 1:
        raise InputError(
            f"{file.label} has tables on the sheets {some(tables)}. "
            f"Name one after the path, as in {quoted(f'{file.label}#{tables[0]}')}."
        )
    name, others = tables[0], [other for other in filled if other != tables[0]]
    notes = [f"{file.label}: read the sheet {name!r}; there is no table on {some(others)}."] if others else []
    label = file.label if len(sheets) == 1 or file.sheet else f"{file.label}#{name}"
    xml = sheet_xml(file.content, name)
    lost, zeros = lost_cells(file.content, xml)
    rows, numbers = _filled_rows(_restored(values[name], lost)) if lost else contents[name]
    if hidden := sorted(hidden_rows(xml).intersection(numbers)):
        notes.append(
            f"{label}: read {counted(len(hidden), 'hidden or filtered row')} like any other: "
            f"{some(hidden, limit=8)}. Delete what should not count."
        )
    if zeros:
        notes.append(f"{label}: the formulas in {some(zeros, limit=8)} are 0, but may be uncalculated.")
    formats = partial(shows_percent, file.content, name)
    return CellGrid(label, rows, numbers, tuple(notes), hides_errors=not xml, shows_percent=formats)


def _restored(values: list[list[Any]], lost: dict[tuple[int, int], str]) -> list[list[Cell]]:
    height, width = (max(places) + 1 for places in zip(*lost, strict=True))
    rows = [
        list(map(_cell, row)) + [""] * (width - len(row)) for row in values + [[]] * (height - len(values))
    ]
    for (row, column), cell in lost.items():
        rows[row][column] = cell
    return rows


def _holds_table(rows: list[list[Cell]]) -> bool:
    return sum(len(row) - row.count("") > 1 for row in rows[:100]) > 1
