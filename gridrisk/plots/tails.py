"""One cell's distribution as a line on a log scale, with VaR and shortfall, ready to be drawn."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, cast

import numpy as np

from gridrisk.plots import choices
from gridrisk.plots.wording import measure_title, percent, place_text
from gridrisk.query.display import shown
from gridrisk.query.results import Results
from gridrisk.risk.outputs import OutputSpec

_POINTS = 1000
_LEAST_PROBABILITY = 1e-12
_MARKED = {"expected_loss": "Expected loss", "value_at_risk": "VaR {}", "expected_shortfall": "Shortfall {}"}


@dataclass(frozen=True)
class Mark:
    """A loss to point out."""

    measure: str
    value: float
    text: str


@dataclass(frozen=True)
class TailView:
    """The probability of exceeding each loss."""

    place: str
    level: float
    value_title: str
    unit: str
    loss: np.ndarray
    probability: np.ndarray
    marks: tuple[Mark, ...]
    method_used: str
    warning: str


def tail(results: Results, cell: Mapping[str, Any], level: float, currency: bool = False) -> TailView:
    """`cell` has a value for each axis, and for the dimension that splits a cell, if any."""
    single = {dim: [value] for dim, value in cell.items()}
    found = results.distribution(single)
    (row,) = table = results.query(list(_MARKED), single | {"level": level}, currency=currency)
    unit = table.specs["value_at_risk"].unit
    # Quantiles at even steps of the log scale follow atoms and lattices as well as smooth curves.
    rarest = max(min(1 - level, found.loss_probability or 1) / 100, _LEAST_PROBABILITY)
    probability = np.geomspace(0.999, rarest, _POINTS)
    loss = np.array([found.curve.quantile(1 - each) for each in probability])
    warning, accuracy = row["warning"], cast("Any", found.error_estimate)
    if far := accuracy.warning("expected_shortfall", 1 - rarest, loss[-1]):
        warning = warning if far in warning else f"{warning} At the far end of the curve: {far}".lstrip()
    marks = tuple(
        Mark(name, row[name], f"{text.format(percent(level))}: {shown(row[name], unit)}")
        for name, text in _MARKED.items()
    )
    return TailView(
        place=place_text(choices.in_full(results, cell)),
        level=level,
        value_title=measure_title(OutputSpec("Loss", unit)),
        unit=unit,
        loss=loss * found.total_exposure if currency else loss,
        probability=probability,
        marks=marks,
        method_used=found.method_used,
        warning=warning,
    )
