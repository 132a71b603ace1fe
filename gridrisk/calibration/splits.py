"""Moves of a price that look like splits for which it was not adjusted."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from gridrisk.calibration.options import PricesSettings
from gridrisk.inputs.readers.price_histories import PriceHistory

#: A stock's shares after a split, for each one before. Any larger ratio counts too.
_RATIOS = np.array([1.5, 2, 2.5, 3, 4, 5, 6, 7, 8, 9, 10])
#: How far the day's own move may blur each ratio. Real falls by a third are too common to allow as much.
_SLACK = np.where(_RATIOS < 2, 0.03, 0.08)
#: Fewer moves than this do not show what is usual for a stock.
_FEWEST_MOVES = 20
_MOST_IN_NOTE = 10


class Split(NamedTuple):
    """A suspected split. `row` and `column` are the place of the first price after it."""

    row: int
    column: int
    stock: str
    date: str
    price_ratio: float


def find_splits(history: PriceHistory, breaks: NDArray[np.bool_]) -> list[Split]:
    """The moves that are near a usual ratio and far beyond the stock's others, but across no break."""
    found = []
    for column, stock in enumerate(history.stocks):
        rows = np.flatnonzero(~np.isnan(history.prices[:, column]))
        moves = np.diff(np.log(history.prices[rows, column]))
        if len(moves) < _FEWEST_MOVES:
            continue
        sizes = np.abs(moves)
        for place in np.flatnonzero(sizes > max(4 * np.quantile(sizes, 0.9), 0.3)):
            before, after = rows[place : place + 2].tolist()
            if _is_usual_ratio(moves[place]) and not breaks[before:after].any():
                ratio = float(np.exp(moves[place]))
                found.append(Split(after, column, stock, str(history.dates[after]), ratio))
    return sorted(found)


def _is_usual_ratio(log_move: float) -> bool:
    fits = np.abs(abs(log_move) - np.log(_RATIOS)) < _SLACK
    if log_move > 0:
        # A rise by half is good news more often than a reverse split, which is by 2 or more.
        fits &= _RATIOS >= 2
    return bool(fits.any() or abs(log_move) > np.log(_RATIOS[-1]))


def splits_note(splits: Sequence[Split], settings: PricesSettings) -> str:
    """The first few, and what becomes of them."""
    moves = [f"{each.stock} on {each.date}, × {each.price_ratio:.3g}" for each in splits[:_MOST_IN_NOTE]]
    if len(splits) > _MOST_IN_NOTE:
        moves.append("…")
    fate = "They are left out."
    if not settings.drop_splits:
        hint = settings.read.hint("drop_splits", True)
        fate = f"They are kept, as they may be real. Adjust the prices, or set {hint}."
    return f"moves that look like unadjusted splits: {'; '.join(moves)}. {fate}"
