"""The threshold models in which a name either defaults or loses nothing."""

import math
from collections import defaultdict
from dataclasses import replace
from functools import cache
from statistics import NormalDist
from typing import TYPE_CHECKING, Annotated

import numpy as np
from pydantic import Field

from gridrisk.mixture.blocks import Mixture
from gridrisk.mixture.laws import Barriers, Defaults
from gridrisk.mixture.lgds import RandomLgds
from gridrisk.models.base import Model
from gridrisk.models.loans import DefaultModel, Loans
from gridrisk.models.row_losses import LEAST_BLENDED, RowLosses, default_losses
from gridrisk.models.threshold.base import PLAIN, ThresholdModel
from gridrisk.models.threshold.latent import Latent, StudentLatent
from gridrisk.models.threshold.obligors import Obligors
from gridrisk.numerics.arrays import Floats
from gridrisk.parameters import Fraction, ParameterError, PositiveOrInfinite, Real
from gridrisk.portfolio.ratings import over_horizon

if TYPE_CHECKING:
    from gridrisk.models.threshold.any_laws import Law

_STANDARD_NORMAL = NormalDist()


class Copula(ThresholdModel, DefaultModel):
    """A name defaults when its latent variable falls below the barrier that gives its default probability."""

    lgd_std: Fraction = Field(0.0, description="The standard deviation of a beta-distributed LGD.")
    systematic_lgd: Fraction = Field(
        0.0, description="The weight of Frye and Jacobs's LGD, which rises in a downturn."
    )

    def _obligors(self, loans: Loans) -> Obligors:
        if self.systematic_lgd and not isinstance(self, GaussianCopula):
            raise ParameterError(
                "systematic_lgd", f"is defined for gaussian_copula only. Leave it out for {self.name}."
            )
        rows = self._row_losses(loans, pd := self._one_year_pd(loans))
        losses = np.zeros((len(loans.first_row), 2))
        losses[:, 0] = loans.average(rows.lgd * loans.unsecured).clip(0, 1)
        found = self._joined(loans, pd, loans.highest(rows.pd)[:, None], losses)
        if self.systematic_lgd or not loans.agree_on(rows.pd):
            return found.in_steps(rows.steps(loans)[0])
        return (
            found
            if rows.lgd_std is None
            else replace(found, lgds=_random_lgds(loans, rows.lgd, rows.lgd_std))
        )

    def _row_losses(self, loans: Loans, one_year_pd: Floats | None = None) -> RowLosses:
        pd = self._one_year_pd(loans) if one_year_pd is None else one_year_pd
        return default_losses(loans, over_horizon(pd, loans.years_at_risk), self.systematic_lgd)


def _random_lgds(loans: Loans, lgd: Floats, lgd_std: Floats) -> RandomLgds:
    """From rows to borrowers. Each row keeps its own law, and a borrower's rows are at the same quantile."""
    varies, owner = lgd_std > 0, loans.borrower
    weights = varies * loans.unsecured
    span, mean, deviation = (
        loans.average(weights),
        loans.average(lgd, weights),
        loans.average(lgd_std, weights),
    )
    differs = varies & ((lgd != mean[owner]) | (lgd_std != deviation[owner]))
    blended = (np.bincount(owner, differs) > 0) & (loans.shares >= LEAST_BLENDED)
    rows = defaultdict(list)
    for row in np.flatnonzero(varies & blended[owner]):
        rows[owner[row]].append((loans.exposure[row] * weights[row], lgd[row], lgd_std[row]))
    own = {borrower: tuple(sorted(each)) for borrower, each in rows.items()}
    places = {blend: place for place, blend in enumerate(sorted(set(own.values())))}
    blend = np.full(len(span), -1)
    blend[list(own)] = [places[each] for each in own.values()]
    floor = (1 - loans.average(varies.astype(float))) * loans.average(lgd * loans.unsecured, ~varies)
    return RandomLgds(floor, span, mean, deviation, blend, tuple(places))


class _OneFactor:
    """The `given` of equal names."""

    is_sound = True

    def __init__(self, offsets: Floats, loadings: Floats, lgd: Floats) -> None:
        self.offsets, self.loadings, self.lgd = offsets, loadings, lgd

    def __call__(self, variates: Floats) -> Defaults:
        return Defaults(Barriers(self.offsets, self.loadings, variates), self.lgd)


class GaussianCopula(Copula):
    """A name defaults when √ρ Y + √(1−ρ) ε falls below its barrier, with Y and ε standard normal.

    After Vasicek, "Loan portfolio value", and Schönbucher, "Factor models for portfolio credit risk".
    """

    name = "gaussian_copula"

    @property
    def _is_plain(self) -> bool:
        return self.__pydantic_fields_set__ <= PLAIN and _keeps_defaults(type(self))

    def mixture(self) -> Mixture:
        # The commonest case, without the general path's quarter of a millisecond or its import of SciPy.
        rho, pd = self.correlation, self.pd
        if self._is_plain and not isinstance(rho, str) and 0 < rho < 1 and pd < 1:
            pd = -math.expm1(self.horizon * math.log1p(-pd))
            if 0 < pd < 1:
                noise = math.sqrt(1 - rho)
                # One array and three views of it are quicker to make than three arrays.
                row = np.array((_STANDARD_NORMAL.inv_cdf(pd) / noise, math.sqrt(rho) / noise, self.lgd))
                return Mixture.of_equal_names(self.size, _OneFactor(row[:1], row[None, 1:2], row[2:]))
        return super().mixture()

    def default_count(self) -> tuple[Model, int]:
        counted, size = super().default_count()
        return (self.replace(lgd=1.0) if self._is_plain else counted), size

    def notes(self) -> tuple[str, ...]:
        return () if self._is_plain else super().notes()


@cache
def _keeps_defaults(kind: type[GaussianCopula]) -> bool:
    """A subclass may give a book or a lever as a default, which is then set without being typed."""
    ours, theirs = (vars(each.model_construct()) for each in (GaussianCopula, kind))
    return all(ours[key] == theirs.get(key) for key in ours.keys() - PLAIN)


class TCopula(Copula):
    """The Gaussian copula's latent variable, divided by √(W/ν) with one W ~ χ²_ν for all names."""

    name = "t_copula"

    dof: Annotated[PositiveOrInfinite, Field(ge=0.5)] = Field(
        5.0, description="The degrees of freedom ν; inf is the Gaussian copula."
    )

    def _latent(self) -> Latent:
        return Latent() if math.isinf(self.dof) else StudentLatent(self.dof)


class DoubleT(Copula):
    """Factor and noise are independent Student t, or any continuous SciPy laws, with unit variance.

    After Hull and White, "Valuation of a CDO and an nth to default CDS without Monte Carlo simulation".
    """

    name = "double_t"

    dof: Annotated[PositiveOrInfinite, Field(gt=2)] = Field(
        5.0, description="The degrees of freedom of each t law: above 2, so that it has a variance."
    )
    factor_law: str = Field("t", description="The law of Y, by its name in scipy.stats, such as laplace.")
    factor_shapes: dict[str, Real] = Field(
        default_factory=dict, description="The shapes of the factor's law, as in factor_shapes.a=-4."
    )
    noise_law: str = Field("t", description="The law of ε, by its name in scipy.stats, such as norm.")
    noise_shapes: dict[str, Real] = Field(
        default_factory=dict, description="The shapes of the noise's law, as in noise_shapes.df=10."
    )

    def _obligors(self, loans: Loans) -> Obligors:
        for part in "factor", "noise":
            if not self._law(part).standardised:
                loans.notes.add(
                    f"The {part}'s law has no variance, so it keeps SciPy's scale, and ρ is a weight only."
                )
        if not (self._takes_dof("factor") or self._takes_dof("noise")):
            loans.notes.no_effect("dof", "factor_shapes and noise_shapes give the shapes of these laws")
        return super()._obligors(loans)

    def _latent(self) -> Latent:
        from gridrisk.models.threshold.any_laws import AnyLatent

        return AnyLatent(self._law("factor"), self._law("noise"))

    def _takes_dof(self, part: str) -> bool:
        return getattr(self, f"{part}_law") == "t" and not getattr(self, f"{part}_shapes")

    def _law(self, part: str) -> "Law":
        from gridrisk.models.threshold.any_laws import law_named

        name, shapes = getattr(self, f"{part}_law"), getattr(self, f"{part}_shapes")
        if self._takes_dof(part):
            name, shapes = ("norm", {}) if math.isinf(self.dof) else (name, {"df": self.dof})
        try:
            return law_named(name, tuple(sorted(shapes.items())))
        except ParameterError as error:
            raise ParameterError(f"{part}_{error.key}", error.detail) from None
