"""Names that default or lose nothing, gathered on a grid of barriers in one pass.

A name's cumulants are polynomials in its default probability, which is smooth in its barrier. So each name
spreads the polynomials' coefficients over four grid points, and only the grid is evaluated afterwards.
"""

import math

import numpy as np

from gridrisk.numerics.arrays import Floats, Ints
from gridrisk.numerics.compiled import fast_kernel

#: The spacing in asinh(barrier), which also suits the far barriers of a t copula.
_SPACING = 0.01


def binned(barriers: Floats, factor: Ints, exposure: Floats, moments: Floats) -> tuple[Ints, Floats, Floats]:
    """The factor and the barrier of each bin in use, and its coefficients of p to p⁴ in `Pool.sums` (5 × 4).

    `moments` are the first four of each name's LGD, or a single row of fixed LGDs.
    """
    finite = np.isfinite(barriers)
    ends = barriers.min(where=finite, initial=0.0), barriers.max(where=finite, initial=0.0)
    low, high = np.floor(np.arcsinh(ends) / _SPACING) + np.array([-5, 6])
    grid = np.sinh(_SPACING * np.arange(low, high))
    # Barriers that are never or always crossed lie on two points below those that the others reach.
    grid[1:3] = -np.inf, np.inf
    sums = _spread(_places(barriers, low), factor, exposure, moments, factor.max() + 1, len(grid))
    factors, bins = np.nonzero(sums[:, :, 10])
    coefficients = np.zeros((len(bins), 5, 4))
    coefficients[:, *np.tril_indices(4)] = sums[factors, bins, :10]
    coefficients[:, 4, :2] = sums[factors, bins, 11:] * [1.0, 0.5]
    return factors, grid[bins], coefficients


@fast_kernel
def _places(barriers: Floats, low: float) -> Floats:
    """On the grid. This form of asinh takes half the time of the library's."""
    out = np.empty(len(barriers))
    for g, barrier in enumerate(barriers):
        if math.isinf(barrier):
            out[g] = 1.0 + (barrier > 0)
        else:
            size = abs(barrier)
            distance = math.log(2.0 * size if size > 1e100 else size + math.sqrt(1.0 + size * size))
            out[g] = math.copysign(distance, barrier) / _SPACING - low
    return out


@fast_kernel
def _spread(
    places: Floats, factor: Ints, exposure: Floats, moments: Floats, factors: int, bins: int
) -> Floats:
    """Ten coefficients, row by row; a mark that the bin is in use; and the number of names that can lose."""
    out = np.zeros((factors, bins, 12))
    for g in range(len(places)):
        size = exposure[g]
        m1 = size * moments[0, g]
        m2, m3, m4 = m1 * m1, m1 * m1 * m1, (m1 * m1) ** 2
        if len(moments) > 1:
            m2, m3, m4 = size**2 * moments[1, g], size**3 * moments[2, g], size**4 * moments[3, g]
        first = int(places[g]) - 1
        t = places[g] - first
        outer, inner = t * (t - 3.0) / 2.0, (t - 1.0) * (t - 2.0) / 6.0
        for k, w in enumerate((inner * (3.0 - t), outer * (t - 2.0), outer * (1.0 - t), inner * t)):
            f, b = np.uint64(factor[g]), np.uint64(first + k)
            out[f, b, 0] += w * m1
            out[f, b, 1] += w * m2
            out[f, b, 2] -= w * m1 * m1
            out[f, b, 3] += w * m3
            out[f, b, 4] -= w * 3.0 * m1 * m2
            out[f, b, 5] += w * 2.0 * m1**3
            out[f, b, 6] += w * m4
            out[f, b, 7] -= w * (4.0 * m1 * m3 + 3.0 * m2 * m2)
            out[f, b, 8] += w * 12.0 * m1 * m1 * m2
            out[f, b, 9] -= w * 6.0 * m1**4
            out[f, b, 10] += abs(w)
            out[f, b, 11] += w * (m1 != 0.0)
    return out
