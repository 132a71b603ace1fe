"""The WKB approximation of the particle count, with its prefactor. docs/reactions.md derives it.

With w_r the rate of the reaction that takes r particles, a path from N down to n keeps the energy
E = Σ w_r(x + r/2)·z^r − Σ w_r(x), moves at the speed v = Σ r·w_r·z^r, and takes the time t(E) = ∫dx/v. Then

    P(n) = exp(E·t − ∫ln z dx) / √(2π · v(N) · v(n) · |dt/dE|)

Taking each rate at the middle of its jump makes Van Vleck's prefactor the whole of the next order.
"""

import cmath
import math

import numpy as np

from gridrisk.numerics.arrays import Floats
from gridrisk.numerics.compiled import kernel

# The tanh-sinh rule on (0, 1), whose nodes crowd toward the end of the path, where it may nearly stall.
_ABSCISSAE = np.linspace(-3.0, 3.0, 49)
_NODES = 1 / (1 + np.exp(-math.pi * np.sinh(_ABSCISSAE)))
_WEIGHTS = math.pi * np.cosh(_ABSCISSAE) * _NODES * (1 - _NODES) * (_ABSCISSAE[1] - _ABSCISSAE[0])


@kernel
def wkb_masses(size: int, rates: Floats, horizon: float) -> Floats:
    """P(n particles are left), not yet scaled to add up to 1."""
    masses = np.zeros(size + 1)
    masses[size] = math.exp(-horizon * _leaving(size, rates))
    reactions = np.empty(3)
    log_surplus = -math.log(horizon)
    for count in range(size - 1, -1, -1):
        # The surplus is E + Σ w_r(n). Newton's steps on ln t start from that of the count before.
        stalled = math.log(1e-9 * (_leaving(count, rates) + 1 / horizon))
        for _ in range(100):
            surplus = math.exp(log_surplus)
            time, slope, action = _path(count, size, rates, surplus, reactions)
            step = min(max(math.log(time / horizon) * time / (slope * surplus), -2.0), 2.0)
            if abs(step) < 1e-5 or (step < 0.0 and log_surplus <= stalled):
                break
            log_surplus = max(log_surplus + step, stalled)
        energy = surplus - _leaving(count, rates)
        first = _flows(size, rates, energy + _leaving(size, rates))[1]
        last = _flows(count, rates, surplus)[1]
        density = math.exp(energy * horizon - action) / math.sqrt(
            2 * math.pi * slope * _speed(first) * _speed(last)
        )
        masses[count] = density * _lattice_factor(size - count, reactions)
        # Past the mean the probabilities only fall, so once one underflows all the rest do.
        if density == 0.0 and energy > 0.0 and count < size - 3 and action > 0.0:
            break
    return masses


@kernel
def _leaving(count: float, rates: Floats) -> float:
    """The total rate of all reactions."""
    pairs = count * max(count - 1.0, 0.0) / 2
    return rates[0] * count + pairs * (rates[1] + rates[2] * max(count - 2.0, 0.0) / 3)


@kernel
def _flows(count: float, rates: Floats, total: float) -> tuple[float, tuple[float, float, float]]:
    """The z at which the tilted rates w_r·z^r add up to `total`, and those rates."""
    # Below its own number of particles a reaction's rate has no meaning; it is held just above 0.
    double, triple = max(count + 1.0, 1.5), max(count + 1.5, 2.5)
    a = rates[0] * (count + 0.5)
    b = rates[1] * double * (double - 1.0) / 2
    c = rates[2] * triple * (triple - 1.0) * (triple - 2.0) / 6
    # Newton's steps on a·z + b·z² + c·z³ = total, from the lesser of two bounds above the root.
    z = min(2 * total / (a + math.sqrt(a * a + 4 * b * total)), (total / c) ** (1 / 3))
    for _ in range(6 if c > 0.0 else 0):
        z -= (z * (a + z * (b + z * c)) - total) / (a + z * (2 * b + 3 * z * c))
    return z, (a * z, b * z * z, c * z * z * z)


@kernel
def _speed(flows: tuple[float, float, float]) -> float:
    return flows[0] + 2 * flows[1] + 3 * flows[2]


@kernel
def _path(
    count: int, size: int, rates: Floats, surplus: float, reactions: Floats
) -> tuple[float, float, float]:
    """t, |dt/dE| and ∫ln z dx. `reactions` receives the mean number of each kind on the way."""
    time = slope = action = 0.0
    reactions[:] = 0.0
    at_end = _leaving(count, rates)
    # The nodes are spread over ln(x + 1), in which the integrands change evenly.
    span = math.log((size + 1.0) / (count + 1.0))
    for i in range(len(_NODES)):
        place = count + (count + 1.0) * math.expm1(span * _NODES[i])
        length = (place + 1.0) * span * _WEIGHTS[i]
        z, flows = _flows(place, rates, surplus + max(_leaving(place, rates) - at_end, 0.0))
        speed = _speed(flows)
        time += length / speed
        slope += length * (flows[0] + 4 * flows[1] + 9 * flows[2]) / speed**3
        action += length * math.log(z)
        for kind in range(3):
            reactions[kind] += length * flows[kind] / speed
    return time, slope, action


@kernel
def _lattice_factor(gone: int, reactions: Floats) -> float:
    """Where pairs prevail, an odd loss needs an odd number of other reactions; likewise for triples.

    Those numbers are taken as Poisson. The factor is 2 or 0 for pairs alone, and 1 where the kinds mix well.
    """
    period = np.argmax(reactions) + 1
    factor = 0.0
    for turn in range(period):
        angle = 2j * math.pi * turn / period
        exponent = -angle * (gone % period)
        for kind in range(3):
            exponent += reactions[kind] * (cmath.exp(angle * ((kind + 1) % period)) - 1.0)
        factor += cmath.exp(exponent).real
    return factor if factor > 1e-14 else 0.0
