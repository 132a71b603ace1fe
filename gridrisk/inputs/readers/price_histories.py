"""Prices by date and stock, in a wide or a long table."""

import re
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from gridrisk.errors import InputError
from gridrisk.inputs.tables.cells import as_text, quoted, some
from gridrisk.inputs.tables.columns import Column, Places
from gridrisk.inputs.tables.date_columns import read_dates
from gridrisk.inputs.tables.dates import parse_date
from gridrisk.inputs.tables.faults import read_each
from gridrisk.inputs.tables.files import InputFile
from gridrisk.inputs.tables.headers import header_key
from gridrisk.inputs.tables.numerals import is_number
from gridrisk.inputs.tables.options import ReadOptions
from gridrisk.inputs.tables.table import InputTable, read_table
from gridrisk.numerics.arrays import Floats

#: The quotes that serve as a price, the best first.
_CLOSES = ("adj close", "adjusted close", "adjusted", "close", "px last")
PRICE_COLUMNS: dict[str, tuple[str, ...]] = {
    "date": ("?datum", "?day", "?time", "?timestamp", "?datetime", "?trade date", "?month", "?period"),
    "stock": ("ticker", "symbol", "?isin", "?name", "?company"),
    "price": tuple(f"?{field}" for field in (*_CLOSES, "close last", "closing price", "kurs")),
}
_FIELDS = "|".join(field.replace(" ", "[ _.]?") for field in (*_CLOSES, "open", "high", "low", "volume"))
_FIELD_HEADERS = (
    re.compile(rf"(?P<field>{_FIELDS})[ _.:]+(?P<stock>.+)", re.IGNORECASE),
    re.compile(rf"(?P<stock>.+?)[ _.:]+(?P<field>{_FIELDS})", re.IGNORECASE),
)


@dataclass(frozen=True)
class PriceHistory:
    """Prices, oldest first, with NaN where there is none. Every date has some."""

    label: str
    dates: NDArray[np.datetime64]
    stocks: tuple[str, ...]
    #: Dates by stocks.
    prices: Floats
    notes: tuple[str, ...]


def read_price_history(
    file: InputFile, options: ReadOptions, columns: Mapping[str, str | None]
) -> PriceHistory:
    """Read a table with a column per stock, or one with the columns `stock` and `price`, in any order."""
    table = read_table(file, options, PRICE_COLUMNS, columns, stacked=True)
    found = table.select()
    date = replace(_date_column(table, found, columns), name="date")
    is_long = "price" in found
    by_stock = {found["price"].header: found["price"]} if is_long else _stock_columns(table, date)
    used = [replace(column, name="price") for column in by_stock.values()]
    days, *quotes = read_each([date, *used], _read_column)
    dates, day = np.unique(days, return_inverse=True)
    if is_long and "stock" in found:
        used.append(found["stock"])
        stocks, stock = found["stock"].groups()
        _refuse_repeats(date, day * len(stocks) + stock)
        prices = np.full((len(dates), len(stocks)), np.nan)
        prices[day, stock] = quotes[0]
    else:
        _refuse_repeats(date, day)
        stocks, prices = tuple(by_stock), np.column_stack(quotes)[np.argsort(day)]
    notes = [*table.notes, *table.unused_note([date, *used])]
    priced = ~np.isnan(prices).all(axis=1)
    if not priced.all():
        notes.append(
            f"{table.label}: left out the dates with no price at all: {some(dates[~priced].tolist(), 3)}."
        )
    return PriceHistory(table.label, dates[priced], stocks, prices[priced], tuple(notes))


def _date_column(table: InputTable, found: Mapping[str, Column], columns: Mapping[str, str | None]) -> Column:
    """Dates in the first column count under any header, for DAY or TIME further on may be a ticker."""
    first = table.columns[0]
    # A price or a running number may pass for a year or a spreadsheet's day.
    may_be_numbers = "date" not in found and not first.header
    holds_dates = parse_date(first.cells[0]) is not None and (may_be_numbers or not is_number(first.cells[0]))
    if holds_dates and "date" not in columns:
        return first
    return table.select(required=["date"])["date"]


def _stock_columns(table: InputTable, date: Column) -> dict[str, Column]:
    """Each stock's column. Of its several quotes, as in `ACME Close` and `ACME Volume`, the best close."""
    columns = [
        each
        for each in table.other_columns([date])
        if each.header and each.has_numbers and not _counts_rows(each)
    ]
    quotes: dict[str, dict[str, Column]] = {}
    for column, (stock, field) in zip(columns, _stocks_and_fields(columns), strict=True):
        if quotes.setdefault(stock, {}).setdefault(field, column) is not column:
            raise InputError(
                f"{table.label} has two columns headed {quoted(column.header)}. Give each stock one."
            )
    ranked = [*map(header_key, _CLOSES), ""]
    stocks = {
        stock: best
        for stock, fields in quotes.items()
        if header_key(stock) != "volume" and (best := next(filter(None, map(fields.get, ranked)), None))
    }
    if not stocks:
        raise InputError(f"{table.label} has no column of prices beside its dates. Give one for each stock.")
    return stocks


def _stocks_and_fields(columns: list[Column]) -> list[tuple[str, str]]:
    """Each header's stock, and which of its quotes it is; "" if the header does not say."""
    matches = max(
        ([form.fullmatch(column.header) for column in columns] for form in _FIELD_HEADERS),
        key=lambda found: sum(map(bool, found)),
    )
    pairs = [(match["stock"], header_key(match["field"])) if match else None for match in matches]
    # LOW and OPEN are tickers too, so they are quotes only of a stock that has another.
    others = {pair[0] for pair in pairs if pair and pair[1] not in ("open", "high", "low")}
    return [
        pair if pair and pair[0] in others else (column.header, "")
        for column, pair in zip(columns, pairs, strict=True)
    ]


def _counts_rows(column: Column) -> bool:
    """Whether a column is a running number, which would pass for a stock that only rises."""
    return len(column.cells) > 2 and any(
        all(as_text(cell) == str(number) for number, cell in enumerate(column.cells, first))
        for first in (0, 1)
    )


def _read_column(column: Column) -> NDArray[Any]:
    if column.name == "date":
        return read_dates(column)
    prices = column.numbers(gaps=True)
    column.require(~(prices <= 0), "is no price. Give prices, not returns, and leave a missing one empty.")
    return prices


def _refuse_repeats(date: Column, keys: Places) -> None:
    date.require_distinct(
        keys,
        "is there already. Keep one row per day, or if each row is one stock's, name the columns with "
        f"{date.options.hint('columns.stock', 'HEADER')} and {date.options.hint('columns.price', 'HEADER')}.",
    )
