"""Contributions for any model that has names, and as outputs of a cell."""

from collections.abc import Mapping
from typing import Any, Literal

import numpy as np
from pydantic import Field

from gridrisk.analyses.base import Analysis
from gridrisk.analyses.contributions.allocation import ADDITIVE
from gridrisk.analyses.contributions.names import allocate, why_not_allocated
from gridrisk.methods.base import Method
from gridrisk.models.base import ClaimsModel, Model
from gridrisk.risk.distribution import LossDistribution
from gridrisk.risk.outputs import MEASURES, Layout, OutputSpec
from gridrisk.risk.request import Request

MOST_SLICES = 1000


class Contributions(Analysis):
    """Each sector's or name's Euler contribution to the measures."""

    name = "contributions"

    by: Literal["sector", "name"] = Field("sector", description="The label by which the risk is split.")

    def unsupported_reason(self, model: Model, method: Method) -> str | None:
        if isinstance(model, ClaimsModel) and model.creditor_models():
            return "it has several creditors. Use `gridrisk contributions --creditor NAME`"
        if reason := why_not_allocated(model, method, self.by):
            return reason
        if (count := len(set(model.row_labels()[self.by]))) > MOST_SLICES:
            return f"{count:,} {self.by}s are more than {MOST_SLICES:,}. Use `gridrisk contributions`"
        return None

    def layout(self, model: Model, request: Request) -> Layout:
        specs = {"exposure_share": OutputSpec("Share of the exposure", "share", ("slice",))}
        for name in ADDITIVE:
            text, dims = f"{MEASURES[name].description}, contribution", ("slice", *MEASURES[name].dims)
            specs[f"{name}_contribution"] = OutputSpec(text, "fraction", dims)
            specs[f"{name}_contribution_error"] = OutputSpec(f"{text}, error", "fraction", dims)
        labels = sorted(set(model.row_labels()[self.by]))
        return Layout(specs, {"slice": tuple(f"{self.by}/{label}" for label in labels)})

    def compute(
        self, model: Model, method: Method, request: Request, loss: LossDistribution
    ) -> Mapping[str, Any]:
        found = [each.by_label(model.row_labels()[self.by]) for each in allocate(model, method, request)]
        new = dict.fromkeys(text for each in found for text in each.warnings if text not in loss.warnings)
        outputs = {"exposure_share": found[0].exposure, "warning": " ".join(new)}
        for name in ADDITIVE:
            unknown = np.full(len(found[0].exposure), np.nan)
            values = np.column_stack([each.values[name] for each in found])
            errors = np.column_stack([each.errors.get(name, unknown) for each in found])
            at = slice(None) if MEASURES[name].dims else 0
            outputs |= {f"{name}_contribution": values[:, at], f"{name}_contribution_error": errors[:, at]}
        return outputs
