"""The first four cumulants: from moments, of tables, of sums and of mixtures. The order is always axis 0."""

import numpy as np

from gridrisk.numerics.arrays import Floats
from gridrisk.numerics.compiled import fast_kernel


def from_moments(moments: Floats) -> Floats:
    """From the first four moments about zero."""
    mean, second, third, fourth = moments
    square = mean * mean
    variance = np.maximum(second - square, 0.0)
    central_fourth = fourth - 4 * mean * third + square * (6 * second - 3 * square)
    return np.stack(
        [mean, variance, third - mean * (3 * second - 2 * square), central_fourth - 3 * variance**2]
    )


def to_moments(cumulants: Floats) -> Floats:
    """The first four moments about zero."""
    mean, variance, third, fourth = cumulants
    square = mean * mean
    return np.stack(
        [
            mean,
            variance + square,
            third + mean * (3 * variance + square),
            fourth + 4 * third * mean + 3 * variance**2 + square * (6 * variance + square),
        ]
    )


@fast_kernel
def of_mixtures(cumulants: Floats, weights: Floats) -> Floats:
    """Of mixtures of n laws (4 × n), one for each row of weights (R × n) that sums to 1. Gives 4 × R."""
    out = np.empty((4, len(weights)))
    for r in range(len(weights)):
        # Measured from one of the means, so that laws which are all alike leave no variance by rounding.
        anchor = cumulants[0, cumulants.shape[1] // 2]
        anchor = anchor if abs(anchor) <= 2.0 * abs(cumulants[0, 0]) <= 4.0 * abs(cumulants[0, -1]) else 0.0
        mean = 0.0
        for i in range(weights.shape[1]):
            mean += weights[r, i] * (cumulants[0, i] - anchor)
        mean += anchor
        second = third = fourth = 0.0
        for i in range(weights.shape[1]):
            gap, variance, w = cumulants[0, i] - mean, cumulants[1, i], weights[r, i]
            second += w * (variance + gap * gap)
            third += w * (cumulants[2, i] + gap * (3.0 * variance + gap * gap))
            fourth += w * (cumulants[3, i] + 4.0 * cumulants[2, i] * gap + 3.0 * variance * variance)
            fourth += w * gap * gap * (6.0 * variance + gap * gap)
        out[0, r], out[1, r], out[2, r], out[3, r] = mean, second, third, fourth - 3.0 * second * second
    return out


@fast_kernel
def of_tables(values: Floats, probabilities: Floats) -> Floats:
    """Of discrete laws with values G × M and probabilities n × G × M. Gives 4 × n × G."""
    states, groups, outcomes = probabilities.shape
    out = np.empty((4, states, groups))
    for i in range(states):
        for g in range(groups):
            mean = second = third = fourth = 0.0
            for m in range(outcomes):
                mean += probabilities[i, g, m] * values[g, m]
            for m in range(outcomes):
                gap = values[g, m] - mean
                term = probabilities[i, g, m] * gap * gap
                second, third, fourth = second + term, third + term * gap, fourth + term * gap * gap
            out[0, i, g], out[1, i, g], out[2, i, g] = mean, second, third
            out[3, i, g] = fourth - 3.0 * second * second
    return out


@fast_kernel
def of_bernoulli_sums(probability: Floats, value: Floats, counts: Floats, total: Floats) -> Floats:
    """Of sums in which group g has counts[g] terms, each value[g]·total[g]/counts[g] or 0. Gives 4 × n."""
    states, groups = probability.shape
    whole, each = np.empty(groups), np.empty(groups)
    for g in range(groups):
        whole[g] = value[g] * total[g]
        each[g] = whole[g] / counts[g]
    out = np.empty((4, states))
    for i in range(states):
        mean = second = third = fourth = 0.0
        for g in range(groups):
            p = probability[i, g]
            spread = p * (1.0 - p)
            term = whole[g] * each[g] * spread
            mean += whole[g] * p
            second += term
            third += term * each[g] * (1.0 - 2.0 * p)
            fourth += term * each[g] * each[g] * (1.0 - 6.0 * spread)
        out[0, i], out[1, i], out[2, i], out[3, i] = mean, second, third, fourth
    return out


@fast_kernel
def of_default_sums(probability: Floats, moments: Floats, counts: Floats, total: Floats) -> Floats:
    """The same where each value is random, with these first four moments (4 × G)."""
    states, groups = probability.shape
    each = total / counts
    first, second = moments[0] * total, moments[1] * total * each
    third, fourth = moments[2] * total * each**2, moments[3] * total * each**3
    out = np.empty((4, states))
    for i in range(states):
        k1 = k2 = k3 = k4 = 0.0
        for g in range(groups):
            p = probability[i, g]
            # The moments of all terms together, and the mean and the mean square of one.
            m1, m2, m3 = p * first[g], p * second[g], p * third[g]
            one, square = p * moments[0, g] * each[g], p * moments[1, g] * each[g] * each[g]
            k1 += m1
            k2 += m2 - m1 * one
            k3 += m3 - one * (3.0 * m2 - 2.0 * m1 * one)
            k4 += p * fourth[g] - 3.0 * m2 * square - one * (4.0 * m3 - one * (12.0 * m2 - 6.0 * m1 * one))
        out[0, i], out[1, i], out[2, i], out[3, i] = k1, k2, k3, k4
    return out
