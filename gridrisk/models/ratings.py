"""Tables of ratings: the made-up example, default probabilities, and transitions over any horizon."""

import warnings
from functools import cache, lru_cache
from typing import NamedTuple

import numpy as np

from gridrisk.errors import InputError
from gridrisk.inputs.readers.matrices import Matrix, read_by_label, read_transitions
from gridrisk.inputs.tables.cells import quoted
from gridrisk.inputs.tables.files import InputFile
from gridrisk.inputs.tables.options import ReadOptions
from gridrisk.numerics.arrays import Floats, Ints
from gridrisk.portfolio.ratings import (
    are_agency_ratings,
    falling_pd,
    is_withdrawn,
    rating_keys,
    sort_ratings,
)

EXAMPLE = "example"
_RATINGS = ("AAA", "AA", "A", "BBB", "BB", "B", "CCC")
# Round, made-up figures of the usual size, in basis points.
_MOVES = (
    (9100, 800, 70, 18, 7, 3, 1, 1),
    (60, 9050, 800, 65, 14, 7, 2, 2),
    (5, 200, 9150, 570, 50, 16, 3, 6),
    (2, 18, 400, 9050, 420, 75, 15, 20),
    (1, 5, 24, 570, 8450, 770, 90, 90),
    (0, 3, 12, 35, 600, 8400, 550, 400),
    (0, 0, 15, 35, 100, 1450, 6200, 2200),
    (0, 0, 0, 0, 0, 0, 0, 10000),
)
_SPREADS = (35, 50, 80, 150, 300, 500, 1100)


def transition_table(source: InputFile | str, options: ReadOptions) -> Matrix:
    """One year's transitions, from the best rating to default."""
    return read_transitions(source, options) if isinstance(source, InputFile) else _example_transitions()


def spread_table(source: InputFile | str, options: ReadOptions) -> Matrix:
    """Each rating's credit spread."""
    if isinstance(source, InputFile):
        return read_by_label(source, options, "spread", ("credit spread",))
    note = "The example spreads are made up. Give your own with model.spreads=FILE."
    return Matrix("the example spreads", _RATINGS, ("spread",), np.c_[list(_SPREADS)] / 1e4, True, (note,))


@cache
def _example_transitions() -> Matrix:
    note = "The example transitions are made up. Give your own with model.transitions=FILE."
    states = (*_RATINGS, "D")
    return Matrix("the example transitions", states, states, np.array(_MOVES) / 1e4, True, (note,))


@lru_cache(maxsize=16)
def rungs(table: Matrix) -> Ints:
    """The rows along which notches move a name, in the table's order: all but default and the unrated."""
    rated = [not is_withdrawn(key) for key in rating_keys(table.rows).values()]
    return np.flatnonzero((table.values[:, -1] < 1) & rated)


def sorted_rungs(table: Matrix) -> tuple[Ints, list[str]]:
    """The rungs of a table of pds in any order, from best to worst, and notes on any ambiguity."""
    rows, pds, keys = rungs(table), table.values[:, -1], list(rating_keys(table.rows).values())
    notes = [
        f"notches do not move a name that is {quoted(label)}."
        for label, key in zip(table.rows, keys, strict=True)
        if is_withdrawn(key)
    ]
    if are_agency_ratings(listed := [keys[row] for row in rows]):
        order = sort_ratings(listed)
        rows = rows[np.argsort([order.index(key) for key in listed], kind="stable")]
        if fall := falling_pd([table.rows[row] for row in rows], pds[rows]):
            notes.append(f"{fall}, so that notch down lowers the risk.")
    else:
        written = rows[::-1] if pds[rows[0]] > pds[rows[-1]] else rows
        rows = written[np.argsort(pds[written], kind="stable")]
        if (rows != written).any():
            notes.append(
                f"notches follow the pds, not the rows: {', '.join(table.rows[row] for row in rows)}."
            )
    return rows, [f"{table.label}: {note}" for note in notes]


@lru_cache(maxsize=64)
def transitions_over(table: Matrix, horizon: float) -> Floats:
    """Whole years are powers of the matrix. The rest of a year comes from its generator."""
    years, rest = divmod(horizon, 1.0)
    moves = np.linalg.matrix_power(table.values, int(years))
    if rest:
        from scipy.linalg import expm

        moves = np.maximum(moves @ expm(rest * generator(table).rates), 0.0)
    return moves / moves.sum(axis=1, keepdims=True)


class Generator(NamedTuple):
    """The yearly rates of moves between ratings, and a note if they had to be repaired."""

    rates: Floats
    notes: tuple[str, ...]


@lru_cache(maxsize=16)
def generator(table: Matrix) -> Generator:
    """The logarithm of a transition matrix.

    Negative rates of the matrix logarithm become 0, and the row's other rates make up for that in proportion
    to their size (Israel, Rosenthal and Wei, "Finding generators for Markov chains via empirical transition
    matrices").
    """
    from scipy.linalg import expm, logm

    roots = np.linalg.eigvals(table.values)
    if ((roots.real < 1e-9) & (np.abs(roots.imag) < 1e-9)).any():
        raise InputError(
            f"{table.label} has no real logarithm, so it gives no transitions for part of a year. "
            "Use a horizon of whole years."
        )
    with warnings.catch_warnings(action="ignore"):  # The result is compared with the matrix below.
        rates = logm(np.array(table.values)).real
    negative = np.where(np.eye(len(rates), dtype=bool), 0.0, np.minimum(rates, 0.0))
    rates = rates - negative
    size = np.abs(rates).sum(axis=1, keepdims=True)
    rates += np.abs(rates) * negative.sum(axis=1, keepdims=True) / np.where(size > 0, size, 1.0)
    rates[-1] = 0.0
    change = np.abs(expm(rates) - table.values).max()
    note = (
        f"{table.label}: its logarithm has negative rates, which were repaired for the part of a year. "
        f"Over a whole year that would change a probability by up to {change:.2g}."
    )
    return Generator(rates, (note,) if change > 1e-10 else ())
