"""States of the economy, drawn from a mixture of shifted normal laws."""

from collections.abc import Iterator
from dataclasses import dataclass
from enum import IntEnum
from typing import Self

import numpy as np
from scipy.special import ndtri

from gridrisk.mixture.blocks import Mixture
from gridrisk.numerics.arrays import Floats, Ints
from gridrisk.risk.sampled import REPLICATES

# Models are accurate out to here, and the probability beyond is 1e-23.
_FARTHEST_VARIATE = 10.0
_SLOTS_AT_ONCE = 100
_VARIATES_AT_ONCE = 2**19


class Stream(IntEnum):
    """What a random stream is for. With the seed and its number, this decides its draws."""

    PILOT = 0
    MAIN = 1
    GUIDE = 2


class ScoreLayout:
    """Where each of a mixture's variates stands in a table of variates × scenarios.

    The variates that matter most come first, so that cells with more or fewer still share those draws.
    """

    def __init__(self, mixture: Mixture) -> None:
        self.mixture = mixture
        kinds, self.starts, kind = [np.arange(mixture.shared)], [mixture.shared], mixture.shared
        for block in mixture.blocks:
            kinds.append(np.tile(kind + np.arange(block.own), block.copies))
            self.starts.append(self.starts[-1] + block.own * block.copies)
            kind += block.own
        #: Variates of one kind play the same part in different copies of a block.
        self.kinds: Ints = np.concatenate(kinds)
        self.size = len(self.kinds)

    def of_block(self, index: int, variates: Floats) -> Floats:
        """What the block's `given` takes: a row for each scenario and copy, a scenario's copies in a run."""
        block, shared, count = self.mixture.blocks[index], self.mixture.shared, variates.shape[1]
        table = np.empty((count, block.copies, shared + block.own))
        table[:, :, :shared] = variates[:shared][::-1].T[:, None, :]
        own = variates[self.starts[index] : self.starts[index + 1]].reshape(block.copies, block.own, count)
        table[:, :, shared:] = own[:, ::-1].transpose(2, 0, 1)
        return table.clip(-_FARTHEST_VARIATE, _FARTHEST_VARIATE, out=table).reshape(count * block.copies, -1)


@dataclass(frozen=True, eq=False)
class Draws:
    """Some scenarios' variates (variates × n), the component that drew each, and their names' generator."""

    variates: Floats
    components: Ints
    #: The share of their whole stream that each component drew.
    shares: Floats
    rng: np.random.Generator


@dataclass(frozen=True, eq=False)
class Proposal:
    """The law that scenarios are drawn from. Component 0 is the true law, so no weight exceeds 1/shares[0].

    Component k has independent normal variates with `means[k]` and `spreads[k]`, and favours a loss L of the
    names by exp(tilts[k]·L). Variates are stratified along `direction`, a unit vector, if there is one.
    """

    shares: Floats
    means: Floats
    spreads: Floats
    tilts: Floats
    direction: Floats | None = None

    @classmethod
    def plain(cls, variates: int, direction: Floats | None = None) -> Self:
        """The true law alone."""
        return cls(np.ones(1), np.zeros((1, variates)), np.ones((1, variates)), np.zeros(1), direction)

    def draw(self, slots: int, seed: int, *stream: int) -> Iterator[Draws]:
        """A stream of `slots` scenarios for each replicate, in pieces. A slot is a component's stratum."""
        ends = np.ceil(np.cumsum(self.shares) * slots - 1e-6).astype(np.int64)
        strata = np.diff(ends, prepend=0)
        size = self.means.shape[1]
        at_once = min(max(_VARIATES_AT_ONCE // (REPLICATES * max(size, 1)), 1), _SLOTS_AT_ONCE)
        for start in range(0, slots, at_once):
            # The names have a generator of their own, so the states do not depend on how many default.
            for_states, for_names = (_generator(seed, *stream, start, use) for use in (0, 1))
            slot = np.arange(start, min(start + at_once, slots))
            owner = np.searchsorted(ends, slot, side="right")
            components = np.repeat(owner, REPLICATES)
            if self.direction is None or not size:
                variates = for_states.standard_normal((size, len(components)))
            else:
                variates = _stratified(
                    self.direction, slot - (ends - strata)[owner], strata[owner], for_states
                )
            if len(self.shares) > 1:
                variates *= self.spreads.T[:, components]
                variates += self.means.T[:, components]
            yield Draws(variates, components, strata / slots, for_names)

    def weights(self, draws: Draws, log_ratios: Floats | None = None) -> Floats:
        """The true density over the whole proposal's, given each component's tilt's log ratio (K × n)."""
        variates = draws.variates
        total = np.full(variates.shape[1], draws.shares[0])
        if len(self.shares) == 1:
            return total
        distance = np.einsum("dn,dn->n", variates, variates)
        for k in range(1, len(self.shares)):
            standard = (variates - self.means[k, :, None]) / self.spreads[k, :, None]
            log_ratio = (
                0.5 * (distance - np.einsum("dn,dn->n", standard, standard)) - np.log(self.spreads[k]).sum()
            )
            if log_ratios is not None:
                log_ratio += log_ratios[k]
            total += draws.shares[k] * np.exp(log_ratio.clip(-200.0, 200.0))
        return 1 / total


def _generator(seed: int, *key: int) -> np.random.Generator:
    return np.random.Generator(np.random.SFC64(np.random.SeedSequence(seed, spawn_key=key)))


def _stratified(direction: Floats, stratum: Ints, strata: Ints, rng: np.random.Generator) -> Floats:
    """Standard normal vectors whose part along `direction` falls in the given strata, once a replicate."""
    shares = (stratum[:, None] + rng.random((len(stratum), REPLICATES))) / strata[:, None]
    variates = np.empty((len(direction), shares.size))
    variates[0] = ndtri(shares.clip(1e-20, 1 - 2**-53)).ravel()
    if len(direction) == 1:
        return variates
    rng.standard_normal(out=variates[1:])
    # A reflection that takes the first axis to the direction. The states vary smoothly with the direction.
    mirror = direction * (1.0 if direction[0] > -0.9 else -1.0)
    mirror[0] += 1
    return np.outer(mirror / mirror[0], np.einsum("d,dn->n", mirror, variates)) - variates
