"""Loss densities, overlaid in panels, and the joint density of two creditors' losses."""

import itertools
import math
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.colors import LogNorm
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from gridrisk.errors import InputError, suggest
from gridrisk.plots import canvas, choices
from gridrisk.plots.scales import thinned
from gridrisk.plots.wording import brief, measure_title, place_text, value_text
from gridrisk.query.results import Results
from gridrisk.query.table import Table
from gridrisk.risk.outputs import OutputSpec, Unit
from gridrisk.text import creditor_rank, printable

MOST_PANELS = 6
#: A curve ends where this much probability is left beyond it: on a log scale, and on a linear one.
_TAIL, _LINEAR_TAIL = 1e-6, 1e-3
_MOST_MARKED = 60
# Curves that coincide stay visible.
_DASHES = ("-", "--", "-.", ":")
# The top of a picture follows the mean density over such a share of its width, not a pole.
_WINDOWS = 300
# Differences of the joint distribution function are noise below this.
_LEAST_JOINT = 1e-9

Cell = dict[str, Any]


class _Line(NamedTuple):
    """A density, or else the probabilities of atoms, which lie `step` apart if they form a lattice."""

    name: str
    loss: np.ndarray
    height: np.ndarray
    probability: np.ndarray
    is_discrete: bool
    step: float


def density_figure(
    results: Results,
    where: Mapping[str, Any],
    y: str | None,
    *,
    currency: bool,
    log: bool,
    down_to: float | None,
    ratio_to: Mapping[str, Any] | None,
) -> Figure:
    """A curve for each value of `y`, and a panel for each place along the other dimensions."""
    tail = down_to if down_to is not None else _TAIL if log else _LINEAR_TAIL
    if not 0 < tail <= 0.1:
        raise InputError(f"down_to={tail:g} is not allowed: it is a small probability, such as 1e-9.")
    cover = choices.covered(results, "expected_loss", where)
    free = [dim for dim in cover if len(cover[dim]) > 1]
    if y and y not in cover:
        raise InputError(f"This store has no dimension {y!r} to draw a curve for. {suggest(y, cover)}")
    y = y or max(reversed(free), key=lambda dim: len(cover[dim]), default=None)
    values = thinned(cover[y], len(canvas.COLOURS)) if y else []
    curves = [{y: value} for value in values] if y else [{}]
    fixed, places = _panels({dim: each for dim, each in cover.items() if dim != y})
    notes = [place_text(fixed)]
    if y and len(values) < len(cover[y]):
        notes.append(f"{len(values)} of the {len(cover[y]):,} values of {y} are shown.")
    baseline = choices.by_dimension(results, "expected_loss", ratio_to or {})

    def table(cell: Cell) -> Table:
        return results.query("density", _single(cell), currency=currency)

    panels: list[dict[int, _Line]] = [{} for _ in places]
    warnings: dict[str, None] = {}
    reasons = []
    for (lines, place), (at, curve) in itertools.product(zip(panels, places, strict=True), enumerate(curves)):
        cell = fixed | place | curve
        try:
            line = _line(value_text(y, curve[y]) if y else "", table(cell), tail)
            lines[at] = _over(line, _line("", table(cell | baseline), tail)) if baseline else line
            warnings |= dict.fromkeys(results.distribution(_single(cell)).warnings)
        except InputError as error:
            reasons.append(error)
            notes.append(f"Not drawn: {place_text(place | curve)}. {str(error).partition(' Replay')[0]}")
    if not any(panels):
        raise reasons[0]

    # Probabilities and densities share a picture only as densities.
    discrete = all(line.is_discrete for lines in panels for line in lines.values())
    what = "Probability" if discrete else "Density"
    title = "Probability of each loss" if discrete else "Loss density"
    title += f", ratio to that at {place_text(baseline)}" if baseline else ""
    figure, frames = _framed(title, [*notes[:4], *[f"Warning: {text}" for text in warnings][:2]], places)
    unit: Unit = "currency" if currency else "fraction"
    for axes, lines in zip(frames, panels, strict=True):
        _draw(axes, lines, len(curves), log, as_given=discrete or bool(baseline))
        if any(line.name for line in lines.values()):
            axes.legend(title=y and printable(y), fontsize=8, title_fontsize=8, loc="upper right")
        _label_losses(axes.xaxis, measure_title(OutputSpec("Loss", unit)), unit, len(frames))
        scale = "probability" if discrete and not baseline else "1"
        canvas.label_values(axes.yaxis, "Ratio" if baseline else what, scale, log)
    return figure


def _single(cell: Cell) -> dict[str, list[Any]]:
    return {dim: [value] for dim, value in cell.items()}


def _panels(cover: Mapping[str, list[Any]]) -> tuple[Cell, list[Cell]]:
    """What all panels have in common, and the place of each."""
    free = {dim: values for dim, values in cover.items() if len(values) > 1}
    if (count := math.prod(map(len, free.values()))) > MOST_PANELS:
        longest = max(free, key=lambda dim: len(free[dim]))
        raise InputError(
            f"This selection takes {count:,} panels, and a picture has room for {MOST_PANELS}. "
            f"Select fewer values, as in {longest}={free[longest][0]}."
        )
    places = [dict(zip(free, each, strict=True)) for each in itertools.product(*free.values())]
    return {dim: values[0] for dim, values in cover.items() if dim not in free}, places


def _framed(title: str, notes: list[str], places: list[Cell]) -> tuple[Figure, list[Axes]]:
    if len(places) == 1:
        figure, axes = canvas.framed(title, "", notes)
        return figure, [axes]
    columns = 2 if len(places) in (2, 4) else 3
    rows = math.ceil(len(places) / columns)
    figure = canvas.NotebookFigure((11, 1 + 3.4 * rows), layout="constrained")
    canvas.entitle(figure, title)
    figure.supxlabel(canvas.small_print(notes, 140), x=0.01, ha="left", fontsize=9, color=canvas.QUIET)
    frames = [figure.add_subplot(rows, columns, at + 1) for at in range(len(places))]
    for axes, place in zip(frames, places, strict=True):
        axes.set_title(place_text(place), fontsize=10)
    return figure, frames


def _label_losses(axis: Any, title: str, unit: str, panels: int) -> None:
    canvas.label_values(axis, title, unit)
    if panels > 2:
        axis.set_major_locator(MaxNLocator(5, steps=[1, 2, 5, 10]))


def _line(name: str, table: Table, tail: float) -> _Line:
    """What is drawn of a table. The atoms beside a density go into its name."""
    loss, probability = table["loss"], table["probability"]
    is_lattice = "part" not in table.columns
    drawn = np.zeros(len(loss), dtype=bool) if is_lattice else table["part"] == "bin"
    if is_discrete := not drawn.any():
        drawn, height = probability > 0, probability
    else:
        height, unit = table["density"], table.specs["loss"].unit
        heaviest = [at for at in np.argsort(-probability) if not drawn[at] and probability[at] > 1e-4][:2]
        atoms = [f"{brief(probability[at], 'probability')} at {brief(loss[at], unit)}" for at in heaviest]
        name = f"{name} ({', '.join(atoms)})".lstrip() if atoms else name
    step = float(loss[1] - loss[0]) if is_lattice and len(loss) > 1 else 0.0
    loss, height, probability = loss[drawn], height[drawn], probability[drawn]
    below, above = np.cumsum(probability), np.cumsum(probability[::-1])[::-1]
    # Probabilities on the left are differences from 1, which keep fewer digits.
    kept = (below >= np.clip(tail, 1e-8, _TAIL) * below[-1]) & (above >= tail * below[-1])
    return _Line(name, loss[kept], height[kept], probability[kept], is_discrete, step)


def _over(line: _Line, baseline: _Line) -> _Line:
    if line.is_discrete != baseline.is_discrete:
        raise InputError("A ratio needs two densities, or two laws of atoms.")
    if line.is_discrete:
        _, own, other = np.intersect1d(line.loss.round(12), baseline.loss.round(12), return_indices=True)
        if not len(own):
            raise InputError("The baseline has none of these losses, so there is no ratio.")
        return line._replace(loss=line.loss[own], height=line.height[own] / baseline.height[other])
    logs = np.log(np.where(baseline.height > 0, baseline.height, np.nan))
    return line._replace(
        height=line.height / np.exp(np.interp(line.loss, baseline.loss, logs, np.nan, np.nan))
    )


def _draw(axes: Axes, lines: Mapping[int, _Line], curves: int, log: bool, as_given: bool) -> None:
    # Many curves are a series, which reads best along one scale of colour.
    colours: Any = canvas.COLOURS if curves <= 6 else colormaps["viridis"](np.linspace(0, 0.9, curves))
    bottom, is_marked = np.inf, all(len(line.loss) <= _MOST_MARKED for line in lines.values())
    for at, line in lines.items():
        is_apart = line.is_discrete and not line.step
        if is_apart and not as_given:
            axes.vlines(
                line.loss, 0, 1, colours[at], ":", label=line.name, transform=axes.get_xaxis_transform()
            )
            continue
        height = line.height if as_given else line.height / (line.step or 1.0)
        height = np.where(height > 0, height, np.nan) if log else height
        marker = "o" if is_apart or (line.is_discrete and is_marked) else ""
        style: Any = {"linestyle": "" if is_apart else _DASHES[at % 4], "marker": marker, "markersize": 3}
        axes.plot(line.loss, height, color=colours[at], label=line.name or None, **style)
        bottom = np.fmin(bottom, height[-1])
    axes.set_yscale("log" if log else "linear")
    smooth = [line for line in lines.values() if not line.is_discrete]
    if smooth and not as_given:
        edges = np.linspace(*axes.get_xlim(), _WINDOWS)
        fullest = max(np.histogram(line.loss, edges, weights=line.probability)[0].max() for line in smooth)
        top = min(axes.get_ylim()[1], 1.5 * fullest / (edges[1] - edges[0]))
        top = top if len(smooth) == len(lines) else None
        axes.set_ylim(bottom / 2 if log and np.isfinite(bottom) else None if log else 0, top)
    axes.grid()


def joint_density_figure(results: Results, where: Mapping[str, Any], currency: bool) -> Figure:
    """A panel for each cell, all on one log scale of colour."""
    cover = choices.covered(results, "expected_loss", where)
    for dim in choices.split(results):
        del cover[dim]
    fixed, places = _panels(cover)
    cells = [_single(fixed | place) for place in places]
    tables = [results.query("joint_density", cell, currency=currency) for cell in cells]
    warnings = [text for text in dict.fromkeys(table["warning"][0] for table in tables) if text]
    notes = [place_text(fixed), "Outcomes in which a creditor loses nothing are left out.", *warnings[:2]]
    figure, frames = _framed("Joint loss density", notes, places)
    planes = [np.where(each["probability"] > _LEAST_JOINT, each["joint_density"], np.nan) for each in tables]
    if np.isnan(known := np.concatenate(planes)).all():
        raise InputError("The two creditors never both lose, so their losses have no joint density.")
    norm, unit = LogNorm(np.nanmin(known), np.nanmax(known)), tables[0].specs["first_loss"].unit
    for axes, cell, table, plane in zip(frames, cells, tables, planes, strict=True):
        size = math.isqrt(len(table))
        first, second = table["first_loss"][size::size], table["second_loss"][1:size]
        mesh = axes.pcolormesh(
            first, second, plane.reshape(size, size)[1:, 1:].T, cmap=canvas.HEAT, norm=norm
        )
        means = results.query("expected_loss", cell)
        names = sorted(means["creditor"][~np.isnan(means["expected_loss"])], key=creditor_rank)
        for axis, name in zip((axes.xaxis, axes.yaxis), names, strict=True):
            _label_losses(axis, f"Loss: {printable(str(name))}", unit, len(frames))
    bar = figure.colorbar(mesh, ax=frames, pad=0.02)
    canvas.label_values(bar.ax.yaxis, "Density", "1", log=True)
    return figure
