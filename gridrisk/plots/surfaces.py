"""A view as a heat map."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.colors import ListedColormap, LogNorm, Normalize
from matplotlib.figure import Figure
from matplotlib.patches import Patch

from gridrisk.plots import canvas
from gridrisk.plots.views import View
from gridrisk.plots.wording import brief

_MOST_NUMBERED = (16, 10)
# Past this, an SVG holds the cells as one image.
_MOST_SHAPES = 2500


def surface_figure(view: View) -> Figure:
    """Cells coloured by their value, with those in breach outlined, and those without a value marked."""
    figure, axes = canvas.framed(view.title, view.subtitle, view.notes)
    rows, columns = view.values.shape
    if view.y:
        figure.set_figheight(max(figure.get_figheight(), 2 + 0.18 * len(view.y.ticks)))
    edges = np.arange(columns + 1), np.arange(rows + 1)
    finite = view.values[np.isfinite(view.values)]
    low, high = canvas.widened(finite.min(), finite.max()) if len(finite) else (0.0, 1.0)
    norm = (LogNorm if view.log else Normalize)(low, high)
    many = view.values.size > _MOST_SHAPES
    mesh = axes.pcolormesh(*edges, view.values.clip(low, high), cmap=canvas.HEAT, norm=norm, rasterized=many)
    if len(finite):
        bar = figure.colorbar(mesh, ax=axes, pad=0.02)
        canvas.label_values(bar.ax.yaxis, view.value_title, view.unit, view.log)
    for axis, scale in (axes.xaxis, view.x), (axes.yaxis, view.y):
        if scale:
            canvas.label_dimension(axis, scale, [at + 0.5 for at in range(len(scale.values))])
        else:
            axis.set_ticks([])

    legend: dict[str, Any] = {}
    for bound in view.bounds:
        outline = Patch(facecolor="none", edgecolor=canvas.LIMIT_COLOUR, linewidth=2)
        legend[f"{bound.side} the limit of {bound.text}"] = outline
    for colour, width in ("white", 4), (canvas.LIMIT_COLOUR, 2):
        frontier = LineCollection(_outline(view.breached), colors=colour, linewidths=width, zorder=4)
        axes.add_collection(frontier).set(capstyle="projecting", clip_on=False, in_layout=False)
    legend |= _mark_gaps(axes, view, edges, many)
    if rows <= _MOST_NUMBERED[0] and columns <= _MOST_NUMBERED[1]:
        shades = np.asarray(mesh.norm(view.values.clip(low, high).ravel())).reshape(rows, columns)
        for (row, column), value in np.ndenumerate(view.values):
            if not np.isnan(value):
                colour = "white" if shades[row, column] > 0.6 else "black"
                text = brief(value, view.unit)
                axes.text(column + 0.5, row + 0.5, text, ha="center", va="center", color=colour, size=8.5)
    axes.set(xlim=(0, columns), ylim=(0, rows))
    canvas.add_legend(figure, list(legend.values()), list(legend))
    return figure


def _mark_gaps(axes: Axes, view: View, edges: tuple[np.ndarray, np.ndarray], many: bool) -> dict[str, Any]:
    """Failed and pending cells, and those with a warning. Gives their entries in the legend."""
    legend: dict[str, Any] = {}
    size = min(6.0, 150 / max(view.values.shape))
    for name, colour, cells in (
        ("failed", canvas.FAILED_COLOUR, view.status == "failed"),
        ("pending", canvas.PENDING_COLOUR, view.status == "pending"),
        ("undefined", "white", (view.status == "done") & np.isnan(view.values)),
    ):
        if cells.any():
            axes.pcolormesh(
                *edges, np.where(cells, 1, np.nan), cmap=ListedColormap([colour]), rasterized=many
            )
            legend[name] = Patch(facecolor=colour, edgecolor=canvas.QUIET, linewidth=0.5)
    row, column = np.nonzero(view.status == "failed")
    axes.plot(column + 0.5, row + 0.5, "x", color="white", markersize=size, rasterized=many)
    row, column = np.nonzero(view.warnings != "")
    if len(row):
        style: Any = {"markersize": size, "markeredgecolor": "white", "markeredgewidth": size / 10}
        (legend["accuracy warning"],) = axes.plot(column + 0.85, row + 0.75, "k^", rasterized=many, **style)
    return legend


def _outline(cells: np.ndarray) -> list[list[tuple[int, int]]]:
    """The edges that part the marked cells from the rest."""
    padded = np.pad(cells, 1)
    upright = np.argwhere(padded[1:-1, 1:] != padded[1:-1, :-1])
    level = np.argwhere(padded[1:, 1:-1] != padded[:-1, 1:-1])
    return [[(x, y), (x, y + 1)] for y, x in upright] + [[(x, y), (x + 1, y)] for y, x in level]
