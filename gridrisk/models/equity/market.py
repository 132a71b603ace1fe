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

    #: The drift over the whole horizon.
    growth: Floats
    common: Floats
    own: Floats
    size: int
    eta: float

    @property
    def centre(self) -> Floats:
        """The mean of each X_j, without drops."""
        return self.growth - (self.common**2 + self.own**2) / 2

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
        return self.growth - self.common**2 / 2 + scores[:, None] * self.common

    def expected_prices(self, counts: int) -> Floats:
        """The mean price given 0, 1, … defaults."""
        return np.exp(self.growth).mean() * np.exp(-self.log_drop * np.arange(counts))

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
        powers = means ** _ORDERS[:, None, None] / len(self.own)
        if diversified:
            given = np.zeros((4, len(scores)))
            given[0] = powers[0].sum(axis=1)
            shrinking = np.exp(-self.log_drop * np.outer(_ORDERS, np.arange(counts)))
            found = algebra.of_mixtures(given, weights) * shrinking
        else:
            powers /= float(self.size) ** (_ORDERS[:, None, None] - 1)
            each = _of_product(_of_lognormal(self.own)[:, None, :], self._of_drops(counts)[:, :, None])
            each[3] -= 3 * each[1] ** 2
            given = np.einsum("mwj,mkj->kmw", powers, each, order="C")
            found = np.hstack([algebra.of_mixtures(one, weights) for one in given])
        found *= _SIGNS[:, None]
        found[0] += 1
        return found

    def _of_drops(self, counts: int) -> Floats:
        """Moments of the share of a price that 0, 1, … drops leave. One drop leaves a Beta(η, 1) share."""
        size = 1 / self.eta
        central = (
            np.array([1.0, 1.0, 2 * (size - 1), 3 * (3 - size + 2 * size**2)])
            * (size / (1 + size)) ** _ORDERS
        )
        central[1:] /= np.cumprod(1 + size * _ORDERS[1:])
        central[0] = 1 / (1 + size)
        table, block = np.eye(4, 1), central[:, None]
        while table.shape[1] < counts:
            table, block = np.hstack([table, _of_product(table, block)]), _of_product(block, block)
        return table[:, :counts]


# Moments here are the mean and the central moments 2 to 4, which keep their digits however narrow a law is.


def _of_lognormal(deviation: Floats) -> Floats:
    """Of lognormal laws with mean 1."""
    variance = np.expm1(deviation**2)
    fourth = variance**2 * np.polyval([1, 6, 15, 16, 3], variance)
    return np.stack([np.ones_like(variance), variance, variance**2 * (variance + 3), fourth])


def _of_product(first: Floats, second: Floats) -> Floats:
    """Of the product of independent X = x + a and Y = y + b, which is xy + y·a + b·(x + a)."""
    x, y = first[0], second[0]
    a, b = (1.0, 0.0, *first[1:]), (1.0, 0.0, *second[1:])
    central = [
        sum(
            math.comb(n, j) * math.comb(j, i) * b[j] * y ** (n - j) * x ** (j - i) * a[n - j + i]
            for j in range(n + 1)
            for i in range(j + 1)
        )
        for n in (2, 3, 4)
    ]
    return np.array([x * y, *central])
