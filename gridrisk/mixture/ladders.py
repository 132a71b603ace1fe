"""The law of names that default in steps, and whose LGDs may rise in a downturn.

The downturn LGD is that of Frye and Jacobs, "Credit loss and systematic loss given default". Verified against
sums over all outcomes of small books, and against a plain simulation of each row.
"""

from functools import cached_property
from math import comb
from typing import Self

import numpy as np

from gridrisk.mixture.laws import Barriers, Components, NameLaw, Outcomes
from gridrisk.mixture.lgds import RandomLgds
from gridrisk.mixture.rung_shapes import rung_shapes
from gridrisk.mixture.steps import Steps
from gridrisk.numerics import cumulants as algebra
from gridrisk.numerics import runs
from gridrisk.numerics.arrays import Floats, Ints

#: Probabilities for each of n states and S steps.
Chances = Floats | Barriers


def ladders(steps: Steps, chance: Chances, loss_chance: Chances | None = None) -> "Ladders":
    """The law of these steps, in the class that tells the methods most."""
    return (FixedLadders if steps.is_fixed else Ladders)(steps, chance, loss_chance)


class Ladders(NameLaw):
    """Each step defaults with its `chance`. A name is on one rung, or else loses nothing.

    Downturn LGD needs `loss_chance`, which is the `chance` that a step would have with a pd of pd × lgd.
    """

    def __init__(self, steps: Steps, chance: Chances, loss_chance: Chances | None = None) -> None:
        self.steps, self.starts, self.chance, self.loss_chance = steps, steps.starts, chance, loss_chance

    def take(self, states: Ints) -> Self:
        chances = (each for each in (self.chance, self.loss_chance) if each is not None)
        return type(self)(
            self.steps, *(c.take(states) if isinstance(c, Barriers) else c[states] for c in chances)
        )

    @cached_property
    def step_chances(self) -> Floats:
        """n × S."""
        return _table(self.chance)

    @cached_property
    def rung_chances(self) -> Floats:
        """n × S."""
        single = len(self.steps) == len(self.steps.pd)
        return self.step_chances if single else runs.differences(self.step_chances, self.starts)

    @cached_property
    def step_lgds(self) -> Floats:
        """Each step's mean LGD: a row for each state, or one row for all."""
        if self.loss_chance is None:
            return self.steps.lgd[None]
        return self._downturn(self.steps.lgd, self.step_chances, _table(self.loss_chance))

    @cached_property
    def rung_losses(self) -> Floats:
        """Each rung's mean loss: a row for each state, or one row for all."""
        if self.loss_chance is None:
            return self.steps.rung_losses[None]
        return self.steps.onward(self.steps.exposure * self.step_lgds)

    def probability(self) -> Floats:
        losing = self.rung_losses != 0 if self.steps.lgd_std is None else self.steps.rung_losses != 0
        return runs.sums(self.rung_chances * losing, self.starts)

    def cumulants(self) -> Floats:
        if self.steps.lgd_std is None:
            return runs.cumulants(self.rung_losses, self.rung_chances, self.starts)
        return algebra.from_moments(runs.sums(self.rung_moments * self.rung_chances, self.starts))

    def stop_loss(self, points: Floats) -> Floats:
        if self.steps.lgd_std is None:
            points = np.ascontiguousarray(points, float)
            return runs.stop_losses(self.rung_losses, self.rung_chances, self.starts, points)
        excess = self.rung_stop_loss(points[self.steps.owner])
        return runs.sums(self.rung_chances[:, :, None] * excess, self.starts, axis=1)

    def bounds(self, tail: float) -> tuple[Floats, Floats]:
        low, high = self.steps.extremes
        moving = self.loss_chance is not None and self.steps.lgd_std is None
        return low, self.rung_losses[:, self.starts[:-1]] if tail and moving else high

    def components(self) -> Components:
        shapes, chances = rung_shapes(self.steps), self.rung_chances
        if shapes.reshaped.any():
            chances = chances[:, shapes.rungs] * shapes.mixed(self._rung_lgds.mean.reshape(chances.shape))
        return Components(shapes.starts[self.starts], chances, shapes.losses, shapes.masses)

    def shifts(self) -> Floats | None:
        if self.loss_chance is None or not (shapes := rung_shapes(self.steps)).ceilings.any():
            return None
        moving = self.rung_losses
        if not shapes.reshaped.any():
            return moving - shapes.ceilings
        moving = np.where(shapes.reshaped, self._rung_lgds.floor.reshape(moving.shape), moving)
        return (moving - shapes.ceilings)[:, shapes.rungs]

    def sample(self, rng: np.random.Generator) -> Floats:
        bars = rng.random((len(self.step_chances), len(self.steps)))
        spared = np.add.reduceat(self.step_chances <= bars[:, self.steps.owner], self.starts[:-1], axis=1)
        states, names = np.nonzero(spared < np.diff(self.starts))
        losses = np.zeros(bars.shape)
        losses[states, names] = self.sample_rungs(states, self.starts[names] + spared[states, names], rng)
        return losses

    def rungs_given_default(self, states: Ints, names: Ints, rng: np.random.Generator) -> Ints:
        """For each pair of a state and a name, one draw of its rung, given that its last step defaults."""
        rungs = self.starts[names]
        if len(several := np.flatnonzero(self.starts[names + 1] - rungs > 1)):
            steps, starts = self.steps.of_names(names[several])
            lengths = np.diff(starts)
            chances = _at(self.chance, np.repeat(states[several], lengths), steps)
            bars = np.repeat(chances[starts[1:] - 1] * rng.random(len(several)), lengths)
            rungs[several] += np.add.reduceat(chances < bars, starts[:-1])
        return rungs

    def sample_rungs(self, states: Ints, rungs: Ints, rng: np.random.Generator) -> Floats:
        """One draw of the loss for each pair of a state and a rung."""
        own = self.steps
        if self.loss_chance is None or not len(rungs):
            return own.rung_losses[rungs] if own.lgd_std is None else own.rung_lgds.sample(rungs, rng)
        steps, starts = runs.ranges(rungs, self.starts[own.owner[rungs] + 1])
        states = np.repeat(states, np.diff(starts))
        lgd = self._downturn(
            own.lgd[steps], *(_at(c, states, steps) for c in (self.chance, self.loss_chance))
        )
        amounts = own.exposure[steps] * lgd
        if own.lgd_std is None:
            return runs.sums(amounts, starts)
        parts = (runs.sums(amounts * among, starts) for among in (~own.varies[steps], own.varies[steps]))
        return self._moved(rungs, *parts).sample(np.arange(len(rungs)), rng)

    @cached_property
    def rung_moments(self) -> Floats:
        """The first four moments of each rung's loss, 4 × (1 or n) × S."""
        if self.steps.lgd_std is None:
            return np.cumprod(np.broadcast_to(self.rung_losses, (4, *self.rung_losses.shape)), 0, float)
        return self._rung_lgds.moments.reshape(4, *self.rung_losses.shape)

    def rung_stop_loss(self, points: Floats) -> Floats:
        """With beta LGDs, E[(l − x)⁺] given each rung: from S × X points to (1 or n) × S × X."""
        rows = len(self.rung_losses)
        return self._rung_lgds.stop_loss(np.tile(points, (rows, 1))).reshape(rows, *points.shape)

    def by_step(self, plain: Floats, by_loss: Floats, states: Ints | slice = slice(None)) -> Floats:
        """E[f × each step's loss] for a random f, from E[f] and E[f × the name's loss] over each rung alone.

        All are `states` × S, after any further axes.
        """
        states = slice(None) if self.loss_chance is None else states
        found = self.steps.exposure * self.step_lgds[states] * self.steps.so_far(plain)
        if self.steps.lgd_std is None:
            return found
        own, inverse = self.steps.deviation_shares
        return found + own * self.steps.so_far((by_loss - self.rung_losses[states] * plain) * inverse)

    def step_cumulants(self, orders: int = 4) -> Floats:
        """The joint cumulants of each step's loss with its name's, orders × n × S."""
        rungs = np.array([self.rung_chances, *(self.rung_chances * self.rung_moments[:orders])])
        names = runs.sums(rungs[:orders], self.starts)[:, :, self.steps.owner]
        found = self.by_step(rungs[:-1], rungs[1:])
        for order in range(1, orders):
            found[order] -= sum(comb(order, k) * found[k] * names[order - k] for k in range(order))
        return found

    @cached_property
    def _rung_lgds(self) -> RandomLgds:
        """Those of all states, one after another, if they depend on the state."""
        own = self.steps
        if self.loss_chance is None:
            return own.rung_lgds
        parts = (
            own.onward(own.exposure * among * self.step_lgds).ravel() for among in (~own.varies, own.varies)
        )
        return self._moved(np.tile(np.arange(len(own.pd)), len(self.step_lgds)), *parts)

    def _moved(self, rungs: Ints, fixed: Floats, varying: Floats) -> RandomLgds:
        """The laws of rungs whose fixed steps and beta steps lose so much on average."""
        span = self.steps.rung_lgds.span[rungs]
        return self.steps.moved_lgds(rungs, fixed, varying / np.where(span > 0, span, 1.0))

    def _downturn(self, lgd: Floats, chance: Floats, loss_chance: Floats) -> Floats:
        share, moved = self.steps.systematic_lgd, np.maximum(chance, 1e-300)
        # In place, since fresh tables of this size cost more than the arithmetic.
        np.minimum(np.divide(loss_chance, moved, out=moved), 1.0, out=moved)
        moved *= share
        moved += (1 - share) * lgd
        return moved


class FixedLadders(Ladders, Outcomes):
    """Ladders with one loss on each rung. Their table is made on demand, as wide as the longest."""

    @cached_property
    def values(self) -> Floats:  # type: ignore[override]
        return self.steps.padded(self.rung_losses)[0]

    @cached_property
    def probabilities(self) -> Floats:  # type: ignore[override]
        table, last = self.steps.padded(self.rung_chances), self.starts[1:] - 1
        table[:, np.arange(len(last)), np.diff(self.starts)] = 1 - self.step_chances[:, last]
        return table


def _table(chance: Chances) -> Floats:
    return chance.evaluate() if isinstance(chance, Barriers) else np.ascontiguousarray(chance, float)


def _at(chance: Chances, states: Ints, steps: Ints) -> Floats:
    """The chances of pairs of a state and a step."""
    if not isinstance(chance, Barriers):
        return chance[states, steps]
    offsets = chance.offsets[steps] if chance.scale is None else chance.offsets[steps] * chance.scale[states]
    return chance.noise_cdf(offsets + np.einsum("pf,pf->p", chance.factors[states], chance.loadings[steps]))
