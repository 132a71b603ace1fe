"""The one reader of users' tables.

table = read_table(file, options, {"name": ["firm"], "face_value": ["debt"]}, columns)
found = table.select(required=["face_value"])
values = read_by_name(found, {"face_value": Column.amounts})
notes = table.notes + table.unused_note(found.values())
"""

import gc
from collections import Counter
from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from itertools import compress

import numpy as np

from gridrisk.errors import InputError, suggest
from gridrisk.inputs.tables.cells import Cell, CellGrid, as_text, filled, quoted, some
from gridrisk.inputs.tables.columns import Column, make_columns
from gridrisk.inputs.tables.files import InputFile
from gridrisk.inputs.tables.grids import read_grid
from gridrisk.inputs.tables.headers import bare_key, header_key, names_other_period, phrase_keys
from gridrisk.inputs.tables.layout import find_body, find_header
from gridrisk.inputs.tables.notes import unused_note
from gridrisk.inputs.tables.numerals import parse_numeral
from gridrisk.inputs.tables.options import ReadOptions, listed_columns, row_conditions
from gridrisk.inputs.tables.regions import Naming, without_tables_around, without_tables_beside
from gridrisk.portfolio.labels import find_labels, label_key
from gridrisk.portfolio.ratings import are_agency_ratings

#: The names by which `percent` and `fraction` may list the numbers of a model's other files.
SIDE_TABLE_NAMES = ("pd", "spread", "matrix")
_IMPLIED_BY = {"lgd": "recovery", "leverage": "asset_value"}
#: The columns that hold words. Under any other name, "PD model" with words under it is no pd.
_LABELS = {
    "obligor",
    "rating",
    "sector",
    "currency",
    "creditor",
    "branch",
    "class",
    "period",
    "stock",
    "asset_class",
}
#: Synonyms that are part of too many other headers to suggest their column.
_VAGUE = {"id", "name", "type", "amount", "value", "loan", "market", "bank", "group", "time", "total"}
#: Last words by which a header tells of a value without holding it, as pd_date and rating_agency do.
_ABOUT = {"date", "agency", "source", "model", "method", "version", "flag", "outlook"}
#: These too, but for labels: a sector_code is as good as a sector.
_CODES = {"id", "no", "number", "code", "type"}


@dataclass(frozen=True)
class InputTable:
    """The data rows of a file under their headers."""

    #: The file, for messages.
    label: str
    #: Every column that has a header or a cell, each named by its header.
    columns: tuple[Column, ...]
    #: What was skipped or assumed, to be shown to the user.
    notes: tuple[str, ...]
    options: ReadOptions
    #: The row of the headers in the file.
    header_row: int
    #: Our names for the columns that a reader wants, each with its synonyms.
    wanted: Mapping[str, Sequence[str]]
    #: The user's map from our names to headers.
    mapped: Mapping[str, str | None]

    def __len__(self) -> int:
        return len(self.columns[0].cells)

    @property
    def title(self) -> str:
        """The text above the headers."""
        grid = self.columns[0].grid
        above = grid.rows[: grid.row_numbers.index(self.header_row)]
        return " ".join(as_text(cell) for row in above for cell in filled(row))

    @property
    def headers(self) -> list[str]:
        """The headers as the file spells them."""
        return [column.header for column in self.columns]

    def column(self, header: str) -> Column:
        """The column that a user names. Case, spaces, punctuation and a unit in brackets do not matter."""
        matches = (
            [column for column in self.columns if column.header == header]
            or [column for column in self.columns if header_key(column.header) == header_key(header)]
            or [column for column in self.columns if bare_key(column.header) == header_key(header)]
        )
        if not matches:
            hint = suggest(header, self.headers)
            advice = hint if hint.startswith("Did") else f"Its headers are {some(self.headers)}."
            raise InputError(f"{self.label} has no column {quoted(header)}. {advice}")
        if len(matches) > 1:
            raise InputError(f"{self.label} has {_places(matches)}. Rename all but one.")
        return matches[0]

    def select(self, required: Collection[str] = ()) -> dict[str, Column]:
        """The wanted columns that the file has, by our names.

        The user's map comes first, and hides a name that it maps to `none`. Then comes a header
        that is our name, then a synonym; two synonyms are refused as ambiguous. A synonym that begins with
        "?" is a last resort, of which the first found is taken. A column with no cells counts as missing.
        """
        self._check_option_names()
        chosen = {name: header for name, header in self.mapped.items() if header and header.lower() != "none"}
        found = {name: self.column(header) for name, header in chosen.items()}
        for name, synonyms in self.wanted.items():
            if name not in self.mapped and (column := self._find(name, synonyms, found.values())):
                found[name] = column
        for name in required:
            if name not in found:
                raise InputError(self.lack_of(name))
        return {
            name: replace(column, name=name)
            for name, column in found.items()
            if name in required or name in chosen or not column.is_empty
        }

    def lack_of(self, name: str) -> str:
        """The error for a column that is needed and not found."""
        return (
            f"{self.label} has no column for {name}; its headers are {some(self.headers)}. Name one with "
            f"{self.options.hint(f'columns.{name}', 'HEADER')}, or if those are no headers, their row with "
            f"{self.options.hint('header_row', 'N')}."
        )

    def other_columns(self, used: Iterable[Column]) -> list[Column]:
        """The columns that are not among these, under whatever name."""
        taken = {column.position for column in used}
        return [column for column in self.columns if column.position not in taken]

    def unused_note(self, used: Collection[Column]) -> tuple[str, ...]:
        """The note that lists the other columns, if there are any, and says which look like a wanted one."""
        hints = "".join(
            f" If {quoted(column.header)} is the {name}, set {column.choice}."
            for name, column in self._lookalikes(used).items()
        )
        return tuple(note + hints for note in unused_note(self.other_columns(used)))

    def ambiguities(self, used: Collection[Column]) -> dict[str, str]:
        """For each missing column that an unused one may hold, the error that says so."""
        alike = self._lookalikes(used)
        taken = {*self.mapped, *(column.name for column in used)}
        for name, by in _IMPLIED_BY.items():
            if by in alike and name not in taken:
                alike.setdefault(name, alike[by])
        return {name: _lookalike_error(name, column) for name, column in alike.items()}

    def _lookalikes(self, used: Collection[Column]) -> dict[str, Column]:
        """For each name that is neither used nor mapped, the first unused column with it in its header."""
        spellings = {
            name: {key for key in map(header_key, (name, *own)) if len(key) > 1} - _VAGUE
            for name, own in self.wanted.items()
        }
        known = set().union(*spellings.values())
        taken = {*self.mapped, *(column.name for column in used)}
        alike: dict[str, Column] = {}
        for column in self.other_columns(used):
            key, phrases = bare_key(column.header), phrase_keys(column.header)
            for name in (name for name, keys in spellings.items() if name not in taken and keys & phrases):
                if column.is_empty:
                    fits = column.grid.hides_errors and key in spellings[name]
                else:
                    fits = key not in known and _may_hold(column, name)
                if fits:
                    alike.setdefault(name, replace(column, name=name))
        return alike

    def _find(self, name: str, synonyms: Sequence[str], taken: Iterable[Column]) -> Column | None:
        free = [(bare_key(column.header), column) for column in self.other_columns(taken)]
        sure = [synonym for synonym in synonyms if not synonym.startswith("?")]
        for spellings in ([name], sure, *([synonym] for synonym in synonyms if synonym not in sure)):
            keys = set(map(header_key, spellings))
            matches = [column for key, column in free if key in keys or header_key(column.header) in keys]
            if len(matches) > 1:
                raise InputError(
                    f"{self.label} has {_places(matches)}, and each could be {name}. Remove the wrong "
                    f"one, or choose with {self.options.hint(f'columns.{name}', 'HEADER')}."
                )
            if matches:
                return matches[0]
        return None

    def _check_option_names(self) -> None:
        for name in self.mapped:
            if name not in self.wanted:
                hint = self.options.hint(f"columns.{name}", "…")
                raise InputError(f"{hint}: no column of that name is read. {suggest(name, self.wanted)}")
        known = [*self.wanted, *self.headers, *SIDE_TABLE_NAMES]
        for option in ("percent", "fraction"):
            for name in listed_columns(getattr(self.options, option)):
                if header_key(name) not in map(header_key, known):
                    hint = self.options.hint(option, name)
                    raise InputError(f"{hint}: {self.label} has no such column. {suggest(name, known)}")


def _may_hold(column: Column, name: str) -> bool:
    """Whether the cells bear out a header that has `name` in it. They decide where it may only tell of it."""
    endings = {word for word in phrase_keys(column.header) if bare_key(column.header).endswith(word)}
    sample = column.cells[:100]
    if name in _LABELS:
        return not endings & _ABOUT or any(are_agency_ratings([label_key(str(cell))]) for cell in sample)
    if not endings & (_ABOUT | _CODES):
        return column.has_numbers
    # Codes and dates are whole numbers, but so may be an LGD in percent.
    numerals = filter(None, map(parse_numeral, sample))
    return any(each.unit or each.read(None) % 1 or 10 <= each.read(None) <= 100 for each in numerals)


def _lookalike_error(name: str, column: Column) -> str:
    if name == "pd" and names_other_period(column.header):
        return _other_period_error(column, mappable=True)
    without = f"to do without it, set {column.options.hint(f'columns.{column.name}', 'none')}."
    if column.is_empty:
        return (
            f"{column.grid.label}: the column {quoted(column.header)} is empty, or full of error values. "
            f"To see which, save the workbook as .xlsx; {without}"
        )
    return (
        f"{column.grid.label} has no column {name}, but {quoted(column.header)} may hold it. To read it, "
        f"set {column.choice}; {without}"
    )


def require_one_year(pd: Column, *, mappable: bool = True) -> None:
    """Refuse default probabilities whose header names another period. Only a book has a column map."""
    if names_other_period(pd.header):
        raise InputError(_other_period_error(pd, mappable))


def _other_period_error(pd: Column, mappable: bool) -> str:
    hint = pd.options.hint
    otherwise = f" If it is a year's already, set {pd.choice}; to ignore it, {hint('columns.pd', 'none')}."
    return (
        f"{pd.grid.label}: by its header, {quoted(pd.header)} is not for one year, as pd must be whatever "
        "the horizon. Convert it, by 1 − (1 − p)^(1/T) for a p over T years, and head it pd."
        + (otherwise if mappable else "")
    )


def _places(columns: Sequence[Column]) -> str:
    return " and ".join(f"{quoted(column.header)} in column {column.position + 1}" for column in columns)


@contextmanager
def _without_collecting() -> Iterator[None]:
    """Rows hold no cycles, and searching a million cells for them again and again doubles the time."""
    collecting = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if collecting:
            gc.enable()


@_without_collecting()
def read_table(
    file: InputFile,
    options: ReadOptions,
    wanted: Mapping[str, Sequence[str]],
    mapped: Mapping[str, str | None],
    *,
    stacked: bool = False,
) -> InputTable:
    """Read a CSV, TSV, Excel or Parquet file, or a DataFrame.

    With `stacked`, a header may span two rows, such as `BB` above `defaults`.
    """
    names = _naming(wanted, mapped)
    grid = without_tables_beside(read_grid(file, options), names)
    grid, header = without_tables_around(grid, find_header(grid, options), names, bool(options.header_row))
    headers, body, notes = find_body(grid, header, stacked)
    header_row = grid.row_numbers[header]
    if not body:
        raise InputError(f"{grid.label} has no rows of data below its headers in row {header_row}.")
    _refuse_long_rows(grid, body, len(headers))
    columns = make_columns(grid, headers, body, options)
    table = InputTable(grid.label, columns, (*grid.notes, *notes), options, header_row, wanted, mapped)
    if not options.keep and not options.skip:
        return table
    body, note = _filter_rows(table, body)
    return replace(table, columns=make_columns(grid, headers, body, options), notes=(*table.notes, note))


def _naming(wanted: Mapping[str, Sequence[str]], mapped: Mapping[str, str | None]) -> Naming:
    spellings = {name: (name, *synonyms) for name, synonyms in wanted.items()}
    spellings |= {name: (header or "none",) for name, header in mapped.items()}
    name_of = {bare_key(each): name for name, own in spellings.items() for each in own}

    def names(row: Sequence[Cell]) -> set[str]:
        return {name_of[key] for cell in filled(row) if (key := bare_key(as_text(cell))) in name_of}

    return names


def _refuse_long_rows(grid: CellGrid, body: Sequence[int], width: int) -> None:
    """Refuse a row with more cells than headers: an unquoted delimiter has moved its cells."""
    lengths = Counter(len(grid.rows[index]) for index in body)
    if max(lengths) <= width:
        return
    # A surplus of empty cells is harmless, unless an empty last cell may have been pushed out there.
    last_may_be_empty = len(lengths) > 1 and any(
        len(row := grid.rows[index]) <= width and row[width - 1 : width] in ([], [""]) for index in body
    )
    for index in body:
        row = grid.rows[index]
        if len(row) > width and (last_may_be_empty or any(row[width:])):
            raise InputError(
                f"{grid.label}, row {grid.row_numbers[index]}, column {width + 1}: the row has {len(row)} "
                f"cells, but the table {width} columns. Put quotes around a cell that holds the delimiter, "
                'such as "1,234", or add the missing header.'
            )


def _filter_rows(table: InputTable, body: list[int]) -> tuple[list[int], str]:
    options, kept = table.options, np.ones(len(body), bool)
    filters = {option: text for option in ("keep", "skip") if (text := getattr(options, option))}
    for option, text in filters.items():
        for header, values in row_conditions(text):
            column = table.column(header)
            column.require_intact("a label")
            labels, index = column.groups(gaps=True)
            places = find_labels(values, labels)
            for value in values:
                if value not in places:
                    raise InputError(
                        f"{options.hint(option, f'{header}:{value}')}: {table.label} has no such row. "
                        f"The column holds {some(labels)}."
                    )
            kept &= np.isin(index, list(places.values()), invert=option == "skip")
    asked = " and ".join(options.hint(option, text) for option, text in filters.items())
    if not kept.any():
        raise InputError(f"{table.label} has no rows left after {asked}.")
    note = f"{table.label}: left out {(~kept).sum()} of {len(body)} rows, as {asked} asks."
    return list(compress(body, kept)), note
