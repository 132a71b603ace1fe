"""Fourier transforms of sums of independent lattice variables, taken only at the frequencies that survive.

A sum of many terms is smooth, so its transform dies within a few dozen frequencies.
"""

import math
from functools import lru_cache

import numpy as np

from gridrisk.numerics.compiled import Complexes, Floats, Ints, fast_kernel


def of_tables(
    cells: Floats, chances: Floats, counts: Floats, size: int, log_odds: Floats, keep_variance: bool
) -> Complexes:
    """The n × (size/2 + 1) transforms of sums of counts[g] terms that are cells[g, m] with chances[i, g, m].

    Whatever chance is left goes to 0. A value between lattice points is split between two, which keeps its
    mean, or among three to keep the variance too. Entries below exp(−log_odds) come out as 0.
    """
    # |φ|² ≤ exp(−2 Σ pq(1 − cos ωa)) finds every frequency that survives, far revivals included.
    bound = np.fft.rfft(_gap_histogram(cells, chances, counts, size)).real
    alive = bound[:, :1] - bound < log_odds[:, None]
    order = np.argsort(cells[:, 0], kind="stable")
    return _table_products(cells, chances, counts, order, alive, _roots(size), keep_variance)


def of_lattices(masses: Floats, counts: Floats, log_odds: Floats) -> Complexes:
    """The transforms of sums of counts[g] terms with laws masses[i, g]."""
    return _powers(np.fft.rfft(masses), counts, log_odds)


@lru_cache(maxsize=16)
def _roots(size: int) -> Floats:
    angle = -2 * np.pi / size * np.arange(size)
    return np.stack([np.cos(angle), np.sin(angle)])


@fast_kernel
def _gap_histogram(cells: Floats, chances: Floats, counts: Floats, size: int) -> Floats:
    states, groups, outcomes = chances.shape
    out = np.zeros((states, size))
    for i in range(states):
        for g in range(groups):
            likeliest, centre = 1.0, 0.0
            for m in range(outcomes):
                likeliest -= chances[i, g, m]
            for m in range(outcomes if outcomes > 1 else 0):
                if chances[i, g, m] > likeliest:
                    likeliest, centre = chances[i, g, m], cells[g, m]
            for m in range(outcomes):
                gap, mass = abs(cells[g, m] - centre), counts[g] * likeliest * chances[i, g, m]
                cell = int(gap)
                out[i, cell & (size - 1)] += mass * (1.0 - (gap - cell))
                if gap > cell:
                    out[i, (cell + 1) & (size - 1)] += mass * (gap - cell)
    return out


@fast_kernel
def _multiply(product: Floats, factor: Floats, count: int) -> None:
    real, imaginary, other_real, other_imaginary = product[0], product[1], factor[0], factor[1]
    for j in range(count):
        a, b, c, d = real[j], imaginary[j], other_real[j], other_imaginary[j]
        real[j], imaginary[j] = a * c - b * d, a * d + b * c


@fast_kernel
def _table_products(
    cells: Floats,
    chances: Floats,
    counts: Floats,
    order: Ints,
    alive: Floats,
    roots: Floats,
    keep_variance: bool,
) -> Complexes:
    states, outcomes, size = len(chances), chances.shape[2], roots.shape[1]
    out = np.zeros(alive.shape, np.complex128)
    width = alive.shape[1]
    frequencies, tabled = np.empty(width, np.int64), np.empty(outcomes, np.int64)
    product, factor, tables = np.empty((2, width)), np.empty((2, width)), np.empty((outcomes, 6, width))
    real, imaginary, factor_real, factor_imaginary = product[0], product[1], factor[0], factor[1]
    for i in range(states):
        count = 0
        for j in range(width):
            if alive[i, j]:
                frequencies[count], real[count], imaginary[count] = j, 1.0, 0.0
                count += 1
        tabled[:] = -(2**62)
        for g in order:
            alone = outcomes == 1 and counts[g] == 1.0
            for j in range(0 if alone else count):
                factor_real[j], factor_imaginary[j] = 1.0, 0.0
            for m in range(outcomes):
                p, cell = chances[i, g, m], math.floor(cells[g, m])
                if p == 0.0:
                    continue
                part = cells[g, m] - cell
                if cell != tabled[m]:  # Sorted names mostly share their predecessor's table.
                    tabled[m] = cell
                    for tap in range(3):
                        for j in range(count):
                            turn = (frequencies[j] * (cell + tap)) & (size - 1)
                            tables[m, 2 * tap, j], tables[m, 2 * tap + 1, j] = (
                                roots[0, turn] - 1.0,
                                roots[1, turn],
                            )
                bend = 0.5 * p * part * (part - 1.0) if keep_variance else 0.0
                near, far = p * (1.0 - part) + bend, p * part - 2.0 * bend
                if alone and part == 0.0:
                    for j in range(count):
                        a, b, c, d = real[j], imaginary[j], p * tables[0, 0, j], p * tables[0, 1, j]
                        real[j], imaginary[j] = a + a * c - b * d, b + a * d + b * c
                elif alone:
                    for j in range(count):
                        c = near * tables[0, 0, j] + far * tables[0, 2, j] + bend * tables[0, 4, j]
                        d = near * tables[0, 1, j] + far * tables[0, 3, j] + bend * tables[0, 5, j]
                        a, b = real[j], imaginary[j]
                        real[j], imaginary[j] = a + a * c - b * d, b + a * d + b * c
                else:
                    for j in range(count):
                        factor_real[j] += (
                            near * tables[m, 0, j] + far * tables[m, 2, j] + bend * tables[m, 4, j]
                        )
                        factor_imaginary[j] += (
                            near * tables[m, 1, j] + far * tables[m, 3, j] + bend * tables[m, 5, j]
                        )
            power = 0 if alone else int(counts[g])
            while power:
                if power & 1:
                    _multiply(product, factor, count)
                power >>= 1
                if power:
                    _multiply(factor, factor, count)
        for j in range(count):
            out[i, frequencies[j]] = complex(real[j], imaginary[j])
    return out


@fast_kernel
def _powers(transforms: Complexes, counts: Floats, log_odds: Floats) -> Complexes:
    states, groups, width = transforms.shape
    out = np.zeros((states, width), np.complex128)
    frequencies, product, factor = np.empty(width, np.int64), np.empty((2, width)), np.empty((2, width))
    for i in range(states):
        count = width
        for j in range(width):
            frequencies[j], product[0, j], product[1, j] = j, 1.0, 0.0
        for g in range(groups):
            least, least_product, kept = (
                math.exp(-2.0 * log_odds[i] / counts[g]),
                math.exp(-2.0 * log_odds[i]),
                0,
            )
            for j in range(count):
                value, a, b = transforms[i, g, frequencies[j]], product[0, j], product[1, j]
                # Written so that NaN survives and is noticed.
                if not (
                    value.real * value.real + value.imag * value.imag < least or a * a + b * b < least_product
                ):
                    frequencies[kept], product[0, kept], product[1, kept] = frequencies[j], a, b
                    factor[0, kept], factor[1, kept] = value.real, value.imag
                    kept += 1
            count, power = kept, int(counts[g])
            while power:
                if power & 1:
                    _multiply(product, factor, count)
                power >>= 1
                if power:
                    _multiply(factor, factor, count)
        for j in range(count):
            out[i, frequencies[j]] = complex(product[0, j], product[1, j])
    return out
