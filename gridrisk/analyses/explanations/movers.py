"""The names whose contribution to the shortfall moved most."""

from collections import defaultdict
from dataclasses import replace
from typing import Any

import numpy as np

from gridrisk import registry
from gridrisk.analyses.cell import Cell
from gridrisk.analyses.contributions.books import of_creditor
from gridrisk.analyses.contributions.names import why_not_allocated
from gridrisk.analyses.contributions.slices import allocate_slices, slices_by
from gridrisk.analyses.explanations.books import BookPair
from gridrisk.analyses.explanations.drivers import Transition
from gridrisk.errors import UnsupportedError
from gridrisk.models.loans import LoanModel
from gridrisk.numerics.arrays import Floats
from gridrisk.portfolio.labels import label_key
from gridrisk.risk.outputs import EXPOSURE


def movers(transition: Transition, creditor: str | None) -> tuple[dict[str, Any], dict[str, Any]]:
    """The columns, with the largest move first, and what is to be said of them."""
    level, notes = max(transition.before.request.levels), list(transition.notes)
    cells, column = (transition.before, transition.after), "name"
    try:
        sides = [_by_name(cell, column, level, creditor, notes) for cell in cells]
    except UnsupportedError:
        if not all(isinstance(cell.model, LoanModel) for cell in cells):
            raise
        # Some models know a borrower's risk, but not that of each of its loans.
        column = "group"
        sides = [_by_name(cell, column, level, creditor, notes) for cell in cells]
    spelling = {label_key(name): name for names, _, _ in sides for name in names}
    places = {key: place for place, key in enumerate(sorted(spelling))}
    before, after = figures = np.zeros((2, len(places), 4))
    for (names, own, _), side in zip(sides, figures, strict=True):
        np.add.at(side, [places[label_key(name)] for name in names], own)
    change, error = (after - before).T, np.hypot(before[:, 3], after[:, 3])
    change[np.abs(change) <= 1e-9 * np.abs(before).T] = 0.0
    columns = {"name": np.array([spelling[key] for key in places], dtype=object)}
    if transition.books:
        kinds = _kinds(transition.books, column)
        columns["changed"] = np.array([", ".join(kinds[key]) for key in places], dtype=object)
    columns |= {
        "exposure_change": change[0],
        "expected_loss_change": change[1],
        "expected_shortfall_before": before[:, 2],
        "expected_shortfall_after": after[:, 2],
        "expected_shortfall_change": change[2],
    }
    if error.any():
        columns["expected_shortfall_change_error"] = error
    order = np.argsort(-np.abs(change[2]), kind="stable")
    warnings = tuple(dict.fromkeys(text for _, _, texts in sides for text in texts))
    facts = {"level": level, "unit": "currency", "notes": tuple(dict.fromkeys(notes)), "warnings": warnings}
    return {name: values[order] for name, values in columns.items()}, facts


def _by_name(
    cell: Cell, column: str, level: float, creditor: str | None, notes: list[str]
) -> tuple[tuple[str, ...], Floats, tuple[str, ...]]:
    """The names; each one's exposure, expected loss, shortfall and its error; and any warnings."""
    model, method = of_creditor(cell.model, creditor), cell.method
    if (amount := model.extra_outputs().get(EXPOSURE)) is None:
        raise UnsupportedError("Names need a book before and after, as in model.portfolio=book.csv.")
    if why_not_allocated(model, method):
        notes.append(
            f"method={method.name} does not look at single names, so method=auto gave their figures."
        )
        if reason := why_not_allocated(model, method := registry.build("method", "auto")):
            raise UnsupportedError(reason)
    slices = slices_by(model, column)
    (found,) = allocate_slices(model, method, replace(cell.request, levels=(level,)), slices.members)
    error = found.errors.get("expected_shortfall", np.zeros(len(found.exposure)))
    figures = found.exposure, found.values["expected_loss"], found.values["expected_shortfall"], error
    return slices.labels[column], np.sum(amount) * np.column_stack(figures), found.warnings


def _kinds(pair: BookPair, column: str) -> dict[str, dict[str, None]]:
    """The kinds of change that the loans with each label have."""
    labels = [book.labels(column) for book in pair.books]
    found: dict[str, dict[str, None]] = defaultdict(dict)
    for kind in pair.changed:
        for own, rows in zip(labels, (pair.old, pair.new), strict=True):
            for name in own.values[own.codes[rows[pair.changes[kind] & (rows >= 0)]]]:
                found[label_key(name)][kind] = None
    return found
