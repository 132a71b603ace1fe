"""Laplace transforms of sums of independent tables, and of the same with one term altered.

The terms of group g have the entries from starts[g] up to starts[g + 1]. In state i, a term is values[i, m]
with chances[i, m], and else 0. The values may have one row for all states. Transforms are taken at
z = damping + i·j·frequency for j = 0, 1, …
"""

import math

import numpy as np

from gridrisk.numerics.arrays import Complexes, Floats, Ints
from gridrisk.numerics.compiled import fused_kernel

# A frequency is dead below this share of the zeroth. Dividing one term out cannot revive it, as rounding
# keeps a term's transform above some 1e-17.
_DEAD = 1e-32


@fused_kernel
def _tabulate(values: Floats, damping: float, frequency: float, width: int, table: Floats) -> None:
    """exp(−z·value) by doubling, which keeps the digits that a recurrence loses."""
    for m in range(len(values)):
        # A value of a whole period is beyond everything that is read, and a larger one might underflow.
        value = min(values[m], 2.0 * math.pi / frequency)
        real, imaginary = table[m, 0], table[m, 1]
        real[0], imaginary[0] = math.exp(-damping * value), 0.0
        done = 1
        while done < width and value != 0.0:
            c, d = math.cos(done * frequency * value), -math.sin(done * frequency * value)
            next_real, next_imaginary = real[done:], imaginary[done:]
            for j in range(min(done, width - done)):
                a, b = real[j], imaginary[j]
                next_real[j], next_imaginary[j] = a * c - b * d, a * d + b * c
            done *= 2


@fused_kernel
def _term(values: Floats, chances: Floats, table: Floats, width: int, weighted: bool, out: Floats) -> None:
    """E[exp(−z·l)], which is never exactly 0; or if `weighted`, E[l·exp(−z·l)]."""
    rest = 1.0
    for m in range(len(values)):
        rest -= chances[m] if values[m] != 0.0 else 0.0
    real, imaginary = out[0], out[1]
    rest, trace = (0.0, 0.0) if weighted else (max(rest, 0.0), 1e-24)
    for j in range(width):
        real[j], imaginary[j] = rest, trace
    for m in range(len(values)):
        if values[m] != 0.0 and chances[m] != 0.0:
            p = chances[m] * values[m] if weighted else chances[m]
            cosines, sines = table[m, 0], table[m, 1]
            for j in range(width):
                real[j] += p * cosines[j]
                imaginary[j] += p * sines[j]


@fused_kernel
def _multiply(product: Floats, factor: Floats, scale: float, width: int) -> None:
    real, imaginary, other_real, other_imaginary = product[0], product[1], factor[0], factor[1]
    for j in range(width):
        a, b, c, d = real[j], imaginary[j], scale * other_real[j], scale * other_imaginary[j]
        real[j], imaginary[j] = a * c - b * d, a * d + b * c


@fused_kernel
def _trim(transform: Floats, width: int) -> int:
    """Clears the dead frequencies, and gives how many must still be carried."""
    least, alive = _DEAD * abs(transform[0, 0]), 0
    for j in range(width):
        if abs(transform[0, j]) + abs(transform[1, j]) <= least:
            transform[0, j] = transform[1, j] = 0.0
        else:
            alive = j + 1
    return alive


@fused_kernel
def _invert(term: Floats, width: int) -> None:
    real, imaginary = term[0], term[1]
    for j in range(width):
        inverse = 1.0 / (real[j] * real[j] + imaginary[j] * imaginary[j])
        real[j], imaginary[j] = real[j] * inverse, -imaginary[j] * inverse


@fused_kernel
def _carriers(wholes: Complexes) -> tuple[Floats, Ints]:
    """The transforms in two parts, and how many frequencies of each are alive."""
    carriers, alive = np.empty((len(wholes), 2, wholes.shape[1])), np.empty(len(wholes), np.int64)
    carriers[:, 0], carriers[:, 1] = wholes.real, wholes.imag
    for i in range(len(wholes)):
        alive[i] = _trim(carriers[i], wholes.shape[1])
    return carriers, alive


@fused_kernel
def of_sums(
    values: Floats,
    chances: Floats,
    starts: Ints,
    counts: Floats,
    damping: float,
    frequency: float,
    width: int,
) -> tuple[Complexes, Floats]:
    """Of sums with counts[g] terms: transforms (n × width) scaled to start at 1, and the log scales."""
    states = len(chances)
    products, logs, alive = np.zeros((states, 2, width)), np.zeros(states), np.full(states, width)
    products[:, 0] = 1.0
    table, term = np.empty((np.diff(starts).max(), 2, width)), np.empty((2, width))
    for g in range(len(counts)):
        first, end, widest = starts[g], starts[g + 1], alive.max()
        for i in range(states):
            own = values[min(i, len(values) - 1), first:end]
            if i < len(values):
                _tabulate(own, damping, frequency, widest if len(values) == 1 else alive[i], table)
            _term(own, chances[i, first:end], table, alive[i], False, term)
            logs[i] += counts[g] * math.log(term[0, 0])
            scale, power = 1.0 / term[0, 0], int(counts[g])
            while power:
                if power & 1:
                    _multiply(products[i], term, scale, alive[i])
                power >>= 1
                if power:
                    _multiply(term, term, scale * scale, alive[i])
                    scale = 1.0
            if g % 16 == 15:
                alive[i] = max(_trim(products[i], alive[i]), 1)
    return products[:, 0] + 1j * products[:, 1], logs


@fused_kernel
def add_variants(
    values: Floats,
    chances: Floats,
    starts: Ints,
    wholes: Complexes,
    damping: float,
    frequency: float,
    change: int,
    out: Complexes,
) -> None:
    """Add to out[g] the sum of the states' transforms `wholes`, each with one term of group g altered.

    With `change` −1 the term is gone, with 1 there is one more, and with 0 its value weighs the outcomes.
    """
    (states, width), (carriers, alive) = wholes.shape, _carriers(wholes)
    widest = alive.max()
    table, term, other = (
        np.empty((np.diff(starts).max(), 2, width)),
        np.empty((2, width)),
        np.empty((2, width)),
    )
    total = np.empty((2, widest))
    real, imaginary, total_real, total_imaginary = term[0], term[1], total[0], total[1]
    for g in range(len(starts) - 1):
        first, end = starts[g], starts[g + 1]
        total[:] = 0.0
        for i in range(states):
            own = values[min(i, len(values) - 1), first:end]
            if i < len(values):
                _tabulate(own, damping, frequency, widest if len(values) == 1 else alive[i], table)
            _term(own, chances[i, first:end], table, alive[i], False, term)
            if change <= 0:
                _invert(term, alive[i])
            if change == 0:
                _term(own, chances[i, first:end], table, alive[i], True, other)
                _multiply(term, other, 1.0, alive[i])
            carrier_real, carrier_imaginary = carriers[i, 0], carriers[i, 1]
            for j in range(alive[i]):
                a, b, c, d = real[j], imaginary[j], carrier_real[j], carrier_imaginary[j]
                total_real[j] += a * c - b * d
                total_imaginary[j] += a * d + b * c
        for j in range(widest):
            out[g, j] += complex(total_real[j], total_imaginary[j])


@fused_kernel
def add_parts(
    values: Floats,
    chances: Floats,
    starts: Ints,
    wholes: Complexes,
    damping: float,
    frequency: float,
    by_part: Floats,
    by_entry: Floats,
    order: Ints,
    out: Complexes,
) -> None:
    """Add each state's transform in `wholes`, weighed by part k of one term, to out[order[i, k]].

    Each part has equally many entries. In state i, part k is Σ_r by_part[r, i, k]·by_entry[r, i, m] at its
    own entries m and the earlier ones of its group, and else 0.
    """
    (states, width), (carriers, alive) = wholes.shape, _carriers(wholes)
    each = chances.shape[1] // len(out)
    table, rest, running = (
        np.empty((np.diff(starts).max(), 2, width)),
        np.empty((2, width)),
        np.empty((2, width)),
    )
    for g in range(len(starts) - 1):
        first, end = starts[g], starts[g + 1]
        for i in range(states):
            own, count = values[min(i, len(values) - 1), first:end], alive[i]
            if i < len(values):
                _tabulate(own, damping, frequency, alive.max() if len(values) == 1 else count, table)
            _term(own, chances[i, first:end], table, count, False, rest)
            _invert(rest, count)
            _multiply(rest, carriers[i], 1.0, count)
            for r in range(len(by_part)):
                running[:, :count] = 0.0
                for m in range(first, end):
                    weight = chances[i, m] * by_entry[r, i, m]
                    # The table leaves out a value of 0.
                    for j in range(count if own[m - first] == 0.0 else 0):
                        running[0, j] += weight
                    for j in range(count if own[m - first] != 0.0 else 0):
                        running[0, j] += weight * table[m - first, 0, j]
                        running[1, j] += weight * table[m - first, 1, j]
                    if m % each == each - 1:
                        factor, sums = by_part[r, i, m // each], out[order[min(i, len(order) - 1), m // each]]
                        for j in range(count):
                            a, b, c, d = running[0, j], running[1, j], rest[0, j], rest[1, j]
                            sums[j] += complex(factor * (a * c - b * d), factor * (a * d + b * c))
