"""`gridrisk.plot_waterfall`: from the figure before, by each driver's part, to the figure after."""

from typing import TYPE_CHECKING

import numpy as np

from gridrisk.errors import InputError, import_extra, suggest
from gridrisk.plots.wording import brief, percent
from gridrisk.risk.outputs import MEASURES
from gridrisk.text import printable

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.figure import Figure

_MOST_BARS = 14
_LONGEST_NAME = 44
_SPELT_OUT = {"new": "new business", "gone": "run-off", "lgd": "LGD", "other": "other columns"}


def plot_waterfall(
    parts: "pd.DataFrame", measure: str = "expected_shortfall", level: float | None = None
) -> "Figure":
    """A waterfall chart of the change in one measure.

    Parameters
    ----------
    parts : pandas.DataFrame
        What `explain` returned, by driver.
    measure : str
        One of its columns.
    level : float, optional
        One of its levels. By default the highest.

    Returns
    -------
    matplotlib.figure.Figure
    """
    import_extra("matplotlib", "plot")
    from gridrisk.plots import canvas

    if "driver" not in parts or "before" not in parts.attrs:
        raise InputError("A waterfall is drawn from the drivers' parts, as gridrisk.explain returns them.")
    levels = list(parts.attrs["before"])
    level = max(levels) if level is None else level
    if level not in levels:
        raise InputError(f"The change was not explained at the level {level!r}. {suggest(level, levels)}")
    before, after = (parts.attrs[side][level] for side in ("before", "after"))
    if measure not in before:
        raise InputError(f"There is no measure {measure!r} here. {suggest(measure, before)}")
    start, end, unit = before[measure], after[measure], parts.attrs["unit"]
    names, steps, errors = _bars(parts[parts["level"] == level], measure, end - start)
    title = MEASURES[measure].description if measure in MEASURES else measure.replace("_", " ").capitalize()
    title += f" at {percent(level)}" if measure in MEASURES and MEASURES[measure].dims else ""

    ends = start + np.cumsum(steps)
    lefts, widths = np.r_[0.0, ends - steps, 0.0], np.r_[start, steps, end]
    colours = [canvas.QUIET, *(canvas.COLOURS[1 if step > 0 else 2] for step in steps), canvas.QUIET]
    texts = [brief(start, unit), *(_signed(step, unit) for step in steps), brief(end, unit)]
    low, high = min(start, end, *ends), max(start, end, *ends)
    # A day's change would be a hairline beside the whole figure.
    is_cut = low > 4 * (high - low) > 0
    low, high = low - (high - low) / 2 if is_cut else min(low, 0.0), max(high, 0.0)
    with canvas.styled():
        figure, axes = canvas.framed(
            f"{title}: {_signed(end - start, unit)}",
            "Each driver's effect, averaged over the orders in which the drivers may change.",
            ["The scale does not start at zero." if is_cut else "", *parts.attrs["notes"][:2]],
        )
        places = np.arange(len(widths))
        axes.barh(places, widths, 0.62, lefts, color=colours)
        axes.vlines([start, *ends], places[:-1] + 0.31, places[1:] - 0.31, color=canvas.QUIET, lw=0.8)
        seen = errors > 1e-3 * (high - low)
        if seen.any():
            axes.errorbar(
                ends[seen], places[1:-1][seen], xerr=1.96 * errors[seen], fmt="none", ecolor="black"
            )
        rights = np.maximum(lefts, lefts + widths)
        rights[1:-1] = np.maximum(rights[1:-1], ends + 1.96 * errors * seen)
        for place, right, text in zip(places, rights, texts, strict=True):
            axes.annotate(text, (right, place), (4, 0), textcoords="offset points", va="center", fontsize=9)
        axes.set_yticks(places, ["Before", *names, "After"])
        axes.set_ylim(len(widths) - 0.5, -0.5)
        axes.set_xlim(low, rights.max() + 0.13 * (high - low) or 1.0)
        axes.grid(axis="x")
        canvas.label_values(
            axes.xaxis, f"{title} ({'currency' if unit == 'currency' else '% of exposure'})", unit
        )
    return figure


def _bars(rows: "pd.DataFrame", measure: str, change: float) -> tuple[list[str], np.ndarray, np.ndarray]:
    """The largest parts in their order, and one bar for any others."""
    steps = rows[measure].to_numpy(float)
    kept = np.sort(np.argsort(-np.abs(steps), kind="stable")[:_MOST_BARS])
    names = [printable(_SPELT_OUT.get(name, name)) for name in rows["driver"].iloc[kept]]
    names = [name if len(name) <= _LONGEST_NAME else f"…{name[1 - _LONGEST_NAME :]}" for name in names]
    errors = np.nan_to_num(rows.get(f"{measure}_error", 0 * rows[measure]).to_numpy(float))[kept]
    if abs(rest := change - steps[kept].sum()) > 1e-9 * (np.abs(steps).sum() + abs(change)) and len(steps):
        return [*names, "all other drivers"], np.append(steps[kept], rest), np.append(errors, 0.0)
    return names, steps[kept], errors


def _signed(value: float, unit: str) -> str:
    return f"{'+' if value > 0 else '−' if value < 0 else ''}{brief(abs(value), unit)}"
