"""Matrices from files: correlations, and any other numbers by label."""

import re
from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import lru_cache

import numpy as np

from gridrisk.errors import InputError, suggest
from gridrisk.inputs.readers.matrix_layout import MatrixBlock, read_block
from gridrisk.inputs.readers.plausibility import horizon_notes, require_fractions, require_spreads
from gridrisk.inputs.tables.cells import as_text, filled, quoted, some
from gridrisk.inputs.tables.columns import RESIDUE, Places
from gridrisk.inputs.tables.faults import read_each
from gridrisk.inputs.tables.files import InputFile
from gridrisk.inputs.tables.headers import bare_key, header_key
from gridrisk.inputs.tables.notes import rate_notes, unused_note
from gridrisk.inputs.tables.options import ReadOptions, listed_columns
from gridrisk.inputs.tables.scales import divide, read_fractions
from gridrisk.inputs.tables.table import InputTable, read_table, require_one_year
from gridrisk.numerics.arrays import Floats
from gridrisk.numerics.nearest_correlation import nearest_correlation
from gridrisk.portfolio.books import SourceColumn
from gridrisk.portfolio.labels import find_labels
from gridrisk.portfolio.ratings import find_ratings

#: How far a correlation may be from what it must be, for being written with six decimals.
_SLACK = 1e-6


@dataclass(frozen=True, eq=False)
class Matrix:
    """Numbers by row and column label. A file without labels gets "0", "1", … and `labelled` False."""

    #: The file, for messages.
    label: str
    rows: tuple[str, ...]
    columns: tuple[str, ...]
    #: Read-only.
    values: Floats
    labelled: bool
    #: What was skipped, added or repaired, to be shown to the user.
    notes: tuple[str, ...]
    #: Whether the rows stand in another order than in the file.
    reordered: bool = False

    def __post_init__(self) -> None:
        self.values.flags.writeable = False

    def locate(self, labels: Sequence[str] | SourceColumn, *, in_columns: bool = False) -> Places:
        """The row (or column) of each rating. Given a book's column, a fault names the book's row."""
        return _locate(labels, self.columns if in_columns else self.rows, self.label, find_ratings)

    def between(self, labels: Sequence[str]) -> Floats:
        """The square matrix for these labels, in their order. One without labels must be of their number."""
        if not self.labelled and self.values.shape != (len(labels), len(labels)):
            raise InputError(
                f"{self.label} has no labels and {len(self.values)} rows, but {len(labels)} are needed. "
                "Label its rows and columns."
            )
        # The labels 0, 1, 2 cannot be told from positions, but if a book has just these, they are meant.
        if self.labelled or set(labels) == set(self.rows):
            # Not as ratings: the ticker SD must not find D.
            rows, columns = (_locate(labels, own, self.label) for own in (self.rows, self.columns))
            return self.values[np.ix_(rows, columns)]
        if all(label.isdecimal() for label in labels) and list(labels) != sorted(labels, key=int):
            raise InputError(
                f"{self.label} has no labels, and the book has the order {some(labels)}. Are the rows in "
                "that order, or by number? Label its rows and columns."
            )
        return self.values


def _locate(
    labels: Sequence[str] | SourceColumn,
    own: Sequence[str],
    where: str,
    find: Callable[[Collection[str], Sequence[str]], dict[str, int]] = find_labels,
) -> Places:
    texts = labels.text().tolist() if isinstance(labels, SourceColumn) else [str(label) for label in labels]
    distinct = dict.fromkeys(texts)
    places = find(distinct, own)
    for text in distinct:
        if text not in places:
            problem = f"{quoted(text)} is not in {where}. {suggest(text, own)}"
            if isinstance(labels, SourceColumn):
                labels.refuse(texts.index(text), problem)
            raise InputError(problem)
    return np.array([places[text] for text in texts], np.intp)


def matrix_of(block: MatrixBlock, values: Floats, *notes: str) -> Matrix:
    """A block's labels and notes with the values that were made of it."""
    rows, columns = (tuple(map(str, range(size))) for size in values.shape)
    labelled = bool(block.rows or block.headers)
    notes = (*block.notes, *(f"{block.label}: {note}" for note in notes))
    return Matrix(block.label, block.rows or rows, block.headers or columns, values, labelled, notes)


@lru_cache(maxsize=16)
def read_matrix(file: InputFile, options: ReadOptions) -> Matrix:
    """A matrix of fractions, such as the change in value per move between ratings.

    Cells with a % sign are hundredths, and so are bare ones if `percent` lists `matrix`. A bare number
    beyond ±1 is refused as ambiguous.
    """
    block = read_block(file, options)
    if "matrix" not in listed_columns(options.percent) + listed_columns(options.fraction):
        values, signed = block.written(gaps=False)
        block.require(signed | (values == 0) | ~signed.any(), "has no % sign, but other cells do. Add it.")
    read = read_each(block.columns, lambda each: read_fractions(each, -np.inf, np.inf))
    return matrix_of(block, np.column_stack(read))


@lru_cache(maxsize=16)
def read_by_label(file: InputFile, options: ReadOptions, name: str, synonyms: tuple[str, ...] = ()) -> Matrix:
    """One fraction per label, such as the `pd` or `spread` of each rating, as a matrix of one column.

    The labels are the column `rating`, or the first. The numbers are the column `name`, or the only other.
    """
    table = read_two_columns(
        file, options.for_side_table(), {"rating": ("grade", "class"), name: synonyms}, name
    )
    # The names in `percent` and `fraction` may be those of the main table, which checks them.
    found = replace(table, options=ReadOptions()).select()
    labels = found.get("rating", table.columns[0])
    others = table.other_columns([labels])
    if not others or (name not in found and len(others) > 1):
        raise InputError(
            f"{table.label} needs a column of labels, such as rating, and a column headed {name}."
        )
    numbers = found.get(name) or replace(others[0], name=name)
    if re.match(r"[\d.,]+ ?%?$", numbers.header):
        raise InputError(f"{table.label} has no headers. Add a first row such as: rating,{name}")
    rows, index = labels.groups()
    labels.require_distinct(index, "is listed twice. Keep one row each.")
    unused = table.other_columns([labels, numbers])
    notes = [*table.notes, *rate_notes({name: numbers}, ["pd"]), *unused_note(unused)]
    if name not in found:
        notes.append(f"{table.label}: the column {quoted(numbers.title)} was read as the {name}.")
    values = read_fractions(numbers)
    if name == "spread":
        require_spreads(numbers, values)
    if name == "pd":
        require_one_year(numbers, mappable=False)
        notes += horizon_notes(table.label, table.title, "default probabilities")
        notes += require_fractions({row: (numbers, value) for row, value in zip(rows, values, strict=True)})
    return Matrix(table.label, rows, (name,), values[:, None], True, tuple(notes))


def read_two_columns(
    file: InputFile, options: ReadOptions, wanted: Mapping[str, Sequence[str]], name: str
) -> InputTable:
    """In so narrow a table, a first row with a spoilt number passes for the headers. The true ones win."""
    table, keys = read_table(file, options, wanted, {}), set(map(header_key, (name, *wanted[name])))
    if keys.isdisjoint(map(bare_key, table.headers)):
        grid = table.columns[0].grid
        for row, number in zip(grid.rows, grid.row_numbers, strict=True):
            if number < table.header_row and any(bare_key(as_text(cell)) in keys for cell in filled(row)[1:]):
                return read_table(file, options.replace(header_row=number), wanted, {})
    return table


@lru_cache(maxsize=16)
def read_correlations(file: InputFile, options: ReadOptions, *, repair: bool = False) -> Matrix:
    """A correlation matrix: symmetric, with a unit diagonal, and positive semidefinite, singular or not.

    One triangle is enough. With `repair`, a matrix with a negative eigenvalue is replaced by the nearest
    correlation matrix, and a note tells by how much.
    """
    block = _square(read_block(file, options, "correlations"))
    values, signed = block.written(gaps=True)
    bare_diagonal = np.diag(values)[~np.diag(signed)]
    if len(bare_diagonal) and np.allclose(bare_diagonal, 100):
        values = divide(values, np.where(signed, 1.0, 100.0))
    notes = []
    if np.isnan(np.diag(values)).all() and np.nanmax(np.abs(values), initial=0) <= 1:
        np.fill_diagonal(values, 1)
    for own in values, values.T:
        upper = np.triu_indices(len(values), 1)
        if len(values) > 2 and not own[upper].any() and np.nan_to_num(own.T[upper]).any():
            own[upper] = np.nan
            notes.append("one triangle is all 0, and was taken for empty.")
    values = np.where(np.isnan(values), values.T, values)
    block.require(~np.isnan(values), "has no value, nor has its mirror image. Fill it in.")
    diagonal = np.eye(len(values), dtype=bool)
    block.require(~diagonal | (np.abs(values - 1) < _SLACK), "is on the diagonal, so must be 1.")
    block.require(np.abs(values) < 1 + _SLACK, "is no correlation: it must be between −1 and 1.")
    symmetric = np.abs(values - values.T) < _SLACK
    block.require(symmetric, "differs from its mirror image. Make the matrix symmetric.")
    values = np.clip((values + values.T) / 2, -1, 1)
    np.fill_diagonal(values, 1)
    if (lowest := np.linalg.eigvalsh(values)[0]) < -RESIDUE * len(values):
        if not repair:
            raise InputError(
                f"{block.label} is not positive semidefinite: its lowest eigenvalue is {lowest:.3g}. Correct "
                "the correlations, or set model.repair=true to use the nearest valid matrix."
            )
        given, values = values, nearest_correlation(values)
        change = np.abs(values - given)
        notes.append(
            f"repaired, as its lowest eigenvalue was {lowest:.3g}. The largest change of a correlation is "
            f"{change.max():.3g}, and the Frobenius norm of all changes {np.linalg.norm(change):.3g}."
        )
    return matrix_of(block, values, *notes)


def _square(block: MatrixBlock) -> MatrixBlock:
    """The block with its columns in the order of its rows, and labels on both."""
    height, width = len(block.columns[0].cells), len(block.columns)
    if height != width:
        raise InputError(
            f"{block.label} has {height} rows and {width} columns of numbers, but must be square."
        )
    if block.labels is not None and block.rows and block.headers:
        order = _locate(block.labels, block.headers, "the headers")
        block = replace(block, columns=tuple(block.columns[place] for place in order))
    return replace(block, rows=block.rows or block.headers, headers=block.rows or block.headers)
