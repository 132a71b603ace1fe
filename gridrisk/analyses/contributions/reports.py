"""`gridrisk.contributions`: where a book's risk comes from, and what one name less or more would do."""

import re
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any, Literal

import numpy as np

from gridrisk import registry
from gridrisk.analyses.contributions.allocation import ADDITIVE, ASSETS, CHANGING, Allocation, Change, is_loss
from gridrisk.analyses.contributions.books import MethodLike, ModelLike, as_frame, of_creditor, total_exposure
from gridrisk.analyses.contributions.names import allocate, why_not_allocated
from gridrisk.analyses.contributions.slices import (
    Slices,
    allocate_slices,
    loan_book,
    slices_by,
    with_names_assets,
)
from gridrisk.errors import InputError, UnsupportedError, suggest
from gridrisk.models.base import Model
from gridrisk.models.notes import warn_of
from gridrisk.risk.request import Request, check_level

if TYPE_CHECKING:
    import pandas as pd

_CHANGES = {None: Change.NONE, "drop": Change.DROP, "add": Change.ADD}


class _Names(str):
    """The default of `by`: the model's own names. A typed "name" is the book's column, which may be finer."""


_NAMES = _Names("name")


def contributions(
    model: ModelLike,
    method: MethodLike = "auto",
    *,
    level: float = 0.999,
    by: str | Sequence[str] = _NAMES,
    change: Literal["drop", "add"] | None = None,
    sort: str = "expected_shortfall",
    currency: bool = False,
    relative: bool = False,
    creditor: str | None = None,
    seed: int = 0,
) -> "pd.DataFrame":
    """Each borrower's or label's part in the book's risk (its Euler allocation), worst first by `sort`.

    `by` is any column of the book, or several as in "sector+country", for a row for each combination.

    The parts add up to what `solve` gives, which is in `attrs["total"]`. With `change`, a row tells instead
    how the measures change if that name is dropped, or if one more like it is added: its incremental or
    marginal risk.

    Losses are fractions of today's total exposure, or amounts of `currency`. `relative` parts are shares of
    their total; `relative` changes are those of each book's loss as a fraction of its own exposure.
    """
    level = check_level(level)
    if currency and relative:
        raise InputError("Relative figures have no currency. Ask for one of the two.")
    whole, chosen = registry.build("model", model), registry.build("method", method)
    assets = (ASSETS,) if getattr(whole, "irb", False) else ()
    for key, value, choices in (
        ("change", change, tuple(_CHANGES)),
        ("sort", sort, (*(CHANGING if change else ADDITIVE), *assets)),
    ):
        if value not in choices:
            raise InputError(
                f"{key}: there is no choice {value!r} here. {suggest(value, filter(None, choices))}"
            )
    warn_of(whole.notes())
    book, request = of_creditor(whole, creditor), Request((level,), seed=seed)
    columns = [by] if isinstance(by, str) else list(by)
    if change and columns != ["name"]:
        raise InputError("Names are dropped and added one at a time. Ask by name, or for no change.")
    if reason := why_not_allocated(book, chosen):
        raise UnsupportedError(reason)
    amount = total_exposure(book) if currency else 1.0

    labels: Mapping[str, Any]
    if by is _NAMES or change or (columns == ["name"] and _names_are_labels(book)):
        (found,) = allocate(book, chosen, request, _CHANGES[change])
        found, labels = with_names_assets(book, found), {"name": found.names, "sector": found.sectors}
    else:
        labels, members = _slices(book, columns)
        (found,) = allocate_slices(book, chosen, request, members)
    frame = as_frame(_columns(found.relative() if relative else found, labels, sort, amount), found.warnings)
    frame.attrs.update(
        total=_in_currency(found.total, amount),
        level=level,
        resolution=found.resolution * amount,
        method_used=found.method_used,
    )
    return frame


def _names_are_labels(model: Model) -> bool:
    """Whether every row has the name of its borrower."""
    book = loan_book(model)
    return book is None or np.array_equal(book.name, book.group_name[book.group])


def _slices(model: Model, columns: list[str]) -> Slices:
    if not columns:
        raise InputError("by: name at least one column, such as sector.")
    try:
        return slices_by(model, *columns)
    except InputError:
        # A header may hold these signs itself, so they part columns only where it does not.
        parts = [part.strip() for column in columns for part in re.split("[+,]", column)]
        return slices_by(model, *parts)


def _columns(found: Allocation, labels: Mapping[str, Any], sort: str, amount: float) -> dict[str, Any]:
    """The table's columns, with the worst row first."""
    columns: dict[str, Any] = {}
    if (found.names is None and "name" not in labels) or (found.counts > 1).any():
        columns["count"] = found.counts.astype(np.int64)
    columns["exposure"] = found.exposure
    ending, errors = "_change" if found.change else "", found.errors
    for name, values in found.values.items():
        columns[name + ending] = values
        if name in errors:
            columns[f"{name}{ending}_error"] = errors[name]
    order = np.argsort(-(found.change or 1) * found.values[sort], kind="stable")
    taken = {*columns, "count", "level", "warning"}
    texts = {
        key + "_label" * (key in taken): np.array(each, dtype=object) for key, each in labels.items() if each
    }
    return {name: values[order] for name, values in (texts | _in_currency(columns, amount)).items()}


def _in_currency(values: Mapping[str, Any], amount: float) -> dict[str, Any]:
    return {name: value * amount if is_loss(name) else value for name, value in values.items()}
