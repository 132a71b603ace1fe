"""A latent variable whose factor and noise follow any continuous SciPy laws."""

import math
import warnings
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache

import numpy as np
from numpy.polynomial import chebyshev
from scipy import stats
from scipy.interpolate import CubicSpline
from scipy.special import ndtr, ndtri, roots_legendre, stdtr

from gridrisk.errors import NumericalError, suggest
from gridrisk.models.threshold.latent import Latent
from gridrisk.numerics.arrays import Floats
from gridrisk.parameters import ParameterError

_REACH = 12.0
_FEWEST_NODES, _MOST_NODES = 112, 1792
#: Up to this many barriers are solved for one by one. More are interpolated, and spot-checked.
_FEW_BARRIERS = 500
#: Of that interpolation, in the probability's variate and in the log odds of ρ.
_DEGREES = (24, 15)
_legendre = lru_cache(roots_legendre)


class Law:
    """A SciPy law, shifted and scaled to mean 0 and variance 1 if it has them."""

    def __init__(self, name: str, shapes: dict[str, float]) -> None:
        family = getattr(stats, name, None)
        if not isinstance(family, stats.rv_continuous):
            known = [key for key, each in vars(stats).items() if isinstance(each, stats.rv_continuous)]
            raise ParameterError("law", f"scipy.stats has no continuous law {name!r}. {suggest(name, known)}")
        wanted = family.shapes.split(", ") if family.shapes else []
        if set(shapes) != set(wanted):
            takes, got = (", ".join(each) or "none" for each in (wanted, shapes))
            raise ParameterError("shapes", f"{name} takes the shapes: {takes}; got: {got}.")
        self._frozen = family(**shapes)
        if np.isnan(self._frozen.support()).any():
            raise ParameterError(
                "shapes", f"{name} is not defined for {shapes}. See SciPy's page on scipy.stats.{name}."
            )
        with warnings.catch_warnings(action="ignore"):
            mean, variance = map(float, self._frozen.stats("mv"))
        #: Whether the law has a variance. One without keeps SciPy's scale.
        self.standardised = 0 < variance < math.inf
        self._centre, self._spread = (mean, math.sqrt(variance)) if self.standardised else (0.0, 1.0)
        self._student = shapes["df"] if name == "t" else None
        self.lowest = (float(self._frozen.support()[0]) - self._centre) / self._spread

    def cdf(self, value: Floats) -> Floats:
        """The distribution function."""
        value = self._centre + self._spread * value
        if self._student is not None:  # Without the overhead of scipy.stats.
            return stdtr(self._student, value)
        with np.errstate(all="ignore"):
            return np.clip(self._frozen.cdf(value), 0.0, 1.0)

    def at_variate(self, variate: Floats) -> Floats:
        """The quantile at Φ(variate)."""
        table = self._quantiles
        return np.sinh(table(np.clip(variate, table.x[0], table.x[-1])))

    @cached_property
    def _quantiles(self) -> CubicSpline:
        # SciPy's quantile functions take from a microsecond to a millisecond a value.
        variates = np.linspace(-_REACH, _REACH, 3073)
        lower = variates < 0
        with warnings.catch_warnings(action="ignore"):
            values = np.r_[self._frozen.ppf(ndtr(variates[lower])), self._frozen.isf(ndtr(-variates[~lower]))]
        # Far out, many of them run out of digits. Keep the run around the median that rises.
        faults = np.flatnonzero(~(np.diff(np.where(np.isfinite(values), values, np.nan)) >= 0))
        start = max(faults[variates[faults] < 0], default=-1) + 1
        stop = min(faults[variates[faults] >= 0], default=len(variates) - 1) + 1
        if variates[start] > -6 or variates[stop - 1] < 6:
            raise NumericalError(f"SciPy's quantiles of {self._frozen.dist.name} fail in the tails.")
        return CubicSpline(
            variates[start:stop], np.arcsinh((values[start:stop] - self._centre) / self._spread)
        )


@lru_cache(maxsize=32)
def law_named(name: str, shapes: tuple[tuple[str, float], ...]) -> Law:
    """The law, tabulated once."""
    return Law(name, dict(shapes))


@dataclass(frozen=True)
class AnyLatent(Latent):
    """X = √ρ Y + √(1−ρ) ε, whose distribution function is a convolution."""

    factor_law: Law
    noise_law: Law
    #: Of the rule for the convolution. Laws with a kink or a gap need more.
    nodes: int = _FEWEST_NODES
    normal = False

    @property
    def noise_cdf(self) -> Callable[[Floats], Floats]:  # type: ignore[override]
        return self.noise_law.cdf

    def factor(self, variate: Floats) -> Floats:
        return -self.factor_law.at_variate(-variate)

    def factor_variate(self, value: Floats) -> Floats:
        return -ndtri(self.factor_law.cdf(-value))

    def barriers(self, probability: Floats, correlation: Floats) -> Floats:
        """A barrier is sought as a *level*, which `_sum_at` turns into a value of X.

        Its *target* is the normal variate of its probability. The two are the same where ρ is 0 or 1.
        """
        found = np.where(probability > 0, np.inf, -np.inf)
        inside = (probability > 0) & (probability < 1)
        rho = np.broadcast_to(correlation[:, None], probability.shape)[inside]
        # As complex numbers, pairs are cheap to tell apart.
        pairs, index = np.unique(np.clip(ndtri(probability[inside]), -10, 7) + 1j * rho, return_inverse=True)
        target, rho = pairs.real, pairs.imag
        level = target.copy()
        mixed = (rho > 0) & (rho < 1)
        level[mixed] = self._levels(target[mixed], rho[mixed])
        if mixed.any() and self.nodes < _MOST_NODES:
            finer = replace(self, nodes=4 * self.nodes)
            if finer._worst_miss(level[mixed], target[mixed], rho[mixed]) > 3e-7:
                return finer.barriers(probability, correlation)
        found[inside] = self._sum_at(level, rho)[index]
        return found

    def _sum_at(self, level: Floats, rho: Floats) -> Floats:
        """X with factor and noise both at the variate `level`."""
        factor, noise = self.factor_law.at_variate(level), self.noise_law.at_variate(level)
        return np.sqrt(rho) * factor + np.sqrt(1 - rho) * noise

    def _variate_of_sum(self, level: Floats, rho: Floats) -> Floats:
        """Φ⁻¹ of the probability that X is below `_sum_at`.

        Either both terms are below their value at `level`, or just one is above. Split so, the integrands
        change fast only at their lower end, however heavy the tails and however near ρ is to 0 or 1.
        """
        barrier, below = self._sum_at(level, rho), ndtr(level) ** 2
        factor, noise = (self.factor_law, np.sqrt(rho)), (self.noise_law, np.sqrt(1 - rho))
        nodes, weights = _legendre(self.nodes)
        steps = (nodes + 1) / 2
        for (above, weight), (other, other_weight) in (factor, noise), (noise, factor):
            end = np.full(len(level), 8.5)
            if other.lowest > -math.inf:  # The integrand ends where the other term has no room left.
                end = np.clip(ndtri(above.cdf((barrier - other_weight * other.lowest) / weight)), level, end)
            variates = level[:, None] + (end - level)[:, None] * steps**2
            room = (barrier[:, None] - weight[:, None] * above.at_variate(variates)) / other_weight[:, None]
            density = np.exp(-(variates**2) / 2) / math.sqrt(2 * math.pi)
            below += (end - level) * ((density * other.cdf(room)) @ (steps * weights))
        return ndtri(np.clip(below, 1e-300, 1 - 1e-16))

    def _worst_miss(self, level: Floats, target: Floats, rho: Floats) -> float:
        """How far a sample of the levels is from its targets."""
        checked = np.unique([*np.linspace(0, len(target) - 1, 64).astype(int), rho.argmin(), rho.argmax()])
        return float(np.abs(self._variate_of_sum(level[checked], rho[checked]) - target[checked]).max())

    def _levels(self, target: Floats, rho: Floats) -> Floats:
        if len(target) > _FEW_BARRIERS:
            level = self._interpolated(target, rho)
            if self._worst_miss(level, target, rho) < 1e-7:
                return level
        level = np.empty(len(target))
        for start in range(0, len(target), _FEW_BARRIERS):
            part = slice(start, start + _FEW_BARRIERS)
            level[part] = self._solved(target[part], rho[part])
        return level

    def _interpolated(self, target: Floats, rho: Floats) -> Floats:
        """The levels from a Chebyshev grid of solved ones, over the ranges of the targets and of ρ."""
        axes, bases = [], []
        for values, degree in zip((target, np.log(rho / (1 - rho))), _DEGREES, strict=True):
            middle, half = (values.max() + values.min()) / 2, np.ptp(values) / 2
            degree = degree if half else 0
            nodes = chebyshev.chebpts1(degree + 1)
            axes.append(middle + half * nodes)
            at_values = chebyshev.chebvander((values - middle) / (half or 1.0), degree)
            bases.append(at_values @ np.linalg.inv(chebyshev.chebvander(nodes, degree)))
        targets, odds = np.meshgrid(*axes, indexing="ij")
        table = self._solved(targets.ravel(), 1 / (1 + np.exp(-odds.ravel()))).reshape(targets.shape)
        return (bases[0] @ table * bases[1]).sum(axis=1)

    def _solved(self, target: Floats, rho: Floats) -> Floats:
        # With p = Φ(level), the probability lies between p² and 1 − (1 − p)². Secants stay in that bracket.
        low, high = ndtri(ndtr(target) / 2), -ndtri(ndtr(-target) / (1 + np.sqrt(ndtr(target))))
        level, slope = target.copy(), np.ones(len(target))
        miss = self._variate_of_sum(level, rho) - target
        for _ in range(60):
            unsolved = np.flatnonzero((np.abs(miss) * ndtr(-target) > 1e-11) & (high - low > 1e-12))
            if not len(unsolved):
                break
            low, high = np.where(miss < 0, level, low), np.where(miss > 0, level, high)
            guess = level - miss / slope
            guess = np.where((low < guess) & (guess < high), guess, (low + high) / 2)[unsolved]
            new_miss = self._variate_of_sum(guess, rho[unsolved]) - target[unsolved]
            with np.errstate(all="ignore"):
                slope[unsolved] = np.fmax((new_miss - miss[unsolved]) / (guess - level[unsolved]), 1e-3)
            level[unsolved], miss[unsolved] = guess, new_miss
        if not (np.abs(miss) * ndtr(-target) < 1e-6).all():
            raise NumericalError("No default barrier was found for these laws of factor and noise.")
        return level
