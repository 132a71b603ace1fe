"""Dates in their usual spellings, and the columns that hold them."""

import datetime
import re
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from gridrisk.inputs.tables.cells import Cell, as_text
from gridrisk.inputs.tables.columns import Column, shown_first
from gridrisk.inputs.tables.headers import phrase_keys
from gridrisk.inputs.tables.numerals import is_figure, is_number
from gridrisk.portfolio.labels import plain_form

_MONTHS = {
    name: number
    for number, names in enumerate(
        [
            "jan january januar janv janvier ene enero",
            "feb february februar févr février febrero",
            "mar march mär mrz märz mars marzo",
            "apr april avr avril abr abril",
            "may mai mayo",
            "jun june juni juin junio",
            "jul july juli juil juillet julio",
            "aug august août ago agosto",
            "sep sept september septembre septiembre",
            "oct october okt oktober octobre octubre",
            "nov november novembre noviembre",
            "dec december dez dezember déc décembre dic diciembre",
        ],
        start=1,
    )
    for name in names.split()
}
_TIME = re.compile(
    r"(?:t|,? )\d{1,2}:\d\d(?::\d\d(?:[.,]\d+)?)? ?(?:[ap]m)? ?(?:z|utc|gmt|[-+]\d\d:?(?:\d\d)?)?$"
)
_WEEKDAY = re.compile(r"^(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*\.?,? ")
_YEAR_FIRST = re.compile(r"(\d{4})(?:[-/._](\d\d?)(?:[-/._](\d\d?))?|(\d\d)(\d\d))?")
_YEAR_AND_MONTH = re.compile(r"(\d{4})(?:[- ]?m(\d\d?)|(\d\d))")
_YEAR = re.compile(r"(?:fy ?)?\d{4}(?:[.,]0)?")
_HALF_YEAR = re.compile(r"(\d{4})[-/ ]?[hs]([12])|(?:[hs](?=\d[^h])|(?=\dh))([12])h?[-/ ]*(\d{4})")
#: Longer ways to write Q1, as in 2026 Qtr 1, 2026-T1 or 2026Q01, and in 1st quarter 2026.
_QUARTER_BEFORE = re.compile(r"(?<![a-z])(?:quarter|quartal|qtr\.?|q|(?<=\d{4}[- ])t) ?0?(?=[1-4](?!\d))")
_QUARTER_AFTER = re.compile(r"^([1-4])(?:st|nd|rd|th|\.) ?(?:quarter|quartal|qtr\.?),?")
_YEAR_LAST = re.compile(r"(\d\d?)([-/.]) ?(\d\d?)\2 ?(\d{4}|\d\d)")
_QUARTER = re.compile(r"(\d{4}|\d\d)[-/ :_]?q([1-4])|(?:q(?=\d[^q])|(?=\dq))([1-4])q?[-/ ']*(\d{4}|\d\d)")
_MONTH_AND_YEAR = re.compile(r"(\d\d?)[-/.](\d{4})")
_SPREADSHEET_DAY = re.compile(r"[1-7]\d{4}(\.\d+)?")
_SPREADSHEET_EPOCH = datetime.date(1899, 12, 30)
_COMPACT_DATE = re.compile(r"(19|20)\d\d(\d\d){0,2}")
_TIME_WORD = re.compile("date|dt|day|month|quarter|qtr|year|yr|fy|period|time|cohort|vintage")


class WrittenDate(NamedTuple):
    """A date under each order of day and month; None if it cannot be read so."""

    day_first: datetime.date | None
    month_first: datetime.date | None
    #: Whether the spelling is used with the day first only, as 01.02.2024 is.
    dotted: bool = False
    #: Whether it may also be an ISO date that has lost its century, as 21-01-04 may.
    maybe_year_first: bool = False


def parse_date(cell: Cell) -> WrittenDate | None:
    """The date in a cell, or None. A year, quarter or month stands for its first day; a time is ignored."""
    if isinstance(cell, datetime.date):
        day: datetime.date | None = datetime.date(cell.year, cell.month, cell.day)
        return WrittenDate(day, day)
    text = _WEEKDAY.sub("", _TIME.sub("", " ".join(plain_form(as_text(cell)).lower().split())))
    if match := _YEAR_LAST.fullmatch(text):
        first, second, year = int(match[1]), int(match[3]), _year(match[4])
        written = WrittenDate(
            day_first=_day(year, second, first),
            month_first=_day(year, first, second),
            dotted=match[2] == ".",
            maybe_year_first=match[2] == "-" and _day(_year(match[1]), second, int(match[4])) is not None,
        )
        return written if written.day_first or written.month_first else None
    day = _unambiguous(text)
    return WrittenDate(day, day) if day else None


def spelled_per_year(text: str) -> int | None:
    """How many periods make a year, where the spelling of one tells: 4 for 2026 Q1, but None for a day."""
    text = _short_quarter(" ".join(plain_form(text).lower().split()))
    spellings = {4: _QUARTER, 2: _HALF_YEAR, 1: _YEAR}
    return next((count for count, spelling in spellings.items() if spelling.fullmatch(text)), None)


def is_value(cell: Cell) -> bool:
    """Whether a cell holds a figure or a date, rather than a word."""
    return is_figure(cell) or parse_date(cell) is not None


def _short_quarter(text: str) -> str:
    return _QUARTER_BEFORE.sub("q", _QUARTER_AFTER.sub(r"q\1", text))


def _unambiguous(text: str) -> datetime.date | None:
    # A program that holds every number as a float writes the year 2024.0.
    text = re.sub(r"^(?:fy ?)?(\d+)(?:[.,]0)?$", r"\1", text)
    if match := _YEAR_AND_MONTH.fullmatch(text):
        return _day(int(match[1]), int(match[2] or match[3]), 1)
    if match := _HALF_YEAR.fullmatch(text):
        return _day(int(match[1] or match[4]), 6 * int(match[2] or match[3]) - 5, 1)
    if match := _YEAR_FIRST.fullmatch(text):
        return _day(int(match[1]), int(match[2] or match[4] or 1), int(match[3] or match[5] or 1))
    if _SPREADSHEET_DAY.fullmatch(text):
        return _SPREADSHEET_EPOCH + datetime.timedelta(int(float(text)))
    if match := _QUARTER.fullmatch(_short_quarter(text)):
        return _day(_year(match[1] or match[4]), 3 * int(match[2] or match[3]) - 2, 1)
    if match := _MONTH_AND_YEAR.fullmatch(text):
        return _day(int(match[2]), int(match[1]), 1)
    return _with_named_month(text)


def _with_named_month(text: str) -> datetime.date | None:
    text = re.sub(r"(?<=\d)(st|nd|rd|th)\b", "", text)
    words, numbers = re.findall(r"[^\W\d]+", text), re.findall(r"\d+", text)
    if len(words) != 1 or words[0] not in _MONTHS or not numbers or max(map(len, numbers)) > 4:
        return None
    if len(numbers) == 1:
        # Spreadsheets show a month as Jan-24, but Jan 24 is a day.
        short = re.fullmatch(r"[^\W\d]+(?:-| ?')\d\d", text)
        return _day(_year(numbers[0]) if short else int(numbers[0]), _MONTHS[words[0]], 1)
    day, year = (numbers[1], numbers[0]) if len(numbers[0]) == 4 else numbers[:2]
    return _day(_year(year), _MONTHS[words[0]], int(day)) if len(numbers) == 2 else None


def _year(text: str) -> int:
    # Two digits follow the POSIX rule: 69 is 1969, 68 is 2068.
    return int(text) if len(text) > 2 else int(text) + (1900 if int(text) >= 69 else 2000)


def _day(year: int, month: int, day: int) -> datetime.date | None:
    try:
        return datetime.date(year, month, day) if 1700 <= year <= 2300 else None
    except ValueError:
        return None


def date_columns(columns: Iterable[Column]) -> list[Column]:
    """The columns that hold dates under whatever header. One date throughout dates only the report."""
    return [column for column in columns if _holds_dates(column) and len(set(column.cells)) > 1]


def _holds_dates(column: Column) -> bool:
    sample = column.cells[:20]
    dated = [cell for cell in sample if parse_date(cell)]
    if 2 * len(dated) <= len(sample):
        return False
    # A price or a count may pass for a year or a spreadsheet's day, so numbers need a second sign.
    return (
        not all(map(is_number, dated))
        or any(map(_TIME_WORD.fullmatch, phrase_keys(column.header)))
        or (column.position == 0 and all(_COMPACT_DATE.fullmatch(as_text(cell)) for cell in sample))
    )


def read_dates(column: Column, *, gaps: bool = False, periods: bool = False) -> NDArray[np.datetime64]:
    """Days. Whether day or month comes first is taken from the dates that allow only one order.

    The dates of `periods` also tell by their spacing: 1/1, 4/1 and 7/1 are quarters, not days of January.
    """
    known = {cell: parse_date(cell) for cell in set(column.cells)}
    written = [known[cell] for cell in column.cells]
    column.require_readable(list(map(bool, written)), gaps, "a date", "Write it like 2024-12-31")
    choices = " or ".join(column.options.hint("date_order", each) for each in ("day_first", "month_first"))
    if not column.options.date_order and all(date.maybe_year_first for date in known.values() if date):
        column.require(
            np.array([date is None for date in written]),
            f"may have its year first. If so, write the years in full; if not, set {choices}.",
        )
    by_day = np.array([date and date.day_first for date in written], "datetime64[D]")
    by_month = np.array([date and date.month_first for date in written], "datetime64[D]")
    shown = {
        "day_first": ~np.isnat(by_day) & np.isnat(by_month),
        "month_first": np.isnat(by_day) & ~np.isnat(by_month),
    }
    order: str | None = column.options.date_order or shown_first(shown)
    if order is None and periods:
        order = _order_of_month_starts(by_day, by_month)
    if order is None:
        dotted = np.array([date is None or date.dotted for date in written])
        column.require(dotted | (by_day == by_month), f"may have its day or its month first. Set {choices}.")
    other = "day_first" if order == "month_first" else "month_first"
    column.require(
        ~shown[other],
        f"is no date if read {str(order).replace('_', ' ')}, like the rest. Write all as 2024-12-31.",
    )
    return by_month if order == "month_first" else by_day


def _order_of_month_starts(by_day: NDArray[np.datetime64], by_month: NDArray[np.datetime64]) -> str | None:
    """The order in which every date is the first of a month, if only one is."""
    orders = {"day_first": by_day, "month_first": by_month}
    fitting = [order for order, days in orders.items() if (days == days.astype("datetime64[M]")).all()]
    return fitting[0] if len(fitting) == 1 else None
