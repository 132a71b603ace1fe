"""The names, dimensions and units of what a solve reports."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any, Literal

from gridrisk.risk.request import Request

#: "fraction" is a share of total exposure, and so can be shown in currency; "share" is any other share.
Unit = Literal["fraction", "share", "probability", "currency", "1", "text"]


@dataclass(frozen=True)
class OutputSpec:
    """One output of a cell: a number or text, or an array over `dims`."""

    description: str
    unit: Unit = "1"
    dims: tuple[str, ...] = ()


MEASURES: dict[str, OutputSpec] = {
    "expected_loss": OutputSpec("Expected loss", "fraction"),
    "unexpected_loss": OutputSpec("Unexpected loss", "fraction"),
    "skewness": OutputSpec("Skewness"),
    "excess_kurtosis": OutputSpec("Excess kurtosis"),
    "loss_probability": OutputSpec("Probability of a loss", "probability"),
    "value_at_risk": OutputSpec("Value at risk", "fraction", ("level",)),
    "expected_shortfall": OutputSpec("Expected shortfall", "fraction", ("level",)),
    "economic_capital": OutputSpec("Economic capital", "fraction", ("level",)),
    "exceedance_probability": OutputSpec("Exceedance probability", "probability", ("threshold",)),
    "tranche_loss": OutputSpec("Expected tranche loss", "share", ("tranche",)),
}

#: The one label of the `creditor` dimension for a book with a single creditor, beside books with several.
WHOLE_BOOK = "all"


@dataclass(frozen=True)
class Layout:
    """Every output of a cell and the labels of its dimensions. Known before solving, whatever the method.

    Where `coordinates` has "creditor", each measure, its error and the distribution lead with that dimension.
    """

    specs: Mapping[str, OutputSpec] = field(default_factory=dict)
    coordinates: Mapping[str, tuple[Any, ...]] = field(default_factory=dict)


def full_layout(request: Request, extras: Layout) -> Layout:
    """The measures that a request gives, with their errors, followed by a model's own outputs."""
    coordinates = {**request.coordinates(), **extras.coordinates}
    lead = ("creditor",) if "creditor" in coordinates else ()
    specs = {}
    for name, spec in MEASURES.items():
        if all(dimension in coordinates for dimension in spec.dims):
            specs[name] = replace(spec, dims=lead + spec.dims)
            specs[f"{name}_error"] = replace(specs[name], description=f"{spec.description}, error")
    specs |= extras.specs
    specs["method_used"] = OutputSpec("Method that ran", "text")
    specs["warning"] = OutputSpec("Why the result may be less accurate than promised", "text")
    return Layout(specs, coordinates)
