"""Smooth functions of one or two variables, sampled at Chebyshev points and then read many times.

The samples are spread to a fine even grid, on which a cubic through four points is as good as the polynomial.
An axis of a single point is a variable without effect.
"""

from functools import lru_cache

import numpy as np
from numpy.polynomial.chebyshev import chebpts1, chebvander

from gridrisk.numerics.arrays import Floats
from gridrisk.numerics.compiled import fast_kernel

_FINER = 5


@lru_cache(maxsize=32)
def to_coefficients(count: int) -> Floats:
    """The matrix from values at `chebpts1(count)` to Chebyshev coefficients."""
    matrix = np.asarray(chebvander(chebpts1(count), count - 1).T, float) * (2 / count)
    matrix[0] /= 2
    return matrix


@lru_cache(maxsize=32)
def to_grid(count: int) -> Floats:
    """The matrix from those values to an even grid from −1 to 1."""
    grid = np.linspace(-1, 1, _FINER * count if count > 1 else 1)
    return chebvander(grid, count - 1) @ to_coefficients(count)


@fast_kernel
def _taps(point: float, size: int) -> tuple[np.uint64, tuple[float, float, float, float]]:
    """A cubic's first grid point, and its weights. The ends of the grid hold beyond it."""
    if size == 1:
        return np.uint64(0), (1.0, 0.0, 0.0, 0.0)
    place = (min(max(point, -1.0), 1.0) + 1.0) * (0.5 * (size - 1))
    first = min(max(int(place) - 1, 0), size - 4)
    t = place - first
    outer, inner = t * (t - 3.0) / 2.0, (t - 1.0) * (t - 2.0) / 6.0
    return np.uint64(first), (inner * (3.0 - t), outer * (t - 2.0), outer * (1.0 - t), inner * t)


@fast_kernel
def read_sum(grids: Floats, common: Floats, own: Floats) -> Floats:
    """The sum of K tables (K × A × B × 5) at n points. All share the first variable, and `own` is K × n."""
    tables, rows, columns, _ = grids.shape
    flat, out = grids.reshape(-1), np.zeros((len(common), 5))
    for k in range(tables):
        for i in range(len(common)):
            row, across = _taps(common[i], rows)
            column, (a, b, c, d) = _taps(own[k, i], columns)
            for r in range(min(rows, 4)):
                at, weight = 5 * ((k * rows + np.int64(row) + r) * columns + np.int64(column)), across[r]
                for f in range(5):
                    near = a * flat[np.uint64(at + f)] + b * flat[np.uint64(at + f + 5)]
                    far = c * flat[np.uint64(at + f + 10)] + d * flat[np.uint64(at + f + 15)]
                    out[i, f] += weight * (near + far)
    return out.T.copy()


@fast_kernel
def spread(values: Floats, common: Floats, own: Floats, rows: int, columns: int) -> Floats:
    """The transpose of reading one table: from n × C values at n points to a grid, rows × columns × C."""
    out = np.zeros((rows, columns, values.shape[1]))
    for i in range(len(common)):
        row, across = _taps(common[i], rows)
        column, along = _taps(own[i], columns)
        for a in range(min(rows, 4)):
            for b in range(4):
                weight, u, v = across[a] * along[b], row + np.uint64(a), column + np.uint64(b)
                for c in range(values.shape[1]):
                    out[u, v, c] += weight * values[i, c]
    return out
