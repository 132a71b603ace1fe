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
from gridrisk.mixture.blocks import RowSplit
from gridrisk.models.loans import DefaultModel, Loans
from gridrisk.models.row_losses import RowLosses
from gridrisk.numerics import runs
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
    #: Places in the model's `rungs`.
    rungs: Ints
    #: Each one's loss at a default, as a share of the book's exposure, and its expected number of defaults.
    losses: Floats
    means: Floats
    #: Its sector, or its column of weights. Empty where the book has neither.
    name: str = ""


class Rungs(NamedTuple):
    """Each is some of a borrower's rows defaulting together: one row, and all that have a higher pd."""

    borrower: Ints
    #: The loss at a default, as a share of the book's exposure, and the expected number of defaults.
    losses: Floats
    means: Floats


class _Weights(NamedTuple):
    borrowers: Ints
    weights: Floats
    name: str = ""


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
        sectors = {} if book.sector is None else {"sector": book.sector[self._leading_rows].tolist()}
        return {"name": book.group_name.tolist(), **sectors}

    @cached_property
    def loans(self) -> Loans:
        """The book, or the equal names."""
        return Loans(self)

    def row_split(self) -> tuple[Self, RowSplit]:
        return self, self._row_losses.split(self.loans) or self._row_losses.steps(self.loans)[1]

    @cached_property
    def _row_losses(self) -> RowLosses:
        """With expected numbers of defaults for their pds."""
        loans = self.loans
        lgd = loans.stressed_lgd(loans.rows("lgd")) * loans.unsecured
        return RowLosses(
            np.arange(len(lgd)), self._one_year_pd(loans) * loans.years_at_risk, loans.exposure, lgd
        )

    @cached_property
    def rungs(self) -> Rungs:
        """The ways in which the borrowers default."""
        loans = self.loans
        rows = self._row_losses
        if loans.agree_on(rows.pd):
            losses = loans.shares * loans.average(rows.lgd) / loans.counts
            return Rungs(np.arange(len(losses)), losses, rows.pd[loans.first_row] * loans.counts)
        steps, _ = rows.steps(loans)
        losses = loans.shares[steps.owner] * steps.rung_losses
        return Rungs(steps.owner, losses, runs.differences(steps.pd[None], steps.starts)[0])

    @cached_property
    def factors(self) -> tuple[Factor, ...]:
        """The factors that cause any loss. What is specific to the names is one of variance 0."""
        owner, losses, means = self.rungs
        self._note_unused()
        weighted, specific = self._weights(), np.ones(len(self.loans.counts))
        for borrowers, weights, _ in weighted:
            specific[borrowers] -= weights
        starts, found = runs.starts_of(np.bincount(owner)), []
        for variance, (borrowers, weights, name) in zip(
            [*self._variances(weighted), 0.0],
            [*weighted, _Weights(np.arange(len(specific)), np.where(specific > 1e-12, specific, 0.0))],
            strict=True,
        ):
            rungs, own_starts = runs.ranges(starts[borrowers], starts[borrowers + 1])
            loss, mean = losses[rungs], means[rungs] * np.repeat(weights, np.diff(own_starts))
            # This order does not depend on that of the book's rows.
            order = np.lexsort((mean, loss))
            if len(order := order[(loss * mean)[order] > 0]):
                found.append(Factor(variance, rungs[order], loss[order], mean[order], name))
        return tuple(found)

    @cached_property
    def _leading_rows(self) -> Ints:
        """The row whose sector, weights and `pd_std` stand for each borrower's."""
        loans, book = self.loans, self.loans.book
        if book is None or loans.stand_alone:
            return loans.first_row
        traits: list[np.ndarray] = [np.nan_to_num(book.extra[name]) for name in sorted(book.extra)]
        traits += [] if book.sector is None else [book.labels("sector").codes]
        leading = loans.leading_rows(*traits, self._unstressed_pd if book.extra else loans.exposure)
        loans.note_on(
            np.any([each != each[leading[loans.borrower]] for each in traits], axis=0),
            "the rows of a group or an obligor disagree on their sector, weights or pd_std, so those of its "
            "largest row hold for {} too.",
        )
        return leading

    @cached_property
    def _unstressed_pd(self) -> Floats:
        calm = {"stress": type(self.stress)(), "sectors": {}, "where": {}}
        return self._rated_pd(Loans(self.model_copy(update=calm)))

    def _columns(self, pattern: str) -> dict[str, Floats]:
        """Each borrower's figure in the columns that match, by the pattern's group or else the header."""
        book = self.loans.book
        matches = (
            [(re.fullmatch(pattern, name, re.I), rows) for name, rows in book.extra.items()] if book else []
        )
        return {match[match.lastindex or 0]: rows[self._leading_rows] for match, rows in matches if match}

    def _weights(self) -> list[_Weights]:
        book, count = self.loans.book, len(self.loans.counts)
        if book and (columns := self._columns(_WEIGHT)):
            table = np.nan_to_num([columns[name] for name in sorted(columns)])
            if (totals := table.sum(axis=0)).max() > 1 + _ROUNDING:
                raise InputError(
                    f"{book.label}: the weights of {book.group_name[totals.argmax()]!r} add up to "
                    f"{totals.max():.4g}. A name's weights may add up to 1 at most; the rest is its own risk."
                )
            rows = zip(table / np.maximum(totals, 1.0), sorted(columns), strict=True)
            return [_Weights(np.flatnonzero(row), row[row > 0], name) for row, name in rows]
        if book:
            book.require_absent("sector")
        sector, names = np.zeros(count, int), [""]
        if book and book.sector is not None:
            sector, names = (
                book.labels("sector").codes[self._leading_rows],
                list(book.labels("sector").values),
            )
        members = np.split(np.argsort(sector, kind="stable"), np.cumsum(np.bincount(sector))[:-1])
        return [_Weights(each, np.ones(len(each)), names[at]) for at, each in enumerate(members)]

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
        pds = self._unstressed_pd[self._leading_rows]
        sums = [
            [np.sort(weights * each[at]).sum() for each in (columns[0], pds)] for at, weights, _ in weighted
        ]
        return [float(deviation / mean) ** 2 if mean else 0.0 for deviation, mean in sums]

    def _note_unused(self) -> None:
        for column in "correlation", "loadings", "lgd_std":
            if self.loans.has(column):
                self.loans.notes.add(f"The book's {column} plays no part in {self.name}.")
