"""States of the economy, drawn from a mixture of shifted normal laws."""

from collections.abc import Iterator
from dataclasses import dataclass
from enum import IntEnum
from typing import Any, NamedTuple, Self

import numpy as np
from scipy.special import ndtri

from gridrisk.mixture.blocks import Mixture
from gridrisk.numerics.arrays import Floats, Ints
from gridrisk.risk.sampled import REPLICATES

# Models are accurate out to here, and the probability beyond is 1e-23.
FARTHEST_VARIATE = 10.0
_SLOTS_AT_ONCE = 100
_VARIATES_AT_ONCE = 2**19


class Stream(IntEnum):
    """What a random stream is for. With the seed and its number, this decides its draws."""

    PILOT = 0
    MAIN = 1


class VariateLayout:
    """Where each of a mixture's variates stands in a table of variates × scenarios.

    The variates that matter most come first, so that cells with more or fewer still share those draws.
    """

    def __init__(self, mixture: Mixture) -> None:
        self.mixture = mixture
        kinds, self.starts, first = [np.arange(mixture.shared)], [mixture.shared], mixture.shared
        #: For each block, the kinds of its own variates.
        self.own: list[Ints] = []
        for block in mixture.blocks:
            self.own.append(first + np.arange(block.own))
            kinds.append(np.tile(self.own[-1], block.copies))
            self.starts.append(self.starts[-1] + block.own * block.copies)
            first += block.own
        #: Variates of one kind play the same part in different copies of a block.
        self.kinds: Ints = np.concatenate(kinds)
        #: How many variates there are of each kind.
        self.copies = np.bincount(self.kinds)
        #: The blocks whose copies have variates of their own.
        self.repeated = [i for i, block in enumerate(mixture.blocks) if block.own and block.copies > 1]

    def of_block(self, index: int, variates: Floats) -> Floats:
        """What the block's `given` takes: a row for each scenario and copy, a scenario's copies in a run."""
        block, shared, count = self.mixture.blocks[index], self.mixture.shared, variates.shape[1]
        table = np.empty((count, block.copies, shared + block.own))
        table[:, :, :shared] = variates[:shared][::-1].T[:, None, :]
        table[:, :, shared:] = self.by_copy(index, variates)[:, ::-1].transpose(2, 0, 1)
        return table.clip(-FARTHEST_VARIATE, FARTHEST_VARIATE, out=table).reshape(count * block.copies, -1)

    def kinds_of(self, index: int) -> Ints:
        """The kind of each column of `of_block`."""
        return np.append(np.arange(self.mixture.shared)[::-1], self.own[index][::-1])

    def by_copy(self, index: int, variates: Floats) -> Floats:
        """A view of a block's own variates, copies × own × scenarios."""
        block, rows = self.mixture.blocks[index], slice(*self.starts[index : index + 2])
        return variates[rows].reshape(block.copies, block.own, variates.shape[1])

    def moments(self, variates: Floats) -> Floats:
        """The sum of each kind's variates in each scenario, and below them the sums of their squares."""
        if not self.repeated:
            return np.vstack([variates, variates**2])
        ordered, starts = variates[np.argsort(self.kinds, kind="stable")], self.copies.cumsum() - self.copies
        return np.vstack([np.add.reduceat(ordered, starts), np.add.reduceat(ordered**2, starts)])


class ScenarioLaws(NamedTuple):
    """Laws of a scenario, one in each row, with independent normal variates and tilted names."""

    #: The mean and the deviation of each kind of variate.
    means: Floats
    spreads: Floats
    #: In place of those, the mean of a block's own variates in one of its copies, chosen at random.
    lone: Floats
    #: The row of a table of tilts. Row 0 leaves the names alone.
    rungs: Ints

    @classmethod
    def of(cls, means: Floats, spreads: Any = 1.0, lone: Any = 0.0, rungs: Any = 0) -> Self:
        """Whatever is left out is as in the true law."""
        zeros = np.zeros(means.shape)
        return cls(means, zeros + spreads, zeros + lone, np.zeros(len(means), np.int64) + rungs)

    def join(self, *others: Self) -> Self:
        """These laws, and then the others."""
        return type(self)(*map(np.concatenate, zip(self, *others, strict=True)))

    def take(self, rows: Any) -> Self:
        """Some of the laws."""
        return type(self)(*(each[rows] for each in self))

    def densities(
        self, layout: VariateLayout, moments: Floats, names: Floats | None, variates: Floats | None = None
    ) -> Floats:
        """Each law's density over the true one, laws × scenarios.

        `names` has the log ratios of the tilts, if there are any. Only lone shifts need the `variates`.
        """
        precision = self.spreads**-2.0
        logs = np.hstack([self.means * precision, (1 - precision) / 2]) @ moments
        constants = layout.copies * (self.means**2 * precision / 2 + np.log(self.spreads)) + self.lone**2 / 2
        logs -= constants.sum(axis=1)[:, None]
        if names is not None:
            logs += names[self.rungs]
        for index in layout.repeated:
            shifts = self.lone[:, layout.own[index]]
            for k in np.flatnonzero(shifts.any(axis=1)):
                assert variates is not None
                each = np.einsum("o,con->cn", shifts[k], layout.by_copy(index, variates))
                logs[k] += np.log(np.exp(each).mean(axis=0))
        return np.exp(logs.clip(-200.0, 200.0, out=logs), out=logs)


@dataclass(frozen=True, eq=False)
class Draws:
    """Some scenarios' variates (variates × n), the rung that tilts each, and their names' generator."""

    variates: Floats
    rungs: Ints
    rng: np.random.Generator


@dataclass(frozen=True, eq=False)
class Proposal:
    """The law that scenarios are drawn from. Component 0 is the true law, so no weight exceeds 1/shares[0].

    With a `direction`, which has an entry for each kind of variate, every component is stratified: along its
    mean, or along that direction if its mean is small.
    """

    layout: VariateLayout
    components: ScenarioLaws
    shares: Floats
    direction: Floats | None = None

    def draw(self, slots: int, seed: int, *stream: int) -> Iterator[Draws]:
        """A stream of `slots` scenarios for each replicate, in pieces.

        The components lie end to end on the unit interval, and a slot is a stratum of that. So a component
        may have any share, and states move smoothly with the shares.
        """
        layout, (means, spreads, lone, rungs) = self.layout, self.components
        kinds, starts = layout.kinds, self.shares.cumsum() - self.shares
        at_once = min(max(_VARIATES_AT_ONCE // (REPLICATES * (len(kinds) + len(starts))), 1), _SLOTS_AT_ONCE)
        for first in range(0, slots, at_once):
            # The names have a generator of their own, so the states do not depend on how many default.
            for_states, for_names = (_generator(seed, *stream, first, use) for use in (0, 1))
            slot = np.repeat(np.arange(first, min(first + at_once, slots)), REPLICATES)
            places = (slot + for_states.random(len(slot))) / slots
            owners = np.searchsorted(starts, places, side="right") - 1
            variates = np.empty((len(kinds), len(slot)))
            for_states.standard_normal(out=variates if self.direction is None else variates[1:])
            if self.direction is not None and len(kinds):
                depths = (places - starts[owners]) / self.shares[owners]
                # Every other component runs backwards, so a slot that two of them share holds like ends.
                variates[0] = ndtri(depths.clip(1e-20, 1 - 2**-53)) * (1 - 2 * (owners & 1))
                if len(kinds) > 1:
                    variates = _reflected(variates, (means + 0.1 * self.direction)[:, kinds], owners)
            if len(starts) > 1:
                variates *= spreads.T[kinds].take(owners, axis=1)
                variates += means.T[kinds].take(owners, axis=1)
                for index in layout.repeated:
                    own = layout.by_copy(index, variates)
                    copy = for_states.integers(len(own), size=len(slot))
                    own[copy, :, np.arange(len(slot))] += lone[:, layout.own[index]][owners]
            yield Draws(variates, rungs[owners], for_names)

    def weights(self, variates: Floats, names: Floats | None = None) -> Floats:
        """The true density over the whole proposal's, given the log ratios of any tilts."""
        if len(self.shares) == 1:
            return np.ones(variates.shape[1])
        shifted, moments = self.components.take(slice(1, None)), self.layout.moments(variates)
        densities = shifted.densities(self.layout, moments, names, variates)
        return 1 / (self.shares[0] + np.einsum("k,kn->n", self.shares[1:], densities))


def _generator(seed: int, *key: int) -> np.random.Generator:
    return np.random.Generator(np.random.SFC64(np.random.SeedSequence(seed, spawn_key=key)))


def _reflected(variates: Floats, directions: Floats, owners: Ints) -> Floats:
    """The first axis taken to each scenario's owner's direction. States vary smoothly with the directions."""
    directions[:, 0] += 1e-9
    mirrors = directions / np.linalg.norm(directions, axis=1, keepdims=True)
    mirrors *= np.where(mirrors[:, :1] > -0.9, 1.0, -1.0)
    mirrors[:, 0] += 1
    each = (mirrors / np.sqrt(mirrors[:, :1])).T.take(owners, axis=1)
    return each * np.einsum("dn,dn->n", each, variates) - variates
