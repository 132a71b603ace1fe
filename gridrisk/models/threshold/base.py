"""What all threshold models share: the way from their parameters to a mixture."""

from abc import abstractmethod
from collections.abc import Mapping, Sequence
from functools import lru_cache
from typing import NamedTuple, Self

import numpy as np
from pydantic import model_validator

from gridrisk.mixture.blocks import Mixture, Roster, RowSplit
from gridrisk.mixture.divisible import DivisibleBook
from gridrisk.models.base import MixtureModel, Model
from gridrisk.models.checks import finite_size
from gridrisk.models.loans import Loans
from gridrisk.models.row_losses import RowLosses
from gridrisk.models.threshold.assembly import Assembly, assemble
from gridrisk.models.threshold.dependence import FactorModel
from gridrisk.models.threshold.latent import Latent
from gridrisk.models.threshold.obligors import Obligors

#: These parameters name no file and cannot contradict one another.
PLAIN = frozenset({"size", "horizon", "pd", "lgd", "correlation"})


class ThresholdModel(FactorModel, MixtureModel):
    """Equal names or a book of loans, whose fate a latent variable √ρ Y + √(1−ρ) ε decides."""

    counts_defaults = True

    @abstractmethod
    def _obligors(self, loans: Loans) -> Obligors:
        """Each obligor's outcomes and their probabilities."""

    @abstractmethod
    def _row_losses(self, loans: Loans) -> RowLosses:
        """What each row can lose, and how likely that is."""

    def _latent(self) -> Latent:
        return Latent()

    @property
    def _is_plain(self) -> bool:
        return self.__pydantic_fields_set__ <= PLAIN

    @model_validator(mode="after")
    def _fits_together(self) -> Self:
        if not self._is_plain:
            _resolved(self)
        return self

    def mixture(self) -> Mixture:
        return _assembled(self, counting=False, folding=True, in_steps=False).mixture

    def roster(self) -> Roster | None:
        return _View(whole=self).roster()

    @property
    def _has_own_book(self) -> bool:
        # A plug-in's subclass may make another mixture of the book, which only it knows.
        return self.portfolio is not None and type(self).mixture.__module__.startswith("gridrisk.")

    def unfolded(self) -> MixtureModel:
        return _View(whole=self, folding=False) if self._has_own_book else self

    def divisible(self) -> DivisibleBook | None:
        return _divisible(_resolved(self).obligors, self._latent()) if self._has_own_book else None

    def row_labels(self) -> Mapping[str, Sequence[str]]:
        return _resolved(self).loans.labels() if self._has_own_book else super().row_labels()

    def row_split(self) -> tuple[Model, RowSplit] | None:
        obligors, split = _by_row(self)
        if split.step is not None and not self._has_own_book:
            return None
        is_same = (obligors.steps is None) == (_resolved(self).obligors.steps is None)
        return self if is_same else _View(whole=self, in_steps=True), split

    def default_count(self) -> tuple[Model, int]:
        size = self.size if self.portfolio is None else len(_resolved(self).obligors.counts)
        return _View(whole=self, counting=True), finite_size(size)

    def notes(self) -> tuple[str, ...]:
        return tuple(_resolved(self).loans.notes)


class _View(MixtureModel):
    """Another mixture of a threshold model's obligors."""

    name = "book"

    whole: ThresholdModel
    #: Whether the loss is the share of them that default.
    counting: bool = False
    #: Whether the factor of a name that is alone in its sector becomes that name's noise.
    folding: bool = True
    #: Whether they are `Ladders`, because their rows do not share a loss in fixed proportions.
    in_steps: bool = False

    def mixture(self) -> Mixture:
        return _assembled(
            self.whole, counting=self.counting, folding=self.folding, in_steps=self.in_steps
        ).mixture

    def divisible(self) -> DivisibleBook | None:
        return _divisible(_by_row(self.whole)[0], self.whole._latent()) if self.in_steps else None

    def row_labels(self) -> Mapping[str, Sequence[str]]:
        return self.whole.row_labels() if self.in_steps else super().row_labels()

    def roster(self) -> Roster | None:
        _, blocks, groups = _assembled(
            self.whole, counting=self.counting, folding=self.folding, in_steps=self.in_steps
        )
        return _resolved(self.whole).loans.roster(blocks, groups)


def _divisible(obligors: Obligors, latent: Latent) -> DivisibleBook | None:
    from gridrisk.models.threshold.by_factor import ThresholdBook

    if not obligors.exposure.all():
        obligors = obligors.take(np.flatnonzero(obligors.exposure))
    return ThresholdBook(obligors, latent) if obligors.correlation.max() < 1 else None


# The caches stand outside the models, so that a model stays small to pickle and equal ones share the work.


class _Resolved(NamedTuple):
    loans: Loans
    obligors: Obligors


def _resolved(model: ThresholdModel) -> _Resolved:
    # Models are equal whether a default was typed or not, but their notes and refusals are not.
    return _resolved_as_typed(model, frozenset(model.model_fields_set))


@lru_cache(maxsize=4)
def _resolved_as_typed(model: ThresholdModel, typed: frozenset[str]) -> _Resolved:
    """`typed` is only part of the cache's key."""
    loans = Loans(model)
    return _Resolved(loans, model._obligors(loans))


@lru_cache(maxsize=2)
def _by_row(model: ThresholdModel) -> tuple[Obligors, RowSplit]:
    """How the rows share their borrowers' losses, and the borrowers: in steps, where that takes steps."""
    loans, obligors = _resolved(model)
    rows = model._row_losses(loans)
    if split := rows.split(loans):
        return obligors, split
    steps, split = rows.steps(loans)
    return obligors.in_steps(steps), split


@lru_cache(maxsize=4)
def _assembled(model: ThresholdModel, *, counting: bool, folding: bool, in_steps: bool) -> Assembly:
    obligors = _by_row(model)[0] if in_steps else _resolved(model).obligors
    return assemble(obligors.counting_defaults() if counting else obligors, model._latent(), folding)
