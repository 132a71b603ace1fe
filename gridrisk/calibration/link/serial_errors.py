"""The errors of a regression whose residuals are autocorrelated.

The residuals are taken for an AR(1) process plus noise. An estimate of its autocorrelation is too low and
very uncertain in a history of a few cycles, so errors that plug one in are too small, as are those of Newey
and West. Here every autocorrelation counts with its restricted likelihood, which allows for both (Harville,
"Bayesian inference for variance components using only error contrasts").
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from gridrisk.numerics.arrays import Floats, Ints

_DRAWS = 20_000
#: Two Fibonacci numbers, whose lattice covers a square evenly.
_POINTS, _STRIDE = 987, 610
_LATTICE = (np.arange(_POINTS)[:, None] * [1, _STRIDE] % _POINTS + 0.5) / _POINTS
#: A process whose log-likelihood is so far below the best one's is left out.
_NEGLIGIBLE = 10.0


class ErrorDraws(NamedTuple):
    """What the data leave possible, draw by draw."""

    #: The errors of the coefficients.
    errors: Floats
    #: The variance and the first autocorrelation of the residuals, without any noise that is known.
    variance: Floats
    autocorrelation: Floats


class _Processes(NamedTuple):
    autocorrelation: Floats
    variance: Floats
    #: Multiplies the variance of each period's noise.
    noise: Floats


def draw_errors(
    design: Floats, residuals: Floats, weights: Floats, noise: Floats | None, places: Ints
) -> ErrorDraws:
    """For least squares with these `weights`, in periods at these `places`.

    `noise` is the known variance of chance in each period. Without it, the noise is fitted too.
    """
    (count, width), known = design.shape, noise is not None
    shape = np.ones(count) if noise is None else noise
    data, gaps = np.column_stack([design, residuals]), np.diff(places, prepend=places[0])

    def processes(points: Floats) -> _Processes:
        """Even points on the unit square give the prior."""
        autocorrelation = 2 * points[:, 0] - 1
        if noise is None:
            # Half of the prior has no noise.
            share = np.maximum(2 * points[:, 1] - 1, 0) ** 2
            return _Processes(autocorrelation, 1 - share, share)
        # Even in the deviation where the noise hides it, and in its logarithm beyond.
        unit = np.sqrt(1 / np.mean(1 / noise))
        deviation = unit * np.sinh(points[:, 1] * np.arcsinh(10 * max(residuals.std() / unit, 1)))
        return _Processes(autocorrelation, deviation**2, np.ones(len(points)))

    def log_likelihood(points: Floats) -> Floats:
        determinant, squares = _restricted(processes(points), data, gaps, shape)
        return -(determinant + (squares if known else (count - width) * np.log(squares))) / 2

    points, chances = _likely_points(log_likelihood)
    likely, rng = processes(points), np.random.default_rng(0)
    drawn = np.searchsorted(np.cumsum(chances), (np.arange(_DRAWS) + 0.5) / _DRAWS)
    scale = np.ones(_DRAWS)
    if not known:
        scale = _restricted(likely, data, gaps, shape)[1][drawn] / rng.chisquare(count - width, _DRAWS)
    weighted = weights[:, None] * design
    influence = np.asarray(np.linalg.solve(design.T @ weighted, weighted.T).T, float)
    sizes, axes = np.linalg.eigh(_covariance(likely, influence, gaps, shape))
    normal = rng.standard_normal((_DRAWS, width)) * np.sqrt(np.maximum(sizes[drawn], 0) * scale[:, None])
    errors = np.einsum("dij,dj->di", axes[drawn], normal)
    if known:
        return ErrorDraws(errors, likely.variance[drawn], likely.autocorrelation[drawn])
    return ErrorDraws(errors, scale, (likely.variance * likely.autocorrelation)[drawn])


def _likely_points(log_likelihood: Callable[[Floats], Floats]) -> tuple[Floats, Floats]:
    """Points of the unit square with their chances. They close in on the peak, however narrow it is."""
    low, high = np.zeros(2), np.ones(2)
    while True:
        points = low + _LATTICE * (high - low)
        values = log_likelihood(points)
        near, margin = points[values > values.max() - _NEGLIGIBLE], 1.5 * (high - low) / np.sqrt(_POINTS)
        inner = np.maximum(near.min(axis=0) - margin, low), np.minimum(near.max(axis=0) + margin, high)
        area = np.prod(high - low)
        if np.prod(inner[1] - inner[0]) > area / 2 or area < 1e-8:
            chances = np.exp(values - values.max())
            return points, chances / chances.sum()
        low, high = inner


def _restricted(processes: _Processes, data: Floats, gaps: Ints, noise: Floats) -> tuple[Floats, Floats]:
    """The log-determinants and the residual sum of squares in each process's restricted likelihood.

    Kalman's filter whitens every column of the data, of which the last is regressed on the others.
    """
    count, width = len(processes.variance), data.shape[1]
    state, spread = np.zeros((count, width)), processes.variance
    products, determinant = np.zeros((count, width, width)), np.zeros(count)
    for row, gap, own in zip(data, gaps.tolist(), noise, strict=True):
        kept = processes.autocorrelation**gap
        state, spread = kept[:, None] * state, kept**2 * spread + (1 - kept**2) * processes.variance
        surprise, total = row - state, spread + own * processes.noise
        products += (surprise / total[:, None])[:, :, None] * surprise[:, None, :]
        determinant += np.log(total)
        state, spread = state + (spread / total)[:, None] * surprise, spread * own * processes.noise / total
    normal, right = products[:, :-1, :-1], products[:, :-1, -1:]
    squares = products[:, -1, -1] - (right * np.linalg.solve(normal, right)).sum(axis=(1, 2))
    # A perfect fit leaves nothing.
    return determinant + np.linalg.slogdet(normal)[1], np.maximum(squares, 1e-30)


def _covariance(processes: _Processes, influence: Floats, gaps: Ints, noise: Floats) -> Floats:
    """That of Σ influence × residual, under each process."""
    count, width = len(processes.variance), influence.shape[1]
    past, lagged = np.zeros((count, width)), np.zeros((count, width, width))
    for row, gap in zip(influence, gaps.tolist(), strict=True):
        past = processes.autocorrelation[:, None] ** gap * past + row
        lagged += past[:, :, None] * row
    signal = lagged + lagged.swapaxes(1, 2) - influence.T @ influence
    chance = influence.T @ (noise[:, None] * influence)
    return processes.variance[:, None, None] * signal + processes.noise[:, None, None] * chance
