"""Books whose names can be taken apart: the giants one by one, and the many small ones as a pool."""

from abc import ABC, abstractmethod
from typing import Any, cast

import numpy as np

from gridrisk.mixture.blocks import Block
from gridrisk.mixture.ladders import Ladders
from gridrisk.mixture.laws import NameLaw
from gridrisk.numerics import runs
from gridrisk.numerics.arrays import Floats, Ints


class Pool:
    """Names that are known only through sums over them. A model may know a quicker way to those sums."""

    def __init__(self, block: Block) -> None:
        self.block = block

    def sums(self, variates: Floats) -> Floats:
        """At n states, the four cumulants of the pool's loss and then −log P(no name loses), 5 × n.

        The last matters only where losses are rare, so Σ (p + p²/2) is close enough.
        """
        found = []
        for batch in self.block.batches(variates):
            law = self.block.given(batch)
            chance = law.probability()
            hazard = chance.sum(axis=1) + np.einsum("ng,ng->n", chance, chance) / 2
            found.append(np.vstack([law.total_cumulants(self.block.counts, self.block.exposure), hazard]))
        return np.hstack(found)

    def shares(self, variates: Floats, weights: Floats) -> Floats:
        """Each name's four cumulants, weighted and summed over the states of each of R replicates.

        From R × n × V variates and R × n × T × 4 weights to R × T × G.
        """
        found = np.zeros((len(weights), weights.shape[2], len(self.block.counts)))
        powers = self.block.exposure ** np.arange(1, 5)[:, None, None]
        for sums, states, factors in zip(found, variates, weights, strict=True):
            for batch, each in zip(self.block.batches(states), self.block.batches(factors), strict=True):
                sums += np.tensordot(each, self.block.given(batch).cumulants() * powers, ((2, 0), (0, 1)))
        return found


class SteppedPool(Pool):
    """A pool of `Ladders`, whose `shares` are those of each step."""

    def shares(self, variates: Floats, weights: Floats) -> Floats:
        found = []
        for states, factors in zip(variates, weights, strict=True):
            sums: Any = 0.0
            for batch, each in zip(self.block.batches(states), self.block.batches(factors), strict=True):
                law = cast(Ladders, self.block.given(batch))
                powers = self.block.exposure[law.steps.owner] ** np.arange(1, 5)[:, None, None]
                sums += np.tensordot(each, law.step_cumulants() * powers, ((2, 0), (0, 1)))
            found.append(sums)
        return np.array(found)


class DivisibleBook(ABC):
    """Single names, numbered from 0, that are independent given standard normal variates."""

    #: The number of names, and of variates. There is at least one variate, which may have no effect.
    size: int
    variates: int
    #: Where the names are `Ladders` and their pools' `shares` are by step: where each name's steps begin.
    steps: Ints | None = None

    @abstractmethod
    def block(self, names: Ints) -> Block:
        """These names alone, in this order and each a group of its own, given all the variates."""

    def at(self, state: Floats) -> tuple[NameLaw, Floats]:
        """The law of all names at one state, and their shares of the exposure."""
        block = self.block(np.arange(self.size))
        return block.given(state[None]), block.exposure

    def pool(self, names: Ints) -> Pool:
        """The same names as a pool."""
        return (Pool if self.steps is None else SteppedPool)(self.block(names))

    def columns(self, names: Ints) -> Ints:
        """Where these names' figures stand among those of all names, or of all steps."""
        return names if self.steps is None else runs.ranges(self.steps[names], self.steps[names + 1])[0]

    def causes(self) -> Floats:
        """Directions that may lead to large losses, as unit rows. The first is the likeliest."""
        axes = np.eye(self.variates)[::-1]
        return np.vstack([axes, -axes])

    def expected_losses(self) -> Floats | None:
        """Each name's or step's, as a share of the book's exposure, if they are known without an integral."""
        return None
