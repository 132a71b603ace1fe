"""A view as lines with error bands."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.patches import Patch

from gridrisk.plots import canvas
from gridrisk.plots.views import View
from gridrisk.store.display import printable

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
        (points,) = axes.plot(places[apart], values[apart], "o", color=colour)
        if view.y:
            legend[f"{printable(view.y.name)} = {view.y.texts[row]}"] = line if joined else points
    if (view.errors > 1e-3 * np.ptp(axes.get_ylim())).any():
        legend[f"± {_BAND_ERRORS} errors"] = Patch(color="black", alpha=0.2, linewidth=0)
    legend |= _mark(axes, view, places)

    axes.grid()
    margin = 0.03 if joined > 1 else 0.5 / max(len(places) - 1, 1)
    axes.set_xlim(-margin, 1 + margin)
    if view.x:
        canvas.label_dimension(axes.xaxis, view.x, view.x.places)
    else:
        axes.set_xticks([])
    canvas.label_values(axes.yaxis, view.value_title, view.unit, view.log)
    canvas.add_legend(figure, list(legend.values()), list(legend))
    return figure


def _mark(axes: Axes, view: View, places: np.ndarray) -> dict[str, Any]:
    """Limits, and failed, pending and doubtful cells. Gives their entries in the legend."""
    legend: dict[str, Any] = {}
    across = np.broadcast_to(places, view.values.shape)
    (rings,) = axes.plot(
        across[view.breached],
        view.values[view.breached],
        "o",
        color=canvas.LIMIT_COLOUR,
        fillstyle="none",
        ms=8,
    )
    for bound in view.bounds:
        legend[f"{bound.side} the limit of {bound.text}"] = rings
        if bound.value is not None and (bound.value > 0 or not view.log):
            axes.axhline(bound.value, color=canvas.LIMIT_COLOUR, linestyle="--", linewidth=1.5)
    if (warned := view.warnings != "").any():
        (legend["accuracy warning"],) = axes.plot(across[warned], view.values[warned], "k^", markersize=5)
    # A cell without a value stands on the floor of the chart, where it cannot be taken for one.
    for name, marker, colour, cells in (
        ("pending", "s", canvas.PENDING_COLOUR, view.status == "pending"),
        ("failed", "X", canvas.FAILED_COLOUR, view.status == "failed"),
        ("undefined or infinite", "s", "white", (view.status == "done") & ~np.isfinite(view.values)),
    ):
        if cells.any():
            style: Any = {"color": colour, "markeredgecolor": canvas.QUIET, "clip_on": False, "zorder": 5}
            floor = axes.get_xaxis_transform()
            (legend[name],) = axes.plot(
                across[cells], np.zeros(cells.sum()), marker, transform=floor, **style
            )
    return legend
