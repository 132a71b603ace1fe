"""Reading two creditors' joint law and copula from a table of P(L1 > x, L2 > y)."""

from collections.abc import Sequence

import numpy as np

from gridrisk.numerics.arrays import Floats
from gridrisk.risk.curve import LossCurve


class JointGrid:
    """Where the table is needed. Each creditor's `points` rise from −1, which all losses exceed."""

    def __init__(self, curves: Sequence[LossCurve], bins: int, levels: Sequence[float]) -> None:
        self.bins = bins
        self.values_at_risk = np.array([[curve.quantile(level) for level in levels] for curve in curves])
        self.tails = np.array(
            [[c.exceeds(x) for x in row] for c, row in zip(curves, self.values_at_risk, strict=True)]
        )
        #: The grid of the joint distribution: even steps from 0 to the highest VaR, or to 1 if that is 0.
        tops = self.values_at_risk.max(axis=1)
        self.even = np.outer(np.where(tops > 0, tops, 1.0), np.arange(bins + 1) / bins)
        self.points = []
        for curve, *wanted in zip(curves, self.values_at_risk, self.even, strict=True):
            edges = np.array([curve.quantile(cell / bins) for cell in range(1, bins)])
            # Both sides of an edge, as it may be an atom, and of the atoms at no loss and at total loss.
            sides = np.outer([*edges, 1.0], [1 - 1e-9, 1]).ravel()
            self.points.append(np.unique(np.concatenate([[-1.0, 0.0], sides, *wanted])))

    def joint_exceedance(self, table: Floats) -> Floats:
        """P(L1 > VaR1, L2 > VaR2) at each level."""
        first, second = self._places(self.values_at_risk)
        # Scaled from the table's margins to the creditors' own, which takes out most of a simulation's noise.
        margins = np.sqrt(table[first, 0] * table[0, second])
        share = np.divide(table[first, second], margins, out=np.zeros(len(first)), where=margins > 0)
        return np.clip(share * np.sqrt(self.tails.prod(axis=0)), 0.0, self.tails.min(axis=0))

    def joint_distribution(self, table: Floats) -> Floats:
        """P(L1 ≤ x, L2 ≤ y) on the even grid."""
        first, second = self._places(self.even)
        return np.clip(1 - table[first, :1] - table[:1, second] + table[np.ix_(first, second)], 0.0, 1.0)

    def copula_density(self, table: Floats) -> Floats:
        """The mean density in each cell. Interpolation spreads tied losses evenly over their ranks."""
        first, second = (self._to_edges(margin) for margin in (table[:, 0], table[0]))
        return _densities(first @ table @ second.T)

    def _to_edges(self, margin: Floats) -> Floats:
        """The linear map from values at the points to values at the edges of the cells."""
        ranks = np.maximum.accumulate(1 - margin)
        places = np.interp(np.arange(self.bins + 1) / self.bins, ranks, np.arange(len(ranks)))
        return np.maximum(1 - np.abs(places[:, None] - np.arange(len(ranks))), 0.0)

    def _places(self, losses: Floats) -> list[np.ndarray]:
        return [np.searchsorted(points, row) for points, row in zip(self.points, losses, strict=True)]


def gaussian_density(correlation: float, bins: int) -> Floats:
    """A Gaussian copula's mean density in each cell, by an integral over the angle asin(correlation)."""
    from scipy.special import ndtri

    edges = np.arange(bins + 1) / bins
    nodes, weights = np.polynomial.legendre.leggauss(96)
    half = np.arcsin(correlation) / 2
    angle, variates = half * (1 + nodes), ndtri(edges[1:-1])
    x, y = variates[:, None, None], variates[None, :, None]
    exponent = -0.5 * (((x - y * np.sin(angle)) / np.cos(angle)) ** 2 + y**2)
    below = np.outer(edges, edges)
    below[1:-1, 1:-1] += np.exp(exponent) @ weights * half / (2 * np.pi)
    return _densities(below)


def _densities(corners: Floats) -> Floats:
    return np.maximum(np.diff(np.diff(corners, axis=0), axis=1), 0.0) * (len(corners) - 1) ** 2
