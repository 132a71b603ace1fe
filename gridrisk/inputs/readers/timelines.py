"""Evenly spaced periods, numbered so that tables which spell them differently can be joined."""

import re
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from gridrisk.errors import InputError
from gridrisk.inputs.readers.periods import Periods
from gridrisk.inputs.tables.cells import quoted
from gridrisk.inputs.tables.columns import Column, Places
from gridrisk.inputs.tables.dates import parse_date, spelled_per_year
from gridrisk.inputs.tables.headers import bare_key
from gridrisk.numerics.arrays import Ints

_UNITS: dict[float, str] = {1: "years", 2: "half-years", 4: "quarters", 12: "months"}
_PER_YEAR_OF_WORD = {"year": 1, "yr": 1, "y": 1, "quarter": 4, "qtr": 4, "q": 4, "pq": 4, "month": 12}
#: Periods that are counted, as in 3, -1, Q5 or Year 2.
_COUNTED = re.compile(r"([^\d-]*)(-?\d{1,9})")


@dataclass(frozen=True, eq=False)
class Timeline:
    """Each row's period. A period's place is a whole number, one more than that of the period before."""

    #: For dates, the months since the year 0. Otherwise the places themselves.
    ticks: Ints
    dated: bool
    #: How many periods make a year; None if the table does not tell.
    per_year: int | None
    column: Column | None

    @classmethod
    def of(cls, periods: Periods) -> "Timeline":
        """Any day of a quarter stands for that quarter, and so for months and years."""
        column = periods.column
        if column is None:
            return cls(periods.times + 1, False, None, None)
        if not periods.dated:
            words = bare_key(column.header), bare_key(periods.labels[0]).rstrip("0123456789")
            per_year = next(filter(None, map(_PER_YEAR_OF_WORD.get, words)), None)
            return cls(_counted_places(periods), False, per_year, column)
        months = months_of(periods.times)
        spelled = set(map(spelled_per_year, set(periods.labels))) - {None}
        if len(spelled) == 1:
            return cls(months, True, spelled.pop(), column)
        first = np.unique(periods.times, return_index=True)[1]
        steps = np.diff(months[first])
        if not len(steps):
            return cls(months, True, None, column)
        # The usual step, so that a gap or a slip is reported where it is.
        step = int(np.bincount(steps).argmax())
        if not step or 12 % step or 12 // step not in _UNITS:
            at = int(np.argmax(steps == step))
            column.refuse(
                first[at + 1],
                f"{quoted(periods.labels[first[at + 1]])} follows {quoted(periods.labels[first[at]])}, but "
                "the rows must be a month, a quarter, half a year or a year apart.",
            )
        return cls(months, True, 12 // step, column)

    def places(self, per_year: float) -> Ints:
        """Each row's place, where so many periods make a year."""
        return self.ticks // round(12 / per_year) if self.dated else self.ticks

    def rows_at(self, places: Ints, per_year: float) -> Places:
        """The first row of each of some periods, or −1 if it has none."""
        own, rows = np.unique(self.places(per_year), return_index=True)
        found = np.searchsorted(own, places).clip(max=len(own) - 1)
        return np.where(own[found] == places, rows[found], -1)

    @cached_property
    def first_rows(self) -> Places:
        """For each row, the first row of its period."""
        return self.rows_at(self.places(self.per_year or 12), self.per_year or 12)

    def name(self, place: int, per_year: float) -> str:
        """A period as people write it, whether or not the table has it."""
        return period_name(place, per_year) if self.dated else f"period {place}"

    def require_unbroken(self) -> None:
        """Refuse a period that is there twice, and one that is missing between others."""
        if (column := self.column) is None:
            return
        per_year = self.per_year or 12
        order = np.argsort(self.ticks, kind="stable")
        places = self.places(per_year)[order]
        steps = np.diff(places)
        for at in np.flatnonzero(steps == 0)[:1]:
            column.refuse(
                order[at + 1],
                f"{self.name(places[at], per_year)} is in row {column.rows[order[at]]} too. Keep one row. If "
                "the file holds several scenarios, name them in a column 'scenario'.",
            )
        for at in np.flatnonzero(steps > 1)[:1]:
            before, after, missing = (
                self.name(place, per_year) for place in (places[at], places[at + 1], places[at] + 1)
            )
            column.refuse(order[at + 1], f"there is a gap between {before} and {after}. Add {missing}.")


def _counted_places(periods: Periods) -> Ints:
    """The periods' own numbers if all have one, and else their order in the file."""
    matches = [_COUNTED.fullmatch(label) for label in periods.labels]
    if all(matches) and len({match[1].casefold() for match in matches if match}) == 1:
        return np.array([int(match[2]) for match in matches if match], np.int64)
    return periods.times + 1


def months_of(days: Ints) -> Ints:
    """From the days since 1970 to the months since the year 0."""
    return days.astype("datetime64[D]").astype("datetime64[M]").astype(np.int64) + 12 * 1970


def months_spanned(period: str) -> range:
    """The months since the year 0 that a year, a quarter, a month or a day falls in."""
    date = parse_date(period)
    days = set(filter(None, (date.day_first, date.month_first))) if date else set()
    if len(days) != 1:
        raise InputError(f"{quoted(period)} is no clear date. Write it like 2019, 2019Q4 or 2019-12.")
    day = days.pop()
    first = 12 * day.year + day.month - 1
    return range(first, first + 12 // (spelled_per_year(period) or 12))


def period_name(place: int, per_year: float) -> str:
    """A dated period: 2026, 2026 H1, 2026 Q1 or 2026-01."""
    year, part = divmod(int(place), round(per_year))
    return f"{year}" + {1: "", 2: f" H{part + 1}", 4: f" Q{part + 1}"}.get(round(per_year), f"-{part + 1:02}")


def period_unit(per_year: float) -> str:
    """What periods of this length are called."""
    return _UNITS.get(per_year, f"periods of 1/{per_year:g} year")
