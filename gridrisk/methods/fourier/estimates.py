"""The distribution that a solve has found, and the parts of its error."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from gridrisk.methods.fourier.states import REPLICATES
from gridrisk.numerics.arrays import Floats
from gridrisk.risk.curve import LossCurve
from gridrisk.risk.distribution import Cumulants, LossDistribution, depth_warning, positions
from gridrisk.risk.outputs import QUANTILES
from gridrisk.risk.request import Request

#: Student's t with 7 degrees of freedom, so that ±1.96 errors hold 95% although they are estimates.
_WIDENING = 2.365 / 1.96
#: A bias swings about 0, so its largest value over this many knots counts.
_ENVELOPE = 13


@dataclass(frozen=True, eq=False)
class Estimates:
    """A distribution and its `ErrorEstimate`: the scatter of the replicates, and bounds on the biases."""

    knots: Floats
    #: P(L > knots) by each replicate, and then their mean's errors from smoothing, pooling and all else.
    curves: Floats
    #: Those of all replicates together, and of each.
    cumulants: Floats
    raggedness: float
    depth: float

    @cached_property
    def found(self) -> LossDistribution:
        """Without its errors."""
        return self._through(self.curves[:REPLICATES].mean(axis=0), self.cumulants[0])

    def __call__(self, request: Request, measures: Floats) -> Floats:
        noise, *biases = self.parts(request, measures)
        return noise + sum(biases)

    def parts(self, request: Request, measures: Floats) -> Floats:
        """The errors from sampling, smoothing, pooling, and from all that no effort mends."""
        found = np.array([each.measures(request) for each in self._others])
        noise = found[:REPLICATES].std(axis=0, ddof=1) * (_WIDENING / math.sqrt(REPLICATES))
        parts, places = np.vstack([noise, np.abs(found[REPLICATES:] - measures)]), positions(request)
        for name in QUANTILES:
            parts[3, places[name]] += self.raggedness
        # The pool's chance of no loss is only roughly right.
        parts[1:, places["loss_probability"]] = 0.0, 0.0, 0.05 * (1 - self.found.loss_probability)
        return parts

    def relative_parts(self, request: Request) -> Floats:
        """The `parts` of the errors of VaR and shortfall, as shares of them."""
        measures, places = self.found.measures(request), positions(request)
        chosen = np.r_[places["value_at_risk"], places["expected_shortfall"]]
        return self.parts(request, measures)[:, chosen] / np.maximum(np.abs(measures[chosen]), 1e-300)

    def warnings_for(self, request: Request) -> tuple[str, ...]:
        """A warning for each threshold that lies beyond what the solve resolves."""
        return tuple(
            depth_warning(threshold)
            for threshold in request.thresholds
            if self.depth > 1e-12 and self.found.curve.exceeds(threshold) < 10 * self.depth
        )

    @cached_property
    def _others(self) -> list[LossDistribution]:
        """The replicates, and then the distribution raised by each bias."""
        from scipy.ndimage import maximum_filter1d

        beyond = self.found.curve.exceedance[:-1]
        biases = maximum_filter1d(np.abs(self.curves[REPLICATES:]), _ENVELOPE, axis=1)
        biases[2] += np.minimum(beyond, self.depth / 10)
        return [
            *map(self._through, self.curves[:REPLICATES], self.cumulants[1:]),
            *(self._through(beyond + bias, self.cumulants[0]) for bias in biases),
        ]

    def _through(self, beyond: Floats, cumulants: Floats) -> LossDistribution:
        return LossDistribution(LossCurve.through(self.knots, beyond), Cumulants(*cumulants.tolist()))
