"""A calibration's fit, drawn over its data."""

import math
import os
from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from scipy.special import ndtr, ndtri

from gridrisk.calibration.defaults import FittedDefaults, usable_pd
from gridrisk.calibration.link.fitting import Prediction
from gridrisk.calibration.prices import FittedReturns
from gridrisk.calibration.result import Calibration
from gridrisk.inputs.readers.default_histories import ClassHistory
from gridrisk.numerics.bessel_k import return_density
from gridrisk.plots.canvas import COLOURS, picture_format, rendered, styled
from gridrisk.saving import save
from gridrisk.text import counted

_MOST_PANELS = 24
_FIT, _OTHER, _CALM = COLOURS[:3]
_DATA = "#333333"
_ROTATIONS = {
    "fluctuation": "N around the mean correlation",
    "fluctuation_full_matrix": "N around the full matrix",
}


def draw_fit(calibration: Calibration, path: str | os.PathLike[str]) -> None:
    """Write a panel for each of the first 24 classes, or for each fit to the returns and for the windows."""
    with styled():
        figure = Figure(layout="constrained")
        if calibration.kind == "defaults":
            _draw_defaults(figure, calibration.data, calibration.estimates)
        else:
            _draw_prices(figure, calibration.data, calibration.estimates)
        for axes in figure.axes:
            axes.spines[["top", "right"]].set_visible(False)
    save(path, rendered(figure, picture_format(path)))


def _draw_defaults(
    figure: Figure, data: FittedDefaults | dict[str, Prediction], estimates: dict[str, Any]
) -> None:
    labels = list(estimates)[:_MOST_PANELS]
    width = min(len(labels), 3)
    height = math.ceil(len(labels) / width)
    figure.set_size_inches(max(4.2 * width, 6.5), 3 * height + 0.5)
    for place, label in enumerate(labels, start=1):
        axes = figure.add_subplot(height, width, place)
        if isinstance(data, FittedDefaults):
            _draw_class(axes, label, data.classes[label], estimates[label], data.periods_per_year)
        else:
            _draw_link(axes, label, data[label], estimates[label])
    legend = {
        name: handle
        for axes in figure.axes
        for handle, name in zip(*axes.get_legend_handles_labels(), strict=True)
    }
    figure.legend(legend.values(), legend, loc="outside lower center", ncols=4)


def _draw_class(
    axes: Axes, label: str, history: ClassHistory, fitted: dict[str, Any], per_year: float
) -> None:
    steps = np.arange(len(history.rates))
    # The estimates are for a year, and the rates for a period.
    pd = 1 - (1 - usable_pd(fitted)) ** (1 / per_year)
    if fitted["correlation"] is None:
        bound = fitted.get("pd_upper_bound")
        title = "no survivor" if bound is None else f"no default, pd below {_percent(bound)}"
    else:
        title = f"pd {_percent(fitted['pd'])}, correlation {fitted['correlation']:.3g}"
        low, high = _band(history, pd, min(fitted.get("period_correlation", fitted["correlation"]), 0.999))
        axes.bar(steps, high - low, 1, low, color=_FIT, alpha=0.18, label="90% of periods, as fitted")
    axes.axhline(pd, color=_FIT, label="fitted mean rate")
    if macro := fitted.get("macro"):
        slopes = [each["coefficient"] for each in macro["coefficients"].values()]
        rates = ndtr(macro["intercept"] + history.macro @ slopes)
        axes.plot(steps, rates, color=_OTHER, label="fitted rate given macro")
    _draw_rates(axes, history.periods, history.rates, f"{label}: {title}", "default rate")


def _draw_link(axes: Axes, label: str, view: Prediction, fitted: dict[str, Any]) -> None:
    steps = np.arange(len(view.periods))
    band = f"{100 * view.confidence:g}% of periods"
    axes.bar(steps, view.high - view.low, 1, view.low, color=_FIT, alpha=0.18, label=band)
    for later, colour, name in ((False, _FIT, "fitted"), (True, _OTHER, "predicted")):
        if (kept := view.later == later).any():
            axes.plot(steps[kept], view.expected[kept], ".-", markersize=2, color=colour, label=name)
    title = f"{label}: pd {_percent(fitted['pd'])}, {fitted['explained']:.0%} explained"
    _draw_rates(axes, view.periods, view.observed, title, "yearly default rate")


def _draw_rates(axes: Axes, periods: Sequence[str], rates: Any, title: str, unit: str) -> None:
    steps = np.arange(len(rates))
    size = 4 if len(rates) < 80 else 2
    axes.plot(steps, rates, "o", color=_DATA, markersize=size, clip_on=False, label="observed")
    ticks = steps[:: math.ceil(len(steps) / (5 if len(periods[0]) < 8 else 3))]
    axes.set_xticks(ticks, [periods[tick] for tick in ticks])
    axes.set_title(title, fontsize=11)
    axes.set_ylabel(unit)
    axes.yaxis.set_major_formatter(lambda rate, _: _percent(rate))
    axes.set_ylim(0, min(1.05 * axes.get_ylim()[1], 1))


def _percent(share: float) -> str:
    return f"{100 * share:.3g}%"


def _band(history: ClassHistory, pd: float, correlation: float) -> Any:
    """The 5% and 95% quantiles of each period's rate. A fixed sample is exact enough for the eye."""
    factor = ndtri((np.arange(2000) + 0.5) / 2000)[:, None]
    rates = ndtr((ndtri(pd) + math.sqrt(correlation) * factor) / math.sqrt(1 - correlation))
    if history.obligors is not None:
        rates = np.random.default_rng(0).binomial(history.obligors.astype(np.int64), rates) / history.obligors
    return np.broadcast_to(np.quantile(rates, [0.05, 0.95], axis=0), (2, len(history.rates)))


def _draw_prices(figure: Figure, data: FittedReturns, estimates: dict[str, Any]) -> None:
    fits = [*_ROTATIONS, "jumps"]
    rows = [fits, *([["rolling"] * len(fits)] if "rolling" in estimates else [])]
    figure.set_size_inches(13, 4.2 * len(rows))
    stocks = counted(len(estimates["stocks"]), "stock")
    figure.suptitle(f"{stocks}, {estimates['start']} to {estimates['end']}")
    panels = figure.subplot_mosaic(rows)  # type: ignore[arg-type]
    for name, title in _ROTATIONS.items():
        axes, line = panels[name], _draw_returns(panels[name], data.rotated[name])
        axes.plot(line, return_density(line, estimates[name]), color=_FIT, label="fitted")
        axes.set(title=f"{title}: {estimates[name]:.3g}", xlabel="rotated and scaled return")
    _draw_jumps(panels["jumps"], data, estimates)
    for name in fits:
        panels[name].legend(loc="upper right")
    if "rolling" in estimates:
        _draw_windows(panels["rolling"], estimates)


def _draw_returns(axes: Axes, returns: Any) -> Any:
    """Draw the histogram, and the normal law of the same spread. Gives the points for a fitted line."""
    values = returns[~np.isnan(returns)]
    mean, deviation = values.mean(), values.std()
    reach = np.clip(np.abs(values).max(), 4 * deviation, 10 * deviation)
    counts, edges = np.histogram(values, 2 * int(np.clip(math.sqrt(len(values)) / 2, 8, 50)), (-reach, reach))
    middles, density = (edges[1:] + edges[:-1]) / 2, counts / (len(values) * np.diff(edges))
    line = np.linspace(-reach, reach, 300)
    axes.plot(middles[counts > 0], density[counts > 0], "o", color=_DATA, markersize=3, label="observed")
    axes.plot(line, return_density(line - mean, math.inf, deviation), "--", color=_OTHER, label="normal")
    axes.set(ylabel="density", yscale="log")
    # The usual labels of a log scale are formulas, which the style turns off.
    axes.yaxis.set_major_formatter("{x:g}")
    axes.yaxis.set_minor_formatter("")
    axes.set_ylim(density[counts > 0].min() / 3, 2 * max(density.max(), 0.5 / deviation))
    return line


def _draw_jumps(axes: Axes, data: FittedReturns, estimates: dict[str, Any]) -> None:
    line = _draw_returns(axes, data.log_returns)
    axes.set(title="No jumps found", xlabel="log return")
    if data.jump_density is not None:
        axes.plot(line, data.jump_density(line), color=_FIT, label="fitted")
        axes.set_title(
            f"Jumps: {estimates['jump_intensity']:.3g} a year, "
            f"of {estimates['jump_mean']:.1%} ± {estimates['jump_std']:.1%}"
        )


def _draw_windows(axes: Axes, estimates: dict[str, Any]) -> None:
    spans = np.array([[each["start"], each["end"]] for each in estimates["rolling"]], "datetime64[D]")
    middles = spans[:, 0] + (spans[:, 1] - spans[:, 0]) // 2
    for name, colour in (("volatility", _FIT), ("correlation", _DATA)):
        means = np.array([each[name] for each in estimates["rolling"]], float)
        axes.plot(middles, means, color=colour, label=f"mean {name}")
    for (name, each), colour in zip(estimates["scenarios"].items(), (_CALM, _OTHER), strict=True):
        ends = np.array([each["start"], each["end"]], "datetime64[D]")
        axes.axvspan(*ends, color=colour, alpha=0.2, linewidth=0, label=name)
    axes.set_title("Rolling window", loc="left")
    axes.set_xlabel("middle of the window")
    axes.legend(ncols=4, loc="lower right", bbox_to_anchor=(1, 1))
