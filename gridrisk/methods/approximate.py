"""What the approximate methods share."""

import numpy as np

from gridrisk.methods.integration.quadrature import Mixed, Resolution, Rule
from gridrisk.methods.integration.refinement import integrate, starting_depth
from gridrisk.methods.limit import solve_limit
from gridrisk.methods.mixtures import QuadratureEngine
from gridrisk.mixture.blocks import Block
from gridrisk.numerics.arrays import Floats, Ints
from gridrisk.risk.distribution import LossDistribution
from gridrisk.risk.request import Request

# The relative error allowed to the quadrature, which is small beside that of the approximation.
_TOLERANCE = 4e-3


class Approximation(QuadratureEngine):
    """Approximates the law given the state. Its moments are the model's own, and its error is unknown."""

    def mix(self, block: Block, rule: Rule, resolution: Resolution) -> Mixed:
        """The approximate law of one block's loss."""
        raise NotImplementedError

    def solve(self, request: Request) -> LossDistribution:
        if self.mixture.is_infinite:
            return solve_limit(self.mixture, request)
        resolution = Resolution(starting_depth(request) * 100, density=0.8, blur=0.08)
        found = integrate(self.mixture, self.mix, request, resolution, _TOLERANCE)
        return found.amended(error_estimate=None, checked_levels=None)


def widened(rule: Rule, states: Ints) -> tuple[Ints, Floats, Floats]:
    """The terms that stand for some states once blurred: each one's state, added variance and weights.

    Twice a law widened by the blur, less the law widened by twice that variance, has the law's own variance.
    """
    if rule.blur is None:
        return states, np.zeros(len(states)), rule.weights[:, states]
    added = rule.blur[states] ** 2
    twice = added > 0
    weights = rule.weights[:, states]
    return (
        np.concatenate([states, states[twice]]),
        np.concatenate([added, 2 * added[twice]]),
        np.hstack([weights * (1 + twice), -weights[:, twice]]),
    )
