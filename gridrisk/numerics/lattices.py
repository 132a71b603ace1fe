"""Laws on lattices: a common step, putting a law on one, windows that hold a sum, binomial mixtures."""

import math

import numpy as np

from gridrisk.numerics.arrays import Floats, Ints
from gridrisk.numerics.compiled import fast_kernel, fused_kernel, kernel


@kernel
def common_step(amounts: Floats, finest: float) -> float:
    """The largest step of which all the positive amounts are multiples, or 0 if it is below `finest`."""
    smallest = np.inf
    for amount in amounts:
        if 0.0 < amount < smallest:
            smallest = amount
    parts = 1
    for amount in amounts:
        ratio, factor = amount / smallest * parts, 1
        while abs(ratio * factor - np.rint(ratio * factor)) > 1e-12 * ratio * factor:
            factor += 1
            if smallest / (parts * factor) < finest:
                return 0.0
        parts *= factor
    return smallest / parts if finest <= smallest / parts < np.inf else 0.0


@kernel
def bennett_reach(variance: Floats, jump: Floats, log_odds: Floats) -> Floats:
    """How far from its mean a sum of independent terms strays with probability exp(−log_odds) at most.

    `jump` bounds the range of any one term. Source: Bennett, "Probability Inequalities for the Sum of
    Independent Random Variables".
    """
    reach = np.zeros(len(variance))
    for i in range(len(variance)):
        if jump[i] > 0.0:
            scale = max(variance[i] / jump[i] / jump[i], 1e-30)
            target = log_odds[i] / scale
            x = target / 3.0 + math.sqrt(target * target / 9.0 + 2.0 * target)  # Bernstein's, from above
            for _ in range(4 if target > 1e-6 else 0):
                x = (x + target) / math.log1p(x) - 1.0
            reach[i] = max(x * scale, 1.0) * jump[i]
    return reach


@fast_kernel
def from_stop_loss(excess: Floats, spacing: Floats, variance: Floats, first: Ints, size: int) -> Floats:
    """Lattice laws, n × G × size with indices modulo size, from E[(l − x)⁺] at points first + k.

    Second differences give a law with the right mean but too much variance. Where `variance` (n × G) is not
    NaN, a three-point filter takes the surplus out again; this may leave small negative masses.
    """
    states, groups, points = excess.shape
    out = np.zeros((states, groups, size))
    masses = np.zeros(points + 1)
    for i in range(states):
        for g in range(groups):
            above, mean, square = 1.0, 0.0, 0.0
            for k in range(points):
                beyond = (excess[i, g, k] - excess[i, g, k + 1]) / spacing[g] if k + 1 < points else 0.0
                masses[k], above = above - beyond, beyond
                mean += beyond
                square += (2 * k + 1) * beyond
            moved = (excess[i, g, 0] - excess[i, g, 1]) / spacing[g]
            surplus = square - mean * mean - variance[i, g] / (spacing[g] * spacing[g])
            share = min(surplus / (2.0 * moved), 0.5) if surplus > 0.0 and moved > 0.0 else 0.0
            out[i, g, first[g] & (size - 1)] = masses[0] - share * masses[1]
            before = 0.0
            for k in range(1, points + 1):
                after = masses[k + 1] if k < points else 0.0
                out[i, g, (first[g] + k) & (size - 1)] += masses[k] - share * (
                    before - 2.0 * masses[k] + after
                )
                before = masses[k]
    return out


@fast_kernel
def deposit(masses: Floats, starts: Ints, weights: Floats, totals: Floats, origin: int) -> None:
    """Add n cyclic laws, whose windows begin at `starts`, to R rows of totals that begin at `origin`."""
    size = masses.shape[1]
    for i in range(len(masses)):
        turn, at = starts[i] & (size - 1), starts[i] - origin
        for r in range(len(weights)):
            weight = weights[r, i]
            if weight != 0.0:
                head, source = totals[r, at : at + size - turn], masses[i, turn:]
                for k in range(size - turn):
                    head[k] += weight * source[k]
                rest, source = totals[r, at + size - turn : at + size], masses[i, :turn]
                for k in range(turn):
                    rest[k] += weight * source[k]


# Reordering would put both of a step's products on the chain that each mass waits for.
@fused_kernel
def binomial_mixture(size: int, chances: Floats, weights: Floats) -> Floats:
    """Σ_i weights[r, i]·Binomial(size, chances[i]), R × (size + 1). Tails keep their digits down to 1e-22."""
    totals = np.zeros((len(weights), size + 1))
    rise, fall, masses = np.empty(size + 1), np.empty(size + 1), np.empty(size + 1)
    for k in range(size + 1):
        rise[k], fall[k] = (size - k) / (k + 1.0), k / (size - k + 1.0)
    # Unsigned indices need no check for counting from the end.
    one, last = np.uint64(1), np.uint64(size)
    for i in range(len(chances)):
        p = chances[i]
        if not 0.0 <= p <= 1.0:
            totals[:] = np.nan
            break
        # Outward from the mode, so that nothing overflows and no gamma function is needed.
        low = high = np.uint64(min(int((size + 1) * p), size))
        masses[low] = total = mass = 1.0
        odds = p / (1.0 - p) if p < 1.0 else 0.0
        while high < last and mass > 1e-22:
            mass *= rise[high] * odds
            high += one
            masses[high] = mass
            total += mass
        mass, odds = 1.0, (1.0 - p) / p if low > 0 else 0.0
        while low > 0 and mass > 1e-22:
            mass *= fall[low] * odds
            low -= one
            masses[low] = mass
            total += mass
        for r in range(len(weights)):
            weight = weights[r, i] / total
            if weight != 0.0:
                for at in range(low, high + one):
                    totals[r, at] += weight * masses[at]
    return totals


@fast_kernel
def none_chances(chances: Floats, counts: Floats, expected: Floats) -> Floats:
    """Π_g (1 − chances[i, g])^counts[g], or 0 where so many events are `expected` that it is below 1e-19."""
    out = np.zeros(len(chances))
    for i in range(len(chances)):
        if expected[i] < 45.0:
            row, total, large = chances[i], 0.0, 0
            # The logarithm's series vectorises; the few large chances get the function itself.
            for g in range(len(row)):
                p = row[g] if row[g] <= 0.005 else 0.0
                large += row[g] > 0.005
                total -= counts[g] * p * (1 + p * (1 / 2 + p * (1 / 3 + p * (1 / 4 + p * (1 / 5 + p / 6)))))
            for g in range(len(row) if large else 0):
                if row[g] > 0.005 and counts[g] > 0.0:
                    total += counts[g] * math.log1p(-min(row[g], 1.0))
            out[i] = math.exp(total)
    return out
