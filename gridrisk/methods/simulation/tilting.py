"""Importance sampling of the names, for tails that the state of the economy does not make alone.

Glasserman and Li, "Importance Sampling for Portfolio Credit Risk", with one tilt for all states.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np

from gridrisk.numerics.arrays import Floats, Ints
from gridrisk.numerics.compiled import kernel

# A name that is likelier to lose is drawn often enough without help, and so are names that are so together.
SELDOM, _SELDOM_IN_ALL = 3e-3, 0.01
# A tilt's factor is below exp(400), so a product below this can take one more.
_LARGEST_PRODUCT = 1e100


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
        _lower_log_ratios(np.ascontiguousarray(chances.T), growth, counts, self.log_ratios)
        gain = chances * growth[self.chosen]
        return np.minimum((chances + gain) / (1 + gain), 1.0)

    def record(self, numbers: np.ndarray, sizes: Floats) -> None:
        """Account for the numbers of names (n × G) that lost `sizes`."""
        self.log_ratios[...] += self.exponents(sizes) @ numbers.T


def seldom_seen(sizes: Floats, counts: Floats, chances: Floats) -> np.ndarray:
    """Which groups are so safe, together with all larger safe ones, that a run may see no such loss."""
    order = np.argsort(-sizes, kind="stable")
    expected = (counts * chances * (chances < SELDOM))[order]
    larger = (expected.cumsum() - expected)[np.searchsorted(-sizes[order], -sizes)]
    return (chances < SELDOM) & (larger < _SELDOM_IN_ALL)


@kernel
def _lower_log_ratios(chances: Floats, growth: Floats, counts: Floats, log_ratios: Floats) -> None:
    """Subtract Σ counts·ln(1 + chances·growth), from G × n chances. Products spare most of the logarithms."""
    product = np.empty(chances.shape[1])
    for k in range(len(growth)):
        product[:], bound = 1.0, 1.0
        for g in range(len(counts)):
            rise, row = growth[k, g], chances[g]
            if rise != 0.0 and counts[g] != 1.0:
                log_ratios[k] -= counts[g] * np.log1p(row * rise)
            elif rise != 0.0:
                for i in range(len(row)):
                    product[i] *= 1.0 + row[i] * rise
                bound *= 1.0 + rise
            if bound > _LARGEST_PRODUCT or (bound > 1.0 and g == len(counts) - 1):
                log_ratios[k] -= np.log(product)
                product[:], bound = 1.0, 1.0
