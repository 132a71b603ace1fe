"""An array of expectations, with the means to tell the error of anything computed from it."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from gridrisk.numerics.arrays import Floats


@dataclass(frozen=True, eq=False)
class Expectations:
    """A value, and others that differ from it by about its error."""

    value: Floats
    #: A rougher quadrature; or the simulation without each one of its replicates, for the jackknife.
    others: Floats
    #: For probabilities from a simulation, how likely an event may be that no scenario showed.
    resolution: float = 0.0

    @classmethod
    def of_replicates(cls, sums: Floats, weights: Floats, resolution: float = 0.0) -> "Expectations":
        """From each replicate's weighted sum (R × a × b) and its total weight."""
        whole, total = sums.sum(axis=0), weights.sum()
        return cls(whole / total, (whole - sums) / (total - weights)[:, None, None], resolution)

    def with_error(self, compute: Callable[[Floats], Floats], unit: float = 1.0) -> tuple[Floats, Floats]:
        """A function of the value, and its error. `unit` is what a probability of 1 adds to the function."""
        found, others = compute(self.value), np.array([compute(each) for each in self.others])
        if len(others) == 1:
            return found, np.abs(others[0] - found)
        errors = np.std(others, axis=0) * np.sqrt(len(others) - 1)
        # The scatter of a handful of scenarios understates their error.
        floor = unit * self.resolution
        return found, np.where(
            (errors > 0.15 * found) | (errors < 1e-3 * floor), np.hypot(errors, floor), errors
        )
