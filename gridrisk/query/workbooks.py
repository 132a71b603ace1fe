"""Rows as an Excel workbook."""

import io
import math
from collections.abc import Iterable, Sequence
from typing import Any

from gridrisk.errors import InputError, import_extra
from gridrisk.query.display import PERCENT_UNITS
from gridrisk.store.format.labels import label

#: Those of a sheet, less its header.
MOST_SHEET_ROWS = 2**20 - 1
_NUMBER_FORMATS = dict.fromkeys(PERCENT_UNITS, "0.000%") | {"currency": "#,##0"}
_NARROWEST, _WIDEST = 12, 40


def workbook(
    header: Sequence[str], units: Sequence[str | None], rows: Iterable[Sequence[Any]], count: int
) -> bytes:
    """One sheet. Numbers keep every digit and are shown in their unit, and text is never a formula."""
    if count > MOST_SHEET_ROWS:
        raise InputError(
            f"{count:,} rows do not fit a sheet of Excel. Select fewer, or write CSV or Parquet."
        )
    openpyxl = import_extra("openpyxl", "excel")
    book = openpyxl.Workbook(write_only=True)
    sheet = book.create_sheet("gridrisk")
    sheet.freeze_panes = "A2"
    for place, name in enumerate(header, start=1):
        width = min(max(len(name) + 2, _NARROWEST), _WIDEST)
        sheet.column_dimensions[openpyxl.utils.get_column_letter(place)].width = width

    sheet.append([sheet_cell(sheet, name, None) for name in header])
    for row in rows:
        sheet.append([sheet_cell(sheet, value, unit) for value, unit in zip(row, units, strict=False)])
    file = io.BytesIO()
    book.save(file)
    return file.getvalue()


def sheet_cell(sheet: Any, value: Any, unit: str | None) -> Any:
    """A number that is shown in its unit, or text that is never a formula. None for what is missing."""
    from openpyxl.cell.cell import ILLEGAL_CHARACTERS_RE, WriteOnlyCell

    if value is None or value != value or value == "":
        return None
    if isinstance(value, int) or (isinstance(value, float) and math.isfinite(value)):
        made = WriteOnlyCell(sheet, value)
        # A book in millions has small amounts, which must not read as whole numbers.
        is_small = unit == "currency" and abs(value) < 1000
        made.number_format = "General" if is_small else _NUMBER_FORMATS.get(unit or "", "General")
        return made
    text = ILLEGAL_CHARACTERS_RE.sub("\ufffd", label(value))
    made = WriteOnlyCell(sheet, text.encode(errors="backslashreplace").decode())
    made.data_type = "s"
    return made
