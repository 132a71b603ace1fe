"""From the model that a user gives to the book of names whose risk is taken apart."""

import numpy as np

from gridrisk import registry
from gridrisk.analyses.contributions.frames import ModelLike
from gridrisk.errors import InputError, UnsupportedError, suggest
from gridrisk.methods.base import Method
from gridrisk.mixture.blocks import Mixture
from gridrisk.models.base import MixtureModel, Model
from gridrisk.models.notes import warn_of
from gridrisk.risk.distribution import LossDistribution
from gridrisk.risk.request import Request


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
            f"model={model.name} is no book of names. Use a credit model, as in model.portfolio=book.csv."
        )
    return model


def of_creditor(model: MixtureModel, creditor: str | None) -> MixtureModel:
    """The model of one creditor's loss; without one, that of all the debt."""
    if creditor is None:
        return model
    if creditor not in (creditors := model.creditor_models()):
        fix = suggest(creditor, creditors) if creditors else "This model has a single one, so leave it out."
        raise InputError(f"There is no creditor {creditor!r}. {fix}")
    return creditors[creditor]


def solve_whole(model: MixtureModel, method: Method, request: Request) -> LossDistribution:
    """The law of the loss on all the debt, however many creditors share it."""
    return method.solve(_AllDebt(debtors=model) if model.creditor_models() else model, request)


class _AllDebt(MixtureModel):
    name = "book"

    debtors: MixtureModel

    def mixture(self) -> Mixture:
        return self.debtors.mixture()
