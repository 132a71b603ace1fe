"""From normal variates to the firms' laws."""

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np

from gridrisk.mixture.claims import Layer
from gridrisk.mixture.laws import Defaults
from gridrisk.models.chi_square import scale_table
from gridrisk.models.merton.law import FirmLaw
from gridrisk.models.merton.normals import Normals, QuantileTable
from gridrisk.numerics.arrays import Floats, Ints
from gridrisk.numerics.gaussian import normal_cdf

#: From this many states at once, a table of the common jumps' quantiles is worth making.
_MANY_STATES = 2000
#: A variate that no method reaches, for a firm whose fate the last variate does not change.
_NEVER = 40.0


@dataclass(frozen=True, eq=False)
class Conditional:
    """The laws of a block's pools, given the variates of z, common jumps and factors, as far as used."""

    #: The mean of ln(V/F) without jumps, and the deviation of its own part in a steady market.
    cover: Floats
    noise: Floats
    #: G × factors, in units of log value.
    loadings: Floats
    #: Each pool's own jumps.
    jumps: Normals
    fluctuation: float
    #: The jumps that hit the pools that are `exposed` (G, each 0 or 1) together.
    common: Normals | None
    exposed: Floats
    #: The loading of all exposed pools if it is the same: then factor and common jumps share one variate.
    shock: float | None
    #: That of `FirmLaw`.
    width: float | Floats = 1.0
    #: Each pool's junior share of its debt, where a book gives those. It takes the place of a layer's cut.
    junior: Floats | None = None

    @property
    def variates(self) -> int:
        """How many variates the laws depend on, z's aside."""
        return self.loadings.shape[1] + (self.common is not None and self.shock is None)

    def of_layer(self, layer: Layer, groups: Ints) -> Self:
        """The loss on a layer of the debt of some pools. The debt below the layer's start does not count."""
        low, high = layer
        start: float | Floats = math.log1p(-low)
        width: float | Floats = (high - low) / (1 - low)
        if self.junior is not None and low > 0:
            start = np.log1p(-self.junior[groups])
        elif self.junior is not None and high < 1:
            width = self.junior[groups]
        return replace(
            self,
            cover=self.cover[groups] - start,
            noise=self.noise[groups],
            loadings=self.loadings[groups],
            jumps=Normals(*(table[groups] for table in self.jumps)),
            exposed=self.exposed[groups],
            width=width,
            junior=None,
        )

    def __call__(self, variates: Floats) -> FirmLaw:
        scale, variates = self._scale(variates)
        if self.common is None:
            shift = -(scale * variates) @ self.loadings.T
        else:
            shift = self._common_move(self.common, -variates[:, 0], scale[:, 0])[:, None] * self.exposed
            if self.shock is None:
                shift -= scale * variates[:, 1:] * self.loadings.T
        return FirmLaw(self.cover + shift, scale * self.noise, self.jumps, self.width)

    def defaults(self, variates: Floats) -> Defaults:
        """Whether firms default, whatever is lost."""
        return Defaults(self(variates).probability())

    def breaks(self, variates: Floats) -> Floats:
        """The last variate at which a firm without noise or a jump of its own is worth just its debt."""
        from scipy.special import ndtri

        sharp = (self.noise == 0) & (self.loadings[:, -1] != 0)
        slope = self._scale(variates)[0] * self.loadings[sharp, -1]
        if self.common is not None and self.shock is not None:
            deviations = np.sqrt(slope[:, :, None] ** 2 + self.common.variances + 1e-200)
            below = (
                normal_cdf(-(self.cover[sharp, None] + self.common.means) / deviations) @ self.common.weights
            )
            return np.clip(-ndtri(np.minimum(below, 1.0)), -_NEVER, _NEVER)
        cover = self(np.column_stack([variates, np.zeros(len(variates))])).centre[:, sharp]
        return np.clip(cover / np.where(slope == 0, 1e-200, slope), -_NEVER, _NEVER)

    def _common_move(self, common: Normals, variates: Floats, scale: Floats) -> Floats:
        """The quantile of the common jumps, and of the factor with them where it is one shock."""
        if len(variates) >= _MANY_STATES and (self.shock is None or math.isinf(self.fluctuation)):
            return self._common_table(variates)
        return common.quantile(variates, scale * (self.shock or 0.0))

    @cached_property
    def _common_table(self) -> QuantileTable:
        assert self.common is not None
        return QuantileTable(self.common, self.shock or 0.0)

    def _scale(self, variates: Floats) -> tuple[Floats, Floats]:
        """The market's scale, n × 1, and the other variates."""
        if math.isinf(self.fluctuation):
            return np.ones((len(variates), 1)), variates
        return scale_table(self.fluctuation)(variates[:, :1]), variates[:, 1:]
