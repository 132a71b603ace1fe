"""Importance sampling of the names, for tails that the state of the economy does not make alone.

Glasserman and Li, "Importance Sampling for Portfolio Credit Risk", with one tilt for all states.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np

from gridrisk.numerics.arrays import Floats, Ints


@dataclass(frozen=True, eq=False)
class Tilting:
    """Scenario i is drawn under the tilt in row `chosen[i]` of `tilts`.

    A row is a rate, a boost and a floor. The log odds that a name loses x rise by rate·x, and by the boost if
    x is at least the floor. Samplers add each tilt's log likelihood ratio to `log_ratios`, tilts × scenarios.
    """

    tilts: Floats
    chosen: Ints
    log_ratios: Floats

    @classmethod
    def start(cls, tilts: Floats, chosen: Ints) -> Self:
        """Before any name is drawn."""
        return cls(tilts, chosen, np.zeros((len(tilts), len(chosen))))

    def exponents(self, sizes: Floats) -> Floats:
        """By how much each tilt raises the log odds of each loss, tilts × sizes."""
        rates, boosts, floors = self.tilts.T[:, :, None]
        return rates * sizes + boosts * (sizes >= floors)

    def raise_chances(self, chances: Floats, sizes: Floats, counts: Floats) -> Floats:
        """The tilted chances (n × G) of losing `sizes`, for `counts` names each. Follow it with `record`."""
        growth = np.expm1(self.exponents(sizes))
        for k in np.flatnonzero(growth.any(axis=1)):
            self.log_ratios[k] -= np.einsum("ng,g->n", np.log1p(chances * growth[k]), counts)
        gain = chances * growth[self.chosen]
        return np.minimum((chances + gain) / (1 + gain), 1.0)

    def record(self, numbers: np.ndarray, sizes: Floats) -> None:
        """Account for the numbers of names (n × G) that lost `sizes`."""
        self.log_ratios[...] += self.exponents(sizes) @ numbers.T
