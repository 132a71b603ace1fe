"""A firm's loss given the state of the economy."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np

from gridrisk.mixture.laws import NameLaw
from gridrisk.models.merton.normals import Normals
from gridrisk.numerics import lognormal_puts
from gridrisk.numerics.arrays import Floats, Ints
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
    #: It is one number, or one for each group.
    width: float | Floats = 1.0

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
        if self._is_uncapped:
            return self._puts(1 - points)
        width = np.reshape(self.width, (-1, 1))
        puts = self._puts(1 - width * np.column_stack([np.minimum(points, 1.0), np.ones(len(points))]))
        return np.maximum(puts[:, :, :-1] - puts[:, :, -1:], 0.0) / width

    def bounds(self, tail: float) -> tuple[Floats, Floats]:
        if tail == 0:
            return np.zeros(self.centre.shape[1]), np.ones(self.centre.shape[1])
        low, high = self._loss(lognormal_puts.ends(self._laws, min(tail, 0.5)))
        return low, high

    def sample(self, rng: np.random.Generator) -> Floats:
        cover, noise = self.centre, self.noise
        if self.jumps.weights.shape[1] > 1:
            picked = lognormal_puts.components(self.jumps.weights, rng.random(cover.shape))
            at = np.arange(cover.shape[1]), picked
            cover, noise = cover + self.jumps.means[at], np.sqrt(noise**2 + self.jumps.variances[at])
        return self._loss(cover + noise * rng.standard_normal(cover.shape))

    def sample_given_loss(self, states: Ints, groups: Ints, rng: np.random.Generator) -> Floats:
        """One draw of l given l > 0 for each pair of a state and a group."""
        return self._sample(self._chances, states, groups, rng)

    def sample_given_partial_loss(self, states: Ints, groups: Ints, rng: np.random.Generator) -> Floats:
        """The same given 0 < l < 1."""
        if self._is_uncapped:
            return self.sample_given_loss(states, groups, rng)
        partial = np.maximum(self._chances - self._below(np.log1p(-np.minimum(self.width, 1 - 1e-16))), 0.0)
        return self._sample(partial, states, groups, rng)

    def _sample(self, chances: Floats, states: Ints, groups: Ints, rng: np.random.Generator) -> Floats:
        """Draws from the mildest losses of each component, which together have these `chances`."""
        from scipy.special import ndtri

        picks = rng.random(len(states))
        mean, spread, below = lognormal_puts.draw(self._laws, self._chances, chances, states, groups, picks)
        return self._loss(mean + spread * ndtri(below), groups)

    @property
    def _is_uncapped(self) -> bool:
        return isinstance(self.width, float) and self.width == 1

    @property
    def _laws(self) -> lognormal_puts.Laws:
        return self.centre, self.noise, *self.jumps

    @cached_property
    def _cumulants(self) -> Floats:
        return lognormal_puts.cumulants(self._laws, self.width)

    @cached_property
    def _chances(self) -> Floats:
        return self._below(0.0)

    def _below(self, cover: float | Floats) -> Floats:
        """The probability of each component and ln(V/F) < cover, n × G × M."""
        laws = self.centre - cover, self.noise, *self.jumps
        return self.jumps.weights * normal_cdf(lognormal_puts.variates(laws, 0.0))

    def _loss(self, cover: Floats, groups: Ints | slice = slice(None)) -> Floats:
        width = self.width if isinstance(self.width, float) else self.width[groups]
        # Subtracting from 0.0 leaves no negative zero.
        return np.minimum((0.0 - np.expm1(np.minimum(cover, 0.0))) / width, 1.0)

    def _puts(self, strikes: Floats) -> Floats:
        """E[(strike − V/F)⁺] at each group's strikes, from G × X to n × G × X."""
        strikes = np.maximum(strikes, 0.0)
        logs = np.log(strikes, out=np.full(strikes.shape, -1e100), where=strikes > 0)
        out = np.empty((*self.centre.shape, strikes.shape[1]))
        at_once = max(_TABLE_AT_ONCE // (self.jumps.weights.size * strikes.shape[1]), 1)
        for start in range(0, len(out), at_once):
            laws = self.centre[start : start + at_once], self.noise[start : start + at_once], *self.jumps
            cdf = normal_cdf(lognormal_puts.distances(laws, logs))
            out[start : start + at_once] = lognormal_puts.puts(laws, strikes, cdf)
        return out
