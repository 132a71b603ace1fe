"""Fourier transforms of sums of independent lattice variables, taken only at the frequencies that survive.

A sum of many terms is smooth, so its transform dies within a few dozen frequencies.
"""

import math
from functools import lru_cache

import numpy as np

from gridrisk.numerics.arrays import Complexes, Floats, Ints
from gridrisk.numerics.compiled import fast_kernel

# With this many groups to each value, a series for all of them is cheaper than their product.
_LONG_RUN = 16
_MOST_TERMS = 40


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
    # Small whole numbers are sorted by radix, ten times faster. Terms in one cell need no order.
    order = np.argsort(np.clip(np.floor(cells[:, 0]), 0, 2**16 - 1).astype(np.uint16), kind="stable")
    out, ordered, roots = np.zeros(alive.shape, complex), cells[order, 0], _roots(size)
    runs = np.flatnonzero(np.diff(ordered, prepend=-np.inf, append=np.inf))
    if cells.shape[1] == 1 and len(runs) * _LONG_RUN < len(cells) and (ordered == np.rint(ordered)).all():
        _series_products(ordered.astype(np.int64), chances, counts[order], order, runs, alive, roots, out)
    _table_products(cells, chances, counts, order, alive, roots, keep_variance, out)
    return out


def of_lattices(masses: Floats, counts: Floats, log_odds: Floats) -> Complexes:
    """The transforms of sums of counts[g] terms with laws masses[i, g]."""
    return _powers(np.fft.rfft(masses), counts, log_odds)


def of_cumulants(cumulants: Floats, blur: Floats, step: float, size: int) -> Complexes:
    """The transforms of sums of very many small terms, less frequencies that a Gaussian `blur` erases."""
    frequency = 2 * np.pi / (step * size) * np.arange(size // 2 + 1)
    rows, columns = np.nonzero(np.outer(cumulants[1] + blur**2, frequency**2) < 80)
    (mean, second, third, fourth), at = cumulants[:, rows], frequency[columns]
    out = np.zeros((len(blur), len(frequency)), complex)
    out[rows, columns] = np.exp(
        at**2 * (at**2 * fourth / 24 - second / 2) + 1j * at * (at**2 * third / 6 - mean)
    )
    return out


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
def _multiply_by_power(product: Floats, factor: Floats, power: int, count: int) -> None:
    """By repeated squaring, which overwrites the factor."""
    while power:
        if power & 1:
            _multiply(product, factor, count)
        power >>= 1
        if power:
            _multiply(factor, factor, count)


@fast_kernel
def _series_products(
    cells: Ints,
    chances: Floats,
    counts: Floats,
    order: Ints,
    runs: Ints,
    alive: np.ndarray,
    roots: Floats,
    out: Complexes,
) -> None:
    """Σ_g ln(1 + p_g·x) = Σ_k −(−x)^k/k·Σ_g p_g^k, for each run of groups with one value, and so one x.

    Fills `out` and clears `alive` for the states in which the series converges quickly.
    """
    size = roots.shape[1]
    ordered, powers, sums = np.empty(len(cells)), np.empty(len(cells)), np.empty(_MOST_TERMS)
    for i in range(len(chances)):
        frequencies, likeliest, farthest = np.flatnonzero(alive[i]), 1e-300, 1e-300
        for g in range(len(cells)):
            ordered[g] = chances[i, order[g], 0]
            likeliest = max(likeliest, ordered[g])
        for start in runs[:-1]:
            for j in frequencies:
                farthest = max(farthest, 2.0 - 2.0 * roots[0, (j * cells[start]) & (size - 1)])
        ratio = likeliest * math.sqrt(farthest)
        if not ratio**_MOST_TERMS < 1e-17:
            continue
        terms = max(math.ceil(math.log(1e-17) / math.log(max(ratio, 1e-300))), 1)
        for run in range(len(runs) - 1):
            start, end = runs[run], runs[run + 1]
            p, power, times = ordered[start:end], powers[start:end], counts[start:end]
            for g in range(len(p)):
                power[g] = times[g]
            for k in range(terms):
                total = 0.0
                for g in range(len(p)):
                    power[g] *= p[g]
                    total += power[g]
                sums[k] = total / (k + 1)
            for j in frequencies:
                turn, series = (j * cells[start]) & (size - 1), 0j
                minus_x = complex(1.0 - roots[0, turn], -roots[1, turn])
                for k in range(terms - 1, -1, -1):
                    series = (series + sums[k]) * minus_x
                out[i, j] -= series
        for j in frequencies:
            out[i, j], alive[i, j] = np.exp(out[i, j]), False


@fast_kernel
def _table_products(
    cells: Floats,
    chances: Floats,
    counts: Floats,
    order: Ints,
    alive: np.ndarray,
    roots: Floats,
    keep_variance: bool,
    out: Complexes,
) -> None:
    states, outcomes, size = len(chances), chances.shape[2], roots.shape[1]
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
        for g in order[: len(order) if count else 0]:
            alone = outcomes == 1 and counts[g] == 1.0
            for j in range(0 if alone else count):
                factor_real[j], factor_imaginary[j] = 1.0, 0.0
            for m in range(outcomes):
                p, cell = chances[i, g, m], math.floor(cells[g, m])
                if p == 0.0:
                    continue
                part = cells[g, m] - cell
                if cell != tabled[m]:  # Sorted terms mostly share their predecessor's table.
                    tabled[m] = cell
                    for tap in range(3):
                        for j in range(count):
                            turn = (frequencies[j] * (cell + tap)) & (size - 1)
                            tables[m, 2 * tap, j] = roots[0, turn] - 1.0
                            tables[m, 2 * tap + 1, j] = roots[1, turn]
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
                        c = near * tables[m, 0, j] + far * tables[m, 2, j] + bend * tables[m, 4, j]
                        d = near * tables[m, 1, j] + far * tables[m, 3, j] + bend * tables[m, 5, j]
                        factor_real[j], factor_imaginary[j] = factor_real[j] + c, factor_imaginary[j] + d
            if not alone:
                _multiply_by_power(product, factor, int(counts[g]), count)
        for j in range(count):
            out[i, frequencies[j]] = complex(real[j], imaginary[j])


@fast_kernel
def _powers(transforms: Complexes, counts: Floats, log_odds: Floats) -> Complexes:
    states, groups, width = transforms.shape
    out = np.zeros((states, width), np.complex128)
    frequencies, product, factor = np.empty(width, np.int64), np.empty((2, width)), np.empty((2, width))
    for i in range(states):
        count, least_product = width, math.exp(-2.0 * log_odds[i])
        for j in range(width):
            frequencies[j], product[0, j], product[1, j] = j, 1.0, 0.0
        for g in range(groups):
            least, kept = math.exp(-2.0 * log_odds[i] / counts[g]), 0
            for j in range(count):
                value, a, b = transforms[i, g, frequencies[j]], product[0, j], product[1, j]
                # Written so that NaN survives and is noticed.
                if not (value.real**2 + value.imag**2 < least or a * a + b * b < least_product):
                    frequencies[kept], product[0, kept], product[1, kept] = frequencies[j], a, b
                    factor[0, kept], factor[1, kept] = value.real, value.imag
                    kept += 1
            count = kept
            _multiply_by_power(product, factor, int(counts[g]), count)
        for j in range(count):
            out[i, frequencies[j]] = complex(product[0, j], product[1, j])
    return out
