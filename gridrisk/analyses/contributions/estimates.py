"""The allocation of a mixture's risk to its names, checked against its solve."""

from dataclasses import replace

import numpy as np

from gridrisk.analyses.contributions.allocation import ADDITIVE, CHANGING, Allocation, Change
from gridrisk.analyses.contributions.groups import Groups, roster_of
from gridrisk.analyses.contributions.moments import moment_estimates
from gridrisk.analyses.contributions.outcomes import can_list_outcomes, tails_from_outcomes
from gridrisk.analyses.contributions.sampling import MOST_NOISE, standard_error
from gridrisk.analyses.contributions.states import States, solver_for
from gridrisk.analyses.contributions.tails import TAIL_MEASURES, Tail, tails_from_transforms
from gridrisk.errors import UnsupportedError
from gridrisk.methods.base import Method
from gridrisk.methods.exact import Exact
from gridrisk.methods.monte_carlo import MonteCarlo
from gridrisk.mixture.blocks import Mixture
from gridrisk.models.base import MixtureModel
from gridrisk.numerics.arrays import Floats
from gridrisk.risk.request import Request

# How far the VaR and the shortfall found here may be from the solve's, relatively.
_TOLERANCES = np.array([4e-3, 2e-3])
# A name whose going takes this share of the shortfall with it gets a solve of its own.
_GIANT_SHARE, _MOST_GIANTS = 0.2, 8
# Where a name's error is a larger share of its figure, up to so many times as many states are sampled.
_WANTED_NOISE, _MOST_EFFORT = 0.1, 64.0


def allocate(
    model: MixtureModel, method: Method, request: Request, change: Change = Change.NONE
) -> list[Allocation]:
    """The names' Euler contributions, or the effect of a name less or more, at each level of the request."""
    # An added name shares the factor of its like, which a name that is alone in it has as mere noise.
    book = model.unfolded() if change is Change.ADD else model
    mixture = book.mixture()
    groups, solver = Groups(mixture), solver_for(book, method)
    if not np.isfinite(groups.counts).all():
        raise UnsupportedError(
            "A name plays no part in an infinite book. Give a finite model.size, or a book."
        )
    roster, solved, found = roster_of(book, groups), solver.solve(model, request), []
    places, weights = groups.places(roster), 1.0 if change else roster.counts
    for level in request.levels:
        asked = Request((level,), seed=request.seed)
        outputs = solved.outputs(asked)
        total = {name: float(np.ravel(outputs[name])[0]) for name in CHANGING}
        errors = {name: float(np.nan_to_num(np.ravel(outputs[f"{name}_error"])[0])) for name in CHANGING}
        names, blur, warnings = _estimates(mixture, groups, solver, asked, total, errors, change)
        rows = {
            name: names[name][:, places] * (1.0 if name == "loss_probability" else weights)
            for name in (CHANGING if change else ("loss_probability", "mean_loss", *ADDITIVE))
        }
        sampled = isinstance(solver, MonteCarlo) or len(rows["expected_loss"]) > 2
        found.append(
            Allocation(
                roster.names,
                roster.sectors,
                roster.counts,
                groups.each[places] * weights,
                {name: each[0] for name, each in rows.items()},
                total,
                level,
                solved.method_used,
                {name: each[1:] for name, each in rows.items() if sampled},
                errors,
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
    errors: dict[str, float],
    change: Change,
) -> tuple[dict[str, Floats], float, tuple[str, ...]]:
    """Estimates for one name of each group, the blur and any warnings. A poor try is repeated finely."""
    (level,), effort, warnings = request.levels, 1.0, ()
    for _ in range(2):
        states = States(mixture, solver, request, effort)
        tail = _tail(groups, states, level, total, change, 4.0 if warnings else 1.0)
        warnings = _strays(tail, groups, total, errors, change, isinstance(solver, MonteCarlo))
        noise = _noise(tail.names[: states.replicates], change)
        if not warnings and noise <= _WANTED_NOISE:
            break
        effort = float(np.clip(4 * (noise / _WANTED_NOISE) ** 2, 4.0, _MOST_EFFORT))
    if noise > MOST_NOISE:
        warnings += (
            f"Some names' figures rest on few states: an error is {noise:.0%} of its figure, and such errors "
            "may be too small. Use method=monte_carlo with more method.scenarios.",
        )
    names = moment_estimates(groups, states, total["expected_loss"], change)
    names |= zip(TAIL_MEASURES, tail.names.swapaxes(0, 1), strict=True)
    for name, each in names.items():
        # The first term is that of the solve's own error.
        names[name] = each = np.insert(each, 1, 0.0, axis=0)
        if name in ADDITIVE and not change:
            # The small gap to the solve's total is shared out in proportion, and so is the solve's error.
            wanted = np.pad([total[name], errors[name]], (0, len(each) - 2))
            spread = np.abs(each[0]) / (np.abs(each[0]) @ groups.counts or np.inf)
            each += np.outer(wanted - each @ groups.counts, spread)
    if change is Change.DROP and tail.blur:
        warnings += _solve_without_giants(mixture, groups, solver, request, total, errors, names)
    names["economic_capital"] = capital = names["value_at_risk"].copy()
    capital[: len(names["expected_loss"])] -= names["expected_loss"]
    # The solve's errors of the two measures need not cancel.
    capital[1] = names["value_at_risk"][1] + names["expected_loss"][1]
    return names, tail.blur, warnings


def _tail(
    groups: Groups, states: States, level: float, total: dict[str, float], change: Change, effort: float
) -> Tail:
    if change is not Change.ADD and can_list_outcomes(groups, states):
        return tails_from_outcomes(groups, states, level, change)
    var = total["value_at_risk"]
    scale = abs(var) + 2 * total["unexpected_loss"] or 1e-6
    margin = scale * (0.1 if states.replicates > 1 else 0.01)
    return tails_from_transforms(groups, states, level, var, margin, change, effort)


def _noise(names: Floats, change: Change) -> float:
    """The largest sampling error of a name as a share of its figure. A change of VaR may well be 0."""
    names = names[:, 1:] if change else names
    floor = 0.01 * np.abs(names[0]).max() + 1e-12
    return float(np.max(standard_error(names) / np.maximum(np.abs(names[0]), floor)))


def _solve_without_giants(
    mixture: Mixture,
    groups: Groups,
    solver: Method,
    request: Request,
    total: dict[str, float],
    errors: dict[str, float],
    names: dict[str, Floats],
) -> tuple[str, ...]:
    """Mend the changes where a dropped name leaves a book too small for the grid. Gives any warnings."""
    falls = np.where(groups.counts == 1, -names["expected_shortfall"][0], 0.0)
    warnings: tuple[str, ...] = ()
    for group in np.argsort(-falls)[:_MOST_GIANTS]:
        if falls[group] > _GIANT_SHARE * abs(total["expected_shortfall"]):
            rest = solver.solve_mixture(_without(mixture, groups, group), request)
            after = rest.outputs(request)
            for name in TAIL_MEASURES:
                (value,), (error,) = after[name], np.nan_to_num(after[f"{name}_error"])
                estimate = [value - total[name], -errors[name], error]
                names[name][:, group] = np.pad(estimate, (0, len(names[name])))[: len(names[name])]
            warnings += tuple(f"Without a large name: {warning}" for warning in rest.warnings)
    return warnings


def _without(mixture: Mixture, groups: Groups, group: int) -> Mixture:
    kept = np.arange(len(groups)) != group
    blocks = (
        replace(b, exposure=b.exposure * kept[at])
        for b, at in zip(mixture.blocks, groups.of_block, strict=True)
    )
    return replace(mixture, blocks=tuple(blocks))


def _strays(
    tail: Tail,
    groups: Groups,
    total: dict[str, float],
    errors: dict[str, float],
    change: Change,
    simulated: bool,
) -> tuple[str, ...]:
    """Where the VaR and the shortfall behind the names' figures stray from those of the solve."""
    wanted = np.array([total[name] for name in TAIL_MEASURES])
    scale = np.maximum(np.abs(wanted), max(0.1 * abs(wanted[1]), 0.05 * total["unexpected_loss"], 1e-7))
    room = _TOLERANCES * scale + 4 * np.hypot(
        [errors[name] for name in TAIL_MEASURES], standard_error(tail.book)
    )
    if simulated:
        # A simulated quantile may sit on a neighbouring atom.
        room[0] += 0.02 * scale[0]
    sums = [tail.book[0]] if change else [tail.book[0], tail.names[0] @ groups.counts]
    return tuple(
        f"The names' {name} rests on a total that is {gap / size:.2%} off the book's."
        for name, gap, size, most in zip(
            TAIL_MEASURES, np.abs(sums - wanted).max(axis=0), scale, room, strict=True
        )
        if not gap <= most
    )
