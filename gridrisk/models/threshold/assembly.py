"""From obligors to a mixture: equal names become groups, and factors become as few variates as will do."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from gridrisk.mixture.blocks import Block, Mixture
from gridrisk.models.threshold.factors import best_axes, common_and_own
from gridrisk.models.threshold.latent import Latent
from gridrisk.models.threshold.obligors import Obligors
from gridrisk.models.threshold.states import GroupLaws
from gridrisk.numerics.arrays import Floats, Ints


class Assembly(NamedTuple):
    """The mixture, and where the obligors went in it."""

    mixture: Mixture
    #: Each obligor's block, and its group in that; −1 for one without exposure.
    blocks: Ints
    groups: Ints


#: The groups of one block, and the factors' directions in terms of that block's variates.
_Part = tuple[Ints, Floats]


def assemble(obligors: Obligors, latent: Latent, folding: bool) -> Assembly:
    """Alike obligors become groups, and sectors with a factor of their own become blocks."""
    groups, group_of = _merged(obligors)
    barriers, steps = latent.barriers(*groups.thresholds), groups.steps
    # The barriers that a name may or may not cross, and that change its loss.
    uncertain = np.isfinite(barriers) & (steps is not None or np.diff(groups.losses, axis=1) != 0)
    scaled = latent.scaled and bool((uncertain & (barriers != 0)).any())
    if steps is not None:
        uncertain = np.logical_or.reduceat(uncertain.any(axis=1), steps.starts[:-1])[:, None]
        # A downturn LGD follows the factor even of a name that is alone in it.
        folding = folding and not steps.systematic_lgd
    groups = _without_idle_factors(groups, uncertain)
    noise = np.sqrt(1 - groups.correlation)

    if split := common_and_own(groups.directions):
        common, own = split
        if latent.normal and folding:
            # A factor that moves a single name is that name's noise.
            alone = np.bincount(groups.index, groups.counts) == 1
            noise = np.sqrt(noise**2 + groups.correlation * (own * alone)[groups.index] ** 2)
            own = own * ~alone
        shared, parts = int(common.any()), _by_sector(groups, common, own)
    else:
        directions = groups.directions @ _axes(groups, noise, uncertain)
        shared, parts = directions.shape[1], [(np.arange(len(noise)), directions)]

    blocks: list[Block] = []
    block_of, place = np.empty(len(noise), int), np.empty(len(noise), int)
    for members, directions in parts:
        part = replace(groups.take(members), directions=directions)
        own_barriers = barriers[members if steps is None else steps.of_names(members)[0]]
        given = GroupLaws(part, own_barriers, noise[members], latent, scaled)
        breaks = given.breaks if given.has_breaks else None
        block_of[members], place[members] = len(blocks), np.arange(len(members))
        blocks.append(Block(part.counts, part.exposure, given, directions.shape[1] - shared, breaks=breaks))
    absent = group_of < 0
    mixture = Mixture(tuple(blocks), shared + scaled)
    return Assembly(mixture, np.where(absent, -1, block_of[group_of]), np.where(absent, -1, place[group_of]))


def _merged(obligors: Obligors) -> tuple[Obligors, Ints]:
    """Groups of identical obligors in order of rising risk, and each obligor's group."""
    present = np.flatnonzero(obligors.exposure > 0)
    lgds = obligors.lgds.traits.values() if obligors.lgds else ()
    steps = () if obligors.steps is None else obligors.steps.fingerprints
    traits = *steps, obligors.exposure, *lgds, obligors.losses.T, obligors.correlation, obligors.index
    # The last key sorts first, and is the probability of default.
    keys = np.vstack([*traits, obligors.at_most.T[::-1]])
    order = present[np.lexsort(keys[:, present])]
    starts = np.r_[True, (np.diff(keys[:, order], axis=1) != 0).any(axis=0)]
    group_of = np.full(len(obligors.exposure), -1)
    group_of[order] = np.cumsum(starts) - 1
    groups, sizes = obligors.take(order[starts]), np.bincount(group_of[order])
    return replace(groups, counts=groups.counts * sizes, exposure=groups.exposure * sizes), group_of


def _without_idle_factors(groups: Obligors, uncertain: np.ndarray) -> Obligors:
    """Groups that no factor moves get a last, empty direction, so that they keep no variate alive."""
    moving = uncertain.any(axis=1) & (groups.correlation > 0)
    used, index = np.unique(np.where(moving, groups.index, len(groups.directions)), return_inverse=True)
    directions = np.vstack([groups.directions, np.zeros(groups.directions.shape[1])])[used]
    means, correlation = np.append(groups.means, 0.0)[used], groups.correlation * moving
    return replace(groups, index=index, directions=directions, means=means, correlation=correlation)


def _axes(groups: Obligors, noise: Floats, uncertain: np.ndarray) -> Floats:
    """`best_axes` for the Gaussian model with the same default probabilities, which is guide enough."""
    if not groups.directions.any():
        return np.empty((groups.directions.shape[1], 0))
    from scipy.special import ndtri

    steps = np.abs(np.diff(groups.losses, axis=1)) * uncertain
    stakes = groups.exposure * steps.sum(axis=1)
    chance = (steps * groups.at_most).sum(axis=1) / np.maximum(steps.sum(axis=1), 1e-300)
    # The floors keep the guide smooth where ρ is near 0 or 1.
    weight = np.maximum(np.sqrt(groups.correlation), 0.01)
    width = np.maximum(noise, 0.5)
    barriers = np.clip(ndtri(np.clip(chance, 0, 1)) + weight * groups.means[groups.index], -6, 6) / width
    loadings = (weight / width)[:, None] * groups.directions[groups.index]
    return best_axes(loadings, barriers, stakes)


def _by_sector(groups: Obligors, common: Floats, own: Floats) -> list[_Part]:
    """A block for each factor with a variate of its own, and one for all others."""
    shared = common[:, None] if common.any() else np.empty((len(common), 0))
    with_own = np.column_stack([shared, own])
    parts = [(np.flatnonzero(groups.index == sector), with_own) for sector in np.flatnonzero(own)]
    rest = np.flatnonzero(own[groups.index] == 0)
    return [*parts, (rest, shared)] if len(rest) else parts
