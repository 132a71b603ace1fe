"""Mixtures of laws that are each given by points (x, z) with P(X > x) = Φ(−z), and z linear in between."""

import numpy as np

from gridrisk.numerics.arrays import Floats, Ints
from gridrisk.numerics.compiled import kernel
from gridrisk.numerics.gaussian import normal_cdf

_WORKING_SIZE = 2**17
_MOST_KNOTS = 20_000


class ProbitMixture:
    """Law i has the points from starts[i] to starts[i + 1], x never falling; beyond them it has no mass."""

    def __init__(
        self, x: Floats, z: Floats, starts: Ints, weights: Floats, ceilings: Floats | None = None
    ) -> None:
        self.x, self.z, self.starts, self.weights = x, z, starts, weights
        #: No law's exceedance is above its ceiling, where there are any.
        self.ceilings = ceilings

    @classmethod
    def of_rows(
        cls, x: Floats, z: Floats, weights: Floats, ceilings: Floats | None = None
    ) -> "ProbitMixture":
        """From laws with the same number of points, one a row."""
        starts = np.arange(len(x) + 1) * x.shape[1]
        return cls(x.ravel(), np.broadcast_to(z, x.shape).ravel(), starts, weights, ceilings)

    def exceedance(self, points: Floats) -> Floats:
        """At rising points, for each row of weights."""
        total = np.zeros((len(self.weights), len(points)))
        at_once = max(_WORKING_SIZE // len(points), 1)
        for first in range(0, len(self.starts) - 1, at_once):
            laws = slice(first, first + at_once)
            beyond = normal_cdf(
                _negative_probits(self.x, self.z, self.starts[first : first + at_once + 1], points)
            )
            if self.ceilings is not None:
                np.minimum(beyond, self.ceilings[laws, None], out=beyond)
            total += self.weights[:, laws] @ beyond
        return total

    def knots(self, tolerance: float) -> Floats:
        """Points between which the first row's log exceedance is straight to about 3 × `tolerance`."""
        ordered = np.sort(self.x)
        seeds = np.unique(ordered[np.linspace(0, len(ordered) - 1, 129).astype(int)])
        below = np.nextafter(seeds[0] - 1e-13 * abs(seeds[0]), -np.inf)
        points = np.append(below, seeds)

        def logarithm(at: Floats) -> Floats:
            return np.log(np.maximum(self.exceedance(at)[0], 1e-16))

        found, known = [points], np.stack([points, logarithm(points)])
        # The ends of the intervals that may be too rough, each with its point and its height.
        low, high = known[:, :-1], known[:, 1:]
        while low.size and sum(map(len, found)) < _MOST_KNOTS and len(found) < 60:
            middle, width, drop = (low[0] + high[0]) / 2, high[0] - low[0], np.abs(low[1] - high[1])
            height = logarithm(middle)
            found.append(middle)
            bend = np.abs(height - (low[1] + high[1]) / 2)
            # Judged upward and sideways. The halves are kept, and are four times straighter than the whole.
            room = np.where(height > -16, 4, 100) * tolerance
            rough = (bend > 3 * room) | (bend * width > room * drop * np.abs(middle)) | (drop > 1)
            split = rough & (drop > 1e-7) & (width > 1e-9 * np.abs(middle))
            ends = np.stack([low, [middle, height], high], axis=2)[:, split]
            low, high = ends[:, :, :2].reshape(2, -1), ends[:, :, 1:].reshape(2, -1)
        return np.unique(np.concatenate(found))


@kernel
def _negative_probits(x: Floats, z: Floats, starts: Ints, points: Floats) -> Floats:
    out = np.empty((len(starts) - 1, len(points)))
    for i in range(len(out)):
        k, end = starts[i], starts[i + 1]
        for j in range(len(points)):
            while k < end and x[k] <= points[j]:
                k += 1
            if k == starts[i] or k == end:
                out[i, j] = -40.0 if k == end else 40.0
            else:
                out[i, j] = -z[k - 1] - (z[k] - z[k - 1]) * (points[j] - x[k - 1]) / (x[k] - x[k - 1])
    return out
