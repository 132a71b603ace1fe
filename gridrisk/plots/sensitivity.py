"""Sobol indices as bars."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from gridrisk.errors import InputError
from gridrisk.plots import canvas, choices
from gridrisk.plots.wording import brief, heading
from gridrisk.query.results import Results
from gridrisk.query.table import Table
from gridrisk.text import printable

_BARS = {"total": "total: with its interactions", "first_order": "first order: alone"}
_ERRORS = 2


def sensitivity_figure(results: Results, measure: str, where: Mapping[str, Any], table: Table) -> Figure:
    """The rows of `Results.sensitivity` for one level or other label, the weightiest parameter on top."""
    cover = choices.covered(results, measure, where)
    fixed = {dim: values[0] for dim, values in cover.items() if len(values) == 1}
    rows = np.ones(len(table), dtype=bool)
    for dim in table.dimensions[:-1]:
        fixed.setdefault(dim, choices.usual_value(results, measure, dim, cover[dim]))
        rows &= table[dim] == fixed[dim]
    warning = table["warning"][rows][0]
    if np.isnan(table["total"][rows]).any():
        raise InputError(f"There is nothing to draw: {warning}")
    title, subtitle = heading(results.outputs[measure], fixed)
    figure, axes = canvas.framed(f"{title}: what moves it", subtitle, [*table.notes, warning])
    places = np.arange(rows.sum())
    for (name, text), shift, colour in zip(_BARS.items(), (-0.19, 0.19), canvas.COLOURS[::5], strict=False):
        values, reach = table[name][rows], _ERRORS * table[f"{name}_error"][rows]
        whiskers = [np.minimum(reach, values), np.minimum(reach, (1 - values).clip(min=0))]
        bars = axes.barh(places + shift, values, 0.36, xerr=whiskers, color=colour, label=text)
        axes.bar_label(bars, [brief(round(each, 3), "share", None) for each in values], padding=3, fontsize=8)
    axes.set_yticks(places, [printable(name) for name in table["parameter"][rows]])
    axes.invert_yaxis()
    axes.set_xlim(0, 1.05 * axes.get_xlim()[1])
    axes.grid(axis="x")
    canvas.label_values(axes.xaxis, f"Sobol index: share of the variance, ± {_ERRORS} × error", "share")
    canvas.add_legend(figure, *axes.get_legend_handles_labels())
    return figure
