"""Particles that annihilate singly, in pairs and in triples: a model that is no mixture of independent names.

After Mühlbacher and Guhr, "WKB-type-of approximation for rare event statistics in reacting systems".
Verified against the master equation in high precision, and against the binomial law for single annihilation.
"""

from dataclasses import dataclass, replace
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np
from pydantic import Field

from gridrisk.errors import NumericalError
from gridrisk.methods.reactions import kinetics
from gridrisk.methods.reactions.wkb import wkb_masses
from gridrisk.models.base import Model
from gridrisk.numerics import cumulants as algebra
from gridrisk.numerics.arrays import Floats
from gridrisk.parameters import Count, NonNegative, Positive
from gridrisk.risk.curve import LossCurve
from gridrisk.risk.distribution import Cumulants, LossDistribution
from gridrisk.risk.request import Request
from gridrisk.risk.sampled import Tally

if TYPE_CHECKING:
    from gridrisk.methods.base import Method

#: WKB needs this many particles to be left, and as many to be gone on average.
_FEWEST_PARTICLES = 10
_SCENARIOS_AT_ONCE = 2**16


class Reactions(Model):
    """Particles that annihilate singly, in pairs and in triples. The loss is the share that is gone."""

    name = "reactions"

    size: Count = Field(300, le=100_000, description="The number of particles at the start.")
    horizon: Positive = Field(1.0, le=1e12, description="The time at which the particles are counted.")
    single_rate: NonNegative = Field(0.0, le=1e12, description="The rate at which each particle goes alone.")
    binary_rate: NonNegative = Field(0.01, le=1e12, description="The rate at which each pair annihilates.")
    triple_rate: NonNegative = Field(0.0, le=1e12, description="The rate at which each triple annihilates.")

    def own_methods(self) -> tuple[str, ...]:
        return "exact", "saddlepoint", "limit", "monte_carlo"

    def solve_with(self, method: "Method", request: Request) -> LossDistribution:
        rates = np.array([self.single_rate, self.binary_rate, self.triple_rate])
        if method.name == "limit":
            loss = kinetics.mean_field_loss(self.size, rates, self.horizon)
            return LossDistribution(LossCurve.certain(loss), Cumulants(loss))
        propensity = kinetics.propensities(self.size, rates)
        if method.name == "monte_carlo":
            return self._simulate(propensity, method, request)
        # Where nothing can react there is no path to approximate, and the exact law costs nothing.
        if method.name == "saddlepoint" and propensity.any():
            return self._approximate(rates, request)
        masses = kinetics.master_equation(propensity, self.horizon)
        # Nothing is truncated, so the error is rounding, of which the total mass shows the size.
        rounding = max(abs(masses.sum() - 1), 1e-13)
        return replace(_distribution(masses), error_estimate=partial(_relative_errors, rounding))

    def _approximate(self, rates: Floats, request: Request) -> LossDistribution:
        masses = wkb_masses(self.size, rates, self.horizon)
        if not 0 < masses.sum() < np.inf:
            raise NumericalError("WKB breaks down at these rates and this horizon. Use method=exact.")
        found = _distribution(masses)
        checks = _WkbRange(found, self.size)
        return replace(found, warnings=checks.warnings_for(request), error_estimate=checks)

    def _simulate(self, propensity: Floats, method: Any, request: Request) -> LossDistribution:
        rng = np.random.default_rng(request.seed)
        tally = Tally(step=1 / self.size, highest=1 - kinetics.fewest_left(propensity) / self.size)
        for start in range(0, method.scenarios, _SCENARIOS_AT_ONCE):
            length = min(_SCENARIOS_AT_ONCE, method.scenarios - start)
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
