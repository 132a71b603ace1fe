"""From a model's parameters, book and levers to each obligor's figures."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from statistics import NormalDist
from typing import TYPE_CHECKING, Any, NamedTuple, Self

import numpy as np
from numpy.typing import NDArray

from gridrisk.inputs.readers.loans import read_loans
from gridrisk.inputs.readers.matrices import Matrix, read_correlations
from gridrisk.inputs.tables.files import InputFile
from gridrisk.models.checks import place_of
from gridrisk.models.notes import Notes
from gridrisk.models.threshold.factors import Factors, factors_of, pinned, sectors_of
from gridrisk.numerics.arrays import Floats, Ints
from gridrisk.parameters import ParameterError
from gridrisk.portfolio.stress import Levers

if TYPE_CHECKING:
    from gridrisk.models.threshold.base import ThresholdModel

_LEVER_OF = {"pd": "pd_multiplier", "lgd": "lgd_shift", "correlation": "correlation_shift"}


@dataclass(frozen=True, eq=False)
class Obligors:
    """One entry an obligor, or a single one for equal names. Outcomes run from default to the best."""

    counts: Floats
    #: Shares of the book.
    exposure: Floats
    #: The probability of each outcome but the last, or of a worse one.
    at_most: Floats
    #: The loss in each outcome, as a share of the obligor's exposure.
    losses: Floats
    lgd_std: Floats
    correlation: Floats
    #: The factor of obligor i is means[index[i]] + directions[index[i]] @ independent normals.
    index: Ints
    directions: Floats
    means: Floats

    def take(self, rows: Ints) -> Self:
        """Some of the obligors, with all the factors."""
        own = {key: values[rows] for key, values in vars(self).items() if key not in ("directions", "means")}
        return replace(self, **own)

    def counting_defaults(self) -> Self:
        """The same obligors with equal exposures, which they lose in default and only there."""
        count = len(self.counts)
        return replace(
            self,
            exposure=np.full(count, 1 / count),
            at_most=self.at_most[:, :1],
            losses=np.tile([1.0, 0.0], (count, 1)),
            lgd_std=np.zeros(count),
        )


class _Scope(NamedTuple):
    """A set of levers, with its key and the obligors that it reaches."""

    key: str
    levers: Levers
    inside: NDArray[np.bool_]


class Loans:
    """A model's book under its levers. Equal names are a book of one row with no columns."""

    def __init__(self, model: "ThresholdModel") -> None:
        self.model = model
        self.book = book = read_loans(model.portfolio, model.read, model.columns) if model.portfolio else None
        self.exposure = book.exposure if book else np.ones(1)
        #: Each row's obligor, and each obligor's first row.
        self.obligor = book.obligor if book else np.zeros(1, int)
        self.first_row = book.first_row if book else np.zeros(1, int)
        self.notes = Notes(model)
        if book:
            self.notes.add(*book.notes)
        elif model.columns:
            self.notes.no_effect("columns", "there is no model.portfolio")
        self._scopes = list(self._find_scopes())

    def has(self, column: str) -> bool:
        """Whether the book gives this for each row."""
        return getattr(self.book, column, None) is not None

    def rows(self, column: str) -> Floats:
        """A column of the book, or else the model's parameter of that name, for each row."""
        if self.has(column):
            lever = f"; model.stress.{_LEVER_OF[column]} moves it" if column in _LEVER_OF else ""
            self.notes.no_effect(column, f"the book has a column for {column}{lever}")
            return getattr(self.book, column)
        self.fall_back(column)
        return np.full(len(self.exposure), float(getattr(self.model, column)))

    def fall_back(self, column: str) -> None:
        """Let a parameter stand in for a missing column, unless another header may hold that column."""
        if self.book:
            self.book.require_absent(column)
            # Few books have this column, and a fixed LGD is what they mean.
            if column != "lgd_std" or getattr(self.model, column):
                self.notes.stands_in(column, self.book.label)

    def lever(self, name: str) -> Any:
        """Each obligor's total of one lever: multipliers multiply, and the others add up."""
        neutral = Levers.model_fields[name].default
        total = np.full(len(self.first_row), neutral)
        for _, levers, inside in self._scopes:
            value = getattr(levers, name)
            if value != neutral:
                total[inside] = total[inside] * value if neutral == 1 else total[inside] + value
        return total

    def stressed_pd(self, one_year_pd: Floats) -> Floats:
        """One-year default probabilities after their multipliers. A name in default stays there."""
        return np.where(one_year_pd < 1, np.minimum(one_year_pd * self.lever("pd_multiplier"), 1.0), 1.0)

    def stressed_lgd(self, lgd: Floats) -> Floats:
        """Each row's LGD after its shifts."""
        return np.clip(lgd + self.lever("lgd_shift")[self.obligor], 0.0, 1.0)

    def average(self, values: Floats) -> Floats:
        """From rows to obligors, weighted by exposure."""
        if len(self.first_row) == len(values):
            return values
        total = np.bincount(self.obligor, self.exposure)
        # Measured from the first row, so that rows which agree keep their very value.
        first = values[self.first_row]
        excess = np.bincount(self.obligor, self.exposure * (values - first[self.obligor]))
        return first + excess / np.where(total > 0, total, 1.0)

    def ratings_in(self, table: Matrix) -> Ints:
        """Each obligor's row in a table of ratings."""
        assert self.book is not None
        self.notes.add(*table.notes)
        return table.locate(self.book.columns["rating"])[self.first_row]

    def obligors(self, one_year_pd: Floats, at_most: Floats, losses: Floats, lgd_std: Floats) -> Obligors:
        """Join what the model says of outcomes to exposures and factors."""
        if self.book:
            self.notes.no_effect("size", "the book lists the names")
        counts = np.ones(len(self.first_row)) if self.book else np.array([float(self.model.size)])
        exposure = np.bincount(self.obligor, self.exposure) / self.exposure.sum()
        directions, means = pinned(self._factors.directions, list(self._pins(exposure)))
        correlation = self._correlation(one_year_pd)
        return Obligors(
            counts, exposure, at_most, losses, lgd_std, correlation, self._factors.index, directions, means
        )

    @cached_property
    def _factors(self) -> Factors:
        between = self.model.factor_correlation
        if not isinstance(between, InputFile):
            if between is None and self.has("sector") and not self.has("loadings"):
                self.notes.add("All sectors share one factor. model.factor_correlation gives each its own.")
            return factors_of(self.book, between)
        matrix = read_correlations(between, self.model.read, repair=self.model.repair)
        self.notes.add(*matrix.notes)
        return factors_of(self.book, matrix)

    def _correlation(self, one_year_pd: Floats) -> Floats:
        factors = self._factors
        if factors.explained is not None and not self.has("correlation"):
            self.notes.no_effect(
                "correlation", "the book has loadings; model.stress.correlation rescales them"
            )
            correlation = factors.explained
        elif self.model.correlation == "basel" and not self.has("correlation"):
            correlation = _basel_correlation(one_year_pd)
        else:
            correlation = self.rows("correlation")[self.first_row]
            if factors.explained is not None:
                self.notes.add("The loadings were rescaled to the book's column of correlations.")
        for _, levers, inside in self._scopes:
            if levers.correlation is not None:
                correlation = np.where(inside, levers.correlation, correlation)
        correlation = np.clip(correlation + self.lever("correlation_shift"), 0.0, 1.0)
        return correlation if factors.explained is None else correlation * (factors.explained > 0)

    def _find_scopes(self) -> Iterator[_Scope]:
        stress = self.model.stress
        if stress.sector is None:
            yield _Scope("stress", stress, np.ones(len(self.first_row), bool))
        else:
            yield _Scope("stress", stress, self._in_sector(stress.sector, "stress.sector"))
        for sector, levers in self.model.sectors.items():
            yield _Scope(f"sectors.{sector}", levers, self._in_sector(sector, f"sectors.{sector}"))

    def _in_sector(self, sector: str, key: str) -> NDArray[np.bool_]:
        if self.book is None or self.book.sector is None:
            raise ParameterError(
                key, "needs a book with sectors. Name the column, as in model.columns.sector=HEADER."
            )
        labels, index = sectors_of(self.book)
        return index == place_of(sector, labels, "sector", key)

    def _pins(self, exposure: Floats) -> Iterator[tuple[Floats, float]]:
        """The unit direction of each pinned factor, and the variate at which it is held."""
        factors = self._factors
        for key, levers, inside in self._scopes:
            if levers.factor_quantile is not None:
                weights = np.bincount(factors.index, exposure * inside, len(factors.directions))
                direction = weights @ factors.directions
                if (length := np.linalg.norm(direction)) <= 1e-9 * weights.sum():
                    raise ParameterError(
                        f"{key}.factor_quantile", "these names have no common factor to pin."
                    )
                yield direction / length, self._pin_variate(f"{key}.factor_quantile", levers.factor_quantile)
        for name, quantile in self.model.factor_quantiles.items():
            key = f"factor_quantiles.{name}"
            if self.book is None or not self.book.factors:
                raise ParameterError(
                    key, "needs a book with loadings. For a sector, set model.sectors.NAME.factor_quantile."
                )
            place = place_of(name, self.book.factors, "factor", key)
            yield factors.named[place], self._pin_variate(key, quantile)

    def _pin_variate(self, key: str, quantile: float) -> float:
        if quantile < 0.5:
            self.notes.add(f"model.{key} below 0.5 is a good state of the economy; 0.99 is a bad one.")
        return NormalDist().inv_cdf(quantile)


def _basel_correlation(one_year_pd: Floats) -> Floats:
    """The asset correlation of corporate exposures in the Basel IRB formula."""
    weight = np.expm1(-50 * one_year_pd) / np.expm1(-50.0)
    return 0.12 * weight + 0.24 * (1 - weight)
