"""From pools of firms to a mixture: a block for each kind of branch, with as few variates as will do."""

import math
from dataclasses import dataclass, replace

import numpy as np

from gridrisk.mixture.blocks import Block, Mixture
from gridrisk.mixture.claims import Layer
from gridrisk.models.merton.jumps import Jump, all_jumps
from gridrisk.models.merton.normals import Normals
from gridrisk.models.merton.parameters import MertonParameters
from gridrisk.models.merton.pools import NO_BRANCH, FirmPools
from gridrisk.models.merton.states import Conditional
from gridrisk.numerics.arrays import Floats, Ints


@dataclass(frozen=True, eq=False)
class Assembled:
    """The loss on all debt together, and where the pools went in it."""

    mixture: Mixture
    laws: tuple[Conditional, ...]
    #: Each pool's block, and its group in that; −1 for a pool without debt.
    blocks: Ints
    groups: Ints
    #: For each block, the share of each creditor's exposure in each group of one copy: G × creditors.
    shares: tuple[Floats, ...]

    def layered(self, block: int, layer: Layer, groups: Ints) -> Conditional:
        """The laws of the loss on a layer of the debt of some of a block's groups."""
        return self.laws[block].of_layer(layer, groups)

    def on_layer(self, layer: Layer) -> Mixture:
        """The loss on a layer of every firm's debt."""
        blocks = (
            replace(block, given=law.of_layer(layer, np.arange(len(law.cover))))
            for block, law in zip(self.mixture.blocks, self.laws, strict=True)
        )
        return replace(self.mixture, blocks=tuple(blocks))

    def defaults(self) -> Mixture:
        """The share of the debt that defaults, whatever is recovered."""
        blocks = (
            replace(block, given=law.defaults, breaks=law.breaks if law.variates and 0 in law.noise else None)
            for block, law in zip(self.mixture.blocks, self.laws, strict=True)
        )
        return replace(self.mixture, blocks=tuple(blocks))


def assemble(listed: FirmPools, model: MertonParameters) -> Assembled:
    """Pools of alike firms become groups, and branches become blocks."""
    owing = np.flatnonzero(listed.debt.any(axis=1))
    pools, place = _without_idle_factors(listed.take(owing), model).merged()
    totals = pools.copies @ pools.debt
    members = np.split(np.arange(len(pools.branch)), np.flatnonzero(np.diff(pools.branch)) + 1)
    # Firms in no branch can join the block of an only branch, with a loading of 0.
    if len(members) == 2 and pools.branch[0] == NO_BRANCH and pools.copies.max() == 1:
        members = [np.concatenate(members)]
    parts = [pools.take(rows) for rows in members]
    laws = tuple(_conditional(part, model) for part in parts)
    scaled = int(math.isfinite(model.fluctuation))
    # The variates of an only block are the mixture's.
    shared = laws[0].variates if len(laws) == 1 and pools.copies[0] == 1 else 0
    blocks = tuple(
        Block(
            part.counts, part.debt.sum(axis=1) / totals.sum(), law, law.variates - shared, int(part.copies[0])
        )
        for part, law in zip(parts, laws, strict=True)
    )
    firsts = np.array([rows[0] for rows in members])
    block_of, group_of = np.full((2, len(listed.counts)), -1)
    block_of[owing] = np.searchsorted(firsts, place, side="right") - 1
    group_of[owing] = place - firsts[block_of[owing]]
    shares = tuple(part.debt / totals for part in parts)
    by_matrix = "a full correlation matrix describes no infinitely fine book" if pools.loadings.size else None
    mixture = Mixture(blocks, scaled + shared, _irregularity(pools, laws), by_matrix)
    return Assembled(mixture, laws, block_of, group_of, shares)


def _irregularity(pools: FirmPools, laws: tuple[Conditional, ...]) -> str | None:
    """Why quadrature would take minutes, if it would."""
    if any(law.common is not None and law.shock is None for law in laws):
        return "firms that share their branch's jumps differ in volatility"
    if pools.loadings.shape[1] > 1 and pools.correlation.min() > 0.99:
        return "the correlation matrix is singular, or nearly so"
    return None


def _without_idle_factors(pools: FirmPools, model: MertonParameters) -> FirmPools:
    """A branch of correlation 0 is none, and the factor of a lone firm is its own noise."""
    if pools.loadings.shape[1]:
        return pools
    alone = (np.bincount(pools.branch + 1, pools.counts)[pools.branch + 1] == 1) & model.folds_lone_firms
    if model.jump_coupling == "branch":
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


def _conditional(pools: FirmPools, model: MertonParameters) -> Conditional:
    def jumps(row: int, share: float) -> Normals:
        expected, mean, std = pools.jumps[row].tolist()
        return all_jumps(Jump(mean, std, model.jump_effect == "proportional", float(share)), expected)

    coupled = model.jump_coupling == "branch"
    exposed, own = pools.branch != NO_BRANCH, np.sqrt(1 - pools.correlation)
    loadings, common, shock = pools.deviation[:, None] * pools.loadings, None, None
    if exposed.any():
        # Pools are sorted by branch, so the last one is in this block's.
        loadings = (pools.deviation * np.sqrt(pools.correlation))[:, None]
        if coupled and len((found := jumps(-1, math.sqrt(pools.correlation[-1]))).weights) > 1:
            common = found
            shock = float(loadings[-1, 0]) if np.ptp(loadings[exposed]) == 0 else None
    own_jumps = [jumps(row, own[row] if coupled else 1.0) for row in range(len(own))]
    return Conditional(
        cover=pools.cover,
        noise=pools.deviation * own,
        loadings=loadings,
        jumps=Normals.stacked(own_jumps),
        fluctuation=model.fluctuation,
        common=common,
        exposed=exposed.astype(float),
        shock=shock,
        junior=pools.junior if pools.junior.any() else None,
    )
