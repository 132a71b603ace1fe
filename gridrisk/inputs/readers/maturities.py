"""The years that loans have left, from spans of time or from dates."""

import re

import numpy as np

from gridrisk.errors import InputError
from gridrisk.inputs.tables.cells import is_missing
from gridrisk.inputs.tables.columns import RESIDUE, Column
from gridrisk.inputs.tables.dates import read_dates
from gridrisk.inputs.tables.headers import DAYS_A_YEAR, steps_a_year
from gridrisk.numerics.arrays import Floats

_MOST_YEARS = 100
#: A number above this may be a date: 20241231, or a spreadsheet's 45657.
_LEAST_DATE = 10_000
_LIKE_DATE = re.compile(r"\d[-/.]\w+[-/.]\d")


def years_left(column: Column) -> Floats:
    """Numbers are years, unless the header names another unit. Dates count from the option `as_of`.

    A loan without a maturity, such as an overdraft, gets NaN.
    """
    first = next((at for at, cell in enumerate(column.cells) if not is_missing(cell)), 0)
    try:
        numbers = column.numbers(gaps=True)
    except InputError as not_numbers:
        try:
            days = read_dates(column, gaps=True)
        except InputError as not_dates:
            # Tell the fault of the reading that the first row asks for.
            raise (not_dates if _LIKE_DATE.search(str(column.cells[first])) else not_numbers) from None
    else:
        years = numbers / (steps_a_year(column.header) or 1)
        if not (years > _MOST_YEARS).any():
            return _not_past(column, years, "negative")
        if (numbers <= _LEAST_DATE).any():
            mostly_dates = np.nanmedian(numbers) > _LEAST_DATE
            column.require(
                ~(numbers <= _LEAST_DATE if mostly_dates else years > _MOST_YEARS),
                f"does not fit. Give every row the years left, up to {_MOST_YEARS}, or every row a date.",
            )
        days = read_dates(column, gaps=True)
    as_of = column.options.as_of
    if as_of is None:
        column.refuse(
            first,
            f"this is a date. Say from when to count, as in {column.options.hint('as_of', '2024-12-31')}.",
        )
    years = (days - np.datetime64(as_of)) / np.timedelta64(1, "D") / DAYS_A_YEAR
    return _not_past(column, years, f"before {as_of}")


def _not_past(column: Column, years: Floats, past: str) -> Floats:
    if not column.options.overdue:
        column.require(
            ~(years < -RESIDUE),
            f"is {past}. Remove the loans that have matured, or count them as due today with "
            f"{column.options.hint('overdue', 'true')}.",
        )
    return np.maximum(years, 0.0)
