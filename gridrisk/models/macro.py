"""From a scenario's macro tables, through a link, to the mean of the factor in each period."""

import math
from functools import partial
from typing import NoReturn

import numpy as np
from pydantic import Field

from gridrisk.errors import InputError
from gridrisk.inputs.readers.macro_tables import MacroTable, read_macro_table
from gridrisk.inputs.readers.timelines import period_unit
from gridrisk.inputs.tables.cells import quoted, some
from gridrisk.inputs.tables.files import InputFile
from gridrisk.inputs.tables.options import ReadOptions
from gridrisk.models.links import Link, Term
from gridrisk.numerics.arrays import Floats, Ints
from gridrisk.parameters import Label, ParameterError, Parameters, Positive, Real
from gridrisk.text import counted

USUAL_PER_YEAR = 4
#: A path may give the factor's mean itself.
_FACTOR = Term(column="factor", coefficient=1)
#: A mean so many deviations out comes from a slip in the units, and from no recession.
_IMPLAUSIBLE_MEAN = 10


class MacroInputs(Parameters):
    """The parameters of a model that follows a macro path."""

    periods_per_year: Positive | None = Field(
        None, description="How many periods make a year. By default the path's dates tell, or else it is 4."
    )
    path: InputFile | None = Field(
        None, description="A table with a row for each period, of macro variables or of a column factor."
    )
    path_scenario: Label | None = Field(None, description="The path's scenario, if its file holds several.")
    history: InputFile | None = Field(None, description="The same variables' rows before the path, for lags.")
    history_scenario: Label | None = Field(
        None, description="The name of the history's rows, in its own file or else in the path's."
    )
    baseline: InputFile | None = Field(None, description="The path that a severity of 0 stands for.")
    baseline_scenario: Label | None = Field(
        None, description="The name of the baseline's rows, in its own file or else in the path's."
    )
    severity: Real = Field(1.0, description="The weight of the path; the baseline has the rest of 1.")
    link: Link = Field(Link(), description="How the macro variables move the factor.")


class MacroPath:
    """A scenario up to a horizon. Making it checks that the tables fit together, and reach so far."""

    def __init__(self, inputs: MacroInputs, horizon: float, options: ReadOptions) -> None:
        self._inputs = inputs
        #: What to tell the user. `means` adds to it.
        self.notes: list[str] = []
        self._path, self._baseline, self._history = (
            self._read(key, options) if inputs.path else None for key in ("path", "baseline", "history")
        )
        self.per_year = self._per_year()
        #: The number of periods that begin before the horizon.
        self.count = max(math.ceil(horizon * self.per_year - 1e-9), 1)
        for table in filter(None, (self._path, self._baseline)):
            table.timeline.require_unbroken()
            self._require_start(table)
            self._require_horizon(table, horizon)

    @property
    def labels(self) -> list[str]:
        """The name of each period."""
        if self._path is None:
            return [f"period {place + 1}" for place in range(self.count)]
        return [self._name(self._path, place) for place in self._places(self._path)[: self.count]]

    def extend(self, count: int) -> None:
        """Go on past the horizon to `count` periods, as far as the path and the baseline reach."""
        reaches = (len(self._places(table)) for table in filter(None, (self._path, self._baseline)))
        self.count = min([count, *reaches])

    def means(self, link: Link, key: str = "link") -> Floats:
        """The factor's mean in each period. `key` is where the link stands in the model, for messages."""
        if self._path is None:
            self._note_no_path(link, key)
            return np.zeros(self.count)
        severity = self._inputs.severity
        means = severity * self._implied(self._path, link, key)
        if self._baseline:
            means += (1 - severity) * self._implied(self._baseline, link, key)
        if not self._gives_factor(self._path, link):
            for term in link.terms.values():
                self._note_range(self._path, term, link)
        return means

    def _read(self, key: str, options: ReadOptions) -> MacroTable | None:
        scenario = getattr(self._inputs, f"{key}_scenario")
        file = getattr(self._inputs, key) or (self._inputs.path if scenario else None)
        if file is None:
            return None
        table = read_macro_table(file, options, scenario, f"model.{key}_scenario=NAME")
        self._note(*table.table.notes)
        return table

    def _note(self, *notes: str) -> None:
        self.notes += [note for note in notes if note not in self.notes]

    def _per_year(self) -> float:
        per_year, source = self._inputs.periods_per_year, "model.periods_per_year asks for"
        tables = list(filter(None, (self._path, self._baseline, self._history)))
        for table in tables:
            if (own := table.timeline.per_year) and not per_year:
                per_year, source = own, f"{table.label} has"
            elif own and per_year and own != per_year:
                raise InputError(
                    f"The rows of {table.label} are {period_unit(own)}, but {source} "
                    f"{period_unit(per_year)}. A link counts its lags in rows, so give all tables periods of "
                    "the length that it was made for."
                )
        if per_year is None and self._path:
            self._note(
                f"{self._path.label} does not tell how long its periods are, so they are taken as quarters. "
                "If they are not, set model.periods_per_year."
            )
        if per_year and 12 % per_year and any(table.timeline.dated for table in tables):
            raise ParameterError("periods_per_year", "must be 1, 2, 4 or 12 for a table with dates.")
        return per_year or USUAL_PER_YEAR

    def _places(self, table: MacroTable) -> Ints:
        return np.unique(table.timeline.places(self.per_year))

    def _name(self, table: MacroTable, place: int) -> str:
        return table.timeline.name(place, self.per_year)

    def _require_start(self, table: MacroTable) -> None:
        """The baseline begins with the path, and both right after the history."""
        if not table.timeline.dated:
            return
        start = self._places(table)[0]
        begins = f"{table.label} begins with {self._name(table, start)}"
        if (path := self._path) and path.timeline.dated and (own := self._places(path)[0]) != start:
            raise InputError(
                f"The baseline {begins}, but the path {path.label} with {self._name(path, own)}. "
                "Give a baseline for the same periods."
            )
        if (history := self._history) and history.timeline.dated:
            end = self._places(history)[-1]
            if end + 1 != start:
                fault = (
                    "There is a gap between history and path" if end < start else "History and path overlap"
                )
                raise InputError(
                    f"{fault}: {history.label} ends with {self._name(history, end)}, and {begins}. "
                    f"Give model.history a table that ends with {self._name(table, start - 1)}."
                )

    def _require_horizon(self, table: MacroTable, horizon: float) -> None:
        places = self._places(table)
        if len(places) < self.count:
            raise ParameterError(
                "horizon",
                f"{horizon:g} years is beyond the end of {table.label}, which has "
                f"{counted(len(places), 'period')} and ends with {self._name(table, places[-1])}. "
                f"Set a horizon of at most {math.floor(1e6 * len(places) / self.per_year) / 1e6:.10g}, or "
                "add rows.",
            )

    def _gives_factor(self, table: MacroTable, link: Link) -> bool:
        return table.has("factor") and not any(table.has(term.column) for term in link.terms.values())

    def _implied(self, table: MacroTable, link: Link, key: str) -> Floats:
        """The means that one table implies."""
        if self._gives_factor(table, link):
            if link.terms or link.intercept:
                self._note(
                    f"{table.label} gives the factor's mean itself, so the intercept and terms of "
                    f"model.{key} have no effect on it."
                )
            means = self._needed(table, _FACTOR)
        elif link.terms:
            means = np.full(self.count, link.intercept)
            # In a fixed order, so that the order of a job's lines does not move the last digit.
            for _, term in sorted(link.terms.items()):
                means += term.coefficient * self._needed(table, term)
        else:
            raise ParameterError(
                f"{key}.terms",
                f"{table.label} has no column factor, so a link must say how its variables move the factor. "
                f"Set model.{key}.terms.NAME.column and .coefficient, or fit them with gridrisk calibrate. "
                f"Its headers are {some(table.table.headers)}.",
            )
        for at in np.flatnonzero(~(abs(means) <= _IMPLAUSIBLE_MEAN))[:1]:
            place = (
                f"{table.label} puts the factor at {means[at]:.3g} standard deviations in {self.labels[at]}"
            )
            if not np.isfinite(means).all():
                raise InputError(f"{place}. Check the sizes of its values and of the coefficients.")
            self._note(f"{place}. Check that its variables have the units that model.{key} was made for.")
        return means

    def _source(self, table: MacroTable) -> tuple[MacroTable, int]:
        """The table of the rows before a path, and what leads from the path's places to its own."""
        if self._history is None:
            return table, 0
        return self._history, int(self._places(self._history)[-1] + 1 - self._places(table)[0])

    def _variable(self, table: MacroTable, header: str, places: Ints) -> Floats:
        values = table.values(header, places, self.per_year)
        earlier = places < self._places(table)[0]
        if earlier.any():
            source, shift = self._source(table)
            values[earlier] = source.values(header, places[earlier] + shift, self.per_year)
            if source is not table and not (source.timeline.dated and table.timeline.dated):
                self._note(f"For lack of dates, {source.label} is taken to end just before {table.label}.")
        return values

    def _term(self, table: MacroTable, term: Term) -> Floats:
        """A term along a whole table, with NaN where it has no value."""
        with np.errstate(over="ignore"):
            return term.values(partial(self._variable, table, term.column), self._places(table))

    def _needed(self, table: MacroTable, term: Term) -> Floats:
        """A term up to the horizon."""
        values = self._term(table, term)[: self.count]
        if np.isnan(values).any():
            self._refuse(table, term, int(self._places(table)[np.isnan(values).argmax()]))
        return values

    def _refuse(self, table: MacroTable, term: Term, place: int) -> NoReturn:
        """Name the cell or the row for lack of which a term has no value."""
        needed = place - np.array(term.rows_back)
        missing = np.isnan(self._variable(table, term.column, needed))
        wanted = int(needed[missing.argmax() if missing.any() else -1])
        source, shift = self._source(table) if wanted < self._places(table)[0] else (table, 0)
        need = f"{quoted(str(term))} in {self._name(table, place)} needs"
        row = int(source.timeline.rows_at(np.array([wanted + shift]), self.per_year)[0])
        period = self._name(source, wanted + shift)
        if row >= 0 and missing.any():
            source.column(term.column).refuse(
                row, f"the cell of {period} is empty, but {need} it. Fill it in."
            )
        if row >= 0:
            source.column(term.column).refuse(row, f"{need} a value above 0 in {period}. Use change instead.")
        if source is table:
            raise ParameterError(
                "history",
                f"{need} {period}, which is before {table.label} begins. Give a table of the earlier rows.",
            )
        raise InputError(f"{source.label} has no row for {period}, which {need}. Add it.")

    def _note_range(self, path: MacroTable, term: Term, link: Link) -> None:
        """Warn of a term that leaves the range of its fit, in words that are the same for every horizon."""
        severity = self._inputs.severity
        if (term.fitted_min is None and term.fitted_max is None) or not (severity or self._baseline):
            return
        along = {path: self._term(path, term)}
        mixed = along[path][: self.count]
        if self._baseline and not self._gives_factor(self._baseline, link):
            baseline = self._term(self._baseline, term)
            mixed = severity * mixed + (1 - severity) * baseline[: self.count]
            along = (along if severity else {}) | ({self._baseline: baseline} if severity != 1 else {})
        if not term.outside_fit(mixed).any():
            return
        ends = " to ".join("…" if end is None else f"{end:.4g}" for end in (term.fitted_min, term.fitted_max))
        beyond = (
            f"outside the range of {ends} that the link was fitted on. Those losses are an extrapolation."
        )
        leaving = {table: values for table, values in along.items() if term.outside_fit(values).any()}
        for table, values in leaving.items():
            at = int(term.outside_fit(values).argmax())
            period = self._name(table, self._places(table)[at])
            self._note(f"{table.label} takes {quoted(str(term))} to {values[at]:.4g} in {period}, {beyond}")
        if not leaving:
            self._note(f"model.severity takes {quoted(str(term))} {beyond}")

    def _note_no_path(self, link: Link, key: str) -> None:
        if link != Link():
            self._note(
                f"There is no model.path, so the factor's mean is 0 and model.{key} only takes the share "
                f"{link.explained:.3g} out of its variance. Give a path to see a scenario."
            )
        given = {"baseline", "baseline_scenario", "path_scenario", "severity"} & self._inputs.model_fields_set
        self._note(*(f"model.{name} has no effect, as there is no model.path." for name in sorted(given)))
