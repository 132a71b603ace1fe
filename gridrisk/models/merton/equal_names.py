"""Dealing equal names to branches and to creditors."""

import math
from bisect import bisect_right
from collections.abc import Sequence
from fractions import Fraction
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from gridrisk.models.merton.pools import NO_BRANCH
from gridrisk.numerics.arrays import Floats, Ints


class Dealt(NamedTuple):
    """One entry for each pool of names."""

    #: How many names it has; where they are infinitely many, its share of them.
    names: Floats
    branch: Ints
    #: How many branches in a row are just like this one.
    copies: Ints
    #: The stretch between the creditors' cuts in which it lies.
    stretch: Ints

    def one_by_one(self) -> "Dealt":
        """A pool for each name, in the order of the row."""
        names = self.names.astype(np.int64)
        pool = np.repeat(np.arange(len(names)), names * self.copies)
        within = np.arange(len(pool)) - np.searchsorted(pool, pool)
        branch = self.branch[pool] + within // names[pool]
        return Dealt(np.ones(len(pool)), branch, np.ones(len(pool), np.int64), self.stretch[pool])


def _dealt(rows: Sequence[Sequence[float | Fraction]]) -> Dealt:
    table = np.array(rows, dtype=float)
    return Dealt(table[:, 0], *table[:, 1:].T.astype(np.int64))


def _names_up_to(share: float, size: float) -> Fraction:
    """A share of `size` names, with halves rounded up. Infinitely many names count as 1 in all."""
    exact = Fraction(f"{share:.15g}")
    return exact if math.isinf(size) else Fraction(math.floor(exact * int(size) + Fraction(1, 2)))


def deal(
    size: float, branches: int, branch_share: float, cuts: Sequence[float], apart: Sequence[int] = ()
) -> Dealt:
    """Equal names in as few pools as will do.

    Names stand in a row: the larger branches, the smaller ones, and then the names in none. `cuts` are shares
    of that row. A run of equal branches has the number of its first; those `apart` stand alone.
    """
    if branches == branch_share == 1 and not cuts:
        return _dealt([[1.0 if math.isinf(size) else size, 0, 1, 0]])
    ends = [Fraction(0), *(_names_up_to(cut, size) for cut in cuts), _names_up_to(1, size)]
    inside = _names_up_to(branch_share, size)
    each, larger = (inside / branches, 0) if math.isinf(size) else divmod(inside, branches)

    def start(branch: int) -> Fraction:
        return Fraction(branch * each + min(branch, larger))

    # The branches that begin a run. One that a cut goes through is a run of its own.
    firsts = {0, int(larger), branches, *apart, *(branch + 1 for branch in apart)}
    for cut in ends[1:-1]:
        if cut < inside:
            branch = bisect_right(range(branches), cut, key=start) - 1
            firsts |= {branch, branch + (start(branch) < cut)}
    spans = [
        (first, start(first), start(first + 1), last - first) for first, last in pairwise(sorted(firsts))
    ]
    rows = [
        (min(end, high) - max(begin, low), branch, copies, stretch)
        for branch, begin, end, copies in [*spans, (NO_BRANCH, inside, ends[-1], 1)]
        for stretch, (low, high) in enumerate(pairwise(ends))
    ]
    return _dealt([row for row in rows if row[0] > 0])
