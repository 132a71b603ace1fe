"""The allocation of any model's risk to its names."""

from typing import Any, cast

import numpy as np

from gridrisk import registry
from gridrisk.analyses.contributions.allocation import ADDITIVE, Allocation, Change, error_terms, totals
from gridrisk.analyses.contributions.estimates import allocate as allocate_mixture
from gridrisk.errors import UnsupportedError
from gridrisk.methods.base import Engine, Method
from gridrisk.methods.fourier.engine import PooledEngine, successor
from gridrisk.models.base import MixtureModel, Model
from gridrisk.numerics import runs
from gridrisk.risk.distribution import LossDistribution
from gridrisk.risk.outputs import MEASURES
from gridrisk.risk.request import Request

# How far an engine's contributions may be from adding up to the solve's total, relatively.
_GAP = 5e-3


def why_not_allocated(model: Model, method: Method) -> str | None:
    """Why the risk cannot be split, and what to do about it."""
    if not model.row_labels():
        return f"model={model.name} is no book of names. Use a credit model, as in model.portfolio=book.csv."
    engine = method.check(model)
    sees_names = isinstance(model, MixtureModel) and engine.method.name in ("exact", "monte_carlo")
    if not sees_names and not _has_contributions(engine):
        name = engine.method.name
        return f"method={name} does not look at single names. Use method=auto or exact or monte_carlo."
    return None


def allocate(
    model: Model,
    method: Method,
    request: Request,
    change: Change = Change.NONE,
    solved: LossDistribution | None = None,
    by_step: bool = False,
) -> list[Allocation]:
    """The allocation at each level: the engine's own, or else that which any mixture has.

    `solved` is what the method gives for the model and the request, if that is at hand. Where the model's
    names are `Ladders`, the figures can be found `by_step`.
    """
    engine = method.check(model)
    if _has_contributions(engine) and not change:
        solved = solved or method.solve(model, request)
        if not isinstance(engine, PooledEngine):
            return _from_engine(engine, solved, request, by_step)
        if solved.method_used != engine.method.name:
            method = registry.build("method", solved.method_used)
        elif by_step and engine.book and engine.book.steps is None:
            method = cast(Method, successor(engine.model))
        else:
            return _from_engine(engine, solved, request, by_step)
    if not isinstance(model, MixtureModel):
        raise UnsupportedError(
            f"model={model.name} cannot drop or add names one by one. Solve the changed book instead."
        )
    return allocate_mixture(model, method, request, change, solved, by_step)


def _has_contributions(engine: Engine) -> bool:
    return type(engine).contributions is not Engine.contributions


def _from_engine(engine: Engine, loss: LossDistribution, request: Request, by_step: bool) -> list[Allocation]:
    """The engine's figures, made to add up to the solve's, whose error they share.

    If a built-in engine gives `steps`, its figures are those of the names' steps, which begin there.
    """
    given, labels = engine.contributions(request), engine.model.row_labels()
    exposure, steps, found = np.asarray(given["exposure"], dtype=float), given.get("steps"), []
    for place, level in enumerate(request.levels):

        def at_level(name: str, values: Any, axis: int = 0, place: int = place) -> Any:
            values = np.take(values, place, axis) if MEASURES[name].dims else np.asarray(values)
            return values if by_step or steps is None else runs.sums(values, steps)

        total, errors = totals(loss, level)
        values, terms, warnings = {}, {}, [*loss.warnings, *filter(None, [given.get("warning")])]
        for name in ADDITIVE[:-1]:
            values[name], replicates = at_level(name, given[name]), given.get(f"{name}_replicates")
            terms[name] = (
                np.zeros((1, len(values[name])))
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
                steps=steps if by_step else None,
            ).completed()
        )
    return found
