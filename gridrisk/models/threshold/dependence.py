"""How a threshold model's obligors hang together: their correlations, factors and pins."""

from collections.abc import Iterator
from statistics import NormalDist
from typing import Annotated, Literal

import numpy as np
from pydantic import BeforeValidator, Field

from gridrisk.inputs.readers.matrices import read_correlations
from gridrisk.inputs.tables.cells import some
from gridrisk.inputs.tables.files import InputFile
from gridrisk.mixture.lgds import RandomLgds
from gridrisk.models.loans import LoanModel, Loans, load_table
from gridrisk.models.threshold.factors import Factors, factors_of, pinned, sectors_as_listed
from gridrisk.models.threshold.obligors import Obligors
from gridrisk.numerics.arrays import Floats
from gridrisk.parameters import Fraction, Label, ParameterError, Signed
from gridrisk.portfolio.borrowers import totals
from gridrisk.portfolio.irb import corporate_correlation
from gridrisk.portfolio.labels import place_of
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
        description="The correlation between the factors of sectors or of loadings: a number, or a file with "
        "a matrix. Without it, sectors share one factor and the factors of loadings are independent.",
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
        default_factory=dict, description="Pins factors of loadings, as in factor_quantiles.oil=0.99."
    )

    def _joined(
        self,
        loans: Loans,
        one_year_pd: Floats,
        at_most: Floats,
        losses: Floats,
        lgds: RandomLgds | None = None,
    ) -> Obligors:
        """Join what the model says of outcomes to exposures and factors."""
        factors = self._factors(loans)
        directions, means = pinned(factors.directions, list(self._pins(loans, factors)))
        correlation = self._correlation(loans, factors, one_year_pd)
        return Obligors(
            loans.counts, loans.shares, at_most, losses, lgds, correlation, factors.index, directions, means
        )

    def _factors(self, loans: Loans) -> Factors:
        between = self.factor_correlation
        if not isinstance(between, InputFile):
            if between is None and loans.has("sector") and not loans.has("loadings"):
                loans.notes.add("All sectors share one factor. model.factor_correlation gives each its own.")
            return factors_of(loans.book, between)
        matrix = read_correlations(between, self.read, repair=self.repair)
        loans.notes.add(*matrix.notes)
        if loans.book and not matrix.labelled and loans.has("sector") and not loans.has("loadings"):
            sectors = sectors_as_listed(loans.book)
            if set(sectors) != set(matrix.rows):
                loans.notes.add(
                    f"{matrix.label} has no labels, so its rows were taken for {some(sectors)}, the order in "
                    "which the book names them. Label them, or sorting the book will change the result."
                )
        return factors_of(loans.book, matrix)

    def _correlation(self, loans: Loans, factors: Factors, one_year_pd: Floats) -> Floats:
        if factors.explained is not None and not loans.has("correlation"):
            loans.notes.no_effect(
                "correlation", "the book has loadings; model.stress.correlation rescales them"
            )
            correlation = factors.explained
        elif self.correlation == "basel" and not loans.has("correlation"):
            correlation = corporate_correlation(one_year_pd)
        elif self.correlation == "irb" and not loans.has("correlation"):
            correlation = loans.of_obligors(loans.irb_correlation(one_year_pd[loans.obligor]))
        else:
            correlation = loans.rows("correlation")[loans.first_row]
            if factors.explained is not None:
                loans.notes.add("The loadings were rescaled to the book's column of correlations.")
        correlation = loans.replaced("correlation", correlation[loans.obligor])
        correlation = loans.of_obligors(np.clip(correlation + loans.lever("correlation_shift"), 0.0, 1.0))
        return correlation if factors.explained is None else correlation * (factors.explained > 0)

    def _pins(self, loans: Loans, factors: Factors) -> Iterator[tuple[Floats, float]]:
        """The unit direction of each pinned factor, and the variate at which it is held."""
        for scope, levers, inside in loans.scopes:
            if levers.factor_quantile is not None:
                key, weights = (
                    f"{scope}.factor_quantile",
                    totals(factors.index, loans.shares * loans.average(inside * 1.0)),
                )
                direction = weights @ factors.directions
                if (length := np.linalg.norm(direction)) <= 1e-9 * weights.sum():
                    raise ParameterError(key, "these names have no common factor to pin.")
                yield direction / length, _pin_variate(loans, key, levers.factor_quantile)
        for name, quantile in self.factor_quantiles.items():
            key = f"factor_quantiles.{name}"
            if loans.book is None or not loans.book.factors:
                raise ParameterError(
                    key, "needs a book with loadings. For a sector, set model.sectors.NAME.factor_quantile."
                )
            place = place_of(name, loans.book.factors, "factor", key)
            yield factors.named[place], _pin_variate(loans, key, quantile)


def _pin_variate(loans: Loans, key: str, quantile: float) -> float:
    if quantile < 0.5:
        loans.notes.add(f"model.{key} below 0.5 is a good state of the economy; 0.99 is a bad one.")
    return NormalDist().inv_cdf(quantile)
