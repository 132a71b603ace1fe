"""The law of the CreditRisk+ loss, from its generating function.

With A_k(z) = Σ_i mean_ik·(z^loss_i − 1), its logarithm is −Σ_k ln(1 − v_k·A_k)/v_k, or A_k where v_k is 0.
"""

import math
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
from scipy import fft, special

from gridrisk.models.creditrisk_plus import Factor
from gridrisk.numerics.arrays import Floats

#: The tail that a curve leaves out, as a share of the probability of any loss.
_NEGLIGIBLE = 1e-15
#: Damping by this many powers of e over a period keeps what wraps around below 1e-7 of what it falls on.
_DAMPING = 16.0


def cumulants(factors: Sequence[Factor]) -> Floats:
    """The first four cumulants of the loss."""
    found = np.zeros(4)
    for factor in factors:
        v, (a, b, c, d) = factor.variance, (factor.means @ factor.losses**order for order in range(1, 5))
        fourth = d + v * (4 * a * c + 3 * b**2) + 12 * v**2 * a**2 * b + 6 * v**3 * a**4
        found += a, b + v * a**2, c + 3 * v * a * b + 2 * v**2 * a**3, fourth
    return found


def log_transform(factor: Factor, argument: Any) -> Any:
    """ln E[exp(argument·S)] of the factor S. A real argument must be below 1/variance."""
    return -special.log1p(-factor.variance * argument) / factor.variance if factor.variance else argument


def loss_probability(factors: Sequence[Factor]) -> float:
    """P(L > 0)."""
    return -math.expm1(sum(log_transform(factor, -factor.means.sum()) for factor in factors))


def generating(factors: Sequence[Factor], tilt: float) -> float:
    """ln E[exp(tilt·L)], which is infinite beyond some tilt."""
    total = 0.0
    for factor in factors:
        argument = factor.means @ np.expm1(np.minimum(tilt * factor.losses, 200.0))
        total += log_transform(factor, argument) if factor.variance * argument < 1 else math.inf
    return total


def reach(factors: Sequence[Factor]) -> float:
    """A loss beyond which the tail is negligible, by Chernoff's bound."""
    rarity = -math.log(_NEGLIGIBLE * loss_probability(factors))
    tilt = 0.1 / max(each.losses[-1] + each.variance * (each.means @ each.losses) for each in factors)
    best = math.inf
    while (bound := (generating(factors, tilt) + rarity) / tilt) < best:
        best, tilt = bound, 1.25 * tilt
    return best


class Window:
    """The loss on the first `points` multiples of `step`, by a damped Fourier transform.

    A loss between two points is split between them so that its mean stays. The survival function is
    transformed, not the masses, so that small probabilities keep their digits. A window that is `whole`
    holds the entire law, and needs little damping.
    """

    def __init__(self, factors: Sequence[Factor], step: float, points: int, whole: bool = False) -> None:
        self._factors, self._step, self._points = factors, step, points
        self._period = fft.next_fast_len(points if whole else 2 * points, real=True)
        decay = (1.0 if whole else _DAMPING) / self._period
        self._damping = np.exp(-decay * np.arange(self._period))
        self._z_less_1 = special.expm1(-decay - 2j * np.pi * fft.rfftfreq(self._period))
        self._log = sum(log_transform(factor, self._argument(factor)) for factor in factors)

    def exceedance(self) -> Floats:
        """P(L > k·step) for each point k."""
        return self._inverted(self._log)

    def weighted_exceedances(self) -> Iterator[Floats]:
        """E[S; L > k·step] for each factor S. That is the law in which its gamma shape is greater by 1."""
        for factor in self._factors:
            yield self._inverted(self._log - special.log1p(-factor.variance * self._argument(factor)))

    def _argument(self, factor: Factor) -> Any:
        """A(z), as (z − 1) times the transform of the expected number of losses above each point."""
        steps = np.minimum(factor.losses / self._step, self._period)
        below = np.floor(steps + 1e-9).astype(int)
        whole, part = (
            np.bincount(below, means, self._period + 1)
            for means in (factor.means, factor.means * (steps - below))
        )
        above = np.cumsum(whole[:0:-1])[::-1] + part[:-1]
        return self._z_less_1 * fft.rfft(above * self._damping)

    def _inverted(self, logarithm: Any) -> Floats:
        damped = fft.irfft(special.expm1(logarithm) / self._z_less_1, self._period)
        return np.clip(damped[: self._points] / self._damping[: self._points], 0.0, 1.0)
