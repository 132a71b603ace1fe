"""Ragged tables: run g of an axis holds the entries from starts[g] up to starts[g + 1]. No run is empty."""

import numpy as np

from gridrisk.numerics.arrays import Floats, Ints
from gridrisk.numerics.compiled import fast_kernel, kernel


def starts_of(lengths: Ints) -> Ints:
    """Where runs of these lengths start, and where the last one ends."""
    return np.concatenate([[0], np.cumsum(lengths)])


def owners(starts: Ints) -> Ints:
    """Each entry's run."""
    return np.repeat(np.arange(len(starts) - 1), np.diff(starts))


def ranges(first: Ints, end: Ints) -> tuple[Ints, Ints]:
    """The ranges from each `first` up to its `end`, one after another, and their starts."""
    starts = starts_of(end - first)
    return np.arange(starts[-1]) + np.repeat(first - starts[:-1], end - first), starts


def sums(values: Floats, starts: Ints, axis: int = -1) -> Floats:
    """The sum of each run."""
    return values if len(starts) > values.shape[axis] else np.add.reduceat(values, starts[:-1], axis)


@kernel
def differences(values: Floats, starts: Ints) -> Floats:
    """In each row, the rise from the run's entry before, or from 0. Rounding leaves none below 0."""
    out = np.empty(values.shape)
    for i in range(len(values)):
        for g in range(len(starts) - 1):
            before = 0.0
            for k in range(starts[g], starts[g + 1]):
                out[i, k], before = max(values[i, k] - before, 0.0), values[i, k]
    return out


@kernel
def running_sums(values: Floats, starts: Ints, backward: bool) -> Floats:
    """In each row, the sum of an entry and those before it in its run; or if `backward`, those after it."""
    out = np.empty(values.shape)
    for i in range(len(values)):
        for g in range(len(starts) - 1):
            total, first, end = 0.0, starts[g], starts[g + 1]
            for j in range(end - first):
                k = end - 1 - j if backward else first + j
                total += values[i, k]
                out[i, k] = total
    return out


@fast_kernel
def cumulants(values: Floats, chances: Floats, starts: Ints) -> Floats:
    """Of laws that take a run's `values` (1 or n rows) with its `chances`, and else 0. Gives 4 × n × runs."""
    out = np.empty((4, len(chances), len(starts) - 1))
    for i in range(len(chances)):
        value, chance = values[min(i, len(values) - 1)], chances[i]
        for g in range(len(starts) - 1):
            mean, rest = 0.0, 1.0
            for k in range(np.uint64(starts[g]), np.uint64(starts[g + 1])):
                mean += chance[k] * value[k]
                rest -= chance[k]
            second = max(rest, 0.0) * mean * mean
            third, fourth = -second * mean, second * mean * mean
            for k in range(np.uint64(starts[g]), np.uint64(starts[g + 1])):
                gap = value[k] - mean
                term = chance[k] * gap * gap
                second, third, fourth = second + term, third + term * gap, fourth + term * gap * gap
            out[0, i, g], out[1, i, g], out[2, i, g] = mean, second, third
            out[3, i, g] = fourth - 3.0 * second * second
    return out


@fast_kernel
def stop_losses(values: Floats, chances: Floats, starts: Ints, points: Floats) -> Floats:
    """Of the same laws, E[(l − x)⁺] at each run's points x ≥ 0. Gives n × runs × points."""
    out = np.zeros((len(chances), *points.shape))
    for i in range(len(chances)):
        for g in range(len(points)):
            for k in range(starts[g], starts[g + 1]):
                value, chance = values[min(i, len(values) - 1), k], chances[i, k]
                for x in range(points.shape[1]):
                    out[i, g, x] += chance * max(value - points[g, x], 0.0)
    return out
