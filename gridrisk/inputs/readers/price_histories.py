"""Prices by date and stock, in a wide or a long table."""

import re
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import product
from typing import Any

import numpy as np
from numpy.typing import NDArray

from gridrisk.errors import InputError
from gridrisk.inputs.tables.cells import as_text, quoted, some
from gridrisk.inputs.tables.columns import Column, Places
from gridrisk.inputs.tables.dates import date_columns, parse_date, read_dates
from gridrisk.inputs.tables.faults import read_each
from gridrisk.inputs.tables.files import InputFile
from gridrisk.inputs.tables.headers import header_key, phrase_keys
from gridrisk.inputs.tables.notes import unused_note
from gridrisk.inputs.tables.numerals import is_number
from gridrisk.inputs.tables.options import ReadOptions
from gridrisk.inputs.tables.table import InputTable, read_table
from gridrisk.numerics.arrays import Floats

#: The quotes that serve as a price, the best first.
_CLOSES = ("adj close", "adjusted close", "adjusted", "close", "px last")
#: These may be part of a company's name, so beside one they count only in a table of several quotes.
_LOOSE_CLOSES = ("close last", "closing price", "close price", "last", "last price", "settle", "price")
PRICE_COLUMNS: dict[str, tuple[str, ...]] = {
    "date": ("?datum", "?day", "?time", "?timestamp", "?datetime", "?trade date", "?month", "?period"),
    "stock": ("ticker", "symbol", "?isin", "?name", "?company"),
    "price": tuple(f"?{field}" for field in (*_CLOSES, *_LOOSE_CLOSES, "kurs", "schlusskurs", "zamkniecie")),
}
#: Two such words alone show a day's quotes. LOW and OPEN are tickers too, and funds go by high and low.
_TELLING = ({"open", "last"}, {"bid", "ask"}, {"hoch", "tief"}, {"haut", "bas"}, {"máximo", "mínimo"})
_QUOTES = {"high", "low", "close", "volume"}.union(*_TELLING)
#: What pandas writes above its index, with one level of headers or with two.
_NO_STOCK = ("", "priceticker", "tickerprice")
_GAP = r"[ _.:|/,(-]+"
#: Two levels of headers as pandas flattens them, or a numbered one such as "4. close".
_DECORATED = re.compile(r"\('(.*?)', '(.*?)'\)|\d\. ([a-z ]+)")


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
    table = replace(table, columns=tuple(_undecorated(column, table) for column in table.columns))
    found = table.select()
    date = replace(_date_column(table, found), name="date")
    is_long = "price" in found
    one_stock = "stock" in found and not found["stock"].has_numbers
    by_stock = {found["price"].header: found["price"]} if is_long else _stock_columns(table, date, one_stock)
    used = [replace(column, name="price") for column in by_stock.values()]
    days, *quotes = read_each([date, *used], _read_column)
    dates, day = np.unique(days, return_inverse=True)
    if is_long and "stock" in found:
        used.append(found["stock"])
        stocks, stock = found["stock"].labels()
        _refuse_repeats(date, day * len(stocks) + stock)
        prices = np.full((len(dates), len(stocks)), np.nan)
        prices[day, stock] = quotes[0]
    else:
        _refuse_repeats(date, day)
        stocks, prices = tuple(by_stock), np.column_stack(quotes)[np.argsort(day)]
    notes = [*table.notes, *unused_note(table.other_columns([date, *used]))]
    priced = ~np.isnan(prices).all(axis=1)
    if not priced.all():
        notes.append(
            f"{table.label}: left out the dates with no price at all: {some(dates[~priced].tolist(), 3)}."
        )
    return PriceHistory(table.label, dates[priced], stocks, prices[priced], tuple(notes))


def _undecorated(column: Column, table: InputTable) -> Column:
    match = _DECORATED.fullmatch(column.header)
    if match is None or column.header in table.mapped.values():
        return column
    return replace(column, header=" ".join(filter(None, match.groups())))


def _date_column(table: InputTable, found: Mapping[str, Column]) -> Column:
    """Dates in the first column count under any header, for DAY or TIME further on may be a ticker."""
    first = table.columns[0]
    # A price or a running number may pass for a year or a spreadsheet's day.
    may_be_numbers = "date" not in found and not first.header
    holds_dates = parse_date(first.cells[0]) is not None and (may_be_numbers or not is_number(first.cells[0]))
    if holds_dates and "date" not in table.mapped:
        return first
    if "date" not in found and len(dated := date_columns(table.columns)) == 1:
        return dated[0]
    return table.select(required=["date"])["date"]


def _stock_columns(table: InputTable, date: Column, one_stock: bool) -> dict[str, Column]:
    """Each stock's column. Of its several quotes, as in `ACME Close` and `ACME Volume`, the best close."""
    columns = [
        each
        for each in table.other_columns([date])
        if header_key(each.header) not in _NO_STOCK and each.has_numbers and not _counts_rows(each)
    ]
    for header, count in Counter(column.header for column in columns).items():
        if count > 1:
            raise InputError(f"{table.label} has two columns headed {quoted(header)}. Give each stock one.")
    closes = _closes(columns, (*_CLOSES, *_LOOSE_CLOSES) if _are_quotes(columns) else _CLOSES)
    # Whatever else a header says of a stock that has a close, it is no other stock.
    names = "|".join(map(re.escape, closes)) or "(?!)"
    of_a_close = re.compile(rf"({names}){_GAP}.+|.+{_GAP}({names})\)?")
    plain = [each for each in columns if not of_a_close.fullmatch(each.header)]
    if _are_quotes(plain) or (one_stock and len(plain) > 3):
        raise InputError(
            f"{table.label}: {some([each.header for each in plain])} look like quotes of a day, and not like "
            f"stocks. Name the closing price with {table.options.hint('columns.price', 'HEADER')}."
        )
    stocks = {each.header: each for each in plain if "volume" not in phrase_keys(each.header)} | closes
    if len(stocks) > len(closes):
        stocks = dict(sorted(stocks.items(), key=lambda pair: pair[1].position))
    if not stocks:
        raise InputError(f"{table.label} has no column of prices beside its dates. Give one for each stock.")
    return stocks


def _closes(columns: Sequence[Column], fields: Sequence[str]) -> dict[str, Column]:
    """The best close of each stock whose headers name both, in the order of the file."""
    choices = "|".join(field.replace(" ", "[ _./]*") for field in sorted(fields, key=len, reverse=True))
    field = rf"(?P<field>(?:prev(?:ious)?[ _.]*close|{choices}))"
    forms = (rf"{field}{_GAP}(?P<stock>.+?)\)?", rf"(?P<stock>.+?){_GAP}{field}\)?")
    by_form = ({each: re.fullmatch(form, each.header, re.IGNORECASE) for each in columns} for form in forms)
    matches = max(({each: match for each, match in own.items() if match} for own in by_form), key=len)
    ranks = {header_key(field): rank for rank, field in enumerate(fields)}
    quotes: dict[str, dict[int, Column]] = {}
    for column, match in matches.items():
        if (rank := ranks.get(header_key(match["field"]))) is not None:
            quotes.setdefault(match["stock"], {})[rank] = column
    return {stock: ranked[min(ranked)] for stock, ranked in quotes.items()}


def _are_quotes(columns: Sequence[Column]) -> bool:
    """Whether several headers differ only in a word such as open, high or low."""
    families: dict[str, set[str]] = {}
    keys = {header_key(column.header) for column in columns}
    for key, word in product(keys, _QUOTES):
        if word in key:
            families.setdefault(key.replace(word, "", 1), set()).add(word)
    bare = {"high", "low"} <= keys or {"o", "h", "l", "c"} <= keys
    return bare or any(len(words) > 2 or words in _TELLING for words in families.values())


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
