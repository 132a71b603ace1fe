"""Weighted sums of states' loss laws, each on a lattice as fine as its own width."""

from collections.abc import Callable

import numpy as np

from gridrisk.errors import NumericalError
from gridrisk.numerics import lattices
from gridrisk.numerics.arrays import Floats, Ints
from gridrisk.risk.curve import LossCurve

# Rounding in the transforms hides probabilities below about this.
_NOISE = 2e-15
# A share of a probability that moves no shortfall noticeably.
_SLIGHT_LIFT = 1e-5


class LawSums:
    """R weighted sums at once, of lattice laws and of atoms. Losses lie between `low` and `high`."""

    def __init__(self, rows: int, low: float, high: float) -> None:
        self.rows, self.low, self.high = rows, low, high
        self._lattices: dict[float, tuple[int, Floats]] = {}
        self._atoms: list[tuple[Floats, Floats]] = []

    def add(self, step: float, masses: Floats, starts: Ints, weights: Floats) -> None:
        """Add n cyclic laws on the lattice of this step, whose windows begin at `starts`."""
        first, end = int(starts.min()), int(starts.max()) + masses.shape[1]
        origin, totals = self._lattices.get(step) or (first, np.zeros((self.rows, end - first)))
        before, after = max(origin - first, 0), max(end - origin - totals.shape[1], 0)
        if before or after:
            origin, totals = origin - before, np.pad(totals, ((0, 0), (before, after)))
        lattices.deposit(masses, starts, np.ascontiguousarray(weights), totals, origin)
        self._lattices[step] = origin, totals

    def add_atoms(self, losses: Floats, weights: Floats) -> None:
        """Add certain losses, with weights R × n."""
        self._atoms.append((losses, weights))

    def lattice_masses(self, step: float) -> Floats:
        """The masses from `low` to `high`, for laws that all lie on the one lattice."""
        first, last = round(self.low / step), round(self.high / step)
        masses = np.zeros((self.rows, last - first + 1))
        for origin, totals in self._lattices.values():
            start, end = max(origin, first), min(origin + totals.shape[1], last + 1)
            masses[:, start - first : end - first] += totals[:, start - origin : end - origin]
        for losses, weights in self._atoms:
            np.add.at(masses.T, np.rint(losses / step).astype(int) - first, weights.T)
        return masses

    def curves(
        self, knots: Floats | None = None, rest: Callable[[Floats], Floats] | None = None
    ) -> list[LossCurve]:
        """The sums as curves, with each lattice point's mass spread over its cell.

        `rest` gives the exceedance (R × points) of whatever else belongs to them, which needs the `knots`.
        """
        pieces = [self._edges(step) for step in sorted(self._lattices)]
        places = np.concatenate([losses for losses, _ in self._atoms] or [np.empty(0)])
        weights = np.hstack([weights for _, weights in self._atoms] or [np.empty((self.rows, 0))])
        places, weights = places[weights.any(axis=0)], weights[:, weights.any(axis=0)]
        points = self._knots([edges for edges, _ in pieces], [places] if knots is None else [places, knots])
        exceedance = np.zeros((self.rows, len(points))) if rest is None else rest(points)
        for edges, beyond in pieces:
            for row in range(self.rows):
                exceedance[row] += np.interp(points, edges, beyond[row])
        if len(places):
            atoms = np.zeros_like(exceedance)
            np.add.at(atoms.T, np.searchsorted(points, np.clip(places, self.low, self.high)), weights.T)
            exceedance += np.cumsum(atoms[:, ::-1], axis=1)[:, ::-1]
            at = np.flatnonzero(atoms.any(axis=0))
            points = np.insert(points, at + 1, points[at])
            exceedance = np.insert(exceedance, at + 1, (exceedance - atoms)[:, at], axis=1)
        if not np.all(np.abs(exceedance[:, 0] - 1) < 1e-5):
            raise NumericalError(
                f"The loss distribution's probabilities add up to {exceedance[0, 0]:.9g}, not to 1."
            )
        end = min(int(np.flatnonzero(exceedance.max(axis=0) > _NOISE)[-1]) + 2, len(points))
        return [
            LossCurve.through(points[:end], _without_ringing(points[:end], row[:end])) for row in exceedance
        ]

    def _edges(self, step: float) -> tuple[Floats, Floats]:
        origin, totals = self._lattices[step]
        edges = (origin - 0.5 + np.arange(totals.shape[1] + 1)) * step
        beyond = np.zeros((self.rows, len(edges)))
        beyond[:, :-1] = np.cumsum(totals[:, ::-1], axis=1)[:, ::-1]
        # Cells that reach past an end of the range keep their mass inside it.
        first = max(int(np.searchsorted(edges, self.low, side="right")) - 1, 0)
        last = max(min(int(np.searchsorted(edges, self.high)), len(edges) - 1), first + 1)
        beyond[:, first], beyond[:, last] = beyond[:, 0], 0.0
        return np.clip(edges[first : last + 1], self.low, self.high), beyond[:, first : last + 1]

    def _knots(self, finest_first: list[Floats], others: list[Floats]) -> Floats:
        kept: list[Floats] = []
        for index, edges in enumerate(finest_first):
            for finer in finest_first[:index]:
                edges = edges[(edges < finer[0]) | (edges > finer[-1])]
            kept.append(edges)
        return np.unique(np.clip(np.concatenate(kept + others), self.low, self.high))


def _without_ringing(points: Floats, exceedance: Floats) -> Floats:
    """The nearest falling exceedance with the same mean, where the lattices' negative masses matter.

    They overshoot beside an atom. A curve would lift the whole gap below the atom to that height, and the
    shortfall with it, by an amount that no finer lattice shrinks.
    """
    lifts = np.maximum.accumulate(exceedance[::-1])[::-1] - exceedance
    if not (lifts > _SLIGHT_LIFT * np.abs(exceedance) + 10 * _NOISE).any():
        return exceedance
    from scipy.optimize import isotonic_regression

    widths = np.convolve(np.diff(points), [0.5, 0.5]) + 1e-18
    return isotonic_regression(exceedance, weights=widths, increasing=False).x
