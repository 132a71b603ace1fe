"""The mixture of loss distributions: the loss follows one of them, each with its own probability."""

from collections.abc import Sequence

import numpy as np

from gridrisk.numerics.arrays import Floats
from gridrisk.numerics.survival import ON_LATTICE, TIE
from gridrisk.risk.curve import MOST_KNOTS, LossCurve

#: An atom with less probability may be spread between the knots of a merged curve.
_LEAST_ATOM = 1e-4


class MixedCurves:
    """Curves with positive weights that add up to 1."""

    def __init__(self, curves: Sequence[LossCurve], weights: Floats) -> None:
        self.curves, self.weights = curves, weights

    def each_exceeds(self, loss: float) -> Floats:
        """P(L > loss) under each curve."""
        return np.array([curve.exceeds(loss) for curve in self.curves])

    def quantile(self, level: float) -> float:
        """The smallest x with P(L ≤ x) ≥ level. It is found by bisection between the curves' own."""
        own = [curve.quantile(level) for curve in self.curves]
        low, high, tail = min(own), max(own), (1 - level) * (1 + TIE) + 2e-16
        before, after = self.each_exceeds(low), self.each_exceeds(high)
        if self.weights @ before <= tail:
            return low
        least = 1e-14 * (high - low)
        while high - low > max(1e-9 * abs(high), least):
            found = self.each_exceeds(middle := (low + high) / 2)
            if self.weights @ found <= tail:
                high, after = middle, found
            else:
                low, before = middle, found
        # At an atom, the curve that has it gives its very place.
        at = int(np.argmax(self.weights * (before - after)))
        atom = self.curves[at].quantile(1 - (before[at] + after[at]) / 2)
        return (
            atom
            if abs(atom - high) <= 1e-8 * abs(high) + least + 2 * ON_LATTICE * self.curves[at].step
            else high
        )

    def shortfall(self, level: float, quantile: float) -> float:
        """The mean of the worst 1 − level of outcomes, given the quantile at that level."""
        excess = np.dot(self.weights, [curve.stop_loss(quantile) for curve in self.curves])
        return quantile + float(excess) / (1 - level)

    def merged(self) -> LossCurve:
        """One curve, which is exact at its knots. Of very many knots it keeps some, and the large atoms."""
        first = self.curves[0]
        origins = np.array([curve.loss[0] - first.loss[0] for curve in self.curves]) / (first.step or 1)
        is_alike = all(abs(curve.step - first.step) <= 1e-12 * first.step for curve in self.curves)
        step = first.step if is_alike and np.allclose(origins, origins.round(), 0, ON_LATTICE) else 0.0
        knots = [(curve.loss, curve.exceedance) if step else _with_atoms(curve) for curve in self.curves]
        # Equal losses of different curves may differ by rounding.
        scale = max(np.abs(loss).max() for loss, _ in knots) or 1.0
        knots = [((loss / scale).round(13) * scale, heights) for loss, heights in knots]
        points = np.unique(np.concatenate([loss for loss, _ in knots]))
        if len(points) > 2 * MOST_KNOTS:
            atoms = [
                loss[
                    (weight * -np.diff(heights, prepend=1) > _LEAST_ATOM)
                    & (np.diff(loss, prepend=loss[0]) == 0)
                ]
                for weight, (loss, heights) in zip(self.weights, knots, strict=True)
            ]
            points = np.unique(np.concatenate([points[:: len(points) // MOST_KNOTS], points[-1:], *atoms]))
        left, right = (
            sum(
                weight * _heights(*each, points, side)
                for weight, each in zip(self.weights, knots, strict=True)
            )
            for side in ("left", "right")
        )
        heights = np.minimum.accumulate(np.column_stack([left, right]).ravel().clip(max=1))
        kept = np.repeat(True, len(heights))
        kept[::2] = (left > right * (1 + 1e-12)) & (not step)
        kept[0] = False
        return LossCurve(points.repeat(2)[kept], heights[kept], step)


def _with_atoms(curve: LossCurve) -> tuple[Floats, Floats]:
    """Knots that say the same without a lattice. A very fine lattice is as good as continuous."""
    if not curve.step or curve.loss[-1] - curve.loss[0] > MOST_KNOTS * curve.step:
        return curve.loss, curve.exceedance
    points = curve.loss[0] + curve.step * np.arange(round((curve.loss[-1] - curve.loss[0]) / curve.step) + 1)
    heights = _heights(curve.loss, curve.exceedance, points + ON_LATTICE * curve.step, "right")
    return points.repeat(2)[1:], np.append(heights[:-1].repeat(2), 0.0)


def _heights(loss: Floats, heights: Floats, points: Floats, side: str) -> Floats:
    """P(L > point), or from the "left" P(L ≥ point), for knots on no lattice."""
    after = np.searchsorted(loss, points, "left" if side == "left" else "right")
    low, high = (after - 1).clip(min=0), after.clip(max=len(loss) - 1)
    with np.errstate(all="ignore"):
        share = (points - loss[low]) / (loss[high] - loss[low])
        between = heights[low] * np.where(
            heights[high] > 0, (heights[high] / heights[low]) ** share, 1 - share
        )
    return np.where(after == 0, 1.0, np.where(after == len(loss), 0.0, between))
