"""Names that share one Cox-Ingersoll-Ross default intensity.

Given Z = ∫λ dt each name defaults with probability 1 − exp(−Z). The law of Z comes from its transform.
Verified against the count's law as an alternating sum of that transform, in high precision.
"""

import math
from collections.abc import Callable
from functools import lru_cache, partial

import numpy as np
from pydantic import Field

from gridrisk.mixture.blocks import Mixture
from gridrisk.mixture.laws import Defaults
from gridrisk.models.base import MixtureModel
from gridrisk.models.checks import finite_size
from gridrisk.numerics.arrays import Complexes, Floats
from gridrisk.numerics.positive_laws import variate_quantiles
from gridrisk.parameters import CountOrInfinite, Fraction, NonNegative, Positive

# With less volatility than this, or a smaller mean, the randomness of Z is lost in rounding.
_LEAST_VOLATILITY = 1e-12
_LEAST_MEAN = 1e-14


class CirIntensity(MixtureModel):
    """Equal names that default at one shared, mean-reverting intensity: dλ = a(θ − λ)dt + σ√λ dW."""

    name = "cir_intensity"
    counts_defaults = True

    size: CountOrInfinite = Field(125, description="The number of names; inf is the infinitely fine book.")
    horizon: Positive = Field(1.0, le=100, description="In years.")
    lgd: Fraction = Field(1.0, description="The loss given default, as a fraction.")
    intensity: NonNegative = Field(0.0262, le=100, description="Today's default intensity λ0, a year.")
    reversion: NonNegative = Field(0.6, le=1000, description="The speed a of mean reversion, a year.")
    long_run: NonNegative = Field(0.056, le=100, description="The intensity θ to which it reverts.")
    volatility: NonNegative = Field(0.18, le=10, description="The intensity's volatility σ.")

    def mixture(self) -> Mixture:
        variates, integral = _integrated_intensity(
            self.intensity, self.reversion, self.long_run, self.volatility, self.horizon
        )
        return Mixture.of_equal_names(
            self.size, lambda states: Defaults(-np.expm1(-integral(states)), self.lgd), variates
        )

    def default_count(self) -> tuple["CirIntensity", int]:
        return self.replace(lgd=1.0), finite_size(self.size)


@lru_cache(maxsize=128)
def _integrated_intensity(
    start: float, reversion: float, long_run: float, volatility: float, horizon: float
) -> tuple[int, Callable[[Floats], Floats]]:
    """The number of variates that Z depends on, and Z (n × 1) at n states."""
    memory = -math.expm1(-reversion * horizon) / reversion if reversion else horizon
    mean = start * memory + long_run * max(horizon - memory, 0.0)
    if volatility < _LEAST_VOLATILITY or mean < _LEAST_MEAN:
        return 0, lambda states: np.full((len(states), 1), mean)
    transform = partial(_log_transform, start, reversion, long_run, volatility, horizon)
    return 1, variate_quantiles(transform, _singularity(reversion, volatility, horizon))


def _log_transform(
    start: float, reversion: float, long_run: float, volatility: float, horizon: float, u: Complexes
) -> Complexes:
    """ln E[exp(−uZ)], in a form that crosses no branch cut and keeps its digits as σ or u go to 0."""
    from scipy.special import log1p

    root = np.sqrt(reversion**2 + 2 * volatility**2 * u)  # g, in the terms of docs/intensity.md
    half_excess = volatility**2 * u / (root + reversion)  # (g − a)/2
    memory = -np.expm1(-root * horizon) / root
    deficit = half_excess * memory  # 1 − D/2g
    reverting = -2 * reversion * long_run / volatility**2 * (half_excess * horizon + log1p(-deficit))
    return reverting - u * start * memory / (1 - deficit)


def _singularity(reversion: float, volatility: float, horizon: float) -> float:
    """The u < 0 at which E[exp(−uZ)] explodes: there g = 2iφ/T, with tan φ = −2φ/(aT)."""
    angle = math.pi / 2
    for _ in range(40):  # Each step leaves less than a third of the error.
        angle = math.pi - math.atan2(2 * angle, reversion * horizon)
    return -(reversion**2 + (2 * angle / horizon) ** 2) / (2 * volatility**2)
