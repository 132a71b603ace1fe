"""A report as one HTML page that needs no other file."""

import base64
from collections.abc import Iterator
from importlib.resources import files
from typing import TYPE_CHECKING, Any

from gridrisk.errors import import_extra
from gridrisk.plots import choices
from gridrisk.plots.drawing import plot
from gridrisk.plots.fans import has_fan
from gridrisk.plots.report.contents import Contents
from gridrisk.plots.report.subject import Subject
from gridrisk.plots.views import view

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_MOST_SURFACES = 6


def page(contents: Contents, subject: Subject) -> str:
    """The sections, with the worst cell's pictures, and surfaces as an appendix."""
    jinja = import_extra("jinja2", "plot")
    template = (files(__package__) / "page.html").read_text("utf-8")
    pictures = {"worst": _close_ups(subject), "surfaces": _surfaces(subject)}
    return jinja.Template(
        template, autoescape=True, undefined=jinja.StrictUndefined, trim_blocks=True
    ).render(report=contents, pictures={name: list(map(_embedded, each)) for name, each in pictures.items()})


def _embedded(figure: "Figure") -> tuple[str, str]:
    from gridrisk.plots.canvas import rendered

    return figure.get_suptitle(), base64.b64encode(rendered(figure, "png")).decode()


def _close_ups(subject: Subject) -> Iterator["Figure"]:
    """The fan of a sweep along a macro path, and the distribution of the cell in focus."""
    if subject.focus is not None:
        if has_fan(subject.results):
            yield plot(subject.results, "fan", currency=subject.currency)
        where = {**subject.focus, "level": subject.level}
        yield plot(subject.results, "distribution", where, currency=subject.currency)


def _surfaces(subject: Subject) -> Iterator["Figure"]:
    """The limited and the usual measures, each through its worst cell."""
    results, at_level = subject.results, {"level": subject.level}
    places: list[tuple[str, Any]] = [(each.limit.measure, each.place) for each in subject.standings]
    usual = {"expected_shortfall": at_level, "value_at_risk": at_level, "expected_loss": {}}
    places += [(measure, choices.worst_cell(results, measure, where)) for measure, where in usual.items()]
    drawn: set[tuple[str, str]] = set()
    for measure, place in places:
        if place is None or len(drawn) == _MOST_SURFACES:
            continue
        spec = results.outputs[measure]
        held = view(results, measure, {dim: [place[dim]] for dim in spec.dims}).fixed
        through = {dim: [place[dim]] for dim in held}
        if len(held) < len(results.axes) + len(spec.dims) and (measure, str(through)) not in drawn:
            drawn.add((measure, str(through)))
            yield plot(results, measure, through, currency=subject.currency and spec.unit == "fraction")
