"""What Calamine, which is fast, does not tell of an .xlsx: formats, hidden rows, errors and formulas."""

import io
import re
import warnings
import zipfile
from collections.abc import Iterator
from functools import lru_cache
from string import digits
from types import ModuleType
from xml.etree import ElementTree

from gridrisk.errors import import_extra
from gridrisk.inputs.tables.cells import UNCALCULATED

_HIDDEN_ROW = re.compile(rb"""<(?:\w+:)?row\b(?=[^>]*\shidden=["'](?:1|true))[^>]*\sr=["'](\d+)""")
#: Programs that cannot calculate, such as openpyxl and XlsxWriter, leave that to whoever opens the file.
_LEFT_TO_CALCULATE = re.compile(rb"""fullCalcOnLoad=["'](?:1|true)""")
_FORMULA_OR_ERROR = re.compile(rb"""<(?:\w+:)?f[ />]|\st=["']e["']""")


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


def sheet_xml(content: bytes, sheet: str) -> bytes:
    """The XML of a sheet; empty if the file is no .xlsx."""
    try:
        with zipfile.ZipFile(io.BytesIO(content)) as archive:
            return archive.read(_sheet_path(archive, sheet))
    except (zipfile.BadZipFile, ElementTree.ParseError, KeyError):
        return b""


def hidden_rows(xml: bytes) -> set[int]:
    """The numbers of the rows that are hidden, by hand or by a filter."""
    return set(map(int, _HIDDEN_ROW.findall(xml))) if b"hidden=" in xml else set()


def lost_cells(content: bytes, xml: bytes) -> tuple[dict[tuple[int, int], str], list[str]]:
    """The errors and uncalculated formulas by row and column from 0, and the cells whose 0 may be one.

    A writer that cannot calculate saves 0 for every formula, unless it is given the value. So its zeros are
    no values in a column whose formulas have no others.
    """
    if not _FORMULA_OR_ERROR.search(xml):
        return {}, []
    with zipfile.ZipFile(io.BytesIO(content)) as archive:
        left_to_calculate = _LEFT_TO_CALCULATE.search(archive.read("xl/workbook.xml"))
    utils = import_extra("openpyxl.utils", "excel")
    lost, zeros, calculated = {}, {}, set()
    for row, column, kind, formula, value in _formulas_and_errors(xml, utils):
        letters = utils.get_column_letter(column + 1)
        if kind == "e":
            lost[row, column] = value or UNCALCULATED
        elif (value or kind in ("str", "inlineStr")) and not (value == "0" and left_to_calculate):
            calculated.add(column)
        elif re.match(rf"(SUM|SUBTOTAL|AVERAGE)\((\d+,)?{letters}\d+:{letters}\d", formula.replace("$", "")):
            lost[row, column] = ""  # A total of its own column is no data, so nothing is lost with it.
        elif value:
            zeros[row, column] = f"{letters}{row + 1}"
        else:
            lost[row, column] = UNCALCULATED
    lost |= {place: UNCALCULATED for place in zeros if place[1] not in calculated}
    return lost, [name for place, name in zeros.items() if place not in lost]


def _formulas_and_errors(xml: bytes, utils: ModuleType) -> Iterator[tuple[int, int, str, str, str]]:
    """Each such cell's row and column from 0, its type, its formula and its saved value."""
    row = 0
    for _, element in ElementTree.iterparse(io.BytesIO(xml)):
        space, _, tag = element.tag.rpartition("}")
        if tag != "row":
            continue
        # Rows and cells need not state their place if they follow the one before.
        row, column = int(element.get("r", row + 1)), 0
        for cell in element:
            letters = cell.get("r", "").rstrip(digits)
            column = utils.column_index_from_string(letters) if letters else column + 1
            formula, kind = cell.findtext(f"{space}}}f"), cell.get("t", "n")
            if formula is not None or kind == "e":
                yield row - 1, column - 1, kind, formula or "", cell.findtext(f"{space}}}v", "")
        element.clear()


def _sheet_path(archive: zipfile.ZipFile, sheet: str) -> str:
    sheets = ElementTree.fromstring(archive.read("xl/workbook.xml")).iterfind(".//{*}sheet")
    link_of = {each.get("name"): link for each in sheets for key, link in each.items() if key.endswith("}id")}
    links = ElementTree.fromstring(archive.read("xl/_rels/workbook.xml.rels"))
    target = {each.get("Id"): each.get("Target", "") for each in links}[link_of[sheet]]
    return target[1:] if target.startswith("/") else f"xl/{target}"
