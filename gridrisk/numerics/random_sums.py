"""Survival functions of noise plus a random number of jumps.

`masses` holds one or more laws of the number of jumps, R × (K + 1). Each function returns common knots and
R rows of P(Y > knot), on knots close enough to interpolate to about 0.005%.
"""

import math
from collections.abc import Callable

import numpy as np

from gridrisk.numerics.compiled import Floats
from gridrisk.numerics.gaussian import normal_cdf

#: Standard deviations beyond which a normal law has no mass that matters.
REACH = 9.0
KNOTS_A_DEVIATION = 48
#: The widest spacing of knots, so that exp(−Y) interpolates as well as Y.
WIDEST_STEP = 0.01
#: The rounding noise of a probability found by Fourier inversion.
NOISE = 1e-14
_MOST_POINTS = 2**19


def with_equal_jumps(
    masses: Floats, jump: float, survival: Callable[[Floats], Floats], low: float, high: float, pieces: int
) -> tuple[Floats, Floats]:
    """Y = X + n·jump. X has the function `survival` and lies in [low, high], which `pieces` steps resolve."""
    step = min((high - low) / pieces, WIDEST_STEP)
    shifts = jump * np.arange(masses.shape[1])
    window = np.arange(math.ceil((high - low) / step) + 1) * step
    if jump > window[-1] + step:
        knots = (low + shifts[:, None] + window).ravel()
    else:
        knots = low + np.arange(len(window) + math.ceil(shifts[-1] / step)) * step
    starts, ends = np.searchsorted(knots, low + shifts), np.searchsorted(knots, high + shifts)
    # Left of its window, all of a count's mass exceeds the knot.
    beyond = np.pad(np.cumsum(masses[:, ::-1], axis=1)[:, ::-1], ((0, 0), (0, 1)))
    rows = beyond[:, np.searchsorted(starts, np.arange(len(knots)), side="right")]
    for count, (start, end) in enumerate(zip(starts.tolist(), ends.tolist(), strict=True)):
        rows[:, start:end] += masses[:, count, None] * survival(knots[start:end] - shifts[count])
    return knots, rows


def with_gamma_jumps(masses: Floats, deviation: float, shape: int, rate: float) -> tuple[Floats, Floats]:
    """Y = N(0, deviation²) + Gamma(n·shape, rate). The part with jumps is accurate to `NOISE`."""
    pieces = max(KNOTS_A_DEVIATION, math.ceil(deviation / WIDEST_STEP))
    scores = np.linspace(-REACH, REACH, round(2 * REACH * pieces) + 1)
    knots = deviation * scores
    if masses.shape[1] == 1:
        return knots, masses * normal_cdf(-scores)
    grid, jumped = _invert(masses, deviation, shape, rate)
    if grid[1] - grid[0] > 1.001 * (knots[1] - knots[0]):
        knots = np.concatenate([knots, grid[grid > knots[-1]]])
        jumped = np.array([np.interp(knots, grid, row) for row in jumped])
    else:
        knots = grid
    near = np.searchsorted(knots, REACH * deviation, side="right")
    jumped[:, :near] += masses[:, :1] * normal_cdf(-knots[:near] / deviation)
    return knots, jumped


def _invert(masses: Floats, deviation: float, shape: int, rate: float) -> tuple[Floats, Floats]:
    """P(Y > y and n > 0) on a regular grid, from the characteristic function."""
    largest = shape * (masses.shape[1] - 1)
    low = -REACH * deviation
    span = (largest + REACH * math.sqrt(largest) + 40) / rate - 2 * low
    # A gamma law of high shape is as smooth as a normal one; a low shape has a corner that only noise rounds.
    feature = math.hypot(deviation, math.sqrt(shape) / rate if shape >= 8 else 0.0)
    wanted = span / min(feature / KNOTS_A_DEVIATION, WIDEST_STEP)
    points = min(2 ** math.ceil(math.log2(wanted)), _MOST_POINTS)

    frequency = 2 * math.pi / span * np.arange(1, points // 2)
    noise = -0.5 * (deviation * frequency) ** 2
    decay = -0.5 * shape * np.log1p((frequency / rate) ** 2)
    needed = np.count_nonzero(noise + decay > -42)
    frequency, noise, decay = frequency[:needed], noise[:needed], decay[:needed]
    one_jump = np.exp(decay - 1j * shape * np.arctan(frequency / rate))
    transform = np.polynomial.polynomial.polyval(one_jump, masses[:, 1:].T) * one_jump
    transform *= np.exp(noise + 1j * frequency * low) / (1j * frequency * span)

    # The distribution function is a ramp plus a periodic part, whose coefficients these are.
    periodic = np.fft.irfft(np.pad(transform, ((0, 0), (1, 0))), points, norm="forward")
    share = np.arange(points) / points
    rows = masses[:, 1:].sum(axis=1, keepdims=True) * (1 - share) - (periodic - periodic[:, :1])
    end = max(np.argmax((rows < NOISE).all(axis=0)) or points, 2)
    rows[:, end:] = 0.0
    end = max(end, math.ceil(-2 * low / span * points) + 1)
    return low + span * share[:end], np.maximum(rows[:, :end], 0.0)
