"""CreditRisk+: Poisson numbers of defaults, whose means move with independent gamma factors.

The model is that of Credit Suisse Financial Products. Verified against Panjer's recursion, the negative
binomial law, and sums over all numbers of defaults.
"""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import ClassVar, NamedTuple, Self

import numpy as np
from pydantic import Field, model_validator

from gridrisk.errors import InputError
from gridrisk.models.loans import DefaultModel, Loans
from gridrisk.numerics.arrays import Floats, Ints
from gridrisk.parameters import Count, NonNegative

_USUAL_VARIANCE = 0.25
_PD_STD, _WEIGHT = r"pd[ _](?:std|sd|stdev|std dev|volatility)", r"weight[ _](.+)"
# Weights that were rounded to a few digits may add up to this much more than 1.
_ROUNDING = 2e-3


@dataclass(frozen=True, eq=False)
class Factor:
    """The defaults that one gamma factor of mean 1 drives, in rising order of their loss."""

    variance: float
    obligors: Ints
    #: Each one's loss at a default, as a share of the book's exposure, and its expected number of defaults.
    losses: Floats
    means: Floats


class _Weights(NamedTuple):
    obligors: Ints
    weights: Floats


class CreditRiskPlus(DefaultModel):
    """Names that default a Poisson number of times, given independent gamma factors."""

    name = "creditrisk_plus"
    _extra_columns: ClassVar[str | None] = f"{_PD_STD}|{_WEIGHT}"

    size: Count = Field(125, le=10**9, description="The number of equal names, where there is no book.")
    sector_variance: NonNegative | None = Field(
        None,
        le=100,
        description="The variance of every factor. By default it follows from pd_std, or is 0.25.",
    )

    @model_validator(mode="after")
    def _fits_together(self) -> Self:
        _ = self.factors
        return self

    def notes(self) -> tuple[str, ...]:
        return tuple(self.loans.notes)

    def row_labels(self) -> Mapping[str, Sequence[str]]:
        if (book := self.loans.book) is None:
            return {"name": ("equal names",)}
        sectors = {} if book.sector is None else {"sector": book.sector[self.loans.first_row].tolist()}
        return {"name": book.group_name.tolist(), **sectors}

    @cached_property
    def loans(self) -> Loans:
        """The book, or the equal names."""
        return Loans(self)

    @cached_property
    def factors(self) -> tuple[Factor, ...]:
        """The factors that cause any loss. What is specific to the names is one of variance 0."""
        loans = self.loans
        losses = (
            loans.shares
            * loans.average(loans.stressed_lgd(loans.rows("lgd")) * loans.unsecured)
            / loans.counts
        )
        means = loans.of_obligors(self._one_year_pd(loans) * loans.years_at_risk) * loans.counts
        self._note_unused()
        weighted, specific = self._weights(), np.ones(len(losses))
        for obligors, weights in weighted:
            specific[obligors] -= weights
        found = []
        for variance, (obligors, weights) in zip(
            [*self._variances(weighted), 0.0],
            [*weighted, (np.arange(len(losses)), np.where(specific > 1e-12, specific, 0.0))],
            strict=True,
        ):
            loss, mean = losses[obligors], means[obligors] * weights
            # This order does not depend on that of the book's rows.
            order = np.lexsort((mean, loss))
            if len(order := order[(loss * mean)[order] > 0]):
                found.append(Factor(variance, obligors[order], loss[order], mean[order]))
        return tuple(found)

    def _columns(self, pattern: str) -> dict[str, Floats]:
        """Each obligor's figure in the columns that match, by the pattern's group or else the header."""
        book = self.loans.book
        matches = (
            [(re.fullmatch(pattern, name, re.I), rows) for name, rows in book.extra.items()] if book else []
        )
        return {match[match.lastindex or 0]: rows[self.loans.first_row] for match, rows in matches if match}

    def _weights(self) -> list[_Weights]:
        book, count = self.loans.book, len(self.loans.counts)
        if book and (columns := self._columns(_WEIGHT)):
            table = np.nan_to_num([columns[name] for name in sorted(columns)])
            if (totals := table.sum(axis=0)).max() > 1 + _ROUNDING:
                raise InputError(
                    f"{book.label}: the weights of {book.group_name[totals.argmax()]!r} add up to "
                    f"{totals.max():.4g}. A name's weights may add up to 1 at most; the rest is its own risk."
                )
            return [_Weights(np.flatnonzero(row), row[row > 0]) for row in table / np.maximum(totals, 1.0)]
        if book:
            book.require_absent("sector")
        sector = np.zeros(count, int)
        if book and book.sector is not None:
            sector = self.loans.of_obligors(book.labels("sector").codes)
        members = np.split(np.argsort(sector, kind="stable"), np.cumsum(np.bincount(sector))[:-1])
        return [_Weights(each, np.ones(len(each))) for each in members]

    def _variances(self, weighted: list[_Weights]) -> list[float]:
        """From the pds before any lever, so that a lever scales a pd and its deviation alike."""
        loans, columns = self.loans, list(self._columns(_PD_STD).values())
        if self.sector_variance is not None:
            if columns:
                loans.notes.add("The column pd_std is not used, as model.sector_variance is set.")
            return [self.sector_variance] * len(weighted)
        if not columns or loans.book is None:
            if loans.book:
                loans.notes.add(
                    f"{loans.book.label} has no column pd_std, so each factor's variance is 0.25."
                )
            return [_USUAL_VARIANCE] * len(weighted)
        if len(columns) > 1 or np.isnan(columns[0]).any():
            raise InputError(
                f"{loans.book.label} needs one column pd_std with a figure in every row. Complete it, or set "
                "model.sector_variance."
            )
        pds = self._rated_pd(
            Loans(self.model_copy(update={"stress": type(self.stress)(), "sectors": {}, "where": {}}))
        )[loans.first_row]
        sums = [[np.sort(weights * each[at]).sum() for each in (columns[0], pds)] for at, weights in weighted]
        return [float(deviation / mean) ** 2 if mean else 0.0 for deviation, mean in sums]

    def _note_unused(self) -> None:
        for column in "correlation", "loadings", "lgd_std":
            if self.loans.has(column):
                self.loans.notes.add(f"The book's {column} plays no part in {self.name}.")
