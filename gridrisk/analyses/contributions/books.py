"""What the three public functions take and give: a book of names, and a table."""

import warnings
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any, TypeVar

import numpy as np

from gridrisk import registry
from gridrisk.errors import AccuracyWarning, InputError, UnsupportedError, suggest
from gridrisk.methods.base import Method
from gridrisk.models.base import ClaimsModel, MixtureModel, Model
from gridrisk.models.notes import warn_of

if TYPE_CHECKING:
    import pandas as pd

ModelLike = Model | str | Mapping[str, Any]
MethodLike = Method | str | Mapping[str, Any]
Book = TypeVar("Book", bound=Model)


def total_exposure(model: Model) -> float:
    """What turns a fraction into an amount."""
    amount = model.extra_outputs().get("total_exposure")
    if amount is None:
        raise InputError("Amounts of currency need a book with exposures, as in model.portfolio=book.csv.")
    return float(np.sum(amount))


def given_book(model: ModelLike) -> MixtureModel:
    """The model that a public function was given, whose caller is warned of its notes."""
    book = with_names(registry.build("model", model))
    warn_of(book.notes(), stacklevel=4)
    return book


def with_names(model: Model) -> MixtureModel:
    """The model, if it is made of names."""
    if not isinstance(model, MixtureModel):
        raise UnsupportedError(
            f"model={model.name} is no book of names that default once. Use a copula or a Merton model."
        )
    return model


def of_creditor(model: Book, creditor: str | None) -> Book | MixtureModel:
    """The model of one creditor's loss; without one, that of all the debt."""
    if creditor is None:
        return model
    creditors = model.creditor_models() if isinstance(model, ClaimsModel) else {}
    if creditor not in creditors:
        fix = suggest(creditor, creditors) if creditors else "This model has a single one, so leave it out."
        raise InputError(f"There is no creditor {creditor!r}. {fix}")
    return creditors[creditor]


def as_frame(columns: Mapping[str, Any], reasons: tuple[str, ...]) -> "pd.DataFrame":
    """The columns as a table, once the caller's caller has been warned of each reason."""
    import pandas as pd

    for reason in reasons:
        warnings.warn(reason, AccuracyWarning, stacklevel=3)
    frame = pd.DataFrame(dict(columns))
    frame.attrs["warnings"] = reasons
    return frame
