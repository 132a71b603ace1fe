"""Each name's part in VaR and shortfall, and their change with one name less or more, for any book.

Given the state, the book's transform is the product of its names'. So one name can be divided out, and all
names cost about as much as the book. Transforms are damped, so that only losses up to the VaR need a grid;
what lies beyond is the rest of the mean.
"""

from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np

from gridrisk.analyses.contributions.allocation import Change
from gridrisk.analyses.contributions.groups import Groups
from gridrisk.analyses.contributions.states import Batch, Part, States
from gridrisk.analyses.contributions.var_window import DampedGrid, VarWindow
from gridrisk.methods.integration.support import outcome_table
from gridrisk.numerics import laplace
from gridrisk.numerics.arrays import Complexes, Floats, Ints

#: The rows of a `Tail`.
TAIL_MEASURES = ("value_at_risk", "expected_shortfall")
#: A tail probability this close to 1 − level, relatively, is taken to equal it. Damping magnifies rounding,
#: so this is wider than a curve's own tie.
TIE = 1e-7
_STATES_AT_ONCE = 48


class Tail(NamedTuple):
    """VaR and shortfall of the book, and for one name of each group its contributions, or the changes."""

    book: Floats
    names: Floats
    #: The deviation by which the book's loss was smoothed.
    blur: float = 0.0


def tails_from_transforms(
    groups: Groups, states: States, level: float, var: float, margin: float, change: Change, effort: float
) -> list[Tail]:
    """From all states, and then from each replicate. `var` is a guess, perhaps good to `margin`."""
    while True:
        window = VarWindow(groups, states.few, var, margin, 1 - level, change)
        grid = window.grid(effort)
        pooled, found = None, []
        for replicate in range(states.replicates):
            weight = sum(batch.weights.sum() for batch in states.few if batch.replicate == replicate)
            sums = _Sums(groups, grid, change, weight)
            for batches, inside in (window.inside, True), (window.above, False):
                for batch in (batch for batch in batches if batch.replicate == replicate):
                    for piece in batch.pieces(_STATES_AT_ONCE):
                        sums.add(piece, inside)
            found.append(sums.read(level))
            pooled = pooled.absorb(sums) if pooled else sums
        assert pooled is not None
        if all(abs(each.book[0] - var) <= margin for each in found) or margin > 100:
            return [pooled.read(level) if len(found) > 1 else found[0], *found]
        margin *= 5


@dataclass(eq=False)
class _Sums:
    """Weighted sums over the states that reach the window, out of states that weigh `weight` in all."""

    groups: Groups
    grid: DampedGrid
    change: Change
    weight: float

    def __post_init__(self) -> None:
        self.mass, self.means = 0.0, np.zeros(len(self.groups))
        self.book: Complexes = np.zeros(len(self.grid.z), complex)
        self.names: Complexes = np.zeros((len(self.groups), len(self.grid.z)), complex)

    def absorb(self, other: "_Sums") -> Self:
        self.weight += other.weight
        self.mass += other.mass
        self.means += other.means
        self.book += other.book
        self.names += other.names
        return self

    def add(self, batch: Batch, inside: bool) -> None:
        """States that are not `inside` the window lie above it, and need no transform."""
        groups, z = self.groups, self.grid.z
        tables = [self._table(part) for part in batch.parts]
        shares = [len(part.copies) / groups.blocks[part.block].copies for part in batch.parts]
        self.mass += batch.weights.sum()
        for part, (values, chances), share in zip(batch.parts, tables, shares, strict=True):
            mean_chances = np.tensordot(share * batch.weights * part.inner, chances, 1)
            self.means[groups.of_block[part.block]] += (mean_chances * values).sum(axis=1)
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
        self.book += whole.sum(axis=0)
        for part, table, share, ratio in zip(batch.parts, tables, shares, ratios, strict=True):
            wholes = share * (whole if ratio is None else whole * ratio)
            laplace.add_variants(
                *table, wholes, damping, frequency, int(self.change), self.names[groups.of_block[part.block]]
            )

    def _table(self, part: Part) -> tuple[Floats, Floats]:
        """The names' losses and their chances. A continuous law goes onto points, and keeps its mean."""
        law = self.groups.blocks[part.block].given(part.variates)
        each = self.groups.each[self.groups.of_block[part.block], None]
        if table := outcome_table(law):
            return np.ascontiguousarray(table[0] * each), np.ascontiguousarray(table[1])
        high = np.broadcast_to(law.bounds(1e-15)[1], (len(part.variates), len(each))).max(axis=0)[:, None]
        reach = np.minimum(high, self.grid.period / np.maximum(each, 1e-100))
        # Denser near 0, where most losses are.
        points = np.hstack([reach * np.linspace(0, 1, self.grid.points) ** 1.5, high])
        gaps = np.diff(points)
        beyond = -np.diff(law.stop_loss(points)) / np.where(gaps > 0, gaps, np.inf)
        return points * each, np.ascontiguousarray(-np.diff(beyond, prepend=1.0, append=0.0))

    def read(self, level: float) -> Tail:
        """The measures at a level."""
        tail, mean = (1 - level) * self.weight, self.means @ self.groups.counts
        masses = self.grid.masses(self.book[None])
        book = self._measures(masses, np.array([mean]), tail)
        at_once = max(2**20 // self.grid.size, 1)
        found = []
        for rows in (slice(start, start + at_once) for start in range(0, len(self.means), at_once)):
            own = self.grid.masses(self.names[rows])
            if self.change:
                found.append(self._measures(own, mean + self.change * self.means[rows], tail) - book)
            else:
                found.append(self._contributions(masses, own, self.means[rows], tail))
        return Tail(book[:, 0], np.hstack(found), self.grid.blur)

    def _crossing(self, masses: Floats, tail: float) -> tuple[Ints, Floats, Floats]:
        """For each row, the point that holds the VaR, its mass, and how much of that is not in the tail."""
        beyond = self.mass - np.cumsum(masses, axis=1)
        reached = beyond <= tail * (1 + TIE)
        reached[:, -1] = True
        place, rows = reached.argmax(axis=1), np.arange(len(masses))
        mass = np.maximum(masses[rows, place], 1e-300)
        return place, mass, np.clip(beyond[rows, place] + mass - tail, 0.0, mass)

    def _measures(self, masses: Floats, means: Floats, tail: float) -> Floats:
        """VaR and shortfall for each row of masses, the latter as the mean less what lies below the VaR."""
        grid = self.grid
        place, mass, below = self._crossing(masses, tail)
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

    def _contributions(self, masses: Floats, weighted: Floats, means: Floats, tail: float) -> Floats:
        """The names' parts, from the book's masses and the same `weighted` by each name's loss."""
        (place,), (mass,), (below,) = self._crossing(masses, tail)
        around = np.zeros(masses.shape[1])
        around[place] = 1.0
        if not self.grid.on_lattice:
            # The VaR lies between two points.
            lean = below / mass - 0.5
            around[place] -= abs(lean)
            around[np.clip(place + int(np.sign(lean)), 0, len(around) - 1)] += abs(lean)
        body = weighted[:, :place].sum(axis=1) + weighted[:, place] * (below / mass)
        return np.stack([weighted @ around / max(masses[0] @ around, 1e-300), (means - body) / tail])
