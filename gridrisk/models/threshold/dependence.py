"""How a threshold model's obligors hang together: their correlations, factors and pins."""

from collections.abc import Iterator
from statistics import NormalDist
from typing import Annotated, Literal

import numpy as np
from pydantic import BeforeValidator, Field

from gridrisk.errors import InputError, suggest
from gridrisk.inputs.readers.matrices import Matrix, read_correlations
from gridrisk.inputs.tables.cells import some
from gridrisk.inputs.tables.files import InputFile
from gridrisk.models.loans import LoanModel, Loans, load_table
from gridrisk.models.threshold.factors import (
    Factors,
    factors_of,
    factors_of_labels,
    pinned,
    sectors_as_listed,
)
from gridrisk.models.threshold.obligors import Obligors
from gridrisk.numerics.arrays import Floats, Ints
from gridrisk.parameters import Fraction, Label, NonNegative, ParameterError, Signed
from gridrisk.portfolio.borrowers import totals
from gridrisk.portfolio.irb import corporate_correlation
from gridrisk.portfolio.labels import find_labels, label_key, place_of
from gridrisk.portfolio.stress import Levers, Quantile, Stress


class FactorModel(LoanModel):
    """Loans whose obligors are correlated through systematic factors."""

    correlation: Fraction | Literal["basel", "irb"] = Field(
        0.3,
        description="The asset correlation ρ; or basel for the corporate IRB function of pd, or irb for that "
        "of each row's asset class.",
    )
    factor_correlation: Annotated[Signed | InputFile | None, BeforeValidator(load_table)] = Field(
        None,
        description="The correlation between the factors: a number, or a file with a matrix. Without it, "
        "sectors share one factor, and the factors of loadings or of factor_columns are independent.",
    )
    factor_columns: Label | None = Field(
        None, description="Columns whose labels each have a factor, as in factor_columns=sector+country."
    )
    factor_weights: dict[Label, NonNegative] = Field(
        default_factory=dict, description="The weight of one of those columns, in place of 1."
    )
    repair: bool = Field(False, description="Replace a matrix that is no correlation matrix by the nearest.")
    stress: Stress = Field(Stress(), description="Stress levers for the whole book.")
    sectors: dict[Label, Levers] = Field(  # type: ignore[assignment]
        default_factory=dict, description="Levers for one sector, as in sectors.Energy.pd_multiplier=2."
    )
    where: dict[Label, dict[Label, Levers]] = Field(  # type: ignore[assignment]
        default_factory=dict, description="Levers for one label, as in where.country.PL.pd_multiplier=2."
    )
    factor_quantiles: dict[Label, Quantile] = Field(
        default_factory=dict, description="Pins named factors, as in factor_quantiles.oil=0.99."
    )

    def _joined(self, loans: Loans, one_year_pd: Floats, at_most: Floats, losses: Floats) -> Obligors:
        """Join what the model says of borrowers' outcomes to exposures and factors. The pds are the rows'."""
        factors = self._factors(loans)
        directions, means = pinned(factors.directions, list(self._pins(loans, factors)))
        correlation = correlations(loans, one_year_pd, factors.explained)
        correlation, index = of_largest_rows(loans, correlation, factors.index)
        return Obligors(
            loans.counts, loans.shares, at_most, losses, None, correlation, index, directions, means
        )

    def _factors(self, loans: Loans) -> Factors:
        between: float | Matrix | None
        if isinstance(self.factor_correlation, InputFile):
            between = read_correlations(self.factor_correlation, self.read, repair=self.repair)
            loans.notes.add(*between.notes)
        else:
            between = self.factor_correlation
        if self.factor_columns is not None:
            return self._factors_of_labels(loans, self.factor_columns, between)
        if self.factor_weights:
            raise ParameterError("factor_weights", "needs model.factor_columns, such as sector+country.")
        by_sector = loans.has("sector") and not loans.has("loadings")
        if by_sector and between is None:
            loans.notes.add("All sectors share one factor. model.factor_correlation gives each its own.")
        if loans.book and by_sector and isinstance(between, Matrix) and not between.labelled:
            sectors = sectors_as_listed(loans.book)
            if set(sectors) != set(between.rows):
                loans.notes.add(
                    f"{between.label} has no labels, so its rows were taken for {some(sectors)}, the order "
                    "in which the book names them. Label them, or sorting the book will change the result."
                )
        return factors_of(loans.book, between)

    def _factors_of_labels(self, loans: Loans, columns: str, between: float | Matrix | None) -> Factors:
        if (book := loans.book) is None or loans.has("loadings"):
            need = "a book, as in model.portfolio=book.csv" if book is None else "a book without loadings"
            raise ParameterError("factor_columns", f"needs {need}.")
        weights = self._column_weights(columns)
        for column in weights:
            book.require_absent(column)
            try:
                labels = book.labels(column)
            except InputError as error:
                raise ParameterError("factor_columns", str(error)) from None
            loans.note_on(
                (labels.values == "")[labels.codes],
                "an empty cell in one of model.factor_columns leaves {} to the factors of the others.",
            )
        if between is None:
            loans.notes.add(f"The factors of {columns} are independent. model.factor_correlation joins them.")
        return factors_of_labels(book, tuple(sorted(weights.items())), between or 0.0)

    def _column_weights(self, columns: str) -> dict[str, float]:
        names = [name.strip() for name in columns.split("+")]
        if "" in names or len(set(map(label_key, names))) < len(names):
            raise ParameterError("factor_columns", "must name each column once, as in sector+country.")
        weights, places = dict.fromkeys(names, 1.0), find_labels(self.factor_weights, names)
        for name, weight in self.factor_weights.items():
            if name not in places:
                raise ParameterError(
                    f"factor_weights.{name}", f"is not among model.factor_columns. {suggest(name, names)}"
                )
            weights[names[places[name]]] = weight
        if not any(weights.values()):
            raise ParameterError("factor_weights", "are all 0. Give some column a weight.")
        return weights

    def _pins(self, loans: Loans, factors: Factors) -> Iterator[tuple[Floats, float]]:
        """The unit direction of each pinned factor, and the variate at which it is held."""
        for scope, levers, inside in loans.scopes:
            if levers.factor_quantile is not None:
                key = f"{scope}.factor_quantile"
                weights = totals(factors.index, loans.exposure / loans.total_exposure * inside)
                direction = weights @ factors.directions
                if (length := np.linalg.norm(direction)) <= 1e-9 * weights.sum():
                    raise ParameterError(key, "these names have no common factor to pin.")
                yield direction / length, pin_variate(loans, key, levers.factor_quantile)
        for name, quantile in self.factor_quantiles.items():
            key = f"factor_quantiles.{name}"
            if not (loans.has("loadings") or self.factor_columns):
                raise ParameterError(
                    key,
                    "needs a book with loadings, or model.factor_columns. For a sector, "
                    "set model.sectors.NAME.factor_quantile.",
                )
            place = place_of(name, factors.names, "factor", key)
            yield factors.named[place], pin_variate(loans, key, quantile)


def correlations(loans: Loans, one_year_pd: Floats, explained: Floats | None = None) -> Floats:
    """Each row's asset correlation, after the levers. `explained` is what its loadings give."""
    rule = getattr(loans.model, "correlation", None)
    if explained is not None and not loans.has("correlation"):
        loans.notes.no_effect("correlation", "the book has loadings; model.stress.correlation rescales them")
        correlation = explained
    elif rule == "basel" and not loans.has("correlation"):
        correlation = corporate_correlation(one_year_pd)
    elif rule == "irb" and not loans.has("correlation"):
        correlation = loans.irb_correlation(one_year_pd)
    else:
        correlation = loans.rows("correlation")
        if explained is not None:
            loans.notes.add("The loadings were rescaled to the book's column of correlations.")
    correlation = loans.replaced("correlation", correlation)
    if loans.pulled("correlation_shift"):
        correlation = np.clip(correlation + loans.lever("correlation_shift"), 0.0, 1.0)
    return correlation if explained is None else correlation * (explained > 0)


def of_largest_rows(loans: Loans, correlation: Floats, index: Ints) -> tuple[Floats, Ints]:
    """From the rows' correlations and factors to the borrowers'."""
    if loans.stand_alone:
        return correlation, index
    leading = loans.leading_rows(correlation, index)
    own = leading[loans.borrower]
    loans.note_on(
        (correlation != correlation[own]) | (index != index[own]),
        "the rows of a group or an obligor disagree on their factors or correlation, so those of its "
        "largest row hold for {} too.",
    )
    return correlation[leading], index[leading]


def pin_variate(loans: Loans, key: str, quantile: float) -> float:
    """The value at which a `factor_quantile` holds a factor. High values are adverse."""
    if quantile < 0.5:
        loans.notes.add(f"model.{key} below 0.5 is a good state of the economy; 0.99 is a bad one.")
    return NormalDist().inv_cdf(quantile)
