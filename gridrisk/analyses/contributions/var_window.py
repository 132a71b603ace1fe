"""The stretch of losses around the VaR that is needed, the states that reach it, and a grid for it."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from gridrisk.analyses.contributions.allocation import Change
from gridrisk.analyses.contributions.groups import Groups
from gridrisk.analyses.contributions.states import StateBatch
from gridrisk.numerics import lattices
from gridrisk.numerics.arrays import Complexes, Floats

# Over one period. Losses beyond it wrap round with weight exp(−18), and rounding grows by about exp(9).
_DAMPING = 18.0
# The Gaussian's deviation, in steps, that leaves exp(−30) at the highest frequency.
_BLUR = 2.5
# Groups × frequencies held at once, and states × outcomes × frequencies worked through.
_MOST_HELD = 2**23
_MOST_WORK = 6e8
_FEWEST_POINTS = 40


@dataclass(frozen=True)
class DampedGrid:
    """`size` losses from `start`. Off a lattice, the book's loss is blurred by a few steps."""

    start: float
    step: float
    size: int
    on_lattice: bool
    #: How many values stand for a continuous law.
    points: int = 0
    #: The blur in steps.
    softness: float = _BLUR

    @property
    def period(self) -> float:
        """The length after which a transform repeats."""
        return self.step * self.size

    @property
    def blur(self) -> float:
        """The deviation of the Gaussian that smooths the loss."""
        return 0.0 if self.on_lattice else self.softness * self.step

    @cached_property
    def z(self) -> Complexes:
        """Where transforms are taken."""
        return (_DAMPING + 2j * np.pi * np.arange(self.size // 2 + 1, dtype=complex)) / self.period

    @cached_property
    def losses(self) -> Floats:
        """The part of the grid that can be read."""
        return self.start + self.step * np.arange(self.size * 3 // 4)

    def masses(self, transforms: Complexes) -> Floats:
        """The masses at `losses`, from the transforms of L − start."""
        damped = np.fft.irfft(transforms * np.exp((self.blur * self.z) ** 2 / 2), self.size)
        return damped[..., : len(self.losses)] * np.exp(self.z[0].real * (self.losses - self.start))


class VarWindow:
    """The losses within `margin` of `var`, and as far again as a change of one name can move it."""

    def __init__(
        self,
        groups: Groups,
        batches: list[StateBatch],
        var: float,
        margin: float,
        tail: float,
        change: Change,
    ) -> None:
        self.groups, self.replicates = groups, 1 + max(batch.replicate for batch in batches)
        gain, loss = (float(each.max()) for each in groups.extremes)
        # How far the change can move the book's loss.
        down, up = {Change.NONE: (0.0, 0.0), Change.DROP: (loss, gain), Change.ADD: (gain, loss)}[change]
        lowest = -float(groups.extremes[0] @ groups.counts) - gain * (change is Change.ADD)
        low, self.high = var - margin - down, var + margin + up
        self.start = low - loss
        #: States whose loss may fall in the window, and those whose loss lies above it. Others play no part.
        self.inside: list[StateBatch] = []
        self.above: list[StateBatch] = []
        total = sum(batch.weights.sum() for batch in batches)
        for batch in batches:
            odds = batch.weights / (total * tail * 1e-11)
            least, most = self._reach(batch, gain + loss, np.log(np.maximum(odds, 2.0)))
            matters, is_above = (odds > 1) & (most + up >= low), least - down > self.high
            for chosen, kept in (matters & ~is_above, self.inside), (matters & is_above, self.above):
                if chosen.any():
                    kept.append(batch.take(np.flatnonzero(chosen)))
            self.start = min(self.start, np.min(least[matters & ~is_above], initial=np.inf) - down)
        self.start = max(self.start, lowest)

    def grid(self, effort: float) -> DampedGrid:
        """The names' own lattice if that is affordable, and else the finest grid that is.

        A grid is twice as long as the window, so that little of what wraps round lands in it.
        """
        groups, span = self.groups, self.high - self.start
        rows = np.zeros(len(groups.blocks))
        for part in (part for batch in self.inside for part in batch.parts):
            rows[part.block] += len(part.variates)
        terms = max(float(rows @ np.diff(groups.starts)), 1.0)
        outcomes = round(groups.outcomes)

        def affordable(size: int, points: int, work: float) -> bool:
            return fits(size) and terms * (1 + points / 2) * size <= 2 * work

        def fits(size: int) -> bool:
            return len(groups.owners) * size * max(self.replicates / 4, 1) <= 2 * _MOST_HELD

        if groups.values is not None and (step := lattices.common_step(np.abs(groups.values), span / 2**17)):
            size = 2 * (math.ceil(span / step) + 4)
            if size <= 256 or affordable(size, outcomes, 16 * effort * _MOST_WORK):
                return DampedGrid(math.floor(self.start / step) * step, step, size, on_lattice=True)
        # Sampling leaves larger errors than a grid of some thousand points does, and so do moving losses.
        size = 2**16 if groups.values is not None and self.replicates == 1 else 2**12
        largest = float(groups.extremes[1].max())
        while True:
            step = 2 * span / size
            points = outcomes or max(int(min(largest, 2 * span) / (_BLUR * step)), _FEWEST_POINTS)
            coarsest = size <= 128 or (fits(size) and size <= 512 * effort)
            if coarsest or affordable(size, points, effort * _MOST_WORK):
                return DampedGrid(self.start - 8 * _BLUR * step, step, size, on_lattice=False, points=points)
            size //= 2

    def _reach(self, batch: StateBatch, jump: float, log_odds: Floats) -> tuple[Floats, Floats]:
        """Losses that each state's loss is sure enough to lie between."""
        count = len(batch.weights)
        if any(part.nested for part in batch.parts):
            return np.full(count, -np.inf), np.full(count, np.inf)
        blocks = self.groups.blocks
        mean, variance = sum(
            len(part.copies) * blocks[part.block].cumulants(part.variates)[:2] for part in batch.parts
        )  # type: ignore[misc]
        variance, jumps = np.ascontiguousarray(variance), np.full(count, jump)
        return (
            mean - lattices.bennett_reach(variance, jumps, np.full(count, 30.0)),
            mean + lattices.bennett_reach(variance, jumps, log_odds),
        )
