"""The four ways to solve the reactions model."""

from dataclasses import dataclass, replace
from functools import partial
from typing import Any, ClassVar

import numpy as np

from gridrisk.errors import NumericalError
from gridrisk.methods.base import Engine
from gridrisk.methods.reactions import kinetics
from gridrisk.methods.reactions.wkb import wkb_masses
from gridrisk.models.reactions import Reactions
from gridrisk.numerics import cumulants as algebra
from gridrisk.numerics.arrays import Floats
from gridrisk.risk.curve import LossCurve
from gridrisk.risk.distribution import Cumulants, LossDistribution
from gridrisk.risk.request import Request
from gridrisk.risk.sampled import Tally

#: WKB needs this many particles to be left, and as many to be gone on average.
_FEWEST_PARTICLES = 10
_SCENARIOS_AT_ONCE = 2**16


class _Kinetics(Engine):
    kind = Reactions

    def __init__(self, model: Reactions, method: Any) -> None:
        super().__init__(model, method)
        self.size, self.horizon = model.size, model.horizon
        self.rates = np.array([model.single_rate, model.binary_rate, model.triple_rate])


class MasterEquation(_Kinetics):
    """The probability of every count."""

    methods: ClassVar[tuple[str, ...]] = ("exact",)

    def solve(self, request: Request) -> LossDistribution:
        masses = kinetics.master_equation(kinetics.propensities(self.size, self.rates), self.horizon)
        # Nothing is truncated, so the error is rounding, of which the total mass shows the size.
        rounding = max(abs(masses.sum() - 1), 1e-13)
        return replace(_distribution(masses), error_estimate=partial(_relative_errors, rounding))


class Wkb(MasterEquation):
    """The most likely path to each count."""

    methods = ("saddlepoint",)

    def solve(self, request: Request) -> LossDistribution:
        # Where nothing can react there is no path to approximate, and the exact law costs nothing.
        if not kinetics.propensities(self.size, self.rates).any():
            return super().solve(request)
        masses = wkb_masses(self.size, self.rates, self.horizon)
        if not 0 < masses.sum() < np.inf:
            raise NumericalError("WKB breaks down at these rates and this horizon. Use method=exact.")
        found = _distribution(masses)
        checks = _WkbRange(found, self.size)
        return replace(found, warnings=checks.warnings_for(request), error_estimate=checks)


class MeanField(_Kinetics):
    """The rate equation, which has no risk in it."""

    methods = ("limit",)

    def solve(self, request: Request) -> LossDistribution:
        loss = kinetics.mean_field_loss(self.size, self.rates, self.horizon)
        return LossDistribution(LossCurve.certain(loss), Cumulants(loss))


class Gillespie(_Kinetics):
    """Simulation, reaction by reaction."""

    methods = ("monte_carlo",)

    def solve(self, request: Request) -> LossDistribution:
        propensity, rng = kinetics.propensities(self.size, self.rates), np.random.default_rng(request.seed)
        tally = Tally(step=1 / self.size, highest=1 - kinetics.fewest_left(propensity) / self.size)
        for start in range(0, self.method.scenarios, _SCENARIOS_AT_ONCE):
            length = min(_SCENARIOS_AT_ONCE, self.method.scenarios - start)
            tally.add(1 - kinetics.gillespie(propensity, self.horizon, length, rng) / self.size)
        return tally.distribution(request)


@dataclass(frozen=True, eq=False)
class _WkbRange:
    """Stands for an estimate of the error: WKB has none, but knows where it holds."""

    found: LossDistribution
    size: int

    def __call__(self, request: Request, measures: Floats) -> Floats:
        return np.full(len(measures), np.nan)

    def warnings_for(self, request: Request) -> tuple[str, ...]:
        """A warning for the first thing asked for that lies outside the range."""
        curve, gone = self.found.curve, self.found.expected_loss
        if self.size * min(gone, 1 - gone) < _FEWEST_PARTICLES:
            need = f"at least {_FEWEST_PARTICLES} particles left and as many gone, on average"
            return (f"WKB needs {need}. Use method=exact.",)
        asked = {f"level {level:.10g}": curve.quantile(level) for level in request.levels}
        asked |= {f"threshold {loss:g}": loss for loss in request.thresholds if 0 <= loss < 1}
        asked |= {f"the tranche from {low:g}": low for low, _ in request.tranches if low > gone}
        # The particles left at the mean or the median. Rounding keeps a whole number whole.
        most = round(self.size * (1 - min(gone, curve.quantile(0.5))), 6)
        for label, loss in asked.items():
            if not _FEWEST_PARTICLES <= round(self.size * (1 - loss), 6) <= most:
                span = f"from {_FEWEST_PARTICLES} to {most:.0f} particles left"
                return (f"WKB holds {span}: not at {label}. Use method=exact.",)
        return ()


def _distribution(weights: Floats) -> LossDistribution:
    """From the weight of each number of particles left."""
    size, masses = len(weights) - 1, weights[::-1] / weights.sum()
    cumulants = algebra.of_tables(np.arange(size + 1.0)[None, :] / size, masses[None, None, :])
    return LossDistribution(LossCurve.on_lattice(masses, 1 / size), Cumulants(*cumulants.ravel().tolist()))


def _relative_errors(share: float, request: Request, measures: Floats) -> Floats:
    return share * np.abs(measures)
