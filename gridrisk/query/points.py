"""Questions about a single cell: one value, fast, and its whole distribution."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any, cast

import numpy as np

from gridrisk.errors import InputError
from gridrisk.query.display import abridged
from gridrisk.query.queries import Query, answer, read
from gridrisk.query.reading import Reading, in_currency, join_texts
from gridrisk.query.selection import Pick, dimensions_of, select, specs_of
from gridrisk.query.table import Table
from gridrisk.risk.outputs import EXPOSURE, MEASURES, OutputSpec
from gridrisk.store.format.batch import KNOT_COUNT
from gridrisk.store.format.description import DONE, FAILED
from gridrisk.store.format.labels import label
from gridrisk.store.snapshot import Snapshot

if TYPE_CHECKING:
    from gridrisk.query.mixing import MixedReading
    from gridrisk.risk.distribution import LossDistribution

#: What a query may name in place of measures.
LAWS = ("distribution", "density", "joint_density")


def value(snapshot: Snapshot, measure: str, where: Mapping[str, Any]) -> tuple[Any, str]:
    """One value, and the warning that goes with it."""
    if found := _stored_value(snapshot, measure, where):
        return found
    description = snapshot.description
    dims = dimensions_of(description, specs_of(description, [measure]).values())
    _finished_cell(snapshot, select(description, dims, where, None))
    table = answer(snapshot, Query([measure], where))
    return table[measure].tolist()[0], table["warning"][0]


def distribution(snapshot: Snapshot, where: Mapping[str, Any]) -> "LossDistribution":
    """See `Results.distribution`."""
    from gridrisk.query.curves import stored_distribution

    picks = select(snapshot.description, list(snapshot.schema.arrays[KNOT_COUNT].dims), where, None)
    cell = _finished_cell(snapshot, picks)
    lead = snapshot.description.layout.lead
    found = stored_distribution(snapshot, cell, tuple(int(picks[dim].positions[0, 0]) for dim in lead))
    if found is None:
        names = snapshot.description.labels[lead[0]].array[snapshot.row(KNOT_COUNT, cell) > 0]
        raise InputError(f"This cell has no such {lead[0]}. It has: {abridged(names.tolist())}.")
    return found


def distribution_table(snapshot: Snapshot, query: Query) -> Table:
    """One cell's whole law, in the form that the query names: one of `LAWS`."""
    mixing: dict[str, Any] = {"mix": query.mix, "weights": query.weights}
    if query != Query(
        query.measures, query.where, currency=query.currency, max_rows=query.max_rows, **mixing
    ):
        raise InputError(
            "A distribution is given for one cell as it is stored. Select the cell, and nothing else."
        )
    form = "".join(query.measures)
    if form == "joint_density":
        if query.mix is not None:
            raise InputError("A joint density is given for one cell, and cannot be mixed.")
        return _joint_density(snapshot, query)
    found = distribution(snapshot, query.where) if query.mix is None else _mixture(snapshot, query)
    curve, scale = found.curve, 1.0
    if query.currency and query.mix is None:
        layout = snapshot.description.layout
        layout.exposure_dims(layout.lead)
        scale = found.extras[EXPOSURE]
    if form == "density":
        from gridrisk.query.densities import density_rows

        return density_rows(found, scale if query.currency else None)
    accuracy: Any = found.error_estimate
    own = np.array(" ".join(found.warnings), dtype=object)
    far = np.array(list(map(accuracy.probability_warning, curve.exceedance.tolist())), dtype=object)
    columns = {
        "loss": in_currency(curve.loss, scale),
        "exceedance_probability": curve.exceedance,
        "warning": join_texts(own, far),
    }
    specs = {
        "loss": OutputSpec("Loss", "currency" if query.currency else "fraction"),
        "exceedance_probability": OutputSpec(MEASURES["exceedance_probability"].description, "probability"),
    }
    return Table(columns, specs)


def _mixture(snapshot: Snapshot, query: Query) -> "LossDistribution":
    """The curve of one mixture of cells, in currency if that is asked for."""
    from gridrisk.risk.distribution import Cumulants, LossDistribution

    picks = select(snapshot.description, list(snapshot.schema.arrays[KNOT_COUNT].dims), query.where, None)
    reading = cast("MixedReading", read(snapshot, picks, query))
    _require_single(reading.picks)
    if (found := next(reading.mixtures(), None)) is None:
        raise InputError("Some of the mixed cells have no distribution. Finish the sweep, or select others.")
    _, stored, mixed = found
    specs = {name: snapshot.description.layout.specs[name] for name in ("expected_loss", "unexpected_loss")}
    mean, spread = (reading.numbers(name, spec).value.item() for name, spec in specs.items())
    # A simulated cell is the first to be unreliable.
    least = max(stored, key=lambda each: each.is_simulated)
    return LossDistribution(
        mixed.merged(),
        Cumulants(mean, spread**2),
        "monte_carlo" if least.is_simulated else "",
        tuple(filter(None, [reading.warnings({}).item()])),
        error_estimate=least,
    )


def _joint_density(snapshot: Snapshot, query: Query) -> Table:
    from gridrisk.query.densities import joint_density_rows

    description = snapshot.description
    if "joint_distribution" not in description.layout.specs:
        raise InputError("A joint density needs two creditors. Run the sweep with model/creditors=pair.")
    cell = _finished_cell(snapshot, select(description, dimensions_of(description, []), query.where, None))
    if query.currency:
        description.layout.exposure_dims(description.layout.lead)
    outputs = {name: snapshot.row(name, cell) for name in description.layout.specs}
    return joint_density_rows(outputs, outputs[EXPOSURE] if query.currency else None)


def _stored_value(snapshot: Snapshot, measure: str, where: Mapping[str, Any]) -> tuple[Any, str] | None:
    """The usual case, without arrays: a stored value of a finished cell, with every dimension named."""
    description = snapshot.description
    spec = description.layout.specs.get(measure)
    if spec is None or len(where) != len(description.axes) + len(spec.dims):
        return None
    dims = snapshot.schema.arrays[measure].dims
    place: list[Any] = [description.labels[dim].exactly(where[dim]) for dim in dims if dim in where]
    if len(place) < len(dims) or None in place:
        return None
    cell = 0
    for length, position in zip(description.shape, place, strict=False):
        cell = cell * length + position
    if snapshot.status[cell] != DONE or len(snapshot.incomplete):
        return None
    found = snapshot.row(measure, cell)
    if spec.dims:
        found = found[tuple(place[len(description.axes) :])]
    return found if spec.unit == "text" else float(found), snapshot.row("warning", cell)


def _require_single(picks: Mapping[str, Pick]) -> None:
    for name, pick in picks.items():
        if len(pick) > 1:
            raise InputError(
                f"Select one {name}, as in {name}={label(pick.values[0])}. "
                f"It has: {abridged(pick.values.tolist())}."
            )


def _finished_cell(snapshot: Snapshot, picks: Mapping[str, Pick]) -> int:
    _require_single(picks)
    cell = int(Reading(snapshot, picks).cells[0])
    if snapshot.status[cell] == FAILED:
        reason, replay = (snapshot.row(name, cell) for name in ("failure", "replay"))
        raise InputError(f"This cell failed: {reason.rstrip('.')}. Replay it with: {replay}")
    if snapshot.status[cell] != DONE:
        raise InputError("This cell is pending: it has not been solved yet. Run the sweep, or wait for it.")
    return cell
