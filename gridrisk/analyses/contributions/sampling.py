"""Errors of figures that rest on sampled states, by balanced repeated replication.

A figure is found from all replicates, and again from halves of them, chosen by the rows of a Hadamard matrix.
A half strays from the whole as far as the whole does from the truth, also where the figure is a quantile.
An *estimate* is an array whose row 0 is the figure, and whose other rows are its `Allocation.error_terms`.
"""

from collections.abc import Callable
from functools import cache

import numpy as np

from gridrisk.analyses.contributions.allocation import student_widening
from gridrisk.numerics.arrays import Floats

#: A figure whose error is a larger share of it rests on so few states that the error may be too small.
MOST_NOISE = 0.2
# The tail's probability is moved by so many of its errors. An atom within reach must lie inside the interval.
_MOVES = (-4.0, -1.96, 1.96, 4.0)


@cache
def subsets(replicates: int) -> Floats:
    """Rows of 0 and 1 that pick all replicates, whose number is a power of 2, and then halves of them."""
    index = np.arange(replicates)
    return 1.0 - np.bitwise_count(index[:, None] & index) % 2


def from_subsets(figures: Floats) -> Floats:
    """The estimate, from the figures of the `subsets`."""
    halves = len(figures) - 1
    scale = student_widening(halves) / np.sqrt(halves) if halves else 0.0
    return np.concatenate([figures[:1], (figures[1:] - figures[0]) * scale])


def at_quantile(read: Callable[[Floats, float], Floats], tail: float, in_tail: Floats) -> Floats:
    """The estimate of what `read` gives for a subset and a tail probability: rows for VaR and shortfall.

    `in_tail` is the probability that each subset gives to the whole's tail. The VaR's row jumps where it
    moves to another atom, which few halves may show. So it is also read where the tail may really begin.
    """
    picks = subsets(len(in_tail))
    found = from_subsets(np.array([read(subset, tail) for subset in picks]))
    if len(picks) == 1:
        return found
    error = min(float(standard_error(from_subsets(in_tail))) / tail, 1.0)
    moved = [(read(picks[0], min(tail * np.exp(z * error), 1 - 1e-9)) - found[0]) / abs(z) for z in _MOVES]
    return np.concatenate([found, np.array(moved) * [[1.01], [0.0]]])


def standard_error(estimate: Floats) -> Floats:
    """That of an estimate; 0 where nothing was sampled."""
    return np.linalg.norm(estimate[1:], axis=0)
