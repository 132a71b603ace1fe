"""Books whose names can be taken apart: the giants one by one, and the many small ones as a pool."""

from abc import ABC, abstractmethod

import numpy as np

from gridrisk.mixture.blocks import Block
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
        """Each name's cumulants, weighted and summed over states and orders: from T × n × 4 to T × G."""
        found = np.zeros((len(weights), len(self.block.counts)))
        for states in self.block.batches(np.arange(len(variates))):
            for order, cumulant in enumerate(self.block.given(variates[states]).cumulants()):
                found += weights[:, states, order] @ cumulant * self.block.exposure ** (order + 1)
        return found


class DivisibleBook(ABC):
    """Single names, numbered from 0, that are independent given standard normal variates."""

    #: The number of names, and of variates. There is at least one variate, which may have no effect.
    size: int
    variates: int

    @abstractmethod
    def block(self, names: Ints) -> Block:
        """These names alone, in this order and each a group of its own, given all the variates."""

    def pool(self, names: Ints) -> Pool:
        """The same names as a pool."""
        return Pool(self.block(names))

    def causes(self) -> Floats:
        """Directions that may lead to large losses, as unit rows. The first is the likeliest."""
        axes = np.eye(self.variates)[::-1]
        return np.vstack([axes, -axes])

    def expected_losses(self) -> Floats | None:
        """Each name's, as a share of the book's exposure, if they are known without an integral."""
        return None
