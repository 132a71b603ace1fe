"""The stocks at the horizon."""

import math
from dataclasses import dataclass

import numpy as np

from gridrisk.numerics.arrays import Floats


@dataclass(frozen=True, eq=False)
class Stocks:
    """X_j = centre_j + common_j·W + own_j·ε_j, less an Exp(`eta`) drop at each default.

    The arrays hold one entry for each of the `size` stocks, or a single one where all are alike.
    """

    #: The drift over the whole horizon.
    growth: Floats
    common: Floats
    own: Floats
    size: int
    eta: float
    #: Each stock's weight over the mean weight. Unequal weights keep alike stocks apart.
    weights: Floats | float = 1.0

    @property
    def centre(self) -> Floats:
        """The mean of each X_j, without drops."""
        return self.growth - (self.common**2 + self.own**2) / 2

    @property
    def linear_deviation(self) -> float:
        """The standard deviation of the mean of the X_j, without drops."""
        return math.sqrt(self.mean(self.common) ** 2 + self.mean(self.weights * self.own**2) / self.size)

    def mean(self, values: Floats) -> Floats:
        """The portfolio's mean of a value for each stock, along the last axis."""
        return (values * self.weights).mean(axis=-1)

    @property
    def log_drop(self) -> float:
        """What one default takes off the logarithm of the expected price."""
        return math.log1p(1 / self.eta)

    def log_means(self, variates: Floats) -> Floats:
        """ln E[exp(X_j)] given W and no default, variates × stocks."""
        return self.growth - self.common**2 / 2 + variates[:, None] * self.common

    def expected_prices(self, counts: int) -> Floats:
        """The mean price given 0, 1, … defaults."""
        return np.exp(log_mean_exp(self.growth, self.weights) - self.log_drop * np.arange(counts))

    def linear_prices(self, counts: int) -> Floats:
        """The mean of 1 + X_j given 0, 1, … defaults."""
        return 1 + self.mean(self.centre) - np.arange(counts) / self.eta


def log_mean_exp(logs: Floats, weights: Floats | float) -> Floats:
    """ln mean(exp(logs)) along the last axis. Unlike SciPy's `logsumexp`, it keeps its digits near 0."""
    top = logs.max(axis=-1)
    return top + np.log1p((np.expm1(logs - top[..., None]) * weights).mean(axis=-1))
