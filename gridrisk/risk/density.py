"""A loss distribution as a density with its atoms apart, or as the probabilities of a lattice."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from gridrisk.numerics import survival
from gridrisk.numerics.arrays import Floats
from gridrisk.risk.curve import LossCurve

# A bin spans at least this much of the log odds of exceeding, which evens out the grain of a method.
_FINEST, _FINEST_SIMULATED = 0.06, 0.3
# Nor does the logarithm of the tail fall by more than this in one.
_STEEPEST = 1.0
# A valley holds no probability to speak of, so bins also end at so many even steps.
_EVEN_STEPS = 200
# Less than this is rounding, or what a method has cut off at the ends of its range.
_NEGLIGIBLE = 1e-9
# A simulation cannot tell a rarer atom from a single scenario.
_LEAST_SIMULATED_ATOM = 1e-3


@dataclass(frozen=True, eq=False)
class Density:
    """A loss distribution in two parts: bins with a density, and atoms with a probability.

    A law on a lattice has only atoms. The probabilities of all bins and atoms add up to 1.
    """

    #: The middle of each bin, its width, the density in its middle, and its probability.
    loss: Floats
    width: Floats
    density: Floats
    probability: Floats
    atom_loss: Floats
    atom_probability: Floats
    #: The step of the lattice, or 0.
    step: float = 0.0

    def at(self, losses: ArrayLike) -> Floats:
        """The density at any losses, without the atoms; on a lattice, the probability of each loss."""
        points = np.asarray(losses, dtype=float)
        if self.step:
            place = (points - self.atom_loss[0]) / self.step
            near = np.clip(np.rint(place), 0, len(self.atom_loss) - 1).astype(np.int64)
            return np.where(np.abs(place - near) < survival.ON_LATTICE, self.atom_probability[near], 0.0)
        if not len(self.loss):
            return np.zeros(points.shape)
        low, high = self.loss[[0, -1]] + self.width[[0, -1]] / (-2, 2)
        logs = np.interp(points, self.loss, np.log(np.maximum(self.density, 1e-300)))
        return np.where((points >= low) & (points <= high) & (logs > -690), np.exp(logs), 0.0)


def density_of(curve: LossCurve, is_simulated: bool = False) -> Density:
    """From the slope of the curve. For a simulation, that gives a histogram."""
    if curve.step:
        return _on_lattice(curve, is_simulated)
    knots, exceedance = _subdivided(curve)
    points, place = np.unique(knots, return_inverse=True)
    falls = -np.diff(exceedance, prepend=1.0)
    is_jump = np.append(True, np.diff(knots) == 0)
    atoms, spread = (np.bincount(place, falls * part).astype(float) for part in (is_jump, ~is_jump))
    is_atom = atoms > 0
    if spread.sum() > _NEGLIGIBLE:
        is_bound = (points == 0) | (points == 1)
        is_atom &= atoms > np.where(is_bound | (not is_simulated), _NEGLIGIBLE, _LEAST_SIMULATED_ATOM)
        spread += atoms * ~is_atom
        bins = _bins(points, spread, is_simulated)
    else:
        bins = np.empty((4, 0))
    loss, width, density, probability = bins
    return Density(loss, width, density, probability, points[is_atom], atoms[is_atom])


def smoothed_points(curve: LossCurve) -> np.ndarray:
    """The points of a lattice whose probability the curve does not hold, as it lacks a knot beside them."""
    knots = _lattice_places(curve)
    has_knot = np.zeros(knots[-1] + 1, dtype=bool)
    has_knot[knots] = True
    is_flat = np.append(False, np.repeat(np.diff(curve.exceedance) == 0, np.diff(knots)))
    return ~(has_knot & np.append(True, has_knot[:-1])) & ~is_flat


def _subdivided(curve: LossCurve) -> tuple[Floats, Floats]:
    """The same curve with more knots where it falls far between two."""
    loss, exceedance = curve.loss, curve.exceedance
    ratios = np.divide(exceedance[1:], exceedance[:-1], out=np.ones(len(loss) - 1), where=exceedance[1:] > 0)
    pieces = np.where(np.diff(loss) > 0, 1 + -np.log(ratios) // _STEEPEST, 1).astype(np.int64)
    segment = np.repeat(np.arange(len(pieces)), pieces)
    share = (np.arange(len(segment)) - (np.cumsum(pieces) - pieces)[segment]) / pieces[segment]
    return (
        np.append(loss[segment] + share * np.diff(loss)[segment], loss[-1]),
        np.append(exceedance[segment] * ratios[segment] ** share, 0.0),
    )


def _lattice_places(curve: LossCurve) -> np.ndarray:
    return np.rint((curve.loss - curve.loss[0]) / curve.step).astype(np.int64)


def _on_lattice(curve: LossCurve, is_simulated: bool) -> Density:
    knots, falls = _lattice_places(curve), -np.diff(curve.exceedance, prepend=1.0)
    gaps = np.diff(knots, prepend=-1)
    masses = np.repeat(falls / np.maximum(gaps, 1), gaps)
    places = np.arange(len(masses))
    if not is_simulated and (gaps > 1).any():
        # Between two knots, the probability is shared out along the trend of its neighbours.
        held = (falls > 0) & (gaps > 0)
        middles, widths = (knots - (gaps - 1) / 2)[held], gaps[held]
        shape = np.exp(np.interp(places, middles, np.log(_in_the_middle(middles, widths, falls[held]))))
        owner = np.repeat(np.arange(len(gaps)), gaps)
        masses = falls[owner] * (shape / np.bincount(owner, shape)[owner])
    loss = curve.loss[0] + places * curve.step
    loss[knots] = curve.loss
    none = np.empty(0)
    return Density(none, none, none, none, loss, masses, curve.step)


def _bins(points: Floats, masses: Floats, is_simulated: bool) -> Floats:
    """The first four fields of a `Density`, from the probability that lies just below each point."""
    held = np.flatnonzero(masses)
    span = slice(max(held[0] - 1, 0), held[-1] + 1)
    points, masses = points[span], masses[span].copy()
    masses[:2] = 0.0, masses[:2].sum()
    above, below = survival.from_masses(masses), np.cumsum(masses)
    # A simulation has few scenarios among the smallest losses.
    odds = np.log(below + (0.05 * below[-1] if is_simulated else _NEGLIGIBLE)) - np.log(
        np.maximum(above, 1e-300)
    )
    least, widest = (_FINEST_SIMULATED, np.inf) if is_simulated else (_FINEST, np.ptp(points) / _EVEN_STEPS)
    # A lattice that keeps a loss's mean shifts probability among its first points.
    ends = [0, 3] if points[0] == 0 and len(points) > 32 and not is_simulated else [0]
    while ends[-1] < len(points) - 1:
        last = ends[-1]
        reach = min(np.searchsorted(odds, odds[last] + least), np.searchsorted(points, points[last] + widest))
        ends.append(min(max(int(reach), last + 1), len(points) - 1))
    edges = points[ends]
    loss, width = (edges[1:] + edges[:-1]) / 2, np.diff(edges)
    probability = np.add.reduceat(masses[1:], ends[:-1])
    density = probability / width if is_simulated else _in_the_middle(loss, width, probability)
    return np.array([loss, width, density, probability])


def _in_the_middle(middles: Floats, widths: Floats, masses: Floats) -> Floats:
    """The density in the middle of each bin. Where it falls exponentially, that is less than its mean."""
    means = masses / widths
    if len(means) < 3:
        return means
    slopes = np.diff(np.log(np.maximum(means, 1e-300))) / np.maximum(np.diff(middles), 1e-100)
    # The gentler slope of the two sides, and none at a peak, so that a step leaves its neighbours alone.
    gentler = np.where(slopes[1:] * slopes[:-1] > 0, np.minimum(np.abs(slopes[1:]), np.abs(slopes[:-1])), 0.0)
    half = np.clip(np.pad(gentler, 1, "edge") * widths / 2, 1e-8, 2.0)
    return means * half / np.sinh(half)
