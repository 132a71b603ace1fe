"""Cumulative loss over time with its quantiles, a panel for each scenario, ready to be drawn."""

from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import PurePath
from typing import Any

import numpy as np

from gridrisk.errors import InputError, suggest
from gridrisk.plots import choices
from gridrisk.plots.scales import in_order, thinned
from gridrisk.plots.views import MOST_VALUES, findings
from gridrisk.plots.wording import dimension_title, measure_title, percent, place_text
from gridrisk.query.pivots import across
from gridrisk.query.results import Results
from gridrisk.query.table import Table
from gridrisk.risk.outputs import OutputSpec
from gridrisk.store.format.labels import is_number

PERIOD_LOSS = "expected_period_loss"
MOST_PANELS = 6
#: The bands around the middle, from the innermost. Those of the tail lie above them.
_MIDDLE = (0.25, 0.75), (0.05, 0.95)
_MOST_TAIL_BANDS = 3
#: The axes that stand side by side unless another is asked for, the likeliest first.
_SCENARIO_AXES = ("scenario", "path", "path_scenario", "severity")


@dataclass(frozen=True)
class FanBand:
    """The losses between two quantiles. Each array has a row for each panel and a column for each horizon."""

    text: str
    #: How strongly it is coloured, from 0 to 1.
    shade: float
    low: np.ndarray
    high: np.ndarray


@dataclass(frozen=True)
class FanView:
    """Arrays are as in `FanBand`. The first horizon is today. A cell without a result is NaN."""

    title: str
    subtitle: str
    time_title: str
    value_title: str
    unit: str
    #: The dimensions of time and of the panels, and the others that could have the panels.
    time: str
    side: str | None
    sides: tuple[str, ...]
    #: The values that are shown along each axis.
    selection: dict[str, list[Any]]
    panels: tuple[str, ...]
    horizons: np.ndarray
    expected: np.ndarray
    bands: tuple[FanBand, ...]
    warnings: np.ndarray
    notes: tuple[str, ...]


def has_fan(results: Results, where: Mapping[str, Any] | None = None) -> bool:
    """Whether a selection follows losses along a path, so that the fan is its usual picture."""
    if PERIOD_LOSS not in results.outputs or (time := _time_axis(results)) is None:
        return False
    return len(choices.covered(results, "value_at_risk", where or {})[time]) > 1


def fan(
    results: Results, where: Mapping[str, Any] | None = None, side: str | None = None, currency: bool = False
) -> FanView:
    """`side` is the dimension with a panel for each value. Levels in `where` give the bands of the tail."""
    if (time := _time_axis(results)) is None:
        raise InputError(
            "A fan needs the horizon as an axis. Run the job with several, as in model.horizon=0.5,1,1.5,2."
        )
    where = choices.by_dimension(results, "value_at_risk", where or {})
    cover = choices.covered(results, "value_at_risk", where)
    asked = cover.pop("level")
    tail = thinned(sorted(level for level in asked if level > _MIDDLE[-1][1]), _MOST_TAIL_BANDS)
    side = _side(cover, where, time, side)
    shown = {side: thinned(in_order(cover[side]), MOST_PANELS)} if side else {}
    shown[time] = thinned(in_order(cover[time]), MOST_VALUES)
    fixed = {
        dim: 1 if dim == "severity" and 1 in values else values[0]
        for dim, values in cover.items()
        if dim not in shown
    }
    selection = {dim: [value] for dim, value in fixed.items()} | shown
    levels = sorted({*(level for band in _MIDDLE for level in band), *tail})
    table = results.query(
        ["value_at_risk", "expected_loss"], selection | {"level": levels}, currency=currency
    )

    def planes(column: str) -> np.ndarray:
        """Levels × panels × horizons."""
        cube = table[column].reshape([len(values) for values in table.grid.values()])
        order = [list(table.grid).index(dim) for dim in ("level", *shown)]
        return np.moveaxis(cube, order, range(len(order))).reshape(len(levels), -1, len(shown[time]))

    quantiles = dict(zip(levels, _from_today(planes("value_at_risk"), 0.0), strict=True))
    edges = [*_MIDDLE, *zip([_MIDDLE[-1][1], *tail], tail, strict=False)]
    bands = tuple(
        FanBand(f"{percent(low)} to {percent(high)}", 0.62**place, quantiles[low], quantiles[high])
        for place, (low, high) in enumerate(edges)
    )
    # Edges that nobody asked for would put a mark on every cell, so one note speaks for them.
    by_level, is_asked = planes("warning"), np.isin(levels, asked)
    status, warnings = planes("status")[0], by_level[is_asked | ~is_asked.any()].max(axis=0)
    doubted = ~is_asked & ((by_level != "") & (warnings == "")).any(axis=(1, 2))
    notes = [
        f"{len(values):,} of the {len(cover[dim]):,} values of {dim} are shown."
        for dim, values in shown.items()
        if len(values) < len(cover[dim])
    ]
    if rough := ", ".join(map(percent, np.array(levels)[doubted])):
        notes.append(f"The edges at {rough} may be rough. Add them to the job's levels to have them checked.")
    unit = table.specs["value_at_risk"].unit
    return FanView(
        title="Cumulative loss over time",
        subtitle=place_text(fixed),
        time_title=dimension_title(time),
        value_title=measure_title(OutputSpec("Cumulative loss", unit)),
        unit=unit,
        time=time,
        side=side,
        sides=tuple(dim for dim in results.axes if dim != time),
        selection=selection,
        panels=_panel_names(side, shown[side]) if side else ("",),
        horizons=np.array([0.0, *shown[time]]),
        expected=_from_today(planes("expected_loss")[0], 0.0),
        bands=bands,
        warnings=_from_today(warnings, ""),
        notes=(*findings(status, warnings, np.zeros(0), limited=False), *notes),
    )


def period_losses(results: Results, view: FanView) -> Table:
    """The expected loss of the period that ends at each of a fan's horizons, a column for each panel."""
    measures = [PERIOD_LOSS, *({"period"} & results.outputs.keys())]
    table = results.query(measures, view.selection, currency=view.unit == "currency")
    return across(table, view.side) if view.side else table


def _time_axis(results: Results) -> str | None:
    keys = {about["key"]: name for name, about in results.provenance["axes"].items()}
    time = keys.get("model.horizon")
    return time if time and all(map(is_number, results.axes[time])) else None


def _side(cover: dict[str, list[Any]], where: Mapping[str, Any], time: str, side: str | None) -> str | None:
    """By default the dimension that was selected with several values, or else that of the scenarios."""
    others = [dim for dim in cover if dim != time]
    if side and side not in others:
        raise InputError(f"A fan has no dimension {side!r} to set side by side. {suggest(side, others)}")
    free = [dim for dim in others if len(cover[dim]) > 1 and dim != side]
    free.sort(key=lambda dim: (dim not in where, (*_SCENARIO_AXES, dim).index(dim)))
    side = side or (free.pop(0) if free else None)
    if crowded := [dim for dim in free if dim in where]:
        raise InputError(f"A fan has room for one dimension besides time. Select one value of {crowded[0]}.")
    return side


def _panel_names(side: str, values: list[Any]) -> tuple[str, ...]:
    """Files go without their folders, if their names tell them apart."""
    names = [
        PurePath(each).name if isinstance(each, str) and PurePath(each).suffix else each for each in values
    ]
    return tuple(place_text({side: name}) for name in (names if len(set(names)) == len(names) else values))


def _from_today(values: np.ndarray, today: Any) -> np.ndarray:
    return np.insert(values, 0, today, axis=-1)
