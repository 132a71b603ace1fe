"""From the model that a user gives to the book of names whose risk is taken apart."""

from typing import TypeVar

import numpy as np

from gridrisk import registry
from gridrisk.analyses.contributions.frames import ModelLike
from gridrisk.errors import InputError, UnsupportedError, suggest
from gridrisk.models.base import ClaimsModel, MixtureModel, Model
from gridrisk.models.notes import warn_of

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
