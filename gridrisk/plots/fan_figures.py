"""A fan as a figure."""

from typing import Any

import numpy as np
from matplotlib.figure import Figure
from matplotlib.patches import Patch
from matplotlib.ticker import MaxNLocator

from gridrisk.plots import canvas
from gridrisk.plots.fans import FanView

_PANELS_IN_A_ROW = 3


def fan_figure(view: FanView) -> Figure:
    """The panels share their scales, so that scenarios compare by eye."""
    count = len(view.panels)
    rows = -(-count // _PANELS_IN_A_ROW)
    columns = -(-count // rows)
    figure = canvas.NotebookFigure((max(8, 3.3 * columns), 2.2 + 3.2 * rows), layout="constrained")
    canvas.entitle(figure, view.title)
    body = figure.subfigures(squeeze=False)[0, 0]
    if remarks := canvas.small_print([view.subtitle, *view.notes]):
        body.suptitle(remarks, x=0.01, ha="left", fontsize=9, color=canvas.QUIET)
    panels = body.subplots(rows, columns, sharex=True, sharey=True, squeeze=False).ravel()
    legend: dict[str, Any] = {}
    for place, (axes, name) in enumerate(zip(panels, view.panels, strict=False)):
        expected, warned = view.expected[place], view.warnings[place] != ""
        (legend["expected loss"],) = axes.plot(view.horizons, expected, "o-", color="black", markersize=3)
        for band in view.bands:
            colour: Any = {"color": canvas.COLOURS[0], "alpha": 0.6 * band.shade, "linewidth": 0}
            axes.fill_between(view.horizons, band.low[place], band.high[place], **colour)
            legend[band.text] = Patch(**colour)  # Matplotlib 3.9 cannot list a subfigure's own band.
        if warned.any():
            (legend["accuracy warning"],) = axes.plot(view.horizons[warned], expected[warned], "k^")
        axes.set_title(canvas.small_print([name], 36), fontsize=10)
        axes.set_xlabel(view.time_title)
        axes.tick_params(labelbottom=True)
        axes.grid()
    for axes in panels[count:]:
        axes.remove()
    lowest = min(np.nanmin(band.low) for band in view.bands)
    panels[0].set(xlim=(0, 1.02 * view.horizons[-1]), ylim=(lowest, None))
    panels[0].xaxis.set_major_locator(MaxNLocator(6, steps=[1, 2, 5, 10]))
    for axes in panels[:count:columns]:
        canvas.label_values(axes.yaxis, view.value_title, view.unit)
    canvas.add_legend(figure, list(legend.values()), list(legend))
    return figure
