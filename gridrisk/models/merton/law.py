"""A firm's loss given the state of the economy."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np

from gridrisk.models.laws import NameLaw
from gridrisk.models.merton import kernels
from gridrisk.models.merton.normals import Normals
from gridrisk.numerics.compiled import Floats, Ints
from gridrisk.numerics.gaussian import normal_cdf

_TABLE_AT_ONCE = 2**15


@dataclass(frozen=True, eq=False)
class FirmLaw(NameLaw):
    """The loss min((1 − V/F)⁺/width, 1), where ln(V/F) is a normal variable plus the firm's own jumps."""

    #: The mean and the deviation of the normal variable, n × G.
    centre: Floats
    noise: Floats
    #: G × M; the first component is that of no jump.
    jumps: Normals
    #: Below 1 for a junior creditor, who has lost all when the firm is short of this share of its debt.
    width: float = 1.0

    def take(self, states: Ints) -> Self:
        return replace(self, centre=self.centre[states], noise=self.noise[states])

    def probability(self) -> Floats:
        return np.minimum(np.einsum("ngm->ng", self._chances), 1.0)

    def cumulants(self) -> Floats:
        return self._cumulants[:4]

    def core(self) -> tuple[Floats, Floats, Floats] | None:
        if self.jumps.weights.shape[1] == 1:
            return None
        return self.jumps.weights[:, 0], self._cumulants[4], self._cumulants[5]

    def stop_loss(self, points: Floats) -> Floats:
        if self.width == 1:
            return self._puts(1 - points)
        puts = self._puts(1 - self.width * np.column_stack([np.minimum(points, 1.0), np.ones(len(points))]))
        return np.maximum(puts[:, :, :-1] - puts[:, :, -1:], 0.0) / self.width

    def bounds(self, tail: float) -> tuple[Floats, Floats]:
        if tail == 0:
            return np.zeros(self.centre.shape[1]), np.ones(self.centre.shape[1])
        low, high = self._loss(kernels.ends(self.centre, self.noise, *self.jumps, min(tail, 0.5)))
        return low, high

    def sample(self, rng: np.random.Generator) -> Floats:
        cover, noise = self.centre, self.noise
        if self.jumps.weights.shape[1] > 1:
            groups = np.broadcast_to(np.arange(cover.shape[1]), cover.shape)
            drawn = kernels.components(self.jumps.weights, groups.flatten(), rng.random(cover.size))
            at = groups, drawn.reshape(cover.shape)
            cover, noise = cover + self.jumps.means[at], np.sqrt(noise**2 + self.jumps.variances[at])
        return self._loss(cover + noise * rng.standard_normal(cover.shape))

    def sample_given_loss(self, states: Ints, groups: Ints, rng: np.random.Generator) -> Floats:
        """One draw of l given l > 0 for each pair of a state and a group."""
        from scipy.special import ndtri

        cover, noise, chances = self.centre[states, groups], self.noise[states, groups], self._chances
        drawn = np.zeros(len(states), np.int64)
        if chances.shape[2] > 1:
            rows = states * chances.shape[1] + groups
            shares = rng.random(len(rows)) * self.probability().ravel()[rows]
            drawn = kernels.components(chances.reshape(-1, chances.shape[2]), rows, shares)
            cover = cover + self.jumps.means[groups, drawn]
            noise = np.sqrt(noise**2 + self.jumps.variances[groups, drawn])
        below = chances[states, groups, drawn] / self.jumps.weights[groups, drawn]
        scores = ndtri(np.clip(below * rng.random(len(states)), 1e-300, 1 - 1e-16))
        return self._loss(cover + noise * scores)

    @cached_property
    def _cumulants(self) -> Floats:
        return kernels.cumulants(self.centre, self.noise, *self.jumps, self.width)

    @cached_property
    def _chances(self) -> Floats:
        """The probability of each component and a loss, n × G × M."""
        cover = self.centre[:, :, None] + self.jumps.means
        deviation = np.sqrt(self.noise[:, :, None] ** 2 + self.jumps.variances)
        # A firm that is worth just its debt for certain has no loss.
        return self.jumps.weights * normal_cdf(-(cover + 1e-90) / np.maximum(deviation, 1e-100))

    def _loss(self, cover: Floats) -> Floats:
        return np.minimum((0.0 - np.expm1(np.minimum(cover, 0.0))) / self.width, 1.0)

    def _puts(self, strikes: Floats) -> Floats:
        strikes = np.maximum(strikes, 0.0)
        logs = np.log(strikes, out=np.full(strikes.shape, -1e100), where=strikes > 0)
        out = np.empty((*self.centre.shape, strikes.shape[1]))
        at_once = max(_TABLE_AT_ONCE // (self.jumps.weights.size * strikes.shape[1]), 1)
        for start in range(0, len(out), at_once):
            state = self.centre[start : start + at_once], self.noise[start : start + at_once]
            cdf = normal_cdf(kernels.distances(*state, self.jumps.means, self.jumps.variances, logs))
            out[start : start + at_once] = kernels.puts(*state, *self.jumps, strikes, cdf)
        return out
