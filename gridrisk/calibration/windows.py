"""Rolling windows over returns, and the calmest and most turbulent of them."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from gridrisk.calibration.market import mean_correlation, standardised
from gridrisk.calibration.options import PricesSettings
from gridrisk.calibration.returns import FEWEST_RETURNS, Returns
from gridrisk.errors import InputError

_STEPS_PER_WINDOW = 12


def rolling_windows(returns: Returns, settings: PricesSettings) -> list[Returns]:
    """Overlapping stretches of the length asked for; none if no window is."""
    if settings.window is None:
        return []
    length, count = settings.window // settings.interval, len(returns.values)
    hint = settings.read.hint("window", settings.window)
    if length < FEWEST_RETURNS:
        raise InputError(
            f"{hint} is too short: {FEWEST_RETURNS} returns need {FEWEST_RETURNS * settings.interval} rows."
        )
    if count < 2 * length:
        raise InputError(
            f"{hint} needs at least {2 * length * settings.interval + 1} dates, so that calm and crisis can "
            f"differ, and there are {count * settings.interval + 1}."
        )
    starts = np.linspace(0, count - length, 1 + math.ceil((count - length) / length * _STEPS_PER_WINDOW))
    windows = [returns.part(first, first + length) for first in np.round(starts).astype(int)]
    most = max(len(window.stocks) for window in windows)
    if not most:
        raise InputError(
            f"{hint} is too short: through the gaps, no window has {FEWEST_RETURNS} returns of a stock."
        )
    # A correlation is needed to compare windows, wherever there is one.
    return [window for window in windows if len(window.stocks) >= min(most, 2)]


def summary(window: Returns) -> dict[str, Any]:
    """A window's dates, mean volatility and mean correlation."""
    volatility = np.nanstd(window.values, axis=0, ddof=1).mean() * math.sqrt(window.per_year)
    return window.span | {
        "volatility": float(volatility),
        "correlation": mean_correlation(standardised(window.values)),
    }


def calm_and_crisis(summaries: Sequence[dict[str, Any]]) -> dict[str, int]:
    """The places of the lowest and the highest variance that all stocks share, which drives a large book."""
    shared = [
        each["volatility"] ** 2 * (1 if each["correlation"] is None else each["correlation"])
        for each in summaries
    ]
    return {"calm": int(np.argmin(shared)), "crisis": int(np.argmax(shared))}
