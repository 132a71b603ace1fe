"""Quantiles of positive laws, with all their digits far into both tails.

From a Laplace transform, each probability is a contour integral through its own saddlepoint, where the
integrand is no larger than the result, so nothing cancels and no ripple arises. The contour is a hyperbola
that opens to the left, on which the trapezoid rule converges geometrically. All singularities must lie on the
negative real axis.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.polynomial import Chebyshev

from gridrisk.errors import NumericalError
from gridrisk.numerics.arrays import Complexes, Floats
from gridrisk.numerics.gaussian import normal_cdf

#: ln E[exp(−uZ)] for u in the closed upper half plane.
LogTransform = Callable[[Complexes], Complexes]

_REACH = 12.0
#: Where `PositiveQuantiles` takes its values.
VARIATES = np.linspace(-_REACH, _REACH, 1537)
# A law this narrow, for its mean, is lognormal to nine digits, and would lose more than that to rounding.
_NARROW = 1e-5
_TOO_EXTREME = "The law is too extreme for its Laplace transform to be inverted."
_STEP, _ANGLE = 1 / 16, math.pi / 8
_PATH = np.arange(160) * _STEP
_CONTOUR = math.sin(_ANGLE) * (1 - np.cosh(_PATH)) + 1j * math.cos(_ANGLE) * np.sinh(_PATH)
_WEIGHTS = (math.cos(_ANGLE) * np.cosh(_PATH) + 1j * math.sin(_ANGLE) * np.sinh(_PATH)) * _STEP / math.pi
_WEIGHTS[0] /= 2


@dataclass(frozen=True, eq=False)
class PositiveQuantiles:
    """A positive law's quantile at Φ(variate): cubic pieces through its logarithm and slope at `VARIATES`."""

    logs: Floats
    slopes: Floats

    def __call__(self, variates: Floats) -> Floats:
        step = VARIATES[1] - VARIATES[0]
        place = (np.clip(variates, -_REACH, _REACH) + _REACH) / step
        piece = np.minimum(place.astype(np.int64), len(VARIATES) - 2)
        share = place - piece
        start, rise = self.logs[piece], self.logs[piece + 1] - self.logs[piece]
        left, right = self.slopes[piece] * step - rise, self.slopes[piece + 1] * step - rise
        return np.exp(start + share * (rise + (1 - share) * (left - share * (left + right))))


def gamma_quantiles(shape: float | Floats, variates: Floats) -> Floats:
    """A gamma law's quantiles at Φ(variate). A column of shapes gives a row for each."""
    from scipy.special import gammainccinv, gammaincinv

    # Each tail comes from its own side, which keeps its digits.
    tail, low = normal_cdf(-np.abs(variates)), variates < 0
    found = np.empty(np.broadcast_shapes(np.shape(shape), variates.shape))
    found[..., low], found[..., ~low] = gammaincinv(shape, tail[low]), gammainccinv(shape, tail[~low])
    return found


def variate_quantiles(log_transform: LogTransform, singularity: float) -> PositiveQuantiles:
    """The quantiles of a law whose transform is analytic but for the real axis left of `singularity`."""
    mean, deviation = _mean_and_deviation(log_transform, -singularity / 3)
    if deviation < _NARROW * mean:
        spread = deviation / mean
        return PositiveQuantiles(
            math.log(mean) + spread * (VARIATES - spread / 2), np.full(len(VARIATES), spread)
        )
    tails = _Tails(log_transform, singularity, deviation)
    if min(bounds := tails.bounds(_REACH**2 / 2)) <= 0:
        raise NumericalError(_TOO_EXTREME)
    ends = np.log(bounds)
    for degree in (32, 64, 128, 256, 512):
        variate = Chebyshev.interpolate(lambda logs: tails.variates(np.exp(logs)), degree, domain=ends)
        if np.abs(variate.coef[-4:]).max() < 2e-9:
            break
    else:
        raise NumericalError(_TOO_EXTREME)
    slope, logs = variate.deriv(), np.linspace(ends[0], ends[1], len(VARIATES))
    logs = np.interp(VARIATES, variate(logs), logs)
    for _ in range(2):
        slopes = 1 / slope(logs)
        logs = logs - (variate(logs) - VARIATES) * slopes
    return PositiveQuantiles(logs, slopes)


def _mean_and_deviation(log_transform: LogTransform, radius: float) -> tuple[float, float]:
    """From Taylor coefficients, by Cauchy's formula on a circle."""
    turns: Complexes = np.exp(np.linspace(0.5j, 15.5j, 16) * math.pi / 16)
    values = log_transform(radius * turns)
    first, second = ((values / turns**order).real.mean() for order in (1, 2))
    return -first / radius, math.sqrt(2 * max(second, 0.0)) / radius


class _Tails:
    """Both tails of a law, from a table of the real points at which a contour may cross the axis."""

    def __init__(self, log_transform: LogTransform, singularity: float, deviation: float) -> None:
        self.log_transform = log_transform
        nearest = 0.05 * min(1 / deviation, -singularity)
        depths = np.geomspace(nearest / -singularity, 6.0, 200)
        self.crossings = np.append(-singularity * np.expm1(-depths), nearest * 1.1 ** np.arange(700))
        self.logs = log_transform(self.crossings.astype(complex)).real
        #: The distance to the pole at 0 or to the singularity, whichever is nearer.
        self.room = np.minimum(np.abs(self.crossings), self.crossings - singularity)

    def bounds(self, exponent: float) -> tuple[float, float]:
        """Points beyond which lies a probability below exp(−exponent), by Chernoff's bound."""
        points = -(exponent + self.logs) / self.crossings
        return points[self.crossings > 0].max(), points[self.crossings < 0].min()

    def variates(self, points: Floats) -> Floats:
        """Φ⁻¹(P(Z ≤ point)). A contour right of 0 gives that probability, and one left of 0 that less 1."""
        from scipy.special import ndtri

        best = np.argmin(self.logs - np.log(self.room) + np.outer(points, self.crossings), axis=1)
        crossing, width = self.crossings[best], self.room[best] / 2
        path = crossing[:, None] + width[:, None] * _CONTOUR
        logs, growth = self.log_transform(path), path * points[:, None]
        values = np.exp(logs + growth)
        # Where nearly all mass is next to 0, the upper tail lies in the transform's small gap to 1.
        faint = (crossing < 0) & (self.logs[best] < 0.1)
        values[faint] = np.expm1(logs[faint]) * np.exp(growth[faint])
        tail = ((values / path) @ _WEIGHTS).real * width
        return np.sign(crossing) * ndtri(np.abs(tail))
