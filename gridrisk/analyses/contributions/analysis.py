"""Contributions for any model that has names, and as outputs of a cell."""

from collections.abc import Mapping
from typing import Any, Literal

import numpy as np
from pydantic import Field

from gridrisk.analyses.base import Analysis
from gridrisk.analyses.contributions.allocation import ADDITIVE, Allocation, Change, error_terms, totals
from gridrisk.analyses.contributions.estimates import allocate as allocate_mixture
from gridrisk.errors import UnsupportedError
from gridrisk.methods.base import Engine, Method
from gridrisk.models.base import ClaimsModel, MixtureModel, Model
from gridrisk.risk.distribution import LossDistribution
from gridrisk.risk.outputs import MEASURES, Layout, OutputSpec
from gridrisk.risk.request import Request

MOST_SLICES = 1000
# How far an engine's contributions may be from adding up to the solve's total, relatively.
_GAP = 5e-3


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


def why_not_allocated(model: Model, method: Method, by: str) -> str | None:
    """Why the risk cannot be split by a label, and what to do about it."""
    labels = model.row_labels()
    if not labels:
        return f"model={model.name} is no book of names. Use a credit model, as in model.portfolio=book.csv."
    if by not in labels:
        return "The book has no sectors. Name their column, as in model.columns.sector=HEADER."
    engine = method.check(model)
    sees_names = isinstance(model, MixtureModel) and engine.method.name in ("exact", "monte_carlo")
    if not sees_names and not _has_contributions(engine):
        name = engine.method.name
        return f"method={name} does not look at single names. Use method=auto or exact or monte_carlo."
    return None


def allocate(
    model: Model, method: Method, request: Request, change: Change = Change.NONE
) -> list[Allocation]:
    """The allocation at each level: the engine's own, or else that which any mixture has."""
    engine = method.check(model)
    if _has_contributions(engine) and not change:
        return _from_engine(engine, method.solve(model, request), request)
    if not isinstance(model, MixtureModel):
        raise UnsupportedError(
            f"model={model.name} cannot drop or add names one by one. Solve the changed book instead."
        )
    return allocate_mixture(model, method, request, change)


def _has_contributions(engine: Engine) -> bool:
    return type(engine).contributions is not Engine.contributions


def _from_engine(engine: Engine, loss: LossDistribution, request: Request) -> list[Allocation]:
    """The engine's figures, made to add up to the solve's, whose error they share."""
    given, labels = engine.contributions(request), engine.model.row_labels()
    exposure, found = np.asarray(given["exposure"], dtype=float), []
    for place, level in enumerate(request.levels):

        def at_level(name: str, values: Any, axis: int = 0, place: int = place) -> Any:
            return np.take(values, place, axis) if MEASURES[name].dims else np.asarray(values)

        total, errors = totals(loss, level)
        values, terms, warnings = {}, {}, [*loss.warnings, *filter(None, [given.get("warning")])]
        for name in ADDITIVE[:-1]:
            values[name], replicates = at_level(name, given[name]), given.get(f"{name}_replicates")
            terms[name] = (
                np.zeros((1, len(exposure)))
                if replicates is None
                else error_terms(at_level(name, replicates, 1))
            )
            gap = total[name] - values[name].sum()
            if not abs(gap) <= _GAP * abs(total[name]) + 4 * errors[name] + loss.curve.step:
                warnings.append(
                    f"The contributions to {name} missed its total by {gap:.3g}, so they may be off."
                )
        found.append(
            Allocation(
                tuple(labels["name"]),
                tuple(labels["sector"]) if "sector" in labels else None,
                np.asarray(given.get("count", np.ones(len(exposure))), dtype=float),
                exposure,
                values,
                total,
                level,
                loss.method_used,
                terms,
                errors,
                warnings=tuple(warnings),
            ).completed()
        )
    return found
