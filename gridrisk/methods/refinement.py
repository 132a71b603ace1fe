"""Solving finer and finer until the result's own checks agree with it."""

import math
from dataclasses import dataclass, replace

import numpy as np

from gridrisk.methods.blocks import Mixed, Mixer, is_one_block, mix
from gridrisk.methods.mixtures import MixtureMethod
from gridrisk.methods.quadrature import MOST_NESTED, Fineness
from gridrisk.models.mixture import Mixture
from gridrisk.numerics import survival
from gridrisk.numerics.compiled import Floats
from gridrisk.risk.curve import LossCurve
from gridrisk.risk.distribution import Cumulants, LossDistribution, positions
from gridrisk.risk.request import Request

#: A stored distribution answers for these levels, so they are checked whatever was asked.
STORED_LEVELS = (0.9, 0.95, 0.99, 0.999, 0.9999)
MOMENT_TOLERANCE = 1e-6
_MOMENTS = ("expected_loss", "unexpected_loss", "skewness", "excess_kurtosis")
_FINEST_LATTICE = 32
# The densest states, by the number of scores: each doubling costs 2, 4 and 8 times the work, and 4 with Sobol.
_DENSEST_STATES = (1, 16, 5, 2.3, 4)
# If a lattice law's rough rule is this close, geometric convergence leaves the rule itself right to some 1e-8.
_CLOSE_ENOUGH = 0.01


class QuadratureMethod(MixtureMethod):
    """A method that integrates over the state."""

    def mixture_obstacle(self, mixture: Mixture) -> str | None:
        most = max(mixture.shared, *(block.own for block in mixture.blocks))
        if not is_one_block(mixture) and most >= MOST_NESTED:
            return f"independent blocks may share, or own, at most {MOST_NESTED - 1} factors"
        return None


def starting_depth(request: Request) -> float:
    """How improbable a state must be to be left out."""
    if request.thresholds or request.tranches:
        return 1e-16
    return 1e-7 * min(1 - max(request.levels), 1e-4)


def integrate(
    mixture: Mixture, mixer: Mixer, request: Request, fineness: Fineness, tolerance: float
) -> LossDistribution:
    """Refine until VaR and shortfall are within a relative tolerance; past the limits of work, warn."""
    scores = mixture.shared + max(block.own for block in mixture.blocks)
    densest = fineness.states * _DENSEST_STATES[min(scores, MOST_NESTED + 1)]
    checked = (min(*request.levels, STORED_LEVELS[0]), max(*request.levels, STORED_LEVELS[-1]))
    while True:
        mixed, convergence = mix(mixture, mixer, fineness)
        checks = _Checks(mixed, convergence, (1 - checked[1]) / 2, fineness.depth)
        found = _distribution(
            mixed.curves[0], mixed.cumulants[:, 0], error_estimate=checks, checked_levels=checked
        )
        if checks.settled_on_lattice():
            return found
        shortfall = _Shortfall.of(found, checks, request, tolerance)
        finer = fineness
        if shortfall.states > 1 and fineness.states * 1.49 <= densest:
            finer = replace(finer, states=fineness.states * (1.5 if convergence == "geometric" else 2))
        if shortfall.lattice > 1 and fineness.lattice < _FINEST_LATTICE:
            finer = replace(
                finer, lattice=min(fineness.lattice * (4 if shortfall.lattice > 4 else 2), _FINEST_LATTICE)
            )
        if finer == fineness:
            return replace(found, warnings=shortfall.warnings)
        fineness = finer


def _distribution(curve: LossCurve, cumulants: Floats, **more: object) -> LossDistribution:
    return LossDistribution(curve, Cumulants(*cumulants.tolist()), **more)  # type: ignore[arg-type]


@dataclass(frozen=True, eq=False)
class _Checks:
    """Errors of a result, from the rougher rules and lattices that were carried along with it."""

    mixed: Mixed
    convergence: str
    tail: float
    depth: float

    def __call__(self, request: Request, measures: Floats) -> Floats:
        errors = np.add(*self.parts(request, measures))
        if request.thresholds:
            errors[positions(request)["exceedance_probability"]] += max(self.depth, 1e-14)
        return errors

    def gap(self) -> float:
        """The rough rule's largest relative error in the probabilities that are checked."""
        return survival.widest_gap(
            self.mixed.curves[0].exceedance, self.mixed.curves[1].exceedance, self.tail
        )

    def settled_on_lattice(self) -> bool:
        """A quick verdict for the commonest case, in which only the rule can be wrong."""
        if not self.mixed.curves[0].step or self.convergence != "geometric" or self.gap() > _CLOSE_ENOUGH:
            return False
        (mean, rough_mean), (variance, rough_variance), _, (fourth, rough_fourth) = (
            self.mixed.cumulants.tolist()
        )
        room = math.sqrt(MOMENT_TOLERANCE / 3)
        return (
            abs(rough_mean - mean) <= room * abs(mean)
            and abs(rough_variance - variance) <= room * variance
            and abs(rough_fourth - fourth) <= room * (abs(fourth) + variance**2)
        )

    def parts(self, request: Request, measures: Floats) -> tuple[Floats, Floats]:
        """The errors due to the rule, and to the lattices."""
        curves, cumulants, coarse = self.mixed
        others = [
            _distribution(curves[row], cumulants[:, row]).measures(request) for row in range(1, len(curves))
        ]
        lattice = np.zeros(len(measures))
        if coarse is not None:
            lattice = np.abs(_distribution(coarse, cumulants[:, 1]).measures(request) - others[0])
        if self.convergence == "random":
            return np.std(others, axis=0, ddof=1) / math.sqrt(len(others)), lattice
        rule = np.abs(others[0] - measures)
        if self.convergence == "geometric":
            # Halving the step at least squares a relative error.
            shrink = np.full(
                len(measures), 3 * self.gap() if np.array_equal(curves[0].loss, curves[1].loss) else 1.0
            )
            shrink[:4] = 3 * rule[:4] / _moment_scales(measures)
            if len(curves[0].loss) != len(curves[1].loss) or shrink[4] == 1.0:
                shrink[4:] = 3 * self._probability_gap()
            rule *= np.minimum(shrink, 1.0)
        return rule, lattice

    def _probability_gap(self) -> float:
        main, rough = self.mixed.curves[:2]
        places = [main.quantile(1 - tail) for tail in np.geomspace(0.5, self.tail, 40)]
        return max(
            (abs(rough.exceeds(x) / main.exceeds(x) - 1) for x in places if main.exceeds(x) > 0), default=0.0
        )


def _moment_scales(measures: Floats) -> Floats:
    """Against what the moments' errors are judged. A mean or a skewness may be 0."""
    return np.fmax(
        np.abs(measures[:4]), (1e-300 + 1e-3 * min(measures[1], abs(measures[0]) * 1e3), 1e-300, 1.0, 1.0)
    )


@dataclass(frozen=True)
class _Shortfall:
    """By what factors the errors due to the rule and the lattices exceed their aims, and what to tell the user."""

    states: float
    lattice: float
    warnings: tuple[str, ...]

    @classmethod
    def of(cls, found: LossDistribution, checks: _Checks, request: Request, tolerance: float) -> "_Shortfall":
        wide = Request(tuple(dict.fromkeys(request.levels + STORED_LEVELS)))
        at, measures = positions(wide), found.measures(wide)
        rule, lattice = (np.nan_to_num(errors) for errors in checks.parts(wide, measures))
        asked = np.arange(len(wide.levels)) < len(request.levels)
        shortfall = np.abs(measures[at["expected_shortfall"]])
        # A VaR just above the atom at zero, or between gains and losses, has no useful relative error.
        least = np.where(asked, 1e-4, 3e-3) * shortfall + (
            0.05 * measures[1] if found.curve.loss[0] < 0 else 0.0
        )
        room = np.full(len(measures), np.inf)
        room[:4] = (MOMENT_TOLERANCE if tolerance <= 1e-3 else tolerance) * _moment_scales(measures)
        room[at["loss_probability"]] = tolerance * measures[at["loss_probability"]] + 1e-12
        for name in "value_at_risk", "expected_shortfall":
            room[at[name]] = (
                tolerance * np.where(asked, 1, 2) * np.maximum(np.abs(measures[at[name]]), least) + 1e-300
            )
        if checks.convergence != "geometric":
            # Such a rough rule says little of the sixth digit; the reported errors tell how far the moments hold.
            room[:4] *= 1e3 if tolerance <= 1e-3 else 1
        if checks.convergence == "random":
            room[2:4] = np.inf
        excess = (rule + lattice) / room
        doubts = tuple(_doubt(excess, rule + lattice, measures, wide)) if excess.max() > 1 else ()
        return cls(float(np.max(rule / room)) / 0.4, float(np.max(lattice / room)) / 0.6, doubts)


def _doubt(excess: Floats, errors: Floats, measures: Floats, request: Request) -> list[str]:
    worst = int(np.argmax(excess))
    for name, where in positions(request).items():
        if isinstance(where, slice) and where.start <= worst < where.stop:
            name = f"{name} at {request.levels[worst - where.start]:g}"
        elif where != worst:
            continue
        size = (
            f"{100 * errors[worst] / abs(measures[worst]):.2g}%"
            if measures[worst]
            else f"{errors[worst]:.2g}"
        )
        return [
            f"The numerical error of {name} is about {size}, even at the finest setting. See the _error outputs."
        ]
    return []
