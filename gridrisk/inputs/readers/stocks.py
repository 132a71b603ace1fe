"""A portfolio of stocks, one row each."""

from collections.abc import Mapping
from functools import lru_cache

import numpy as np

from gridrisk.inputs.tables.columns import Column
from gridrisk.inputs.tables.faults import read_by_name
from gridrisk.inputs.tables.files import InputFile
from gridrisk.inputs.tables.notes import rate_notes
from gridrisk.inputs.tables.options import ReadOptions
from gridrisk.inputs.tables.scales import (
    read_fractions,
)
from gridrisk.inputs.tables.table import read_table
from gridrisk.numerics.arrays import Floats
from gridrisk.portfolio.books import StockBook

HIGHEST_RATE = 5.0
#: The columns of a stock file, with their synonyms. Those marked "?" count only if nothing better is there.
STOCK_COLUMNS: dict[str, tuple[str, ...]] = {
    "name": ("?ticker", "?symbol", "?stock", "?company", "?id"),
    "volatility": ("vol", "sigma", "annual volatility"),
    "drift": ("mu", "expected return"),
    # Not "beta": in a stock file that is the slope against an index, which is no correlation.
    "loading": ("factor loading", "market loading", "market correlation"),
    "weight": ("portfolio weight", "?market value", "?exposure", "?position", "?amount", "?value"),
}


def read_stocks(file: InputFile, options: ReadOptions, columns: Mapping[str, str | None]) -> StockBook:
    """Read equally weighted stocks; `columns` maps our names to the file's headers."""
    return _read_stocks(file, options, tuple(columns.items()))


@lru_cache(maxsize=4)
def _read_stocks(
    file: InputFile, options: ReadOptions, mapped: tuple[tuple[str, str | None], ...]
) -> StockBook:
    table = read_table(file, options)
    found = table.select(STOCK_COLUMNS, dict(mapped), required=["volatility"])
    values = read_by_name(
        found,
        {
            "name": _require_distinct,
            "weight": _require_equal,
            "volatility": _volatilities,
            "drift": lambda column: read_fractions(column, -HIGHEST_RATE, HIGHEST_RATE),
            "loading": lambda column: read_fractions(column, -1, 1),
        },
    )
    notes = (*table.notes, *rate_notes(found, ["drift", "volatility"]), *table.unused_note(found.values()))
    ambiguities = table.ambiguities(STOCK_COLUMNS, dict(mapped), found)
    book = StockBook(
        table.label,
        notes,
        found,
        ambiguities,
        values["volatility"],
        values.get("drift"),
        values.get("loading"),
    )
    book.require_absent("drift")
    book.require_absent("loading")
    return book


def _volatilities(column: Column) -> Floats:
    volatility = read_fractions(column, 0, HIGHEST_RATE)
    column.require(volatility > 0, "is no volatility. Give one above 0, or remove the row.")
    return volatility


def _require_distinct(names: Column) -> None:
    names.require_distinct(
        names.groups()[1],
        "is listed twice, and would count as two stocks that move apart. Remove the repeat.",
    )


def _require_equal(weights: Column) -> None:
    values, _ = weights.parse()
    weights.require(
        np.isclose(values, values[0], rtol=1e-3, atol=0),
        "differs from the first row's, but this model weighs all stocks equally. "
        f"To accept that, set {weights.options.hint('columns.weight', 'none')}.",
    )
