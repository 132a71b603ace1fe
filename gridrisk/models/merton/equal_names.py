"""Dealing equal names to branches and to creditors."""

import math
from collections.abc import Iterator, Sequence
from fractions import Fraction
from itertools import pairwise

import numpy as np

from gridrisk.models.merton.pools import NO_BRANCH
from gridrisk.numerics.compiled import Floats


def names_up_to(share: float, size: float) -> Fraction:
    """A share of `size` names, with halves rounded up. Infinitely many names count as 1 in all."""
    exact = Fraction(f"{share:.15g}")
    return exact if math.isinf(size) else Fraction(math.floor(exact * int(size) + Fraction(1, 2)))


def deal(size: float, branches: int, branch_share: float, cuts: Sequence[float]) -> Floats:
    """Pools as rows of: names, branch, copies of that branch, and the stretch between `cuts` they are in.

    Names stand in a row: the larger branches, the smaller ones, and then the names in none. `cuts` are shares
    of that row.
    """
    if branches == branch_share == 1 and not cuts:
        return np.array([[1.0 if math.isinf(size) else size, 0, 1, 0]])
    ends = [Fraction(0), *(names_up_to(cut, size) for cut in cuts), names_up_to(1, size)]
    inside = names_up_to(branch_share, size)
    each, larger = (inside / branches, 0) if math.isinf(size) else divmod(int(inside), branches)
    runs = [
        *_runs(Fraction(0), Fraction(each + 1), larger, ends),
        *_runs(Fraction(larger * (each + 1)), Fraction(each), branches - larger, ends),
    ]
    spans = [(branch, *run) for branch, run in enumerate(runs)] + [(NO_BRANCH, inside, ends[-1], 1)]
    rows = [
        (min(end, high) - max(start, low), branch, copies, stretch)
        for branch, start, end, copies in spans
        for stretch, (low, high) in enumerate(pairwise(ends))
    ]
    return np.array([row for row in rows if row[0] > 0], dtype=float)


def _runs(
    start: Fraction, each: Fraction, count: int, cuts: Sequence[Fraction]
) -> Iterator[tuple[Fraction, Fraction, int]]:
    """Runs of equal branches that no cut tells apart: the first one's start and end, and their number."""
    if each:
        near = (whole((cut - start) / each) for cut in cuts for whole in (math.floor, math.ceil))
        for first, last in pairwise(sorted({0, count, *(min(max(index, 0), count) for index in near)})):
            yield start + first * each, start + (first + 1) * each, last - first
