"""Drawing the loss of a whole mixture, given its variates."""

import math
from typing import Any

import numpy as np
from scipy.special import ndtri

from gridrisk.methods.simulation.rungs import LaddersSampler
from gridrisk.methods.simulation.samplers import Sampler, sampler_for
from gridrisk.methods.simulation.states import FARTHEST_VARIATE, Draws, VariateLayout
from gridrisk.methods.simulation.tilting import Tilting
from gridrisk.mixture.blocks import COUNTLESS, Block, Mixture
from gridrisk.mixture.ladders import Ladders
from gridrisk.mixture.laws import Defaults, Outcomes
from gridrisk.numerics import lattices
from gridrisk.numerics.arrays import Floats, Ints

_TABLE_AT_ONCE = 2**16
_MOST_STEPS = 5e7
# With more, any two sizes would seem to share a step.
_MOST_STEPS_IN_A_LOSS = 10_000
_TYPICAL_STATES = 16
# The ratio of a tilt on the ladder to the one before.
_RUNG = 1.4
_MOST_RUNGS = 48
_RAREST = 1e-12
# Losses under a tilt of this relative entropy have a probability of about exp(−60).
_MOST_DIVERGENCE = 60.0
_DISCRETE = (Defaults, Outcomes)


class BookSampler:
    """The samplers of all blocks, and what is known of the loss before any is drawn."""

    def __init__(self, mixture: Mixture) -> None:
        self.layout = VariateLayout(mixture)
        self.blocks = [BlockSampler(block, mixture.shared) for block in mixture.blocks]
        #: A loss that is never exceeded.
        self.highest = sum(each.block.copies * each.highest for each in self.blocks)
        values = [each.values for each in self.blocks]
        known = [each.ravel() for each in values if each is not None]
        #: Every loss is a multiple of this, if it is not 0.
        self.step = _common_step(np.concatenate(known), self.highest) if len(known) == len(values) else 0.0

    def draw(self, draws: Draws, tilts: Floats) -> tuple[Floats, Floats]:
        """The loss in each scenario, and the log likelihood ratio of its names under each tilt."""
        count = len(draws.rungs)
        losses, log_ratios = np.zeros(count), np.zeros((len(tilts), count))
        for index, sampler in enumerate(self.blocks):
            copies = sampler.block.copies
            at_once = max(_TABLE_AT_ONCE // (sampler.width * copies), 1 if copies > 1 else 4)
            for start in range(0, count, at_once):
                rows = slice(start, start + at_once)
                states = self.layout.of_block(index, draws.variates[:, rows])
                tilting = Tilting.start(tilts, np.repeat(draws.rungs[rows], copies)) if tilts.any() else None
                losses[rows] += np.einsum(
                    "nc->n", sampler.draw(states, tilting, draws.rng).reshape(-1, copies)
                )
                if tilting:
                    log_ratios[:, rows] += np.einsum(
                        "knc->kn", tilting.log_ratios.reshape(len(tilts), -1, copies)
                    )
        return losses, log_ratios

    def ladder(self) -> Floats:
        """Rates of tilt from 0, through one too weak to matter, to one stronger than any level needs."""
        drawn = [(each, each.names) for each in self.blocks if each.names and each.names.sizes.any()]
        if not drawn:
            return np.zeros(1)
        sizes = np.concatenate([names.sizes for _, names in drawn])
        counts = np.concatenate([each.block.copies * names.counts for each, names in drawn])
        losses, chances = sizes * counts, np.concatenate([each.chances for each, _ in drawn])
        chance = (losses * chances).sum() / losses.sum()
        squares = (sizes * losses).sum()
        size = squares / losses.sum()
        top = min((4 - math.log(max(chance, _RAREST))) / size, 300 / sizes.max())
        tilts = [0.0, 0.5 / math.sqrt(squares)]
        while tilts[-1] < top and len(tilts) < _MOST_RUNGS:
            # Where losses are rare, a name's odds must not leap from one rung to the next.
            tilts.append(min(tilts[-1] * _RUNG, tilts[-1] + 1 / size, top))
            gain = chances * np.expm1(tilts[-1] * sizes)
            tilted_loss = (losses * (chances + gain) / (1 + gain)).sum()
            if tilts[-1] * tilted_loss - (counts * np.log1p(gain)).sum() > _MOST_DIVERGENCE:
                break
        return np.array(tilts)


class BlockSampler:
    """Draws the loss of one copy of a block."""

    def __init__(self, block: Block, shared: int) -> None:
        self.block = block
        fine = block.counts >= COUNTLESS
        drawn = ~fine & (block.exposure != 0)
        #: The exposure of the groups that lose their conditional mean.
        self.fine = block.exposure * fine if fine.any() else None
        self.names: Sampler | None = None
        self.values: Floats | None = np.zeros(1)
        #: Roughly how likely a name of each group is to lose what it is tilted by.
        self.chances = np.zeros(len(fine))
        self.width = len(fine)
        #: The loss by which a name of each group is tilted, and whether that is done for its group alone.
        self.sizes, self.apart = np.zeros(len(fine)), np.zeros(len(fine), bool)
        if drawn.any():
            exposure = np.divide(block.exposure, block.counts, out=np.zeros(len(fine)), where=drawn)
            typical = block.given(_typical_variates(shared + block.own))
            kind: Any = LaddersSampler if isinstance(typical, Ladders) else sampler_for
            self.names = kind(typical, np.where(drawn, block.counts, 0.0), exposure)
            self.values, sizes = self.names.values, self.names.sizes
            self.sizes, self.apart = sizes, self.names.apart & (sizes > 0)
            # Where most losses are far below the size, as in migration, their second moment tells more.
            mean, variance = typical.cumulants()[:2]
            scale = np.divide(exposure, sizes, out=np.zeros(len(fine)), where=sizes > 0) ** 2
            self.chances = np.minimum(typical.probability(), (variance + mean**2) * scale).mean(axis=0)
            self.width = self.width if fine.any() else max(self.names.width, 1)
        if fine.any():
            self.values = None
        #: A loss that one copy never exceeds, and a large loss of each group's names, as a share of exposure.
        self.highest, self.severity = self._extremes(shared + block.own, fine)

    def draw(self, variates: Floats, tilting: Tilting | None, rng: np.random.Generator) -> Floats:
        """The loss at each row of variates."""
        law = self.block.given(variates)
        losses = self.names.draw(law, len(variates), tilting, rng) if self.names else np.zeros(len(variates))
        if self.fine is not None:
            losses += law.total_cumulants(self.block.counts, self.fine)[0]
        return losses

    def large_loss_chances(self, states: Floats, groups: Ints) -> Floats:
        """Roughly how likely a name of each of the groups is to lose its `severity`, states × groups."""
        half, halves = self.severity[:, None] / 2, []
        for law in map(self.block.given, self.block.batches(states)):
            # Of few outcomes, the small ones must not hide a rare large one.
            each = law.stop_loss(half)[:, :, 0] if isinstance(law, _DISCRETE) else law.cumulants()[0] / 2
            halves.append(each[:, groups])
        return np.minimum(np.vstack(halves) / half[groups, 0], 1.0)

    def _extremes(self, variates: int, fine: np.ndarray) -> tuple[float, Floats]:
        """The highest loss leaves out the noise of infinitely fine groups."""
        far = np.vstack([_typical_variates(variates) * 4, np.full((1, variates), FARTHEST_VARIATE)])
        law = self.block.given(far.clip(-FARTHEST_VARIATE, FARTHEST_VARIATE))
        chances = law.probability()
        tops = np.broadcast_to(law.bounds(0.0)[1], chances.shape).max(axis=0).clip(0.0)
        severity, chance = np.minimum(tops, 1.0), chances.sum(axis=0)
        if not isinstance(law, _DISCRETE):
            np.divide(law.cumulants()[0].sum(axis=0), chance, out=severity, where=chance > 1e-250)
        if fine.any():
            means = law.cumulants()[0]
            tops = np.where(fine & (np.ptp(means, axis=0) == 0), means[0], tops)
        losing = chances.any(axis=0) & (self.block.exposure > 0)
        return float((np.where(losing, tops, 0.0) * self.block.exposure).sum()), severity


def _typical_variates(variates: int) -> Floats:
    """A small Latin hypercube, the same for every seed."""
    points = ndtri((np.arange(_TYPICAL_STATES) + 0.5) / _TYPICAL_STATES) * 1.2
    return np.random.default_rng(0).permuted(np.tile(points[:, None], variates), axis=0)


def _common_step(values: Floats, highest: float) -> float:
    """The largest step of which all values are multiples, or 0 if there would be too many steps."""
    sizes = np.abs(values[values != 0])
    if not len(sizes):
        return 0.0
    finest = max(max(highest, sizes.max()) / _MOST_STEPS, sizes.min() / _MOST_STEPS_IN_A_LOSS)
    return lattices.common_step(sizes, finest)
