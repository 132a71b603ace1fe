"""The default-only threshold models."""

import math
from statistics import NormalDist

import numpy as np
from pydantic import Field

from gridrisk.models.laws import Barriers, Defaults
from gridrisk.models.mixture import Block, Mixture, MixtureModel
from gridrisk.parameters import CountOrInfinite, Fraction, ParameterError, Positive


class GaussianCopula(MixtureModel):
    """A name defaults when √ρ Y + √(1−ρ) ε falls below its barrier, with Y and ε standard normal."""

    name = "gaussian_copula"
    counts_defaults = True

    size: CountOrInfinite = Field(125, description="The number of equal names.")
    horizon: Positive = Field(1.0, description="The horizon in years.")
    pd: Fraction = Field(0.0329, description="The probability of default within one year.")
    lgd: Fraction = Field(1.0, description="The share of exposure lost at default.")
    correlation: Fraction = Field(0.3, description="The asset correlation ρ.")

    def mixture(self) -> Mixture:
        pd = 1.0 if self.pd == 1 else -math.expm1(self.horizon * math.log1p(-self.pd))
        rho, lgd = self.correlation, np.array([self.lgd])
        if rho == 0 or pd in (0, 1):
            return Mixture.of_equal_names(self.size, lambda s: Defaults(np.full((len(s), 1), pd), lgd), 0)
        barrier = NormalDist().inv_cdf(pd)
        if rho == 1:
            block = Block(
                np.array([float(self.size)]),
                np.ones(1),
                lambda s: Defaults(1.0 * (s > -barrier), lgd),
                breaks=lambda s: np.full((len(s), 1), -barrier),
            )
            return Mixture((block,), 1)
        noise = math.sqrt(1 - rho)
        offsets, loadings = np.array([barrier / noise]), np.array([[math.sqrt(rho) / noise]])
        return Mixture.of_equal_names(self.size, lambda s: Defaults(Barriers(offsets, loadings, s), lgd))

    def default_count(self) -> tuple["GaussianCopula", int]:
        if math.isinf(self.size):
            raise ParameterError("size", "defaults are counted among a finite number of names, not inf.")
        return self.replace(lgd=1.0), int(self.size)
