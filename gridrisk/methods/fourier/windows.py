"""The stretch of losses and of frequencies that each state needs. States with the same window are summed."""

import math
from dataclasses import dataclass
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from gridrisk.errors import NumericalError
from gridrisk.methods.fourier.partition import GivenStates, Partition
from gridrisk.numerics import pooled_spectra
from gridrisk.numerics.arrays import Floats, Ints

_MOST_FREQUENCIES = 8192
#: Lengths are powers of 2^(1/_LENGTHS), and windows start at multiples of 1/_STARTS of their length.
_LENGTHS, _STARTS = 2, 8


@dataclass(frozen=True)
class Smoothing:
    """The width by which a state's law is smoothed, as a smooth function of its mean.

    Without it, a fine-grained book's laws would be spikes that no number of states joins up.
    """

    share: float
    least: float
    #: The largest possible loss, toward which the means bunch up.
    ceiling: float

    def width(self, mean: Floats) -> Floats:
        """At these conditional means."""
        return np.hypot(self.share * mean * (1 - mean / self.ceiling), self.least)


class LossWindow(NamedTuple):
    """Losses from `start` to `start` + `length`, beyond which a transform wraps around."""

    start: float
    length: float

    @property
    def step(self) -> float:
        """Between its frequencies."""
        return 2 * math.pi / self.length


class WindowPlan:
    """Lays out batches of states for the kernels. Each may misplace a probability of `depth`."""

    def __init__(self, partition: Partition, smoothing: Smoothing, depth: float) -> None:
        self.partition, self.smoothing, self.depth = partition, smoothing, depth
        self._transforms: dict[tuple[float, bool], Floats] = {}
        # Chernoff's bound at many tilts, as a product with the chances, the variances and log(1/probability).
        _, _, losses, masses = partition.components
        span = math.log(20 * smoothing.ceiling / smoothing.least)
        tilts = np.exp(np.arange(0.0, span, 0.4))[:, None] / smoothing.ceiling
        reach = np.minimum(1.2 * partition.cut * tilts, 200.0) + 1e-4
        rest = np.hstack([tilts * (np.expm1(reach) - reach) / reach**2, 0.75 * tilts, 1 / tilts])
        ups = (np.expm1(np.minimum(side * tilts[:, :, None] * losses, 200.0)) for side in (1, -1))
        self._of_giants = np.vstack([np.maximum((each * masses).sum(axis=2), 0.0) / tilts for each in ups])
        self._of_rest = np.vstack([rest, rest])
        self._gains = bool((losses < 0).any())

    def lay_out(
        self, book: GivenStates, weights: Floats
    ) -> tuple[Floats, Floats, list[tuple[LossWindow, Ints, int]]]:
        """The kernels' `states` and `chances`, and each window with its states and number of frequencies."""
        chances = np.ascontiguousarray(book.giants.components().chances)
        mean, variance, third, fourth, _ = book.pool
        blur = self.smoothing.width(book.whole[0]) ** 2
        digits = np.log(np.maximum(weights / self.depth, 1e3))
        bounds = self._of_rest @ np.array([variance, blur, digits])
        half = len(bounds) // 2
        rows = slice(None) if self._gains else slice(half)
        bounds[rows] += (
            self._of_giants[rows] @ (chances if chances.min(initial=0) >= 0 else np.abs(chances)).T
        )
        if (shifts := book.giants.shifts()) is not None:
            exposure = np.repeat(self.partition.giants.exposure, np.diff(self.partition.components.starts))
            chances = np.hstack([chances, shifts * exposure])
        low, high = mean - bounds[half:].min(axis=0), mean + bounds[:half].min(axis=0)
        power = np.ceil(_LENGTHS * np.log2((high - low) / (1 - 1 / _STARTS)))
        length = 2 ** (power / _LENGTHS)
        place = np.floor(low / length * _STARTS)
        start = place * length / _STARTS

        # Inverting divides a frequency's part in a probability by its number, which is in the dozens.
        digits -= 3
        spare = variance / 2 - digits * np.maximum(fourth, 0.0) / (12 * variance + 1e-300)
        smoothed = 2 * (digits + 3 * np.log(digits)) / blur
        cutoff = np.sqrt(np.minimum(digits / np.maximum(spare, 1e-100), smoothed))
        if not (cutoff * length).max() <= 2 * math.pi * _MOST_FREQUENCIES:
            raise NumericalError("a few large names dwarf the others")
        fifth = 0.3 * self.partition.cut * (np.abs(fourth) + np.abs(third**2 / (variance + 1e-300) - fourth))
        # Where pds are near a fifth, the fourth cumulant vanishes by chance and the fifth does not.
        square, cube = self.partition.size_moments
        vanished = np.clip(variance - fourth / (square + 1e-300), 0.0, variance)
        fifth = np.maximum(fifth, 0.8 * cube * vanished)
        states = np.array([weights, mean - start, variance, third, fourth, blur, cutoff, fifth])
        # States that need as many frequencies are neighbours, since the kernels take several at once.
        key = (power - power.min()) * (np.ptp(place) + 1) + (place - place.min())
        order = np.argsort(key + cutoff / (2 * cutoff.max()))
        ends = np.r_[np.flatnonzero(np.diff(key[order])) + 1, len(order)]
        last = order[ends - 1]
        counts = (cutoff[last] * length[last] / (2 * math.pi)).astype(int) + 2
        windows = map(LossWindow, start[last].tolist(), length[last].tolist())
        members = (order[first:end] for first, end in pairwise([0, *ends.tolist()]))
        return states, chances, list(zip(windows, members, counts.tolist(), strict=True))

    def transforms(self, window: LossWindow, count: int, by_loss: bool = False) -> Floats:
        """Those of the giants' components, at `count` frequencies or more. `by_loss` weights them by size."""
        key = window.length, by_loss
        if len(self._transforms.get(key, ())) < count:
            _, _, losses, masses = self.partition.components
            weights = masses * losses if by_loss else masses
            self._transforms[key] = pooled_spectra.transforms(
                losses, weights, window.step, count + count // 4
            )
        return self._transforms[key]
