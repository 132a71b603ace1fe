"""Creditors' covariances and joint law by simulation of all their losses at once."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from gridrisk.analyses.creditors.copulas import JointGrid
from gridrisk.analyses.creditors.estimates import Expectations
from gridrisk.methods.monte_carlo import MonteCarlo
from gridrisk.mixture.blocks import COUNTLESS
from gridrisk.mixture.claims import Claims
from gridrisk.numerics.arrays import Floats
from gridrisk.risk.request import Request
from gridrisk.risk.sampled import REPLICATES

#: Of more alike names at a loss than this, only so many are drawn.
_CROWD = 256
_DRAWS_AT_ONCE = 2**19


def simulate(
    method: MonteCarlo, claims: Claims, grid: JointGrid | None, request: Request
) -> tuple[Expectations, Expectations | None]:
    """The second moments of (1, L1, L2, …) about some origin, and P(L1 > x, L2 > y) on the grid."""
    size = len(claims.layers) + 1
    moments, origin, dealt = np.zeros((REPLICATES, size, size)), None, 0
    shape = (REPLICATES, *(len(points) for points in (grid.points if grid else ())))
    masses, heaviest = np.zeros(shape), 0.0
    for states in method.weighted_states(claims.mixture, request):
        count = len(states.weights)
        losses = np.zeros((count, size - 1))
        for index, block in enumerate(claims.mixture.blocks):
            of_copies = _block_losses(claims, index, states.of_block(index), states.rng)
            losses += of_copies.reshape(count, block.copies, -1).sum(axis=1)
        # Rounding must not take a total loss past 1.
        losses = np.clip(losses, 0.0, 1.0)
        origin = np.median(losses, axis=0) if origin is None else origin
        gaps = np.column_stack([np.ones(count), losses - origin])
        for replicate in range(REPLICATES):
            rows = slice((replicate - dealt) % REPLICATES, None, REPLICATES)
            moments[replicate] += (gaps[rows].T * states.weights[rows]) @ gaps[rows]
        if grid:
            # The last point that each loss exceeds by more than rounding.
            cells = [
                np.searchsorted(points, loss * (1 - 1e-12)) - 1
                for points, loss in zip(grid.points, losses.T, strict=True)
            ]
            np.add.at(masses, ((dealt + np.arange(count)) % REPLICATES, *cells), states.weights)
        dealt, heaviest = dealt + count, max(heaviest, states.weights.max())
    weights = moments[:, 0, 0]
    if not grid:
        return Expectations.of_replicates(moments, weights), None
    beyond = masses[:, ::-1, ::-1].cumsum(axis=1).cumsum(axis=2)[:, ::-1, ::-1]
    table = Expectations.of_replicates(beyond, weights, resolution=2 * heaviest / weights.sum())
    return Expectations.of_replicates(moments, weights), table


def _block_losses(claims: Claims, index: int, variates: Floats, rng: np.random.Generator) -> Floats:
    """Each creditor's loss on one copy of a block, in each state."""
    counts, (layers, held) = claims.mixture.blocks[index].counts, claims.by_layer(index)
    at_once = max(_DRAWS_AT_ONCE // int(np.minimum(counts, _CROWD).sum()), 1)
    losses = np.zeros((len(variates), len(claims.layers)))
    for start in range(0, len(variates), at_once):
        rows = slice(start, start + at_once)
        laws = [given(variates[rows]) for given in layers]
        for means, shares in zip(_mean_losses(laws[::-1], counts, rng), held[::-1], strict=True):
            losses[rows] += means @ shares
    return losses


def _mean_losses(top_first: list[Any], counts: Floats, rng: np.random.Generator) -> Iterator[Floats]:
    """For each layer, a draw of the mean loss of each group's names, n × G."""
    fine = counts >= COUNTLESS
    names = np.where(fine, 0, counts).astype(np.int64)
    # A name with a loss on one layer has lost all of those below.
    ruined, ruin = np.zeros(len(counts), np.int64), np.zeros(len(counts))
    for law in top_first:
        chance = law.probability()
        partial = np.maximum(chance - ruin, 1e-300)
        hits = rng.binomial(names - ruined, np.minimum(partial / np.maximum(1 - ruin, 1e-300), 1.0))
        drawn = np.minimum(hits, _CROWD)
        entry = np.repeat(np.arange(drawn.size), drawn.ravel())
        each = law.sample_given_partial_loss(*np.divmod(entry, len(counts)), rng)
        sums = np.bincount(entry, each, drawn.size).reshape(drawn.shape).astype(float)
        if (crowded := hits > _CROWD).any():
            # A crowd's sum is its mean plus the sample's deviation, scaled up, and mirrored just so often
            # that the first three cumulants are right.
            mean, growth = ((law.cumulants()[0] - ruin) / partial)[crowded], np.sqrt(hits[crowded] / _CROWD)
            growth *= np.where(2 * rng.random(len(growth)) < 1 + 1 / growth, 1.0, -1.0)
            sums[crowded] = hits[crowded] * mean + growth * (sums[crowded] - _CROWD * mean)
        means = (sums + ruined) / counts
        yield np.where(fine, law.cumulants()[0], means) if fine.any() else means
        ruined, ruin = ruined + hits, chance
