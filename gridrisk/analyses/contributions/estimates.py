"""The allocation of a mixture's risk to its names, checked against its solve."""

import math
from dataclasses import replace

import numpy as np

from gridrisk.analyses.contributions.allocation import ADDITIVE, CHANGING, Allocation, Change, error_terms
from gridrisk.analyses.contributions.groups import Groups, roster_of
from gridrisk.analyses.contributions.moments import moment_estimates
from gridrisk.analyses.contributions.outcomes import can_list_outcomes, tails_from_outcomes
from gridrisk.analyses.contributions.states import States, solver_for, standard_error
from gridrisk.analyses.contributions.tails import TAIL_MEASURES, Tail, tails_from_transforms
from gridrisk.errors import UnsupportedError
from gridrisk.methods.base import Method
from gridrisk.methods.exact import Exact
from gridrisk.methods.monte_carlo import MonteCarlo
from gridrisk.mixture.blocks import Mixture
from gridrisk.models.base import MixtureModel
from gridrisk.numerics.arrays import Floats
from gridrisk.risk.distribution import positions
from gridrisk.risk.request import Request

# How far the VaR and the shortfall found here may be from the solve's, relatively.
_TOLERANCES = np.array([4e-3, 2e-3])
# A name whose going takes this share of the shortfall with it gets a solve of its own.
_GIANT_SHARE, _MOST_GIANTS = 0.2, 8


def allocate(
    model: MixtureModel, method: Method, request: Request, change: Change = Change.NONE
) -> list[Allocation]:
    """The names' Euler contributions, or the effect of a name less or more, at each level of the request."""
    mixture = model.mixture()
    groups, solver = Groups(mixture), solver_for(model, method)
    if not np.isfinite(groups.counts).all():
        raise UnsupportedError(
            "A name plays no part in an infinite book. Give a finite model.size, or a book."
        )
    roster, solved, found = roster_of(model, groups), solver.solve(model, request), []
    places, weights = groups.places(roster), 1.0 if change else roster.counts
    for level in request.levels:
        asked = Request((level,), seed=request.seed)
        outputs = solved.outputs(asked)
        total = {
            key: float(np.ravel(outputs[key])[0])
            for name in positions(asked)
            for key in (name, f"{name}_error")
        }
        names, blur, warnings = _estimates(mixture, groups, solver, asked, total, change)
        values, terms = {}, {}
        for name in CHANGING if change else ("loss_probability", "mean_loss", *ADDITIVE):
            estimates, of_total = np.array([each[name] for each in names]), np.zeros(len(groups))
            if name in ADDITIVE and not change:
                # The small gap to the solve's total is shared out in proportion, and so is the solve's error.
                spread = np.abs(estimates) / np.maximum(np.abs(estimates) @ groups.counts, 1e-300)[:, None]
                estimates += (total[name] - estimates @ groups.counts)[:, None] * spread
                of_total = spread[0] * np.nan_to_num(total[f"{name}_error"])
            scale = 1.0 if name == "loss_probability" else weights
            values[name] = estimates[0, places] * scale
            terms[name] = np.vstack([error_terms(estimates[1:]), of_total])[:, places] * scale
        if not change:
            values["economic_capital"] = values["value_at_risk"] - values["expected_loss"]
        found.append(
            Allocation(
                roster.names,
                roster.sectors,
                roster.counts,
                groups.each[places] * weights,
                values,
                {name: total[name] for name in CHANGING},
                level,
                solved.method_used,
                terms if len(names) > 2 or isinstance(solver, MonteCarlo) else {},
                change,
                blur,
                solved.warnings + warnings,
            )
        )
    return found


def _estimates(
    mixture: Mixture,
    groups: Groups,
    solver: Exact | MonteCarlo,
    request: Request,
    total: dict[str, float],
    change: Change,
) -> tuple[list[dict[str, Floats]], float, tuple[str, ...]]:
    """One name's measures in each group, from all states and from each replicate; the blur; any warnings."""
    (level,) = request.levels
    for effort in 1.0, 4.0:
        states = States(mixture, solver, request, density=1.2 * math.sqrt(effort))
        tails = _tails(groups, states, level, total, change, effort)
        sums = [tails[0].book] if change else [tails[0].book, tails[0].names @ groups.counts]
        doubts = _doubts(
            sums,
            standard_error([each.book for each in tails[1:]]),
            total,
            isinstance(solver, MonteCarlo),
        )
        if not doubts:
            break
    if change is Change.DROP and tails[0].blur:
        doubts += _solve_without_giants(mixture, groups, solver, request, total, tails)
    names = moment_estimates(groups, states, total["expected_loss"], change)
    for measures, tail in zip(names, tails, strict=True):
        measures.update(zip(TAIL_MEASURES, tail.names, strict=True))
        measures["economic_capital"] = tail.names[0] - measures["expected_loss"]
    return names, tails[0].blur, doubts


def _tails(
    groups: Groups, states: States, level: float, total: dict[str, float], change: Change, effort: float
) -> list[Tail]:
    if change is not Change.ADD and can_list_outcomes(groups, states):
        return tails_from_outcomes(groups, states, level, change)
    var = total["value_at_risk"]
    scale = abs(var) + 2 * total["unexpected_loss"] or 1e-6
    margin = scale * (0.1 if states.replicates > 1 else 0.01)
    return tails_from_transforms(groups, states, level, var, margin, change, effort)


def _solve_without_giants(
    mixture: Mixture,
    groups: Groups,
    solver: Method,
    request: Request,
    total: dict[str, float],
    tails: list[Tail],
) -> tuple[str, ...]:
    """Mend the tails where a dropped name leaves a book too small for their grid. Gives any doubts."""
    before = np.array([total[name] for name in TAIL_MEASURES])
    falls = np.where(groups.counts == 1, -tails[0].names[1], 0.0)
    doubts: tuple[str, ...] = ()
    for group in np.argsort(-falls)[:_MOST_GIANTS]:
        if falls[group] > _GIANT_SHARE * abs(before[1]):
            rest = solver.solve_mixture(_without(mixture, groups, group), request)
            after = np.array([rest.curve.quantile(*request.levels), rest.curve.shortfall(*request.levels)])
            correction = after - before - tails[0].names[:, group]
            # The replicates move along, so that they still give the errors. One tail may stand twice.
            for tail in {id(each): each for each in tails}.values():
                tail.names[:, group] += correction
            doubts += tuple(f"Without a large name: {doubt}" for doubt in rest.warnings)
    return doubts


def _without(mixture: Mixture, groups: Groups, group: int) -> Mixture:
    kept = np.arange(len(groups)) != group
    blocks = (
        replace(b, exposure=b.exposure * kept[at])
        for b, at in zip(mixture.blocks, groups.of_block, strict=True)
    )
    return replace(mixture, blocks=tuple(blocks))


def _doubts(sums: list[Floats], error: Floats, total: dict[str, float], simulated: bool) -> tuple[str, ...]:
    """Where the VaR and the shortfall behind the names' figures stray from those of the solve."""
    wanted = np.array([total[name] for name in TAIL_MEASURES])
    scale = np.maximum(np.abs(wanted), max(0.1 * abs(wanted[1]), 0.05 * total["unexpected_loss"], 1e-7))
    errors = np.nan_to_num([[total[f"{name}_error"] for name in TAIL_MEASURES], error])
    room = _TOLERANCES * scale + 5 * np.hypot(*errors)
    if simulated:
        # A simulated quantile may sit on a neighbouring atom.
        room[0] += 0.02 * scale[0]
    gaps = np.abs(sums - wanted).max(axis=0)
    return tuple(
        f"The names' {name} rests on a total that is {gap / size:.2%} off the book's."
        for name, gap, size, most in zip(TAIL_MEASURES, gaps, scale, room, strict=True)
        if not gap <= most
    )
