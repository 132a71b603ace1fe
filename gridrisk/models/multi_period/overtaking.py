"""The law of a borrower whose riskiest loan depends on the path.

A short loan with a high pd is riskier than a long one with a low pd if the recession comes early, and safer
if it comes late. Both still default when one uniform number falls below their probabilities.
"""

from dataclasses import replace
from functools import cached_property
from typing import Self

import numpy as np

from gridrisk.mixture.ladders import Ladders
from gridrisk.mixture.laws import NameLaw
from gridrisk.mixture.steps import Steps
from gridrisk.numerics import runs
from gridrisk.numerics.arrays import Floats, Ints


class Overtaking(NameLaw):
    """Like `Ladders`, but the `chances` (n × S) of a name's steps come in any order."""

    def __init__(self, steps: Steps, chances: Floats) -> None:
        self.steps, self.chances = steps, chances

    def take(self, states: Ints) -> Self:
        return type(self)(self.steps, self.chances[states])

    def probability(self) -> Floats:
        return np.maximum.reduceat(self.chances * (self.steps.exposure > 0), self.steps.starts[:-1], axis=1)

    def cumulants(self) -> Floats:
        return self._ladders.cumulants().reshape(4, len(self.chances), -1)

    def stop_loss(self, points: Floats) -> Floats:
        states, own, flat = len(self.chances), self.steps, self._ladders
        if own.lgd_std is None:
            return flat.stop_loss(np.tile(points, (states, 1))).reshape(states, *points.shape)
        # A beta law's stop-loss is costly, and the same few sets of loans default in most states.
        tags = np.random.default_rng(0).integers(2**40, size=len(own.pd)).astype(float)
        keys = flat.steps.onward(tags[self._order])
        _, first, rung = np.unique(keys, return_index=True, return_inverse=True)
        excess = flat.steps.rung_lgds[first].stop_loss(points[own.owner[self._order[first]]])
        excess = runs.sums(flat.rung_chances.T * excess[rung], flat.starts, axis=0)
        return excess.reshape(states, *points.shape)

    def bounds(self, tail: float) -> tuple[Floats, Floats]:
        return self.steps.extremes

    def sample(self, rng: np.random.Generator) -> Floats:
        return self._ladders.sample(rng).reshape(len(self.chances), -1)

    def sample_given_loss(self, states: Ints, groups: Ints, rng: np.random.Generator) -> Floats:
        """One draw of l given l > 0 for each pair of a state and a group."""
        steps, starts = self.steps.of_names(groups)
        chances = self.chances[np.repeat(states, np.diff(starts)), steps]
        hit, first = Overtaking(self.steps[groups], chances[None])._ladders, np.zeros(len(groups), int)
        return hit.sample_rungs(first, hit.rungs_given_default(first, np.arange(len(groups)), rng), rng)

    @cached_property
    def _order(self) -> Ints:
        """State after state, each name's steps by rising chance."""
        return np.argsort(2 * self.steps.owner + self.chances, axis=1, kind="stable").ravel()

    @cached_property
    def _ladders(self) -> Ladders:
        """Each name in each state as a name of its own, in a single state."""
        own, order = self.steps, self._order
        starts = runs.starts_of(np.tile(np.diff(own.starts), len(self.chances)))
        chances = np.take_along_axis(self.chances, order.reshape(self.chances.shape), axis=1).ravel()
        lgd_std = None if own.lgd_std is None else own.lgd_std[order]
        traits = {"exposure": own.exposure[order], "lgd": own.lgd[order], "lgd_std": lgd_std}
        return Ladders(replace(own, starts=starts, pd=chances, blended=None, **traits), chances[None])
