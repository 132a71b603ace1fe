"""Trapezoid rules for a standard normal variable u, with steps fitted to a family of laws that moves with u.

The rule converges geometrically once neighbouring laws overlap, so the step follows their width over their
speed. A `profile` holds the laws' four cumulants at pilot points, 4 × n; two more rows may give the mean and
variance of a narrow core.
"""

import math

import numpy as np

from gridrisk.numerics.arrays import Floats
from gridrisk.numerics.compiled import kernel
from gridrisk.numerics.gaussian import normal_cdf

PILOT = np.linspace(-9.0, 9.0, 37)
_FARTHEST = 37.0
# Nodes per unit of u that the normal density needs by itself, with room for a model that bends u.
_LEAST_DENSITY = 1.6
# A sinh map narrows the strip in which the integrand is analytic to about π/4; this step suits that.
_LONGEST_MAPPED_STEP = 0.22


@kernel
def _moment_shares(u: Floats, profile: Floats) -> Floats:
    """Each point's largest share, per unit of u, in the first or the fourth moment."""
    n = len(u)
    first, fourth = np.empty(n), np.empty(n)
    first_total = fourth_total = 1e-308
    middle = 0
    while middle < n - 1 and u[middle] < 0.0:
        middle += 1
    centre = profile[0, middle]
    for i in range(n):
        mean, variance, density = profile[0, i], profile[1, i], math.exp(-0.5 * u[i] * u[i])
        first[i] = density * abs(mean)
        fourth[i] = density * (abs(profile[3, i]) + 3.0 * (variance + (mean - centre) ** 2) ** 2)
        span = 0.5 * (u[min(i + 1, n - 1)] - u[max(i - 1, 0)])
        first_total += span * first[i]
        fourth_total += span * fourth[i]
    for i in range(n):
        first[i] = max(first[i] / first_total, fourth[i] / fourth_total)
    return first


@kernel
def _widths(
    u: Floats, mean: Floats, variance: Floats, blur: float, density_scale: float
) -> tuple[Floats, float]:
    """The laws' widths, and the width below which a law is too slight to steer the rule."""
    widths = np.empty(len(u))
    scale = 1e-300
    for i in range(len(u)):
        widths[i] = max(math.sqrt(max(variance[i], 0.0)), blur * abs(mean[i]))
        scale = max(scale, widths[i] * math.exp(-0.125 * u[i] * u[i]))
    slight = scale * (2e-3 if blur > 0.0 else 1e-2) / density_scale**3
    for i in range(len(u)):
        widths[i] = max(widths[i], slight)
    return widths, slight


@kernel
def missing_points(
    u: Floats, profile: Floats, odds: float, moment_odds: float, blur: float, density_scale: float
) -> Floats:
    """More pilot points: where the laws change abruptly, and beyond an end that still matters.

    A point matters if its density, relative to the peak, times `odds` exceeds 1, or its share in a moment
    times `moment_odds` does.
    """
    n = len(u)
    shares = _moment_shares(u, profile)
    extra = np.empty(2 * n + 16)
    count = 0
    for row in range(0, len(profile), 4):
        mean = profile[row]
        widths, slight = _widths(u, mean, profile[row + 1], blur, density_scale)
        for i in range(n - 1):
            nearest, span = min(abs(u[i]), abs(u[i + 1])), u[i + 1] - u[i]
            if span < 1e-9 or math.exp(-0.5 * nearest * nearest) * odds < 1.0:
                continue
            before, after = max(i - 1, 0), min(i + 2, n - 1)
            around = max(
                abs(mean[i] - mean[before]) / max(u[i] - u[before], 1e-300),
                abs(mean[after] - mean[i + 1]) / max(u[after] - u[i + 1], 1e-300),
            )
            leaps = abs(mean[i + 1] - mean[i]) > 4.0 * around * span + slight
            if leaps or max(widths[i], widths[i + 1]) > 3.5 * min(widths[i], widths[i + 1]):
                extra[count] = u[i] + 0.5 * span
                count += 1
    for end, side in ((0, -1.0), (n - 1, 1.0)):
        if shares[end] * moment_odds > 1.0 and abs(u[end]) < _FARTHEST:
            for k in range(8):
                extra[count] = u[end] + side * 0.5 * (k + 1)
                count += 1
    return extra[:count]


@kernel
def _densities(u: Floats, profile: Floats, blur: float, density_scale: float) -> tuple[Floats, bool]:
    """Nodes per unit of u for each pilot interval, and whether blurring was counted on."""
    needs = np.zeros(len(u) - 1)
    blurred = False
    for row in range(0, len(profile), 4):
        mean, variance = profile[row], profile[row + 1]
        widths, slight = _widths(u, mean, variance, blur, density_scale)
        for i in range(len(needs)):
            span = u[i + 1] - u[i]
            speed = abs(mean[i + 1] - mean[i]) / span
            width = 0.5 * (math.sqrt(max(variance[i], 0.0)) + math.sqrt(max(variance[i + 1], 0.0))) + 1e-300
            least = 0.0
            if blur > 0.0:
                least = max(blur * min(speed, 0.5 * (abs(mean[i]) + abs(mean[i + 1]))), 0.1 * slight)
                blurred = blurred or (least > width and speed > width)
            reshaping = 1.5 * abs(math.log(widths[i + 1] / widths[i])) / span
            needs[i] = max(needs[i], math.hypot(speed / max(width, least), reshaping))
    return needs, blurred


@kernel
def _mapped_step(u: Floats, needs: Floats, centre: float, core: float, density_scale: float) -> float:
    step = _LONGEST_MAPPED_STEP / density_scale
    for i in range(len(needs)):
        if needs[i] > 0.0:
            step = min(
                step, 1.0 / (needs[i] * math.hypot(core, max(abs(u[i] - centre), abs(u[i + 1] - centre))))
            )
    return step


@kernel
def fitted_rule(
    u: Floats, profile: Floats, odds: float, moment_odds: float, blur: float, density_scale: float, most: int
) -> tuple[Floats, bool, bool]:
    """The rule for a pilot profile; whether it counts on blurring; whether `most` nodes were too few.

    The rule's rows are nodes, weights, the weights of the rule of twice the step, and shares in the moments.
    Nodes are evenly spaced in u, or in t with u = centre + core·sinh(t) where that takes far fewer.
    """
    shares = _moment_shares(u, profile)
    needs, blurred = _densities(u, profile, blur, density_scale)
    low, high, peak = np.inf, -np.inf, 0
    for i in range(len(needs)):
        nearest = min(abs(u[i]), abs(u[i + 1]))
        matter = max(math.exp(-0.5 * nearest * nearest) * odds, max(shares[i], shares[i + 1]) * moment_odds)
        if matter <= 1.0 and nearest > 0.0:
            needs[i] = 0.0
            continue
        # A step of h widths leaves a ripple of exp(−2π²/h²), which has to fall below 1/matter.
        needs[i] = (
            density_scale * math.hypot(needs[i], _LEAST_DENSITY) * math.sqrt(math.log(matter + 50.0) / 19.7)
        )
        low, high = min(low, u[i]), max(high, u[i + 1])
        peak = i if needs[i] > needs[peak] else peak
    centre, core, step = 0.5 * (u[peak] + u[peak + 1]), 0.0, 1.0 / needs[peak]
    first, last = low - centre, high - centre
    trial = 4.0
    while (high - low) * needs[peak] > 120.0 and trial > 0.1 / needs[peak]:
        mapped = _mapped_step(u, needs, centre, trial, density_scale)
        start, end = math.asinh((low - centre) / trial), math.asinh((high - centre) / trial)
        if (end - start) / mapped < (last - first) / step:
            core, step, first, last = trial, mapped, start, end
        trial *= 0.7
    capped = (last - first) / step > most
    step = max(step, (last - first) / most)
    rule = np.empty((4, int((last - first) / step) + 2))
    i = 0
    for k in range(rule.shape[1]):
        t = first + k * step
        node = centre + (core * math.sinh(t) if core > 0.0 else t)
        weight = step * (core * math.cosh(t) if core > 0.0 else 1.0) * math.exp(-0.5 * node * node)
        while i < len(u) - 2 and u[i + 1] < node:
            i += 1
        rule[0, k], rule[1, k] = node, weight / math.sqrt(2.0 * math.pi)
        rule[2, k], rule[3, k] = 2.0 * rule[1, k] * (k % 2), max(shares[i], shares[i + 1])
    return rule, blurred or (capped and blur > 0.0), capped


def product_rule(axis: Floats, dimensions: int) -> tuple[Floats, Floats]:
    """All points whose coordinates are on an even `axis`, and the normal density there over its peak."""
    nodes = np.zeros((1, 0))
    for _ in range(dimensions):
        nodes = np.column_stack([np.repeat(nodes, len(axis), axis=0), np.tile(axis, len(nodes))])
    return nodes, np.exp(-0.5 * (nodes**2).sum(axis=1))


def broken_rule(breaks: Floats, step: float) -> Floats:
    """As `fitted_rule`, for laws that jump at `breaks`. It is exact where they are constant in between."""
    inside = breaks[np.abs(breaks) < _FARTHEST]
    edges = np.unique(np.concatenate([np.arange(-8.5, 8.6, step), inside, [-_FARTHEST, _FARTHEST]]))
    left, right = edges[:-1, None], edges[1:, None]
    mass = np.where(left > 0, normal_cdf(-left) - normal_cdf(-right), normal_cdf(right) - normal_cdf(left))
    # Gauss-Legendre's three points, with the middle one as the rougher rule.
    points, weights = np.polynomial.legendre.leggauss(3)
    nodes = (left + right) / 2 + (right - left) / 2 * points
    fine = weights * np.exp(0.5 * (np.min(nodes**2, axis=1, keepdims=True) - nodes**2))
    fine *= mass / fine.sum(axis=1, keepdims=True)
    return np.stack([nodes, fine, mass * (points == points[1]), np.ones_like(nodes)]).reshape(4, -1)
