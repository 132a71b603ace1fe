"""The law of a borrower whose riskiest loan depends on the path.

A short loan with a high pd is riskier than a long one with a low pd if the recession comes early, and safer
if it comes late. Both still default when one uniform number falls below their probabilities.
"""

from collections.abc import Callable
from dataclasses import replace
from functools import cached_property, lru_cache
from typing import TYPE_CHECKING, Literal, Self

import numpy as np

from gridrisk.mixture.laws import Components, NameLaw
from gridrisk.mixture.lgds import RandomLgds
from gridrisk.mixture.steps import Steps
from gridrisk.numerics import cumulants as algebra
from gridrisk.numerics import runs
from gridrisk.numerics.arrays import Floats, Ints

if TYPE_CHECKING:
    from scipy.sparse import csr_array

#: Every set of up to so many steps has a knot. More steps get an even lattice beside their usual rungs.
_MOST_LISTED, _LATTICE_POINTS = 5, 48
_SAME_LOSS = 1e-12


class Overtaking(NameLaw):
    """Like `Ladders`, but the `chances` (n × S) of a name's steps come in any order."""

    def __init__(self, steps: Steps, chances: Floats) -> None:
        self.steps, self.chances = steps, chances

    def take(self, states: Ints) -> Self:
        return type(self)(self.steps, self.chances[states])

    def probability(self) -> Floats:
        return np.maximum.reduceat(self.chances * (self.steps.exposure > 0), self.steps.starts[:-1], axis=1)

    def cumulants(self) -> Floats:
        if self.steps.lgd_std is None:
            return runs.cumulants(self._rung_losses, self._rung_chances, self.steps.starts)
        return algebra.from_moments(np.moveaxis(self._expected(lambda lgds, _: lgds.moments.T), 2, 0))

    def stop_loss(self, points: Floats) -> Floats:
        if self.steps.lgd_std is None:
            points = np.ascontiguousarray(points, float)
            return runs.stop_losses(self._rung_losses, self._rung_chances, self.steps.starts, points)
        return self._expected(lambda lgds, names: lgds.stop_loss(points[names]))

    def bounds(self, tail: float) -> tuple[Floats, Floats]:
        return self.steps.extremes

    def components(self) -> Components:
        if self.steps.lgd_std is not None:
            return super().components()
        # Each rung's chance goes to the two knots around its loss, which mostly is one of them.
        (knots, starts), owner = _knots(self.steps), self.steps.owner
        places = 2.0 * runs.owners(starts) + knots
        above = np.searchsorted(places, 2 * owner + self._rung_losses)
        above = above.clip(starts[owner] + 1, starts[owner + 1] - 1)
        gaps = np.maximum(knots[above] - knots[above - 1], _SAME_LOSS)
        lower = self._rung_chances * ((knots[above] - self._rung_losses) / gaps).clip(0, 1)
        above += len(knots) * np.arange(len(above))[:, None]
        size = len(above) * len(knots)
        chances = np.zeros(size)
        chances += np.bincount(above.ravel(), (self._rung_chances - lower).ravel(), size)
        chances += np.bincount(above.ravel() - 1, lower.ravel(), size)
        losing = np.delete(np.arange(len(knots)), starts[:-1])
        table, losses = chances.reshape(len(above), -1)[:, losing], knots[losing, None]
        return Components(starts - np.arange(len(starts)), table, losses, np.ones(losses.shape))

    def sample(self, rng: np.random.Generator) -> Floats:
        chance = self.probability()
        states, names = np.nonzero(rng.random(chance.shape) < chance)
        losses = np.zeros(chance.shape)
        losses[states, names] = self.sample_given_loss(states, names, rng)
        return losses

    def sample_given_loss(self, states: Ints, groups: Ints, rng: np.random.Generator) -> Floats:
        """One draw of l given l > 0 for each pair of a state and a group."""
        if not len(groups):
            return np.zeros(0)
        own, (steps, starts) = self.steps, self.steps.of_names(groups)
        chances = self.chances[np.repeat(states, np.diff(starts)), steps]
        bars = np.maximum.reduceat(chances, starts[:-1]) * rng.random(len(groups))
        hit = chances >= np.repeat(bars, np.diff(starts))
        if own.lgd_std is None:
            return runs.sums((own.exposure * own.lgd)[steps] * hit, starts)
        lgds = self._together(steps[hit], np.r_[0, np.cumsum(hit)][starts])
        return lgds.sample(np.arange(len(groups)), rng)

    def _together(self, steps: Ints, starts: Ints) -> RandomLgds:
        """One beta law for the loss of each run of these steps."""
        own = {key: getattr(self.steps, key)[steps] for key in ("pd", "exposure", "lgd", "lgd_std")}
        return replace(self.steps, starts=starts, blended=None, **own).rung_lgds[starts[:-1]]

    def step_cumulants(self, orders: Literal[2]) -> Floats:
        """With fixed LGDs, the first two of `Ladders.step_cumulants`."""
        own, by_rung, products = (
            self.steps,
            self._rung_chances * self._rung_losses,
            np.empty(self.chances.shape),
        )
        np.put_along_axis(products, self._order, own.so_far(by_rung), axis=1)
        covariances = products - self.chances * runs.sums(by_rung, own.starts)[:, own.owner]
        return own.exposure * own.lgd * np.array([self.chances, covariances])

    def rungs(self) -> tuple[Ints, Floats, Floats]:
        """In each state, the steps by rising chance within each name, and their rungs' losses and chances."""
        return self._order, self._rung_losses, self._rung_chances

    @cached_property
    def _order(self) -> Ints:
        """In each state, each name's steps by rising chance. A rung is a place in this order."""
        return np.argsort(2 * self.steps.owner + self.chances, axis=1, kind="stable")

    @cached_property
    def _rung_chances(self) -> Floats:
        return runs.differences(np.take_along_axis(self.chances, self._order, axis=1), self.steps.starts)

    @cached_property
    def _rung_losses(self) -> Floats:
        return self.steps.onward((self.steps.exposure * self.steps.lgd)[self._order])

    def _expected(self, figures: Callable[[RandomLgds, Ints], Floats]) -> Floats:
        """With beta LGDs, the expectation of a row of figures of the loss, given its law and whose it is."""
        chances, laws = self._sets
        found = chances @ np.vstack([figures(*each) for each in laws if len(each[1])])
        return found.reshape(len(self.chances), len(self.steps), -1)

    @cached_property
    def _sets(self) -> tuple["csr_array", list[tuple[RandomLgds, Ints]]]:
        """The few sets of steps that default together: their chances by state and name, and their laws.

        They are the rungs of the steps' usual order, and then any others that these states have.
        """
        from scipy.sparse import csr_array

        own, (states, size) = self.steps, self.chances.shape
        tags = np.random.default_rng(0).integers(2**40, size=size).astype(float)
        keys, index = own.onward(tags[self._order]), np.tile(np.arange(size), states)
        unusual = np.flatnonzero(keys != own.onward(tags))
        _, first, other = np.unique(keys.ravel()[unusual], return_index=True, return_inverse=True)
        index[unusual] = size + other
        first, names = unusual[first], own.owner[unusual[first] % size]
        places, starts = runs.ranges(first, first - first % size + own.starts[names + 1])
        rows = runs.starts_of(np.tile(np.diff(own.starts), states))
        chances = csr_array((self._rung_chances.ravel(), index, rows), (len(rows) - 1, size + len(first)))
        return chances, [
            (own.rung_lgds, own.owner),
            (self._together(self._order.ravel()[places], starts), names),
        ]


@lru_cache(maxsize=4)
def _knots(steps: Steps) -> tuple[Floats, Ints]:
    """Each name's possible losses from 0 up, or enough of them, and where each name's begin."""
    found = []
    for own in np.split(steps.exposure * steps.lgd, steps.starts[1:-1]):
        if len(own) <= _MOST_LISTED:
            losses = (np.arange(2 ** len(own))[:, None] >> np.arange(len(own)) & 1) @ own
        else:
            losses = np.append(np.cumsum(own[::-1]), np.linspace(0, own.sum(), _LATTICE_POINTS + 1))
        found.append(np.sort(losses))
    return np.concatenate(found), runs.starts_of(np.array(list(map(len, found))))
