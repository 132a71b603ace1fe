"""A table of scenarios: a row for each, with its name and a column for each config key."""

import re
from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from gridrisk.errors import InputError
from gridrisk.inputs.tables.cells import as_text, filled, is_missing, is_placeholder, quoted, some
from gridrisk.inputs.tables.columns import Column
from gridrisk.inputs.tables.files import InputFile
from gridrisk.inputs.tables.grids import read_grid
from gridrisk.inputs.tables.headers import header_key
from gridrisk.inputs.tables.notes import unused_note
from gridrisk.inputs.tables.numerals import DIVISORS, is_number
from gridrisk.inputs.tables.options import ReadOptions
from gridrisk.inputs.tables.scales import divide
from gridrisk.inputs.tables.table import read_table
from gridrisk.inputs.tables.totals import total_label

_NAMES = {"name": ("scenario", "scenario name")}
_HEADER_SEARCH = 100
_DOTTED = re.compile(r"[a-z]+[./][a-z]", re.IGNORECASE)
_REMARKS = {"description", "comment", "comments", "note", "notes", "remark", "remarks"}
_UNIT = re.compile(r"\s*[(\[](?:in )?(%|‰|bp)s?[)\]]$|\s+(%)$")
#: A sentence that offers one of a model's options. This table is read before there is a model.
_OPTION = re.compile(r"(?<=\.) [A-Z](?:(?!\. ).)*model\.(?:read|columns)\..*")
_PLAIN_FORM = (
    " Save the table as a workbook, or as CSV in UTF-8 with numbers as in 1234.5. "
    "Its first row holds name and the config keys."
)


class FilledCell(NamedTuple):
    """A filled cell."""

    key: str
    #: The cell as its user sees it.
    text: str
    number: int | float | None
    #: The file, row and column, for messages.
    place: str


class ScenarioTable(NamedTuple):
    """What a table of scenarios holds."""

    #: The key of each column, with the place of its header.
    keys: dict[str, str]
    rows: dict[str, list[FilledCell]]
    notes: list[str]


def read_scenarios(file: InputFile, most: int) -> ScenarioTable:
    """Read up to `most` scenarios. Whether the keys exist is not checked here."""
    try:
        return _read(file, most)
    except InputError as error:
        raise InputError(_OPTION.sub(_PLAIN_FORM, str(error))) from None


def _read(file: InputFile, most: int) -> ScenarioTable:
    table = read_table(file, ReadOptions(header_row=_header_row(file)), _NAMES, {})
    if len(table) > most:
        raise InputError(f"{table.label} has {len(table):,} scenarios, and the limit is {most:,}. Split it.")
    named = table.select(required=["name"])["name"]
    _require_all_rows(named, table.header_row)
    names, index = named.groups()
    named.require_distinct(index, "names an earlier scenario too. Give each its own name.")
    others = table.other_columns([named])
    remarks = [column for column in others if header_key(column.header) in _REMARKS]
    found = ScenarioTable({}, {name: [] for name in names}, [*table.notes, *unused_note(remarks)])
    for column in (column for column in others if column not in remarks):
        key = _as_key(_UNIT.sub("", column.header))
        place = f"{table.label}, row {table.header_row}, column {column.position + 1}"
        if not key:
            raise InputError(f"{place}: the column has no header. Head it with a key, such as model.pd.")
        if key in found.keys:
            raise InputError(f"{place}: {quoted(key)} heads an earlier column too. Remove one of them.")
        found.keys[key] = place
        values = dict(_values(column))
        if blank := [
            at
            for at, cell in enumerate(column.cells)
            if at not in values and re.search("[a-zA-Z]", str(cell))
        ]:
            found.notes.append(
                f"{table.label}: {quoted(column.cells[blank[0]])} in the column {quoted(column.header)} "
                f"leaves the job's value, in {some([names[at] for at in blank])}."
            )
        for at, number in values.items():
            place = f"{table.label}, row {column.rows[at]}, column {column.position + 1}"
            found.rows[names[at]].append(FilledCell(key, as_text(column.cells[at]), number, place))
    return found


def _as_key(header: str) -> str:
    """A header that a spreadsheet has put in capitals, as in Model.Stress.PD Multiplier, as its key."""
    if not header[:1].isupper():
        return header
    owner, dot, last = header.lower().rpartition(".")
    return owner + dot + last.replace(" ", "_")


def _header_row(file: InputFile) -> int | None:
    """The first row with a header for the names and a dotted key, or else with that header.

    Scenarios may hold only words, so the table's usual signs of a header do not serve.
    """
    grid, spellings = read_grid(file, ReadOptions()), set(map(header_key, ["name", *_NAMES["name"]]))
    rows = {
        number: [as_text(cell) for cell in row]
        for number, row in zip(grid.row_numbers[:_HEADER_SEARCH], grid.rows, strict=False)
    }
    named = [number for number, row in rows.items() if spellings & set(map(header_key, row))]
    named.sort(key=lambda number: not any(map(_DOTTED.match, rows[number])))
    return named[0] if named and not grid.headed else None


def _require_all_rows(named: Column, header_row: int) -> None:
    """Refuse to lose a row that has a name and a value, but was taken for a footnote or a sum."""
    grid, kept = named.grid, set(named.rows)
    for number, row in zip(grid.row_numbers, grid.rows, strict=True):
        if number > header_row and number not in kept and len(filled(row)) > 1 and not total_label(row):
            name = as_text(row[named.position]) if named.position < len(row) else ""
            if name not in ("", named.header) and not name.startswith("#"):
                raise InputError(
                    f"{grid.label}, row {number}: {quoted(name)} may be a scenario or a remark. "
                    "Move it up among the scenarios, or remove it."
                )


def _values(column: Column) -> Iterator[tuple[int, int | float | None]]:
    """The position of each filled cell, and its number if it holds one. Words may stand among numbers."""
    column.require_intact("a value")
    numeric = [at for at, cell in enumerate(column.cells) if is_number(cell)]
    numbers = {}
    if numeric:
        part = replace(
            column, cells=[column.cells[at] for at in numeric], rows=[column.rows[at] for at in numeric]
        )
        numbers = dict(zip(numeric, _numbers(part), strict=True))
    for at, cell in enumerate(column.cells):
        # null and none are values of some keys, and #N/A is a lookup that failed.
        is_gap = is_missing(cell) if numeric else is_missing(cell) and is_placeholder(str(cell))
        if not is_gap or str(cell).lower().startswith(("null", "none", "#")):
            yield at, numbers.get(at)


def _numbers(column: Column) -> list[int | float]:
    """2% is 0.02, and so is 2 under a header with (%)."""
    values, units = column.parse()
    divisors = np.array(
        [DIVISORS.get(unit, np.nan) for unit in ([""] * len(values) if units is None else units)]
    )
    bare, stated = np.isnan(divisors), _UNIT.search(column.header)
    if not stated and not bare.all():
        problem = "has no % sign, but other rows do. Write the whole column in one way."
        column.require(~bare | (values == 0), problem)
    divisors[bare] = 1.0
    if stated:
        # A workbook holds 0.02 where it shows 2%.
        shown = [column.grid.shows_percent(row, column.position) for row in column.rows]
        problem = "may be formatted as a percentage. Save the workbook as .xlsx, or give the header no unit."
        column.require(~bare | np.array([each is not None for each in shown]), problem)
        divisors[bare & ~np.array(shown, dtype=bool)] = DIVISORS[stated[1] or stated[2]]
    return [
        int(each) if each.is_integer() and abs(each) < 2**53 else each
        for each in divide(values, divisors).tolist()
    ]
