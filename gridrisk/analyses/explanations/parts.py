"""Each driver's part in the change of each measure."""

import itertools
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from gridrisk.analyses.cell import Cell
from gridrisk.analyses.contributions.allocation import ADDITIVE
from gridrisk.analyses.contributions.books import of_creditor
from gridrisk.analyses.explanations.drivers import Transition, driver_name
from gridrisk.analyses.explanations.settings import KeyPath
from gridrisk.analyses.explanations.shapley import Orders, Switched
from gridrisk.errors import InputError
from gridrisk.numerics.arrays import Floats
from gridrisk.risk.outputs import EXPOSURE

MOST_DRIVERS = 200
#: From this many solves, the user is told what they are waiting for.
_MANY_SOLVES = 100
_MOST_WARNINGS = 3


class Figures(NamedTuple):
    """One cell's measures and their errors, each levels × measures."""

    values: Floats
    errors: Floats
    warnings: tuple[str, ...] = ()


class Attribution:
    """Solves the cells between two others, each once, and splits the change."""

    def __init__(self, transition: Transition, creditor: str | None) -> None:
        self.transition, self.creditor = transition, creditor
        self.levels = transition.before.request.levels
        models = [of_creditor(cell.model, creditor) for cell in (transition.before, transition.after)]
        self.in_currency = all(EXPOSURE in model.extra_outputs() for model in models)
        # A model's own outputs count too where they are losses, as risk-weighted assets are.
        first, second = (model.extra_layout().specs for model in models)
        own = [name for name, spec in first.items() if (spec.unit, spec.dims) == ("fraction", ())]
        own = [name for name in own if name in second and not name.endswith("_error")]
        self.measures = [*[EXPOSURE] * self.in_currency, *ADDITIVE, *own]
        self._solved: dict[frozenset[KeyPath], Figures] = {}

    def table(self, orders: int, tell: Callable[[str], None]) -> tuple[dict[str, Any], dict[str, Any]]:
        """The columns, with a row for each level and driver, and what is to be said of them."""
        if (count := len(self.transition.drivers)) > MOST_DRIVERS:
            raise InputError(f"{count:,} keys differ, and the limit is {MOST_DRIVERS}. Explain it in steps.")
        everything = frozenset(itertools.chain(*self.transition.drivers))
        start, end = self._figures(self.transition.before), self._figures(self.transition.after)
        self._solved = {everything: end, frozenset(): start}
        while (found := self._all_needed(plan := self._plan(orders), tell)) is None:
            pass
        parts, errors = plan.parts(
            {each: figures.values.ravel() for each, figures in found.items()},
            {each: figures.errors.ravel() for each, figures in found.items()},
        )
        names = np.array([driver_name(each) for each in self.transition.drivers], dtype=object)
        size = np.maximum(np.abs(start.values), np.abs(end.values)).ravel()
        parts[np.abs(parts) <= 1e-13 * size] = 0.0
        errors[errors <= 1e-9 * size] = 0.0
        moved = parts.any(axis=1)
        notes = list(self.transition.notes)
        if not moved.all():
            notes.append(f"These changed, but moved no measure: {', '.join(names[~moved])}.")
        if not len(names):
            notes.append("Nothing differs between before and after.")
        if plan.sampled:
            notes.append(
                f"With {len(names)} drivers, {2 * len(plan.estimates)} of their orders were sampled. "
                "The parts still add up. --orders, or orders= in Python, lowers their errors."
            )
        columns = {
            "driver": np.tile(names[moved], len(self.levels)),
            "level": np.repeat(self.levels, moved.sum()),
        }
        shape = moved.sum(), len(self.levels), len(self.measures)
        parts, errors = (each[moved].reshape(shape).T.reshape(shape[2], -1) for each in (parts, errors))
        for measure, values, error in zip(self.measures, parts, errors, strict=True):
            columns[measure] = values
            if measure != EXPOSURE or plan.sampled:
                columns[f"{measure}_error"] = error
        facts = {
            "before": self._by_level(start),
            "after": self._by_level(end),
            "unit": "currency" if self.in_currency else "fraction",
            "notes": tuple(notes),
            "warnings": self._warnings(start, end),
        }
        return columns, facts

    def _plan(self, orders: int) -> Orders:
        return Orders(len(self.transition.drivers), orders, self.transition.before.request.seed)

    def _all_needed(self, plan: Orders, tell: Callable[[str], None]) -> dict[Switched, Figures] | None:
        """None if some drivers had to be joined, which makes another plan."""
        drivers, needed = self.transition.drivers, plan.needed()
        if len(needed) > _MANY_SOLVES:
            tell(f"Solving {len(needed):,} cells for {len(drivers)} drivers.")
        found = {}
        for each in needed:
            switched = frozenset(key for at in each for key in drivers[at])
            if switched not in self._solved:
                try:
                    cell = self.transition.cell(switched)
                except InputError as error:
                    self.transition.join(switched, error)
                    return None
                self._solved[switched] = self._figures(cell)
            found[each] = self._solved[switched]
        return found

    def _figures(self, cell: Cell | None) -> Figures:
        values, errors = np.zeros((2, len(self.levels), len(self.measures)))
        if cell is None:
            return Figures(values, errors)
        solved = cell.method.solve(of_creditor(cell.model, self.creditor), cell.request)
        outputs = solved.outputs(cell.request)
        amount = float(np.sum(outputs[EXPOSURE])) if self.in_currency else 1.0
        outputs[EXPOSURE] = 1.0
        for place, name in enumerate(self.measures):
            values[:, place] = amount * outputs[name]
            errors[:, place] = amount * np.nan_to_num(outputs.get(f"{name}_error", 0.0))
        return Figures(values, errors, solved.warnings)

    def _by_level(self, figures: Figures) -> dict[float, dict[str, float]]:
        rows = zip(self.levels, figures.values.tolist(), strict=True)
        return {level: dict(zip(self.measures, row, strict=True)) for level, row in rows}

    def _warnings(self, start: Figures, end: Figures) -> tuple[str, ...]:
        own = [*(f"Before: {text}" for text in start.warnings), *(f"After: {text}" for text in end.warnings)]
        others = dict.fromkeys(text for figures in self._solved.values() for text in figures.warnings)
        between = [text for text in others if text not in (*start.warnings, *end.warnings)]
        return (
            *own,
            *(f"Between the two: {text}" for text in between[:_MOST_WARNINGS]),
            *self._gaps(start, end),
        )

    def _gaps(self, start: Figures, end: Figures) -> list[str]:
        """The books made of parts must give the two cells' own figures, or some change has no driver."""
        if self.transition.books is None:
            return []
        everything = frozenset(itertools.chain(*self.transition.drivers))
        for switched, own in (frozenset[KeyPath](), start), (everything, end):
            try:
                made = self._figures(self.transition.hybrid(switched))
            except InputError:
                continue
            room = 4 * (own.errors + made.errors) + 1e-6 * np.abs(own.values).max()
            if (np.abs(made.values - own.values) > room).any():
                return ["The books differ in a way that no driver covers, so the parts may be misplaced."]
        return []
