"""Contributions as outputs of a cell: the job key `contributions`."""

from collections.abc import Mapping
from typing import Annotated, Any

import numpy as np
from pydantic import BeforeValidator, Field

from gridrisk.analyses.base import Analysis
from gridrisk.analyses.contributions.allocation import ADDITIVE, ASSETS, Allocation
from gridrisk.analyses.contributions.names import why_not_allocated
from gridrisk.analyses.contributions.slices import Slices, allocate_slices, loan_book, slices_by
from gridrisk.errors import InputError
from gridrisk.methods.base import Method
from gridrisk.models.base import ClaimsModel, Model
from gridrisk.models.loans import LoanModel
from gridrisk.models.tape_notes import with_labels_used
from gridrisk.numerics.arrays import Floats
from gridrisk.risk.distribution import LossDistribution
from gridrisk.risk.outputs import MEASURES, QUANTILES, SLICE, Layout, OutputSpec
from gridrisk.risk.request import Request

#: The most labels that a cell stores, over all its columns.
MOST_SLICES = 1000


def _joined(columns: Any) -> Any:
    """A list in a config is an axis, so several columns are one text."""
    return "+".join(map(str, columns)) if isinstance(columns, list | tuple) else columns


class Contributions(Analysis):
    """The Euler contribution of each label in some columns of the book, such as each sector and country."""

    name = "contributions"

    by: Annotated[str, BeforeValidator(_joined), Field(min_length=1)] = Field(
        "sector", description="The columns by which the risk is split, each by itself, as in sector+country."
    )

    def unsupported_reason(self, model: Model, method: Method) -> str | None:
        if isinstance(model, ClaimsModel) and model.creditor_models():
            return "it has several creditors. Use `gridrisk contributions --creditor NAME`"
        if reason := why_not_allocated(model, method):
            return f"{reason} Or turn it off, with 'contributions=[]'"
        try:
            slices = self._slices(model)
        except InputError as error:
            return str(error)
        counts = {column: each.members.shape[0] for column, each in slices.items()}
        if (count := sum(counts.values())) > MOST_SLICES:
            listed = ", ".join(f"{column} has {each:,}" for column, each in counts.items())
            return (
                f"{count:,} labels are more than the {MOST_SLICES:,} that a cell stores ({listed}). "
                "Choose coarser columns, or use `gridrisk contributions` on one cell"
            )
        return None

    def layout(self, model: Model, request: Request) -> Layout:
        specs = {"exposure_share": OutputSpec("Share of the exposure", "share", (SLICE,))}
        for name in ADDITIVE:
            text, dims = f"{MEASURES[name].description}, contribution", (SLICE, *MEASURES[name].dims)
            specs[f"{name}_contribution"] = OutputSpec(text, "fraction", dims)
            specs[f"{name}_contribution_error"] = OutputSpec(f"{text}, error", "fraction", dims)
        if isinstance(model, LoanModel) and model.irb:
            specs[f"{ASSETS}_contribution"] = OutputSpec(
                "Risk-weighted assets, contribution", "fraction", (SLICE,)
            )
        slices = self._slices(model).items()
        labels = tuple(f"{column}/{label}" for column, each in slices for label in each.labels[column])
        return Layout(specs, {SLICE: labels})

    def compute(
        self, model: Model, method: Method, request: Request, loss: LossDistribution
    ) -> Mapping[str, Any]:
        from scipy.sparse import vstack

        members = vstack([each.members for each in self._slices(model).values()])
        found = allocate_slices(model, method, request, members, solved=loss)
        new = dict.fromkeys(text for each in found for text in each.warnings if text not in loss.warnings)
        outputs = {"exposure_share": found[0].exposure, "warning": " ".join(new)}
        if ASSETS in found[0].values:
            outputs[f"{ASSETS}_contribution"] = found[0].values[ASSETS]
        for name in ADDITIVE:
            at = slice(None) if MEASURES[name].dims else 0
            values, errors = zip(*((each.values[name], _errors(each, name)) for each in found), strict=True)
            outputs[f"{name}_contribution"] = np.column_stack(values)[:, at]
            outputs[f"{name}_contribution_error"] = np.column_stack(errors)[:, at]
        return outputs

    def _reworded(self, model: Model, notes: tuple[str, ...]) -> tuple[str, ...]:
        book = loan_book(model)
        return tuple(with_labels_used(note) if book and note in book.notes else note for note in notes)

    def _slices(self, model: Model) -> dict[str, Slices]:
        return {column: slices_by(model, column) for column in map(str.strip, self.by.split("+"))}


def _errors(found: Allocation, measure: str) -> Floats:
    """The sampling errors, or where nothing was sampled each slice's part in the total's numerical error."""
    if measure in found.error_terms:
        return np.linalg.norm(found.error_terms[measure], axis=0)
    if found.resolution and measure in QUANTILES:
        # The split of a smoothed quantile is off by more than its total is, and by how much is not known.
        return np.full(len(found.exposure), np.nan)
    return found.total_errors[measure] * abs(found.values[measure] / (found.total[measure] or np.inf))
