"""The stored distributions, and any level, threshold or tranche read off them."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from gridrisk.query.reading import JUMPING, RAGGED, is_ragged
from gridrisk.query.selection import tranche_ends
from gridrisk.risk.curve import LossCurve
from gridrisk.risk.distribution import Cumulants, LossDistribution, positions
from gridrisk.risk.outputs import MEASURES
from gridrisk.risk.request import Request
from gridrisk.store.format.batch import KNOT_TOLERANCE, LATTICE_STEP
from gridrisk.store.snapshot import Snapshot

_MOMENTS = ("expected_loss", "unexpected_loss", "skewness", "excess_kurtosis")
_JUMPS_AT = {
    "value_at_risk": LossCurve.levels_off_at,
    "economic_capital": LossCurve.levels_off_at,
    "exceedance_probability": LossCurve.bunches_at,
}


@dataclass(frozen=True)
class _Thinned:
    """The `ErrorEstimate` of a stored curve. It knows no errors, but tells where the curve is unreliable."""

    curve: LossCurve
    tolerance: float

    def __call__(self, request: Request, measures: np.ndarray) -> np.ndarray:
        return np.full(len(measures), np.nan)

    def warnings_for(self, request: Request) -> tuple[str, ...]:
        asked = "threshold" if request.thresholds or request.tranches else "level"
        if any(map(self.curve.bunches_at, request.thresholds)):
            return (JUMPING[asked],)
        return (RAGGED,) if is_ragged(self.tolerance, asked) else ()


def stored_distribution(snapshot: Snapshot, cell: int, part: tuple[int, ...]) -> LossDistribution | None:
    """The distribution of a cell that is done, or None if it has no such part."""
    _, counts, knots = next(snapshot.knots(np.array([cell])))
    count = counts[0][part]
    if not count:
        return None
    loss, exceedance = (side[0][part][:count].copy() for side in knots)
    step, tolerance, mean, deviation, skewness, kurtosis = (
        float(np.asarray(snapshot.row(name, cell))[part])
        for name in (LATTICE_STEP, KNOT_TOLERANCE, *_MOMENTS)
    )
    higher = (skewness * deviation**3, kurtosis * deviation**4) if deviation > 0 else (0.0, 0.0)
    extras, layout = {}, snapshot.description.layout
    for name, spec in layout.specs.items():
        if name.removesuffix("_error") not in MEASURES:
            place = tuple(part[0] if dim == layout.split else slice(None) for dim in spec.dims)
            value = np.array(snapshot.row(name, cell))[place]
            extras[name] = value if np.ndim(value) else np.asarray(value).item()
    method, warning = extras.pop("method_used"), extras.pop("warning")
    curve, cumulants = LossCurve(loss, exceedance, step), Cumulants(mean, deviation**2, *higher)
    doubts = (warning,) if warning else ()
    return LossDistribution(
        curve, cumulants, method, doubts, extras, error_estimate=_Thinned(curve, tolerance)
    )


def measure_off_curves(
    snapshot: Snapshot,
    cells: np.ndarray,
    parts: tuple[np.ndarray, ...],
    measure: str,
    at: Sequence[Any] | np.ndarray,
) -> tuple[np.ndarray, np.ndarray]:
    """A measure at any levels, thresholds or tranches, and where it is about to jump.

    Each is cell [× part] × value. The measure is NaN without a curve.
    """
    (dim,) = MEASURES[measure].dims
    asked: dict[str, Any] = {f"{dim}s": tuple(map(tranche_ends, at) if dim == "tranche" else at)}
    request = Request(**asked)
    span = positions(request)[measure]
    steps, means = (snapshot.take(name, cells, parts) for name in (LATTICE_STEP, "expected_loss"))
    found = np.full((*means.shape, len(at)), np.nan)
    jumping, jumps_at = np.zeros(found.shape, dtype=bool), _JUMPS_AT.get(measure)
    for group, counts, knots in snapshot.knots(cells):
        if parts:
            counts, knots = counts[:, parts[0]], knots[:, :, parts[0]]
        for place in zip(*np.nonzero(counts), strict=True):
            row, count = (group[place[0]], *place[1:]), counts[place]
            curve = LossCurve(
                knots[0][place][:count].copy(), knots[1][place][:count].copy(), float(steps[row])
            )
            found[row] = LossDistribution(curve, Cumulants(float(means[row]))).measures(request)[span]
            if jumps_at:
                jumping[row] = [jumps_at(curve, value) for value in at]
    return found, jumping
