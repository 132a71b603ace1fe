"""The cells of a file before any meaning is given to them."""

import datetime
import re
import unicodedata
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Literal

#: An empty cell is "". Text files hold only text; workbooks and DataFrames also numbers and dates.
Cell = str | float | int | datetime.date
DecimalMark = Literal["point", "comma"]

_INVISIBLE = dict.fromkeys(map(ord, "\u00ad\u200b\u200e\u200f\u2060\ufeff")) | {0xA0: " ", 0x202F: " "}
_MISSING = frozenset(
    {"", "na", "n/a", "n.a.", "#n/a", "#n/a n/a", "#nv", "<na>", "nan", "nat", "null", "none", "\\n"}
    | {"n.a", ".", "-", "--", "---", "–", "—", "−"}
)
#: What stands for an unknown label. Where a number belongs, these are slips.
_UNKNOWN = frozenset({"?", "??", "???", "tbd", "unknown", "(blank)", "not available"})
#: A workbook's formula that has no saved value. It is spelt like the errors of a spreadsheet.
UNCALCULATED = "#UNCALCULATED!"
_ERROR = re.compile(r"#[A-Z][A-Z/0_]+[!?]")


def _no_formats(row: int, column: int) -> bool | None:
    return False


@dataclass(frozen=True)
class CellGrid:
    """The rows of a file that are not empty. Rows of a text file may differ in length."""

    #: The file, and its sheet, for messages.
    label: str
    rows: list[list[Cell]]
    #: Each row's number as its user counts: the line of a text file, the row of a sheet.
    row_numbers: Sequence[int]
    notes: tuple[str, ...] = ()
    #: Whether the first row is known to hold the headers, as in Parquet and DataFrames.
    headed: bool = False
    #: Whether 1.234 can be a thousand without any other sign of that, as it can beside semicolons.
    point_may_group: bool = False
    #: Whether cells with errors arrive empty, as they do from workbooks other than .xlsx.
    hides_errors: bool = False
    #: Whether the number at a row number and column index is displayed with a % sign; None if unknown.
    shows_percent: Callable[[int, int], bool | None] = _no_formats


def clean(text: str) -> str:
    """Text without its padding, invisible characters and a spreadsheet's ="..." wrapping."""
    if not text.isascii():
        text = unicodedata.normalize("NFC", text.translate(_INVISIBLE))
    text = text.strip()
    return text[2:-1].strip() if text.startswith('="') and text.endswith('"') else text


def needs_cleaning(text: str) -> bool:
    """Whether `clean` would do more than strip any part of a file's text."""
    if '="' in text:
        return True
    return not text.isascii() and (
        any(chr(code) in text for code in _INVISIBLE) or not unicodedata.is_normalized("NFC", text)
    )


def as_text(cell: Cell) -> str:
    """A cell as its user sees it: 7, not the 7.0 that a workbook stores."""
    if isinstance(cell, str):
        return cell
    return str(int(cell)) if isinstance(cell, float) and cell.is_integer() else str(cell)


def filled(row: Sequence[Cell]) -> list[Cell]:
    """The cells of a row that are not empty."""
    return [cell for cell in row if cell != ""]


def is_missing(cell: Cell) -> bool:
    """Whether a cell that should hold a number or date says that there is none."""
    return isinstance(cell, str) and cell.lower() in _MISSING


def is_placeholder(label: str) -> bool:
    """Whether a label says that there is none. NA and NAT may be a region or a ticker, so do not count."""
    return (is_missing(label) and label not in ("NA", "NAN", "NAT")) or label.lower() in _UNKNOWN


def is_error(cell: Cell) -> bool:
    """Whether a spreadsheet failed to give a cell its value, as #REF! says."""
    return isinstance(cell, str) and _ERROR.fullmatch(cell) is not None


def quoted(cell: Cell) -> str:
    """A cell for a message: short, and with no control characters."""
    text = as_text(cell)
    return repr(text if len(text) <= 60 else text[:57] + "…")


def some(items: Sequence[object], limit: int = 12) -> str:
    """The first few items, for a message."""
    shown = ", ".join(quoted(item) if isinstance(item, str) else str(item) for item in items[:limit])
    return shown if len(items) <= limit else f"{shown} and {len(items) - limit} more"
