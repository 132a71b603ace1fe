"""Exchange rates, and a book's amounts in one currency."""

import re
from dataclasses import replace
from functools import lru_cache

import numpy as np

from gridrisk.errors import InputError
from gridrisk.inputs.readers.matrices import read_two_columns
from gridrisk.inputs.tables.cells import quoted, some
from gridrisk.inputs.tables.files import InputFile
from gridrisk.inputs.tables.notes import unused_note
from gridrisk.inputs.tables.numerals import CURRENCY_CODES
from gridrisk.inputs.tables.options import ReadOptions
from gridrisk.numerics.arrays import Floats
from gridrisk.portfolio.books import LoanBook
from gridrisk.portfolio.labels import find_labels

_NAMES_CURRENCY = re.compile(
    rf"[€$£¥]|(?<![a-z])[kmt]?(?:{CURRENCY_CODES})(?:k|m|bn)?(?![a-z])", re.IGNORECASE
)
_RATE_COLUMNS = {
    "currency": ("ccy", "currency code", "?code", "?iso"),
    "rate": ("fx rate", "exchange rate", "?fx", "?spot", "?spot rate"),
}


@lru_cache(maxsize=4)
def in_one_currency(book: LoanBook, fx: InputFile, options: ReadOptions) -> LoanBook:
    """The book with each amount multiplied by its row's rate."""
    if "currency" not in book.columns:
        book.require_absent("currency")
        raise InputError(
            f"{book.label} has no column of currencies for the rates in {fx.label}. Name it, as in "
            f"{options.hint('columns.currency', 'HEADER')}."
        )
    currencies, rates, notes = _read_rates(fx, options)
    own = book.labels("currency")
    places = find_labels(own.values, currencies)
    place = np.array([places.get(currency, -1) for currency in own.values])[own.codes]
    book.columns["currency"].require(own.values[own.codes] != "", "is empty. Give the row's currency.")
    book.columns["currency"].require(
        place >= 0, f"has no rate in {fx.label}, which lists {some(currencies)}. Add a row for it there."
    )
    for name in filter(book.columns.__contains__, ("exposure", "drawn", "undrawn", "limit", "collateral")):
        if _NAMES_CURRENCY.search(header := book.columns[name].header):
            notes.append(
                f"{book.label}: {quoted(header)} was converted by each row's currency, though its header "
                "names one. If it is converted already, drop model.fx."
            )
    amounts = {name: getattr(book, name) for name in ("exposure", "undrawn", "collateral")}
    converted = {name: each * rates[place] for name, each in amounts.items() if each is not None}
    return replace(book, notes=(*book.notes, *notes), **converted)


def _read_rates(file: InputFile, options: ReadOptions) -> tuple[tuple[str, ...], Floats, list[str]]:
    """The currencies, what a unit of each is worth, and the notes."""
    table = read_two_columns(file, options.for_side_table(), _RATE_COLUMNS, "rate")
    # The names in `percent` and `fraction` are those of the main table, which checks them.
    found = replace(table, options=ReadOptions()).select()
    if len(found) < len(_RATE_COLUMNS):
        raise InputError(
            f"{table.label} needs two filled columns, currency and rate; it has {some(table.headers)}. "
            "A rate is what one unit of that currency is worth in the currency of the results."
        )
    currencies, index = found["currency"].groups()
    found["currency"].require_distinct(index, "is listed twice. Keep one row each.")
    rates = found["rate"].numbers()
    found["rate"].require(rates > 0, "is no exchange rate. Give what one unit of the currency is worth.")
    notes = [*table.notes, *unused_note(table.other_columns(found.values()))]
    if inverse := _inverted(currencies, rates):
        notes.append(
            f"{table.label}: amounts are multiplied by their rate, which makes one {quoted(inverse)} worth "
            "more than a euro, dollar or pound. If the rates are quoted the other way round, give 1 / rate."
        )
    return currencies, rates, notes


def _inverted(currencies: tuple[str, ...], rates: Floats) -> str | None:
    """A currency that is dearer than it can be. Central banks quote units to the euro or the dollar."""
    strong = find_labels(("EUR", "USD", "GBP"), currencies).values()
    weak = find_labels(("JPY", "PLN", "SEK", "NOK", "DKK", "CZK", "HUF", "CNY", "INR", "MXN"), currencies)
    return next((name for name, at in weak.items() if any(rates[at] > rates[each] for each in strong)), None)
