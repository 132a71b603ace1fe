"""Mixtures of independent names: the protocol against which the methods are written.

The state of the economy is always a vector of independent standard normal *variates*. A model turns them into
whatever it needs (a χ² scale, a Student factor, an integrated intensity) through quantile functions, as
smoothly as it can and accurately out to ±10. So quadrature, Sobol points and importance sampling serve every
model. By convention higher variates bring higher losses, the last variate matters most, and a variate without
effect is left out.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import NamedTuple, Self

import numpy as np

from gridrisk.mixture.guard import Guarded
from gridrisk.mixture.laws import NameLaw
from gridrisk.numerics.arrays import Floats, Ints

#: A simulation takes a group this large for infinitely fine. Its count would not fit an integer for long.
COUNTLESS = 1e17


@dataclass(frozen=True, eq=False)
class Block:
    """Groups of alike names that are independent given the shared variates and the block's own."""

    #: The number of names in each group, as floats; `inf` is an infinitely fine group.
    counts: Floats
    #: Each group's share of the book's exposure, all its names together, in one copy of the block.
    exposure: Floats
    #: From n × (shared + own) variates to the names' laws. Their kind and possible values never change.
    given: Callable[[Floats], NameLaw]
    #: The number of variates that this block alone depends on, such as a branch's factor.
    own: int = 0
    #: How many blocks like this one there are, each with its own variates.
    copies: int = 1
    #: For laws that jump with the state: from n rows of all variates but the last, the n × B values of the
    #: last at which they do.
    breaks: Callable[[Floats], Floats] | None = None

    def __post_init__(self) -> None:
        if not getattr(self.given, "is_sound", False):
            object.__setattr__(self, "given", Guarded(self.given, len(self.counts)))

    def cumulants(self, variates: Floats) -> Floats:
        """The cumulants of one copy's loss at each of n states, 4 × n."""
        if len(variates) <= self.states_at_once:
            return self.given(variates).total_cumulants(self.counts, self.exposure)
        return np.hstack([self.cumulants(batch) for batch in self.batches(variates)])

    def batches(self, states: np.ndarray, scale: int = 1) -> list[np.ndarray]:
        """An array with a row for each state, cut into pieces of `scale` times `states_at_once`."""
        rows = scale * self.states_at_once
        return [states[start : start + rows] for start in range(0, len(states), rows)]

    @property
    def moves_losses(self) -> bool:
        """Whether its names have a few possible losses each, which depend on the state."""
        return getattr(self.given, "moves_losses", False)

    @property
    def states_at_once(self) -> int:
        """How many states to ask `given` for, so that tables of states × groups stay in the cache."""
        return max(2**17 // len(self.counts), 4)


@dataclass(frozen=True, eq=False)
class Mixture:
    """Blocks that are independent given `shared` variates. The loss is the sum over all their copies."""

    blocks: tuple[Block, ...]
    shared: int
    #: Why its laws cannot be integrated over the variates in good time, where only its model can know.
    irregular: str | None = None
    #: Why its groups cannot be made infinitely fine, if they cannot.
    indivisible: str | None = None

    @classmethod
    def of_equal_names(cls, size: float, given: Callable[[Floats], NameLaw], scores: int = 1) -> Self:
        """`size` names of equal exposure. `given` maps n × `scores` variates to a law with one group."""
        return cls((Block(np.array([float(size)]), np.array([1.0]), given),), scores)

    @property
    def is_one_block(self) -> bool:
        """Whether all names depend on the same variates, so that one rule covers them."""
        return len(self.blocks) == 1 and self.blocks[0].copies == 1

    @property
    def is_infinite(self) -> bool:
        """Whether every group is infinitely fine."""
        # The first count mostly settles it, and NumPy's reductions are slow to start.
        return math.isinf(self.blocks[0].counts[0]) and all(np.isinf(b.counts).all() for b in self.blocks)

    @property
    def most_variates(self) -> int:
        """The most variates that any one name depends on."""
        return self.shared + max([block.own for block in self.blocks])

    def median_laws(self) -> list[NameLaw]:
        """Each block's law where all variates are 0. It tells the kind of law and the possible losses."""
        return [block.given(np.zeros((1, self.shared + block.own))) for block in self.blocks]

    def infinitely_fine(self) -> Self:
        """The same exposures, on infinitely many names in every group."""
        blocks = (replace(block, counts=np.full(len(block.counts), np.inf)) for block in self.blocks)
        return replace(self, blocks=tuple(blocks))


@dataclass(frozen=True, eq=False)
class Roster:
    """Who the names of a mixture are, one entry a row of `gridrisk contributions`."""

    names: tuple[str, ...]
    sectors: tuple[str, ...] | None
    blocks: Ints
    groups: Ints
    #: How many of its group's names (over all copies of the block) an entry stands for; 1 in a book.
    counts: Floats


class RowSplit(NamedTuple):
    """How a book's rows share their names' losses. An entry is one row's share of one loss."""

    row: Ints
    #: The name's number among all the book's names, with an exposure or without.
    name: Ints
    share: Floats
    #: The place among its name's `Steps` of the step whose loss is shared. None shares the name's whole loss.
    step: Ints | None = None
