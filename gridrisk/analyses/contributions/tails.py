"""Each name's part in VaR and shortfall, and their change with one name less or more, for any book.

Given the state, the book's transform is the product of its names'. So one name can be divided out, and all
names cost about as much as the book. Transforms are damped, so that only losses up to the VaR need a grid;
what lies beyond is the rest of the mean.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from gridrisk.analyses.contributions.allocation import Change
from gridrisk.analyses.contributions.groups import Groups
from gridrisk.analyses.contributions.loss_tables import LossTable, step_parts
from gridrisk.analyses.contributions.sampling import at_quantile, standard_error, subsets
from gridrisk.analyses.contributions.states import StateBatch, States
from gridrisk.analyses.contributions.var_window import DampedGrid, VarWindow
from gridrisk.numerics import laplace
from gridrisk.numerics.arrays import Complexes, Floats, Ints

#: The rows of a `Tail`.
TAIL_MEASURES = ("value_at_risk", "expected_shortfall")
#: A tail probability this close to 1 − level, relatively, is taken to equal it. Damping magnifies rounding,
#: so this is wider than a curve's own tie.
TIE = 1e-7
_STATES_AT_ONCE = 48
_SOFTER = 1.4


class Tail(NamedTuple):
    """Estimates of VaR and shortfall: the book's, and the part or the change of one name of each group."""

    book: Floats
    names: Floats
    #: The deviation by which the book's loss was smoothed.
    blur: float = 0.0


def tails_from_transforms(
    groups: Groups, states: States, level: float, var: float, margin: float, change: Change, effort: float
) -> Tail:
    """`var` is a guess, perhaps good to `margin`."""
    weights = np.zeros(states.replicates)
    for batch in states.few:
        weights[batch.replicate] += batch.weights.sum()
    while True:
        window = VarWindow(groups, states.few, var, margin, 1 - level, change)
        sums = _Sums(groups, window.grid(effort), change, weights)
        at_once = max(_STATES_AT_ONCE, 2**15 // sums.grid.size)
        for batches, inside in (window.inside, True), (window.above, False):
            for piece in (piece for batch in batches for piece in batch.pieces(at_once)):
                sums.add(piece, inside)
        found = sums.estimate(1 - level)
        if abs(found.book[0, 0] - var) + 3 * standard_error(found.book)[0] <= margin or margin > 100:
            return found
        margin *= 5


class _Sums:
    """Each replicate's weighted sums over the states that reach the window, out of all its `weights`."""

    def __init__(self, groups: Groups, grid: DampedGrid, change: Change, weights: Floats) -> None:
        self.groups, self.grid, self.change, self.weights = groups, grid, change, weights
        self.mass, self.means = np.zeros(len(weights)), np.zeros((len(weights), len(groups.owners)))
        self.book: Complexes = np.zeros((len(weights), len(grid.z)), complex)
        self.names: Complexes = np.zeros((*self.means.shape, len(grid.z)), complex)

    def add(self, batch: StateBatch, inside: bool) -> None:
        """States that are not `inside` the window lie above it, and need no transform."""
        groups, z, replicate = self.groups, self.grid.z, batch.replicate
        laws = [groups.blocks[part.block].given(part.variates) for part in batch.parts]
        exposures = [groups.each[groups.of_block[part.block]] for part in batch.parts]
        tables = [LossTable.of(law, each, self.grid) for law, each in zip(laws, exposures, strict=True)]
        steps = [
            step_parts(*each) if groups.by_step else None
            for each in zip(laws, exposures, tables, strict=True)
        ]
        shares = [len(part.copies) / groups.blocks[part.block].copies for part in batch.parts]
        self.mass[replicate] += batch.weights.sum()
        for part, table, parts, share in zip(batch.parts, tables, steps, shares, strict=True):
            means = table.means if parts is None else parts.means
            self.means[replicate, groups.columns_of_block[part.block]] += (
                share * batch.weights * part.inner @ means
            )
        if not inside:
            return
        damping, frequency = z[0].real, z[1].imag
        whole, logs, ratios = np.ones((len(batch.weights), len(z)), complex), np.zeros(len(batch.weights)), []
        for part, table in zip(batch.parts, tables, strict=True):
            own, log = laplace.of_sums(*table, groups.blocks[part.block].counts, damping, frequency, len(z))
            ratio = None
            if part.nested:
                # Mix over the block's own variates, and keep each value's share for altering a name there.
                own *= (part.inner * np.exp(log - log.max()))[:, None]
                mixed = own.sum(axis=0, keepdims=True)
                ratio = np.divide(own, mixed, out=np.zeros_like(own), where=np.abs(mixed) > 1e-200)
                own, log = mixed / mixed[0, 0].real, log.max() + np.log(mixed[0, 0].real)
            whole *= own ** len(part.copies) if len(part.copies) > 1 else own
            logs += len(part.copies) * log
            ratios.append(ratio)
        # Shift the loss to the start of the grid.
        start = self.grid.start
        whole *= np.outer(batch.weights * np.exp(logs + damping * start), np.exp(1j * z.imag * start))
        self.book[replicate] += whole.sum(axis=0)
        for part, table, parts, share, ratio in zip(batch.parts, tables, steps, shares, ratios, strict=True):
            wholes = share * (whole if ratio is None else whole * ratio)
            names = self.names[replicate, groups.columns_of_block[part.block]]
            if parts is None:
                laplace.add_variants(*table, wholes, damping, frequency, int(self.change), names)
            else:
                laplace.add_parts(*table, wholes, damping, frequency, *parts[1:], names)

    def estimate(self, tail: float) -> Tail:
        """The measures at the level with so much probability beyond it."""
        picks, grid = subsets(len(self.weights)), self.grid
        masses, mass, weights = grid.masses(picks @ self.book), picks @ self.mass, picks @ self.weights
        (place,), (at,), (below,) = _Reading(grid, mass[0], tail * weights[0]).crossing(masses[:1])
        in_tail = (mass - masses[:, :place].sum(axis=1) - masses[:, place] * (below / at)) / weights
        found = at_quantile(lambda subset, tail: self._read(subset, tail, grid), tail, in_tail)
        if len(picks) > 1 and grid.blur:
            # Beside an atom the blur matters more than the sampling. More of it shows how much.
            softer = self._read(picks[0], tail, replace(grid, softness=_SOFTER * grid.softness))
            found = np.concatenate([found, [(softer - found[0]) / (_SOFTER - 1)]])
        return Tail(found[..., 0], found[..., 1:], grid.blur)

    def _read(self, subset: Floats, tail: float, grid: DampedGrid) -> Floats:
        """VaR and shortfall from some replicates: a column for the book, and one for each group."""
        reading = _Reading(grid, float(subset @ self.mass), tail * float(subset @ self.weights))
        means = subset @ self.means
        masses, mean = grid.masses(subset[None] @ self.book), means @ self.groups.counts[self.groups.owners]
        found, at_once = [reading.measures(masses, np.array([mean]))], max(2**20 // grid.size, 1)
        for rows in (slice(start, start + at_once) for start in range(0, len(means), at_once)):
            own = grid.masses(self.names[subset > 0, rows].sum(axis=0))
            if self.change:
                found.append(reading.measures(own, mean + self.change * means[rows]) - found[0])
            else:
                found.append(reading.contributions(masses, own, means[rows]))
        return np.hstack(found)


class _Reading(NamedTuple):
    """Reads masses on a grid. They weigh `mass` together with all that lies above it, and the tail `tail`."""

    grid: DampedGrid
    mass: float
    tail: float

    def crossing(self, masses: Floats) -> tuple[Ints, Floats, Floats]:
        """For each row, the point that holds the VaR, its mass, and how much of that is not in the tail."""
        beyond, tail = self.mass - np.cumsum(masses, axis=1), self.tail
        reached = beyond <= tail * (1 + TIE)
        reached[:, -1] = True
        place, rows = reached.argmax(axis=1), np.arange(len(masses))
        mass = np.maximum(masses[rows, place], 1e-300)
        return place, mass, np.clip(beyond[rows, place] + mass - tail, 0.0, mass)

    def measures(self, masses: Floats, means: Floats) -> Floats:
        """VaR and shortfall for each row of masses, the latter as the mean less what lies below the VaR."""
        grid, tail = self.grid, self.tail
        place, mass, below = self.crossing(masses)
        var = middle = grid.losses[place]
        if not grid.on_lattice:
            middle = middle + grid.step * (below / mass - 1) / 2
            # Within its cell the tail falls exponentially, which keeps changes far below a step right.
            before = tail + below
            fall = np.log(before / np.maximum(before - mass, 1e-3 * tail))
            var = var + grid.step * (np.minimum(np.log(before / tail) / np.maximum(fall, 1e-100), 1.0) - 0.5)
            # Blurring must not lift a VaR off the atom of no loss. Half of that atom is now below 0.
            atom = 2 * masses @ np.clip(0.5 - grid.losses / grid.step, 0.0, 1.0)
            var[(np.abs(var) < 4 * grid.blur) & (atom > 0.97 * (self.mass - tail))] = 0.0
        body = ((masses * grid.losses) * (np.arange(len(grid.losses)) < place[:, None])).sum(axis=1)
        return np.stack([var, (means - body - below * middle) / tail])

    def contributions(self, masses: Floats, weighted: Floats, means: Floats) -> Floats:
        """The names' parts, from the book's masses and the same `weighted` by each name's loss."""
        (place,), (mass,), (below,) = self.crossing(masses)
        around = np.zeros(masses.shape[1])
        around[place] = 1.0
        if not self.grid.on_lattice:
            # The VaR lies between two points.
            lean = below / mass - 0.5
            around[place] -= abs(lean)
            around[np.clip(place + int(np.sign(lean)), 0, len(around) - 1)] += abs(lean)
        body = weighted[:, :place].sum(axis=1) + weighted[:, place] * (below / mass)
        return np.stack([weighted @ around / max(masses[0] @ around, 1e-300), (means - body) / self.tail])
