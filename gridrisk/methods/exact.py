"""The `exact` method: convolution given the state, quadrature over states."""

from gridrisk.methods.base import Method
from gridrisk.methods.integration.block_sums import common_step
from gridrisk.methods.integration.convolution import Convolution
from gridrisk.methods.integration.cost import exact_seconds
from gridrisk.methods.integration.enumeration import can_enumerate, enumerate_outcomes
from gridrisk.methods.integration.mixed import Mixed
from gridrisk.methods.integration.quadrature import SLIGHT_BLUR, Resolution, Rule
from gridrisk.methods.integration.refinement import integrate, starting_depth
from gridrisk.methods.integration.support import Support
from gridrisk.methods.limit import solve_limit
from gridrisk.methods.mixtures import QuadratureEngine
from gridrisk.mixture.blocks import Block
from gridrisk.mixture.laws import Defaults, NameLaw
from gridrisk.numerics import cumulants as algebra
from gridrisk.numerics import lattices
from gridrisk.risk.curve import LossCurve
from gridrisk.risk.distribution import LossDistribution
from gridrisk.risk.request import Request

_MOST_COUNTED = 2**22


class Exact(Method):
    """VaR and shortfall within 0.1%, the exact quantile on a lattice, and moments to six digits."""

    name = "exact"


class ExactEngine(QuadratureEngine):
    """Counts, enumerates or convolves the names' losses in each state, as their possible values allow."""

    methods = ("exact",)

    def estimated_seconds(self) -> float:
        return exact_seconds(self.mixture)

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
        span = sum(
            block.copies * (each.high - each.low)
            for block, each in zip(mixture.blocks, supports, strict=True)
        )
        one_lattice = steps[0] if mixture.is_one_block else common_step(steps, span)
        if not one_lattice and can_enumerate(mixture.blocks, laws):
            return integrate(mixture, enumerate_outcomes, request, Resolution(depth))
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
