"""The sum of a firm's jumps in log value up to the horizon."""

import math
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from gridrisk.models.merton.normals import Normals
from gridrisk.numerics.arrays import Floats
from gridrisk.numerics.gaussian import normal_cdf

#: Numbers of jumps less probable than this, given that there is one, are left out.
_NEGLIGIBLE = 1e-13
_NO_JUMP = Normals(np.ones(1), np.zeros(1), np.zeros(1))


@dataclass(frozen=True)
class Jump:
    """One jump `share`·Λ, where 1 + Λ is lognormal and Λ has this `mean` and `std`."""

    mean: float
    std: float
    #: Whether a value V becomes V·(1 + jump), and not V·exp(jump).
    proportional: bool
    share: float = 1.0

    @property
    def log_std(self) -> float:
        """The deviation of ln(1 + Λ)."""
        return math.sqrt(math.log1p((self.std / (1 + self.mean)) ** 2))

    @property
    def log_mean(self) -> float:
        """The mean of ln(1 + Λ)."""
        return math.log1p(self.mean) - self.log_std**2 / 2

    def quantile(self, variates: Floats) -> Floats:
        """The change in log value at normal variates."""
        jump = self.share * np.expm1(self.log_mean + self.log_std * variates)
        return np.log1p(jump) if self.proportional else jump

    def cdf(self, changes: Floats) -> Floats:
        """The probability of a change in log value up to each of `changes`."""
        factor = 1 + (np.expm1(changes) if self.proportional else changes) / self.share
        return normal_cdf((np.log(np.maximum(factor, 1e-300)) - self.log_mean) / self.log_std)


@lru_cache(maxsize=256)
def all_jumps(jump: Jump, expected: float) -> Normals:
    """The sum of a Poisson number of jumps. The first component is that of no jump."""
    if expected == 0 or jump.share == 0 or jump.mean == jump.std == 0:
        return _NO_JUMP
    chances = [math.exp(-expected), expected * math.exp(-expected)]
    while chances[-1] > _NEGLIGIBLE * -math.expm1(-expected) or len(chances) < expected:
        chances.append(chances[-1] * expected / len(chances))
    counts, weights = np.arange(len(chances) - 1.0), np.array(chances[:-1])
    weights /= weights.sum()
    if jump.proportional and jump.share == 1:
        return Normals(weights, counts * jump.log_mean, counts * jump.log_std**2)
    if jump.log_std < 1e-5:  # So narrow a jump is normal, and too narrow to be fitted.
        low, middle, high = jump.quantile(np.array([-1.0, 0.0, 1.0]))
        return Normals(weights, counts * middle, counts * ((high - low) / 2) ** 2)

    # The rarer so many jumps are, the rougher their law may be.
    rarity = np.cumsum(weights[:0:-1])[::-1] / weights[1:].sum()
    steps = min(0.3, 0.15 / jump.log_std) * np.select([rarity > 1e-3, rarity > 1e-7], [1, 2], 4)
    sums = [_NO_JUMP, *(_sum_of(jump, tuple(steps[:count])) for count in range(1, len(weights)))]
    parts = np.hstack(sums)
    parts[0] *= np.repeat(weights, [len(each.weights) for each in sums])
    kept = parts[0] > _NEGLIGIBLE * weights[1:].sum()
    kept[0] = True
    return Normals(*np.ascontiguousarray(parts[:, kept]))


@lru_cache(maxsize=1024)
def _sum_of(jump: Jump, steps: tuple[float, ...]) -> Normals:
    """The sum of as many jumps as there are `steps`, which tell how finely each partial sum is fitted."""
    if len(steps) == 1:
        return Normals.fitted(jump.quantile, jump.cdf, steps[0])
    return _sum_of(jump, steps[:-1]).plus(_sum_of(jump, steps[:1]), steps[-1])
