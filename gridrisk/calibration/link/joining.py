"""A history of defaults joined to its macro variables, and the table of them that the job is to carry."""

import csv
import hashlib
import io
from collections.abc import Sequence
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from gridrisk.calibration.options import DefaultsSettings
from gridrisk.errors import InputError
from gridrisk.inputs.readers.default_histories import ClassHistory, DefaultHistory
from gridrisk.inputs.readers.macro_tables import MacroTable, read_macro_table
from gridrisk.inputs.readers.timelines import Timeline, period_unit
from gridrisk.inputs.tables.files import InputFile
from gridrisk.inputs.tables.options import ReadOptions
from gridrisk.models.links import Term
from gridrisk.numerics.arrays import Floats, Ints
from gridrisk.parameters import ParameterError


class JoinedHistory:
    """The periods of the defaults and the rows of the macro variables may differ in length."""

    def __init__(self, history: DefaultHistory, settings: DefaultsSettings, notes: list[str]) -> None:
        self._history, self._settings = history, settings
        self.timeline = Timeline.of(history.periods)
        #: How many periods of defaults make a year.
        self.per_year = self._per_year(notes)
        if settings.macro_file is None:
            self.macro = MacroTable(history.table, self.timeline)
            # Without periods, a lag would reach into the rows of another class.
            if self.timeline.column is None and "class" in history.table.select():
                raise InputError(history.table.lack_of("period"))
        else:
            choice = settings.read.hint("macro_scenario", "NAME")
            self.macro = read_macro_table(settings.macro_file, settings.read, settings.macro_scenario, choice)
            notes += self.macro.table.notes
            for label, timeline in ((history.label, self.timeline), (self.macro.label, self.macro.timeline)):
                if not timeline.dated:
                    raise InputError(
                        f"{label} has no dates, by which defaults and macro variables are joined. Give it a "
                        "column 'date', with periods such as 2019, 2019 Q4 or 2019-12."
                    )
        #: How many rows of macro variables make a year. The job's periods are these.
        self.rows_a_year = self.macro.timeline.per_year or self.per_year
        if self.rows_a_year != self.per_year:
            rows, periods = period_unit(self.rows_a_year), period_unit(self.per_year)
            how = "are averaged over" if self.rows_a_year > self.per_year else "hold for each of"
            notes.append(
                f"{self.macro.label} has {rows}, so the terms count their lags in {rows}, and {how} the "
                f"{periods} of {history.label}. The job needs a path in {rows}."
            )

    def _per_year(self, notes: list[str]) -> float:
        given, own = self._settings.periods_per_year, self.timeline.per_year
        hint, label = self._settings.read.hint, self._history.label
        if given and self.timeline.dated and given != (own or 1):
            raise ParameterError(
                "periods_per_year",
                f"by its dates, {label} has {period_unit(own or 1)}. If its rates are yearly ones, set "
                f"{hint('annualised', True)} instead.",
            )
        if not given and not own:
            notes.append(
                f"{label}: each period is taken as one year. If it is not, set "
                f"{hint('periods_per_year', 'N')}."
            )
        return given or own or 1

    def places(self, history: ClassHistory) -> Ints:
        """The places of a class's periods on the timeline."""
        times, rows = np.unique(self._history.periods.times, return_index=True)
        return self.timeline.places(self.per_year)[rows[np.searchsorted(times, history.times)]]

    def values(self, terms: Sequence[Term], places: Ints) -> Floats:
        """Periods by their macro rows by terms; NaN where a term has no value."""
        ratio = self.rows_a_year / self.per_year
        rows = np.floor(places * ratio + 1e-9).astype(np.int64)[:, None] + np.arange(max(round(ratio), 1))
        values = np.empty((*rows.shape, len(terms)))
        for at, term in enumerate(terms):
            variable = partial(self.macro.values, term.column, per_year=self.rows_a_year)
            values[..., at] = term.values(variable, rows)
        return values

    def for_job(self, file: InputFile, terms: Sequence[Term]) -> dict[str, Any]:
        """The job's `history`: the user's own file, if a model reads the same from it without any options."""
        file, scenario = self._settings.macro_file or file, self._settings.macro_scenario
        headers = list(dict.fromkeys(term.column for term in terms))
        own = self._written(self.macro, headers)
        try:
            place = Path(file.label).expanduser().absolute()
            again = read_macro_table(InputFile.load(place), ReadOptions(), scenario, "")
            if self._written(again, headers) == own and "${" not in str(place):
                return {"history": str(place)} | ({"history_scenario": scenario} if scenario else {})
        except InputError:
            pass
        return {"history": InputFile("the calibration's history", hashlib.sha256(own).hexdigest(), own)}

    def _written(self, table: MacroTable, headers: Sequence[str]) -> bytes:
        per_year, timeline = self.rows_a_year, table.timeline
        places = np.unique(timeline.places(per_year))
        columns = [table.values(header, places, per_year).tolist() for header in headers]
        periods = [timeline.name(place, per_year) if timeline.dated else place for place in places.tolist()]
        text = io.StringIO()
        # A header is matched by its letters and digits, and must not start a spreadsheet's formula.
        names = [header.lstrip("=+-@\t ") for header in headers]
        csv.writer(text, lineterminator="\n").writerows(
            [["period", *names], *zip(periods, *columns, strict=True)]
        )
        return text.getvalue().encode()
