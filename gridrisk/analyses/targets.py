"""A cell that finds the value of one parameter at which a measure meets a target."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
from pydantic import Field

from gridrisk.analyses.cell import Cell
from gridrisk.errors import InputError, NumericalError, percent_hint, suggest
from gridrisk.models.notes import merged
from gridrisk.numerics.roots import Root, first_root
from gridrisk.parameters import Label, ParameterError, Parameters, Real
from gridrisk.risk.distribution import LossDistribution
from gridrisk.risk.outputs import ASKED, EXPOSURE, MEASURES, Layout, OutputSpec, full_layout
from gridrisk.risk.request import Request, check_level, check_tranche, tranche_label

#: A measure that misses its target by more than this, relatively, and by four errors has jumped past it.
_MET = 1e-3
_EXAMPLES = {"level": "0.999", "threshold": "0.05", "tranche": "0.03-0.06"}


class Target(Parameters):
    """What `solve(low,high)` aims at."""

    measure: str = Field(description="The output that is to meet the target, such as expected_shortfall.")
    equals: Real = Field(description="The value that it is to take.")
    level: Real | None = Field(None, description="The measure's confidence level, if it has one.")
    threshold: Real | None = Field(None, description="The measure's threshold, if it has one.")
    tranche: str | None = Field(None, description="The measure's tranche, as in 0.03-0.06.")
    creditor: Label | None = Field(
        None, description="Whose measure it is, where there are several creditors."
    )
    slice: Label | None = Field(None, description="Whose contribution it is, as in sector/Energy.")
    currency: bool = Field(False, description="Whether `equals` is an amount, and no share of the exposure.")

    def place(self) -> dict[str, Any]:
        """The labels that pick one value of the measure."""
        found = {name: getattr(self, name) for name in (*ASKED, "creditor", "slice")}
        if self.tranche is not None:
            found["tranche"] = tranche_label(*self._tranche_ends())
        return {name: value for name, value in found.items() if value is not None}

    def added_to(self, request: Request) -> Request:
        """The request with the target's level, threshold or tranche, so that the solve is accurate there."""
        own: dict[str, Any] = {
            "levels": None if self.level is None else check_level(self.level, "target.level"),
            "thresholds": self.threshold,
            "tranches": None if self.tranche is None else self._tranche_ends(),
        }
        lacking = {key: at for key, at in own.items() if at is not None and at not in getattr(request, key)}
        more: dict[str, Any] = {key: (*getattr(request, key), at) for key, at in lacking.items()}
        return replace(request, **more) if more else request

    def _tranche_ends(self) -> tuple[float, float]:
        try:
            return check_tranche(str(self.tranche).split("-"))
        except ParameterError:
            raise ParameterError(
                "target.tranche", f"{self.tranche} is no tranche. Write its two ends, as in 0.03-0.06."
            ) from None


@dataclass(frozen=True)
class Unknown:
    """The parameter that is solved for, and its range."""

    key: str
    low: float
    high: float
    is_whole: bool = False

    @property
    def name(self) -> str:
        """The last part of the key."""
        return self.key.rpartition(".")[2]

    @property
    def output(self) -> str:
        """The name of the output that holds the value found."""
        return f"{self.name}_solved"


class _Trial(NamedTuple):
    """The measure at one value of the parameter."""

    measure: float
    error: float
    loss: LossDistribution


class TargetCell(Cell):
    """Its `model` is that at the low end of the range. `cell_at` gives the ordinary cell at any value."""

    def __init__(self, cell_at: Callable[[float], Cell], unknown: Unknown, target: Target) -> None:
        first = cell_at(unknown.low)
        super().__init__(first.model, first.method, first.request, first.analyses)
        self.cell_at, self.unknown, self.target = cell_at, unknown, target

    def check(self) -> None:
        super().check()
        last = self.cell_at(self.unknown.high)
        last.check()
        if last.extra_layout() != super().extra_layout():
            raise ParameterError(self.unknown.key, "changes which outputs a cell has within this range.")
        self._position(self._searched(self.unknown.low))

    def notes(self) -> tuple[str, ...]:
        # Those of both ends, so that none quotes a single value of the parameter.
        return merged(dict.fromkeys((*super().notes(), *self.cell_at(self.unknown.high).notes())))

    def extra_layout(self) -> Layout:
        name, output = self.unknown.name, self.unknown.output
        specs = {
            output: OutputSpec(f"The {name} that meets the target"),
            f"{output}_error": OutputSpec(f"The {name} that meets the target, error"),
            "target_outcome": OutputSpec(
                "Whether the measure met its target: met, jumped, below or above", "text"
            ),
            "target_solves": OutputSpec("Solves of the search"),
        }
        return super().extra_layout() | Layout(specs)

    def parts(self) -> int:
        return 1

    def solve(self) -> LossDistribution:
        """The distribution at the value found, or else at the value that came nearest."""
        unknown, goal = self.unknown, self.target.equals
        trials: dict[float, _Trial] = {}

        def miss(value: float) -> float:
            if value not in trials:
                trials[value] = self._trial(value)
            return _straightened(trials[value].measure, goal) - _straightened(goal, goal)

        root = first_root(miss, unknown.low, unknown.high, unknown.is_whole)
        cell, searched, trial = self.cell_at(root.at), self._searched(root.at), trials[root.at]
        is_same = (cell.request, cell.analyses) == (searched.request, searched.analyses)
        loss = trial.loss if is_same else cell.solve()
        outcome, warnings = self._outcome(root, trial)
        extras = {
            unknown.output: float(root.at) if root.is_found else math.nan,
            f"{unknown.output}_error": _error(root, trials, goal) if root.is_found else math.nan,
            "target_outcome": outcome,
            "target_solves": float(len(trials) + (not is_same)),
        }
        warnings = list(dict.fromkeys((*warnings, *trial.loss.warnings, *loss.warnings)))
        return loss.amended(extras={**loss.extras, **extras}, warnings=tuple(warnings))

    def resolved(self, tell: Callable[[str], None]) -> Cell:
        """The ordinary cell at the value found, for a command that needs a model."""
        found = self.solve()
        if math.isnan(value := found.extras[self.unknown.output]):
            raise InputError(f"{found.warnings[0].partition(' The other outputs')[0]} Widen the range.")
        for text in (f"{self.unknown.key} was solved for, and is {value:.6g}.", *found.warnings):
            tell(text)
        return self.cell_at(int(value) if self.unknown.is_whole else value)

    def _searched(self, value: float) -> Cell:
        """The cell of one step of the search. It leaves out the analyses, unless the target may be theirs."""
        cell = self.cell_at(value)
        analyses = () if self.target.measure in MEASURES else cell.analyses
        return Cell(cell.model, cell.method, self.target.added_to(cell.request), analyses)

    def _trial(self, value: float) -> _Trial:
        cell, name = self._searched(value), self.target.measure
        layout, position = self._position(cell)
        loss = cell.solve()
        outputs = loss.outputs(cell.request)

        def picked(output: str) -> float:
            if output not in outputs:
                return math.nan
            return float(
                np.asarray(outputs[output])[tuple(position[dim] for dim in layout.specs[output].dims)]
            )

        scale = picked(EXPOSURE) if self.target.currency and layout.specs[name].unit == "fraction" else 1.0
        if not math.isfinite(measure := scale * picked(name)):
            raise NumericalError(f"{name} has no value at {self.unknown.key}={value:g}. Narrow the range.")
        return _Trial(measure, scale * picked(f"{name}_error"), loss)

    def _position(self, cell: Cell) -> tuple[Layout, dict[str, int]]:
        """Where the target's measure stands among a cell's outputs."""
        target, place = self.target, self.target.place()
        layout = full_layout(cell.request, cell.extra_layout())
        known = MEASURES | {name: spec for name, spec in layout.specs.items() if spec.unit != "text"}
        if (spec := known.get(target.measure)) is None:
            choices = [name for name in known if not name.endswith("_error")]
            hint = suggest(target.measure, choices)
            raise ParameterError("target.measure", f"there is no measure {target.measure!r}. {hint}")
        for dim in place.keys() - set(spec.dims):
            raise ParameterError(
                f"target.{dim}", f"{target.measure} has no {dim}. Drop it with '~target.{dim}'."
            )
        for dim in spec.dims:
            labels = layout.coordinates.get(dim, ())
            if dim not in Target.model_fields:
                raise ParameterError(
                    "target.measure", f"{target.measure} has a value for each {dim}. Name another."
                )
            if dim not in place:
                example = _EXAMPLES.get(dim) or labels[0]
                raise ParameterError(
                    f"target.{dim}", f"{target.measure} needs one, as in target.{dim}={example}."
                )
            if place[dim] not in labels:
                raise ParameterError(
                    f"target.{dim}", f"there is no {place[dim]!r}. {suggest(place[dim], labels)}"
                )
        if target.currency and spec.unit != "currency":
            if spec.unit != "fraction":
                raise ParameterError("target.currency", f"{target.measure} is no share of the exposure.")
            layout.exposure_dims(spec.dims)
        return layout, {dim: layout.coordinates[dim].index(place[dim]) for dim in spec.dims}

    def _outcome(self, root: Root, trial: _Trial) -> tuple[str, list[str]]:
        """A word for how the search ended, and what the user must be told of it."""
        unknown, measure, goal = self.unknown, self.target.measure, self.target.equals
        if not root.is_found:
            side = "below" if trial.measure < goal else "above"
            where = f"at {root.at:g}" if root.at in (unknown.low, unknown.high) else "between those"
            is_share = measure in MEASURES and MEASURES[measure].unit != "1" and not self.target.currency
            hint = f"{percent_hint(goal)} For an amount, set target.currency=true."
            return side, [
                f"{measure} stays {side} its target for {unknown.name} "
                f"from {unknown.low:g} to {unknown.high:g}."
                f"{hint if is_share and goal > 1 else ''} "
                f"The other outputs are those where it comes nearest, {where}."
            ]
        warnings = []
        if root.has_rival:
            warnings.append(
                f"{measure} meets its target at a higher {unknown.name} too. Narrow the range to find it."
            )
        if not root.width or abs(trial.measure - goal) <= np.nanmax(
            [_MET * abs(goal), 4 * trial.error, 1e-9]
        ):
            return "met", warnings
        if not unknown.is_whole:
            warnings.append(f"{measure} jumps past its target at this {unknown.name}, and never equals it.")
        return "jumped", warnings


def _straightened(measure: float, goal: float) -> float:
    """About the logarithm, on which a tail measure is nearly straight, but defined for any sign."""
    return math.asinh(100 * measure / abs(goal)) if goal else measure


def _error(root: Root, trials: Mapping[float, _Trial], goal: float) -> float:
    """The search's own tolerance, plus the measure's error divided by its slope."""
    own = trials[root.at]
    if not own.error > 0:
        return root.width + own.error
    # Trials that differ by less than their errors give no slope.
    clear = [at for at, trial in trials.items() if abs(trial.measure - own.measure) > 2 * own.error]
    if not clear:
        return max(trials) - min(trials)
    nearest = min(clear, key=lambda at: abs(at - root.at))
    return root.width + own.error * abs((nearest - root.at) / (trials[nearest].measure - own.measure))
