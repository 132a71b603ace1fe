"""Input files from text, with no disk."""

import hashlib
import io

import openpyxl

from gridrisk.inputs.tables.files import InputFile


def file_of(content, label="book.csv"):
    data = content.encode() if isinstance(content, str) else content
    return InputFile(label, hashlib.sha256(data).hexdigest(), data)


def workbook(sheets, formats=None):
    """The bytes of a workbook. `formats` gives some columns of the first sheet a number format."""
    book = openpyxl.Workbook()
    book.remove(book.active)
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(row)
    for column, shown in (formats or {}).items():
        for cell in book.worksheets[0][column]:
            cell.number_format = shown
    data = io.BytesIO()
    book.save(data)
    return data.getvalue()
