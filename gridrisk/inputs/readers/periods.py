"""The periods of a history or a path: dates, numbers or mere labels."""

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from gridrisk.errors import InputError
from gridrisk.inputs.tables.cells import is_missing, quoted, some
from gridrisk.inputs.tables.columns import Column, Places
from gridrisk.inputs.tables.dates import date_columns, parse_date, read_dates
from gridrisk.inputs.tables.headers import DAYS_A_YEAR, bare_key
from gridrisk.inputs.tables.table import InputTable

PERIOD_HEADERS = ("?date", "?quarter", "?qtr", "?month", "?year", "?jahr", "?cohort", "?time")


@dataclass(frozen=True)
class Periods:
    """Each row's period."""

    labels: NDArray[np.object_]
    #: Numbers that sort the periods, and are equal for equal ones.
    times: NDArray[np.int64]
    #: How many make a year; None if they are no dates, or are years apart.
    per_year: int | None = None
    column: Column | None = None
    #: Whether the times are the days since 1970.
    dated: bool = False

    @classmethod
    def numbered(cls, count: int) -> "Periods":
        """For a table without a column of periods: one to a row."""
        return cls(np.array([str(row + 1) for row in range(count)], object), np.arange(count))

    @classmethod
    def read(cls, column: Column) -> "Periods":
        """Dates by their day, whole numbers by their size, and other labels in order of appearance."""
        labels = column.text()
        # From a third on they are meant as dates, and one that is none is a fault.
        if 3 * sum(parse_date(cell) is not None or is_missing(cell) for cell in column.cells) > len(labels):
            days = read_dates(column, periods=True).astype(np.int64)
            steps = np.diff(np.unique(days))
            per_year = round(DAYS_A_YEAR / np.median(steps.astype(float))) if len(steps) else 1
            return cls(labels, days, per_year or None, column, dated=True)
        numbered = all(label.isdecimal() and len(label) < 10 for label in labels)
        return cls(labels, (labels if numbered else column.groups()[1]).astype(np.int64), None, column)

    def in_order(self, rows: Places) -> Places:
        """Some rows, oldest first."""
        return rows[np.argsort(self.times[rows], kind="stable")]

    def require_distinct(self, rows: Places, class_label: str) -> None:
        """Refuse a period that the rows of one class have twice."""
        if (column := self.column) is None:
            return
        seen: dict[int, int] = {}
        for row in rows.tolist():
            if (first := seen.setdefault(int(self.times[row]), row)) != row:
                column.refuse(
                    row,
                    f"the class {quoted(class_label)} has this period in row {column.rows[first]} too. Keep "
                    "one row, or name the column of classes with "
                    f"{column.options.hint('columns.class', 'HEADER')}.",
                )


def period_columns(table: InputTable, found: Mapping[str, Column]) -> tuple[Column | None, Column | None]:
    """The column of periods, and one of years that may stand beside it."""
    first, period = table.columns[0], found.get("period")
    if period is None and "period" not in table.mapped and first.header:
        dated = date_columns(table.other_columns(found.values()))
        period = dated[0] if dated else None
        # Of two dates, such as a cohort's start and end, either serves if they keep step.
        if any(not np.array_equal(each.groups()[1], dated[0].groups()[1]) for each in dated[1:]):
            raise InputError(
                f"{table.label}: each of {some([each.header for each in dated])} may be the period. "
                f"Name one, as in {replace(dated[0], name='period').choice}."
            )
    if period is None and first.header:
        return None, None
    period = replace(period or first, name="period")
    year = next((column for column in table.columns if bare_key(column.header) in ("year", "yr")), None)
    return _with_years(period, year) if year else period, year


def _with_years(part: Column, years: Column) -> Column:
    """Quarters or months such as 3, Q3 or Mar, joined with their years. Other periods stay as they are."""
    joint = {"quarter": "Q", "qtr": "Q", "month": "-"}.get(bare_key(part.header))
    if all(str(cell).upper() in ("Q1", "Q2", "Q3", "Q4") for cell in part.cells):
        joint = "Q"
    if joint is None:
        return part

    def joined(year: str, text: str) -> str:
        if len(text) <= 2:
            return f"{year}{joint}{text.lstrip('Qq')}"
        return text if parse_date(text) else f"{text} {year}"

    return replace(part, cells=list(map(joined, years.text(), part.text())))
