"""What moved from one store to another."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from gridrisk.errors import InputError
from gridrisk.query.display import abridged, shown
from gridrisk.query.findings import common_unit, repeated, stacked
from gridrisk.query.queries import MOST_SEARCHED, unfinished
from gridrisk.query.reading import Reading, join_texts, shown_unit, worse_status
from gridrisk.query.selection import available, dimensions_of, named, select, specs_of
from gridrisk.query.table import Table
from gridrisk.risk.outputs import ASKED, OutputSpec
from gridrisk.store.format.changes import changed_settings
from gridrisk.store.format.description import STATUS_NAMES, Description
from gridrisk.store.format.labels import is_number
from gridrisk.store.snapshot import Snapshot
from gridrisk.text import counted

HEADLINE = ("expected_loss", "value_at_risk", "expected_shortfall")
_NUMBERS = ("before", "after", "change", "change_error", "relative_change")
#: A move within so many errors may be noise.
_ERRORS = 4
_NOISE = f"This move is within {_ERRORS} errors of none, so it may be sampling or numerical noise."


def compare(
    before: Snapshot,
    after: Snapshot,
    measures: str | Sequence[str] | None,
    where: Mapping[str, Any],
    tolerance: float,
    currency: bool,
) -> Table:
    """See `Results.diff`."""
    if not is_number(tolerance) or not 0 <= tolerance < math.inf:
        raise InputError(
            f"tolerance={tolerance!r} is not allowed: it is a relative change from 0 up, such as 0.01."
        )
    old, new = before.description, after.description
    specs = specs_of(new, HEADLINE if measures is None else measures)
    old_specs = specs_of(old, specs)
    if texts := [name for name, spec in specs.items() if spec.unit == "text"]:
        raise InputError(f"{texts[0]} is text, and only numbers are compared. Name a measure.")
    dims = list(dict.fromkeys(dimensions_of(new, specs.values()) + dimensions_of(old, old_specs.values())))
    axes = {axis.name for each in (old, new) for axis in each.axes}
    dims.sort(key=lambda dim: dim not in axes)
    shared, remarks = _shared_values(old, new, dims)
    remarks = [f"Changed: {change}." for change in changed_settings(old, new)] + remarks
    where = shared | {
        dim: _selected(new if dim in new.labels or dim in ASKED else old, dim, asked, shared)
        for dim, asked in named(new, dims, where).items()
    }

    parts, status = zip(
        *(_moves(before, after, name, where, tolerance, currency) for name in specs), strict=True
    )
    columns = stacked(parts, [*dims, "measure", *_NUMBERS, "status", "warning"])
    size, noise = np.abs(columns["relative_change"]), _is_noise(columns)
    # What has lost or gained its value comes after the moves.
    order = np.lexsort((-size, noise))
    if noise.any() and _is_resampled(old, new):
        order = order[~noise[order]]
        remarks.append(
            f"Left out as sampling noise, being within {_ERRORS} errors: {counted(int(noise.sum()), 'move')} "
            f"of up to {shown(float(size[noise].max()), 'share', 2)}."
        )
    columns["warning"] = join_texts(columns["warning"], np.where(noise, _NOISE, ""))
    if measures is None and not len(order):
        remarks.append(_remark_on_others(before, after, where, tolerance))
    unit = common_unit(shown_unit(spec, currency) for spec in specs.values())
    about = {name: OutputSpec(name.capitalize().replace("_", ", "), unit) for name in _NUMBERS[:-1]}
    about["relative_change"] = OutputSpec("Relative change", "share")
    ordered = {name: column[order] for name, column in columns.items()}
    return Table(ordered, about, tuple(dims), {}, *unfinished(status[0]), remarks=tuple(remarks))


def _is_resampled(old: Description, new: Description) -> bool:
    # With one seed, both sweeps may share their draws, and then even a small move is real.
    return old.settings.get("seed") != new.settings.get("seed")


def _is_noise(moves: Mapping[str, np.ndarray]) -> np.ndarray:
    return np.abs(moves["change"]) <= _ERRORS * moves["change_error"]


def _selected(description: Description, dim: str, asked: Any, shared: Mapping[str, list[Any]]) -> list[Any]:
    """A selection as single values, since a range would hold different ones in each store."""
    values = select(description, [dim], {dim: asked}, None)[dim].values.tolist()
    if dim in ASKED or dim not in shared:
        return values
    common = set(shared[dim])
    if not common.intersection(values):
        raise InputError(f"Only one store has {dim} {abridged(values)}. Both have: {abridged(shared[dim])}.")
    return [value for value in values if value in common]


def _remark_on_others(before: Snapshot, after: Snapshot, where: Mapping[str, Any], tolerance: float) -> str:
    """Where no headline measure moved, whether anything else did."""
    # A declared output cannot be read at a level that the sweep did not have.
    where = {dim: values for dim, values in where.items() if dim not in ASKED}
    old, new = before.description, after.description
    others = [
        name
        for name in _other_outputs(old, new)
        if not (_is_noise(_moves(before, after, name, where, tolerance)[0]) & _is_resampled(old, new)).all()
    ]
    far = f" by more than {100 * tolerance:g}%" if tolerance else ""
    if not others:
        return f"Nothing moved{far}."
    return f"Expected loss, VaR and shortfall did not move{far}. What did: {', '.join(others)}."


def _other_outputs(old: Description, new: Description) -> list[str]:
    """The numbers that both store in the same shape."""
    return [
        name
        for name, spec in new.layout.specs.items()
        if old.layout.specs.get(name) == spec
        and spec.unit != "text"
        and name not in HEADLINE
        and not name.endswith("_error")
        and all(old.labels[dim].values == new.labels[dim].values for dim in spec.dims)
    ]


def _shared_values(
    old: Description, new: Description, dims: list[str]
) -> tuple[dict[str, list[Any]], list[str]]:
    """The values at which both stores have cells, and a remark on each dimension that has others."""
    keys = {axis.name: axis.key for each in (old, new) for axis in each.axes}
    shared = {}
    remarks = [
        f"The axis {axis.name} is {axis.key} in the first store, and {keys[axis.name]} in the second."
        for axis in old.axes
        if axis.key != keys[axis.name]
    ]
    for dim in dict.fromkeys((*new.labels, *old.labels)):
        if dim in old.labels and dim in new.labels:
            values = [value for value in new.labels[dim].values if old.labels[dim].exactly(value) is not None]
        else:
            swept, fixed = (new, old) if dim in new.labels else (old, new)
            setting = fixed.settings.get(keys.get(dim, ""))
            if setting is None or (at := swept.labels[dim].find(setting)) is None:
                if dim in keys:
                    remarks.append(
                        f"Only one store sweeps {dim}: each of its values is set against the other store."
                    )
                continue
            values = [swept.labels[dim].values[at]]
        if not values and dim in ASKED:
            # The older store's distributions give them.
            values = list(new.labels[dim].values)
        if not values and dim in dims:
            raise InputError(f"The stores have no value of {dim} in common, so no cell can be compared.")
        shared[dim] = values
        kept = set(values)
        for word, each in ("first", old), ("second", new):
            stored = each.labels[dim].values if dim in each.labels else ()
            if left := [value for value in stored if value not in kept]:
                remarks.append(f"Not compared, being only in the {word} store: {dim} {abridged(left)}.")
    return shared, remarks


def _moves(
    before: Snapshot,
    after: Snapshot,
    name: str,
    where: Mapping[str, Any],
    tolerance: float,
    currency: bool = False,
) -> tuple[dict[str, np.ndarray], np.ndarray]:
    """The rows in which one output differs, and the status of the pairs of cells."""
    sides = []
    for snapshot in before, after:
        spec = available(snapshot.description)[name]
        dims = dimensions_of(snapshot.description, [spec])
        asked = {dim: where[dim] for dim in dims if dim in where}
        sides.append((snapshot, spec, select(snapshot.description, dims, asked)))
    picks = sides[1][2] | sides[0][2]
    shape = tuple(map(len, picks.values())) or (1,)
    if math.prod(shape) > MOST_SEARCHED:
        raise InputError(
            f"This compares more than {MOST_SEARCHED:,} values. Select fewer, as in level=0.999."
        )
    # Both are read over the dimensions of both, so that their arrays line up.
    readings = [(Reading(snapshot, picks | own, currency), spec) for snapshot, spec, own in sides]
    (old, old_error, _), (new, new_error, _) = (each.numbers(name, spec) for each, spec in readings)
    status = worse_status(*(each.status for each, _ in readings))
    warning = join_texts(*(each.warnings({name: spec}) for each, spec in readings))
    # Where only one store has an error, it is that of the change.
    error = np.fmax(np.hypot(old_error, new_error), np.fmax(old_error, new_error))
    with np.errstate(divide="ignore", invalid="ignore"):
        change = new - old
        relative = change / np.abs(old)
    moved = (np.abs(relative) > tolerance) | (np.isnan(old) != np.isnan(new)) | (np.isinf(old) & (old != new))
    place = np.nonzero(np.broadcast_to(moved, shape))

    def rows(values: np.ndarray) -> np.ndarray:
        return np.broadcast_to(values, shape)[place]

    columns = {"measure": repeated(name, len(place[0]))}
    columns |= {dim: pick.values[at] for (dim, pick), at in zip(picks.items(), place, strict=False)}
    columns |= dict(zip(_NUMBERS, map(rows, (old, new, change, error, relative)), strict=True))
    columns |= {"status": np.array(STATUS_NAMES, dtype=object)[rows(status)], "warning": rows(warning)}
    return columns, status
