"""The section on what has changed since an earlier run."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from gridrisk.errors import InputError
from gridrisk.plots.report.exhibits import MOVEMENT, Entry, Exhibit, Section, exhibit_of, movement, time_text
from gridrisk.plots.report.risks import MOST_ROWS, contribution_level, leading, limit_name, slices
from gridrisk.plots.report.subject import CONTRIBUTION, SHORTFALL, Subject, as_amount, has_currency
from gridrisk.plots.wording import dimension_title, percent
from gridrisk.query.limits import standing
from gridrisk.query.results import Results
from gridrisk.risk.outputs import EXPOSURE, SLICE
from gridrisk.text import printable

_TITLE = "Change since the last run"


def change(subject: Subject, previous: Results | None) -> Section:
    """What differs in the inputs, and how the limits, the cell in focus and all cells have moved."""
    if previous is None:
        return Section("change", _TITLE, ["No earlier run was given. Name its store with --previous."])
    comparison = _Comparison(subject, previous)
    lead = [
        f"The earlier run is {printable(previous.path)}, last stored {time_text(previous.status().updated)}."
    ]
    exhibits = []
    for part in comparison.limits, comparison.focus, comparison.cells:
        try:
            for found in part():
                if isinstance(found, Exhibit):
                    exhibits.append(found)
                else:
                    lead.append(printable(found))
        except InputError as error:
            lead.append(f"Not all could be compared with it. {printable(str(error))}")
    return Section("change", _TITLE, lead, exhibits)


class _Comparison:
    """Each part gives its tables, and any sentences for the section's opening."""

    def __init__(self, subject: Subject, previous: Results) -> None:
        self.subject, self.now, self.before = subject, subject.results, previous
        self.currency = subject.currency and has_currency(previous)
        self.unit = "currency" if self.currency else "fraction"

    def limits(self) -> Iterator[Exhibit | str]:
        rows: list[list[Entry]] = []
        notes = []
        for now in self.subject.standings:
            before = standing(self.before._current(), now.limit)
            scale, unit = as_amount(self.now, now, now.place, self.currency)
            old = before.value * as_amount(self.before, before, before.place, self.currency)[0]
            # The worst of some cells is no match for the worst of others.
            if before.cells != now.cells or any(each.pending or each.failed for each in (before, now)):
                old = np.nan
                notes.append(f"{limit_name(now)} is not compared: the runs have results for different cells.")
            rows.append([limit_name(now), before.state, now.state, *movement(old, scale * now.value, unit)])
        if rows:
            title, header = (
                "The worst value under each of today's limits",
                ["Limit", "State before", "State now"],
            )
            yield Exhibit("Change in limits", title, [*header, *MOVEMENT], rows, notes)

    def focus(self) -> Iterator[Exhibit | str]:
        subject, cell = self.subject, self.subject.focus
        if cell is None:
            return
        titles = {name: title for name, title in subject.titles.items() if self.currency or name != EXPOSURE}
        old, new = (
            list(each.query(list(titles), cell, level=subject.level, currency=self.currency))
            for each in (self.before, self.now)
        )
        if len(old) != 1 or old[0]["status"] != "done":
            yield f"The earlier run has no single result for {subject.focus_text}."
            return
        rows = [[title, *movement(old[0][name], new[0][name], self.unit)] for name, title in titles.items()]
        notes = dict.fromkeys(printable(row["warning"]) for row in (*old, *new) if row["warning"])
        yield Exhibit(
            "Change in measures", f"In {subject.focus_text}", ["Measure", *MOVEMENT], rows, list(notes)
        )
        if CONTRIBUTION in self.now.outputs and CONTRIBUTION in self.before.outputs:
            yield from self._slices(cell)

    def _slices(self, cell: dict) -> Iterator[Exhibit]:
        level = contribution_level(self.subject)
        before, now = (slices(each, cell, level, self.currency) for each in (self.before, self.now))
        for column in (column for column in now if column in before):
            parts = [
                dict(zip(each[column][SLICE], each[column][CONTRIBUTION], strict=True))
                for each in (before, now)
            ]
            labels = np.array(list(parts[1] | parts[0]), dtype=object)
            # A label that a book lacks contributes nothing to it.
            old, new = (np.array([each.get(label, 0.0) for label in labels]) for each in parts)
            rows = [
                [text, *movement(float(old[at].sum()), float(new[at].sum()), self.unit)]
                for text, at in leading(labels, abs(new - old))
            ]
            title = f"That cell's expected shortfall at {percent(level)}, by {printable(column)}"
            header = [dimension_title(column), *MOVEMENT]
            yield Exhibit(f"Change by {printable(column)}", title, header, rows, has_total=True)

    def cells(self) -> Iterator[Exhibit | str]:
        subject = self.subject
        table = self.before.diff(self.now, SHORTFALL, level=subject.level, currency=self.currency)
        yield from table.remarks
        if gaps := table.pending + table.failed:
            yield f"Cells that one of the runs has no result for, and that are not compared: {gaps:,}."
        sizes = abs(table["change"])
        order = np.argsort(-sizes, kind="stable")[: np.count_nonzero(~np.isnan(sizes))]
        if not len(order):
            yield "The expected shortfall has not moved in any cell that was compared."
            return
        table = replace(table, columns={name: column[order] for name, column in table.columns.items()})
        title = f"The largest moves of the expected shortfall at {percent(subject.level)}"
        found = exhibit_of("Largest moves", title, table.head(MOST_ROWS), {}, ["level"])
        at = len(found.header) - ("Warning" in found.header[-1:])
        rows = [
            [*row[:at], *movement(float(old), float(new), self.unit), *row[at:]]
            for row, old, new in zip(found.rows or [()], table["before"], table["after"], strict=False)
        ]
        yield replace(found, header=[*found.header[:at], *MOVEMENT, *found.header[at:]], rows=rows).out_of(
            len(table)
        )
