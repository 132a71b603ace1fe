"""From prices to log returns: the date range, the spacing of the rows, gaps and splits."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from gridrisk.calibration.options import PricesSettings
from gridrisk.calibration.splits import Split, find_splits, splits_note
from gridrisk.errors import InputError
from gridrisk.inputs.readers.price_histories import PriceHistory
from gridrisk.inputs.tables.cells import some
from gridrisk.inputs.tables.headers import DAYS_A_YEAR
from gridrisk.numerics.arrays import Floats
from gridrisk.text import counted

FEWEST_RETURNS = 20
TRADING_DAYS = 252
#: The rows in a year under the usual calendars, from trading days to years.
_CALENDARS = (TRADING_DAYS, DAYS_A_YEAR, DAYS_A_YEAR / 7, DAYS_A_YEAR / 14, 12, 4, 2, 1)


@dataclass(frozen=True)
class Returns:
    """Log returns over intervals that do not overlap, with NaN where one is not known."""

    stocks: tuple[str, ...]
    #: One more than the returns: each runs from one date to the next.
    dates: NDArray[np.datetime64]
    #: Intervals by stocks.
    values: Floats
    per_year: float

    @property
    def span(self) -> dict[str, Any]:
        """The first and the last date, as they stand among the estimates."""
        return {"start": str(self.dates[0]), "end": str(self.dates[-1])}

    def part(self, first: int, stop: int) -> "Returns":
        """Some of the intervals, and those stocks that have enough returns in them, not all alike."""
        values = self.values[first:stop]
        spread = np.fmax.reduce(values) - np.fmin.reduce(values)
        usable = ((~np.isnan(values)).sum(axis=0) >= FEWEST_RETURNS) & (spread > 1e-12)
        stocks = tuple(stock for stock, kept in zip(self.stocks, usable, strict=True) if kept)
        return Returns(stocks, self.dates[first : stop + 1], values[:, usable], self.per_year)


def log_returns(
    history: PriceHistory, settings: PricesSettings, notes: list[str]
) -> tuple[Returns, list[Split]]:
    """The returns that the settings ask for, and the moves that look like unadjusted splits."""
    label, interval = history.label, settings.interval
    history = _without_repeated_rows(_in_range(history, settings), notes)
    if len(history.dates) <= FEWEST_RETURNS * interval:
        span = " in the range asked for" if settings.start or settings.end else ""
        raise InputError(
            f"{label} has {len(history.dates)} dates{span}, and at least {FEWEST_RETURNS * interval + 1} are "
            f"needed, for {FEWEST_RETURNS} returns over {counted(interval, 'row')} each."
        )
    per_year, breaks = _spacing(history, settings, notes)
    logs = np.log(history.prices)
    splits = find_splits(history, breaks)
    # Counted from the last date, so that it is the oldest rows that do not fill an interval.
    ends = np.arange((len(logs) - 1) % interval, len(logs), interval)
    values = np.diff(logs[ends], axis=0)
    for row in np.flatnonzero(breaks).tolist():
        values[(ends[:-1] <= row) & (row < ends[1:])] = np.nan
    if gaps := int(np.isnan(logs).sum()):
        notes.append(
            f"{label}: {gaps} of {logs.size} prices are missing. Returns that need them are left out."
        )
    if splits:
        notes.append(f"{label}: {splits_note(splits, settings)}")
    if settings.drop_splits:
        for split in splits:
            values[(ends[:-1] < split.row) & (split.row <= ends[1:]), split.column] = np.nan
    returns = Returns(history.stocks, history.dates[ends], values, per_year / interval).part(0, len(values))
    if not returns.stocks:
        raise InputError(
            f"{label} has no stock with the {FEWEST_RETURNS} returns that are needed, not all alike."
        )
    if left_out := [stock for stock in history.stocks if stock not in returns.stocks]:
        notes.append(
            f"{label}: left out, with fewer than {FEWEST_RETURNS} returns or all alike: {some(left_out)}."
        )
    return returns, splits


def _in_range(history: PriceHistory, settings: PricesSettings) -> PriceHistory:
    inside = np.ones(len(history.dates), bool)
    if settings.start:
        inside &= history.dates >= np.datetime64(settings.start)
    if settings.end:
        # Compared in the unit that was given, so that an end of 2010 takes in all of that year.
        inside &= history.dates.astype(np.datetime64(settings.end).dtype) <= np.datetime64(settings.end)
    if len(inside) and not inside.any():
        raise InputError(
            f"{history.label} has no date in the range asked for. It runs from {history.dates[0]} to "
            f"{history.dates[-1]}."
        )
    return replace(history, dates=history.dates[inside], prices=history.prices[inside])


def _without_repeated_rows(history: PriceHistory, notes: list[str]) -> PriceHistory:
    """A vendor fills weekends and holidays with the last prices, which would pass for very quiet days."""
    before, after = history.prices[:-1], history.prices[1:]
    same = before == after
    # On a weekday, one or two prices may well stand still by chance.
    repeats = (same | np.isnan(after)).all(axis=1) & (
        (same.sum(axis=1) >= 3) | ~np.is_busday(history.dates[1:])
    )
    if not repeats.any():
        return history
    notes.append(
        f"{history.label}: left out as days without trading the {repeats.sum()} dates on which no price "
        f"moved: {some(history.dates[1:][repeats].tolist(), 3)}."
    )
    kept = np.append(True, ~repeats)
    return replace(history, dates=history.dates[kept], prices=history.prices[kept])


def _spacing(
    history: PriceHistory, settings: PricesSettings, notes: list[str]
) -> tuple[float, NDArray[np.bool_]]:
    """How many rows make a year, and the steps between rows that are too long to count as one."""
    days = np.diff(history.dates).astype(float)
    usual = float(np.median(days))
    # A week covers the holidays of any daily calendar but a few.
    breaks = days > (7 if usual <= 2 else 1.6 * usual)
    observed = DAYS_A_YEAR / days[~breaks].mean()
    per_year = next((each for each in _CALENDARS if abs(observed / each - 1) < 0.1), observed)
    if not settings.periods_per_year and per_year not in _CALENDARS:
        notes.append(
            f"{history.label}: the dates follow no usual calendar, so {per_year:.4g} rows are taken as a "
            f"year. To change that, set {settings.read.hint('periods_per_year', 'N')}."
        )
    if breaks.any():
        after = some(history.dates[:-1][breaks].tolist(), 3)
        notes.append(
            f"{history.label}: dates are missing after {after}. Returns across such gaps are left out."
        )
    return settings.periods_per_year or per_year, breaks
