"""The Bessel-K law: a standard normal variable times √(z/N), with z ~ χ²_N.

It is the law of a rotated and scaled return when covariances fluctuate as in the `ensemble` model
(Mühlbacher's thesis, (2.22) for one dimension). Its variance is 1 and its excess kurtosis 6/N.
"""

import math

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import gammaln, kve, ndtr

from gridrisk.errors import InputError
from gridrisk.numerics.arrays import Floats


def return_density(returns: ArrayLike, fluctuation: float, volatility: float = 1.0) -> Floats:
    """The ensemble's density of returns with mean 0 and standard deviation `volatility`.

    `fluctuation` is N > 0: 2 gives the Laplace law and `inf` the normal one. For N ≤ 1 the density is
    infinite at 0.
    """
    if not (fluctuation > 0 and 0 < volatility < math.inf):
        raise InputError(f"fluctuation and volatility must be positive, not {fluctuation} and {volatility}.")
    shape = np.shape(returns)
    size = np.abs(np.asarray(returns, dtype=float).ravel()) / volatility
    density = np.full(size.shape, np.inf)
    if fluctuation < math.inf:
        order, argument = (fluctuation - 1) / 2, math.sqrt(fluctuation) * size
        constant = math.log(fluctuation / math.pi) / 2 - gammaln(fluctuation / 2)
        with np.errstate(all="ignore"):
            bessel = np.log(kve(order, argument)) - argument
            density = np.exp(constant + order * np.log(argument / 2) + bessel)
            density[size == 0] = np.exp(constant + gammaln(order)) / 2 if order > 0 else np.inf
    # The Bessel function overflows at a high order, and that is where a few nodes give the mixture.
    if fluctuation > 2 and (left := ~np.isfinite(density) | (fluctuation > 1e4)).any():
        density[left] = sum(
            weight
            / (scale * math.sqrt(2 * math.pi))
            * np.exp(-(np.minimum(size[left] / scale, 1e3) ** 2) / 2)
            for scale, weight in zip(*_scales(fluctuation), strict=True)
        )
    density[size > 1e6] = 0
    return (density / volatility).reshape(shape)


def size_exceedance(sizes: Floats, fluctuation: float) -> Floats:
    """The probability that a return of unit variance is further than each size from 0."""
    scales, weights = _scales(fluctuation)
    return 2 * ndtr(-sizes[:, None] / scales) @ weights


def _scales(fluctuation: float) -> tuple[Floats, Floats]:
    """Nodes √(z/N) and their weights, by the trapezoid rule in ln(z/N)."""
    if fluctuation == math.inf:
        return np.ones(1), np.ones(1)
    half = fluctuation / 2
    width = 1 / math.sqrt(half)
    logs = np.arange(
        -min(15 * width + 40 / half, 700), min(30 * width, math.log1p(200 / half) + 1), min(width / 2, 0.2)
    )
    weights = np.exp(half * (logs - np.expm1(logs)))
    return np.exp(logs / 2), weights / weights.sum()
