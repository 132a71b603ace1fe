"""The laws of the latent variable X = (√ρ Y + √(1−ρ) ε)/scale: Gaussian, and Student's."""

from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from gridrisk.numerics.arrays import Floats
from gridrisk.numerics.gaussian import normal_cdf
from gridrisk.numerics.positive_laws import gamma_quantiles


@dataclass(frozen=True)
class Latent:
    """Normal factor and noise. Other laws override what differs."""

    #: Whether the first variate sets a scale for all barriers.
    scaled: ClassVar[bool] = False
    #: Whether factor and noise are normal, so that sums of them are too.
    normal: ClassVar[bool] = True

    noise_cdf = staticmethod(normal_cdf)

    def barriers(self, probability: Floats, correlation: Floats) -> Floats:
        """Below what X falls with each probability (G × B), given each group's ρ."""
        from scipy.special import ndtri

        return ndtri(probability)

    def factor(self, variate: Floats) -> Floats:
        """−Y at a standard normal variate."""
        return variate

    def factor_variate(self, value: Floats) -> Floats:
        """The inverse of `factor`."""
        return value

    def scale(self, variate: Floats) -> Floats:
        """The scale at a standard normal variate."""
        raise NotImplementedError

    def scale_variate(self, scale: Floats) -> Floats:
        """The inverse of `scale`."""
        raise NotImplementedError


@dataclass(frozen=True)
class StudentLatent(Latent):
    """The scale is √(W/ν) with W ~ χ²_ν, so that X is Student's t. High variates make it small."""

    dof: float
    scaled = True

    def barriers(self, probability: Floats, correlation: Floats) -> Floats:
        from scipy.special import stdtrit

        # The quantile function is slow, and most books have few distinct pds.
        smaller, places = np.unique(np.minimum(probability, 1 - probability), return_inverse=True)
        distance = np.where(smaller > 0, np.abs(stdtrit(self.dof, smaller)), np.inf)[places]
        return np.where(probability == 0.5, 0.0, np.copysign(distance, probability - 0.5))

    def scale(self, variate: Floats) -> Floats:
        # Quadrature asks for each value of this variate many times in a row.
        fresh = np.diff(variate, prepend=np.nan) != 0
        ratio = gamma_quantiles(self.dof / 2, -variate[fresh]) / (self.dof / 2)
        return np.sqrt(np.clip(ratio, 1e-300, 1e300))[np.cumsum(fresh) - 1]

    def scale_variate(self, scale: Floats) -> Floats:
        from scipy.special import gammainc, ndtri

        return -ndtri(gammainc(self.dof / 2, self.dof / 2 * np.maximum(scale, 0.0) ** 2))
