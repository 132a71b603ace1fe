"""The names, dimensions and units of what a solve reports."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any, Literal, get_args

import numpy as np

from gridrisk.errors import InputError, suggest
from gridrisk.risk.request import Request

#: "fraction" is a share of total exposure, and so can be shown in currency; "share" is any other share.
Unit = Literal["fraction", "share", "probability", "currency", "1", "text"]

#: The dimensions that are asked of every cell, and along which its distribution gives any other value.
ASKED = ("level", "threshold", "tranche")


@dataclass(frozen=True)
class OutputSpec:
    """One output of a cell: a number or text, or an array over `dims`."""

    description: str
    unit: Unit = "1"
    dims: tuple[str, ...] = ()

    def __post_init__(self) -> None:
        object.__setattr__(self, "dims", (self.dims,) if isinstance(self.dims, str) else tuple(self.dims))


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
#: The measures that rest on one quantile, and so move in steps on a lattice.
QUANTILES = ("value_at_risk", "economic_capital")

#: The usual label of a cell that is not split, beside cells that are.
WHOLE_BOOK = "all"
#: The dimension of contributions. Its labels are a column of the book and a value, as in `country/PL`.
SLICE = "slice"
#: The output that turns a fraction into currency.
EXPOSURE = "total_exposure"
#: The columns of breaches and of differences, whose names no dimension may have.
LISTING_COLUMNS = frozenset(
    ("limit", "measure", "value", "bound", "before", "after", "change", "relative_change")
)


@dataclass(frozen=True)
class Layout:
    """Outputs of a cell by name, and the labels of their dimensions, known before the cell is solved.

    Labels are text or numbers. `level`, `threshold` and `tranche` need none, since the job gives them. An
    output called `<name>_error` is the error of `<name>`. `a | b` has the outputs of both layouts.
    """

    specs: Mapping[str, OutputSpec] = field(default_factory=dict)
    coordinates: Mapping[str, tuple[Any, ...]] = field(default_factory=dict)
    #: The dimension, if any, that splits the cell into several loss distributions. Outputs lead with it.
    split: str | None = None
    #: The label along that dimension of a cell that is not split, in a sweep where others are.
    whole: str = WHOLE_BOOK

    def __post_init__(self) -> None:
        labels = {
            name: tuple(values.tolist() if hasattr(values, "tolist") else values)
            for name, values in self.coordinates.items()
        }
        object.__setattr__(self, "coordinates", labels)

    @property
    def lead(self) -> tuple[str, ...]:
        """The dimensions with which the measures and the distribution lead: `split`, or none."""
        return (self.split,) if self.split else ()

    def shaped(self, name: str, value: Any) -> np.ndarray:
        """An output as a store would hold it."""
        spec = self.specs[name]
        try:
            values = np.asarray(value, dtype=object if spec.unit == "text" else float)
            return np.broadcast_to(values, [len(self.coordinates[dim]) for dim in spec.dims])
        except (TypeError, ValueError) as error:
            raise InputError(f"The output {name!r} does not fit the model's layout: {error}.") from None

    def exposure_dims(self, dims: tuple[str, ...]) -> tuple[str, ...]:
        """The dimensions of the exposure that turns a fraction with `dims` into currency."""
        if EXPOSURE not in self.specs:
            raise InputError(f"There is no {EXPOSURE}, and so no currency. That needs a book with exposures.")
        own = self.specs[EXPOSURE].dims
        if own != tuple(dim for dim in dims if dim in (*self.lead, *own)):
            raise InputError("The cell lacks the exposure that this is a fraction of, so it has no currency.")
        return own

    def __or__(self, other: "Layout") -> "Layout":
        if twice := [name for name in other.specs if name in self.specs]:
            raise InputError(f"Two outputs are called {twice[0]!r}. Rename one of them.")
        for name, labels in other.coordinates.items():
            if self.coordinates.get(name, labels) != labels:
                raise InputError(f"Two dimensions with different labels are called {name!r}. Rename one.")
        if self.split and other.split and (self.split, self.whole) != (other.split, other.whole):
            raise InputError(f"A cell cannot be split both by {self.split} and by {other.split}. Choose one.")
        specs, coordinates = {**self.specs, **other.specs}, {**self.coordinates, **other.coordinates}
        return replace(self if self.split else other, specs=specs, coordinates=coordinates)


_NOTES = Layout(
    {
        "method_used": OutputSpec("Method that ran", "text"),
        "warning": OutputSpec("Why the result may be less accurate than promised", "text"),
    }
)


def full_layout(request: Request, extras: Layout) -> Layout:
    """The measures with their errors, followed by further outputs.

    An output by threshold or by tranche is left out if the request has none.
    """
    measures = {}
    for name, spec in MEASURES.items():
        measures[name] = replace(spec, dims=extras.lead + spec.dims)
        measures[f"{name}_error"] = replace(measures[name], description=f"{spec.description}, error")
    layout = Layout(measures, request.coordinates()) | extras | _NOTES
    specs = {}
    for name, spec in layout.specs.items():
        if spec.unit not in get_args(Unit):
            raise InputError(
                f"The output {name!r} has no unit {spec.unit!r}. {suggest(spec.unit, get_args(Unit))}"
            )
        missing = [dim for dim in spec.dims if not layout.coordinates.get(dim)]
        if unknown := [dim for dim in missing if dim not in ASKED]:
            raise InputError(
                f"The output {name!r} needs labels for {unknown[0]!r}. Give them in the layout's coordinates."
            )
        if taken := [dim for dim in spec.dims if spec.dims.count(dim) > 1 or dim in LISTING_COLUMNS]:
            raise InputError(
                f"The output {name!r} has a dimension {taken[0]!r}, whose name is taken. Rename it."
            )
        if layout.split in spec.dims[1:]:
            raise InputError(f"The output {name!r} must have {layout.split!r} as its first dimension.")
        error = layout.specs.get(f"{name}_error", spec)
        if (error.unit, error.dims) != (spec.unit, spec.dims):
            raise InputError(f"The output {name}_error needs the unit and the dimensions of {name}.")
        if not missing:
            specs[name] = spec
    return replace(layout, specs=specs)
