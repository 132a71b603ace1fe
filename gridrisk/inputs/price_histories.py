"""Prices by date and stock, in a wide or a long table."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from gridrisk.errors import InputError
from gridrisk.inputs.cells import quoted, some
from gridrisk.inputs.columns import Column, Floats
from gridrisk.inputs.files import InputFile
from gridrisk.inputs.options import ReadOptions
from gridrisk.inputs.table import Table, read_table

PRICE_COLUMNS: dict[str, tuple[str, ...]] = {
    "date": ("?datum", "?day", "?time", "?timestamp", "?datetime", "?trade date", "?month", "?period"),
    "stock": ("ticker", "symbol", "?isin", "?name", "?company"),
    "price": ("?adj close", "?adjusted close", "?adjusted", "?close", "?closing price", "?px last", "?kurs"),
}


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
    table = read_table(file, options)
    found = table.select(PRICE_COLUMNS, columns)
    if "date" not in found and table.columns[0].header:
        table.select(PRICE_COLUMNS, columns, required=["date"])
    date = found.get("date", table.columns[0])
    dates, day = np.unique(date.dates(), return_inverse=True)
    if "price" in found:
        stocks, stock = found["stock"].groups() if "stock" in found else ((found["price"].header,), day * 0)
        _refuse_repeats(date, day * len(stocks) + stock)
        prices = np.full((len(dates), len(stocks)), np.nan)
        prices[day, stock] = _prices(found["price"])
        used = list(found.values())
    else:
        _refuse_repeats(date, day)
        used = _stock_columns(table, date)
        stocks = tuple(column.header for column in used)
        prices = np.column_stack([_prices(column) for column in used])[np.argsort(day)]
    notes = [*table.notes, *table.unused_note([date, *used])]
    priced = ~np.isnan(prices).all(axis=1)
    if not priced.all():
        notes.append(
            f"{table.label}: left out the dates with no price at all: {some(dates[~priced].tolist(), 3)}."
        )
    return PriceHistory(table.label, dates[priced], stocks, prices[priced], tuple(notes))


def _stock_columns(table: Table, date: Column) -> list[Column]:
    stocks = [
        each for each in table.columns if each.position != date.position and each.header and each.has_numbers
    ]
    if not stocks:
        raise InputError(f"{table.label} has no column of prices beside its dates. Give one for each stock.")
    headers = [column.header for column in stocks]
    if len(set(headers)) < len(headers):
        twice = next(header for header in headers if headers.count(header) > 1)
        raise InputError(f"{table.label} has two columns headed {quoted(twice)}. Give each stock one.")
    return stocks


def _prices(column: Column) -> Floats:
    prices = column.numbers(gaps=True)
    column.require(~(prices <= 0), "is no price. Give prices, not returns, and leave a missing one empty.")
    return prices


def _refuse_repeats(date: Column, keys: NDArray[np.intp]) -> None:
    first = np.zeros(len(keys), bool)
    first[np.unique(keys, return_index=True)[1]] = True
    date.require(
        first,
        "is there already. Keep one row per day, or if each row is one stock's, name the columns with "
        f"{date.options.hint('columns.stock', 'HEADER')} and {date.options.hint('columns.price', 'HEADER')}.",
    )
