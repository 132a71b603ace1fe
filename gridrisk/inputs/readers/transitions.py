"""A matrix of transitions between ratings, as agencies and banks publish it."""

from dataclasses import replace
from functools import lru_cache

import numpy as np

from gridrisk.errors import InputError
from gridrisk.inputs.readers.matrices import Matrix, matrix_of
from gridrisk.inputs.readers.matrix_layout import MatrixBlock, read_block
from gridrisk.inputs.readers.plausibility import horizon_notes
from gridrisk.inputs.tables.cells import quoted, some
from gridrisk.inputs.tables.columns import RESIDUE
from gridrisk.inputs.tables.files import InputFile
from gridrisk.inputs.tables.options import ReadOptions
from gridrisk.inputs.tables.scales import divide
from gridrisk.numerics.arrays import Floats
from gridrisk.portfolio.ratings import (
    are_agency_ratings,
    falling_pd,
    find_ratings,
    is_withdrawn,
    rating_keys,
    sort_ratings,
)
from gridrisk.text import counted

_SHAPE = "It needs a column for each rating and for default, and a row for each rating."
#: How far a row of transitions may be from 1: eighteen entries, each rounded to a tenth of a percent.
_ROW_SUM_SLACK = 0.005


@lru_cache(maxsize=16)
def read_transitions(file: InputFile, options: ReadOptions) -> Matrix:
    """One year's rating transitions: square, from the best rating to default, which is last and absorbing.

    Rows may be in percent or be counts, and are rescaled to sum to 1 if they nearly do. The row for default
    may be missing. A column of withdrawn ratings (NR) is spread over the others, and the agencies' ratings
    may come in any order. Notes tell each of these.
    """
    block = read_block(file, options, "transitions")
    horizon = horizon_notes(block.label, block.title, "transitions")
    notes: list[str] = []
    values = _probabilities(block, notes)
    states, values, reordered = _order_states(block, values)
    if len(states) < len(block.columns):
        notes.append("the share of withdrawn ratings was spread over each row in proportion.")
    if reordered:
        notes.append("the ratings were put in order, from the best to default.")
    if len(values) < len(states):
        values = np.vstack([values, np.eye(len(states))[-1]])
        notes.append(f"added the row for {states[-1]!r}, which is never left.")
    values = values / values.sum(axis=1, keepdims=True)
    if values[-1, -1] < 1 - RESIDUE or values[0, -1] > values[-2, -1]:
        raise InputError(
            f"{block.label} must list the ratings from best to worst, and then default, which is never left. "
            f"Its states are {some(states)}."
        )
    if not are_agency_ratings(rating_keys(states).values()) and (fall := falling_pd(states, values[:, -1])):
        notes.append(f"the rows should run from best to worst, but {fall}. Check their order.")
    matrix = matrix_of(block, values, *notes)
    return replace(matrix, notes=(*matrix.notes, *horizon), rows=states, columns=states, reordered=reordered)


def _probabilities(block: MatrixBlock, notes: list[str]) -> Floats:
    """The block's numbers as fractions, in rows that nearly add up to 1."""
    values, signed = block.written(gaps=True)
    # Agencies print a dash for a move that never happened. The row's sum shows whether that is all it is.
    blanks, values = int(np.isnan(values).sum()), np.nan_to_num(values)
    block.require(values >= -RESIDUE, "is negative, so it is no probability.")
    values = np.maximum(values, 0)
    if not signed.any() and _are_counts(block, values):
        notes.append("the numbers were taken for counts, and divided by the sum of their row.")
        values = values / np.maximum(values.sum(axis=1, keepdims=True), 1)
    elif np.median(values.sum(axis=1)) > 50:  # Nearer to 100 than to 1, so in percent.
        values = divide(values, np.where(signed, 1.0, 100.0))
    if not values[-1].any() and block.rows and block.headers:
        # No one started in default, so no one left it.
        for column in find_ratings(block.rows[-1:], block.headers).values():
            values[-1, column] = column in find_ratings(["Default"], block.headers).values()
    sums = values.sum(axis=1)
    by_columns = values.shape[1] > 1 and np.allclose(values.sum(axis=0), 1, atol=_ROW_SUM_SLACK)
    if (wrong := np.flatnonzero(np.abs(sums - 1) > _ROW_SUM_SLACK)).size:
        raise InputError(
            f"{block.label}, row {block.columns[0].rows[wrong[0]]}: the probabilities add up to "
            f"{sums[wrong[0]]:.2%}, not 100%. Each row holds the moves from one rating, default included"
            + (", so transpose the matrix." if by_columns else ".")
        )
    if blanks:
        notes.append(f"{counted(blanks, 'cell')} without a number counted as 0.")
    if (gap := np.abs(sums - 1).max()) > RESIDUE:
        notes.append(f"rows were rescaled to add up to 1; the furthest was off by {gap:.2g}.")
    return values


def _are_counts(block: MatrixBlock, values: Floats) -> bool:
    """Whole numbers, whose rows do not pass for percentages with a slip, or match a column of totals."""
    sums = values.sum(axis=1)
    in_percent = 2 * (sums == 100).sum() > len(sums) or (values.sum(axis=0) == 100).all()
    if (values % 1).any() or sums.max() <= 2 or in_percent:
        return False
    far_from_100 = (np.abs(sums[sums > 0] - 100) > 15).mean() > 0.5
    return bool(far_from_100) or any((each.parse(gaps=True)[0] == sums).all() for each in block.margins)


def _order_states(block: MatrixBlock, values: Floats) -> tuple[tuple[str, ...], Floats, bool]:
    """The states from best to default, their rows (that of default may be missing), and whether any moved."""
    height, width = values.shape
    missing_default = ("D",) if len(block.rows) == width - 1 else ()
    heads = block.headers or (block.rows + missing_default if block.rows else tuple(map(str, range(width))))
    row_labels = block.rows or heads[:height]
    key_of = rating_keys([*row_labels, *heads])
    row_of = {key_of[label]: row for row, label in enumerate(row_labels)}
    column_of = {key_of[label]: column for column, label in enumerate(heads)}
    listed = [key for key in row_of | column_of if not is_withdrawn(key)]
    keys = sort_ratings(listed)
    for key in keys:
        if key not in column_of:
            assert block.labels is not None  # Without labels, the rows go by the headers.
            label = quoted(row_labels[row_of[key]])
            block.labels.refuse(row_of[key], f"{label} is not among the headers {some(heads)}. {_SHAPE}")
        if key not in row_of and key != keys[-1]:
            raise InputError(f"{block.label} has no row for {quoted(heads[column_of[key]])}. {_SHAPE}")
    if len(column_of) != width or len(row_of) != height or len(keys) < 2:
        raise InputError(f"{block.label} has {height} rows and {width} columns of numbers. {_SHAPE}")
    values = values[np.ix_([row_of[key] for key in keys if key in row_of], [column_of[key] for key in keys])]
    if not values.sum(axis=1).all():
        raise InputError(f"{block.label} has a rating that is always withdrawn. Remove its row and column.")
    return tuple(heads[column_of[key]] for key in keys), values, keys != listed
