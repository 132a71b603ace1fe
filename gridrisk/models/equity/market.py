"""The stocks at the horizon, and the exact cumulants of their loss given the number of defaults."""

import math
from dataclasses import dataclass

import numpy as np

from gridrisk.numerics import cumulants as algebra
from gridrisk.numerics.compiled import Floats
from gridrisk.numerics.random_sums import REACH

_ORDERS = np.arange(1, 5)
_SIGNS = (-1.0) ** _ORDERS


@dataclass(frozen=True, eq=False)
class Market:
    """X_j = centre_j + common_j·W + own_j·ε_j, less an Exp(`eta`) drop at each default.

    The arrays hold one entry for each of the `size` stocks, or a single one where all are alike.
    """

    centre: Floats
    common: Floats
    own: Floats
    size: int
    eta: float

    @property
    def linear_deviation(self) -> float:
        """The standard deviation of the mean of the X_j, without drops."""
        return math.sqrt(self.common.mean() ** 2 + (self.own**2).mean() / self.size)

    @property
    def log_drop(self) -> float:
        """What one default takes off the logarithm of the expected price."""
        return math.log1p(1 / self.eta)

    def log_means(self, scores: Floats) -> Floats:
        """ln E[exp(X_j)] given W and no default, scores × stocks."""
        return self.centre + self.own**2 / 2 + scores[:, None] * self.common

    def expected_prices(self, counts: int) -> Floats:
        """The mean price given 0, 1, … defaults."""
        growth = np.exp(self.centre + (self.common**2 + self.own**2) / 2).mean()
        return growth * np.exp(-self.log_drop * np.arange(counts))

    def linear_cumulants(self, counts: int) -> Floats:
        """Of −mean X_j given 0, 1, … defaults, 4 × counts."""
        gamma = np.array([1.0, 1.0, 2.0, 6.0]) * self.size * (1 / (self.size * self.eta)) ** _ORDERS
        normal = np.array([-self.centre.mean(), self.linear_deviation**2, 0.0, 0.0])
        return normal[:, None] + gamma[:, None] * np.arange(counts)

    def price_cumulants(self, counts: int, diversified: bool) -> Floats:
        """Of 1 − mean exp(X_j) given 0, 1, … defaults, 4 × counts; if `diversified`, for endless stocks."""
        reach = REACH + 4 * np.abs(self.common).max()
        scores = np.linspace(-reach, reach, 2 * math.ceil(2 * reach) + 1)
        weights = np.exp(-(scores**2) / 2)[None, :]
        weights /= weights.sum()
        means = np.exp(self.log_means(scores))
        given = np.zeros((4, len(scores)))
        given[0] = means.mean(axis=1)
        if diversified:
            found = algebra.of_mixtures(given, weights)
        else:
            powers = means ** _ORDERS[1:, None, None] / len(self.own)
            powers /= float(self.size) ** _ORDERS[:-1, None, None]
            found = np.empty((4, counts))
            for count in range(counts):
                given[1:] = np.einsum("mwj,mj->mw", powers, self._relative_cumulants(count))
                found[:, count] = algebra.of_mixtures(given, weights)[:, 0]
        found = found * np.exp(-self.log_drop * np.outer(_ORDERS, np.arange(counts))) * _SIGNS[:, None]
        found[0] += 1
        return found

    def _relative_cumulants(self, count: int) -> Floats:
        """Cumulants 2 to 4 of each stock's price over its mean, given W and the count."""
        order = _ORDERS[1:, None]
        drops = count * (order * self.log_drop - np.log1p(order / self.eta))
        # Moments less 1, which keep their digits at short horizons. The cap only meets prices that are 0.
        second, third, fourth = np.expm1(np.minimum(order * (order - 1) / 2 * self.own**2 + drops, 300.0))
        return np.stack([second, third - 3 * second, fourth - 4 * third + 6 * second - 3 * second**2])
