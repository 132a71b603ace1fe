"""Kernels on survival curves.

A curve is two arrays: knots `x`, never falling, and `s`, the probability of exceeding each. It is 1 left of
the first knot and ends at 0. Between knots ln s is linear, or s itself where it runs to 0. A repeated x is
an atom. With `step` > 0 all mass lies on x[0] + k·step, and the curve is read at those points only.
"""

import math

import numpy as np

from gridrisk.numerics.arrays import Floats, Ints
from gridrisk.numerics.compiled import kernel

# Probabilities this close, relatively, are the same, so that P(L ≤ x) = α holds despite quadrature.
TIE = 1e-8
# A point this close to a lattice point, in steps, lies on it.
ON_LATTICE = 1e-7


@kernel
def _between(x: Floats, s: Floats, i: int, point: float) -> float:
    share = min(max((point - x[i]) / (x[i + 1] - x[i]), 0.0), 1.0)
    if s[i + 1] <= 0.0:
        return s[i] * (1.0 - share)
    return s[i] * (s[i + 1] / s[i]) ** share


@kernel
def _knot_at_or_below(x: Floats, point: float) -> int:
    return int(np.searchsorted(x, point, side="right")) - 1


@kernel
def _lattice_floor(x: Floats, step: float, point: float) -> float:
    return x[0] + step * np.floor((point - x[0]) / step + ON_LATTICE)


@kernel
def exceedance(x: Floats, s: Floats, step: float, point: float) -> float:
    """P(L > point)."""
    slack = 1e-14 * abs(point)
    if step > 0.0:
        point, slack = _lattice_floor(x, step, point), step * ON_LATTICE
    i = _knot_at_or_below(x, point + slack)
    if i < 0:
        return 1.0
    if i == len(x) - 1 or point <= x[i] + slack:
        return s[i]
    return _between(x, s, i, point)


@kernel
def _first_at_most(s: Floats, bound: float) -> int:
    return len(s) - max(int(np.searchsorted(s[::-1], bound, side="right")), 1)


@kernel
def _creeps_to(s: Floats, tail: float) -> bool:
    """Whether the curve levels off at a probability, as it does below a far atom of just that mass."""
    first = _first_at_most(s, tail * (1.0 + TIE) + 2e-16)
    return first > 0 and s[first] > tail * (1.0 - TIE) and s[first - 1] < tail * (1.0 + 1e-5)


@kernel
def plateau(x: Floats, s: Floats, levels: Floats) -> tuple[int, float]:
    """The first level at which the curve levels off for over 1% of x, and where; else −1."""
    for j in range(len(levels)):
        tail = 1.0 - levels[j]
        if _creeps_to(s, tail):
            start, end = x[_first_at_most(s, tail * (1.0 + 1e-5))], x[_first_at_most(s, tail * (1.0 - TIE))]
            if end - start > 0.01 * abs(end):
                return j, start
    return -1, 0.0


@kernel
def quantile(x: Floats, s: Floats, step: float, level: float) -> float:
    """The smallest point with P(L ≤ point) ≥ level."""
    tail = 1.0 - level
    # A curve that steps onto the probability has reached it. One that creeps toward it never quite does.
    high = _first_at_most(s, tail * (1.0 - TIE) if _creeps_to(s, tail) else tail * (1.0 + TIE) + 2e-16)
    low = high - 1
    if low < 0 or x[high] - x[low] <= 1.5 * step or s[high] >= tail:
        return x[high]
    share = math.log(tail / s[low]) / math.log(s[high] / s[low]) if s[high] > 0.0 else 1.0 - tail / s[low]
    point = x[low] + share * (x[high] - x[low])
    if step > 0.0:
        point = x[0] + step * np.ceil((point - x[0]) / step - ON_LATTICE)
    return min(point, x[high])


@kernel
def _area(width: float, left: float, right: float, step: float) -> float:
    if width <= 0.0:
        return 0.0
    if width < 1.5 * step:
        return width * left
    if right <= 0.0 or left - right <= 1e-5 * left:
        return 0.5 * (width * (left + right) + step * (left - right))
    rate = math.log(left / right) / width
    return (left - right) * (step / -math.expm1(-rate * step) if step > 0.0 else 1.0 / rate)


@kernel
def areas_beyond(x: Floats, s: Floats, step: float) -> Floats:
    """E[(L − x)⁺] at every knot."""
    areas = np.zeros(len(x))
    for i in range(len(x) - 2, -1, -1):
        areas[i] = areas[i + 1] + _area(x[i + 1] - x[i], s[i], s[i + 1], step)
    return areas


@kernel
def stop_loss(x: Floats, s: Floats, step: float, areas: Floats, point: float) -> float:
    """E[(L − point)⁺]."""
    if point <= x[0]:
        return areas[0] + x[0] - point
    start = _lattice_floor(x, step, point) if step > 0.0 else point
    i = _knot_at_or_below(x, start + step * ON_LATTICE)
    if i == len(x) - 1:
        return 0.0
    height = _between(x, s, i, start)
    return max(areas[i + 1] + _area(x[i + 1] - start, height, s[i + 1], step) - (point - start) * height, 0.0)


@kernel
def _shortfall(x: Floats, s: Floats, step: float, areas: Floats, level: float) -> float:
    point = quantile(x, s, step, level)
    return min(point + stop_loss(x, s, step, areas, point) / (1.0 - level), x[-1])


@kernel
def shortfall(x: Floats, s: Floats, step: float, level: float) -> float:
    """The quantile q plus E[(L − q)⁺]/(1 − level)."""
    return _shortfall(x, s, step, areas_beyond(x, s, step), level)


@kernel
def tail_measures(
    x: Floats, s: Floats, step: float, levels: Floats, thresholds: Floats, tranches: Floats
) -> Floats:
    """P(L > 0), then quantiles, shortfalls, exceedances and the mean filled share of each tranche."""
    areas = areas_beyond(x, s, step)
    count = len(levels)
    out = np.empty(1 + 2 * count + len(thresholds) + len(tranches))
    out[0] = exceedance(x, s, step, 0.0)
    for j in range(count):
        out[1 + j] = quantile(x, s, step, levels[j])
        out[1 + count + j] = _shortfall(x, s, step, areas, levels[j])
    for j in range(len(thresholds)):
        out[1 + 2 * count + j] = exceedance(x, s, step, thresholds[j])
    for j in range(len(tranches)):
        low, high = tranches[j, 0], tranches[j, 1]
        share = (stop_loss(x, s, step, areas, low) - stop_loss(x, s, step, areas, high)) / (high - low)
        out[1 + 2 * count + len(thresholds) + j] = min(max(share, 0.0), 1.0)
    return out


@kernel
def is_valid(x: Floats, s: Floats) -> bool:
    """Whether the arrays form a curve. NaN fails every comparison."""
    if len(x) == 0 or len(x) != len(s) or not (s[0] <= 1.0 and s[-1] == 0.0 and math.isfinite(x[0] - x[-1])):
        return False
    rises = True
    for i in range(1, len(x)):
        rises = rises and x[i] >= x[i - 1] and s[i] <= s[i - 1]
    return rises


@kernel
def _accumulate(masses: Floats, s: Floats) -> None:
    """Summed from the top, which keeps the digits of the tail."""
    s[-1] = total = 0.0
    for i in range(len(masses) - 1, 0, -1):
        total += masses[i]
        # Rounding may leave masses just below 0. Clipping the sum, not each mass, adds no bias.
        s[i - 1] = 1.0 if total > 1.0 else s[i] if total < s[i] else total


@kernel
def from_masses(masses: Floats) -> Floats:
    """Exceedance at each of a row of atoms."""
    s = np.empty(len(masses))
    _accumulate(masses, s)
    return s


@kernel
def on_lattice(masses: Floats, step: float, origin: float) -> tuple[Floats, Floats, float]:
    """Knots, exceedance for each row of masses, and the first row's total."""
    rows, count = masses.shape
    # Dividing gives 0.44 for 55 of 125, where multiplying by the step would not.
    per_unit = 1.0 / step
    per_unit = np.rint(per_unit) if abs(per_unit - np.rint(per_unit)) < 1e-12 * per_unit else per_unit
    first = origin * per_unit
    first = np.rint(first) if abs(first - np.rint(first)) < ON_LATTICE else first
    x, s, total = np.empty(count), np.empty((rows, count)), 0.0
    for k in range(count):
        x[k] = (first + k) / per_unit
        total += masses[0, k]
    for row in range(rows):
        _accumulate(masses[row], s[row])
    return x, s, total


@kernel
def _room(x: Floats, log_s: Floats, step: float, i: int, sideways: float, upward: float) -> float:
    """How far ln s at a knot may move, so that neither probability nor quantile is off by too much."""
    core = -11.6 < log_s[i] < -0.1
    near = -14.0 < log_s[i] < -1e-4
    if step > 0.0 and near and step > 2.5 * sideways * abs(x[i]):
        return 1e-13  # A quantile that slipped by one step would be too far off.
    slope = np.inf
    for j in range(i - 1, i + 1):
        if x[j + 1] > x[j]:
            slope = min(slope, (log_s[j] - log_s[j + 1]) / (x[j + 1] - x[j]))
    room = upward if math.isinf(slope) else min(upward, sideways * abs(x[i]) * slope)
    # A quantile jumps across a plateau, so plateaus give way last: at a tolerance that promises nothing.
    least = upward / 16 if upward > 0.04 else 1e-9
    return max(room, least) * (1.0 if core else 4.0 if near or log_s[i] > -1.0 else 20.0)


@kernel
def essential_knots(x: Floats, s: Floats, step: float, sideways: float, upward: float) -> Ints:
    """The knots needed to keep quantiles and probabilities within two relative tolerances.

    Each segment runs on while one straight line in ln s passes close enough to all the knots it skips.
    """
    last = 0
    while s[last] > 0.0:
        last += 1
    log_s = np.empty(last)
    for i in range(last):
        log_s[i] = math.log(s[i])
    kept = np.zeros(last + 1, np.int64)
    count, anchor = 1, 0
    lowest, highest = -np.inf, np.inf
    for i in range(1, last - 1):
        width, reach = x[i] - x[anchor], x[i + 1] - x[anchor]
        if width > 0.0:
            room, drop = _room(x, log_s, step, i, sideways, upward), log_s[i] - log_s[anchor]
            lowest, highest = max(lowest, (drop - room) / width), min(highest, (drop + room) / width)
            if lowest <= (log_s[i + 1] - log_s[anchor]) / reach <= highest:
                continue
        elif reach == 0.0:
            continue
        kept[count], anchor = i, i
        count += 1
        lowest, highest = -np.inf, np.inf
    for i in range(max(last - 1, 1), last + 1):
        kept[count] = i
        count += 1
    return kept[:count]


@kernel
def stop_losses(x: Floats, s: Floats, step: float, points: Floats) -> Floats:
    """E[(L − point)⁺] at many points."""
    areas, out = areas_beyond(x, s, step), np.empty(len(points))
    for j in range(len(points)):
        out[j] = stop_loss(x, s, step, areas, points[j])
    return out


@kernel
def widest_gap(s: Floats, other: Floats, least: float) -> float:
    """The largest relative gap between two curves on the same knots, where the first is at least `least`."""
    gap = 0.0
    for i in range(min(len(s), len(other))):
        if s[i] >= least:
            gap = max(gap, abs(other[i] - s[i]) / s[i])
    return gap


@kernel
def _gradual_fall(x: Floats, s: Floats, low: float, high: float) -> float:
    """By how much ln s falls between two points, not counting atoms."""
    fall, i = 0.0, max(_knot_at_or_below(x, low), 0)
    while i < len(x) - 1 and x[i] < high and s[i + 1] > 0.0:
        if x[i + 1] > x[i]:
            fall += math.log(s[i] / s[i + 1]) * (min(x[i + 1], high) - max(x[i], low)) / (x[i + 1] - x[i])
        i += 1
    return fall


@kernel
def bunching(x: Floats, s: Floats, point: float) -> float:
    """About the share of P(L > point) that lies in a narrow peak of the density, which covers the point.

    Such a peak is an atom that a lattice has smeared, so its mass may belong on either side of the point.
    """
    i = _knot_at_or_below(x, point)
    if i < 0 or i == len(x) - 1 or s[i + 1] <= 0.0:
        return 0.0
    width, found = x[i + 1] - x[i], 0.0
    slope = math.log(s[i] / s[i + 1]) / width
    # A peak stands out from its surroundings; by far, if it is as wide as a smooth curve's knots are apart.
    near = 1e-3 * abs(point)
    for reach, contrast in ((near / 4, 1.0), (near, 1.0), (4 * near, 1.0), (min(2 * width, 100 * near), 4.0)):
        inside = _gradual_fall(x, s, point - reach, point + reach)
        around = (_gradual_fall(x, s, point - 4 * reach, point + 4 * reach) - inside) / 3
        found = max(found, min(inside, 20 * reach * slope) - contrast * around)
    return found
