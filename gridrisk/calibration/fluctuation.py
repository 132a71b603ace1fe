"""The ensemble's N, from the Bessel-K law of the rotated and scaled returns.

The method is that of sections 2.3.2 and 2.4.1 of Mühlbacher's thesis, with maximum likelihood as the fit.
"""

import math
from functools import cache

import numpy as np
from numpy.typing import NDArray
from scipy.interpolate import CubicSpline

from gridrisk.calibration.jackknife import BLOCKS, blocks_of, half_width, multiplier
from gridrisk.calibration.market import mean_correlation, standardised
from gridrisk.calibration.result import Interval
from gridrisk.calibration.returns import FEWEST_RETURNS
from gridrisk.numerics.arrays import Floats
from gridrisk.numerics.bessel_k import size_exceedance

#: The bins of the returns' sizes. The last is open, so that a wild price weighs no more than a crash.
_EDGES = np.append(np.linspace(0, 4, 41), [4.25, 4.5, 4.75, 5, 5.5, 6, 7, 8, np.inf])
#: The search runs over 1/√N, from the normal law to N = 1/4.
_ROOTS = np.linspace(0, 2, 81)
_DATES_PER_STOCK = 10
#: A wild date widens the covariance that it is then measured by, so N comes out too high; left out of it
#: altogether, too low. On simulated markets, leaving out this share of it removes the bias.
_LEFT_OUT = 0.75
#: On the scale ln(1/N + this) the error is nearly constant, and the normal law is still within reach.
_SHIFT = 0.1
#: A stock joins a group only if this share of the first member's dates remains.
_DATES_KEPT = 0.7


def rotate_by_full_matrix(values: Floats) -> Floats:
    """The returns in the eigenbasis of their correlation matrix, each direction with variance 1.

    A matrix estimated from too few dates makes any returns look normal. Any set of stocks has the market's
    N, so the stocks are rotated in groups that have enough complete dates.
    """
    rotated = np.full(values.shape, np.nan)
    for group, rows in _groups(~np.isnan(values)):
        part = values[:, group][rows]
        part = part[:, np.ptp(part, axis=0) > 0]
        if not part.size:
            continue
        basis, singular, _ = np.linalg.svd(standardised(part), full_matrices=False)
        basis = basis[:, singular > 1e-6 * singular[0]]
        basis = basis / np.sqrt(1 - _LEFT_OUT * (basis**2).sum(axis=1, keepdims=True))
        places = np.flatnonzero(rows)[:, None], group[: basis.shape[1]]
        rotated[places] = basis / np.sqrt((basis**2).mean(axis=0))
    return rotated


def _groups(known: NDArray[np.bool_]) -> list[tuple[list[int], NDArray[np.bool_]]]:
    """Groups of stocks, each with the dates on which all of them have a return."""
    groups: list[tuple[list[int], NDArray[np.bool_]]] = []
    for stock in np.argsort(-known.sum(axis=0), kind="stable").tolist():
        if groups:
            group, rows = groups[-1]
            shared = rows & known[:, stock]
            needed = max(
                _DATES_PER_STOCK * (len(group) + 1), FEWEST_RETURNS, _DATES_KEPT * known[:, group[0]].sum()
            )
            if shared.sum() >= needed:
                groups[-1] = ([*group, stock], shared)
                continue
        groups.append(([stock], known[:, stock]))
    return groups


def rotate_by_mean_correlation(values: Floats) -> Floats:
    """The returns in an eigenbasis of the matrix whose correlations all equal their mean.

    One direction is the market. For the others, which share one eigenvalue, each stock is set against the
    mean of those before it (Helmert's basis); that works on each date for the stocks that it has.
    """
    scores = standardised(values)
    scores = standardised(scores / np.sqrt(1 - _LEFT_OUT * scores**2 / (~np.isnan(scores)).sum(axis=0)))
    correlation = mean_correlation(scores) or 0.0
    known, filled = ~np.isnan(scores), np.nan_to_num(scores)
    before, sums = np.cumsum(known, axis=1) - known, np.cumsum(filled, axis=1) - filled
    contrasts = (before * scores - sums) / np.sqrt(np.maximum(before * (before + 1), 1))
    count = known.sum(axis=1, keepdims=True)
    market = filled.sum(axis=1, keepdims=True)
    variances = np.where(before == 0, count * (1 + (count - 1) * correlation), 1 - correlation)
    deviations = np.sqrt(np.where(known & (variances > 1e-9), variances, np.nan))
    return np.where(before == 0, market, contrasts) / deviations


def fit_fluctuation(rotated: Floats, confidence: float) -> tuple[float, Interval]:
    """N and its interval. Returns no heavier in the tails than normal ones give `inf`."""
    block = blocks_of(len(rotated))
    inverse = _fit_inverse(rotated)
    repeats = [math.log(_fit_inverse(rotated[block != each]) + _SHIFT) for each in range(BLOCKS)]
    # An estimate on the boundary repeats unchanged, so the error under the normal law is the least allowed.
    least = multiplier(confidence) * math.sqrt(2 / (3 * max((~np.isnan(rotated)).sum(), 1)))
    factor = math.exp(half_width(repeats, confidence))
    low = min((inverse + _SHIFT) / factor - _SHIFT, inverse - least)
    high = max((inverse + _SHIFT) * factor - _SHIFT, inverse + least)
    return _reciprocal(inverse), (1 / high, _reciprocal(low))


def _reciprocal(inverse: float) -> float:
    return 1 / inverse if inverse > 0 else math.inf


def _fit_inverse(rotated: Floats) -> float:
    """The most likely 1/N, from a spline through the log-likelihoods of the search."""
    sizes = np.abs(rotated[~np.isnan(rotated)])
    if not sizes.any():
        return 0.0
    counts = np.histogram(sizes / math.sqrt((sizes**2).mean()), _EDGES)[0]
    likelihood = CubicSpline(_ROOTS**2, _log_probabilities() @ counts)
    candidates = np.append(likelihood.derivative().roots(extrapolate=False), likelihood.x[[0, -1]])
    return float(candidates[np.argmax(likelihood(candidates))])


@cache
def _log_probabilities() -> Floats:
    """Those of the bins, for each N of the search."""
    return np.log([-np.diff(size_exceedance(_EDGES, _reciprocal(root**2))) for root in _ROOTS])
