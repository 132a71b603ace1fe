"""Macro variables with a row for each period: a scenario's path, or the history before it."""

from dataclasses import dataclass, field, replace
from functools import lru_cache

import numpy as np

from gridrisk.errors import InputError, suggest
from gridrisk.inputs.readers.periods import PERIOD_HEADERS, Periods, period_columns
from gridrisk.inputs.readers.timelines import Timeline
from gridrisk.inputs.tables.cells import quoted, some
from gridrisk.inputs.tables.columns import Column, Places
from gridrisk.inputs.tables.dates import parse_date
from gridrisk.inputs.tables.files import InputFile
from gridrisk.inputs.tables.grids import read_grid
from gridrisk.inputs.tables.headers import bare_key, header_key
from gridrisk.inputs.tables.options import ReadOptions
from gridrisk.inputs.tables.table import InputTable, read_table
from gridrisk.numerics.arrays import Floats, Ints
from gridrisk.portfolio.labels import find_labels

MACRO_COLUMNS = {"period": PERIOD_HEADERS, "scenario": ("scenario name", "?scenario id", "?szenario")}


@dataclass(frozen=True, eq=False)
class MacroTable:
    """The rows of one scenario. A variable is read when it is first asked for."""

    table: InputTable
    timeline: Timeline
    _read: dict[str, tuple[Column, Floats]] = field(default_factory=dict)

    @property
    def label(self) -> str:
        """The file, for messages."""
        return self.table.label

    def has(self, header: str) -> bool:
        """Whether there is a column of this name."""
        return any(_same_variable(header, column.header) for column in self.table.columns)

    def column(self, header: str) -> Column:
        """The column of a variable."""
        return self._variable(header)[0]

    def values(self, header: str, places: Ints, per_year: float) -> Floats:
        """A variable in some periods. It is NaN where the table has no such row, or an empty cell."""
        rows = self.timeline.rows_at(places, per_year)
        return np.where(rows >= 0, self._variable(header)[1][rows], np.nan)

    def _variable(self, header: str) -> tuple[Column, Floats]:
        if header not in self._read:
            # One year's file has "House Price Index (Level)" where another's has no brackets.
            bare = [each for each in self.table.headers if each and header_key(each) == bare_key(header)]
            is_there = header_key(header) in map(header_key, self.table.headers)
            column = self.table.column(bare[0] if bare and not is_there else header)
            values = _as_shown(column)
            first = values[self.timeline.first_rows]
            column.require(
                (values == first) | (np.isnan(values) & np.isnan(first)),
                "differs from an earlier row of the same period. Give each period one value.",
            )
            self._read[header] = column, values
        return self._read[header]


def _same_variable(wanted: str, header: str) -> bool:
    return header_key(wanted) in (header_key(header), bare_key(header)) or bare_key(wanted) == header_key(
        header
    )


def _as_shown(column: Column) -> Floats:
    """Numbers as their user sees them, so 5.9% is 5.9 in a text file and in a workbook alike."""
    try:
        values = column.parse(gaps=True)[0]
    except InputError:
        # The decimal mark may have been set for a loan tape, and a supervisor's file has its own.
        values = replace(column, options=column.options.replace(decimal=None)).parse(gaps=True)[0]
    in_percent = [
        not isinstance(cell, str) and bool(column.grid.shows_percent(row, column.position))
        for cell, row in zip(column.cells, column.rows, strict=True)
    ]
    return np.where(in_percent, 100 * values, values)


@lru_cache(maxsize=32)
def read_macro_table(file: InputFile, options: ReadOptions, scenario: str | None, choice: str) -> MacroTable:
    """Read a table, or one `scenario` of it. `choice` is what a user types to choose one, for messages."""
    options = options.for_side_table().replace(percent=None, fraction=None)
    if options.delimiter and all(len(row) == 1 for row in read_grid(file, options).rows):
        # That delimiter is another file's.
        options = options.replace(delimiter=None)
    table = read_table(file, options, MACRO_COLUMNS, {})
    if len(across := [header for header in table.headers if parse_date(header)]) > 1:
        raise InputError(
            f"{table.label} has its periods across the top ({some(across, 3)}). Turn it, so that it has a "
            "row for each period and a column for each variable."
        )
    table = _scenario_rows(table, scenario, choice)
    period = period_columns(table, table.select())[0]
    return MacroTable(table, Timeline.of(Periods.read(period) if period else Periods.numbered(len(table))))


def _scenario_rows(table: InputTable, scenario: str | None, choice: str) -> InputTable:
    column = table.select().get("scenario")
    if column is None and scenario is not None:
        holding = (each for each in table.columns if find_labels([scenario], each.groups(gaps=True)[0]))
        column = next((each for each in holding if not each.has_numbers), None)
        if column is None:
            raise InputError(
                f"{table.label} has no column that names the scenario {quoted(scenario)}. "
                f"Head one 'scenario', or do without {choice}."
            )
    if column is None:
        return table
    names, index = column.groups()
    if scenario is None:
        if len(names) > 1:
            raise InputError(
                f"{table.label} holds the scenarios {some(names)} in its column {quoted(column.title)}. "
                f"Choose one with {choice}."
            )
        return table
    if (place := find_labels([scenario], names).get(scenario)) is None:
        raise InputError(f"{table.label} has no scenario {quoted(scenario)}. {suggest(scenario, names)}")
    rows = np.flatnonzero(index == place)
    columns = tuple(_some_rows(each, rows) for each in table.columns)
    return replace(table, label=f"{table.label} ({names[place]})", columns=columns)


def _some_rows(column: Column, rows: Places) -> Column:
    return replace(column, cells=[column.cells[at] for at in rows], rows=[column.rows[at] for at in rows])
