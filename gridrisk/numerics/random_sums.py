"""Survival functions of noise plus a random number of jumps.

`masses` holds one or more laws of the number of jumps, R × (K + 1). Each function returns common knots and
R rows of P(Y > knot), on knots close enough to interpolate to about 0.005%.
"""

import math
from collections.abc import Callable

import numpy as np

from gridrisk.errors import NumericalError
from gridrisk.numerics.arrays import Floats
from gridrisk.numerics.gaussian import normal_cdf

#: Standard deviations beyond which a normal law has no mass that matters.
REACH = 9.0
KNOTS_A_DEVIATION = 48
#: The rounding noise of a probability found by Fourier inversion.
NOISE = 1e-14
# Knots are at most this far apart until exp(−Y) is lost in rounding, so that it interpolates as well as Y.
_WIDEST_STEP, _VANISHED = 0.01, 38.0
# A gamma law of this shape is as smooth as a normal one. A lower one has a corner at 0.
_SMOOTH_SHAPE = 8
# A Fourier coefficient below exp(−_FADED) is dropped.
_FADED = 36.0
_MOST_POINTS, _MOST_ENTRIES = 2**19, 2**22
# Halving an interval this rough leaves a quarter of the error.
_ROUGH, _MOST_HALVINGS = 2e-4, 14


def with_equal_jumps(
    masses: Floats, jump: float, survival: Callable[[Floats], Floats], low: float, high: float, normal: bool
) -> tuple[Floats, Floats]:
    """Y = X + n·jump, as far as exp(−Y) shows it. X has the function `survival` and lies in [low, high].

    If X is `normal`, that range is ±`REACH` deviations. Otherwise the knots adapt to the law.
    """
    visible = max(_VANISHED - low, 0.0)
    if jump * (masses.shape[1] - 2) > visible:
        last = math.ceil(visible / jump)
        masses = np.column_stack([masses[:, :last], masses[:, last:].sum(axis=1)])
    shifts = jump * np.arange(masses.shape[1])
    from_here = np.pad(np.cumsum(masses[:, ::-1], axis=1)[:, ::-1], ((0, 0), (0, 1)))

    def rows_at(knots: Floats) -> Floats:
        starts, ends = np.searchsorted(knots, low + shifts), np.searchsorted(knots, high + shifts)
        # Left of its window, all of a count's mass exceeds the knot.
        rows = from_here[:, np.searchsorted(starts, np.arange(len(knots)), side="right")]
        for count in np.flatnonzero(ends > starts).tolist():
            window = slice(starts[count], ends[count])
            rows[:, window] += masses[:, count, None] * survival(knots[window] - shifts[count])
        return rows

    most = min(_MOST_POINTS, _MOST_ENTRIES // len(masses))
    covered = min(shifts[-1] + high - low, len(shifts) * (high - low))
    step = max(min((high - low) / (2 * REACH * KNOTS_A_DEVIATION), _WIDEST_STEP), covered / most)
    window = np.arange(math.ceil((high - low) / step) + 1) * step
    if jump > window[-1] + step:
        knots = (low + shifts[:, None] + window).ravel()
    else:
        knots = low + np.arange(len(window) + math.ceil(shifts[-1] / step)) * step
    knots = _denser_near(knots, 0.0)
    return (knots, rows_at(knots)) if normal else _adapted(knots, rows_at, 2 * most)


def _adapted(knots: Floats, rows_at: Callable[[Floats], Floats], most: int) -> tuple[Floats, Floats]:
    """Halve each interval until its middle lies on the log-linear line, both in height and sideways."""
    rows, unsure = rows_at(knots), np.arange(len(knots) - 1)
    for _ in range(_MOST_HALVINGS):
        if not 0 < len(unsure) <= most - len(knots):
            break
        middles, widths = (knots[unsure] + knots[unsure + 1]) / 2, knots[unsure + 1] - knots[unsure]
        found = rows_at(middles)
        left, middle, right = (
            np.log(each.mean(axis=0) + NOISE) for each in (rows[:, unsure], found, rows[:, unsure + 1])
        )
        bend = np.abs(middle - (left + right) / 2) - 1e-12
        rough = (bend > _ROUGH) | (bend * widths > _ROUGH * np.abs(middles) * (left - right))
        knots, rows = np.insert(knots, unsure + 1, middles), np.insert(rows, unsure + 1, found, axis=1)
        unsure = ((unsure + np.arange(len(unsure)))[rough, None] + np.arange(2)).ravel()
    return knots, rows


def with_gamma_jumps(
    masses: Floats, mean: float, deviation: float, shape: int, rate: float, scales: Floats | None = None
) -> tuple[Floats, Floats]:
    """Y = N(mean, deviation²) + Gamma(n·shape, rate). The part with jumps is accurate to `NOISE`.

    A jump is the sum of `shape` exponential variables. `scales`, whose mean is 1, make them unequal.
    """
    edge = REACH * deviation
    knots = np.linspace(-edge, edge, 1 + round(2 * max(REACH * KNOTS_A_DEVIATION, edge / _WIDEST_STEP)))
    if masses.shape[1] == 1:
        knots = _denser_near(knots, -mean)
        return mean + knots, masses * normal_cdf(-knots / deviation)

    # Corners that the noise hardly rounds would need an endless grid. They have a closed form instead.
    first = 1 if deviation * rate > 1 or scales is not None else math.ceil(_SMOOTH_SHAPE / shape)
    widest, squares = (1.0, 1.0) if scales is None else (scales.max(), np.mean(scales**2))
    largest = shape * (masses.shape[1] - 1)
    end = edge + (largest + REACH * math.sqrt(largest * squares) + 40 * widest) / rate
    step = math.hypot(deviation, math.sqrt(shape * first * squares) / rate) / KNOTS_A_DEVIATION
    if first == 1 and shape < _SMOOTH_SHAPE * widest:
        step = deviation / KNOTS_A_DEVIATION
    step = max(step, (end + edge) / _MOST_POINTS)
    knots = np.append(knots, _widening(edge, end, step / (3 if first > 1 else 1), _VANISHED - mean))
    knots = _denser_near(knots, -mean)
    rows = _few_jumps(masses[:, :first], knots, deviation, shape, rate)
    if masses.shape[1] > first:
        rows += _many_jumps(masses, first, knots, step, deviation, shape, rate, scales)
    kept = np.count_nonzero((knots <= edge) | np.logical_or.accumulate(rows.max(axis=0)[::-1] > NOISE)[::-1])
    return mean + knots[: kept + 1], rows[:, : kept + 1]


def _denser_near(knots: Floats, point: float) -> Floats:
    """More knots around a point, so that a quantile's error stays small beside its distance from there."""
    widths = np.diff(knots)
    distances = np.maximum(np.maximum(knots[:-1] - point, point - knots[1:]), widths / 256 + 1e-300)
    pieces = np.maximum(np.ceil(np.sqrt(16 * widths / distances)), 1).astype(np.int64)
    added = np.arange(pieces.sum()) - np.repeat(np.cumsum(pieces) - pieces, pieces)
    return np.append(np.repeat(knots[:-1], pieces) + added * np.repeat(widths / pieces, pieces), knots[-1])


def _widening(start: float, end: float, step: float, vanished: float) -> Floats:
    """Knots beyond `start`, each 1% past the one before until they are `step` apart."""
    pieces = [np.array([start])]
    for widest, stop in (min(step, _WIDEST_STEP), min(vanished, end)), (step, end):
        last = pieces[-1][-1]
        growing = math.ceil(math.log(max(min(100 * widest, stop) / last, 1.0), 1.01))
        pieces.append(last * 1.01 ** np.arange(growing + 1))
        last = pieces[-1][-1]
        pieces.append(last + widest * np.arange(max(math.ceil((stop - last) / widest), 0) + 1))
    return np.concatenate([piece[1:] for piece in pieces])


def _few_jumps(masses: Floats, knots: Floats, deviation: float, shape: int, rate: float) -> Floats:
    """The part of the lowest counts, where deviation·rate ≤ 1.

    Gamma(m) exceeds y − N when a Poisson process has fewer than m events by then. Over N, the chances of
    0, 1, … events follow a recurrence of two terms.
    """
    beyond = normal_cdf(-knots / deviation)
    rows = masses[:, :1] * beyond
    if masses.shape[1] == 1:
        return rows
    spread, variates = deviation * rate, knots / deviation
    chance = np.exp(spread**2 / 2 - rate * knots) * normal_cdf(variates - spread)
    carried = spread * np.exp(-(variates**2) / 2) / math.sqrt(2 * math.pi)
    for events in range(1, shape * (masses.shape[1] - 1) + 1):
        beyond = beyond + chance
        if events % shape == 0:
            rows += masses[:, events // shape, None] * beyond
        chance, carried = ((rate * knots - spread**2) * chance + carried) / events, spread**2 * chance
    return rows


def _many_jumps(
    masses: Floats,
    first: int,
    knots: Floats,
    step: float,
    deviation: float,
    shape: int,
    rate: float,
    scales: Floats | None,
) -> Floats:
    """The part of the counts from `first` up, by inverting its characteristic function on a regular grid."""
    low, span = knots[0], knots[-1] - knots[0]
    points = min(2 ** math.ceil(math.log2(span / step)), _MOST_POINTS)
    frequency = 2 * math.pi / span * np.arange(1, points // 2)
    noise = -0.5 * (deviation * frequency) ** 2
    if scales is None:
        one_jump = shape * _log_transform(frequency / rate)
    else:
        one_jump = _of_unequal_parts(frequency / rate, scales, noise)
    # The highest count that still shows at each frequency.
    lasting = (_FADED + noise) / np.maximum(-one_jump.real, 1e-100)
    if lasting[-1] > first * 4 / 3 and points == _MOST_POINTS:
        raise NumericalError("The law has too many narrow peaks to be tabulated.")
    counts = np.arange(first, masses.shape[1])
    lengths = np.searchsorted(-lasting, -counts).tolist()
    shown = lengths[0]
    factor, transform = np.exp(one_jump[:shown]), np.zeros((len(masses), shown), complex)
    for count, length in zip(counts[::-1].tolist(), lengths[::-1], strict=True):
        transform[:, :length] = transform[:, :length] * factor[:length] + masses[:, count, None]
    transform *= (np.exp(first * one_jump + noise + 1j * frequency * low) / (1j * frequency * span))[:shown]

    # The distribution function is a ramp plus a periodic part, whose coefficients these are.
    periodic = np.fft.irfft(np.pad(transform, ((0, 0), (1, 0))), points, norm="forward")
    ramp = masses[:, first:].sum(axis=1, keepdims=True) * (knots[-1] - knots) / span
    return np.maximum(ramp + periodic[:, :1] - _periodic_cubic(periodic, (knots - low) / span * points), 0.0)


def _log_transform(frequency: Floats) -> np.ndarray:
    """The logarithm of a standard exponential law's Fourier transform."""
    return -(0.5 * np.log1p(frequency**2) + 1j * np.arctan(frequency))


def _of_unequal_parts(frequency: Floats, scales: Floats, noise: Floats) -> np.ndarray:
    """The same for a sum of scaled ones, but only as far as it shows beside the noise's."""
    found = np.empty(len(frequency), dtype=complex)
    at_once = max(_MOST_POINTS // 8 // len(scales), 1)
    for start in range(0, len(frequency), at_once):
        part = slice(start, start + at_once)
        found[part] = _log_transform(np.outer(frequency[part], scales)).sum(axis=1)
        if found[part][-1].real + noise[part][-1] < -_FADED:
            found[start + at_once :] = found[part][-1]
            break
    return found


def _periodic_cubic(rows: Floats, places: Floats) -> Floats:
    """Rows of one period at fractional indices, through the four nearest points."""
    index = np.floor(places).astype(np.int64)
    t = places - index
    a, b, c, d = (rows.take(index + shift, axis=1, mode="wrap") for shift in (-1, 0, 1, 2))
    return b + t * (c - b) + t * (t - 1) / 6 * ((2 - t) * (a - 2 * b + c) + (1 + t) * (b - 2 * c + d))
