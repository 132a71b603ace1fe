"""The forms of the loss whose law given the number of defaults is known.

Each gives knots and, for each law of the count in `masses`, a row of exceedance probabilities. The knots are
values of the *fall*: the loss itself for `linear`, and minus the logarithm of the price otherwise.
"""

from dataclasses import replace

import numpy as np

from gridrisk.errors import NumericalError
from gridrisk.models.equity.market import Market
from gridrisk.numerics.compiled import Floats
from gridrisk.numerics.gaussian import normal_cdf
from gridrisk.numerics.random_sums import REACH, with_equal_jumps, with_gamma_jumps

# At so many values of the common factor, the fall of different stocks is tabulated.
_SCORES = 4097
# Loadings of 1 and −1 can cancel all noise.
_LEAST_DEVIATION = 1e-30


def mean_log_fall(market: Market, masses: Floats) -> tuple[Floats, Floats]:
    """Of −mean X_j: the `linear` loss, and the fall of a single stock."""
    deviation = max(market.linear_deviation, _LEAST_DEVIATION)
    try:
        return with_gamma_jumps(
            masses, -market.centre.mean(), deviation, market.size, market.size * market.eta
        )
    except NumericalError as error:
        raise NumericalError(f"{error} With so many stocks and defaults, use model.form=large.") from None


def large_fall(market: Market, masses: Floats) -> tuple[Floats, Floats]:
    """Of the portfolio in which only the common factor and the count are left."""
    alike = len(market.own) == 1
    scores = np.linspace(-REACH, REACH, 2 if alike else _SCORES)
    parts = np.array_split(scores, 1 + len(scores) * len(market.own) // 2**20)
    fall = -np.concatenate([_log_mean_exp(market.log_means(part)) for part in parts])
    if np.ptp(fall) < 1e-10:
        atoms = fall.mean() + market.log_drop * np.arange(masses.shape[1])
        from_here = np.cumsum(masses[:, ::-1], axis=1)[:, ::-1]
        return np.repeat(atoms, 2), np.pad(np.repeat(from_here, 2, axis=1)[:, 1:], ((0, 0), (0, 1)))

    # The fall is concave in the factor. It has a peak within reach only where loadings differ in sign.
    peak = int(np.argmax(fall))
    turns = 0 < peak < len(fall) - 1
    if peak == len(fall) - 1:
        fall, peak = fall[::-1], 0
    falling = fall[peak:][::-1].copy(), scores[peak:][::-1].copy()

    def survival(points: Floats) -> Floats:
        below = normal_cdf(np.interp(points, *falling))
        return below - normal_cdf(np.interp(points, fall[: peak + 1], scores[: peak + 1])) if turns else below

    return with_equal_jumps(masses, market.log_drop, survival, fall.min(), fall.max(), normal=alike)


def _log_mean_exp(logs: Floats) -> Floats:
    top = logs.max(axis=1)
    return top + np.log1p(np.expm1(logs - top[:, None]).mean(axis=1))


def price_density(market: Market, masses: Floats, prices: Floats) -> Floats:
    """The density of one of alike stocks' price over today's, for each law of the count."""
    knots, rows = mean_log_fall(replace(market, size=1), masses)
    middles, slopes = (knots[1:] + knots[:-1]) / 2, np.maximum(-np.diff(rows) / np.diff(knots), 0.0)
    return (
        np.array([np.interp(-np.log(prices), middles, row, left=0.0, right=0.0) for row in slopes]) / prices
    )
