"""What all threshold models share: their parameters, and the way from those to a mixture."""

import os
from abc import abstractmethod
from collections.abc import Mapping
from dataclasses import replace
from functools import lru_cache
from typing import Annotated, Any, Literal, NamedTuple, Self

import numpy as np
from pydantic import BeforeValidator, Field, model_validator

from gridrisk.inputs.tables.files import InputFile
from gridrisk.inputs.tables.options import ColumnMap, ReadOptions
from gridrisk.mixture.blocks import Mixture, Roster
from gridrisk.models.base import MixtureModel, Model
from gridrisk.models.checks import finite_size
from gridrisk.models.ratings import EXAMPLE
from gridrisk.models.threshold.assembly import Assembled, assemble
from gridrisk.models.threshold.latent import Latent
from gridrisk.models.threshold.obligors import Loans, Obligors
from gridrisk.parameters import CountOrInfinite, Fraction, Label, Positive, Signed
from gridrisk.portfolio.stress import Levers, Quantile, Stress
from gridrisk.risk.outputs import Layout, OutputSpec


def _load_table(value: Any) -> Any:
    # Before the union is tried, so that a missing file is reported as just that.
    is_table = (isinstance(value, str) and value != EXAMPLE) or isinstance(value, os.PathLike)
    return InputFile.load(value) if is_table or hasattr(value, "columns") else value


TableOrExample = Annotated[InputFile | Literal["example"] | None, BeforeValidator(_load_table)]

_BOOK_LAYOUT = Layout({"total_exposure": OutputSpec("Total exposure", "currency")})
#: These parameters name no file and cannot contradict one another.
_PLAIN = frozenset({"size", "horizon", "pd", "lgd", "correlation"})


class ThresholdModel(MixtureModel):
    """Equal names or a book of loans, whose fate a latent variable √ρ Y + √(1−ρ) ε decides."""

    counts_defaults = True

    size: CountOrInfinite = Field(125, description="The number of equal names, where there is no book.")
    horizon: Positive = Field(1.0, description="The horizon in years.")
    lgd: Fraction = Field(1.0, description="The share of exposure lost at default.")
    correlation: Fraction | Literal["basel"] = Field(
        0.3, description="The asset correlation ρ, or basel for the corporate IRB function of pd."
    )
    portfolio: InputFile | None = Field(
        None, description="A book of loans: CSV, Excel, Parquet or a DataFrame."
    )
    columns: ColumnMap = Field(
        default_factory=dict, description="The book's header for a column, as in columns.sector=Business."
    )
    read: ReadOptions = Field(ReadOptions(), description="How to read the files, where they do not tell.")
    transitions: TableOrExample = Field(
        None, description="A file of one-year rating transitions, or example for made-up ones."
    )
    factor_correlation: Annotated[Signed | InputFile | None, BeforeValidator(_load_table)] = Field(
        None,
        description="The correlation between the factors of sectors or of loadings: a number, or a file with "
        "a matrix. Without it, sectors share one factor and the factors of loadings are independent.",
    )
    repair: bool = Field(False, description="Replace a matrix that is no correlation matrix by the nearest.")
    stress: Stress = Field(Stress(), description="Stress levers for the whole book.")
    sectors: dict[Label, Levers] = Field(
        default_factory=dict, description="Levers for one sector, as in sectors.Energy.pd_multiplier=2."
    )
    factor_quantiles: dict[Label, Quantile] = Field(
        default_factory=dict, description="Pins factors of loadings, as in factor_quantiles.oil=0.99."
    )

    @abstractmethod
    def _obligors(self, loans: Loans) -> Obligors:
        """Each obligor's outcomes and their probabilities."""

    def _latent(self) -> Latent:
        return Latent()

    @property
    def _is_plain(self) -> bool:
        return self.__pydantic_fields_set__ <= _PLAIN

    @model_validator(mode="after")
    def _fits_together(self) -> Self:
        if not self._is_plain:
            _resolved(self)
        return self

    def mixture(self) -> Mixture:
        return _assembled(self, counting=False).mixture

    def roster(self) -> Roster | None:
        return _roster(self, counting=False)

    def for_limit(self) -> MixtureModel:
        return self if self.portfolio is None else _Doubled(whole=self)

    def default_count(self) -> tuple[Model, int]:
        size = self.size if self.portfolio is None else len(_resolved(self).obligors.counts)
        return _DefaultCount(whole=self), finite_size(size)

    def extra_layout(self) -> Layout:
        return Layout() if self.portfolio is None else _BOOK_LAYOUT

    def extra_outputs(self) -> Mapping[str, Any]:
        if self.portfolio is None:
            return {}
        return {"total_exposure": float(_resolved(self).loans.exposure.sum())}

    def notes(self) -> tuple[str, ...]:
        return tuple(_resolved(self).loans.notes)


class _DefaultCount(MixtureModel):
    """The share of a threshold model's obligors that default."""

    name = "default_count"

    whole: ThresholdModel

    def mixture(self) -> Mixture:
        return _assembled(self.whole, counting=True).mixture

    def roster(self) -> Roster | None:
        return _roster(self.whole, counting=True)


class _Doubled(MixtureModel):
    """A book with every obligor split in two, so that no factor passes for a lone name's noise."""

    whole: ThresholdModel

    def mixture(self) -> Mixture:
        obligors = _resolved(self.whole).obligors
        return assemble(replace(obligors, counts=2 * obligors.counts), self.whole._latent()).mixture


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


@lru_cache(maxsize=4)
def _assembled(model: ThresholdModel, *, counting: bool) -> Assembled:
    obligors = _resolved(model).obligors
    return assemble(obligors.counting_defaults() if counting else obligors, model._latent())


def _roster(model: ThresholdModel, *, counting: bool) -> Roster | None:
    book = _resolved(model).loans.book
    if book is None:
        return None
    _, blocks, groups = _assembled(model, counting=counting)
    present = blocks >= 0
    sectors = None if book.sector is None else tuple(book.sector[book.first_row][present])
    names = tuple(book.obligor_name[present])
    return Roster(names, sectors, blocks[present], groups[present], np.ones(len(names)))
