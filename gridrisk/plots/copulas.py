"""The copula of two creditors' losses, beside the Gaussian copula of the same correlation."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from matplotlib.colors import LogNorm
from matplotlib.figure import Figure
from matplotlib.ticker import PercentFormatter

from gridrisk.errors import InputError
from gridrisk.plots import canvas
from gridrisk.plots.wording import place_text, span_text
from gridrisk.query.results import Results
from gridrisk.text import creditor_rank, printable

DENSITY = "copula_density"
_PANELS = {DENSITY: "The model", "gaussian_copula_density": "Gaussian copula of the same correlation"}
# The colours span no more than this either side of independence.
_WIDEST = 100.0


def require_copula(results: Results) -> None:
    """Refuse a store that holds none."""
    if DENSITY not in results.outputs:
        raise InputError("A loss copula needs two creditors. Run the sweep with model/creditors=pair.")


def copula_figure(
    results: Results, cell: Mapping[str, Any], notes: list[str], averaged: Mapping[str, list[Any]]
) -> Figure:
    """Both densities on one colour scale, which is white where the losses are as if independent."""
    single = {dim: [value] for dim, value in cell.items()} | dict(averaged)
    mean = next(iter(averaged), None)
    if mean:
        notes = [*notes, f"The mean over {span_text(averaged)}."]
    correlation = results.query("loss_correlation", single, mean=mean)["loss_correlation"][0]
    table = results.query(list(_PANELS), single, mean=mean)
    if (status := table["status"][0]) != "done":
        raise InputError(f"This cell is {status}, so it has no copula. {table['failure'][0]}".strip())
    shape = [len(table.grid[dim]) for dim in table.specs[DENSITY].dims]
    planes = {name: table[name].reshape(shape) for name in _PANELS}
    # In a sweep over creditors or bins, a cell fills only its own rows and columns.
    known = ~np.isnan(planes[DENSITY])
    if not known.any():
        raise InputError(f"The cell {place_text(cell)} has no loss copula. Select one with two creditors.")
    own = np.ix_(known.any(axis=1), known.any(axis=0))
    losses = results.query("loss_probability", single, mean=mean)
    creditors = sorted(losses["creditor"][~np.isnan(losses["loss_probability"])], key=creditor_rank)
    if (losses["loss_probability"] < 1 - 1 / len(own[0])).any():
        notes = [*notes, "The flat bands at low quantiles are outcomes with no loss, which tie."]

    figure = canvas.NotebookFigure((9.6, 5.2), layout="constrained")
    panels = figure.subplots(1, 2, sharey=True)
    canvas.entitle(figure, f"Loss copula, with a loss correlation of {correlation:.3g}")
    warning = table["warning"][0] and f"Warning: {table['warning'][0]}"
    below = canvas.small_print([place_text(cell), *notes, warning], 120)
    figure.supxlabel(below, x=0.01, ha="left", fontsize=9, color=canvas.QUIET)
    reach = float(np.clip(np.nanmax(list(planes.values())), 2, _WIDEST))
    norm = LogNorm(1 / reach, reach)
    for axes, (name, title) in zip(panels, _PANELS.items(), strict=True):
        density = planes[name][own].T.clip(1 / reach, reach)
        edges = (np.linspace(0, 1, count + 1) for count in reversed(density.shape))
        mesh = axes.pcolormesh(*edges, density, cmap="RdBu_r", norm=norm)
        axes.set(title=title, xlabel=f"Quantile of the loss: {printable(str(creditors[0]))}", aspect=1)
        for axis in axes.xaxis, axes.yaxis:
            axis.set_major_formatter(PercentFormatter(1, decimals=0))
    panels[0].set_ylabel(f"Quantile of the loss: {printable(str(creditors[1]))}")
    bar = figure.colorbar(mesh, ax=panels, pad=0.02, shrink=0.8, extend="both" if reach == _WIDEST else "min")
    canvas.label_values(bar.ax.yaxis, "Density (1 is independence)", "1", log=True)
    return figure
