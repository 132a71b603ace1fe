"""The exact cumulants of the stocks' loss given the number of defaults."""

import math
from dataclasses import dataclass

import numpy as np

from gridrisk.models.equity.stocks import Stocks, log_mean_exp
from gridrisk.numerics import cumulants as algebra
from gridrisk.numerics.arrays import Floats
from gridrisk.numerics.random_sums import REACH
from gridrisk.risk.distribution import Cumulants

_ORDERS = np.arange(1, 5)
_ROUNDING = 1e-13


@dataclass(frozen=True, eq=False)
class GivenCount:
    """The cumulants of a loss given 0, 1, … defaults."""

    #: The mean given a typical count. Measured from here, means near a total loss stay apart.
    origin: float
    #: 4 × counts, with the means less `origin`.
    table: Floats

    def mixed(self, masses: Floats) -> Cumulants:
        """Under one law of the count."""
        mean, *higher = algebra.of_mixtures(self.table, np.array([masses]))[:, 0].tolist()
        # Gains and losses cancel where η is calibrated to today's price, and what is left is rounding.
        is_nil = abs(self.origin + mean) < _ROUNDING * (abs(self.origin) + masses @ np.abs(self.table[0]))
        return Cumulants(0.0 if is_nil else self.origin + mean, *higher)


def of_linear_loss(stocks: Stocks, counts: int, typical: int) -> GivenCount:
    """Of −mean X_j, which each default raises by a Gamma(J, rate Jη) variable."""
    gamma = np.array([1.0, 1.0, 2.0, 6.0]) * stocks.size * (1 / (stocks.size * stocks.eta)) ** _ORDERS
    gamma *= (np.reshape(stocks.weights, (-1, 1)) ** _ORDERS).mean(axis=0)
    table = gamma[:, None] * np.arange(counts)
    table[0] = gamma[0] * (np.arange(counts) - typical)
    table[1] += stocks.linear_deviation**2
    return GivenCount(float(gamma[0] * typical - stocks.mean(stocks.centre)), table)


def of_price_loss(stocks: Stocks, counts: int, typical: int, diversified: bool) -> GivenCount:
    """Of 1 − mean exp(X_j); if `diversified`, for endless copies of each stock."""
    # The trapezoid rule in W, out to where the fourth power of a price has no weight left.
    reach = REACH + 4 * np.abs(stocks.common).max()
    variates = np.linspace(-reach, reach, 2 * math.ceil(2 * reach) + 1)
    weights = np.exp(-(variates**2) / 2)[None, :]
    weights /= weights.sum()
    # The mean price given W less that over all W, which keeps its digits however little W moves it.
    moves = np.expm1(variates[:, None] * stocks.common - stocks.common**2 / 2)
    surplus = stocks.mean(np.exp(stocks.growth) * moves)
    left = np.exp(-stocks.log_drop * np.arange(counts))
    if diversified:
        table = (
            algebra.of_mixtures(np.pad(surplus[None], ((0, 3), (0, 0))), weights) * left ** _ORDERS[:, None]
        )
    else:
        given = _given_factor(stocks, variates, counts)
        given[:, 0] = np.outer(left, surplus)
        table = np.hstack([algebra.of_mixtures(each, weights) for each in given])

    # A loss is minus a price. Its mean at each count less that at the typical one is a difference of prices.
    table[2] *= -1
    prices, further = stocks.expected_prices(counts), np.arange(counts) - typical
    higher = np.maximum(prices, prices[typical])
    table[0] = -np.sign(further) * higher * np.expm1(-stocks.log_drop * np.abs(further))
    growth = log_mean_exp(stocks.growth, stocks.weights)
    return GivenCount(0.0 - math.expm1(growth - stocks.log_drop * typical), table)


def _given_factor(stocks: Stocks, variates: Floats, counts: int) -> Floats:
    """The cumulants of the mean price given the count and W, where stocks are independent: counts × 4 × W."""
    each = _of_product(_of_lognormal(stocks.own)[:, None, :], _of_drops(stocks.eta, counts)[:, :, None])
    each[3] -= 3 * each[1] ** 2
    orders = _ORDERS[:, None, None]
    held = np.exp(stocks.log_means(variates)) * stocks.weights
    scales = held**orders / len(stocks.own) / float(stocks.size) ** (orders - 1)
    return np.einsum("mwj,mkj->kmw", scales, each, order="C")


# Moments below are the mean and the central moments 2 to 4, which keep their digits however narrow a law is.


def _of_drops(eta: float, counts: int) -> Floats:
    """Of the share of a price that 0, 1, … drops leave. One drop leaves a Beta(η, 1) share."""
    drop = 1 / eta
    one = np.array([1.0, 1.0, 2 * (drop - 1), 3 * (3 - drop + 2 * drop**2)]) * (drop / (1 + drop)) ** _ORDERS
    one[1:] /= np.cumprod(1 + drop * _ORDERS[1:])
    one[0] = 1 / (1 + drop)
    # The table doubles at each step, and `block` is of as many drops as it has columns.
    table, block = np.eye(4, 1), one[:, None]
    while table.shape[1] < counts:
        table, block = np.hstack([table, _of_product(table, block)]), _of_product(block, block)
    return table[:, :counts]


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
