"""The stored distributions, and any level, threshold or tranche read off them."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from gridrisk.risk.curve import LossCurve
from gridrisk.risk.distribution import Cumulants, LossDistribution, positions
from gridrisk.risk.outputs import MEASURES
from gridrisk.risk.request import Request
from gridrisk.store.batch import LATTICE_STEP
from gridrisk.store.selection import tranche_ends
from gridrisk.store.snapshot import Snapshot

_MOMENTS = ("expected_loss", "unexpected_loss", "skewness", "excess_kurtosis")


def stored_distribution(snapshot: Snapshot, cell: int, creditor: tuple[int, ...]) -> LossDistribution | None:
    """The distribution of a cell that is done, or None if it has no such creditor."""
    _, counts, knots = next(snapshot.knots(np.array([cell])))
    count = counts[0][creditor]
    if not count:
        return None
    loss, exceedance = (side[0][creditor][:count].copy() for side in knots)
    step, mean, deviation, skewness, kurtosis = (
        float(np.asarray(snapshot.row(name, cell))[creditor]) for name in (LATTICE_STEP, *_MOMENTS)
    )
    higher = (skewness * deviation**3, kurtosis * deviation**4) if deviation > 0 else (0.0, 0.0)
    extras = {}
    for name, spec in snapshot.description.layout.specs.items():
        if name.removesuffix("_error") not in MEASURES:
            value = np.array(snapshot.row(name, cell))[creditor if spec.dims[:1] == ("creditor",) else ()]
            extras[name] = value if np.ndim(value) else np.asarray(value).item()
    method, warning = extras.pop("method_used"), extras.pop("warning")
    cumulants = Cumulants(mean, deviation**2, *higher)
    return LossDistribution(
        LossCurve(loss, exceedance, step), cumulants, method, (warning,) if warning else (), extras
    )


def measure_off_curves(
    snapshot: Snapshot,
    cells: np.ndarray,
    creditors: tuple[np.ndarray, ...],
    measure: str,
    at: Sequence[Any] | np.ndarray,
) -> np.ndarray:
    """A measure at any levels, thresholds or tranches: cell [× creditor] × value, NaN without a curve."""
    (dim,) = MEASURES[measure].dims
    asked: dict[str, Any] = {f"{dim}s": tuple(map(tranche_ends, at) if dim == "tranche" else at)}
    request = Request(**asked)
    part = positions(request)[measure]
    steps, means = (snapshot.take(name, cells, creditors) for name in (LATTICE_STEP, "expected_loss"))
    found = np.full((*means.shape, len(at)), np.nan)
    for group, counts, knots in snapshot.knots(cells):
        if creditors:
            counts, knots = counts[:, creditors[0]], knots[:, :, creditors[0]]
        for place in zip(*np.nonzero(counts), strict=True):
            row, count = (group[place[0]], *place[1:]), counts[place]
            curve = LossCurve(
                knots[0][place][:count].copy(), knots[1][place][:count].copy(), float(steps[row])
            )
            found[row] = LossDistribution(curve, Cumulants(float(means[row]))).measures(request)[part]
    return found
