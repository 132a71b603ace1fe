"""CreditRisk+ by simulation.

Tilting the loss by exp(t·L) leaves the factors gamma and the counts Poisson. A scenario's weight then depends
on its loss alone, so one tilt covers every way into the tail. Half of the scenarios are not tilted.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import special

from gridrisk import LossDistribution, Request, Tally
from gridrisk.methods.creditrisk_plus import laws
from gridrisk.methods.creditrisk_plus.exact import FourierEngine
from gridrisk.models.creditrisk_plus import Factor
from gridrisk.numerics.arrays import Floats
from gridrisk.risk.sampled import REPLICATES

_DRAWS_AT_ONCE = 2**21
_MOST_ROWS = 40
_MOST_TILTS = 4
# No tilt makes a loss typical that is rarer than exp(−this).
_RAREST = 25.0


class TiltedEngine(FourierEngine):
    """Draws the factors and the defaults. Its contributions are the exact shares of the simulated totals."""

    methods = ("monte_carlo",)

    def solve(self, request: Request) -> LossDistribution:
        factors = self.model.factors
        if not factors:
            return super().solve(request)
        tilts = self._tilts(request) if self.method.importance_sampling else []
        tilts = [0.0] * max(len(tilts), 1) + tilts
        samplers = {tilt: [_Sampler.of(factor, tilt) for factor in factors] for tilt in tilts}
        offsets = np.array([laws.generating(factors, tilt) for tilt in tilts])
        # The factors have a stream of their own, so that cells with other pds share their draws.
        states, defaults = np.random.default_rng(request.seed).spawn(2)
        tally = Tally(step=self.step)
        while (left := self.method.scenarios - tally.scenarios) > 0:
            rows = min(math.ceil(left / len(tilts) / REPLICATES), _MOST_ROWS)
            drawn = [
                sum(each.draw(self._uniforms(rows, states), defaults) for each in samplers[tilt])
                for tilt in tilts
            ]
            losses: Floats = np.array(drawn).ravel()
            densities = special.logsumexp(np.outer(losses, tilts) - offsets, axis=1)
            tally.add(losses, len(tilts) * np.exp(-densities))
        return tally.distribution(request)

    def _uniforms(self, rows: int, rng: np.random.Generator) -> Floats:
        """The tally deals scenarios to its replicates in turn, so each column is stratified by itself."""
        uniforms = rng.random((rows, REPLICATES))
        if self.method.stratification:
            uniforms = (rng.random((rows, REPLICATES)).argsort(axis=0) + uniforms) / rows
        return uniforms.ravel()

    def _tilts(self, request: Request) -> list[float]:
        """Tilts that make the levels, the thresholds and the tranches typical."""
        factors = self.model.factors
        # Chernoff's bound overstates a tail, so a little less than a level's own rarity reaches it.
        wanted = [_tilt_until(factors, -0.8 * math.log1p(-level), math.inf) for level in request.levels]
        losses = [*request.thresholds, *(low for low, _ in request.tranches)]
        wanted += (
            [_tilt_until(factors, _RAREST, loss) for loss in {min(losses), max(losses)}] if losses else []
        )
        if len(wanted := sorted(set(wanted) - {0.0})) > _MOST_TILTS:
            return np.linspace(wanted[0], wanted[-1], _MOST_TILTS).tolist()
        return wanted


@dataclass(frozen=True, eq=False)
class _Sampler:
    """One factor's loss under a tilt. Names with equal losses are drawn as one."""

    variance: float
    losses: Floats
    #: The tilted means of the counts, with the tilted factor's own mean in them.
    means: Floats

    @classmethod
    def of(cls, factor: Factor, tilt: float) -> "_Sampler":
        losses, group = np.unique(factor.losses, return_inverse=True)
        return cls(factor.variance, losses, np.bincount(group, _tilted_means(factor, tilt)).astype(float))

    def draw(self, uniforms: Floats, rng: np.random.Generator) -> Floats:
        """The loss in scenarios where the factor stands at these quantiles."""
        v, expected = self.variance, self.means.sum()
        states = v * special.gammaincinv(1 / v, uniforms) if v > 1e-12 else np.ones(len(uniforms))
        by_name = len(self.losses) <= expected / 2
        work = len(states) * (len(self.losses) if by_name else expected)
        found: list[np.ndarray] = []
        for piece in np.array_split(states, 1 + int(work // _DRAWS_AT_ONCE)):
            if by_name:
                found.append(rng.poisson(np.outer(piece, self.means)) @ self.losses)
            else:
                # The defaults of all scenarios together, shuffled and dealt out.
                counts = rng.poisson(piece * expected)
                defaults = np.repeat(self.losses, rng.multinomial(counts.sum(), self.means / expected))
                found.append(
                    np.bincount(
                        np.repeat(np.arange(len(piece)), counts), rng.permutation(defaults), len(piece)
                    )
                )
        return np.concatenate(found)


def _tilted_means(factor: Factor, tilt: float) -> Floats:
    means = factor.means * np.exp(tilt * factor.losses)
    return means / (1 - factor.variance * (means - factor.means).sum())


def _tilt_until(factors: Sequence[Factor], rarity: float, loss: float) -> float:
    """The tilt at which the typical loss first reaches `loss`, or its relative entropy reaches `rarity`."""
    low, high = 0.0, 100 / max(factor.losses[-1] for factor in factors)
    for _ in range(60):
        tilt, mean = (low + high) / 2, math.inf
        if math.isfinite(generating := laws.generating(factors, tilt)):
            mean = sum(float(_tilted_means(factor, tilt) @ factor.losses) for factor in factors)
        low, high = (tilt, high) if mean < loss and tilt * mean - generating < rarity else (low, tilt)
    return low
