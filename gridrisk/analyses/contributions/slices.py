"""Slices of a book: sets of its rows, such as those with one label, and their contributions."""

from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from gridrisk.analyses.contributions.allocation import Allocation
from gridrisk.analyses.contributions.names import allocate
from gridrisk.errors import InputError, UnsupportedError, suggest
from gridrisk.methods.base import Method
from gridrisk.mixture.blocks import RowSplit
from gridrisk.models.base import Model
from gridrisk.models.loans import LoanModel, Loans
from gridrisk.numerics.arrays import Floats, Ints
from gridrisk.portfolio.books import LoanBook
from gridrisk.risk.distribution import LossDistribution
from gridrisk.risk.request import Request

if TYPE_CHECKING:
    from scipy.sparse import csr_array


class Slices(NamedTuple):
    """The combinations of labels that some row has, in sorted order."""

    #: For each column, each slice's label.
    labels: dict[str, tuple[str, ...]]
    #: Slices × rows, with 1 where the row is in the slice.
    members: "csr_array"


def slices_by(model: Model, *columns: str) -> Slices:
    """The rows that agree in all the columns. Nothing is solved.

    A loan without any amount is in no slice. One that a lever empties is, so all cells have the same slices.
    """
    book, found = loan_book(model), [_labels(model, column) for column in columns]
    size = len(found[0][1])
    rows = (
        np.flatnonzero(book.exposure + (0.0 if book.undrawn is None else book.undrawn))
        if book
        else np.arange(size)
    )
    place = np.zeros(len(rows), int)
    for values, codes in found:
        _, first, place = np.unique(place * len(values) + codes[rows], True, True)
    labels = {
        column: tuple(values[codes[rows[first]]])
        for column, (values, codes) in zip(columns, found, strict=True)
    }
    return Slices(labels, _sparse(np.ones(len(rows)), place, rows, (len(first), size)))


def allocate_slices(
    model: Model, method: Method, request: Request, members: Any, solved: LossDistribution | None = None
) -> list[Allocation]:
    """At each level, the contributions of any sets of rows, with their errors.

    `members` is sets × rows, dense or sparse, and the sets may overlap. For `solved`, see `allocate`.
    """
    from scipy.sparse import csr_array

    members = csr_array(members, dtype=float)
    if not isinstance(model, LoanModel) or model.portfolio is None:
        found = allocate(model, method, request, solved=solved)
        return [each.summed(members, members @ each.counts, members @ each.exposure) for each in found]
    loans = Loans(model)
    rows, sizes = np.flatnonzero(loans.exposure), (len(loans.exposure), len(loans.first_row))
    # How many of each borrower's rows each set holds.
    held = members @ _sparse(np.ones(len(rows)), rows, loans.borrower[rows], sizes)
    lengths = np.bincount(loans.borrower[rows], minlength=sizes[1])
    book: Model
    if np.array_equal(held.data, lengths[held.indices]):
        book, split = model, RowSplit(rows, loans.borrower[rows], 1 / lengths[loans.borrower[rows]])
    elif given := model.row_split():
        book, split = given
    else:
        raise UnsupportedError(
            f"model={model.name} cannot split a borrower's risk among its rows. Choose columns in which the "
            "rows of each borrower agree."
        )
    found = allocate(
        book, method, request, solved=solved if book is model else None, by_step=split.step is not None
    )
    if book is not model:
        # The same names in steps draw other random numbers than the solve that the parts must add up to.
        solved = solved or method.solve(model, request)
        found = [each.adding_up_to(solved) for each in found]
    weights = members @ _shares(split, loans, found[0])
    counts, exposure = np.diff(held.indptr) * 1.0, members @ loans.exposure / loans.total_exposure
    found = [each.summed(weights, counts, exposure) for each in found]
    if model.irb:
        assets = model._risk_weighted_assets(loans) / loans.total_exposure
        found = [each.with_assets(members @ assets, assets.sum()) for each in found]
    return found


def with_names_assets(model: Model, found: Allocation) -> Allocation:
    """The allocation to a model's names, with their risk-weighted assets if the model has any."""
    if not isinstance(model, LoanModel) or not model.irb:
        return found
    loans = Loans(model)
    assets = loans.total(model._risk_weighted_assets(loans)) / loans.total_exposure
    listed = assets[_listed(loans, found)]
    return found.with_assets(listed / found.counts if found.change else listed, assets.sum())


def loan_book(model: Model) -> LoanBook | None:
    """The model's book, if that is one of loans."""
    return model._book() if isinstance(model, LoanModel) else None


def _listed(loans: Loans, found: Allocation) -> np.ndarray:
    """Which borrowers an allocation lists. A model may leave out those without exposure."""
    return (loans.shares > 0) | (len(found.exposure) == len(loans.shares))


def _shares(split: RowSplit, loans: Loans, found: Allocation) -> "csr_array":
    """Each row's share of each of the allocation's figures."""
    listed = _listed(loans, found)
    kept = listed[split.name]
    places = (np.cumsum(listed) - 1)[split.name[kept]]
    if split.step is not None and found.steps is not None:
        places = found.steps[places] + split.step[kept]
    shape = len(loans.exposure), len(found.values["expected_loss"])
    return _sparse(split.share[kept], split.row[kept], places, shape)


def _sparse(values: Floats, rows: Ints, columns: Ints, shape: tuple[int, int]) -> "csr_array":
    from scipy.sparse import csr_array

    return csr_array((values, (rows, columns)), shape=shape)


def _labels(model: Model, column: str) -> tuple[np.ndarray, Ints]:
    """A column's distinct labels in order, and each row's place among them."""
    book = loan_book(model)
    labels = {} if book else model.row_labels()
    if column == "sector" and (book.sector is None if book else column not in labels):
        raise UnsupportedError(
            "The book has no sectors. Name their column, as in model.columns.sector=HEADER."
        )
    if book:
        found = book.labels(column)
        order = np.argsort(found.values)
        return found.values[order], np.argsort(order)[found.codes]
    if column not in labels:
        raise InputError(f"The book has no column {column!r}. {suggest(column, labels)}")
    return np.unique(np.array(labels[column], dtype=object), return_inverse=True)
