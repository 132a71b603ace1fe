"""Where a matrix sits in a file, and its labels."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Literal

import numpy as np
from numpy.typing import NDArray

from gridrisk.errors import InputError
from gridrisk.inputs.tables.cells import Cell, CellGrid, as_text, filled, is_missing, quoted
from gridrisk.inputs.tables.columns import Column, make_columns
from gridrisk.inputs.tables.faults import read_each
from gridrisk.inputs.tables.files import InputFile
from gridrisk.inputs.tables.grids import read_grid
from gridrisk.inputs.tables.notes import skipped_note, unused_note
from gridrisk.inputs.tables.numerals import is_figure, is_number, parse_numeral
from gridrisk.inputs.tables.options import ReadOptions
from gridrisk.inputs.tables.regions import side_by_side, with_rows
from gridrisk.inputs.tables.scales import divide, with_divisors
from gridrisk.numerics.arrays import Floats
from gridrisk.portfolio.labels import label_key

Kind = Literal["any", "correlations", "transitions"]

_TOTAL = re.compile(r"(row |grand )?(total|sum|summe)s?( .*)?")
#: The label of a row or column that sums or counts the others.
_MARGIN = re.compile(
    rf"{_TOTAL.pattern}|n|#( .+)?|(n|no\.?|num|number)[ _].+|number"
    r"|(.+[ _])?(counts?|issuers|obligors|firms|companies|obs|observations|size)( ?\(.*\))?"
)
_ONE_MATRIX = "Keep one matrix in a file or sheet, and nothing else."
_CAPTION = re.compile("horizon|transition|migration|moves|rates|matri", re.IGNORECASE)
_DEVIATION = re.compile(r"\s*[(\[] ?\d[\d.,]* ?%? ?[)\]]%?$")


@dataclass(frozen=True)
class MatrixBlock:
    """The columns of numbers in a file, with the labels beside and above them; () where there are none."""

    label: str
    rows: tuple[str, ...]
    headers: tuple[str, ...]
    columns: tuple[Column, ...]
    notes: tuple[str, ...]
    #: The column that `rows` come from.
    labels: Column | None
    #: The text above the numbers and in the corner, and that below if it speaks of them.
    title: str
    #: The columns that sum or count each row.
    margins: tuple[Column, ...]

    def written(self, *, gaps: bool) -> tuple[Floats, NDArray[np.bool_]]:
        """The numbers, divided as their % signs say, and which of them had a sign."""
        parts = read_each(self.columns, lambda column: with_divisors(column, gaps=gaps))
        values, divisors = (np.column_stack(each) for each in zip(*parts, strict=True))
        signed = ~np.isnan(divisors)
        return divide(values, np.where(signed, divisors, 1.0)), signed

    def require(self, fine: NDArray[np.bool_], problem: str) -> None:
        """Refuse a cell that is not `fine`."""
        for column, column_fine in zip(self.columns, fine.T, strict=True):
            column.require(column_fine, problem)


def read_block(file: InputFile, options: ReadOptions, kind: Kind = "any") -> MatrixBlock:
    """Find the numbers of a matrix. Labels may be above them, beside them, both or neither."""
    options = options.for_side_table()
    grid = read_grid(file, options)
    if kind == "transitions":
        grid = _without_deviations(grid)
    header, body = _find_rows(grid)
    headers = grid.rows[header] if header is not None else []
    if kind == "correlations" and header is not None:
        # Without its diagonal, a triangle has a row that is all label.
        below = range(header + 1, len(grid.rows))
        body = [
            at for at in below if at in body or (len(own := _given(grid.rows[at])) == 1 and own[0] in headers)
        ]
    if len(body) > 1 and _is_margin(filled(grid.rows[body[-1]])[0], headers, kind):
        body.pop()
    if sum(_has_labelled_numbers(part, body) for part in side_by_side(grid)) > 1:
        raise InputError(f"{grid.label} has two tables side by side. {_ONE_MATRIX}")
    if headers and len(headers) == len(grid.rows[body[0]]) - 1 and not is_number(grid.rows[body[0]][0]):
        headers = ["", *headers]  # R writes no cell above the row labels.
    columns = [replace(each, name="matrix") for each in make_columns(grid, headers, body, options)]
    labels, columns, unused = _sort_columns(columns)
    surplus = columns[len(body) :] if kind != "transitions" and not labels else columns
    margins = [each for each in surplus if _is_margin(each.header, labels.cells if labels else (), kind)]
    columns = [each for each in columns if each not in margins]
    if not columns:
        raise InputError(f"{grid.label} holds no matrix: none of its columns has numbers.")
    if labels:
        labels.require_intact("a label")
    rows = tuple(labels.text(gaps=True)) if labels else ()
    skipped = sorted(set(range(len(grid.rows))) - {header, *body})
    left_out = skipped_note(grid, skipped, "not part of the matrix")
    notes = (*grid.notes, *left_out, *unused_note(unused + margins))
    names = tuple(column.header for column in columns) if headers else ()
    # A DataFrame without labels is saved with its positions in their place.
    rows, names = (() if _are_positions(each) else each for each in (rows, names))
    _require_labels(grid, "row", rows, columns[0].rows)
    _require_labels(grid, "column", names, [column.position + 1 for column in columns])
    texts = {index: " ".join(map(as_text, filled(grid.rows[index]))) for index in skipped}
    captions = [text for index, text in texts.items() if index < body[0] or _CAPTION.search(text)]
    title = " ".join([*captions, labels.header if labels else ""])
    return MatrixBlock(grid.label, rows, names, tuple(columns), notes, labels, title, tuple(margins))


def _without_deviations(grid: CellGrid) -> CellGrid:
    """Agencies print a rate's standard deviation in brackets, in its cell or in the row below."""

    def is_deviation(cell: Cell) -> bool:
        if isinstance(cell, str):
            return bool(_DEVIATION.fullmatch(cell))
        return isinstance(cell, float) and cell <= 0  # A spreadsheet takes (4.8) for a negative number.

    def bare(cell: Cell) -> Cell:
        return rate if isinstance(cell, str) and is_number(rate := _DEVIATION.sub("", cell)) else cell

    rows = [list(map(bare, row)) for row in grid.rows]
    numbers = [list(filter(is_number, row)) or list(filter(is_deviation, row)) for row in rows]
    found = [at for at, own in enumerate(numbers) if at and len(own) > 1 and all(map(is_deviation, own))]
    # A row of zeros is a rating's, unless it has no label.
    found = [at for at in found if any(numbers[at]) or len(numbers[at]) == len(filled(rows[at]))]
    notes = skipped_note(grid, found, "standard deviations")
    if rows != grid.rows:
        notes.append(f"{grid.label}: the numbers in brackets after the rates are not used.")
    return with_rows(replace(grid, rows=rows), [at for at in range(len(rows)) if at not in found], notes)


def _has_labelled_numbers(part: CellGrid, body: Sequence[int]) -> bool:
    rows = [filled(part.rows[index]) for index in body]
    return sum(len(row) > 1 and not is_figure(row[0]) and is_figure(row[1]) for row in rows) > 1


def _require_labels(grid: CellGrid, kind: str, labels: Sequence[str], numbers: Sequence[int]) -> None:
    """If the rows or columns are labelled at all, each needs a label of its own."""
    keys = [key for key in map(label_key, labels) if key]
    if 3 * (len(keys) - len(set(keys))) > len(keys):
        raise InputError(f"{grid.label} has more than one matrix or table: its {kind}s repeat. {_ONE_MATRIX}")
    seen = set()
    for label, number in zip(labels, numbers, strict=False):
        key = label_key(label)
        if not key or key in seen:
            problem = f"the label {quoted(label)} is used twice" if key else "there is no label"
            raise InputError(f"{grid.label}, {kind} {number}: {problem}. Give each {kind} its own.")
        seen.add(key)


def _find_rows(grid: CellGrid) -> tuple[int | None, list[int]]:
    """The header's index if there is one, and those of the rows of numbers."""
    start = int(grid.headed)
    body = [index for index in range(start, len(grid.rows)) if _holds_numbers(grid.rows[index])]
    if not body:
        raise InputError(f"{grid.label} holds no matrix: none of its rows has numbers.")
    if grid.headed:
        return 0, list(range(1, len(grid.rows)))
    width = max(len(filled(grid.rows[index])) for index in body)
    # The headers may lack a corner and the label of a column of remarks, but a single word is a title.
    fewest_headers = max(width - 2, min(2, width - 1), 1)
    others = sorted(set(range(body[-1])) - set(body))
    wordy = [index for index in others if len(_given(grid.rows[index])) >= fewest_headers]
    # A title with a year or amount in it is told from a triangle's first row by the header below it.
    if wordy and sum(index < wordy[0] for index in body) <= sum(index > wordy[0] for index in body):
        first = next(index for index in body if index > wordy[0])
        header = max((i for i in wordy if i < first), key=lambda i: (len(filled(grid.rows[i])), i))
        if all(len(filled(grid.rows[index])) < width for index in body if index < header):
            return header, [index for index in body if index > header]
    if len(body) > 1 and _is_numeric_header(grid.rows[body[0]], grid.rows[body[1]]):
        return body[0], body[1:]
    return None, body


def _given(cells: Sequence[Cell]) -> list[Cell]:
    """The cells that are neither empty nor a dash or n/a. Once among words, NA is a label."""
    has_label_na = cells.count("NA") == 1 and not any(map(is_figure, cells))
    return [cell for cell in cells if not is_missing(cell) or (has_label_na and cell == "NA")]


def _holds_numbers(row: list[Cell]) -> bool:
    """Whether a row has a number, and at most as many words as its label and its slips explain."""
    cells = _given(row)[:20]
    numbers = sum(map(is_figure, cells))
    return numbers > 0 and 2 * numbers >= len(cells) - 1 and not as_text(cells[0]).endswith(":")


def _is_numeric_header(row: list[Cell], below: list[Cell]) -> bool:
    """Whether a first row of numbers is labels: distinct whole numbers that count up, or follow a corner."""
    cells = filled(row)
    if not is_number(cells[0]) or row[0] == "":
        # Numbered grades may stand between a count and Default, NR or Total, and one may be misspelt.
        cells = cells[: not is_number(cells[0])] + list(filter(is_number, cells))
    texts = [_whole(cell) for cell in (cells if is_number(cells[0]) else cells[1:])]
    if len(texts) < 2 or not all(map(str.isdecimal, texts)) or len(set(texts)) < len(texts):
        return False
    has_corner = len(texts) < len(cells) or (row[0] == "" and below[0] != "")
    counts_up = [int(text) for text in texts] == list(range(int(texts[0]), int(texts[0]) + len(texts)))
    if has_corner and row[0] != "":
        return _whole(filled(below)[0]) == texts[0] or (counts_up and texts[:3] == ["1", "2", "3"])
    return has_corner or counts_up


def _whole(cell: Cell) -> str:
    """The digits of a whole number, however it is written; else ""."""
    numeral = parse_numeral(cell)
    return (
        str(int(numeral.read(None))) if numeral and numeral.read(None) % 1 == 0 and not numeral.unit else ""
    )


def _is_margin(label: Cell, opposite: Sequence[Cell], kind: Kind) -> bool:
    """Whether a row or column holds totals or counts."""
    key = label_key(as_text(label))
    # A grade may be called N and a firm Total, and then has both a row and a column. No grade is Total.
    if kind == "transitions" and _TOTAL.fullmatch(key):
        return True
    return bool(_MARGIN.fullmatch(key)) and key not in [label_key(as_text(cell)) for cell in opposite]


def _sort_columns(columns: list[Column]) -> tuple[Column | None, list[Column], list[Column]]:
    """The column of labels, those of numbers, and those of remarks."""
    wordy = [
        each for each in columns if 2 * sum(map(is_figure, each.cells[:20])) < len(_given(each.cells[:20]))
    ]
    first, headers = columns[0], {column.header for column in columns[1:]}
    # A last label may be spelled otherwise above: D beside the grades 1, 2, 3, and Default over them.
    grades = first.cells if is_number(first.cells[-1]) or len(first.cells) < 3 else first.cells[:-1]
    texts = {_whole(cell) or as_text(cell) for cell in grades}
    whole_headers = set(filter(None, map(_whole, headers)))
    # Labels that are numbers have no header, or are the headers of the other columns.
    heads_others = first.header not in texts and 2 * len(texts - headers - whole_headers) < len(texts)
    if not wordy and any(headers) and (not first.header or heads_others):
        wordy = [first]
    labels = max(
        wordy, key=lambda each: (len(headers.intersection(each.cells)), len(set(each.cells))), default=None
    )
    unused = [each for each in wordy if each is not labels]
    if first.is_empty and first is not labels:
        unused.append(first)
    numbers = [each for each in columns if each is not labels and each not in unused]
    return labels, numbers, unused


def _are_positions(labels: tuple[str, ...]) -> bool:
    return list(map(_whole, labels)) == list(map(str, range(len(labels))))
