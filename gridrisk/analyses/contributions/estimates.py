"""The allocation of a mixture's risk to its names, checked against its solve."""

from dataclasses import dataclass

import numpy as np

from gridrisk.analyses.contributions.allocation import Allocation, Change, totals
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
from gridrisk.models.base import MixtureModel
from gridrisk.numerics import runs
from gridrisk.numerics.arrays import Floats
from gridrisk.risk.distribution import LossDistribution
from gridrisk.risk.request import Request

# How far the VaR and the shortfall found here may be from the solve's, relatively.
_TOLERANCES = np.array([4e-3, 2e-3])
# A name whose going takes this share of the shortfall with it gets a solve of its own.
_GIANT_SHARE, _MOST_GIANTS = 0.2, 8
# Where a name's error is a larger share of its figure, up to so many times as many states are sampled.
_WANTED_NOISE, _MOST_EFFORT = 0.1, 64.0


def allocate(
    model: MixtureModel,
    method: Method,
    request: Request,
    change: Change = Change.NONE,
    solved: LossDistribution | None = None,
    by_step: bool = False,
) -> list[Allocation]:
    """The names' Euler contributions, or the effect of a name less or more, at each level of the request."""
    # An added name shares the factor of its like, which a name that is alone in it has as mere noise.
    book = model.unfolded() if change is Change.ADD else model
    groups, solver = Groups(book.mixture(), by_step), solver_for(book, method)
    if not np.isfinite(groups.counts).all():
        raise UnsupportedError(
            "A name plays no part in an infinite book. Give a finite model.size, or a book."
        )
    roster, solved, found = roster_of(book, groups), solved or solver.solve(model, request), []
    places, weights = groups.places(roster), 1.0 if change else roster.counts
    columns, starts = runs.ranges(groups.column_starts[places], groups.column_starts[places + 1])
    for level in request.levels:
        work = _Level(groups, solver, Request((level,), seed=request.seed), *totals(solved, level), change)
        names, blur, warnings = work.estimates()
        factors = np.repeat(weights * np.ones(len(places)), np.diff(starts))
        rows = {
            key: each[:, columns] * (1.0 if key == "loss_probability" else factors)
            for key, each in names.items()
        }
        sampled = isinstance(solver, MonteCarlo) or len(rows["expected_loss"]) > 2
        allocation = Allocation(
            roster.names,
            roster.sectors,
            roster.counts,
            groups.each[places] * weights,
            {name: each[0] for name, each in rows.items()},
            work.total,
            level,
            solved.method_used,
            {name: each[1:] for name, each in rows.items() if sampled},
            work.errors,
            change,
            blur,
            solved.warnings + warnings,
            starts if by_step else None,
        )
        found.append(allocation.completed())
    return found


@dataclass(frozen=True, eq=False)
class _Level:
    """The work at the one level of `request`, where the solve gave `total` with `errors`."""

    groups: Groups
    solver: Exact | MonteCarlo
    request: Request
    total: dict[str, float]
    errors: dict[str, float]
    change: Change

    def estimates(self) -> tuple[dict[str, Floats], float, tuple[str, ...]]:
        """Those of one name of each group, the blur and any warnings. A poor try is repeated more finely."""
        effort, warnings = 1.0, tuple[str, ...]()
        for _ in range(2):
            states = States(self.groups, self.solver, self.request, effort)
            tail = self._tail(states, 4.0 if warnings else 1.0)
            # A change of VaR may well be 0, and so says nothing of the noise.
            warnings, noise = self._strays(tail), _noise(tail.names[: states.replicates, bool(self.change) :])
            if not warnings and noise <= _WANTED_NOISE:
                break
            effort = float(np.clip(4 * (noise / _WANTED_NOISE) ** 2, 4.0, _MOST_EFFORT))
        if noise > MOST_NOISE:
            warnings += (
                f"Some names' figures rest on few states: an error is {noise:.0%} of its figure, and such "
                "errors may be too small. Use method=monte_carlo with more method.scenarios.",
            )
        names = moment_estimates(self.groups, states, self.total["expected_loss"], self.change)
        names |= zip(TAIL_MEASURES, tail.names.swapaxes(0, 1), strict=True)
        if self.change:
            # Only a giant's change has a part in the error of the solve.
            names = {name: np.insert(each, 1, 0.0, axis=0) for name, each in names.items()}
        if self.change is Change.DROP and tail.blur:
            warnings += self._solve_without_giants(names)
        return names, tail.blur, warnings

    def _tail(self, states: States, effort: float) -> Tail:
        (level,), var = self.request.levels, self.total["value_at_risk"]
        if self.change is not Change.ADD and can_list_outcomes(self.groups, states):
            return tails_from_outcomes(self.groups, states, level, self.change)
        scale = abs(var) + 2 * self.total["unexpected_loss"] or 1e-6
        margin = scale * (0.1 if states.replicates > 1 else 0.01)
        return tails_from_transforms(self.groups, states, level, var, margin, self.change, effort)

    def _strays(self, tail: Tail) -> tuple[str, ...]:
        """Where the VaR and the shortfall behind the names' figures stray from those of the solve."""
        wanted, errors = np.array([(self.total[name], self.errors[name]) for name in TAIL_MEASURES]).T
        scale = np.maximum(abs(wanted), max(0.1 * abs(wanted[1]), 0.05 * self.total["unexpected_loss"], 1e-7))
        room = _TOLERANCES * scale + 4 * np.hypot(errors, standard_error(tail.book))
        if isinstance(self.solver, MonteCarlo):
            # A simulated quantile may sit on a neighbouring atom.
            room[0] += 0.02 * scale[0]
        sums = (
            [tail.book[0]]
            if self.change
            else [tail.book[0], tail.names[0] @ self.groups.counts[self.groups.owners]]
        )
        gaps = np.abs(sums - wanted).max(axis=0)
        return tuple(
            f"The names' {name} rests on a total that is {gap / size:.2%} off the book's."
            for name, gap, size, most in zip(TAIL_MEASURES, gaps, scale, room, strict=True)
            if not gap <= most
        )

    def _solve_without_giants(self, names: dict[str, Floats]) -> tuple[str, ...]:
        """Mend the changes where a dropped name leaves a book too small for the grid. Gives any warnings."""
        falls, warnings = np.where(self.groups.counts == 1, -names["expected_shortfall"][0], 0.0), []
        for group in np.argsort(-falls)[:_MOST_GIANTS]:
            if falls[group] > _GIANT_SHARE * abs(self.total["expected_shortfall"]):
                exposure = self.groups.exposure * (np.arange(len(falls)) != group)
                rest = self.solver.solve_mixture(self.groups.holding(exposure), self.request)
                after, errors = totals(rest, *self.request.levels)
                for name in TAIL_MEASURES:
                    estimate = [after[name] - self.total[name], -self.errors[name], errors[name]]
                    names[name][:, group] = np.pad(estimate, (0, len(names[name])))[: len(names[name])]
                warnings += [f"Without a large name: {warning}" for warning in rest.warnings]
        return tuple(warnings)


def _noise(estimate: Floats) -> float:
    """The largest error as a share of its figure, or of a hundredth of the largest figure."""
    sizes = np.abs(estimate[0])
    return float(np.max(standard_error(estimate) / np.maximum(sizes, 0.01 * sizes.max() + 1e-12)))
