"""The likelihood of a default history when a period's default probability is Φ(level + spread·Z).

With one Gaussian factor of correlation ρ, spread² = ρ/(1 − ρ) and level = Φ⁻¹(pd)·√(1 + spread²).
"""

import math
from dataclasses import dataclass

import numpy as np
from scipy.special import erfcx, log_ndtr, ndtri, ndtri_exp

from gridrisk.numerics.arrays import Floats

_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(40)
#: The integral over Z ends where its integrand has fallen by this many powers of e.
_DEPTH = 25.0


def _mills(x: Floats) -> Floats:
    """φ(x)/Φ(x)."""
    return math.sqrt(2 / math.pi) / erfcx(-x / math.sqrt(2))


@dataclass(frozen=True)
class CountLikelihood:
    """The binomial mixture."""

    obligors: Floats
    defaults: Floats
    least_spread: float = 0.0

    @property
    def probits(self) -> Floats:
        """Each period's default rate on the scale of the level, kept finite."""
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
        return float(peak.sum() + np.log(total).sum()), score.sum(axis=1), float((score * nodes).sum())

    def noise(self, levels: Floats) -> Floats:
        """The variance that chance alone gives each period's probit: one over Fisher's information."""
        return 1 / (self.obligors * _mills(levels) * _mills(-levels))

    def _binomial(self, probit: Floats) -> Floats:
        """Relative to the period's own rate, so that large counts do not drown the differences."""
        defaults, survivors = self.defaults[:, None], (self.obligors - self.defaults)[:, None]
        below, above = log_ndtr(self.probits[:, None]), log_ndtr(-self.probits[:, None])
        return defaults * (log_ndtr(probit) - below) + survivors * (log_ndtr(-probit) - above)

    def _derivatives(self, probit: Floats) -> tuple[Floats, Floats]:
        """The first derivative of the binomial's logarithm, and minus the second."""
        below, above = _mills(probit), _mills(-probit)
        rising, falling = self.defaults[:, None] * below, (self.obligors - self.defaults)[:, None] * above
        return rising - falling, rising * (below + probit) + falling * (above - probit)


@dataclass(frozen=True)
class ShortPeriodLikelihood(CountLikelihood):
    """Counts in periods of `length` years, whose probit is that of the yearly rate.

    A name survives a period with the probability Φ(−probit)^length, which is still log-concave.
    """

    length: float = 1.0

    @property
    def probits(self) -> Floats:
        return -ndtri_exp(np.log1p(-(self.defaults + 0.5) / (self.obligors + 1)) / self.length)

    def noise(self, levels: Floats) -> Floats:
        return 1 / (self.obligors * self._rise(levels) * self.length * _mills(-levels))

    def _log_default(self, probit: Floats) -> Floats:
        # Far out the survival rounds to 1, but there a period's pd is its share of the year's.
        near = np.maximum(probit, -8)
        return np.log(-np.expm1(self.length * log_ndtr(-near))) + log_ndtr(probit) - log_ndtr(near)

    def _rise(self, probit: Floats) -> Floats:
        """The derivative of `_log_default`."""
        log_density = (self.length - 1) * log_ndtr(-probit) - probit**2 / 2
        return self.length / math.sqrt(2 * math.pi) * np.exp(log_density - self._log_default(probit))

    def _binomial(self, probit: Floats) -> Floats:
        defaults, survivors = self.defaults[:, None], (self.obligors - self.defaults)[:, None]
        own = self.probits[:, None]
        surviving = self.length * (log_ndtr(-probit) - log_ndtr(-own))
        return defaults * (self._log_default(probit) - self._log_default(own)) + survivors * surviving

    def _derivatives(self, probit: Floats) -> tuple[Floats, Floats]:
        rise, hazard = self._rise(probit), _mills(-probit)
        rising = self.defaults[:, None] * rise
        falling = (self.obligors - self.defaults)[:, None] * self.length * hazard
        bend = rise + probit - (1 - self.length) * hazard
        return rising - falling, rising * bend + falling * (hazard - probit)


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
        by_level = np.where(seen, z, -side * _mills(side * z)) / spread
        return float(value), by_level, float(by_level @ z - seen.sum() / spread)


#: Called with levels and a spread from `least_spread` up, it gives the log-likelihood but for a constant,
#: and the derivatives by each period's level and by the spread.
Likelihood = CountLikelihood | RateLikelihood
