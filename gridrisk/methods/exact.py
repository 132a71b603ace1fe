"""The `exact` method: convolution given the state, quadrature over states."""

import math

import numpy as np

from gridrisk.methods.base import Method
from gridrisk.methods.integration.block_sums import common_step
from gridrisk.methods.integration.convolution import Convolution
from gridrisk.methods.integration.enumeration import can_enumerate, enumerate_outcomes
from gridrisk.methods.integration.moving_outcomes import can_list_moving, list_moving
from gridrisk.methods.integration.quadrature import MOST_NESTED, SLIGHT_BLUR, Mixed, Resolution, Rule
from gridrisk.methods.integration.refinement import integrate, starting_depth
from gridrisk.methods.integration.support import Support, outcome_count
from gridrisk.methods.limit import solve_limit
from gridrisk.methods.mixtures import QuadratureEngine
from gridrisk.mixture.blocks import Block
from gridrisk.mixture.ladders import Ladders
from gridrisk.mixture.laws import Defaults, NameLaw
from gridrisk.numerics import cumulants as algebra
from gridrisk.numerics import lattices
from gridrisk.risk.curve import LossCurve
from gridrisk.risk.distribution import LossDistribution
from gridrisk.risk.request import Request

_MOST_COUNTED = 2**22
# Roughly how many states `exact` looks at with 0, 1, 2 and 3 variates.
_STATES = (1, 300, 5000, 50_000)
# Its seconds per state, and per state and group: on a lattice, with other discrete losses, and with the rest.
_ON_LATTICE, _DISCRETE, _CONTINUOUS = (3e-5, 1e-7), (3e-4, 5e-7), (3e-5, 3e-5)
_POINT_SECONDS, _NAME_POINT_SECONDS = 4e-8, 1e-9
# And for each of several blocks at each state of the shared variates, of which there are some 30 a variate.
_BLOCK_SECONDS = 4e-3


class Exact(Method):
    """VaR and shortfall within 0.1%, the exact quantile on a lattice, and moments to six digits."""

    name = "exact"


class ExactEngine(QuadratureEngine):
    """Counts, enumerates or convolves the names' losses in each state, as their possible values allow."""

    methods = ("exact",)

    def estimated_seconds(self) -> float:
        """On one core. They are infinite where there are too many variates for nested rules."""
        mixture = self.mixture
        seconds = 0.0 if mixture.is_one_block else _BLOCK_SECONDS * len(mixture.blocks) * 30**mixture.shared
        for block in mixture.blocks:
            variates, groups = mixture.shared + block.own, len(block.counts)
            if variates > MOST_NESTED:
                return math.inf
            if _STATES[variates] * groups > 10_000:  # Less than that is always quick.
                law = block.given(np.zeros((1, variates)))
                support, outcomes = Support.of(block, law), outcome_count(law)
                per_state, per_group = _ON_LATTICE if support.step else _DISCRETE if outcomes else _CONTINUOUS
                if support.step:
                    # Quiet states take a transform of every point that a few of the largest names span.
                    points = min(support.high - support.low, 10 * support.largest) / support.step
                    per_state += points * (_POINT_SECONDS + _NAME_POINT_SECONDS * min(groups, 100))
                if isinstance(law, Ladders) and law.steps.systematic_lgd:
                    # Moving atoms need more states, and a moving beta law is tabulated anew in each.
                    per_state, per_group = 4 * per_state, per_group * (4 if outcomes else 10)
                seconds += _STATES[variates] * (per_state + per_group * (outcomes or groups))
        return seconds

    def solve(self, request: Request) -> LossDistribution:
        mixture = self.mixture
        if mixture.is_infinite:
            return solve_limit(mixture, request)
        depth = starting_depth(request)
        laws = mixture.median_laws()
        binomial = all(map(_is_binomial, mixture.blocks, laws))
        if binomial and mixture.is_one_block:
            return integrate(mixture, count_defaults, request, Resolution(depth))
        supports = list(map(Support.of, mixture.blocks, laws))
        steps = [support.step for support in supports]
        span = np.dot([block.copies for block in mixture.blocks], [each.high - each.low for each in supports])
        one_lattice = steps[0] if mixture.is_one_block else common_step(steps, span)
        if not one_lattice and can_enumerate(mixture.blocks, laws):
            return integrate(mixture, enumerate_outcomes, request, Resolution(depth))
        if can_list_moving(mixture.blocks, laws):
            return integrate(mixture, list_moving, request, Resolution(depth))
        if all(steps):
            return integrate(mixture, count_defaults if binomial else convolve, request, Resolution(depth))
        return integrate(mixture, convolve, request, Resolution(depth * 10, density=0.8, blur=SLIGHT_BLUR))


def _is_binomial(block: Block, law: NameLaw) -> bool:
    return isinstance(law, Defaults) and len(block.counts) == 1 and block.counts[0] <= _MOST_COUNTED


def count_defaults(block: Block, rule: Rule, resolution: Resolution) -> Mixed:
    """Equal names with a fixed loss: a mixture of binomial laws."""
    law = block.given(rule.variates)
    assert isinstance(law, Defaults)
    size = int(block.counts[0])
    masses = lattices.binomial_mixture(size, law.default_probability.reshape(-1), rule.weights)
    curves = LossCurve.each_on_lattice(masses, float(law.lgd[0] * block.exposure[0]) / size)
    return Mixed(curves, algebra.of_mixtures(law.total_cumulants(block.counts, block.exposure), rule.weights))


def convolve(block: Block, rule: Rule, resolution: Resolution) -> Mixed:
    """Any names, by Fourier transform."""
    support = Support.of(block, block.given(rule.variates[:1]))
    convolution = Convolution(block, support, resolution, len(rule.weights))
    cumulants = algebra.of_mixtures(convolution.run(rule), rule.weights)
    if support.step:
        masses = convolution.sums.lattice_masses(support.step)
        return Mixed(LossCurve.each_on_lattice(masses, support.step, support.low), cumulants)
    coarse = convolution.coarse_check(rule).curves()[0]
    return Mixed(convolution.sums.curves(), cumulants, coarse, support.order)
