"""A view as lines with error bands."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Patch

from gridrisk.plots import canvas
from gridrisk.plots.views import View
from gridrisk.text import printable

_BAND_ERRORS = 2


def curves_figure(view: View) -> Figure:
    """A line for each row. Infinity and words stand apart, as points that no line joins."""
    figure, axes = canvas.framed(view.title, view.subtitle, view.notes)
    places, joined = (np.array(view.x.places), view.x.joined) if view.x else (np.array([0.5]), 0)
    legend: dict[str, Any] = {}
    if view.log:
        axes.set_yscale("log")
    finite = np.where(np.isfinite(view.values), view.values, np.nan)
    for row, (values, errors) in enumerate(zip(finite, _BAND_ERRORS * view.errors, strict=True)):
        colour, near, apart = canvas.COLOURS[row], slice(joined), slice(joined, None)
        low, high = values - errors, values + errors
        axes.fill_between(places[near], low[near], high[near], color=colour, alpha=0.2, linewidth=0)
        axes.vlines(places[apart], low[apart], high[apart], color=colour, alpha=0.2, linewidth=8)
        (line,) = axes.plot(
            places[near], values[near], "o-", color=colour, markersize=3 if joined < 50 else 1
        )
        (points,) = axes.plot(
            places[apart], values[apart], "o", color=colour, markersize=6 if len(places) - joined < 50 else 3
        )
        if view.y:
            legend[f"{printable(view.y.by or view.y.name)} = {view.y.texts[row]}"] = (
                line if joined else points
            )
    marks = _mark(axes, view, places)
    bottom, top = axes.set_ylim(*canvas.widened(*axes.get_ylim()))
    if (view.errors > 1e-3 * (top - bottom)).any():
        legend[f"± {_BAND_ERRORS} × error"] = Patch(color="black", alpha=0.2, linewidth=0)
    legend |= marks

    axes.grid()
    margin = 0.03 if joined > 1 else max(0.5 / max(len(places) - 1, 1), 0.02)
    axes.set_xlim(-margin, 1 + margin)
    if view.x:
        canvas.label_dimension(axes.xaxis, view.x, view.x.places)
    else:
        axes.set_xticks([])
    canvas.label_values(axes.yaxis, view.value_title, view.unit, view.log)
    canvas.add_legend(figure, list(legend.values()), list(legend))
    return figure


def _mark(axes: Axes, view: View, places: np.ndarray) -> dict[str, Any]:
    """Limits, failed and pending cells, and those with a warning. Gives their entries in the legend."""
    legend: dict[str, Any] = {}
    across = np.broadcast_to(places, view.values.shape)
    ring: Any = {"marker": "o", "color": canvas.LIMIT_COLOUR, "fillstyle": "none", "markersize": 9}
    axes.plot(across[view.breached], view.values[view.breached], linestyle="", **ring)
    for bound in view.bounds:
        dashes: Any = ""
        if bound.value is not None and (bound.value > 0 or not view.log):
            dashes = "--"
            axes.axhline(bound.value, color=canvas.LIMIT_COLOUR, linestyle=dashes, linewidth=1.5)
        legend[f"{bound.side} the limit of {bound.text}"] = Line2D([], [], linestyle=dashes, **ring)
    if (warned := view.warnings != "").any():
        (legend["accuracy warning"],) = axes.plot(across[warned], view.values[warned], "k^", markersize=5)
    # A cell without a value stands on the floor of the chart, where it cannot be taken for one.
    floor: Any = {"transform": axes.get_xaxis_transform(), "clip_on": False, "in_layout": False, "zorder": 5}
    for name, marker, cells in (
        ("pending", "s", view.status == "pending"),
        ("failed", "X", view.status == "failed"),
        ("undefined or infinite", "d", (view.status == "done") & ~np.isfinite(view.values)),
    ):
        if cells.any():
            style: Any = {"marker": marker, "markerfacecolor": "white", "markersize": 8, "linestyle": ""}
            for row, colour in zip(cells, canvas.COLOURS, strict=False):
                axes.plot(places[row], np.zeros(row.sum()), color=colour, **style, **floor)
            legend[name] = Line2D([], [], color=canvas.QUIET, **style)
            axes.margins(y=0.1)
    return legend
