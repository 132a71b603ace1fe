"""`gridrisk.plot`: from a store and a selection to a figure."""

import itertools
import math
import os
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any, Literal, cast, get_args

import numpy as np

from gridrisk.errors import InputError, import_extra, suggest
from gridrisk.plots import choices
from gridrisk.plots.fans import fan, has_fan
from gridrisk.plots.tails import tail
from gridrisk.plots.views import Kind, view
from gridrisk.plots.wording import percent, place_text
from gridrisk.query.results import Results
from gridrisk.text import counted

if TYPE_CHECKING:
    from matplotlib.figure import Figure

PlotKind = Literal[
    "surface", "curves", "distribution", "copula", "density", "joint_density", "fan", "sensitivity"
]
#: The kinds of picture that show no measure along the axes, each with the options that it takes.
_OPTIONS = {
    "distribution": ("currency",),
    "copula": ("mean",),
    "density": ("y", "currency", "log", "ratio_to", "down_to"),
    "joint_density": ("currency",),
    "fan": ("y", "currency"),
    "sensitivity": ("measure", "currency"),
}
_MOST_DISTRIBUTIONS = 8


def plot(
    results: Results | str | os.PathLike[str],
    measure: str | None = None,
    where: Mapping[str, Any] | None = None,
    /,
    *,
    kind: PlotKind | None = None,
    x: str | None = None,
    y: str | None = None,
    above: float | None = None,
    currency: bool = False,
    log: bool | None = None,
    ratio_to: Mapping[str, Any] | None = None,
    mean: str | None = None,
    down_to: float | None = None,
    **selection: Any,
) -> "Figure":
    """A matplotlib figure of a measure, or the "distribution", "density", "joint_density", "copula" or "fan".

    Select as in a query.

    kind: "surface" or "curves" for a measure; by default whichever suits the dimensions.
        "sensitivity" draws its Sobol indices.
    x, y: the dimensions to draw along; by default the longest. With curves, `y` has a line for each value.
        A fan runs along the horizon, and has a panel for each value of `y`.
    above: a limit to draw, in place of the job's.
    log: whether the measure has a log scale; by default where it spans orders of magnitude.
    ratio_to: a baseline such as {"scenario": "calm"}. Draws the ratio of a measure or a density to that.
    mean: an axis along which to average a measure or the copula.
    down_to: the probability that is left beyond the ends of a density.
    """
    import_extra("matplotlib", "plot")
    from gridrisk.plots import canvas, curves, densities, fan_figures, sensitivity, surfaces

    results = results if isinstance(results, Results) else Results(results)
    where = {**(where or {}), **selection}
    mean, down_to = results._unless_selecting(where, mean=mean, down_to=down_to)
    if kind is not None and kind not in get_args(PlotKind):
        raise InputError(f"There is no kind of picture {kind!r}. {suggest(kind, get_args(PlotKind))}")
    if measure in _OPTIONS and kind not in (None, measure):
        raise InputError(f"A {measure} is a kind of picture of its own. Leave the kind {kind} out.")
    whole = kind or measure or ""
    options: dict[str, Any] = {"x": x, "y": y, "above": above, "log": log, "ratio_to": ratio_to, "mean": mean}
    if (
        not whole
        and all(options[name] is None for name in options.keys() - {"y"})
        and has_fan(results, where)
    ):
        whole = "fan"
    if whole in _OPTIONS:
        given = options | {"measure": None if measure == whole else measure}
        given |= {"currency": currency or None, "down_to": down_to}
        if stray := [name for name in given if given[name] is not None and name not in _OPTIONS[whole]]:
            raise InputError(f"A {whole} takes no {stray[0]}. Leave it out.")
    elif down_to is not None:
        raise InputError("Only a density takes down_to. Leave it out.")
    with canvas.styled():
        if whole == "fan":
            return fan_figures.fan_figure(fan(results, where, y, currency))
        if whole == "sensitivity":
            measure = measure if measure and measure != whole else choices.usual_measure(results)
            table = results.sensitivity(measure, where, currency=currency)
            return sensitivity.sensitivity_figure(results, measure, where, table)
        if whole == "copula":
            return _copula(results, where, mean)
        if whole == "distribution":
            return _distributions(results, where, currency)
        if whole == "density":
            return densities.density_figure(
                results, where, y, currency=currency, log=log is not False, down_to=down_to, ratio_to=ratio_to
            )
        if whole == "joint_density":
            return densities.joint_density_figure(results, where, currency)
        found = view(results, measure, where, kind=cast("Kind | None", kind), currency=currency, **options)
        if found.x is None and measure is None and kind is None and above is None and mean is None:
            return _distributions(results, where, currency)
        return (surfaces.surface_figure if found.kind == "surface" else curves.curves_figure)(found)


def _distributions(results: Results, where: Mapping[str, Any], currency: bool) -> "Figure":
    """Each of a few cells, or the worst of many."""
    from gridrisk.plots.distributions import distribution_figure

    where = {"level": choices.usual_level(results)} | choices.by_dimension(results, "value_at_risk", where)
    cover = choices.covered(results, "value_at_risk", where)
    level, *more = cover.pop("level")
    if more:
        raise InputError(f"A distribution is marked at one level. Select one, as in level={level}.")
    notes = []
    if (count := math.prod(map(len, cover.values()))) > _MOST_DISTRIBUTIONS:
        worst = choices.worst_cell(results, "expected_shortfall", where)
        if worst is None:
            raise InputError(f"None of the selected cells is done. The store has {results.status()}.")
        solved = int(np.count_nonzero(~np.isnan(results.query("expected_loss", cover)["expected_loss"])))
        among = counted(solved, "distribution") + f" ({count - solved:,} more have no result)" * (
            solved < count
        )
        cover = {dim: [worst[dim]] for dim in cover}
        notes.append(f"Of {among}, that with the largest {percent(level)} shortfall.")
    fixed = {dim: values[0] for dim, values in cover.items() if len(values) == 1}
    tails, names, reasons = [], [], []
    for values in itertools.product(*cover.values()):
        cell = dict(zip(cover, values, strict=True))
        name = place_text({dim: value for dim, value in cell.items() if dim not in fixed})
        try:
            tails.append(tail(results, cell, level, currency))
            names.append(name)
        except InputError as error:
            reasons.append(error)
            notes.append(f"Not drawn: {name}. {str(error).partition(' Replay')[0]}")
    if not tails:
        raise reasons[0]
    subtitle = tails[0].place if len(tails) == 1 else place_text(fixed)
    return distribution_figure(tails, names, subtitle, notes)


def _copula(results: Results, where: Mapping[str, Any], mean: str | None) -> "Figure":
    from gridrisk.plots.copulas import copula_figure, require_copula

    require_copula(results)
    cover = choices.covered(results, "loss_correlation", where)
    averaged = choices.averaged(results, cover, mean)
    if (count := math.prod(map(len, cover.values()))) == 1:
        return copula_figure(results, {dim: values[0] for dim, values in cover.items()}, [], averaged)
    closest = choices.worst_cell(results, "loss_correlation", where)
    if closest is None:
        raise InputError(f"None of the selected cells has a loss copula. The store has {results.status()}.")
    note = f"Of {counted(count, 'cell')}, that with the highest loss correlation."
    return copula_figure(results, {dim: closest[dim] for dim in cover}, [note], averaged)
