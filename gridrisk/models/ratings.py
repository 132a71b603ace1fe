"""Tables of ratings: the made-up example, default probabilities, and transitions over any horizon."""

import warnings
from functools import cache, lru_cache

import numpy as np

from gridrisk.errors import InputError
from gridrisk.inputs.readers.matrices import Matrix, read_by_label
from gridrisk.inputs.readers.transitions import read_transitions
from gridrisk.inputs.tables.cells import quoted
from gridrisk.inputs.tables.files import InputFile
from gridrisk.inputs.tables.options import ReadOptions
from gridrisk.numerics.arrays import Floats, Ints
from gridrisk.portfolio.ratings import (
    are_agency_ratings,
    falling_pd,
    is_withdrawn,
    multiplied,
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


#: The probabilities of all moves up to a horizon, and a note if they had to be repaired.
Transitions = tuple[Floats, tuple[str, ...]]


@lru_cache(maxsize=64)
def transitions_over(table: Matrix, horizon: float, pd_multiplier: float = 1.0) -> Transitions:
    """Whole years are powers of the stressed one-year matrix. The rest of a year comes from its generator."""
    yearly, label = table.values, table.label
    if pd_multiplier != 1:
        pd, alive = multiplied(yearly[:, -1], pd_multiplier), yearly[:, :-1].sum(axis=1)
        kept = (1 - pd) / np.where(alive > 0, alive, 1.0)
        yearly, label = np.column_stack([yearly[:, :-1] * kept[:, None], pd]), f"{label} under pd_multiplier"
    years, rest = divmod(horizon, 1.0)
    part, notes = _part_of_a_year(yearly, rest, label) if rest else (np.eye(len(yearly)), ())
    moves = np.linalg.matrix_power(yearly, int(years)) @ part
    return moves / moves.sum(axis=1, keepdims=True), notes


def _part_of_a_year(yearly: Floats, share: float, label: str) -> Transitions:
    """From the logarithm of the matrix.

    Negative rates of the matrix logarithm become 0, and the row's other rates make up for that in proportion
    to their size (Israel, Rosenthal and Wei, "Finding generators for Markov chains via empirical transition
    matrices").
    """
    from scipy.linalg import expm, logm

    # A rating with a pd of 1 defaults at an infinite rate, so to reach it is to default.
    alive = np.flatnonzero(yearly[:, -1] < 1)
    among_alive, rates = np.ix_(alive, alive), np.zeros(yearly.shape)
    roots = np.linalg.eigvals(yearly[among_alive])
    if ((roots.real < 1e-9) & (np.abs(roots.imag) < 1e-9)).any():
        raise InputError(
            f"{label} has no real logarithm, so it gives no transitions for part of a year. "
            "Use a horizon of whole years."
        )
    if len(alive):
        with warnings.catch_warnings(action="ignore"):  # The result is compared with the matrix below.
            rates[among_alive] = logm(yearly[among_alive]).real
    rates[:, -1] = -rates.sum(axis=1)
    negative = np.where(np.eye(len(rates), dtype=bool), 0.0, np.minimum(rates, 0.0))
    rates = rates - negative
    size = np.abs(rates).sum(axis=1, keepdims=True)
    rates += np.abs(rates) * negative.sum(axis=1, keepdims=True) / np.where(size > 0, size, 1.0)
    part, change = yearly.copy(), np.abs(expm(rates) - yearly)[alive].max(initial=0.0)
    part[alive] = np.maximum(expm(share * rates), 0.0)[alive]
    note = (
        f"{label}: its logarithm has negative or infinite rates, which were repaired for the part of a year. "
        f"Over a whole year that would change a probability by up to {change:.2g}."
    )
    return part, (note,) if change > 1e-10 else ()
