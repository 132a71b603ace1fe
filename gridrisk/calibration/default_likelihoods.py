"""The likelihood of a default history when a period's default probability is Φ(level + spread·Z).

With one Gaussian factor of correlation ρ, spread² = ρ/(1 − ρ) and level = Φ⁻¹(pd)·√(1 + spread²).
"""

import math
from dataclasses import dataclass
from typing import Protocol

import numpy as np
from scipy.special import log_ndtr, ndtri

from gridrisk.numerics.arrays import Floats

_LOG_ROOT_TWO_PI = math.log(2 * math.pi) / 2
_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(40)
#: The integral over Z ends where its integrand has fallen by this many powers of e.
_DEPTH = 25.0


class Likelihood(Protocol):
    """A log-likelihood, up to a constant."""

    @property
    def least_spread(self) -> float:
        """The smallest spread at which it is defined."""

    @property
    def probits(self) -> Floats:
        """Each period's default rate on the scale of the level, kept finite."""

    def __call__(self, levels: Floats, spread: float) -> tuple[float, Floats, float]:
        """Its value, and its derivatives by each period's level and by the spread."""


def _mills(x: Floats) -> Floats:
    """φ(x)/Φ(x)."""
    return np.exp(-x * x / 2 - _LOG_ROOT_TWO_PI - log_ndtr(x))


@dataclass(frozen=True)
class CountLikelihood:
    """The binomial mixture."""

    obligors: Floats
    defaults: Floats
    least_spread: float = 0.0

    @property
    def probits(self) -> Floats:
        return ndtri((self.defaults + 0.5) / (self.obligors + 1))

    def __call__(self, levels: Floats, spread: float) -> tuple[float, Floats, float]:
        # Given a million obligors the integrand is a narrow peak, and given no default a cliff. It is
        # log-concave, so Newton's method finds its mode and both ends, and each side gets its own rule.
        level = levels[:, None]
        weight = spread**2 * (self.defaults * (1 - self.defaults / self.obligors))[:, None]
        mode = weight / (1 + weight) * (self.probits[:, None] - level) / (spread or 1)
        for _ in range(100):
            slope, curvature = self._derivatives(level + spread * mode)
            precision = 1 + spread**2 * curvature
            step = (spread * slope - mode) / precision
            mode = mode + step
            if np.abs(step * np.sqrt(precision)).max() < 1e-6:
                break
        peak = self._binomial(level + spread * mode) - mode**2 / 2
        reach = math.sqrt(2 * _DEPTH)
        ends = mode + np.array([-reach, reach]) / np.sqrt(precision)
        for _ in range(8):
            excess = self._binomial(level + spread * ends) - ends**2 / 2 - peak + _DEPTH
            if np.abs(excess).max() < 3:
                break
            ends = ends - excess / (spread * self._derivatives(level + spread * ends)[0] - ends)
            ends = np.clip(ends, mode - reach, mode + reach)
        half = (ends - mode)[:, :, None] / 2
        nodes = mode + (half * (1 + _NODES)).reshape(len(levels), -1)
        probit = level + spread * nodes
        mass = (np.abs(half) * _WEIGHTS).reshape(nodes.shape)
        mass = mass * np.exp(self._binomial(probit) - nodes**2 / 2 - peak)
        total = mass.sum(axis=1)
        score = mass / total[:, None] * self._derivatives(probit)[0]
        value = (peak[:, 0] + np.log(total) - _LOG_ROOT_TWO_PI).sum()
        return float(value), score.sum(axis=1), float((score * nodes).sum())

    def _binomial(self, probit: Floats) -> Floats:
        """Relative to the period's own rate, so that large counts do not drown the differences."""
        defaults, survivors = self.defaults[:, None], (self.obligors - self.defaults)[:, None]
        own = self.probits[:, None]
        return defaults * (log_ndtr(probit) - log_ndtr(own)) + survivors * (
            log_ndtr(-probit) - log_ndtr(-own)
        )

    def _derivatives(self, probit: Floats) -> tuple[Floats, Floats]:
        """The first derivative of the binomial's logarithm, and minus the second."""
        below, above = _mills(probit), _mills(-probit)
        rising, falling = self.defaults[:, None] * below, (self.obligors - self.defaults)[:, None] * above
        return rising - falling, rising * (below + probit) + falling * (above - probit)


@dataclass(frozen=True)
class RateLikelihood:
    """The large-book law, under which Φ⁻¹(rate) is normal.

    That law has no rate of 0, so such a period counts as one below `resolution`, and a rate of 1 likewise.
    """

    rates: Floats
    least_spread: float = 1e-4

    @property
    def resolution(self) -> float:
        """Half the smallest positive rate: what would round to no default if that were one default."""
        return float(self.rates[self.rates > 0].min()) / 2

    @property
    def probits(self) -> Floats:
        highest = (1 + self.rates[self.rates < 1].max(initial=0.5)) / 2
        return ndtri(np.clip(self.rates, self.resolution, highest))

    def __call__(self, levels: Floats, spread: float) -> tuple[float, Floats, float]:
        z = (self.probits - levels) / spread
        side = (self.rates == 0) * 1.0 - (self.rates == 1)
        seen = side == 0
        value = np.where(seen, -z * z / 2 - math.log(spread), log_ndtr(side * z)).sum()
        by_level = np.where(seen, z, -side * _mills(np.maximum(side * z, -1e4))) / spread
        return float(value), by_level, float(by_level @ z - seen.sum() / spread)
