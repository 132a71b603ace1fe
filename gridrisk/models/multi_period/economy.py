"""The factor over time: a macro path for each link, and one AR(1) residual that all links share."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from gridrisk.numerics.arrays import Floats

#: Variances below this are rounding.
_NEGLIGIBLE = 1e-11
#: The residual's grid reaches so many deviations out, and its step lies between these.
_REACH, _FINEST_STEP, _COARSEST_STEP = 8.0, 0.01, 0.25


@dataclass(frozen=True, eq=False)
class FactorPaths:
    """Under link k the factor of period t is `means[k, t] + scales[k]`·ξ_t. High values are adverse."""

    #: The end of each period, in years. The last is the horizon.
    ends: Floats
    means: Floats
    scales: Floats
    #: The correlation of ξ from one period to the next.
    memory: float

    @cached_property
    def starts(self) -> Floats:
        """The start of each period."""
        return np.r_[0.0, self.ends[:-1]]

    def factors(self, residuals: Floats) -> Floats:
        """From ξ (periods × n) to the factors (periods × links × n)."""
        return self.means.T[:, :, None] + self.scales[:, None] * residuals[:, None, :]

    def axes(self, slopes: Floats) -> Floats:
        """ξ in terms of independent normals, periods × variates, given the loss's slope in each period.

        The last variate carries the whole first-order change of the loss. The others are the principal
        components of what it leaves, each period weighted by its slope, from the least to the greatest.
        """
        periods = np.arange(len(self.ends))
        variances, components = np.linalg.eigh(self.memory ** np.abs(periods[:, None] - periods))
        kept = variances > _NEGLIGIBLE
        root = components[:, kept] * np.sqrt(variances[kept])
        slopes = slopes / slopes.max() + 1e-6 if slopes.max() > 0 else np.ones(len(periods))
        lead = slopes @ root / np.linalg.norm(slopes @ root)
        rest = root @ np.linalg.svd(lead[None])[2][1:].T
        others = rest @ np.linalg.eigh(rest.T @ (slopes[:, None] * rest))[1]
        # An eigenvector's sign is arbitrary, and must not flip between neighbouring cells.
        others *= np.where(0.5**periods @ others < 0, -1.0, 1.0)
        return np.column_stack([others, root @ lead])

    def chain(self, steepest: float) -> tuple[Floats, Floats, Floats]:
        """ξ as a Markov chain: a grid, its weights, and the matrix that takes a function of ξ a period on.

        The grid resolves a period's innovation, and a probit whose slope in the factor is `steepest`.
        """
        innovation = math.sqrt(1 - self.memory**2)
        step = 0.6 * min(innovation or 1.0, 1 / max(steepest * self.scales.max(), 1.0))
        step = min(max(step, _FINEST_STEP), _COARSEST_STEP)
        grid = step * np.arange(-round(_REACH / step), round(_REACH / step) + 1, dtype=np.float64)
        weights = np.exp(-(grid**2) / 2)
        # The chain is reversible, so the law of ξ a period ago is that of ξ a period ahead.
        exponents = ((grid[:, None] - self.memory * grid) / max(innovation, 1e-9)) ** 2 / 2
        moves = np.exp(exponents.min(axis=0) - exponents)
        return grid, weights / weights.sum(), moves / moves.sum(axis=0)
