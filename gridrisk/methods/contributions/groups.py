"""A mixture's groups of alike names in one row, over all its blocks, and who they are."""

from functools import cached_property
from itertools import pairwise

import numpy as np

from gridrisk.errors import InputError, UnsupportedError, suggest
from gridrisk.methods.base import Method
from gridrisk.methods.integration.support import outcome_table
from gridrisk.models.base import Model
from gridrisk.models.mixture import Mixture, MixtureModel, Roster
from gridrisk.numerics.compiled import Floats, Ints
from gridrisk.risk.distribution import LossDistribution
from gridrisk.risk.request import Request


class Groups:
    """What is known of each group whatever the state. Losses are one name's, as shares of the book."""

    def __init__(self, mixture: Mixture) -> None:
        self.blocks = blocks = mixture.blocks
        self.starts = np.cumsum([0, *(len(block.counts) for block in blocks)])
        #: Where each block's groups stand.
        self.of_block = [slice(start, end) for start, end in pairwise(self.starts)]
        #: The number of names, over all copies.
        self.counts: Floats = np.concatenate([block.counts * block.copies for block in blocks])
        #: One name's exposure.
        self.each: Floats = np.concatenate([block.exposure / block.counts for block in blocks])
        self._laws = [block.given(np.zeros((1, mixture.shared + block.own))) for block in blocks]

    def __len__(self) -> int:
        return len(self.counts)

    def places(self, roster: Roster) -> Ints:
        """Each entry's group."""
        return self.starts[roster.blocks] + roster.groups

    @cached_property
    def extremes(self) -> tuple[Floats, Floats]:
        """A name's largest gain and largest loss, neither below 0."""
        ends = [
            [np.broadcast_to(end, (1, len(block.counts)))[0] for end in law.bounds(0.0)]
            for block, law in zip(self.blocks, self._laws, strict=True)
        ]
        low, high = np.hstack(ends) * self.each
        return np.maximum(-low, 0.0), np.maximum(high, 0.0)

    @cached_property
    def values(self) -> list[Floats] | None:
        """Each block's table of the losses that its names can have; None if any law is continuous."""
        tables = [outcome_table(law) for law in self._laws]
        found = [t[0] * self.each[at, None] for t, at in zip(tables, self.of_block, strict=True) if t]
        return found if len(found) == len(tables) else None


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


def roster_of(model: MixtureModel, groups: Groups) -> Roster:
    """The model's names. Where it has none, an entry for each group."""
    if (roster := model.roster()) is not None:
        return roster
    places = np.arange(len(groups))
    blocks = np.searchsorted(groups.starts, places, side="right") - 1
    names = tuple(f"group {place + 1}" for place in places)
    return Roster(names, None, blocks, places - groups.starts[blocks], groups.counts)
