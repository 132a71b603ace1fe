"""Standard errors of simulated measures, from the scatter between independent replicates."""

import math
from typing import NamedTuple

import numpy as np

from gridrisk.numerics import cumulants as algebra
from gridrisk.numerics.arrays import Floats
from gridrisk.risk.curve import LossCurve
from gridrisk.risk.distribution import Cumulants
from gridrisk.risk.request import Request

# With fewer scenarios than this beyond a loss, their scatter says little about what was missed.
_FEW = 10
# Scenarios that are rarer than this in all are past any shift, and likelier ones may have been missed.
_RAREST = 1e-10
_MOST_NAMED = 4
# A quantile's error is wide enough that so many errors span the confidence interval of as many deviations.
_DEVIATIONS = (1.96, 4.0)
# One side of an interval this many times the mean of both shows a gap in the law, and decides alone.
_RAGGED = 1.6
# What a run has missed brings a warning if it is so many times the scatter, and this share of the figure.
_GLARING = 2.0
_MATERIAL = 1e-3


class Survey(NamedTuple):
    """Losses from a search of the tail that is wider than the run, and independent of it."""

    losses: Floats
    #: The probability that each stands for.
    masses: Floats
    #: The probability that each would stand for, had the run drawn it.
    grains: Floats
    #: The search was not made for tails of a smaller probability than this.
    served: float


_NO_SURVEY = Survey(np.zeros(0), np.zeros(0), np.zeros(0), 0.0)


def cumulants_of_sums(sums: Floats, anchor: float) -> Cumulants:
    """From the weighted sums of the powers 0 to 4 of loss − anchor."""
    mean, *higher = algebra.from_moments(sums[1:] / sums[0]).tolist()
    return Cumulants(anchor + mean, *higher)


class SamplingErrors:
    """The `ErrorEstimate` of a simulation.

    Bins run from `lows` to `highs`, with the weight `mass` in each replicate (bins × replicates) and the sum
    `squares` of squared weights. A *scatter* has a number for each replicate; its norm is an error.
    """

    def __init__(
        self,
        curve: LossCurve,
        lows: Floats,
        highs: Floats,
        mass: Floats,
        squares: Floats,
        power_sums: Floats,
        highest: float,
        survey: Survey | None = None,
    ) -> None:
        self.curve, self.lows, self.highs, self.survey = curve, lows, highs, survey or _NO_SURVEY
        totals, pooled = mass.sum(axis=0), mass.sum(axis=1)
        total, replicates = totals.sum(), max(int(np.count_nonzero(totals)), 2)
        # Student's quantile over the normal one, so that ±1.96 errors hold 95% though they are estimates.
        widening = 1 + 1.25 / (replicates - 1)
        scale = widening * math.sqrt(replicates / (replicates - 1)) / total
        self.scatter = (mass - pooled[:, None] * (totals / total)) * scale
        self._replicates = mass[:, totals > 0] / totals[totals > 0]
        self.mass, self.squares = pooled / total, squares / total**2
        #: The probability that one scenario stands for, in each bin.
        self.grain = self.squares / np.maximum(self.mass, 1e-300)
        self.moment_scatter = widening * _jackknife(power_sums[totals > 0], len(totals))
        self.deviation = math.sqrt(cumulants_of_sums(power_sums.sum(axis=0), 0.0).variance)
        top = float(highs[-1])
        self.highest = top if highest <= top + 1e-9 * abs(top) else highest
        #: How far an unseen loss is taken to reach, which keeps errors finite where losses have no bound.
        self.farthest = min(self.highest, top + max(abs(top), 1.0))

    def __call__(self, request: Request, measures: Floats) -> Floats:
        quantiles = [self.curve.quantile(level) for level in request.levels]
        at_risk = [self._quantile(level, x) for level, x in zip(request.levels, quantiles, strict=True)]
        moments = [_norm(scatter) for scatter in self.moment_scatter]
        if self.deviation == 0:
            # Losses that are all alike have no scatter, but one more scenario might have differed.
            reach, grain = self.farthest - self.highs[-1], self.grain[-1]
            moments[:2] = reach * grain, reach * math.sqrt(grain)
        return np.array(
            [
                *moments,
                self._probability(0.0),
                *at_risk,
                *(self._shortfall(level, x) for level, x in zip(request.levels, quantiles, strict=True)),
                *(self._capital(x, error) for x, error in zip(quantiles, at_risk, strict=True)),
                *(self._probability(threshold) for threshold in request.thresholds),
                *(self._layer(low, high) / (high - low) for low, high in request.tranches),
            ]
        )

    def warnings_for(self, request: Request) -> tuple[str, ...]:
        """Warnings for the levels, thresholds and tranches that too few scenarios reach, or too few ways."""
        thin, missed = [], []
        for level in request.levels:
            x, place = self.curve.quantile(level), f"the value at risk at level {level:.10g}"
            if self._is_thin_level(level, x):
                thin.append(place)
            elif self._has_missed(x, math.inf, 1 - level, abs(x) * (1 - level)):
                missed.append(place)
        layers = [(f"the threshold {x:g}", x, x) for x in request.thresholds]
        layers += [(f"the tranche from {low:g}", low, high) for low, high in request.tranches]
        for place, low, high in layers:
            if self._is_thin(low):
                thin.append(place)
            elif self._has_missed(low, high, self.curve.exceeds(low)):
                missed.append(place)
        causes = (
            (f"Fewer than {_FEW} scenarios in effect lie beyond", thin),
            ("The simulation may have missed one of the ways in which losses go beyond", missed),
        )
        return tuple(
            f"{cause} {', '.join(places[:_MOST_NAMED])}{' and more' * (len(places) > _MOST_NAMED)}, "
            "so the figures there and their errors are unreliable. "
            "Raise method.scenarios, solve with a level that far out, or use method=exact."
            for cause, places in causes
            if places
        )

    def count_beyond(self, x: float) -> float:
        """The scenarios in effect beyond x, which unequal weights make fewer. Infinite if none could be."""
        return self._count(self._share_above(x)) if x < self.highest else math.inf

    def replicate_exceedance(self, points: Floats) -> Floats:
        """P(L > x) at each point by each replicate alone, replicates × points."""
        bins = np.minimum(np.searchsorted(self.highs, points), len(self.highs) - 1)
        lows, highs = self.lows[bins], self.highs[bins]
        widths = np.where(highs > lows, highs - lows + self.curve.step, math.inf)
        share = np.where(points < lows, 1.0, np.maximum(highs - points, 0.0) / widths)
        own = self._replicates
        later = np.cumsum(np.vstack([np.zeros(own.shape[1]), own[:0:-1]]), axis=0)[::-1]
        return (later[bins] + share[:, None] * own[bins]).T

    def _share_above(self, x: float) -> Floats:
        """How much of each bin lies above x."""
        share = (self.lows > x + 1e-14 * abs(x) + 1e-7 * self.curve.step).astype(float)
        b = self._bin(x)
        if self.lows[b] <= x < self.highs[b]:
            share[b] = (self.highs[b] - x) / (self.highs[b] - self.lows[b] + self.curve.step)
        return share

    def _bin(self, x: float) -> int:
        return min(int(np.searchsorted(self.highs, x)), len(self.highs) - 1)

    def _scatter_of(self, payoff: Floats) -> Floats:
        return np.einsum("b,br->r", payoff, self.scatter)

    def _is_thin(self, x: float) -> bool:
        return self.count_beyond(x) <= _FEW

    def _is_thin_level(self, level: float, x: float) -> bool:
        """Whether too few scenarios reach the level, whose quantile is x, unless that cannot matter."""
        if level < 0.5 and self.deviation > 0 and self._count(1 - self._share_above(x)) <= _FEW:
            return True
        return self._is_thin(x) and self._shortfall(level, x) > 0.01 * abs(x)

    def _payoff(self, low: float, high: float) -> Floats:
        """Each bin's mean of min((L − low)⁺, high − low), or of the event L > low if the two are equal."""
        if high == low:
            return self._share_above(low)
        middles = (np.maximum(self.lows, low) + self.highs) / 2
        return self._share_above(low) * np.clip(middles - low, 0.0, high - low)

    def _errors_of(self, low: float, high: float) -> tuple[float, float]:
        """The error of that payoff's mean that the replicates show, and the part of it that they missed.

        If one scenario would have outweighed the noise of all the run's scenarios, the run has none like it.
        """
        payoff, (losses, masses, grains, _) = self._payoff(low, high), self.survey
        excess = losses - (low + 1e-14 * abs(low) + 1e-7 * self.curve.step)
        found = excess > 0 if high == low else excess.clip(0.0, high - low)
        unseen = grains * found > math.sqrt((self.squares * payoff**2).sum())
        return _norm(self._scatter_of(payoff)), float((masses[unseen] * found[unseen]).sum())

    def _has_missed(self, low: float, high: float, tail: float, rest: float = 0.0) -> bool:
        """Whether a way to that payoff is missing, or was not sought in so rare a `tail`.

        `rest` is what the figure holds besides the payoff.
        """
        scatter, missed = self._errors_of(low, high)
        glaring = missed > max(_GLARING * scatter, _MATERIAL * rest)
        return low < self.highest and (glaring or tail < self.survey.served)

    def _count(self, share: Floats) -> float:
        mass = float((share * self.mass).sum())
        return mass**2 / float((share * self.squares).sum()) if mass > _RAREST else 0.0

    def _probability(self, x: float) -> float:
        """The error of P(L > x). One scenario's worth is added, so that an empty stretch is not certain."""
        if x >= self.highest:
            return 0.0
        above = min(self._bin(x) + (self.highs[self._bin(x)] <= x), len(self.highs) - 1)
        return math.hypot(*self._errors_of(x, x), self.grain[above])

    def _layer(self, low: float, high: float) -> float:
        """The error of E[min((L − low)⁺, high − low)]."""
        error = math.hypot(*self._errors_of(low, high))
        if not self._is_thin(low):
            return error
        reach = min(min(high, self.highest) - low, 3 * self.deviation or 1.0)
        return math.hypot(error, self.grain[self._bin(low) :].max() * reach)

    def _shortfall(self, level: float, x: float) -> float:
        """The true VaR may lie across a gap below x, where the excess has a far larger error."""
        error, down = self._layer(x, math.inf), self._probability(self._before(x))
        for z in _DEVIATIONS:
            lower = self.curve.quantile(max(level - z * down, 1e-9))
            across = self._layer(lower, math.inf) * _DEVIATIONS[0] / z if lower < x else 0.0
            error = across if across > _RAGGED * error else error
        return min(error / (1 - level), self.farthest - x)

    def _before(self, x: float) -> float:
        return x - max(self.curve.step, 1e-12 * abs(x), 1e-300)

    def _quantile(self, level: float, x: float) -> float:
        """From the error of the probability, read back through the curve (Woodruff's interval).

        The probabilities on an atom's two sides each have their own error, and either may move the quantile.
        """
        down, up = self._probability(self._before(x)), self._probability(x)
        slopes = []
        for z in _DEVIATIONS:
            upper = self.curve.quantile(1 - (1 - level) * math.exp(-z * up / (1 - level)))
            if level + z * up >= 1 and self._is_thin(x):
                upper = self.farthest
            lower = self.curve.quantile(max(level - z * down, 1e-9))
            # A little more, so that an atom at the very end of the interval lies inside it.
            slopes += [(upper - x) / (z - 0.01), (x - lower) / (z - 0.01)]
        near, far = (slopes[0] + slopes[1]) / 2, (slopes[2] + slopes[3]) / 2
        return math.hypot(
            max(near, far) if max(slopes) < _RAGGED * near else max(slopes), self._bend(level, x)
        )

    def _bend(self, level: float, x: float) -> float:
        """How far a quantile may be off because the law bends within its bin."""
        b = self._bin(x)
        return float((self.highs[b] - self.lows[b]) * min(self.mass[b] / (1 - level), 1.0) / 6)

    def _capital(self, x: float, quantile_error: float) -> float:
        scatter = self._scatter_of(self._share_above(x))
        b = self._bin(x)
        if not scatter.any() or (self.lows[b] == self.highs[b] and self.mass[b] > _norm(scatter) / 2):
            # On a heavy atom the quantile is right or a whole step off, and the mean's error comes on top.
            return quantile_error + _norm(self.moment_scatter[0])
        return _norm(scatter * (quantile_error / _norm(scatter)) - self.moment_scatter[0])


def _norm(scatter: Floats) -> float:
    return math.hypot(*scatter.tolist())


def _jackknife(power_sums: Floats, replicates: int) -> Floats:
    """The scatter of mean, deviation, skewness and kurtosis, by leaving out one replicate at a time."""
    used = len(power_sums)
    rest = (power_sums.sum(axis=0) - power_sums).T
    with np.errstate(divide="ignore", invalid="ignore"):
        mean, variance, third, fourth = algebra.from_moments(rest[1:] / rest[0])
        moments = np.stack([mean, np.sqrt(variance), third / variance**1.5, fourth / variance**2])
        scatter = np.zeros((4, replicates))
        scatter[:, :used] = (moments.mean(axis=1, keepdims=True) - moments) * math.sqrt(1 - 1 / used)
    return scatter
