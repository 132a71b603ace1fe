"""From obligors to a mixture: equal names become groups, and factors become as few scores as will do."""

from dataclasses import replace

import numpy as np

from gridrisk.models.laws import Barriers, BetaDefaults, Defaults, NameLaw, Outcomes
from gridrisk.models.mixture import Block, Mixture
from gridrisk.models.threshold.factors import best_axes, common_and_own
from gridrisk.models.threshold.latent import Latent
from gridrisk.models.threshold.obligors import Obligors
from gridrisk.numerics.compiled import Floats, Ints

#: Factors that are not normal are computed one by one. Past this many, a table is cheaper than `Barriers`.
_FEW_FACTORS = 32


def assemble(obligors: Obligors, latent: Latent) -> tuple[Mixture, Ints, Ints]:
    """The mixture, and each obligor's block and group in it: −1 for one without exposure."""
    groups, group_of = _merged(obligors)
    barriers = latent.barriers(groups.at_most, groups.correlation)
    uncertain = np.isfinite(barriers) & (np.diff(groups.losses, axis=1) != 0)
    scaled = latent.scaled and bool((uncertain & (barriers != 0)).any())
    moving = uncertain.any(axis=1) & (groups.correlation > 0)
    # Names that no factor moves get a last, empty direction, so that they keep no score alive.
    used, index = np.unique(np.where(moving, groups.index, len(groups.directions)), return_inverse=True)
    directions = np.vstack([groups.directions, np.zeros(groups.directions.shape[1])])[used]
    means, correlation = np.append(groups.means, 0.0)[used], groups.correlation * moving
    groups = replace(groups, index=index, directions=directions, means=means, correlation=correlation)
    noise = np.sqrt(1 - correlation)

    if split := common_and_own(directions):
        shared, parts = _by_sector(groups, noise, *split, latent.normal)
    else:
        directions = directions @ _axes(groups, noise, uncertain)
        shared, parts = directions.shape[1], [(np.arange(len(index)), directions)]

    blocks: list[Block] = []
    block_of, place = np.empty(len(index), int), np.empty(len(index), int)
    for members, directions in parts:
        part = replace(_take(groups, members), directions=directions)
        given = _Conditional(part, barriers[members], noise[members], latent, scaled)
        breaks = given.breaks if given.jumps else None
        block_of[members], place[members] = len(blocks), np.arange(len(members))
        blocks.append(Block(part.counts, part.exposure, given, directions.shape[1] - shared, breaks=breaks))
    absent = group_of < 0
    mixture = Mixture(tuple(blocks), shared + scaled)
    return mixture, np.where(absent, -1, block_of[group_of]), np.where(absent, -1, place[group_of])


def _take(obligors: Obligors, rows: Ints) -> Obligors:
    own = {key: values[rows] for key, values in vars(obligors).items() if key not in ("directions", "means")}
    return replace(obligors, **own)


def _merged(obligors: Obligors) -> tuple[Obligors, Ints]:
    """Groups of identical obligors in order of rising risk, and each obligor's group."""
    present = np.flatnonzero(obligors.exposure > 0)
    each = obligors
    keys = np.vstack(
        [each.exposure, each.lgd_std, each.losses.T, each.correlation, each.index, each.at_most.T[::-1]]
    )
    order = present[np.lexsort(keys[:, present])]
    starts = np.r_[True, (np.diff(keys[:, order], axis=1) != 0).any(axis=0)]
    group_of = np.full(len(each.exposure), -1)
    group_of[order] = np.cumsum(starts) - 1
    groups, sizes = _take(each, order[starts]), np.bincount(group_of[order])
    return replace(groups, counts=groups.counts * sizes, exposure=groups.exposure * sizes), group_of


def _axes(groups: Obligors, noise: Floats, uncertain: np.ndarray) -> Floats:
    """`best_axes` for the Gaussian model with the same default probabilities, which is guide enough."""
    if not groups.directions.any():
        return np.empty((groups.directions.shape[1], 0))
    from scipy.special import ndtri

    steps = np.abs(np.diff(groups.losses, axis=1)) * uncertain
    stakes = groups.exposure * steps.sum(axis=1)
    chance = (steps * groups.at_most).sum(axis=1) / np.maximum(steps.sum(axis=1), 1e-300)
    weight = np.maximum(np.sqrt(groups.correlation), 0.01)
    width = np.maximum(noise, 0.5)
    barriers = np.clip(ndtri(np.clip(chance, 0, 1)) + weight * groups.means[groups.index], -6, 6) / width
    loadings = (weight / width)[:, None] * groups.directions[groups.index]
    return best_axes(loadings, barriers, stakes)


def _by_sector(
    groups: Obligors, noise: Floats, common: Floats, own: Floats, normal: bool
) -> tuple[int, list[tuple[Ints, Floats]]]:
    """The number of shared scores, and each block's groups and directions. Adds to `noise` in place."""
    if normal:
        # A factor that moves a single name is that name's noise.
        alone = np.bincount(groups.index, groups.counts) == 1
        noise[:] = np.sqrt(noise**2 + groups.correlation * (own * alone)[groups.index] ** 2)
        own = own * ~alone
    shared = common[:, None] if common.any() else np.empty((len(common), 0))
    with_own = np.column_stack([shared, own])
    parts = [(np.flatnonzero(groups.index == sector), with_own) for sector in np.flatnonzero(own)]
    rest = np.flatnonzero(own[groups.index] == 0)
    return shared.shape[1], parts + [(rest, shared)] * bool(len(rest))


class _Conditional:
    """The laws of one block's groups given its scores: first the scale's, if any, then the factors'."""

    def __init__(
        self, groups: Obligors, barriers: Floats, noise: Floats, latent: Latent, scaled: bool
    ) -> None:
        self.latent, self.scaled = latent, scaled
        used, self.index = np.unique(groups.index, return_inverse=True)
        self.directions, self.means = groups.directions[used], groups.means[used]
        self.losses, self.lgd, self.lgd_std = groups.losses, groups.losses[:, 0].copy(), groups.lgd_std
        #: The groups without noise, whose fate the scores decide.
        self.sharp = noise == 0
        self.jumps = bool(self.sharp.any()) and bool(scaled or self.directions.shape[1])
        width = np.where(self.sharp, 1.0, noise)
        self.offsets, self.weight = barriers / width[:, None], np.sqrt(groups.correlation) / width
        self.only_defaults = barriers.shape[1] == 1 and not groups.losses[:, 1].any()
        self.loadings = self._loadings() if self.only_defaults and not self.sharp.any() else None

    def __call__(self, scores: Floats) -> NameLaw:
        scale = self.latent.scale(scores[:, 0]) if self.scaled else None
        scores = scores[:, self.scaled :]
        if not self.only_defaults:
            return Outcomes(
                self.losses, np.diff(self._at_most(scale, scores), prepend=0.0, append=1.0).clip(0)
            )
        if self.loadings is None:
            defaults = Defaults(self._at_most(scale, scores)[:, :, 0], self.lgd)
        else:
            factors = self._linear(scores) if self.latent.normal else self._factors(scores)
            chance = Barriers(self.offsets[:, 0], self.loadings, factors, scale, self.latent.noise_cdf)
            defaults = Defaults(chance, self.lgd)
        return BetaDefaults(defaults, self.lgd_std) if self.lgd_std.any() else defaults

    def breaks(self, scores: Floats) -> Floats:
        """The values of the last score at which a name without noise crosses a barrier."""
        rows, outcomes = np.nonzero(self.sharp[:, None] & np.isfinite(self.offsets))
        needed = -self.offsets[rows, outcomes] / self.weight[rows]
        crossings = np.unique(np.column_stack([self.index[rows], needed]), axis=0)
        index, needed = crossings[:, 0].astype(int), crossings[:, 1]
        with np.errstate(divide="ignore", invalid="ignore"):
            if self.directions.shape[1]:
                scale = self.latent.scale(scores[:, 0])[:, None] if self.scaled else 1.0
                so_far = self.means[index] + scores[:, self.scaled :] @ self.directions[index, :-1].T
                found = (self.latent.factor_score(scale * needed) - so_far) / self.directions[index, -1]
            else:
                found = np.tile(self.latent.scale_score(self.means[index] / needed), (len(scores), 1))
        return np.clip(np.nan_to_num(found, nan=40.0), -40.0, 40.0)

    def _loadings(self) -> Floats | None:
        if self.latent.normal:
            columns = self.directions if self._is_centred else np.column_stack([self.means, self.directions])
        elif len(self.directions) <= _FEW_FACTORS:
            columns = np.eye(len(self.directions))
        else:
            return None
        return self.weight[:, None] * columns[self.index]

    @property
    def _is_centred(self) -> bool:
        return bool(self.directions.shape[1]) and not self.means.any()

    def _linear(self, scores: Floats) -> Floats:
        return np.ascontiguousarray(scores if self._is_centred else np.c_[np.ones(len(scores)), scores])

    def _factors(self, scores: Floats) -> Floats:
        return self.latent.factor(self.means + scores @ self.directions.T)

    def _at_most(self, scale: Floats | None, scores: Floats) -> Floats:
        offsets = self.offsets if scale is None else scale[:, None, None] * self.offsets
        distance = offsets + (self.weight * self._factors(scores)[:, self.index])[:, :, None]
        chance = self.latent.noise_cdf(distance)
        chance[:, self.sharp] = distance[:, self.sharp] > 0
        return chance
