"""Slices of a book: sets of its rows, such as those with one label, and their contributions."""

from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from gridrisk.analyses.contributions.allocation import Allocation
from gridrisk.analyses.contributions.names import allocate
from gridrisk.errors import InputError, suggest
from gridrisk.methods.base import Method
from gridrisk.models.base import Model
from gridrisk.numerics.arrays import Ints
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
    """The rows that agree in all the columns. Nothing is solved."""
    from scipy.sparse import csr_array

    found = [_labels(model, column) for column in columns]
    place = found[0][1]
    for values, codes in found[1:]:
        place = np.unique(place * len(values) + codes, return_inverse=True)[1]
    _, first, place = np.unique(place, return_index=True, return_inverse=True)
    labels = {
        column: tuple(np.array(values, dtype=object)[codes[first]])
        for column, (values, codes) in zip(columns, found, strict=True)
    }
    return Slices(labels, csr_array((np.ones(len(place)), (place, np.arange(len(place))))))


def allocate_slices(
    model: Model, method: Method, request: Request, members: Any, solved: LossDistribution | None = None
) -> list[Allocation]:
    """At each level, the contributions of any sets of rows, with their errors.

    `members` is sets × rows, dense or sparse, and the sets may overlap. For `solved`, see `allocate`.
    """
    from scipy.sparse import csr_array

    members = csr_array(members, dtype=float)
    return [each.summed(members) for each in allocate(model, method, request, solved=solved)]


def _labels(model: Model, column: str) -> tuple[Any, Ints]:
    """A column's distinct labels, and each row's place among them."""
    labels = model.row_labels()
    if column not in labels:
        raise InputError(f"The book has no column {column!r}. {suggest(column, labels)}")
    values, codes = np.unique(np.array(labels[column], dtype=object), return_inverse=True)
    return values, codes
