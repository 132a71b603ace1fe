"""Geometric skipping with thinning, for many names whose default probabilities are `Barriers`.

Like names share a bucket. In each state one probability bounds the whole bucket; geometric skips find the
names that would default at that bound, and each such candidate is kept with its probability over the bound.
"""

import math
from collections.abc import Iterator
from itertools import pairwise

import numpy as np
from numpy.typing import NDArray

from gridrisk.errors import NumericalError
from gridrisk.methods.simulation.defaulters import Hits
from gridrisk.methods.simulation.tilting import Tilting
from gridrisk.mixture.laws import Barriers
from gridrisk.numerics.arrays import Floats, Ints
from gridrisk.numerics.compiled import fast_kernel, kernel

# A bucket is split while it wastes more candidates a scenario than this, about what one more bucket costs.
_WASTE = 1.5
_SMALLEST_BUCKET = 16
_CANDIDATES_AT_ONCE = 2**14
# Stands for an infinite barrier, and leaves room for arithmetic.
_HUGE = 1e100


class Buckets:
    """Names of a block, sorted into buckets. `names` holds their groups; `typical` is at typical states."""

    def __init__(self, names: Ints, sizes: Floats, typical: Barriers, mean_chances: Floats) -> None:
        # A name's probability is noise_cdf(terms · drivers), where the drivers are the scale and the factors.
        # In C order, or every `take` would copy the whole table.
        terms = np.ascontiguousarray(np.vstack([typical.offsets.clip(-_HUGE, _HUGE), typical.loadings.T]))
        members = list(_partition(names, terms, typical, mean_chances))
        self.groups = np.concatenate(members)
        self.terms = np.ascontiguousarray(terms[:, self.groups].T)
        self.lengths = np.array([len(each) for each in members])
        starts = np.cumsum(self.lengths) - self.lengths
        self.box = np.vstack([extreme.reduceat(self.terms, starts).T for extreme in (np.maximum, np.minimum)])
        self.sizes = np.add.reduceat(sizes[self.groups], starts) / self.lengths

    def draw(self, barriers: Barriers, tilting: Tilting | None, rng: np.random.Generator) -> Iterator[Hits]:
        """The defaults, a few states at a time. A tilt applies to candidates, by their bucket's mean size."""
        drivers = _drivers(barriers)
        bounds = barriers.noise_cdf(_signed_parts(drivers) @ self.box)
        counts = self.lengths.astype(float)
        chances = tilting.raise_chances(bounds, self.sizes, counts) if tilting else bounds
        hazards = -np.log1p(np.maximum(-chances, 2**-53 - 1))
        expected = np.append(0.0, np.cumsum(np.einsum("nb,b->n", chances, counts)))
        if not math.isfinite(expected[-1]):
            raise NumericalError("The model gave default probabilities that are not numbers.")
        cuts = np.searchsorted(expected, np.arange(_CANDIDATES_AT_ONCE, expected[-1], _CANDIDATES_AT_ONCE))
        candidates = np.empty(hazards.shape)
        for start, end in pairwise(sorted({0, *cuts.tolist(), len(drivers)})):
            mean = expected[end] - expected[start]
            room = int(mean + 10 * math.sqrt(mean)) + 64  # Too small less than once in 1e20.
            numbers, (states, names) = np.empty(3 * room), np.empty((2, room), np.int64)
            _fill_uniform(rng.bit_generator.random_raw(1), numbers[: 2 * room])
            gaps, bars, arguments = numbers.reshape(3, room)
            np.negative(np.log(gaps, out=gaps), out=gaps)
            found = _skip(start, end, hazards, bounds, self.lengths, gaps, bars, states, names, candidates)
            _arguments(found, states, names, drivers, self.terms, arguments)
            kept = _thin(barriers.noise_cdf(arguments[:found]), bars, states, names, self.groups)
            yield Hits(states[:kept], names[:kept], None)
        if tilting:
            tilting.record(candidates, self.sizes)


def _drivers(barriers: Barriers) -> Floats:
    count, factors = barriers.factors.shape
    drivers = np.empty((count, 1 + factors))
    drivers[:, 0] = 1.0 if barriers.scale is None else barriers.scale
    drivers[:, 1:] = barriers.factors
    return drivers


def _signed_parts(drivers: Floats) -> Floats:
    """Times the highest and then the lowest terms of a bucket, these give its highest argument."""
    return np.hstack([np.maximum(drivers, 0.0), np.minimum(drivers, 0.0)])


def _partition(names: Ints, terms: Floats, typical: Barriers, mean_chances: Floats) -> Iterator[Ints]:
    """Halve the range of the term that loosens the bound most, until the bounds are tight enough."""
    drivers = _drivers(typical)
    parts, reach = _signed_parts(drivers), np.abs(drivers).mean(axis=0)
    pending = [names]
    while pending:
        members = pending.pop()
        if len(members) > _SMALLEST_BUCKET:
            own = terms.take(members, axis=1)
            high, low = own.max(axis=1), own.min(axis=1)
            bound = typical.noise_cdf(parts @ np.concatenate([high, low])).sum() / len(parts)
            if len(members) * bound - mean_chances[members].sum() > _WASTE:
                widest = ((high - low) * reach).argmax()
                above = own[widest] > (high[widest] + low[widest]) / 2
                if above.any():
                    pending += [members[above], members[~above]]
                    continue
        yield members


@kernel
def _fill_uniform(key: NDArray[np.uint64], out: Floats) -> None:
    """Numbers in (0, 1] by SplitMix64, which vectorises; NumPy's generators would be the bottleneck.

    Steele, Lea and Flood, "Fast splittable pseudorandom number generators".
    """
    counter = key[0]
    for j in range(len(out)):
        counter += np.uint64(0x9E3779B97F4A7C15)
        bits = (counter ^ (counter >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
        bits = (bits ^ (bits >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
        out[j] = (np.int64((bits ^ (bits >> np.uint64(31))) >> np.uint64(11)) + 0.5) * 2.0**-53


@kernel
def _skip(
    start: int,
    end: int,
    hazards: Floats,
    bounds: Floats,
    lengths: Ints,
    gaps: Floats,
    bars: Floats,
    states: Ints,
    names: Ints,
    candidates: Floats,
) -> np.int64:
    """List and count the candidates, and scale each one's uniform bar to its bound. Gives their number.

    Names lie end to end on a line, each as long as its hazard, and exponential gaps land on the candidates.
    """
    found, last, gap = np.uint64(0), np.uint64(len(gaps) - 1), gaps[-1]
    for i in range(start, end):
        stop = 0
        for b in range(len(lengths)):
            hazard, bound, left, before = hazards[i, b], bounds[i, b], lengths[b], found
            stop += left
            density = 1.0 / hazard
            while gap < left * hazard and found < last:
                left = max(left - 1 - np.int64(gap * density), 0)
                states[found], names[found] = i, stop - 1 - left
                bars[found] *= bound
                gap = gaps[found]
                found += np.uint64(1)
            gap -= left * hazard
            candidates[i, b] = np.int64(found - before)
    return np.int64(found)


@fast_kernel
def _arguments(found: int, states: Ints, names: Ints, drivers: Floats, terms: Floats, out: Floats) -> None:
    if terms.shape[1] == 2:  # One factor, where the inner loop would cost more than its work.
        for j in range(found):
            i, name = np.uint64(states[j]), np.uint64(names[j])
            out[j] = drivers[i, 0] * terms[name, 0] + drivers[i, 1] * terms[name, 1]
        return
    for j in range(found):
        i, name, total = np.uint64(states[j]), np.uint64(names[j]), 0.0
        for f in range(terms.shape[1]):
            total += drivers[i, f] * terms[name, f]
        out[j] = total


@kernel
def _thin(chances: Floats, bars: Floats, states: Ints, names: Ints, groups: Ints) -> np.int64:
    """Move the candidates that default to the front, as states and groups. Gives their number."""
    kept = np.uint64(0)
    for j in range(len(chances)):
        states[kept], names[kept] = states[j], groups[np.uint64(names[j])]
        kept += np.uint64(bars[j] < chances[j])
    return np.int64(kept)
