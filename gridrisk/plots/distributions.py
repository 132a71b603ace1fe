"""Loss distributions on a log scale."""

from collections.abc import Sequence
from typing import Any

from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from gridrisk.plots import canvas
from gridrisk.plots.tails import TailView
from gridrisk.plots.wording import percent

_COLOURS = {"expected_loss": canvas.QUIET, "value_at_risk": "#e69f00", "expected_shortfall": "#b3261e"}


def distribution_figure(
    tails: Sequence[TailView], names: Sequence[str], subtitle: str, notes: list[str]
) -> Figure:
    """One distribution with its measures as upright lines, or several, by `names`, with points."""
    first = tails[0]
    warned = [f"Warning: {text}" for text in dict.fromkeys(each.warning for each in tails) if text]
    figure, axes = canvas.framed("Loss distribution", subtitle, [*notes, *warned[:2]])
    handles: list[Any] = []
    labels: list[str] = []
    for each, name, colour in zip(tails, names, canvas.COLOURS, strict=False):
        (line,) = axes.plot(each.loss, each.probability, color=colour, linewidth=2)
        if len(tails) == 1:
            handles += [axes.axvline(m.value, color=_COLOURS[m.measure], linestyle="--") for m in each.marks]
            labels += [mark.text for mark in each.marks]
            continue
        handles.append(line)
        labels.append(name)
        for mark, marker in zip(each.marks[1:], "oD", strict=True):
            axes.plot(mark.value, 1 - each.level, marker, color=colour)
    if len(tails) > 1:
        axes.axhline(1 - first.level, color=canvas.QUIET, linewidth=0.7, zorder=1)
        handles += [Line2D([], [], marker=marker, linestyle="", color=canvas.QUIET) for marker in "oD"]
        labels += [f"{name} {percent(first.level)}" for name in ("VaR", "Shortfall")]
    axes.set(yscale="log", ylim=(min(each.probability[-1] for each in tails) * 0.999, 1))
    axes.grid()
    canvas.label_values(axes.xaxis, first.value_title, first.unit)
    canvas.label_values(axes.yaxis, "Probability of a larger loss", "probability", log=True)
    canvas.add_legend(figure, handles, labels)
    return figure
