"""The exceedance curve: the one form in which every loss distribution is held and stored."""

from dataclasses import dataclass
from typing import Self

import numpy as np
from numpy.typing import ArrayLike

from gridrisk.errors import NumericalError
from gridrisk.numerics import survival
from gridrisk.numerics.arrays import Floats

MOST_KNOTS = 4096
COMPACT_TOLERANCE = 4e-4
# Curves this short are stored as they are.
_FEW_KNOTS = 32


@dataclass(frozen=True, eq=False, slots=True)
class LossCurve:
    """P(L > x) through knots.

    `loss` never falls, and `exceedance` never rises and ends at 0; left of the first knot it is 1. Between
    knots its logarithm is linear, or the probability itself where it runs to 0. A repeated loss is an atom.
    With `step` > 0 all mass lies on loss[0] + k·step, and the curve is read at those points only.
    """

    loss: Floats
    exceedance: Floats
    step: float = 0.0

    def __post_init__(self) -> None:
        if not survival.is_valid(self.loss, self.exceedance):
            raise NumericalError("The loss distribution holds NaN, or is not a distribution.")

    @classmethod
    def on_lattice(cls, masses: ArrayLike, step: float, origin: float = 0.0) -> Self:
        """From the probabilities of origin, origin + step, …"""
        return cls.each_on_lattice(np.ascontiguousarray(masses, dtype=float)[None], step, origin)[0]

    @classmethod
    def each_on_lattice(cls, masses: Floats, step: float, origin: float = 0.0) -> list[Self]:
        """A curve for each row of probabilities, all on the same knots."""
        if step == 0:
            _require_unit_mass(masses[0].sum())
            return [cls.certain(origin)] * len(masses)
        loss, exceedance, total = survival.on_lattice(masses, float(step), float(origin))
        _require_unit_mass(total)
        return [cls(loss, row, float(step)) for row in exceedance]

    @classmethod
    def from_atoms(cls, losses: ArrayLike, masses: ArrayLike) -> Self:
        """From any losses, in any order, and their probabilities."""
        points, position = np.unique(np.asarray(losses, dtype=float), return_inverse=True)
        merged = np.bincount(position, np.asarray(masses, dtype=float))
        _require_unit_mass(merged.sum())
        return cls(np.repeat(points, 2)[1:], np.repeat(survival.from_masses(merged), 2)[:-1])

    @classmethod
    def through(cls, loss: ArrayLike, exceedance: ArrayLike) -> Self:
        """From points of a continuous law, ironing out rounding. Mass left at the end is put on the last."""
        points = np.asarray(loss, dtype=float) + 0.0  # No negative zero.
        # From the right, so that a dip below zero does not take the tail beyond it along.
        falling = np.maximum.accumulate(np.clip(np.asarray(exceedance, dtype=float)[::-1], 0.0, 1.0))[::-1]
        return cls(np.append(points, points[-1]), np.append(falling, 0.0))

    @classmethod
    def certain(cls, loss: float) -> Self:
        """A loss with no risk in it."""
        return cls(np.array([float(loss)]), np.zeros(1))

    def quantile(self, level: float) -> float:
        """The smallest x with P(L ≤ x) ≥ level."""
        return survival.quantile(self.loss, self.exceedance, self.step, float(level))

    def shortfall(self, level: float) -> float:
        """The mean of the worst 1 − level of outcomes."""
        return survival.shortfall(self.loss, self.exceedance, self.step, float(level))

    def exceeds(self, loss: float) -> float:
        """P(L > loss)."""
        return survival.exceedance(self.loss, self.exceedance, self.step, float(loss))

    def tail_measures(self, levels: Floats, thresholds: Floats, tranches: Floats) -> Floats:
        """P(L > 0), then the quantiles, shortfalls, exceedance probabilities and tranche losses."""
        return survival.tail_measures(self.loss, self.exceedance, self.step, levels, thresholds, tranches)

    def bunches_at(self, loss: float) -> bool:
        """Whether an atom was smeared over a loss, so that `exceeds` may be more than 1% off there."""
        return not self.step and survival.bunching(self.loss, self.exceedance, float(loss)) > 0.01

    def levels_off_at(self, level: float) -> bool:
        """Whether the tail of a level is just the probability of one large loss, so that `quantile` jumps."""
        return survival.plateau(self.loss, self.exceedance, np.array([float(level)]))[0] >= 0

    def stop_loss(self, loss: float) -> float:
        """E[(L − loss)⁺]."""
        areas = survival.areas_beyond(self.loss, self.exceedance, self.step)
        return survival.stop_loss(self.loss, self.exceedance, self.step, areas, float(loss))

    def masses(self) -> Floats:
        """The probability of each point of a lattice, from the first knot up."""
        count = round((self.loss[-1] - self.loss[0]) / self.step) + 1 if self.step else 1
        if count == len(self.loss):
            return -np.diff(self.exceedance, prepend=1.0)
        if not self.step:
            raise NumericalError("This distribution does not lie on a lattice.")
        return -np.diff([self.exceeds(self.loss[0] + k * self.step) for k in range(count)], prepend=1.0)

    def compact(self) -> tuple["LossCurve", float]:
        """The curve on at most `MOST_KNOTS` of its knots, and the relative tolerance that this kept.

        The tolerance holds for quantiles and probabilities at levels from 0.9 to 0.99999; it is 4 times wider
        at other levels up to 0.999999, and 20 times beyond. Only very ragged curves need a wider one than
        `COMPACT_TOLERANCE`, and then probabilities give way before quantiles.
        """
        if len(self.loss) <= _FEW_KNOTS:
            return self, 0.0
        tolerance = COMPACT_TOLERANCE
        while True:
            sideways = max(COMPACT_TOLERANCE, tolerance / 16)
            kept = survival.essential_knots(self.loss, self.exceedance, self.step, sideways, tolerance)
            if len(kept) <= MOST_KNOTS:
                return LossCurve(self.loss[kept], self.exceedance[kept], self.step), tolerance
            tolerance *= 2


def _require_unit_mass(total: float) -> None:
    if not abs(total - 1) < 1e-6:
        raise NumericalError(f"The loss distribution's probabilities add up to {total:.9g}, not to 1.")
