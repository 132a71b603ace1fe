"""The particle count by the master equation, the mean field and Gillespie's simulation.

`rates` holds the rate constants of the reactions that remove one, two and three particles.
"""

import math

import numpy as np

from gridrisk.numerics.arrays import Floats, Ints
from gridrisk.numerics.compiled import kernel

# Probabilities below this are dropped, which spares the processor subnormal numbers.
_FLOOR = 1e-290
# The mean number of uniformised events in one stretch of time.
_EVENTS_A_STRETCH = 500.0


def propensities(size: int, rates: Floats) -> Floats:
    """The total rate of each reaction with 0 … `size` particles, 3 × (size + 1)."""
    count = np.arange(size + 1.0)
    groups = np.cumprod([np.maximum(count - taken, 0.0) / (taken + 1) for taken in range(3)], axis=0)
    return rates[:, None] * groups


def fewest_left(propensity: Floats) -> int:
    """The least count that the reactions can reach."""
    size, step = propensity.shape[1] - 1, math.gcd(*(np.flatnonzero(propensity[:, -1]) + 1))
    return size % step if step else size


@kernel
def master_equation(propensity: Floats, horizon: float) -> Floats:
    """P(n particles are left), by uniformisation: all terms are positive, so small ones keep their digits.

    Time runs in stretches. Each is uniformised at the rate of the highest count that still
    has mass, which falls as the particles go, so that stiff systems cost no more than others.
    """
    size = propensity.shape[1] - 1
    total = propensity.sum(axis=0)
    state, walk = np.zeros(size + 1), np.zeros(size + 4)
    # Of a step that takes 0 to 3 particles. The padding lets a step look three counts up.
    chances = np.zeros((4, size + 4))
    state[size] = 1.0
    low, high, left = size, size, horizon
    while left > 0.0 and total[high] > 0.0:
        stretch = min(left, _EVENTS_A_STRETCH / total[high])
        left -= stretch
        for n in range(high + 1):
            chances[0, n] = (total[high] - total[n]) / total[high]
            for taken in range(1, 4):
                chances[taken, n] = propensity[taken - 1, n] / total[high]
        _run_stretch(state, walk, chances, low, high, stretch * total[high])
        while state[high] < _FLOOR:
            state[high] = 0.0
            high -= 1
        low = 0
        while state[low] < _FLOOR:
            state[low] = 0.0
            low += 1
    return state


@kernel
def _run_stretch(state: Floats, walk: Floats, chances: Floats, low: int, high: int, mean: float) -> None:
    """Replace `state` by the Poisson mixture of the walks that start from it.

    Only the counts from `low` to `high` have mass, and `mean` is the mean number of steps.
    """
    walk[:] = 0.0
    walk[: len(state)] = state
    state[:] = 0.0
    stay, single, double, triple = chances[0], chances[1], chances[2], chances[3]
    weight, steps = math.exp(-mean), 0
    while weight > _FLOOR:
        least = _FLOOR / weight
        for n in range(low, high + 1):
            state[n] += weight * (walk[n] if walk[n] > least else 0.0)
        low = max(low - 3, 0)
        for n in range(low, high + 1):
            mass = stay[n] * walk[n] + single[n + 1] * walk[n + 1]
            mass += double[n + 2] * walk[n + 2] + triple[n + 3] * walk[n + 3]
            walk[n] = mass if mass > _FLOOR else 0.0
        while walk[low] == 0.0:
            low += 1
        while walk[high] == 0.0:
            high -= 1
        steps += 1
        weight *= mean / steps


def mean_field_loss(size: int, rates: Floats, horizon: float) -> float:
    """The share gone under dn/dt = −σn − λn² − μn³/2."""
    nodes, weights = np.polynomial.legendre.leggauss(96)
    speed = np.polynomial.Polynomial(rates * [1, size, size**2 / 2])  # of ln n, by the share left
    # The time to a depth ln(size/n) is convex, so Newton's steps fall to the root. At 40 nothing is left.
    depth = min(horizon * float(speed(1.0)), 40.0)
    while depth > 0:
        taken = depth / 2 * weights @ (1 / speed(np.exp(-depth * (nodes + 1) / 2)))
        step = float((taken - horizon) * speed(math.exp(-depth)))
        if step <= 1e-14 * depth:
            break
        depth -= step
    return -math.expm1(-depth)


@kernel
def gillespie(propensity: Floats, horizon: float, scenarios: int, rng: np.random.Generator) -> Ints:
    """The number of particles left in each scenario."""
    single, below_triple = propensity[0], propensity[0] + propensity[1]
    total = below_triple + propensity[2]
    left = np.empty(scenarios, np.int64)
    for scenario in range(scenarios):
        count, time = len(total) - 1, 0.0
        while total[count] > 0.0:
            time += rng.standard_exponential() / total[count]
            if time > horizon:
                break
            pick = rng.random() * total[count]
            count -= 1 + (pick >= single[count]) + (pick >= below_triple[count])
        left[scenario] = count
    return left
