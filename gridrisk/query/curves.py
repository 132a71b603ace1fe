"""The stored distributions, any level, threshold or tranche read off them, and its accuracy."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from gridrisk.query.selection import tranche_ends
from gridrisk.risk.curve import LossCurve
from gridrisk.risk.distribution import JUMPING, Cumulants, LossDistribution, positions
from gridrisk.risk.outputs import MEASURES, QUANTILES
from gridrisk.risk.request import Request
from gridrisk.store.format.batch import KNOT_TOLERANCE, LATTICE_STEP
from gridrisk.store.snapshot import Snapshot
from gridrisk.text import threshold_hint

#: How closely a measure read off the stored distribution follows a fresh solve, unless it warns.
_PROMISED = 2e-3
#: The methods that solve for the whole tail, and the levels between which they check every cell.
_INTEGRATING, _CHECKED = ("exact", "limit"), (0.9, 0.9999)
_HIGHEST_LEVEL, _LEAST_PROBABILITY = 0.999999, 1e-5
# Stratified draws find a mean over the tail up to so many times better than a single probability.
_ROUGHER = 3
_FIX = "Add it to the job's levels, thresholds or tranches."
_RAGGED = f"The stored distribution is too coarse here to promise 0.2%. {_FIX}"
_FAR = f"This lies too far out in the stored distribution to promise 0.2%. {_FIX}"
_UNCHECKED = "This lies outside the sweep's own levels, where it may be far off. Add a level that reaches it."
_BUNCHING = "Losses bunch here, so this is uncertain. Move the threshold by 1%, or add it to the job."


@dataclass(slots=True)
class StoredCurve:
    """A curve with what its cell stored at the sweep's rising `levels`. It is the curve's `ErrorEstimate`."""

    curve: LossCurve
    tolerance: float
    is_integrated: bool
    levels: list[float]
    quantiles: list[float]
    quantile_errors: list[float]
    shortfalls: list[float]
    #: Those of the shortfalls.
    errors: list[float]

    @property
    def is_simulated(self) -> bool:
        """Whether its errors are those of a sample. Approximations have none."""
        return not self.is_integrated and not math.isnan(self.errors[-1])

    def warning(self, measure: str, at: Any, value: float) -> str:
        """Why a measure that was read off the curve may miss the promise."""
        (dim,) = MEASURES[measure].dims
        if dim == "level":
            if at > _HIGHEST_LEVEL:
                return _FAR
            if measure in QUANTILES and self.curve.levels_off_at(at):
                return JUMPING
            # Small losses are found less finely, unless they lie on a lattice.
            is_sound = self._holds(0) and (at >= _CHECKED[0] or self.curve.step > 0)
            unchecked = self._is_beyond(at) or (at < self.levels[0] and not is_sound)
            text = _UNCHECKED if unchecked else ""
        elif dim == "threshold" and at > 1 and value < _LEAST_PROBABILITY:
            # Only here, since some models can lose more than all.
            return threshold_hint(at)
        elif dim == "threshold" and value >= _LEAST_PROBABILITY and self.curve.bunches_at(at):
            return _BUNCHING
        else:
            # A tranche's loss is a mean of exceedance probabilities.
            text = self.probability_warning(value)
        # See `LossCurve.compact`.
        return text or (_RAGGED if self.tolerance / (16 if dim == "level" else 1) > _PROMISED else "")

    def probability_warning(self, probability: float) -> str:
        """Why the curve may be off where it has this height."""
        if probability < _LEAST_PROBABILITY:
            return _FAR
        is_below = self.is_simulated and 1 - probability < self.levels[0] and probability < 1
        return _UNCHECKED if is_below or self._is_beyond(1 - probability) else ""

    def error(self, measure: str, at: Any, value: float) -> float:
        """The standard error of a simulated measure between the sweep's levels, or else NaN.

        The shortfall's error, over its distance from VaR, is the relative error of the tail beyond a level.
        """
        by_level = MEASURES[measure].dims == ("level",)
        level = at if by_level else 1 - value
        if not (self.is_simulated and self.levels[0] <= level <= self.levels[-1]):
            return math.nan
        widths, depths = np.subtract(self.shortfalls, self.quantiles), -np.log1p(-np.array(self.levels))
        spreads = self.errors / np.where(widths > 0, widths, np.nan)
        spread, typical = (np.interp(-np.log1p(-level), depths, x) for x in (spreads, self.quantile_errors))
        if not by_level or math.isnan(spread):
            return float(spread * value * (_ROUGHER if measure == "exceedance_probability" else 1))
        quantile = self.curve.quantile(level)
        if measure == "expected_shortfall":
            return float(spread * (value - quantile))
        # Four errors must span any jump of the quantile nearby.
        ends = (np.clip(level + side * _ROUGHER * spread * (1 - level), 1e-12, 1 - 1e-12) for side in (-2, 2))
        return float(max(typical, *(abs(self.curve.quantile(end) - quantile) / 4 for end in ends)))

    def tail_errors(self, probability: float) -> tuple[float, float]:
        """The standard errors of P(L > x) and of E[(L − x)⁺] where the former has this value, or else 0.

        Beyond the sweep's levels they are scaled from those at the nearest, which is cautious.
        """
        if not self.is_simulated:
            return 0.0, 0.0
        tails = 1 - np.array(self.levels)
        near = min(max(probability, tails[-1]), tails[0])
        widths = np.subtract(self.shortfalls, self.quantiles)
        error, width = (float(np.interp(-math.log(near), -np.log(tails), x)) for x in (self.errors, widths))
        area = error * max(probability, math.sqrt(probability * near))
        return (_ROUGHER * area / width if width > 0 else 0.0), area

    def __call__(self, request: Request, measures: np.ndarray) -> np.ndarray:
        found = np.full(len(measures), np.nan)
        for name, place, at in _asked(request):
            found[place] = self.error(name, at, measures[place])
        return found

    def warnings_for(self, request: Request) -> tuple[str, ...]:
        """What a `LossDistribution` warns of when it is asked for one level, threshold or tranche."""
        measures = LossDistribution(self.curve, Cumulants(0.0)).measures(request)
        # The distribution itself tells where a quantile jumps.
        name, place, at = [each for each in _asked(request) if each[0] not in QUANTILES][-1]
        return tuple(filter(None, [self.warning(name, at, measures[place])]))

    def _is_beyond(self, level: float) -> bool:
        """Whether a level lies too far above the sweep's. Past those that are checked, errors grow."""
        growth = ((1 - self.levels[-1]) / (1 - level)) ** (1 / 3) if level > _CHECKED[1] else 1.0
        return level > self.levels[-1] and not self._holds(-1, growth)

    def _holds(self, edge: int, growth: float = 1.0) -> bool:
        # However small a simulation's error is, it says nothing of a tail that was not sampled.
        return self.is_integrated and growth * self.errors[edge] <= _PROMISED * abs(self.shortfalls[edge])


def stored_distribution(snapshot: Snapshot, cell: int, part: tuple[int, ...]) -> LossDistribution | None:
    """The distribution of a cell that is done, or of a part of a split one. None if it has no such part."""
    curves = stored_curves(snapshot, np.array([cell]), tuple(np.array([each]) for each in part))
    _, stored = next(curves, (None, None))
    if stored is None:
        return None
    if stored.is_integrated:
        # As in a solve, an exact result that has no error estimate is taken at its word.
        stored = replace(stored, errors=np.nan_to_num(stored.errors).tolist())
    outputs, layout = {}, snapshot.description.layout
    for name, spec in layout.specs.items():
        value = np.array(snapshot.row(name, cell))[part if spec.dims[:1] == layout.lead else ()]
        outputs[name] = value if np.ndim(value) else np.asarray(value).item()
    deviation = outputs["unexpected_loss"]
    higher = (outputs["skewness"] * deviation**3, outputs["excess_kurtosis"] * deviation**4)
    cumulants = Cumulants(outputs["expected_loss"], deviation**2, *(higher if deviation > 0 else ()))
    extras = {name: value for name, value in outputs.items() if name.removesuffix("_error") not in MEASURES}
    method, warning = extras.pop("method_used"), extras.pop("warning")
    warnings = (warning,) if warning else ()
    return LossDistribution(stored.curve, cumulants, method, warnings, extras, error_estimate=stored)


def measure_off_curves(
    snapshot: Snapshot, cells: np.ndarray, parts: tuple[np.ndarray, ...], measure: str, at: Sequence[Any]
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """A measure at any levels, thresholds or tranches, its errors and its warnings.

    Each is cell [× part] × value. The measure is NaN without a curve.
    """
    (dim,) = MEASURES[measure].dims
    asked: dict[str, Any] = {"levels": (0.5,), f"{dim}s": map(tranche_ends, at) if dim == "tranche" else at}
    arrays = Request(**asked).arrays
    # Of the `tail_measures`, the quantiles come second, and whatever else was asked for comes last.
    span = slice(1, 1 + len(at)) if measure in QUANTILES else slice(-len(at), None)
    means = snapshot.take("expected_loss", cells, parts)
    values, errors = np.full((2, *means.shape, len(at)), np.nan)
    warnings = np.full(values.shape, "", dtype=object)
    for row, stored in stored_curves(snapshot, cells, parts):
        values[row] = found = stored.curve.tail_measures(*arrays)[span]
        pairs = list(zip(at, found.tolist(), strict=True))
        warnings[row] = [stored.warning(measure, *pair) for pair in pairs]
        if stored.is_simulated:
            errors[row] = [stored.error(measure, *pair) for pair in pairs]
    return values - means[..., None] if measure == "economic_capital" else values, errors, warnings


def stored_curves(
    snapshot: Snapshot, cells: np.ndarray, parts: tuple[np.ndarray, ...]
) -> Iterator[tuple[tuple[int, ...], StoredCurve]]:
    """Each curve that the cells have, with its place in an array of cell [× part]."""
    labels = snapshot.description.labels["level"]
    levels = labels.numbers[labels.rising].tolist()
    steps, tolerances = (snapshot.take(name, cells, parts) for name in (LATTICE_STEP, KNOT_TOLERANCE))
    integrated = np.isin(snapshot.take("method_used", cells), _INTEGRATING).tolist()
    names = "value_at_risk", "value_at_risk_error", "expected_shortfall", "expected_shortfall_error"
    at_levels = np.stack([snapshot.take(name, cells, (*parts, labels.rising)) for name in names], axis=-2)
    for group, counts, knots in snapshot.knots(cells):
        if parts:
            counts, knots = counts[:, parts[0]], knots[:, :, parts[0]]
        positions = group.tolist()
        for place in map(tuple, np.argwhere(counts).tolist()):
            row, count = (positions[place[0]], *place[1:]), counts.item(place)
            curve = LossCurve(knots[0][place][:count].copy(), knots[1][place][:count].copy(), steps.item(row))
            accuracy = tolerances.item(row), integrated[row[0]], levels, *at_levels[row].tolist()
            yield row, StoredCurve(curve, *accuracy)


def _asked(request: Request) -> Iterator[tuple[str, int, Any]]:
    """Each measure at each level, threshold and tranche, with its place among all measures."""
    for name, span in positions(request).items():
        if isinstance(span, slice):
            for place, at in enumerate(getattr(request, f"{MEASURES[name].dims[0]}s"), span.start):
                yield name, place, at
