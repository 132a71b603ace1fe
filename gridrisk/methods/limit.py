"""The `limit` method: the infinitely fine book, whose loss is its mean given the state."""

from functools import cached_property

import numpy as np

from gridrisk.methods.base import Method
from gridrisk.methods.integration.quadrature import MOST_NESTED, SLIGHT_BLUR, Mixed, Resolution, Rule
from gridrisk.methods.integration.refinement import integrate, starting_depth
from gridrisk.methods.mixtures import QuadratureEngine
from gridrisk.mixture.blocks import Block, Mixture
from gridrisk.models.base import MixtureModel
from gridrisk.numerics import cumulants as algebra
from gridrisk.numerics.arrays import Floats
from gridrisk.numerics.probits import ProbitMixture
from gridrisk.risk.curve import LossCurve
from gridrisk.risk.distribution import LossDistribution
from gridrisk.risk.request import Request


class Limit(Method):
    """The loss of a book so fine that only the state matters, whatever its size."""

    name = "limit"


class LimitEngine(QuadratureEngine):
    """The large-portfolio limit of a mixture."""

    methods = ("limit",)

    def unsupported_reason(self) -> str | None:
        if reason := super().unsupported_reason() or self.mixture.indivisible:
            return reason
        # Names that were alone in their sector now share its factor, which may be one too many.
        return QuadratureEngine(self._fine, self.method).unsupported_reason()

    def solve(self, request: Request) -> LossDistribution:
        return solve_limit(self._fine.mixture(), request)

    @cached_property
    def _fine(self) -> MixtureModel:
        return self.model.for_limit()


def solve_limit(mixture: Mixture, request: Request) -> LossDistribution:
    """The law of the mixture's mean loss given the state."""
    resolution = Resolution(starting_depth(request), _first_density(mixture), blur=SLIGHT_BLUR)
    return integrate(mixture.infinitely_fine(), _mix_means, request, resolution)


def _first_density(mixture: Mixture) -> float:
    """Each state gives one point of the curve, so there are as many as come cheap."""
    variates = mixture.most_variates
    if variates == 1:
        return 6.0 if sum(len(block.counts) for block in mixture.blocks) <= 1000 else 2.0
    return 2.0 if variates > MOST_NESTED else 1.0


def _mix_means(block: Block, rule: Rule, resolution: Resolution) -> Mixed:
    conditional = rule.cumulants(block)
    means, cumulants = conditional[0], algebra.of_mixtures(conditional, rule.weights)
    lines = [_rising(means[line.states], line.variates[:, -1]) for line in rule.lines]
    if not lines or any(line is None for line in lines):
        return Mixed([LossCurve.from_atoms(means, row) for row in rule.weights], cumulants)
    # Where the mean rises with the last variate, it exceeds its value at u with probability Φ(−u).
    mixtures = []
    for row, every in (0, 1), (1, 2):  # The rough rule has every other state.
        x, z = zip(*((line[0][::every], line[1][::every]) for line in lines if line is not None), strict=True)
        weights = np.array([[line.outside[row] for line in rule.lines]])
        starts = np.cumsum([0, *map(len, x)])
        mixtures.append(ProbitMixture(np.concatenate(x), np.concatenate(z), starts, weights / weights.sum()))
    knots = np.unique(means) if len(lines) == 1 else mixtures[0].knots(2e-5 / resolution.density)[1:]
    return Mixed([LossCurve.through(knots, mixture.exceedance(knots)[0]) for mixture in mixtures], cumulants)


def _rising(means: Floats, variates: Floats) -> tuple[Floats, Floats] | None:
    """The means in rising order with their normal variates, or None if they both rise and fall."""
    if means[-1] < means[0]:
        means, variates = means[::-1], -variates[::-1]
    highest = np.maximum.accumulate(means)
    return (highest, variates) if np.all(highest - means <= 1e-9 * np.abs(highest) + 1e-14) else None
