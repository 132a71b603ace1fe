"""The states' transforms, summed by window and replicate, and the distribution that they give."""

import math

import numpy as np

from gridrisk.methods.fourier.estimates import Estimates
from gridrisk.methods.fourier.partition import Census
from gridrisk.methods.fourier.states import REPLICATES, Directions
from gridrisk.methods.fourier.windows import LossWindow, WindowPlan
from gridrisk.numerics import cumulants as algebra
from gridrisk.numerics import pooled_spectra
from gridrisk.numerics.arrays import Floats

_AT_ONCE = 4096
_KNOTS_PER_WIDTH = 6
#: Knots are halved this often, wherever the logarithm of the probability between them is this far off.
_HALVINGS, _KINK = 6, 1e-4


class Sums:
    """What the first `count` states of each replicate add up to."""

    def __init__(self, census: Census, windows: WindowPlan, directions: Directions, seed: int) -> None:
        self.census, self.windows, self.directions, self.seed = census, windows, directions, seed
        self.count = 0
        #: Replicates × 3 × frequencies: the transform, and its errors from smoothing and from pooling.
        self._spectra: dict[LossWindow, np.ndarray] = {}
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
        book, starts = windows.partition.at(variates), windows.partition.components.starts
        self._states[replicate].append(np.vstack([book.whole, weights]))
        states, chances, laid_out = windows.lay_out(book, weights)
        for window, members, count in laid_out:
            known = self._spectra.get(window, np.empty((REPLICATES, 3, 0)))
            if known.shape[2] < count:
                self._spectra[window] = np.zeros((REPLICATES, 3, count), complex)
                self._spectra[window][:, :, : known.shape[2]] = known
            out, transforms = self._spectra[window][replicate], windows.transforms(window, count)
            pooled_spectra.add_spectra(states, chances, starts, members, transforms, window.step, out)

    def estimates(self, mean: float | None, raggedness: float) -> Estimates:
        """The distribution so far. `mean` is the expected loss, if that is known."""
        states = np.array([np.hstack(each) for each in self._states])
        totals = states[:, 5].sum(axis=1)
        weights = states[:, 5] / totals[:, None]
        knots, curves, kinks = self._curves(totals)
        no_loss = (weights * states[:, 4]).sum(axis=1, keepdims=True)
        if not self.census.lowest:
            # No loss at all is an atom, which the smoothing has smeared.
            curves[:REPLICATES, :1] = 1 - no_loss
            np.minimum(curves[:REPLICATES], 1 - no_loss, out=curves[:REPLICATES])
        curves = np.vstack([curves, kinks])
        # The least losses are those of one or two names, where neither bias is near its first-order estimate.
        below = 1 - curves[:REPLICATES].mean(axis=0)
        distance = np.maximum(knots - knots[np.argmax(below > 1e-3)], 0.0)
        for row, reach in enumerate(
            (self.windows.smoothing.least, self.windows.partition.cut / 2), REPLICATES
        ):
            curves[row] = np.abs(curves[row]) + np.abs(below) / 2 * np.exp(-distance / (reach + 1e-300))
        each = [
            algebra.of_mixtures(own[:4].copy(), w[None])[:, 0] for own, w in zip(states, weights, strict=True)
        ]
        whole = algebra.of_mixtures(np.hstack(list(states[:, :4])), weights.reshape(1, -1) / REPLICATES)[:, 0]
        cumulants = np.array([whole, *each])
        if mean is not None:
            cumulants[:, 0] = mean
        return Estimates(knots, curves, cumulants, raggedness, self.windows.depth)

    def _curves(self, totals: Floats) -> tuple[Floats, Floats, Floats]:
        """Knots, the curves through them, and the error of reading the curve between them."""
        rows = {}
        for window, spectra in self._spectra.items():
            spectra = spectra / totals[:, None, None]
            rows[window] = np.vstack([spectra[:, 0], spectra[:, 1:].mean(axis=0)])
        knots = self._knots()
        curves = _exceedances(rows, knots)
        for left in range(_HALVINGS, -1, -1):
            beyond = np.maximum(curves[:REPLICATES].mean(axis=0), 10 * self.windows.depth)
            logs, steps = np.log(beyond), np.diff(knots)
            bends = np.abs(np.diff(np.diff(logs) / steps)) / (steps[1:] + steps[:-1])
            kinks = np.maximum(np.r_[bends, 0.0], np.r_[0.0, bends]) * steps**2 / 4
            rough = np.flatnonzero((kinks > _KINK) & (beyond[1:] > 100 * self.windows.depth))
            if not left or not len(rough):
                break
            middles = knots[rough] + steps[rough] / 2
            knots = np.insert(knots, rough + 1, middles)
            curves = np.insert(curves, rough + 1, _exceedances(rows, middles), axis=1)
        return knots, curves, np.r_[kinks, 0.0] * curves[:REPLICATES].mean(axis=0)

    def _knots(self) -> Floats:
        """From the least loss to the end of the last window, as closely as the smoothing calls for."""
        low = max(self.census.lowest, min(window.start for window in self._spectra))
        high = min(self.census.highest, max(window.start + window.length for window in self._spectra))
        smoothing = self.windows.smoothing
        # The loss of a giant in a good state is a narrow bump far out, so the knots are never very far apart.
        growth = min(max(smoothing.share, 1e-5) / _KNOTS_PER_WIDTH, 0.01)
        unit = smoothing.least / _KNOTS_PER_WIDTH / growth
        first, last = math.asinh(low / unit), math.asinh(high / unit)
        knots = unit * np.sinh(np.linspace(first, last, int(np.clip((last - first) / growth, 256, 8192))))
        knots[0], knots[-1] = low, high
        return knots


def _exceedances(rows: dict[LossWindow, np.ndarray], losses: Floats) -> Floats:
    curves = np.zeros((REPLICATES + 2, len(losses)))
    for window, spectra in rows.items():
        first, end = np.searchsorted(losses, (window.start, window.start + window.length))
        curves[:, :first] += spectra[:, :1].real
        if end > first:
            places = (losses[first:end] - window.start) / window.length
            pooled_spectra.add_exceedances(spectra, places, curves[:, first:end])
    return curves
