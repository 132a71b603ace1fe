"""From a model's parameters, book and levers to each obligor's figures."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from statistics import NormalDist
from typing import TYPE_CHECKING, Any

import numpy as np

from gridrisk.errors import suggest
from gridrisk.inputs.cells import label_key
from gridrisk.inputs.files import InputFile
from gridrisk.inputs.loans import read_loans
from gridrisk.inputs.matrices import Matrix, read_correlations
from gridrisk.inputs.table import refuse_lookalikes
from gridrisk.models.threshold.factors import Factors, factors_of, pinned, sectors_of
from gridrisk.models.threshold.stress import Levers
from gridrisk.numerics.compiled import Floats, Ints
from gridrisk.parameters import ParameterError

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


class Loans:
    """A model's book under its levers. Equal names are a book of one row with no columns."""

    def __init__(self, model: "ThresholdModel") -> None:
        self.model = model
        self.book = book = read_loans(model.portfolio, model.read, model.columns) if model.portfolio else None
        self.exposure = book.exposure if book else np.ones(1)
        #: Each row's obligor, and each obligor's first row.
        self.obligor = book.obligor if book else np.zeros(1, int)
        self.first_row = book.first_row if book else np.zeros(1, int)
        self.notes = list(book.notes) if book else []
        self._scopes = list(self._find_scopes())

    def has(self, column: str) -> bool:
        """Whether the book gives this for each row."""
        return getattr(self.book, column, None) is not None

    def rows(self, column: str) -> Floats:
        """A column of the book, or else the model's parameter of that name, for each row."""
        if self.has(column):
            lever = f"; model.stress.{_LEVER_OF[column]} moves it" if column in _LEVER_OF else ""
            self.overrule(column, f"the book has a column for {column}{lever}")
            return getattr(self.book, column)
        self.fall_back(column)
        return np.full(len(self.exposure), float(getattr(self.model, column)))

    def fall_back(self, column: str) -> None:
        """Note that a parameter stands for a missing column."""
        value = getattr(self.model, column)
        if not self.book:
            return
        refuse_lookalikes(column, self.book.lookalikes.get(column, ()))
        if column != "lgd_std" or value:
            shown = f"{value:g}" if isinstance(value, float) else value
            self.notes.append(
                f"{self.book.label} has no column {column}, so all have model.{column}={shown}."
            )

    def overrule(self, parameter: str, reason: str) -> None:
        """Note that a parameter which the user set does nothing."""
        if parameter in self.model.model_fields_set:
            self.notes.append(f"model.{parameter} has no effect, as {reason}.")

    def lever(self, name: str) -> Any:
        """Each obligor's total of one lever: multipliers multiply, and the others add up."""
        neutral = Levers.model_fields[name].default
        total = np.full(len(self.first_row), neutral)
        for _, levers, inside in self._scopes:
            value = getattr(levers, name)
            if value != neutral:
                total[inside] = total[inside] * value if neutral else total[inside] + value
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
        self.notes += table.notes
        return table.locate(self.book.columns["rating"])[self.first_row]

    def obligors(self, one_year_pd: Floats, at_most: Floats, losses: Floats, lgd_std: Floats) -> Obligors:
        """Join what the model says of outcomes to exposures and factors."""
        if self.book:
            self.overrule("size", "the book lists the names")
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
                self.notes.append(
                    "All sectors share one factor. model.factor_correlation gives each its own."
                )
            return factors_of(self.book, between)
        matrix = read_correlations(between, self.model.read, repair=self.model.repair)
        self.notes += matrix.notes
        return factors_of(self.book, matrix)

    def _correlation(self, one_year_pd: Floats) -> Floats:
        factors = self._factors
        if factors.explained is not None and not self.has("correlation"):
            self.overrule("correlation", "the book has loadings; model.stress.correlation rescales them")
            correlation = factors.explained
        elif self.model.correlation == "basel" and not self.has("correlation"):
            correlation = basel_correlation(one_year_pd)
        else:
            correlation = self.rows("correlation")[self.first_row]
            if factors.explained is not None:
                self.notes.append("The loadings were rescaled to the book's column of correlations.")
        for _, levers, inside in self._scopes:
            if levers.correlation is not None:
                correlation = np.where(inside, levers.correlation, correlation)
        correlation = np.clip(correlation + self.lever("correlation_shift"), 0.0, 1.0)
        return correlation if factors.explained is None else correlation * (factors.explained > 0)

    def _find_scopes(self) -> Iterator[tuple[str, Levers, Any]]:
        """Each set of levers, with its key and the obligors that it reaches."""
        stress = self.model.stress
        everyone = np.ones(len(self.first_row), bool)
        yield (
            "stress",
            stress,
            everyone if stress.sector is None else self._sector("stress.sector", stress.sector),
        )
        for sector, levers in self.model.sectors.items():
            yield f"sectors.{sector}", levers, self._sector(f"sectors.{sector}", sector)

    def _sector(self, key: str, sector: str) -> Any:
        if self.book is None or self.book.sector is None:
            raise ParameterError(
                key, "needs a book with sectors. Name the column, as in model.columns.sector=HEADER."
            )
        labels, index = sectors_of(self.book)
        return index == _place(key, sector, labels, "sector")

    def _pins(self, exposure: Floats) -> Iterator[tuple[Floats, float]]:
        factors = self._factors
        for key, levers, inside in self._scopes:
            if levers.factor_quantile is not None:
                weights = np.bincount(factors.index, exposure * inside, len(factors.directions))
                direction = weights @ factors.directions
                if (length := np.linalg.norm(direction)) <= 1e-9 * weights.sum():
                    raise ParameterError(
                        f"{key}.factor_quantile", "these names have no common factor to pin."
                    )
                yield direction / length, self._pin_score(f"{key}.factor_quantile", levers.factor_quantile)
        for name, quantile in self.model.factor_quantiles.items():
            key = f"factor_quantiles.{name}"
            if self.book is None or not self.book.factors:
                raise ParameterError(
                    key, "needs a book with loadings. For a sector, set model.sectors.NAME.factor_quantile."
                )
            yield (
                factors.named[_place(key, name, self.book.factors, "factor")],
                self._pin_score(key, quantile),
            )

    def _pin_score(self, key: str, quantile: float) -> float:
        if quantile < 0.5:
            self.notes.append(f"model.{key} below 0.5 is a good state of the economy; 0.99 is a bad one.")
        return NormalDist().inv_cdf(quantile)


def basel_correlation(one_year_pd: Floats) -> Floats:
    """The asset correlation of corporate exposures in the Basel IRB formula."""
    weight = np.expm1(-50 * one_year_pd) / np.expm1(-50.0)
    return 0.12 * weight + 0.24 * (1 - weight)


def _place(key: str, label: str, labels: tuple[str, ...], kind: str) -> int:
    keys = [label_key(each) for each in labels]
    if label_key(label) not in keys:
        raise ParameterError(key, f"the book has no {kind} {label!r}. {suggest(label, labels)}")
    return keys.index(label_key(label))
