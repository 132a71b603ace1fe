"""How each group's chance of a large loss moves with the variates, found by probing its block's `given`."""

from typing import Any, NamedTuple, Self

import numpy as np
from scipy.special import ndtri

from gridrisk.methods.simulation.book import BlockSampler, BookSampler
from gridrisk.methods.simulation.states import FARTHEST_VARIATE
from gridrisk.numerics.arrays import Floats, Ints
from gridrisk.numerics.gaussian import normal_cdf

_MOST_GROUPS = 4096
_LARGEST_TABLE = 2**23
_NEAR = 2.0
_LEAST_CHANCE = 1e-300
# Groups too steep for a difference quotient are regressed on so many states a variate, of this deviation.
_WIDE_STATES = 256
_WIDE = 4.0


class Sensitivities(NamedTuple):
    """Groups that stand for the book. Each loses with the chance Φ(offset + slopes · state).

    That is exact for a Gaussian copula, and a guide for any other model. A state has an entry for each kind
    of variate, and a block has one copy.
    """

    offsets: Floats
    slopes: Floats
    #: The loss if all the names that a group stands for lose, and the loss of one name.
    stakes: Floats
    sizes: Floats
    #: The loss by which a tilt knows a name, and whether it can raise that name's odds alone.
    tilted_sizes: Floats
    apart: np.ndarray

    @classmethod
    def of(cls, book: BookSampler, reach: float) -> Self:
        """From probes on both sides of every variate, near the median state and `reach` away from it."""
        kinds = len(book.layout.copies)
        stakes = [each.block.exposure * each.severity for each in book.blocks]
        factors = subsample(np.concatenate(stakes), min(_MOST_GROUPS, _LARGEST_TABLE // (kinds or 1)))
        factors_by_block = np.split(factors, np.cumsum([len(each) for each in stakes])[:-1])
        pieces: list[tuple[Any, ...]] = [
            (np.zeros(0), np.zeros((0, kinds)), *np.zeros((3, 0)), np.zeros(0, bool))
        ]
        for index, (block, stake, factor) in enumerate(
            zip(book.blocks, stakes, factors_by_block, strict=True)
        ):
            if factor.any():
                columns = book.layout.kinds_of(index)
                groups, offsets, own = _linearised(block, np.flatnonzero(factor), len(columns), reach)
                slopes = np.zeros((len(groups), kinds))
                slopes[:, columns] = own
                traits = stake * factor, stake / block.block.counts, block.sizes, block.apart
                pieces.append((offsets, slopes, *(each[groups] for each in traits)))
        return cls(*map(np.concatenate, zip(*pieces, strict=True)))

    def take(self, groups: Ints) -> Self:
        """Some of the groups."""
        return type(self)(*(each[groups] for each in self))

    @property
    def steepness(self) -> Floats:
        """The length of each group's slopes."""
        return np.sqrt(np.einsum("gk,gk->g", self.slopes, self.slopes))

    def gains(self, moves: Floats) -> Floats:
        """What each group's expected loss gains over the median state, if its offset rises by `moves`."""
        return np.maximum(normal_cdf(self.offsets + moves) - normal_cdf(self.offsets), 0.0) * self.stakes


def subsample(weights: Floats, count: int) -> Floats:
    """Factors for a systematic sample in proportion to the weights: 0, or how many an entry stands for."""
    if np.count_nonzero(weights > 0) <= count:
        return (weights > 0).astype(float)
    chances = np.clip(weights * (count / weights.sum()), 1e-300, 1.0)
    return np.diff(np.floor(chances.cumsum() + 0.5), prepend=0.0) / chances


def _linearised(
    block: BlockSampler, groups: Ints, variates: int, reach: float
) -> tuple[Ints, Floats, Floats]:
    """Groups, offsets and slopes. A group that both sides of a variate hurt comes twice, once for each."""
    steps = np.array([_NEAR, reach, -_NEAR, -reach])[:, None, None]
    states = np.vstack([np.zeros((1, variates)), *(steps * np.eye(variates))])
    probits = ndtri(block.large_loss_chances(states, groups).clip(_LEAST_CHANCE, 1 - 1e-16))
    offsets = probits[0]
    rises = (probits[1:] - offsets).reshape(4, variates, len(groups)) / np.abs(steps)
    up, down = np.where(rises > 1e-6, rises, 0.0).reshape(2, 2, variates, len(groups)).max(axis=1)
    slopes, mirrored = np.where(up > 0, up, -down).T, np.where(down > 0, -down, up).T
    twice = (slopes != mirrored).any(axis=1)
    if variates and (steep := offsets <= ndtri(_LEAST_CHANCE)).any():
        offsets[steep], slopes[steep] = _regressed(block, groups[steep], variates)
        twice &= ~steep
    return (
        np.append(groups, groups[twice]),
        np.append(offsets, offsets[twice]),
        np.vstack([slopes, mirrored[twice]]),
    )


def _regressed(block: BlockSampler, groups: Ints, variates: int) -> tuple[Floats, Floats]:
    """Offsets and slopes of groups whose loss is all but a step: toward where wide states make them lose."""
    count = min(_WIDE_STATES * (variates + 2), _LARGEST_TABLE // variates)
    half = np.random.default_rng(0).normal(0.0, _WIDE, (count // 2, variates))
    states = np.vstack([half, -half]).clip(-FARTHEST_VARIATE, FARTHEST_VARIATE)
    shares, toward = np.zeros(len(groups)), np.zeros((len(groups), variates))
    # Mostly these groups cannot lose at all, which a few states show.
    can_lose = block.large_loss_chances(states[:_WIDE_STATES], groups).any()
    for batch in block.block.batches(states) if can_lose else ():
        chances = block.large_loss_chances(batch, groups)
        shares += chances.sum(axis=0) / len(states)
        toward += chances.T @ batch
    directions = toward / np.maximum(np.linalg.norm(toward, axis=1, keepdims=True), _LEAST_CHANCE)
    # The share of the states that lose tells how far away the step is.
    steepness = 8.0
    return steepness * _WIDE * ndtri(shares.clip(1e-9, 0.5)), steepness * directions
