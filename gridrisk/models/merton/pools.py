"""Who the firms are: pools of alike ones, whether they come from parameters or from a book."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from gridrisk.numerics.arrays import Floats, Ints

#: The branch of the firms that belong to none.
NO_BRANCH = -1


@dataclass(frozen=True, eq=False)
class FirmPools:
    """One entry, or row, for each pool of alike firms."""

    counts: Floats
    #: What all of a pool's firms together owe to each creditor: pools × creditors, in any unit.
    debt: Floats
    #: The mean of ln(V/F) at the horizon without jumps, and its deviation in a steady market.
    cover: Floats
    deviation: Floats
    branch: Ints
    #: How many branches are just like this pool's. `counts` and `debt` are those in one of them.
    copies: Ints
    correlation: Floats
    #: The expected number of jumps up to the horizon, and the mean and deviation of one: pools × 3.
    jumps: Floats
    #: A full matrix's loadings on factors that all share; `correlation` is then the sum of their squares.
    loadings: Floats
    #: The junior share of the debt where a book gives it, and else 0.
    junior: Floats

    def take(self, rows: Ints) -> Self:
        """Some of the pools."""
        return type(self)(**{key: values[rows] for key, values in vars(self).items()})

    def merged(self) -> tuple[Self, Ints]:
        """Pools of alike firms joined and sorted by branch, and the new place of each old pool."""
        if len(self.counts) == 1:
            return self, np.zeros(1, np.int64)
        # Infinitely fine pools are alike only if their debt is split alike.
        each = self.debt / np.where(np.isinf(self.counts), -1.0, self.counts)[:, None]
        own = (self.cover, self.deviation, self.correlation, self.jumps, self.loadings)
        _, first, place = np.unique(
            np.column_stack([self.branch, *own, each, self.junior]),
            axis=0,
            return_index=True,
            return_inverse=True,
        )
        totals = np.zeros((len(first), 1 + self.debt.shape[1]))
        np.add.at(totals, place, np.column_stack([self.counts, self.debt]))
        return replace(self.take(first), counts=totals[:, 0], debt=totals[:, 1:]), place
