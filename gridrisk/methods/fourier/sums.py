"""The states' transforms, summed by window and replicate, and the distribution that they give."""

import math
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from gridrisk.methods.fourier.division import Survey
from gridrisk.methods.fourier.states import REPLICATES, Directions
from gridrisk.methods.fourier.windows import Window, Windows
from gridrisk.numerics import cumulants as algebra
from gridrisk.numerics import pooled_spectra
from gridrisk.numerics.arrays import Floats
from gridrisk.risk.curve import LossCurve
from gridrisk.risk.distribution import Cumulants, LossDistribution, positions
from gridrisk.risk.outputs import QUANTILES
from gridrisk.risk.request import Request

_AT_ONCE = 4096
#: Student's t with 7 degrees of freedom, so that ±1.96 errors hold 95% although they are estimates.
_WIDENING = 2.365 / 1.96
_KNOTS_PER_WIDTH = 6


class Sums:
    """What the first `count` states of each replicate add up to."""

    def __init__(self, survey: Survey, windows: Windows, directions: Directions, seed: int) -> None:
        self.survey, self.windows, self.directions, self.seed = survey, windows, directions, seed
        self.count = 0
        #: Replicates × 3 × frequencies: the transform, and its errors from smoothing and from pooling.
        self._spectra: dict[Window, np.ndarray] = {}
        self._states: list[list[Floats]] = [[] for _ in range(REPLICATES)]

    def extend(self, count: int) -> None:
        """Go on to `count` states of each replicate, a power of 2."""
        size = min(_AT_ONCE, self.count or count)
        for start in range(self.count, count, size):
            for replicate in range(REPLICATES):
                self._add(replicate, *self.directions.states(self.seed, replicate, start, start + size))
        self.count = count

    def _add(self, replicate: int, variates: Floats, weights: Floats) -> None:
        windows = self.windows
        book, starts = windows.division.at(variates), windows.division.components.starts
        self._states[replicate].append(np.vstack([book.whole, weights]))
        states, chances, laid_out = windows.lay_out(book, weights)
        for window, members, count in laid_out:
            known = self._spectra.get(window, np.empty((REPLICATES, 3, 0)))
            if known.shape[2] < count:
                self._spectra[window] = np.zeros((REPLICATES, 3, count), complex)
                self._spectra[window][:, :, : known.shape[2]] = known
            out, transforms = self._spectra[window][replicate], windows.transforms(window, count)
            pooled_spectra.add_spectra(states, chances, starts, members, transforms, window.step, out)

    def estimates(self, mean: float | None, raggedness: float) -> "Estimates":
        """The distribution so far. `mean` is the expected loss, if that is known."""
        states = np.array([np.hstack(each) for each in self._states])
        totals = states[:, 5].sum(axis=1)
        weights = states[:, 5] / totals[:, None]
        knots = self._knots()
        curves = np.zeros((REPLICATES + 2, len(knots)))
        for window, spectra in self._spectra.items():
            spectra = spectra / totals[:, None, None]
            rows = np.vstack([spectra[:, 0], spectra[:, 1:].mean(axis=0)])
            first, end = np.searchsorted(knots, (window.start, window.start + window.length))
            curves[:, :first] += rows[:, :1].real
            places = (knots[first:end] - window.start) / window.length
            pooled_spectra.add_exceedances(rows, places, curves[:, first:end])
        if not self.survey.lowest:
            # No loss at all is an atom, which the smoothing has smeared.
            any_loss = 1 - (weights * states[:, 4]).sum(axis=1, keepdims=True)
            curves[:REPLICATES, :1] = any_loss
            np.minimum(curves[:REPLICATES], any_loss, out=curves[:REPLICATES])
        each = [
            algebra.of_mixtures(own[:4].copy(), w[None])[:, 0] for own, w in zip(states, weights, strict=True)
        ]
        whole = algebra.of_mixtures(np.hstack(list(states[:, :4])), weights.reshape(1, -1) / REPLICATES)[:, 0]
        cumulants = np.array([whole, *each])
        if mean is not None:
            cumulants[:, 0] = mean
        return Estimates(knots, curves, cumulants, raggedness, self.windows.depth)

    def _knots(self) -> Floats:
        """From the least loss to the end of the last window, as closely as the smoothing calls for."""
        low = max(self.survey.lowest, min(window.start for window in self._spectra))
        high = min(self.survey.highest, max(window.start + window.length for window in self._spectra))
        smoothing = self.windows.smoothing
        # The loss of a giant in a good state is a narrow bump far out, so the knots are never very far apart.
        growth = min(max(smoothing.share, 1e-5) / _KNOTS_PER_WIDTH, 0.01)
        unit = smoothing.least / _KNOTS_PER_WIDTH / growth
        first, last = math.asinh(low / unit), math.asinh(high / unit)
        knots = unit * np.sinh(np.linspace(first, last, int(np.clip((last - first) / growth, 256, 8192))))
        knots[0], knots[-1] = low, high
        return knots


@dataclass(frozen=True, eq=False)
class Estimates:
    """A distribution and its `ErrorEstimate`: the scatter of the replicates, and bounds on the biases."""

    knots: Floats
    #: P(L > knots) by each replicate, and then the errors of their mean from smoothing and from pooling.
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
            f"exceedance_probability at {threshold:g} is past the depth of this solve. "
            "Solve with it among the thresholds."
            for threshold in request.thresholds
            if self.depth > 1e-12 and self.found.curve.exceeds(threshold) < 10 * self.depth
        )

    @cached_property
    def _others(self) -> list[LossDistribution]:
        """The replicates, and then the distribution raised by each bias."""
        from scipy.ndimage import maximum_filter1d

        beyond = self.found.curve.exceedance[:-1]
        # A bias swings about 0, so its envelope counts.
        biases = maximum_filter1d(np.abs(self.curves[REPLICATES:]), 2 * _KNOTS_PER_WIDTH + 1, axis=1)
        return [
            *map(self._through, self.curves[:REPLICATES], self.cumulants[1:]),
            *(self._through(beyond + bias, self.cumulants[0]) for bias in biases),
            replace(
                self.found, curve=LossCurve.through(self.knots, beyond + np.minimum(beyond, self.depth / 10))
            ),
        ]

    def _through(self, beyond: Floats, cumulants: Floats) -> LossDistribution:
        return LossDistribution(LossCurve.through(self.knots, beyond), Cumulants(*cumulants.tolist()))
