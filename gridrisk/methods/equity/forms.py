"""The forms of the loss whose law given the number of defaults is known.

Each gives knots and, for each law of the count in `masses`, a row of exceedance probabilities. The knots are
values of the *fall*: the loss itself for `linear`, and minus the logarithm of the price otherwise.
"""

from dataclasses import replace

import numpy as np

from gridrisk.errors import NumericalError
from gridrisk.methods.equity.counts import upper_sums
from gridrisk.models.equity.stocks import Stocks, log_mean_exp
from gridrisk.numerics.arrays import Floats
from gridrisk.numerics.gaussian import normal_cdf
from gridrisk.numerics.random_sums import REACH, with_equal_jumps, with_gamma_jumps

# At so many values of the common factor, the fall of different stocks is tabulated.
_VARIATES = 4097
# Loadings of 1 and −1 can cancel all noise.
_LEAST_DEVIATION = 1e-30
# A law narrower than this counts as an atom, unless it lies within so many of its widths from no loss.
_NARROW, _NEAR_ZERO = 1e-10, 1e6


def mean_log_fall(stocks: Stocks, masses: Floats) -> tuple[Floats, Floats]:
    """Of −mean X_j: the `linear` loss, and the fall of a single stock."""
    deviation = max(stocks.linear_deviation, _LEAST_DEVIATION)
    mean, rate = -float(stocks.mean(stocks.centre)), stocks.size * stocks.eta
    scales = stocks.weights if isinstance(stocks.weights, np.ndarray) else None
    try:
        return with_gamma_jumps(masses, mean, deviation, stocks.size, rate, scales)
    except NumericalError as error:
        raise NumericalError(f"{error} With so many stocks and defaults, use model.form=large.") from None


def large_fall(stocks: Stocks, masses: Floats) -> tuple[Floats, Floats]:
    """Of the portfolio in which only the common factor and the count are left."""
    variates = np.linspace(-REACH, REACH, 2 if len(stocks.own) == 1 else _VARIATES)
    parts = np.array_split(variates, 1 + len(variates) * len(stocks.own) // 2**20)
    fall = -np.concatenate([log_mean_exp(stocks.log_means(part), stocks.weights) for part in parts])
    width = np.ptp(fall)
    if width >= _NARROW:
        return _spread_out(masses, stocks.log_drop, variates, fall)

    atoms = fall.mean() + stocks.log_drop * np.arange(masses.shape[1])
    from_here = np.pad(upper_sums(masses), ((0, 0), (0, 1)))
    knots, rows = np.repeat(atoms, 2), np.repeat(from_here, 2, axis=1)[:, 1:-1]
    near = np.flatnonzero(np.abs(atoms) < _NEAR_ZERO * width)
    if not len(near):
        return knots, rows
    # Next to 0 even so narrow a law decides whether there is a loss, and the digits of a quantile.
    first, end = near[0], near[-1] + 1
    shifted = fall - fall.mean() + atoms[first]
    inner_knots, inner_rows = _spread_out(masses[:, first:end], stocks.log_drop, variates, shifted)
    return (
        np.concatenate([knots[: 2 * first], inner_knots, knots[2 * end :]]),
        np.hstack([rows[:, : 2 * first], inner_rows + from_here[:, end, None], rows[:, 2 * end :]]),
    )


def _spread_out(masses: Floats, drop: float, variates: Floats, fall: Floats) -> tuple[Floats, Floats]:
    """From the `fall` without defaults at the factor's `variates`. With only two of those, it is normal."""
    # The fall is concave in the factor. It has a peak within reach only where loadings differ in sign.
    peak = int(np.argmax(fall))
    turns = 0 < peak < len(fall) - 1
    if peak == len(fall) - 1:
        fall, peak = fall[::-1], 0
    falling = fall[peak:][::-1].copy(), variates[peak:][::-1].copy()

    def survival(points: Floats) -> Floats:
        below = normal_cdf(np.interp(points, *falling))
        return (
            below - normal_cdf(np.interp(points, fall[: peak + 1], variates[: peak + 1])) if turns else below
        )

    return with_equal_jumps(masses, drop, survival, fall.min(), fall.max(), normal=len(variates) == 2)


def price_density(stocks: Stocks, masses: Floats, prices: Floats) -> Floats:
    """The density of one of alike stocks' price over today's, for each law of the count."""
    knots, rows = mean_log_fall(replace(stocks, size=1), masses)
    middles, slopes = (knots[1:] + knots[:-1]) / 2, np.maximum(-np.diff(rows) / np.diff(knots), 0.0)
    return (
        np.array([np.interp(-np.log(prices), middles, row, left=0.0, right=0.0) for row in slopes]) / prices
    )
