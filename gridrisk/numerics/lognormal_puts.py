"""The payoff l = min((1 − e^X)⁺/width, 1) of a capped put on e^X, where X is a mixture of normal laws.

r1 to r4 are moments of l about an `origin`.
"""

import math

import numpy as np

from gridrisk.numerics.arrays import Floats, Ints
from gridrisk.numerics.compiled import kernel

#: n × G laws of X, each a normal variable plus a mixture that its column shares. These are the variable's
#: `centre` and `noise` (n × G), and the `weights`, `means` and `variances` of the components (G × M).
Laws = tuple[Floats, Floats, Floats, Floats, Floats]

_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(24)
_ROOT_TWO, _ROOT_TWO_PI = math.sqrt(2), math.sqrt(2 * math.pi)
# Past this deviation, exp(deviation²/2)·Φ(d − deviation) overflows or underflows.
_WIDE = 15.0
# So many deviations above 0, the probability of a payoff is below 1e-15.
_FAR = 8.0


@kernel
def _cdf(x: float) -> float:
    return 0.5 * math.erfc(-x / _ROOT_TWO)


@kernel
def _mean_below(d: float, s: float) -> float:
    """E[e^X; X < 0] for a normal X with deviation s and P(X < 0) = Φ(d)."""
    z = s - d
    if z < 25.0:
        return math.exp(s * (0.5 * s - d)) * _cdf(-z)
    # Φ(−z) would underflow, so Mills' ratio comes from its continued fraction.
    fraction = z
    for k in range(8, 0, -1):
        fraction = z + k / fraction
    return math.exp(-0.5 * d * d) / (_ROOT_TWO_PI * fraction)


@kernel
def _moments(m: float, s: float, width: float, careful: bool) -> tuple[float, float, float, float]:
    """The mean and central moments of l for one normal X. Only if `careful` do small ones keep digits."""
    if s < 1e-100 or m > (37.0 if careful else _FAR) * s:
        return min(-math.expm1(min(m, 0.0)) / width, 1.0), 0.0, 0.0, 0.0
    d = -m / s
    # The closed form alternates, and loses four digits for each that the payoff's spread is below 1.
    if width == 1.0 and (not careful or s > 1.0 or s * math.exp(min(m, 0.0)) > 0.015 * max(-d, 1.0)):
        chance, origin = _cdf(d), 0.0
        v1, v2, v3, v4 = (
            _mean_below(d, s),
            _mean_below(d, 2 * s),
            _mean_below(d, 3 * s),
            _mean_below(d, 4 * s),
        )
        if d > 0.0:  # A payoff is likelier than none, so moments about 1 cancel less.
            origin, whole = 1.0, _cdf(-d)
            r1, r2, r3, r4 = -(v1 + whole), v2 + whole, -(v3 + whole), v4 + whole
        else:
            r1, r2 = chance - v1, chance - 2 * v1 + v2
            r3, r4 = chance - 3 * (v1 - v2) - v3, chance - 4 * (v1 + v3) + 6 * v2 + v4
    else:
        origin, r1, r2, r3, r4 = _integrated(m, s, width)
    square = r1 * r1
    third = r3 - r1 * (3 * r2 - 2 * square)
    return origin + r1, max(r2 - square, 0.0), third, r4 - 4 * r1 * r3 + square * (6 * r2 - 3 * square)


@kernel
def _integrated(m: float, s: float, width: float) -> tuple[float, float, float, float, float]:
    """The median of l, and four moments about it by Gauss-Legendre quadrature."""
    origin = min(-math.expm1(min(m, 0.0)) / width, 1.0)
    start, end = (math.log1p(-width) - m) / s, -m / s
    # The atoms at 0 and 1, and then the variates between them that have any weight.
    none, total, rest = _cdf(-end), _cdf(start), 1.0 - origin
    r1, r2 = total * rest - none * origin, total * rest**2 + none * origin**2
    r3, r4 = total * rest**3 - none * origin**3, total * rest**4 + none * origin**4
    low = max(start, -math.sqrt(min(end, 0.0) ** 2 + 64.0))
    high = min(end, math.sqrt(max(start, 0.0) ** 2 + 64.0) + 4.0 * min(s, 1.0))
    if high > low:
        panels = math.ceil((high - low) * max(1.0 / 8.5, s / 6.0))
        half = 0.5 * (high - low) / panels
        for panel in range(panels):
            for k in range(len(_NODES)):
                variate = low + half * (2 * panel + 1 + _NODES[k])
                gap = -math.expm1(m + s * variate) / width - origin
                term = gap * _WEIGHTS[k] * half / _ROOT_TWO_PI * math.exp(-0.5 * variate * variate)
                r1, r2, r3, r4 = r1 + term, r2 + term * gap, r3 + term * gap**2, r4 + term * gap**3
    return origin, r1, r2, r3, r4


@kernel
def cumulants(laws: Laws, width: float | Floats) -> Floats:
    """The first four cumulants of l, and then its mean and variance in the first component: 6 × n × G."""
    centre, noise, weights, means, variances = laws
    out, parts = np.empty((6, *centre.shape)), np.zeros((weights.shape[1], 4))
    widths = np.ones(centre.shape[1]) * width
    for i in range(centre.shape[0]):
        for g in range(centre.shape[1]):
            # Where the components spread l widely, no single component needs all of its digits.
            for careful in (weights.shape[1] == 1, True):
                mean = second = third = fourth = 0.0
                for m in range(weights.shape[1]):
                    if weights[g, m] > 0.0:
                        s = math.sqrt(noise[i, g] ** 2 + variances[g, m])
                        parts[m] = _moments(centre[i, g] + means[g, m], s, widths[g], careful or m == 0)
                        mean += weights[g, m] * parts[m, 0]
                for m in range(weights.shape[1]):
                    gap, variance, weight = parts[m, 0] - mean, parts[m, 1], weights[g, m]
                    second += weight * (variance + gap * gap)
                    third += weight * (parts[m, 2] + gap * (3.0 * variance + gap * gap))
                    fourth += weight * (
                        parts[m, 3] + gap * (4.0 * parts[m, 2] + gap * (6.0 * variance + gap**2))
                    )
                if careful or fourth > 1e-6 * (1.0 - weights[g, 0]):
                    break
            out[0, i, g], out[1, i, g], out[2, i, g] = mean, second, third
            out[3, i, g], out[4, i, g], out[5, i, g] = fourth - 3.0 * second**2, parts[0, 0], parts[0, 1]
    return out


@kernel
def variates(laws: Laws, point: float) -> Floats:
    """The d with P(X < point) = Φ(d), n × G × M. An X that equals `point` for certain is not below it."""
    centre, noise, _, means, variances = laws
    out = np.empty((*centre.shape, means.shape[1]))
    for i in range(centre.shape[0]):
        for g in range(centre.shape[1]):
            room, variance, row = point - centre[i, g], noise[i, g] ** 2 + 1e-200, out[i, g]
            for m in range(len(row)):
                row[m] = (room - means[g, m] - 1e-90) / math.sqrt(variance + variances[g, m])
    return out


@kernel
def distances(laws: Laws, strikes: Floats) -> Floats:
    """The d with P(X < strike) = Φ(d), and d less the deviation: n × G × M × 2 × X, for G × X log strikes."""
    centre, noise, _, means, variances = laws
    out = np.empty((*centre.shape, means.shape[1], 2, strikes.shape[1]))
    for i in range(centre.shape[0]):
        for g in range(centre.shape[1]):
            for m in range(means.shape[1]):
                mean, s = centre[i, g] + means[g, m], math.sqrt(noise[i, g] ** 2 + variances[g, m])
                sharpness = 1.0 / max(s, 1e-100)
                first, second, at = out[i, g, m, 0], out[i, g, m, 1], strikes[g]
                for k in range(len(at)):
                    first[k] = (at[k] - mean) * sharpness
                    second[k] = first[k] - s
    return out


@kernel
def puts(laws: Laws, strikes: Floats, cdf: Floats) -> Floats:
    """E[(strike − e^X)⁺], n × G × X, from Φ at the `distances`."""
    centre, noise, weights, means, variances = laws
    out = np.zeros((*centre.shape, strikes.shape[1]))
    for i in range(centre.shape[0]):
        for g in range(centre.shape[1]):
            row, at = out[i, g], strikes[g]
            for m in range(weights.shape[1]):
                mean, s = centre[i, g] + means[g, m], math.sqrt(noise[i, g] ** 2 + variances[g, m])
                weight, first, second = weights[g, m], cdf[i, g, m, 0], cdf[i, g, m, 1]
                if s < _WIDE:
                    forward = math.exp(min(mean + 0.5 * s * s, 700.0))
                    for k in range(len(at)):
                        row[k] += weight * max(at[k] * first[k] - forward * second[k], 0.0)
                else:
                    for k in range(len(at)):
                        if at[k] > 0.0:
                            below = _mean_below((math.log(at[k]) - mean) / s, s)
                            row[k] += weight * at[k] * (first[k] - below)
    return out


@kernel
def ends(laws: Laws, tail: float) -> Floats:
    """Values that X falls above and below with probability at most `tail`, 2 × n × G."""
    centre, noise, weights, means, variances = laws
    out = np.empty((2, *centre.shape))
    for g in range(centre.shape[1]):
        # Each component gets an equal part of the tail, and Φ(−z) < exp(−z²/2)/2.
        odds = weights[g] * weights.shape[1] / tail
        reach = np.sqrt(2.0 * np.log(np.maximum(0.5 * odds, 1.0)))
        for i in range(centre.shape[0]):
            low, high = np.inf, -np.inf
            for m in range(weights.shape[1]):
                if odds[m] >= 1.0:
                    span = reach[m] * math.sqrt(noise[i, g] ** 2 + variances[g, m])
                    low, high = min(low, means[g, m] - span), max(high, means[g, m] + span)
            out[0, i, g], out[1, i, g] = centre[i, g] + high, centre[i, g] + low
    return out


@kernel
def _component(weights: Floats, total: float, uniform: float) -> tuple[int, float]:
    """The component that a uniform number picks, and how far into its weight the number lies."""
    left, m = uniform * total, 0
    while left >= weights[m] and m + 1 < len(weights):
        left -= weights[m]
        m += 1
    return (m, left) if left < weights[m] else (int(np.argmax(weights)), 0.0)


@kernel
def components(weights: Floats, uniforms: Floats) -> Ints:
    """A component for each of n × G uniform numbers."""
    out = np.empty(uniforms.shape, np.int64)
    for i in range(uniforms.shape[0]):
        for g in range(uniforms.shape[1]):
            out[i, g] = _component(weights[g], 1.0, uniforms[i, g])[0]
    return out


@kernel
def draw(laws: Laws, below: Floats, chances: Floats, states: Ints, groups: Ints, uniforms: Floats) -> Floats:
    """The mean and deviation of a component, and a quantile of it, for each state and group: 3 × draws.

    `below` (n × G × M) is each component's probability below 0, of which only the top `chances` are drawn.
    """
    centre, noise, weights, means, variances = laws
    out, total = np.empty((3, len(states))), 0.0
    for j in range(len(states)):
        i, g = states[j], groups[j]
        if j == 0 or i != states[j - 1] or g != groups[j - 1]:
            total = chances[i, g].sum()
        m, depth = _component(chances[i, g], total, uniforms[j])
        out[0, j], out[1, j] = centre[i, g] + means[g, m], math.sqrt(noise[i, g] ** 2 + variances[g, m])
        out[2, j] = min(max((below[i, g, m] - depth) / weights[g, m], 1e-300), 1.0 - 1e-16)
    return out
