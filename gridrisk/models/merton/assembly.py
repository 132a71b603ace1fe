"""From pools of firms to a mixture: a block for each kind of branch, with as few scores as will do."""

import math
from dataclasses import dataclass, replace

import numpy as np

from gridrisk.models.merton.jumps import Jump, all_jumps
from gridrisk.models.merton.normals import Normals
from gridrisk.models.merton.pools import NO_BRANCH, Pools
from gridrisk.models.merton.states import Conditional
from gridrisk.models.mixture import Block, Mixture
from gridrisk.numerics.compiled import Floats, Ints


@dataclass(frozen=True)
class Market:
    """What holds for all firms."""

    fluctuation: float
    proportional_jumps: bool
    common_jumps: bool


@dataclass(frozen=True, eq=False)
class Assembled:
    """A mixture, and where the pools went in it."""

    mixture: Mixture
    #: Each pool's block, and its group in that.
    blocks: Ints
    groups: Ints
    #: For each block, the share of each creditor's exposure in each group of one copy: G × creditors.
    shares: tuple[Floats, ...]


def assemble(
    pools: Pools, market: Market, layer: tuple[float, float] = (0.0, 1.0), counting: bool = False
) -> Assembled:
    """The loss on the `layer` of each firm's debt, which shortfalls eat from 0 up; or the share of defaults."""
    pools, place = _without_idle_factors(pools, market).merged()
    totals = pools.copies @ pools.debt
    branches = np.unique(pools.branch)
    members = [np.flatnonzero(pools.branch == branch) for branch in branches]
    if np.count_nonzero(branches != NO_BRANCH) == 1 and pools.copies.max() == 1:
        members = [np.arange(len(pools.branch))]
    scaled = int(math.isfinite(market.fluctuation))
    shared = scaled + pools.loadings.shape[1]
    blocks, shares, (block_of, group_of) = [], [], np.empty((2, len(pools.branch)), np.int64)
    for index, rows in enumerate(members):
        part = pools.take(rows) if len(members) > 1 else pools
        given = _conditional(part, market, layer)
        block = Block(part.counts, part.debt.sum(axis=1) / totals.sum(), given, copies=int(part.copies[0]))
        if counting:
            sharp = given.scores and not given.noise.all()
            block = replace(block, given=given.defaults, breaks=given.breaks if sharp else None)
        if len(members) == 1 and block.copies == 1:
            shared = scaled + given.scores
        blocks.append(replace(block, own=scaled + given.scores - shared))
        shares.append(part.debt / totals)
        block_of[rows], group_of[rows] = index, np.arange(len(rows))
    return Assembled(Mixture(tuple(blocks), shared), block_of[place], group_of[place], tuple(shares))


def _without_idle_factors(pools: Pools, market: Market) -> Pools:
    """A branch of correlation 0 is none, and the factor of a lone firm is its own noise."""
    if pools.loadings.shape[1]:
        return pools
    alone = np.bincount(pools.branch + 1, pools.counts)[pools.branch + 1] == 1
    if market.common_jumps:
        alone &= pools.jumps[:, 0] == 0
    idle = alone | (pools.correlation == 0) | (pools.branch == NO_BRANCH)
    if not idle.any():
        return pools
    copies = np.where(idle, pools.copies, 1)
    return replace(
        pools,
        counts=pools.counts * copies,
        debt=pools.debt * copies[:, None],
        branch=np.where(idle, NO_BRANCH, pools.branch),
        copies=pools.copies // copies,
        correlation=np.where(idle, 0.0, pools.correlation),
    )


def _conditional(pools: Pools, market: Market, layer: tuple[float, float]) -> Conditional:
    def jumps(row: int, share: float) -> Normals:
        expected, mean, std = pools.jumps[row].tolist()
        return all_jumps(Jump(mean, std, market.proportional_jumps, float(share)), expected)

    exposed, own = pools.branch != NO_BRANCH, np.sqrt(1 - pools.correlation)
    loadings, common = pools.loadings, None
    if exposed.any():
        loadings, first = np.sqrt(pools.correlation)[:, None], int(np.argmax(exposed))
        if market.common_jumps and len((found := jumps(first, loadings[first, 0])).weights) > 1:
            common = found
    own_jumps = [jumps(row, own[row] if market.common_jumps else 1.0) for row in range(len(own))]
    low, high = layer
    return Conditional(
        cover=pools.cover - math.log1p(-low),
        noise=pools.deviation * own,
        loadings=pools.deviation[:, None] * loadings,
        jumps=Normals.stacked(own_jumps),
        fluctuation=market.fluctuation,
        common=common,
        exposed=exposed.astype(float),
        width=(high - low) / (1 - low),
    )
