"""Which column holds dates, and its dates, all in one order of day and month."""

import re
from collections.abc import Iterable

import numpy as np
from numpy.typing import NDArray

from gridrisk.inputs.tables.cells import as_text
from gridrisk.inputs.tables.columns import Column, shown_first
from gridrisk.inputs.tables.dates import parse_date
from gridrisk.inputs.tables.headers import phrase_keys
from gridrisk.inputs.tables.numerals import is_number

_TIME_WORDS = {
    "date",
    "dt",
    "day",
    "month",
    "quarter",
    "qtr",
    "year",
    "yr",
    "fy",
    "period",
    "time",
    "cohort",
    "vintage",
}
_COMPACT_DATE = re.compile(r"(19|20)\d\d(\d\d){0,2}")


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
        or not _TIME_WORDS.isdisjoint(phrase_keys(column.header))
        or (column.position == 0 and all(_COMPACT_DATE.fullmatch(as_text(cell)) for cell in sample))
    )


def read_dates(column: Column, *, gaps: bool = False) -> NDArray[np.datetime64]:
    """Days. Whether day or month comes first is taken from the dates that allow only one order."""
    known = {cell: parse_date(cell) for cell in set(column.cells)}
    written = [known[cell] for cell in column.cells]
    column.require_readable(
        [date is not None for date in written], gaps, "a date", "Write it like 2024-12-31"
    )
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
    if order is None:
        dotted = np.array([date is None or date.dotted for date in written])
        column.require(dotted | (by_day == by_month), f"may have its day or its month first. Set {choices}.")
    other = "day_first" if order == "month_first" else "month_first"
    column.require(
        ~shown[other],
        f"is no date if read {str(order).replace('_', ' ')}, like the rest. Write all as 2024-12-31.",
    )
    return by_month if order == "month_first" else by_day
