"""From normal variates to the obligors' laws."""

import numpy as np

from gridrisk.mixture.ladders import ladders
from gridrisk.mixture.laws import Barriers, BetaDefaults, Defaults, NameLaw, Outcomes
from gridrisk.models.threshold.latent import Latent
from gridrisk.models.threshold.obligors import Obligors
from gridrisk.numerics.arrays import Floats

#: Factors that are not normal are computed one by one. Past this many, a table is cheaper than `Barriers`.
_FEW_FACTORS = 32
#: A variate that no method reaches, for a barrier that is never crossed.
_NEVER = 40.0


class GroupLaws:
    """The laws of one block's groups given its variates: first the scale's, if any, then the factors'."""

    #: See `Guarded`.
    is_sound = True

    def __init__(
        self, groups: Obligors, barriers: Floats, noise: Floats, latent: Latent, scaled: bool
    ) -> None:
        self.latent, self.scaled = latent, scaled
        self.steps = groups.steps
        #: See `Block`.
        self.moves_losses = (
            self.steps is not None and self.steps.systematic_lgd > 0 and self.steps.lgd_std is None
        )
        # From here on, each step counts as a group.
        owner = slice(None) if self.steps is None else self.steps.owner
        used = np.bincount(groups.index, minlength=len(groups.means)) > 0
        index = (np.cumsum(used) - 1)[groups.index]
        self.index, noise, correlation = index[owner], noise[owner], groups.correlation[owner]
        self.directions, self.means = groups.directions[used], groups.means[used]
        self.losses, self.lgd = groups.losses, groups.losses[:, 0].copy()
        self.lgds = groups.lgds if groups.lgds and groups.lgds.span.any() else None
        #: The groups without noise, whose fate the variates decide.
        self.sharp = noise == 0
        self.has_breaks = bool(self.sharp.any()) and bool(scaled or self.directions.shape[1])
        width = np.where(self.sharp, 1.0, noise)
        #: The barriers and √ρ, in units of the noise.
        self.offsets, self.weight = barriers / width[:, None], np.sqrt(correlation) / width
        self.only_defaults = groups.at_most.shape[1] == 1 and not groups.losses[:, 1].any()
        self.loadings = self._loadings() if self.only_defaults and not self.sharp.any() else None

    def __call__(self, variates: Floats) -> NameLaw:
        scale = self.latent.scale(variates[:, 0]) if self.scaled else None
        variates = variates[:, self.scaled :]
        if not self.only_defaults:
            table = np.diff(self._at_most(scale, variates), prepend=0.0, append=1.0)
            return Outcomes(self.losses, table.clip(0))
        chances: list[Floats | Barriers]
        if self.loadings is None:
            chances = list(np.moveaxis(self._at_most(scale, variates), 2, 0))
        else:
            factors = self._linear(variates) if self.latent.normal else self._factors(variates)
            chances = [
                Barriers(each, self.loadings, factors, scale, self.latent.noise_cdf)
                for each in self.offsets.T
            ]
        if self.steps is not None:
            return ladders(self.steps, *chances)
        defaults = Defaults(chances[0], self.lgd)
        return BetaDefaults(defaults, self.lgds) if self.lgds else defaults

    def breaks(self, variates: Floats) -> Floats:
        """The values of the last variate at which a name without noise crosses a barrier."""
        rows, outcomes = np.nonzero(self.sharp[:, None] & np.isfinite(self.offsets))
        needed = -self.offsets[rows, outcomes] / self.weight[rows]
        crossings = np.unique(np.column_stack([self.index[rows], needed]), axis=0)
        index, needed = crossings[:, 0].astype(int), crossings[:, 1]
        with np.errstate(divide="ignore", invalid="ignore"):
            if self.directions.shape[1]:
                scale = self.latent.scale(variates[:, 0])[:, None] if self.scaled else 1.0
                so_far = self.means[index] + variates[:, self.scaled :] @ self.directions[index, :-1].T
                found = (self.latent.factor_variate(scale * needed) - so_far) / self.directions[index, -1]
            else:
                found = np.tile(self.latent.scale_variate(self.means[index] / needed), (len(variates), 1))
        return np.clip(np.nan_to_num(found, nan=_NEVER), -_NEVER, _NEVER)

    def _loadings(self) -> Floats | None:
        """Those of `Barriers`: on `_linear` where factors are normal, and else on `_factors`."""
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

    def _linear(self, variates: Floats) -> Floats:
        """The variates, after a column of ones to carry the means of pinned factors."""
        return np.ascontiguousarray(variates if self._is_centred else np.c_[np.ones(len(variates)), variates])

    def _factors(self, variates: Floats) -> Floats:
        """The value of each distinct factor, high where it is adverse."""
        return self.latent.factor(self.means + variates @ self.directions.T)

    def _at_most(self, scale: Floats | None, variates: Floats) -> Floats:
        """The probability of falling below each barrier, n × G × B."""
        offsets = self.offsets if scale is None else scale[:, None, None] * self.offsets
        distance = offsets + (self.weight * self._factors(variates)[:, self.index])[:, :, None]
        chance = self.latent.noise_cdf(distance)
        chance[:, self.sharp] = distance[:, self.sharp] > 0
        return chance
