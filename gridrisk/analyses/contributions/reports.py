"""`gridrisk.contributions`: where a book's risk comes from, and what one name less or more would do."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any, Literal

import numpy as np

from gridrisk import registry
from gridrisk.analyses.contributions.allocation import ADDITIVE, CHANGING, Allocation, Change, is_loss
from gridrisk.analyses.contributions.books import MethodLike, ModelLike, as_frame, of_creditor, total_exposure
from gridrisk.analyses.contributions.names import allocate, why_not_allocated
from gridrisk.errors import InputError, UnsupportedError, suggest
from gridrisk.models.notes import warn_of
from gridrisk.risk.request import Request, check_level

if TYPE_CHECKING:
    import pandas as pd

_CHANGES = {None: Change.NONE, "drop": Change.DROP, "add": Change.ADD}


def contributions(
    model: ModelLike,
    method: MethodLike = "auto",
    *,
    level: float = 0.999,
    by: Literal["name", "sector"] = "name",
    change: Literal["drop", "add"] | None = None,
    sort: str = "expected_shortfall",
    currency: bool = False,
    relative: bool = False,
    creditor: str | None = None,
    seed: int = 0,
) -> "pd.DataFrame":
    """Each name's or sector's part in the book's risk (its Euler allocation), worst first by `sort`.

    The parts add up to what `solve` gives, which is in `attrs["total"]`. With `change`, a row tells instead
    how the measures change if that name is dropped, or if one more like it is added: its incremental or
    marginal risk.

    Losses are fractions of today's total exposure, or amounts of `currency`. `relative` parts are shares of
    their total; `relative` changes are those of each book's loss as a fraction of its own exposure.
    """
    level = check_level(level)
    if currency and relative:
        raise InputError("Relative figures have no currency. Ask for one of the two.")
    for key, value, choices in (
        ("by", by, ("name", "sector")),
        ("change", change, tuple(_CHANGES)),
        ("sort", sort, CHANGING if change else ADDITIVE),
    ):
        if value not in choices:
            raise InputError(
                f"{key}: there is no choice {value!r} here. {suggest(value, filter(None, choices))}"
            )
    whole, chosen = registry.build("model", model), registry.build("method", method)
    warn_of(whole.notes())
    book = of_creditor(whole, creditor)
    if by == "sector" and change:
        raise InputError("Names are dropped and added one at a time. Ask by name, or for no change.")
    if reason := why_not_allocated(book, chosen, by):
        raise UnsupportedError(reason)
    amount = total_exposure(book) if currency else 1.0

    (found,) = allocate(book, chosen, Request((level,), seed=seed), _CHANGES[change])
    found = found.by_label(book.row_labels()[by]) if by == "sector" else found
    frame = as_frame(_columns(found.relative() if relative else found, sort, amount), found.warnings)
    frame.attrs.update(
        total=_in_currency(found.total, amount),
        level=level,
        resolution=found.resolution * amount,
        method_used=found.method_used,
    )
    return frame


def _columns(found: Allocation, sort: str, amount: float) -> dict[str, Any]:
    """The table's columns, with the worst row first."""
    labels = {"name": found.names, "sector": found.sectors}
    columns: dict[str, Any] = {key: np.array(each, dtype=object) for key, each in labels.items() if each}
    if found.names is None or (found.counts != 1).any():
        columns["count"] = found.counts.astype(np.int64)
    columns["exposure"] = found.exposure
    ending, errors = "_change" if found.change else "", found.errors
    for name, values in found.values.items():
        columns[name + ending] = values
        if name in errors:
            columns[f"{name}{ending}_error"] = errors[name]
    order = np.argsort(-(found.change or 1) * found.values[sort], kind="stable")
    return {name: values[order] for name, values in _in_currency(columns, amount).items()}


def _in_currency(values: Mapping[str, Any], amount: float) -> dict[str, Any]:
    return {name: value * amount if is_loss(name) else value for name, value in values.items()}
