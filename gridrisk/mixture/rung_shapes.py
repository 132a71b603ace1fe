"""Fixed laws from which each rung's law in any state is mixed and shifted: the rungs' `Components`."""

from dataclasses import replace
from functools import lru_cache

import numpy as np

from gridrisk.mixture.laws import lgd_lattices
from gridrisk.mixture.steps import Steps
from gridrisk.numerics import runs
from gridrisk.numerics.arrays import Floats

#: A beta law whose shapes add up to more has a deviation below 0.017, which is left out as it moves.
_NARROWEST = 900.0


class RungShapes:
    """A rung has one component, at its highest loss; but several where a downturn reshapes its beta law.

    Those are the laws at Chebyshev nodes of the beta's mean, about a deviation apart, and are interpolated.
    """

    def __init__(self, steps: Steps) -> None:
        share = steps.systematic_lgd
        highest = steps.exposure * (steps.lgd + share * (1 - steps.lgd))
        #: Where each rung's components begin, and each component's rung.
        self.starts, self.rungs = np.arange(len(highest) + 1), np.arange(len(highest))
        #: Which rungs are interpolated, and the highest loss of each beside what is.
        self.reshaped, self.ceilings = np.zeros(len(highest), bool), steps.onward(highest)
        if steps.lgd_std is None:
            self.losses = (self.ceilings if share else steps.rung_losses)[:, None]
            self.masses = np.ones(self.losses.shape)
            return
        lgds = steps.rung_lgds
        if share:
            shapes = lgds.mean * (1 - lgds.mean) / np.maximum(lgds.deviation**2, 1e-300)
            self.reshaped = (lgds.span > 0) & (shapes < _NARROWEST)
            self.ceilings = np.where(self.reshaped, steps.onward(highest * ~steps.varies), self.ceilings)
            counts = 1 + np.ceil(self.reshaped * (3 + 2 * np.sqrt(share * shapes))).astype(int)
            self.starts = runs.starts_of(counts)
            self.rungs = rungs = runs.owners(self.starts)
            place = np.arange(len(rungs)) - self.starts[rungs]
            angles = np.pi * (place + 0.5) / counts[rungs]
            self._nodes = (1 - share) * lgds.mean[rungs] + share * (1 + np.cos(angles)) / 2
            self._weights = (-1.0) ** place * np.sin(angles)
            lgds = steps.moved_lgds(rungs, self.ceilings[rungs], self._nodes)
            lgds = replace(lgds, span=lgds.span * self.reshaped[rungs])
        self.losses, self.masses = lgd_lattices(lgds)

    def mixed(self, means: Floats) -> Floats:
        """The components' weights in their rungs (n × T), by the barycentric formula, at the betas' means."""
        gaps = means[:, self.rungs] - self._nodes
        terms = self._weights / np.where(gaps == 0, 1e-100, gaps)
        return terms / runs.sums(terms, self.starts)[:, self.rungs]


#: A method asks for the same giants' shapes with every batch of states.
rung_shapes = lru_cache(maxsize=4)(RungShapes)
