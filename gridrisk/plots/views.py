"""A measure over one or two dimensions of a store, ready to be drawn by matplotlib or by the explorer."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import reduce
from typing import Any, Literal

import numpy as np

from gridrisk.errors import InputError, suggest
from gridrisk.plots import choices
from gridrisk.plots.scales import Scale, in_order, thinned
from gridrisk.plots.wording import amount, heading, measure_title, place_text, span_text
from gridrisk.query.queries import limit_hints
from gridrisk.query.reading import shown_unit
from gridrisk.query.results import Results
from gridrisk.query.table import Table
from gridrisk.risk.outputs import ASKED, EXPOSURE, SLICE
from gridrisk.store.format.description import Side
from gridrisk.store.format.labels import is_number
from gridrisk.text import counted

Kind = Literal["surface", "curves"]
#: Longer axes are thinned, and a note says so.
MOST_VALUES = 201
MOST_CURVES = 12
_MOST_POINTS = 1024
_FEW_CURVES = 3
_WIDE_RANGE = 300


@dataclass(frozen=True)
class Bound:
    """One side of a limit that applies to a view."""

    side: Side
    #: None where it differs from cell to cell, as in currency over books of different sizes.
    value: float | None
    text: str
    #: Whether some of the cells are exempt.
    partial: bool = False


@dataclass(frozen=True)
class View:
    """Each array has a row for each value of `y`, or a single row, and a column for each value of `x`."""

    measure: str
    kind: Kind
    title: str
    subtitle: str
    #: The measure with its unit, for the colour bar or the vertical axis.
    value_title: str
    unit: str
    #: The total exposure, where the measure is a fraction of it and all the cells have the same.
    exposure: float | None
    x: Scale | None
    y: Scale | None
    #: Where each other dimension is held.
    fixed: dict[str, Any]
    values: np.ndarray
    errors: np.ndarray
    status: np.ndarray
    warnings: np.ndarray
    breached: np.ndarray
    bounds: tuple[Bound, ...]
    #: Whether the values call for a log scale.
    log: bool
    notes: tuple[str, ...]


def view(
    results: Results,
    measure: str | None = None,
    where: Mapping[str, Any] | None = None,
    *,
    kind: Kind | None = None,
    x: str | None = None,
    y: str | None = None,
    above: float | None = None,
    currency: bool = False,
    log: bool | None = None,
    ratio_to: Mapping[str, Any] | None = None,
    mean: str | None = None,
) -> View:
    """What is left out gets a default; `y=""` asks for no second dimension. See `plot`."""
    if above is not None and not np.isfinite(above):
        raise InputError(f"above={above} is not allowed: it is a finite number, such as 0.12.")
    measure = measure or choices.usual_measure(results)
    where = choices.by_dimension(results, measure, where or {})
    cover = choices.covered(results, measure, where)
    averaged = choices.averaged(results, cover, mean)
    baseline = choices.by_dimension(results, measure, ratio_to or {})
    for dim in baseline.keys() - where.keys():
        # A baseline's ratio to itself tells nothing.
        itself = choices.covered(results, measure, baseline)[dim]
        cover[dim] = [value for value in cover[dim] if value not in itself or len(baseline) > 1] or itself
    # An output that is a matrix in itself, such as a copula, is shown as one.
    own = [dim for dim in results.outputs[measure].dims if dim not in ASKED]
    # A side that is given by a coordinate runs along that coordinate's axis.
    axis_of = {name: axis for axis, names in results.coordinates.items() for name in names}
    by, samples = {axis_of[name]: name for name in (x, y) if name in axis_of}, choices.sample_axis(results)
    asked = x, y
    x, y = _sides(
        cover,
        where,
        own if len(own) == 2 else list(results.axes),
        *(axis_of.get(each or "", each) for each in asked),
    )
    if samples and samples not in asked:
        by.setdefault(samples, next(iter(results.coordinates[samples])))
    if not kind:
        has_few = not x or not y or x == samples or (len(cover[y]) <= _FEW_CURVES and _has_numbers(cover[x]))
        kind = "curves" if has_few or y in (*ASKED, *choices.split(results)) else "surface"
    scales = {
        dim: _scale(results, dim, by.get(dim), cover[dim], kind, is_across=dim == x) for dim in (y, x) if dim
    }
    sides = {dim: list(scale.values) for dim, scale in scales.items()}
    fixed = {
        dim: values[0] if dim in where else choices.usual_value(results, measure, dim, values)
        for dim, values in cover.items()
        if dim not in sides
    }
    # A picture of a calm slice must not hide a breach in another.
    has_others = any(len(cover[dim]) > 1 for dim in fixed if dim in results.axes)
    held = {dim: [value] for dim, value in fixed.items()}
    if above is None and has_others and not choices.worst_breach(results, measure, where | held):
        breach = choices.worst_breach(results, measure, where)
        fixed = {dim: breach.get(dim, value) for dim, value in fixed.items()}
    selection = {dim: [value] for dim, value in fixed.items()} | sides
    table = results.query([measure], selection | averaged, currency=currency, ratio_to=ratio_to, mean=mean)
    column = f"{measure}_ratio" if ratio_to else measure
    values, spec = _plane(table, column, sides), table.specs[column]
    exposure = None if ratio_to else _common_exposure(results, measure, selection | averaged)
    if above is None and (ratio_to or mean):
        # The job's limits are on the measure of each cell.
        breached, bounds = np.zeros(values.shape, dtype=bool), list[Bound]()
    elif above is None:
        breached, bounds = _job_limits(results, measure, selection, sides, table, exposure)
    else:
        breached, bounds = values > above, [Bound("above", above, amount(above, spec.unit))]
    error = f"{column}_error"
    finite = values[np.isfinite(values)]
    positive = bool(len(finite) and finite.min() > 0)
    notes = [
        f"{len(shown):,} of the {len(cover[dim]):,} values of {dim} are shown."
        for dim, shown in sides.items()
        if len(shown) < len(cover[dim])
    ]
    notes += [f"The baseline is {place_text(baseline)}."] * bool(baseline)
    notes += [f"The mean over {span_text(averaged)}."] * bool(averaged)
    if log and not positive and len(finite):
        notes.append("The scale is linear, since not every value is above zero.")
    status, warnings = _plane(table, "status", sides), _plane(table, "warning", sides)
    title, subtitle = heading(spec, choices.in_full(results, fixed))
    return View(
        measure=measure,
        kind=kind,
        title=title,
        subtitle=subtitle,
        value_title=measure_title(spec),
        unit=spec.unit,
        exposure=exposure,
        x=scales[x] if x else None,
        y=scales[y] if y else None,
        fixed=fixed,
        values=values,
        errors=_plane(table, error, sides) if error in table.columns else np.full(values.shape, np.nan),
        status=status,
        warnings=warnings,
        breached=breached,
        bounds=tuple(bounds),
        log=positive and (bool(finite.max() > _WIDE_RANGE * finite.min()) if log is None else log),
        notes=(*findings(status, warnings, breached, bool(bounds)), *notes, *limit_hints(spec.unit, above)),
    )


def _scale(
    results: Results, dim: str, by: str | None, values: list[Any], kind: Kind, is_across: bool
) -> Scale:
    even, is_sampled = kind == "surface" or not is_across, dim == choices.sample_axis(results)
    most = MOST_CURVES if kind == "curves" and not is_across else MOST_VALUES
    most = _MOST_POINTS if is_sampled and not even else most
    # The first samples are spread evenly, and every second one is not.
    values = in_order(values)[:most] if is_sampled else thinned(in_order(values), most)
    scale = (
        Scale.through(dim, by, choices.coordinate_values(results, by, values), even)
        if by
        else Scale.of(dim, values, even)
    )
    return replace(scale, joined=0) if is_sampled else scale


def _sides(
    cover: dict[str, list[Any]], where: Mapping[str, Any], axes: list[str], x: str | None, y: str | None
) -> tuple[str | None, str | None]:
    """By default the dimensions that were selected with several values, and then the longest axes."""
    for dim in (x, y):
        if dim and dim not in cover:
            raise InputError(f"This measure has no dimension {dim!r} to draw along. {suggest(dim, cover)}")
    if x and x == y:
        raise InputError(f"{x} cannot run both ways. Choose another dimension for x or for y.")
    free = [dim for dim in cover if len(cover[dim]) > 1 and dim not in (x, y)]
    # Contributions are compared between slices, at one level.
    free = [dim for dim in free if SLICE not in free or dim in where or dim not in ASKED]
    free.sort(
        key=lambda dim: (dim not in where, dim != SLICE, dim not in axes, dim in ASKED, -len(cover[dim]))
    )
    wanted = (not x) + (y is None)
    if crowded := [dim for dim in free[wanted:] if dim in where]:
        raise InputError(f"A picture has room for two dimensions. Select one value of {crowded[0]}.")
    # Numbers run along x sooner than words do.
    free = sorted(
        free[:wanted], key=lambda dim: (dim not in axes, not _has_numbers(cover[dim]), -len(cover[dim]))
    )
    if not x:
        x = free.pop(0) if free else None
    if y is None:
        y = free.pop(0) if free else None
    return (x, y or None) if x else (y or None, None)


def _has_numbers(values: list[Any]) -> bool:
    return sum(map(is_number, values)) > 1


def _plane(table: Table, column: str, sides: Mapping[str, list[Any]]) -> np.ndarray:
    """A column as y × x."""
    dims = list(table.grid)
    cube = table[column].reshape([len(values) for values in table.grid.values()])
    plane = np.moveaxis(cube, [dims.index(dim) for dim in sides], list(range(len(sides))))
    return plane.reshape([1, 1, *map(len, sides.values())][-2:])


def _common_exposure(results: Results, measure: str, selection: dict[str, list[Any]]) -> float | None:
    outputs = results.outputs
    if outputs[measure].unit != "fraction" or EXPOSURE not in outputs:
        return None
    own = {dim: each for dim, each in selection.items() if dim in (*results.axes, *outputs[EXPOSURE].dims)}
    exposures = results.query([EXPOSURE], own)[EXPOSURE]
    distinct = np.unique(exposures[~np.isnan(exposures)])
    return float(distinct[0]) if len(distinct) == 1 else None


def _job_limits(
    results: Results,
    measure: str,
    selection: dict[str, list[Any]],
    sides: Mapping[str, list[Any]],
    table: Table,
    exposure: float | None,
) -> tuple[np.ndarray, list[Bound]]:
    """Which cells breach a limit that covers them, and the bounds that cover any."""
    breached, bounds = np.zeros(_plane(table, measure, sides).shape, dtype=bool), []
    for limit, cover in choices.limits_on(results, measure):
        known = {dim: set(each) for dim, each in cover.items()}
        inside = {dim: np.array([value in known[dim] for value in each]) for dim, each in selection.items()}
        if not all(each.any() for each in inside.values()):
            continue
        applies = reduce(np.logical_and.outer, [inside[dim] for dim in sides], np.array(True))
        partly = {dim: cover[dim] for dim in sides if not inside[dim].all()}
        # A limit is judged in its own unit, whichever is on show.
        unit = shown_unit(results.outputs[measure], limit.currency)
        converted = unit != table.specs[measure].unit
        own = results.query([measure], selection, currency=limit.currency) if converted else table
        values = _plane(own, measure, sides)
        scope = (" in currency" if limit.currency else " of exposure") * converted
        scope += f" for {span_text(partly)}" if partly else ""
        for side, bound in limit.bounds.items():
            breached |= applies & (values > bound if side == "above" else values < bound)
            drawn = (exposure and bound * exposure ** (-1 if limit.currency else 1)) if converted else bound
            bounds.append(Bound(side, drawn, amount(bound, unit) + scope, bool(partly)))
    return breached, bounds


def findings(status: np.ndarray, warnings: np.ndarray, breached: np.ndarray, limited: bool) -> list[str]:
    """A note on the values that are in breach, missing or warned of, if any are."""
    counts = {
        "in breach": breached.sum(),
        "failed": (status == "failed").sum(),
        "pending": (status == "pending").sum(),
        "with a warning": (warnings != "").sum(),
    }
    parts = [f"{n:,} {what}" for what, n in counts.items() if n or (limited and what == "in breach")]
    return [f"Of {counted(status.size, 'value')} shown: {', '.join(parts)}."] if parts else []
