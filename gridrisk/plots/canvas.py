"""What every matplotlib picture shares: its frame, its number formats and its file."""

import io
import os
import textwrap
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import matplotlib as mpl
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter, LogLocator, MaxNLocator, NullFormatter

from gridrisk.errors import InputError
from gridrisk.plots.scales import Scale
from gridrisk.plots.wording import brief
from gridrisk.query.display import PERCENT_UNITS

FORMATS = ("png", "svg", "pdf")
LIMIT_COLOUR, QUIET, FAILED_COLOUR, PENDING_COLOUR = "#0b3d91", "#5b6673", "#7b8794", "#e4e7eb"
HEAT = "YlOrRd"
COLOURS = (
    *("#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9"),
    *("#333333", "#8c564b", "#7f3fbf", "#999933", "#882255", "#888888"),
)
_STYLE: Any = {
    # A name with dollar signs is no formula.
    "text.parse_math": False,
    "text.usetex": False,
    "svg.fonttype": "none",
    "svg.hashsalt": "gridrisk",
    "font.size": 10,
    "axes.edgecolor": "#9aa5b1",
    "axes.axisbelow": True,
    "grid.color": "#e8ebef",
    "legend.frameon": False,
    "legend.fontsize": 9,
}
_LONGEST_LABEL = 26


class NotebookFigure(Figure):
    """A figure that a notebook shows even though pyplot does not know it."""

    def _repr_png_(self) -> bytes:
        return rendered(self, "png")


@contextmanager
def styled() -> Iterator[None]:
    """Around all drawing and saving."""
    with mpl.rc_context(_STYLE), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")
        yield


def framed(title: str, subtitle: str, notes: Sequence[str] = ()) -> tuple[Figure, Axes]:
    """A figure with one panel, a title, and small print below the title."""
    figure = NotebookFigure((8, 5.4), layout="constrained")
    axes = figure.add_subplot()
    entitle(figure, title)
    axes.set_title(small_print([subtitle, *notes]), loc="left", fontsize=9, color=QUIET)
    return figure, axes


def entitle(figure: Figure, title: str) -> None:
    """The heading of a figure."""
    figure.suptitle(title, x=0.01, ha="left", fontsize=13, fontweight="bold")


def small_print(texts: Sequence[str], width: int = 95) -> str:
    """Each text on lines of its own."""
    return "\n".join(textwrap.fill(text, width, max_lines=3, placeholder=" …") for text in texts if text)


def add_legend(figure: Figure, handles: Sequence[Any], labels: Sequence[str]) -> None:
    """Below the picture, in as many columns as fit."""
    if labels:
        columns = max(1, min(len(labels), 110 // (max(map(len, labels)) + 8)))
        figure.legend(handles, labels, loc="outside lower center", ncols=columns)


def label_dimension(axis: Axis, scale: Scale, places: Sequence[float]) -> None:
    """Put a dimension's title and values along an axis."""
    texts = [scale.texts[at] for at in scale.ticks]
    texts = [text if len(text) <= _LONGEST_LABEL else f"{text[: _LONGEST_LABEL - 1]}…" for text in texts]
    crowded = axis.axis_name == "x" and len(texts) * (max(map(len, texts)) + 1) > 80  # type: ignore[attr-defined]
    slant: Any = {"rotation": 35 if len(texts) < 25 else 75, "ha": "right", "rotation_mode": "anchor"}
    axis.set_ticks([places[at] for at in scale.ticks], texts, **(slant if crowded else {}))
    axis.set_label_text(scale.title)


def widened(low: float, high: float) -> tuple[float, float]:
    """A range that is not so narrow that rounding would look like a trend."""
    size = max(abs(low), abs(high))
    pad = 0.0 if high - low > 1e-3 * size else size / 20 or 0.01
    return low - pad, high + pad


def label_values(axis: Axis, title: str, unit: str, log: bool = False) -> None:
    """Put a measure's title and round values along an axis whose range is set."""
    low, high = axis.get_view_interval()
    if unit in PERCENT_UNITS and log and low < 0.99e-6:
        unit = "1"

    def text(value: float, _: int) -> str:
        return brief(0.0 if not log and abs(value) < 1e-9 * (high - low) else value, unit, None)

    if log and high > 10 * low:
        axis.set_major_locator(LogLocator(subs=(1,) if high > 1000 * low else (1, 2, 5), numticks=10))
    else:
        axis.set_major_locator(MaxNLocator(9, steps=[1, 2, 5, 10]))
    axis.set_major_formatter(FuncFormatter(text))
    axis.set_minor_formatter(NullFormatter())
    axis.set_label_text(f"{title}, log scale" if log else title)


def picture_format(path: str | os.PathLike[str]) -> str:
    """The format that a file's name asks for."""
    form = Path(path).suffix.lower().removeprefix(".")
    if form not in FORMATS:
        raise InputError(f"{path} names no kind of picture. End it with .png, .svg or .pdf.")
    return form


def rendered(figure: Figure, form: str) -> bytes:
    """A figure as a file's content."""
    file = io.BytesIO()
    with styled():
        figure.savefig(file, format=form, dpi=130, metadata={"Date": None} if form == "svg" else None)
    return file.getvalue()
