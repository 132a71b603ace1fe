"""A portfolio of stocks, one row each."""

import numpy as np

from gridrisk.inputs.readers.books import book_fields, book_reader
from gridrisk.inputs.tables.cells import quoted
from gridrisk.inputs.tables.columns import Column
from gridrisk.inputs.tables.faults import read_by_name
from gridrisk.inputs.tables.notes import rate_notes
from gridrisk.inputs.tables.scales import read_fractions
from gridrisk.inputs.tables.table import InputTable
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


@book_reader(STOCK_COLUMNS)
def read_stocks(table: InputTable) -> StockBook:
    """Read stocks, which weigh the same unless a column says otherwise."""
    found = table.select(required=["volatility"])
    values = read_by_name(
        found,
        {
            "name": _require_distinct,
            "weight": _weights,
            "volatility": _volatilities,
            "drift": lambda column: read_fractions(column, -HIGHEST_RATE, HIGHEST_RATE),
            "loading": lambda column: read_fractions(column, -1, 1),
        },
    )
    notes = [*rate_notes(found, ["drift", "volatility"])]
    if values.get("weight") is not None:
        weights = found["weight"]
        notes.append(
            f"{weights.grid.label}: the stocks are weighted by {quoted(weights.header)}. For equal weights, "
            f"set {weights.options.hint('columns.weight', 'none')}."
        )
    book = StockBook(
        **book_fields(table, found, *notes),
        volatility=values["volatility"],
        drift=values.get("drift"),
        loading=values.get("loading"),
        weight=values.get("weight"),
    )
    book.require_absent("drift")
    book.require_absent("loading")
    return book


def _volatilities(column: Column) -> Floats:
    volatility = read_fractions(column, 0, HIGHEST_RATE)
    column.require(volatility > 0, "is no volatility. Give one above 0, or remove the row.")
    return volatility


def _require_distinct(names: Column) -> None:
    problem = "is listed twice, and would count as two stocks that move apart. Remove the repeat."
    names.require_distinct(names.groups()[1], problem)


def _weights(column: Column) -> Floats | None:
    """None where they differ only as rounding makes them."""
    values, signs = column.parse()
    if np.allclose(values, values[0], rtol=1e-3, atol=0):
        return None
    if signs is not None:
        column.require(signs == signs[0], "has another sign than the first row's. Write all weights alike.")
    column.require(values >= 0, "is negative, and the model holds no short positions. Remove the row.")
    return values
