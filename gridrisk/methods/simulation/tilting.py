"""Importance sampling of the names, for tails that the state of the economy does not make alone.

Glasserman and Li, "Importance Sampling for Portfolio Credit Risk", with one tilt for all states.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np

from gridrisk.numerics.arrays import Floats, Ints


@dataclass(frozen=True, eq=False)
class Tilting:
    """Scenario i favours a loss L by exp(tilts[chosen[i]]·L).

    Samplers add to `log_ratios` (tilts × scenarios) each tilt's log likelihood ratio for what they drew.
    """

    tilts: Floats
    chosen: Ints
    log_ratios: Floats

    @classmethod
    def start(cls, tilts: Floats, chosen: Ints) -> Self:
        """Before any name is drawn."""
        return cls(tilts, chosen, np.zeros((len(tilts), len(chosen))))

    def raise_chances(self, chances: Floats, sizes: Floats, counts: Floats) -> Floats:
        """The tilted chances (n × G) of losing `sizes`, for `counts` names each. Follow it with `record`."""
        growth = np.expm1(self.tilts[:, None] * sizes)
        for k in np.flatnonzero(self.tilts):
            self.log_ratios[k] -= np.einsum("ng,g->n", np.log1p(chances * growth[k]), counts)
        gain = chances * growth[self.chosen]
        return np.minimum((chances + gain) / (1 + gain), 1.0)

    def record(self, losses: Floats) -> None:
        """Account for the sum of the sizes drawn in each scenario."""
        self.log_ratios[...] += self.tilts[:, None] * losses
