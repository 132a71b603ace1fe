"""A report's tables as an Excel workbook."""

import io
import re
from collections.abc import Collection
from typing import Any

from gridrisk.errors import import_extra
from gridrisk.plots.report.contents import Contents
from gridrisk.plots.report.exhibits import Exhibit, Quantity
from gridrisk.query.workbooks import sheet_cell

_LONGEST_NAME = 31
_NARROWEST, _WIDEST = 12, 70


def workbook(contents: Contents) -> bytes:
    """A summary with the report's sentences, and a sheet for each table, whose first row is its header."""
    book = import_extra("openpyxl", "excel").Workbook()
    book.remove(book.active)
    rows = [["Report", contents.name], ["Description", contents.description], ["Verdict", contents.verdict]]
    rows.append(["Basis", contents.facts])
    tables: list[tuple[str, Exhibit]] = []
    for section in contents.sections:
        rows += [[section.title, text] for text in section.lead]
        for exhibit in section.exhibits:
            name = _sheet_name(exhibit.name, ["summary", *(name.casefold() for name, _ in tables)])
            tables.append((name, exhibit))
            # Notes stay off the table's own sheet, so that it can be filtered and read by programs.
            rows += [
                [f"Sheet {name}", text] for text in (exhibit.title, *exhibit.notes) if text not in ("", name)
            ]
    for name, exhibit in ("Summary", Exhibit("", "", ["Subject", "Text"], rows)), *tables:
        _fill(book.create_sheet(name), exhibit)
    file = io.BytesIO()
    book.save(file)
    return file.getvalue()


def _sheet_name(wanted: str, taken: Collection[str]) -> str:
    """Excel takes only short, distinct names, without some signs."""
    stem = re.sub(r"[\\/*?:\[\]']", "_", wanted)
    endings = ("", *(f" {number}" for number in range(2, len(taken) + 2)))
    names = (stem[: _LONGEST_NAME - len(ending)] + ending for ending in endings)
    return next(name for name in names if name.casefold() not in taken)


def _fill(sheet: Any, exhibit: Exhibit) -> None:
    from openpyxl.styles import Alignment, Font

    for row in exhibit.header, *exhibit.rows:
        entries = (each[:2] if isinstance(each, Quantity) else (each, None) for each in row)
        sheet.append([sheet_cell(sheet, value, unit) for value, unit in entries])
    for cells, column in zip(sheet.columns, zip(exhibit.header, *exhibit.rows, strict=True), strict=True):
        width = max(len(str(each)) for each in column) + 3
        sheet.column_dimensions[cells[0].column_letter].width = min(max(width, _NARROWEST), _WIDEST)
        cells[0].font = Font(bold=True)
        for cell in cells:
            cell.alignment = Alignment(vertical="top", wrap_text=width > _WIDEST)
    sheet.freeze_panes = "A2"
