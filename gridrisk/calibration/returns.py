"""From prices to log returns: the date range, the spacing of the rows, gaps and splits."""

from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from gridrisk.calibration.options import PricesSettings
from gridrisk.errors import InputError
from gridrisk.inputs.cells import some
from gridrisk.inputs.columns import Floats
from gridrisk.inputs.price_histories import PriceHistory

FEWEST_RETURNS = 20
TRADING_DAYS = 252
#: A stock's shares after a split, for each one before. Any larger ratio counts too.
_SPLIT_RATIOS = np.array([1.5, 2, 2.5, 3, 4, 5, 6, 7, 8, 9, 10])
#: How far the day's own move may blur each ratio. Real falls by a third are too common to allow as much.
_SPLIT_SLACK = np.where(_SPLIT_RATIOS < 2, 0.03, 0.08)


@dataclass(frozen=True)
class Returns:
    """Log returns over intervals that do not overlap, with NaN where one is not known."""

    stocks: tuple[str, ...]
    #: One more than the returns: each runs from one date to the next.
    dates: NDArray[np.datetime64]
    #: Intervals by stocks.
    values: Floats
    per_year: float

    def part(self, first: int, stop: int) -> "Returns":
        """Some of the intervals, and those stocks that have enough returns in them, not all alike."""
        values = self.values[first:stop]
        known = ~np.isnan(values)
        spread = np.where(known, values, -np.inf).max(axis=0) - np.where(known, values, np.inf).min(axis=0)
        usable = (known.sum(axis=0) >= FEWEST_RETURNS) & (spread > 1e-12)
        stocks = tuple(stock for stock, kept in zip(self.stocks, usable, strict=True) if kept)
        return Returns(stocks, self.dates[first : stop + 1], values[:, usable], self.per_year)


def log_returns(
    history: PriceHistory, settings: PricesSettings, notes: list[str]
) -> tuple[Returns, list[dict[str, object]]]:
    """The returns that the settings ask for, and the moves that look like unadjusted splits."""
    label, interval = history.label, settings.interval
    history = _without_repeated_rows(_in_range(history, settings), notes)
    if len(history.dates) <= FEWEST_RETURNS * interval:
        span = " in the range asked for" if settings.start or settings.end else ""
        raise InputError(
            f"{label} has {len(history.dates)} dates{span}, and at least {FEWEST_RETURNS * interval + 1} are "
            f"needed, for {FEWEST_RETURNS} returns over {interval} row{'s' * (interval > 1)} each."
        )
    per_year, breaks = _spacing(history, settings, notes)
    logs = np.log(history.prices)
    splits = _find_splits(history, logs, breaks)
    # Counted from the last date, so that it is the oldest rows that do not fill an interval.
    ends = np.arange((len(logs) - 1) % interval, len(logs), interval)
    values = np.diff(logs[ends], axis=0)
    for row in np.flatnonzero(breaks).tolist():
        values[(ends[:-1] <= row) & (row < ends[1:])] = np.nan
    if gaps := int(np.isnan(logs).sum()):
        notes.append(
            f"{label}: {gaps} of {logs.size} prices are missing. Returns that need them are left out."
        )
    reported: list[dict[str, object]] = []
    for row, stock, ratio in splits:
        date, name = str(history.dates[row]), history.stocks[stock]
        reported.append({"stock": name, "date": date, "price_ratio": ratio})
        if settings.drop_splits:
            values[(ends[:-1] < row) & (row <= ends[1:]), stock] = np.nan
    if reported:
        moves = "; ".join(
            f"{each['stock']} on {each['date']}, × {each['price_ratio']:.3g}" for each in reported[:10]
        )
        fate = (
            "They are left out."
            if settings.drop_splits
            else (
                "They are kept, as they may be real. Adjust the prices, or set "
                f"{settings.read.hint('drop_splits', True)}."
            )
        )
        notes.append(
            f"{label}: moves that look like unadjusted splits: {moves}{'; …' * (len(reported) > 10)}. {fate}"
        )
    returns = Returns(history.stocks, history.dates[ends], values, per_year / interval).part(0, len(values))
    if not returns.stocks:
        raise InputError(
            f"{label} has no stock with the {FEWEST_RETURNS} returns that are needed, not all alike."
        )
    if left_out := [stock for stock in history.stocks if stock not in set(returns.stocks)]:
        notes.append(
            f"{label}: left out, with fewer than {FEWEST_RETURNS} returns or all alike: {some(left_out)}."
        )
    return returns, reported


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
    observed = 365.25 / days[~breaks].mean()
    calendars = [TRADING_DAYS, 365.25, 365.25 / 7, 365.25 / 14, 12, 4, 2, 1]
    per_year = next((each for each in calendars if abs(observed / each - 1) < 0.1), observed)
    if not settings.periods_per_year and per_year not in calendars:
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


def _find_splits(
    history: PriceHistory, logs: Floats, breaks: NDArray[np.bool_]
) -> list[tuple[int, int, float]]:
    """The row, stock and ratio of each move that is near a usual ratio and far beyond the stock's others."""
    found = []
    for stock in range(logs.shape[1]):
        rows = np.flatnonzero(~np.isnan(logs[:, stock]))
        moves = np.diff(logs[rows, stock])
        if len(moves) < FEWEST_RETURNS:
            continue
        sizes = np.abs(moves)
        for place in np.flatnonzero(sizes > max(4 * np.quantile(sizes, 0.9), 0.3)):
            # A rise by half is good news more often than a reverse split, which is by 2 or more.
            fits = (np.abs(sizes[place] - np.log(_SPLIT_RATIOS)) < _SPLIT_SLACK)[int(moves[place] > 0) :]
            near = fits.any() or sizes[place] > np.log(_SPLIT_RATIOS[-1])
            if near and not breaks[rows[place] : rows[place + 1]].any():
                found.append((int(rows[place + 1]), stock, float(np.exp(moves[place]))))
    return sorted(found)
