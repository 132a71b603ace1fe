"""From simulated losses to a distribution with standard errors, in memory that does not grow.

    tally = Tally(step=1 / size, highest=1.0)      # both are optional
    for losses, weights in batches:
        tally.add(losses, weights)                 # without weights, all scenarios count alike
    distribution = tally.distribution(request)

Scenarios are dealt in turn to `REPLICATES` replicates, and errors come from the scatter between those. So any
independent scenarios will do, in batches of any size; stratified ones must be independent between replicates.
"""

import math

import numpy as np
from numpy.typing import ArrayLike

from gridrisk.errors import NumericalError
from gridrisk.numerics import survival
from gridrisk.numerics.arrays import Floats
from gridrisk.numerics.compiled import kernel
from gridrisk.risk.curve import LossCurve
from gridrisk.risk.distribution import LossDistribution
from gridrisk.risk.request import Request
from gridrisk.risk.sampling_errors import SamplingErrors, Survey, cumulants_of_sums

REPLICATES = 50
_GUIDE_SCENARIOS = 8192
_QUANTILE_BINS = 768
_EVEN_BINS = 512
# A lattice gets a bin for each point if its losses seem to span no more steps than this.
_RESOLVED_STEPS = 1024


class Tally:
    """A weighted histogram of losses for each replicate. A bin that holds a single value stays an atom.

    With `step` > 0 every loss is a multiple of it. `highest` is a loss that cannot be exceeded. The bins
    follow the first few thousand losses, or `guide`, losses like those to come. Tallies with one guide merge.
    What a `survey` shows the scenarios to have missed widens the errors, or brings a warning.
    """

    def __init__(
        self,
        *,
        step: float = 0.0,
        highest: float = math.inf,
        guide: ArrayLike | None = None,
        survey: Survey | None = None,
    ) -> None:
        self.step = step
        self.highest = highest
        self.survey = survey
        self.scenarios = 0
        self._waiting: list[tuple[Floats, Floats]] = []
        self._bins = None if guide is None else _Bins(self._in_steps(guide), step > 0)

    def add(self, losses: ArrayLike, weights: ArrayLike | None = None) -> None:
        """Count scenarios. Weights are likelihood ratios; only their proportions matter."""
        values = self._in_steps(losses)
        shares = np.ones(len(values)) if weights is None else np.array(weights, dtype=float)
        if shares.shape != values.shape or not (np.isfinite(shares) & (shares >= 0)).all():
            raise NumericalError("A simulation needs one finite weight, not below 0, for each loss.")
        self.scenarios += len(values)
        self._waiting.append((values, shares))
        if self._bins is not None or self.scenarios >= _GUIDE_SCENARIOS:
            self._settle()

    def merge(self, other: "Tally") -> None:
        """Count the scenarios of a tally with the same guide."""
        self._settle().merge(other._settle())
        self.scenarios += other.scenarios

    def distribution(self, request: Request) -> LossDistribution:
        """The law of the losses so far, with a warning if too few of them reach what the request asks for."""
        bins = self._settle()
        used = np.flatnonzero(bins.mass.any(axis=1))
        mass, squares = bins.mass[used], bins.squares[used]
        lows, highs = bins.lows[used], bins.highs[used]
        beyond = survival.from_masses(mass.sum(axis=1) / mass.sum())
        if self.step:
            curve = self._lattice_curve(lows, highs, beyond)
            lows, highs = self._as_loss(lows), self._as_loss(highs)
        else:
            curve = LossCurve(*_knots(lows, highs, beyond))
        sums = bins.power_sums * (self.step or 1.0) ** np.arange(5)
        anchor = float(self._as_loss(np.array(bins.anchor)))
        errors = SamplingErrors(curve, lows, highs, mass, squares, sums, self.highest, self.survey)
        cumulants = cumulants_of_sums(sums.sum(axis=0), anchor)
        return LossDistribution(
            curve, cumulants, warnings=errors.warnings_for(request), error_estimate=errors
        )

    def _in_steps(self, losses: ArrayLike) -> Floats:
        values = np.array(losses, dtype=float)
        if values.ndim != 1 or not np.isfinite(values).all():
            raise NumericalError("The simulation gave losses that are not a row of finite numbers.")
        return np.rint(values / self.step) if self.step else values

    def _as_loss(self, steps: Floats) -> Floats:
        if not self.step:
            return steps
        per_unit = 1 / self.step
        return steps / (
            round(per_unit) if math.isclose(per_unit, round(per_unit), rel_tol=1e-12) else per_unit
        )

    def _settle(self) -> "_Bins":
        if self._bins is None:
            if not self.scenarios:
                raise NumericalError("The simulation gave no scenarios.")
            self._bins = _Bins(np.concatenate([values for values, _ in self._waiting]), self.step > 0)
        for values, shares in self._waiting:
            self._bins.add(values, shares)
        self._waiting.clear()
        return self._bins

    def _lattice_curve(self, lows: Floats, highs: Floats, beyond: Floats) -> LossCurve:
        # A bin's mass starts to fall one step before its lowest loss.
        steps, exceedance = _knots(lows - 1, highs, beyond)
        if lows[0] > 0:
            steps, exceedance = np.append(0.0, steps), np.append(1.0, exceedance)
        elif lows[0] == highs[0]:
            steps, exceedance = steps[1:], exceedance[1:]
        steps, first = np.unique(steps, return_index=True)
        return LossCurve(self._as_loss(steps), exceedance[first], self.step)


def _knots(lows: Floats, highs: Floats, beyond: Floats) -> tuple[Floats, Floats]:
    losses = np.maximum.accumulate(np.column_stack([lows, highs]).ravel())
    return losses, np.append(1.0, np.repeat(beyond, 2)[:-1])


class _Bins:
    """Bin b takes the values from edges[b] up to the next edge, and remembers the extremes that it took."""

    def __init__(self, guide: Floats, whole_numbers: bool) -> None:
        guide = np.sort(guide)
        self.edges = _edges(guide, whole_numbers)
        #: Moments are summed about a typical value, which keeps their digits.
        self.anchor = float(guide[len(guide) // 2])
        self.mass = np.zeros((len(self.edges), REPLICATES))
        self.squares = np.zeros(len(self.edges))
        self.lows, self.highs = np.full(len(self.edges), np.inf), np.full(len(self.edges), -np.inf)
        self.power_sums = np.zeros((REPLICATES, 5))
        self.dealt = 0

    def add(self, values: Floats, weights: Floats) -> None:
        counters = self.mass, self.squares, self.lows, self.highs, self.power_sums
        _count(values, weights, self.dealt % REPLICATES, self.edges, self.anchor, *counters)
        self.dealt += len(values)

    def merge(self, other: "_Bins") -> None:
        if self.edges.shape != other.edges.shape or not np.allclose(self.edges, other.edges, rtol=1e-6):
            raise NumericalError(
                "The parts of this simulation do not fit together. Run them on like machines and libraries."
            )
        self.mass += other.mass
        self.squares += other.squares
        self.power_sums += other.power_sums
        np.minimum(self.lows, other.lows, out=self.lows)
        np.maximum(self.highs, other.highs, out=self.highs)
        self.dealt += other.dealt


def _edges(guide: Floats, whole_numbers: bool) -> Floats:
    """Edges that are dense where the sorted guide is, even across its range, and ever wider outside."""
    low, high = guide[0], guide[-1]
    width = high - low
    stride = -(-len(guide) // _QUANTILE_BINS)
    if width > 0:
        inside = np.linspace(low - width / 4, high + width, _EVEN_BINS)
        above, below = width * 2 ** (np.arange(1, 320) / 16), width * 2 ** (np.arange(-15, 80) / 8)
    else:
        inside = guide[:1]
        above = below = 2 ** (np.arange(640) / 20) * (1.0 if whole_numbers else 1e-9)
    atoms = np.append(guide[:-1][guide[1:] == guide[:-1]][::stride], 0.0)
    edges = [guide[::stride], inside, high + above, low - below, atoms]
    if whole_numbers:
        edges.append(atoms + 1)
        if width <= _RESOLVED_STEPS:
            edges.append(np.arange(low - width // 2 - 64, high + width + 256))
        return np.append(-np.inf, np.unique(np.ceil(np.concatenate(edges))))
    edges.append(np.nextafter(atoms, np.inf))
    return np.append(-np.inf, np.unique(np.concatenate(edges)))


@kernel
def _count(
    values: Floats,
    weights: Floats,
    replicate: int,
    edges: Floats,
    anchor: float,
    mass: Floats,
    squares: Floats,
    lows: Floats,
    highs: Floats,
    power_sums: Floats,
) -> None:
    # All values take each step of the bisection together, so that no step waits for the one before.
    found = np.zeros(len(values), np.uint64)
    span = len(edges)
    while span > 1:
        half = np.uint64(span // 2)
        for i in range(len(values)):
            found[i] += half * np.uint64(edges[found[i] + half] <= values[i])
        span -= span // 2
    for i in range(len(values)):
        value, term, b = values[i], weights[i], found[i]
        mass[b, replicate] += term
        squares[b] += term * term
        lows[b], highs[b] = min(lows[b], value), max(highs[b], value)
        for power in range(5):
            power_sums[replicate, power] += term
            term *= value - anchor
        replicate = replicate + 1 if replicate + 1 < mass.shape[1] else 0
