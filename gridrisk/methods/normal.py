"""The normal approximations.

Source: Schäfer et al., "Credit risk: A structural model with jumps and correlations".
"""

import numpy as np

from gridrisk.methods.approximate import Approximation, widened
from gridrisk.methods.base import Method
from gridrisk.methods.exact import count_defaults
from gridrisk.methods.integration.law_sums import LawSums
from gridrisk.methods.integration.quadrature import Mixed, Resolution, Rule
from gridrisk.mixture.blocks import Block, Mixture
from gridrisk.mixture.laws import Defaults
from gridrisk.numerics import cumulants as algebra
from gridrisk.numerics import lattices
from gridrisk.numerics.arrays import Floats
from gridrisk.numerics.positive_laws import gamma_quantiles
from gridrisk.numerics.probits import ProbitMixture
from gridrisk.risk.curve import LossCurve
from gridrisk.risk.distribution import LossDistribution
from gridrisk.risk.request import Request

# The normal variates between which a normal law is drawn as a straight line of probits.
_ENDS = np.array([-8.5, 8.5])
_MOST_COUNTED = 20_000
# A gamma law with less skewness than this is taken for normal.
_SYMMETRIC = 2e-3
# One name this large, against the whole book's deviation, leaves a tail that no bell curve follows.
_GIANT = 2.0


class Normal(Method):
    """Given the state, a normal law with the right mean and variance. It has no bounds."""

    name = "normal"


class NormalEngine(Approximation):
    """Mixes a normal law for each state."""

    methods = ("normal",)

    def mix(self, block: Block, rule: Rule, resolution: Resolution) -> Mixed:
        conditional = rule.cumulants(block)
        states, added, weights = widened(rule, np.arange(len(rule.variates)))
        mean, deviation = conditional[0, states], np.sqrt(conditional[1, states] + added)
        x, z = self._standard_points(conditional[2, states] / np.maximum(deviation**3, 1e-300))
        curves = _curves(mean[:, None] + deviation[:, None] * x, z, weights, np.zeros(len(weights)))
        return Mixed(curves, algebra.of_mixtures(conditional, rule.weights))

    def solve(self, request: Request) -> LossDistribution:
        found = super().solve(request)
        if _has_giant(self.mixture, found.unexpected_loss):
            name = self.method.name
            warning = f"Single names make this tail, so method={name} may be far off. Use method=exact."
            return found.amended(warnings=(*found.warnings, warning))
        return found

    def _standard_points(self, skewness: Floats) -> tuple[Floats, Floats]:
        """Quantiles of the law with mean 0 and variance 1, and their normal variates."""
        return _ENDS, _ENDS


class NormalThird(Method):
    """As `normal`, with the third cumulant too: a shifted gamma law, which no probability makes negative."""

    name = "normal_third"


class NormalThirdEngine(NormalEngine):
    """Mixes a shifted gamma law for each state."""

    methods = ("normal_third",)

    def _standard_points(self, skewness: Floats) -> tuple[Floats, Floats]:
        z = np.linspace(-8, 8, 97)
        shape = 4 / np.clip(np.abs(skewness), _SYMMETRIC, 1e6)[:, None] ** 2
        x = np.maximum.accumulate((gamma_quantiles(shape, z) - shape) / np.sqrt(shape), axis=1)
        x = np.where(skewness[:, None] > 0, x, -x[:, ::-1])
        return np.where(np.abs(skewness[:, None]) < _SYMMETRIC, z, x), z


class NormalByCount(Method):
    """A normal law for each number of defaults, which keeps the atom at zero. For equal names."""

    name = "normal_by_count"


class NormalByCountEngine(Approximation):
    """Mixes a normal law for each state and number of defaults."""

    methods = ("normal_by_count",)

    def unsupported_reason(self) -> str | None:
        if any(len(block.counts) > 1 for block in self.mixture.blocks):
            return "it needs equal names"
        if any(_MOST_COUNTED < block.counts[0] < np.inf for block in self.mixture.blocks):
            return f"it counts at most {_MOST_COUNTED:,} names"
        return super().unsupported_reason()

    def mix(self, block: Block, rule: Rule, resolution: Resolution) -> Mixed:
        if np.isinf(block.counts[0]):
            return NormalEngine(self.model, self.method).mix(block, rule, resolution)
        law = block.given(rule.variates)
        if isinstance(law, Defaults):
            # A fixed loss per default leaves nothing to approximate.
            return count_defaults(block, rule, resolution)
        size, chance = int(block.counts[0]), np.minimum(law.probability()[:, 0], 1.0)
        mean, variance = law.cumulants()[:2, :, 0] * (block.exposure[0] / size) ** np.array([[1], [2]])
        severity = mean / np.maximum(chance, 1e-300)
        scatter = np.maximum((variance + mean**2) / np.maximum(chance, 1e-300) - severity**2, 0.0)
        points, terms, none = [], [], np.zeros(len(rule.weights))
        states, added, weights = widened(rule, np.arange(len(chance)))
        for state, extra, weight in zip(states, added, weights.T, strict=True):
            masses = lattices.binomial_mixture(size, chance[state : state + 1], np.ones((1, 1)))[0]
            counts = 1 + np.flatnonzero(masses[1:] * np.abs(weight).max() > 1e-3 * resolution.depth)
            deviation = np.sqrt(counts * scatter[state] + extra)
            points.append(counts[:, None] * severity[state] + deviation[:, None] * _ENDS)
            terms.append(weight[:, None] * masses[counts])
            none += weight * masses[0]
        cumulants = algebra.of_mixtures(law.total_cumulants(block.counts, block.exposure), rule.weights)
        return Mixed(_curves(np.vstack(points), _ENDS, np.hstack(terms), none), cumulants)


def _curves(x: Floats, z: Floats, weights: Floats, none: Floats) -> list[LossCurve]:
    """Mixtures of an atom `none` at 0 and of laws whose quantiles at the variates `z` are the rows of `x`."""
    sums = LawSums(len(weights), -np.inf, np.inf)
    certain = x[:, -1] - x[:, 0] <= 1e-12 * np.abs(x[:, 0]) + 1e-30
    sums.add_atoms(np.append(x[certain, 0], 0.0), np.column_stack([weights[:, certain], none]))
    if certain.all():
        return sums.curves()
    mixture = ProbitMixture.of_rows(x[~certain], z, weights[:, ~certain])
    return sums.curves(mixture.knots(5e-5), mixture.exceedance)


def _has_giant(mixture: Mixture, deviation: float) -> bool:
    for block in mixture.blocks:
        bad_state = np.full((1, mixture.shared + block.own), 2.0)
        _, variance, third, _ = block.given(bad_state).cumulants()[:, 0]
        # κ₃/κ₂ is the size of the losses that make a name's own tail.
        size = np.abs(third) / np.maximum(variance, 1e-300) + 2 * np.sqrt(variance)
        if np.max(size * block.exposure / block.counts) > _GIANT * deviation > 0:
            return True
    return False
