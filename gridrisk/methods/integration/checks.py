"""The numerical errors of a quadrature, from the rougher rule and lattices carried along with it."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from gridrisk.methods.integration.quadrature import Convergence, Mixed
from gridrisk.numerics import survival
from gridrisk.numerics.arrays import Floats
from gridrisk.risk.curve import LossCurve
from gridrisk.risk.distribution import Cumulants, LossDistribution, bunching_warning, depth_warning, positions
from gridrisk.risk.request import Request

MOMENT_TOLERANCE = 1e-6
#: An exceedance probability may be off by ten tolerances. Two lattices show as little as a quarter of that.
BUNCHED_TOLERANCES = 2.5
# Neighbouring laws that overlap leave a ripple that falls like exp(−1/step²). So where the rough rule's
# probabilities are this close, the rule's own are right to some 1e-8.
_CLOSE_ENOUGH = 0.01


@dataclass(eq=False)
class Checks:
    """The `ErrorEstimate` of a quadrature."""

    mixed: Mixed
    convergence: Convergence
    #: The lowest and the highest level that are checked.
    levels: tuple[float, float]
    #: About the probability of the states that were left out.
    depth: float
    #: The relative error allowed to VaR and shortfall.
    tolerance: float

    def __call__(self, request: Request, measures: Floats) -> Floats:
        errors = np.add(*self.parts(request, measures))
        if request.thresholds:
            errors[positions(request)["exceedance_probability"]] += max(self.depth, 1e-14)
        return errors

    def distribution(self, warnings: tuple[str, ...] = ()) -> LossDistribution:
        """The result that these are the checks of."""
        curve, cumulants = self.mixed.curves[0], Cumulants(*self.mixed.cumulants[:, 0].tolist())
        return LossDistribution(
            curve, cumulants, warnings=warnings, error_estimate=self, checked_levels=self.levels
        )

    def warnings_for(self, request: Request) -> tuple[str, ...]:
        """A warning for each threshold that this solve does not resolve."""
        found = []
        for threshold in request.thresholds:
            beyond = self.mixed.curves[0].exceeds(threshold)
            if self._bunched_mass(threshold) > BUNCHED_TOLERANCES * self.tolerance * beyond + 1e-12:
                found.append(bunching_warning(threshold))
            elif self.depth > 1e-14 and 0 < beyond < 10 * self.depth:
                found.append(depth_warning(threshold))
        return tuple(found)

    def plateau(self, request: Request) -> tuple[str, ...]:
        """A warning if a level's tail is just the probability of one large loss."""
        curve = self.mixed.curves[0]
        index, start = survival.plateau(curve.loss, curve.exceedance, request.arrays[0])
        if index < 0:
            return ()
        return (
            f"value_at_risk at {request.levels[index]:g} hangs on the level's last digits: one large loss "
            f"has just that probability. A hair below this level it is about {start:.3g}. Use the shortfall.",
        )

    def _bunched_mass(self, loss: float) -> float:
        """The mass near a loss that the two lattices spread differently, as they do an atom's."""
        curve, coarse = self.mixed.curves[1], self.mixed.coarse
        if coarse is None or loss == 0 or not curve.loss[0] < loss < curve.loss[-1]:
            return 0.0
        place = int(np.searchsorted(curve.loss, loss))
        cell = np.diff(curve.loss[max(place - 2, 0) : place + 2]).max()
        points = loss + cell * np.array([-2, -1, -0.5, 0, 0.5, 1, 2])
        return float(np.ptp([0, *(curve.exceeds(point) - coarse.exceeds(point) for point in points)]))

    def settled_on_lattice(self) -> bool:
        """A quick verdict for the commonest case, in which only the rule can be wrong."""
        return (
            self.mixed.curves[0].step > 0
            and self.convergence == "geometric"
            and self.moment_error <= MOMENT_TOLERANCE / 2
            and self._lattice_gap((1 - self.levels[1]) / 2) <= _CLOSE_ENOUGH
        )

    def parts(self, request: Request, measures: Floats) -> tuple[Floats, Floats]:
        """The errors due to the rule, and to the lattices."""
        curves, cumulants, coarse, order, _ = self.mixed

        def measured(curve: LossCurve, row: int) -> Floats:
            return LossDistribution(curve, Cumulants(*cumulants[:, row].tolist())).measures(request)

        others = [measured(curves[row], row) for row in range(1, len(curves))]
        lattice = np.zeros(len(measures))
        if coarse is not None:
            at, lattice = positions(request), np.abs(measured(coarse, 1) - others[0])
            # Where the loss bunches, the two lattices may agree on one quantile by luck.
            gaps = [_quantile_gap(curves[1], coarse, level) for level in request.levels]
            for name in "value_at_risk", "economic_capital":
                lattice[at[name]] = gaps
            lattice /= order
            if bunched := [self._bunched_mass(threshold) for threshold in request.thresholds]:
                lattice[at["exceedance_probability"]] = bunched
        if self.convergence == "random":
            return np.std(others, axis=0, ddof=1) / math.sqrt(len(others)), lattice
        rule = np.abs(others[0] - measures)
        if self.convergence != "linear":
            # How much smaller the rule's error is than the rough rule's.
            rule *= 1 / 3 if self.convergence == "quadratic" else min(3 * self._probability_gap, 1.0)
        # The four moments come from the names' cumulants, and so owe nothing to the lattices.
        rule[:4], lattice[:4] = self.moment_error * moment_scales(measures), 0.0
        return rule, lattice

    @property
    def moment_error(self) -> float:
        """The largest relative error in a cumulant; one alone may be close by luck.

        Even a smooth rule may hide a slight kink, so halving the step counts as a fourfold gain and no more.
        """
        (mean, _), (variance, _), (third, _), (fourth, _) = pairs = self.mixed.cumulants.tolist()
        spread = math.sqrt(max(variance, 0.0))
        scales = _mean_scale(mean, spread), variance, abs(third) + spread**3, abs(fourth) + variance**2
        gaps = [abs(rough - own) / (size + 1e-300) for (own, rough), size in zip(pairs, scales, strict=True)]
        return max(gaps) / 3

    def _lattice_gap(self, least: float) -> float:
        return survival.widest_gap(self.mixed.curves[0].exceedance, self.mixed.curves[1].exceedance, least)

    @cached_property
    def _probability_gap(self) -> float:
        """The rough rule's largest relative error in the probabilities that are checked.

        A shortfall is made of those beyond its level, where a part of the law may be far less well resolved.
        """
        (main, rough), least = self.mixed.curves[:2], (1 - self.levels[1]) / 200
        if np.array_equal(main.loss, rough.loss):
            return self._lattice_gap(least)
        places = [main.quantile(1 - tail) for tail in np.geomspace(0.5, least, 50)]
        pairs = ((rough.exceeds(place), main.exceeds(place)) for place in places)
        return max((abs(other / own - 1) for other, own in pairs if own > 0), default=0.0)


def _quantile_gap(curve: LossCurve, other: LossCurve, level: float) -> float:
    """How far two curves' quantiles differ at a level, or typically near it if that is more."""
    nearby = [max(1 - (1 - level) * share, 1e-9) for share in (1, 0.8, 0.9, 1.1, 1.2)]
    here, *others = (abs(curve.quantile(each) - other.quantile(each)) for each in nearby)
    return max(here, sorted(others)[-2])


def moment_scales(measures: Floats) -> Floats:
    """Against what the errors of the mean, deviation, skewness and kurtosis are judged."""
    return np.fmax(np.abs(measures[:4]), (_mean_scale(measures[0], measures[1]) + 1e-300, 1e-300, 1.0, 1.0))


def _mean_scale(mean: float, deviation: float) -> float:
    # Gains and losses may cancel in the mean.
    return max(abs(mean), min(1e-3 * deviation, 1e3 * abs(mean)))
