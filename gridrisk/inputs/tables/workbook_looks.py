"""How a sheet looks to its user: number formats and hidden rows. Calamine is fast, but knows neither."""

import io
import re
import warnings
import zipfile
from functools import lru_cache
from xml.etree import ElementTree

from gridrisk.errors import import_extra

_HIDDEN_ROW = re.compile(rb"""<(?:\w+:)?row\b(?=[^>]*\shidden=["'](?:1|true))[^>]*\sr=["'](\d+)""")


@lru_cache(maxsize=16)
def shows_percent(content: bytes, sheet: str, row: int, column: int) -> bool | None:
    """Whether a cell's number is displayed as a percentage; None if the file is no .xlsx."""
    openpyxl = import_extra("openpyxl", "excel")
    try:
        with warnings.catch_warnings(action="ignore"):
            book = openpyxl.load_workbook(io.BytesIO(content), read_only=True)
            shown = book[sheet].cell(row, column + 1).number_format or ""
    except Exception:  # Any other format than .xlsx, each with an error of its own.
        return None
    # A quoted or escaped sign is mere decoration, and does not scale the number.
    return "%" in "".join(shown.replace("\\%", "").split('"')[::2])


def hidden_rows(content: bytes, sheet: str) -> set[int]:
    """The numbers of the rows that are hidden, by hand or by a filter; none if the file is no .xlsx."""
    try:
        with zipfile.ZipFile(io.BytesIO(content)) as archive:
            cells = archive.read(_sheet_path(archive, sheet))
    except (zipfile.BadZipFile, ElementTree.ParseError, KeyError):
        return set()
    return set(map(int, _HIDDEN_ROW.findall(cells))) if b"hidden=" in cells else set()


def _sheet_path(archive: zipfile.ZipFile, sheet: str) -> str:
    sheets = ElementTree.fromstring(archive.read("xl/workbook.xml")).iterfind(".//{*}sheet")
    link_of = {each.get("name"): link for each in sheets for key, link in each.items() if key.endswith("}id")}
    links = ElementTree.fromstring(archive.read("xl/_rels/workbook.xml.rels"))
    target = {each.get("Id"): each.get("Target", "") for each in links}[link_of[sheet]]
    return target[1:] if target.startswith("/") else f"xl/{target}"
