"""A portfolio of stocks, one row each."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from gridrisk.inputs.columns import Column, Floats
from gridrisk.inputs.files import InputFile
from gridrisk.inputs.options import ReadOptions
from gridrisk.inputs.table import read_table, refuse_lookalikes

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


@dataclass(frozen=True, eq=False)
class StockTable:
    """One entry per row of the file. What the file has no column for is None."""

    volatility: Floats
    drift: Floats | None
    loading: Floats | None
    #: What was skipped or assumed. A missing column is the model's to report.
    notes: tuple[str, ...]


def read_stocks(file: InputFile, options: ReadOptions, columns: Mapping[str, str | None]) -> StockTable:
    """Read equally weighted stocks; `columns` maps our names to the file's headers."""
    return _read_stocks(file, options, tuple(columns.items()))


@lru_cache(maxsize=4)
def _read_stocks(
    file: InputFile, options: ReadOptions, mapped: tuple[tuple[str, str | None], ...]
) -> StockTable:
    table = read_table(file, options)
    found = table.select(STOCK_COLUMNS, dict(mapped), required=["volatility"])
    lookalikes = table.lookalikes(STOCK_COLUMNS, dict(mapped), found)
    for name in "drift", "loading":
        refuse_lookalikes(name, lookalikes.get(name, ()))
    if "name" in found:
        _require_distinct(found["name"])
    if "weight" in found:
        _require_equal(found["weight"])
    volatility = found["volatility"].fractions(0, HIGHEST_RATE)
    found["volatility"].require(volatility > 0, "is no volatility. Give one above 0, or remove the row.")
    return StockTable(
        volatility=volatility,
        drift=found["drift"].fractions(-HIGHEST_RATE, HIGHEST_RATE) if "drift" in found else None,
        loading=found["loading"].fractions(-1, 1) if "loading" in found else None,
        notes=table.notes + table.unused_note(found.values()),
    )


def _require_distinct(names: Column) -> None:
    _, index = names.groups()
    first_row = np.unique(index, return_index=True)[1]
    names.require(
        first_row[index] == np.arange(len(index)),
        "is listed twice, and would count as two stocks that move apart. Remove the repeat.",
    )


def _require_equal(weights: Column) -> None:
    values, _ = weights.parse(gaps=False)
    weights.require(
        np.isclose(values, values[0], rtol=1e-3, atol=0),
        "differs from the first row's, but this model weighs all stocks equally. "
        f"To accept that, set {weights.options.hint('columns.weight', 'none')}.",
    )
