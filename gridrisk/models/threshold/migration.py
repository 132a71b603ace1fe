"""Rating migration: every move between ratings changes a loan's value."""

from contextlib import suppress
from typing import Annotated

import numpy as np
from pydantic import Field

from gridrisk.errors import InputError
from gridrisk.inputs.readers.matrices import Matrix, read_matrix
from gridrisk.inputs.tables.files import InputFile
from gridrisk.models.loans import Loans, TableOrExample
from gridrisk.models.ratings import EXAMPLE, rungs, spread_table, transition_table, transitions_over
from gridrisk.models.row_losses import RowLosses
from gridrisk.models.threshold.base import ThresholdModel
from gridrisk.models.threshold.obligors import Obligors
from gridrisk.numerics.arrays import Floats, Ints
from gridrisk.parameters import Fraction, Label, NonNegative, ParameterError, Real
from gridrisk.portfolio.ratings import moved_down


class Migration(ThresholdModel):
    """A name's Gaussian latent variable falls between barriers, one for each rating that it may reach.

    After Gupton, Finger and Bhatia, "CreditMetrics: Technical Document".
    """

    name = "migration"

    rating: Label = Field("BBB", description="The names' rating today.")
    value_changes: InputFile | None = Field(
        None, description="A matrix of the change in value, as a share of exposure, from rating to rating."
    )
    spreads: TableOrExample = Field(
        None, description="A file with each rating's credit spread, or example for made-up ones."
    )
    maturity: Annotated[NonNegative, Field(le=1000)] = Field(
        5.0, description="The years from today until the loans mature; used with spreads."
    )
    coupon: Fraction | None = Field(
        None, description="The yearly coupon; used with spreads. Without it, each loan stands at par."
    )
    rate: Annotated[Real, Field(gt=-0.5, le=1)] = Field(
        0.03, description="The yearly risk-free rate; used with spreads."
    )

    def _obligors(self, loans: Loans) -> Obligors:
        if loans.book and self.transitions is None:
            raise ParameterError("transitions", "a book needs its transition matrix. Give the file.")
        if loans.book and loans.book.lgd_std is not None and loans.book.lgd_std.any():
            raise InputError(
                f"{loans.book.label} has a column lgd_std, but migration takes a fixed LGD. "
                "Set model.columns.lgd_std=none, or use gaussian_copula in its place."
            )
        one_year_pd, at_most, by_row, moves = self._outcomes(loans)
        losses = np.column_stack([loans.average(column) for column in by_row.T])
        if loans.agree_on(at_most):
            first = loans.first_row
            return self._joined(loans, one_year_pd, at_most[first], np.where(moves[first] > 0, losses, 0.0))
        found = self._joined(loans, one_year_pd, loans.highest(at_most[:, 0])[:, None], losses)
        return found.in_steps(self._row_losses(loans).steps(loans)[0])

    def _row_losses(self, loans: Loans) -> RowLosses:
        _, at_most, losses, moves = self._outcomes(loans)
        # Each barrier adds the loss from the next better outcome. The best outcome's own is certain.
        added = -np.diff(np.where(moves > 0, losses, 0.0), append=0.0) * loans.exposure[:, None]
        row, chances = np.arange(added.size) // added.shape[1], np.c_[at_most, np.ones(len(added))]
        return RowLosses(row, chances.ravel(), added.ravel(), np.ones(added.size))

    def _pd_and_lgd(self, loans: Loans) -> tuple[Floats, Floats]:
        one_year_pd, _, losses, _ = self._outcomes(loans)
        return one_year_pd, losses[:, 0]

    def _outcomes(self, loans: Loans) -> tuple[Floats, Floats, Floats, Floats]:
        """Each row's one-year pd, and from default upward its `Obligors.at_most`, losses and chances."""
        table = transition_table(self.transitions or EXAMPLE, self.read)
        today = self._ratings(loans, table)
        loans.note_defaulted(table.values[today, -1])
        rating = moved_down(today, loans.lever("notches"), rungs(table))
        moves, losses = self._moves(loans, table, rating), self._losses(loans, table, rating)
        loans.note_on(
            np.where(moves > 0, losses, -np.inf).max(axis=1) > losses[:, -1] + 1e-12,
            "value_changes or spreads make a downgrade cost more than a default for {}. Check the LGDs.",
        )
        if (rating > today).any():
            self._note_gains(loans, table, today, rating)
        # A table runs from the best rating to default, and outcomes the other way.
        moves = moves[:, ::-1]
        # Summed from both ends, so that an outcome that cannot happen has no probability by rounding.
        better = np.cumsum(moves[:, :0:-1], axis=1)[:, ::-1]
        at_most = np.where(better < 0.5, 1 - better, np.cumsum(moves[:, :-1], axis=1))
        one_year_pd = loans.stressed_pd(table.values[rating, -1])
        return one_year_pd, np.maximum.accumulate(at_most, 1), losses[:, ::-1], moves

    def _ratings(self, loans: Loans, table: Matrix) -> Ints:
        if loans.book and loans.has("pd"):
            loans.notes.add(f"{loans.book.label}: pd is not used, as the transitions give it.")
        if loans.has("rating"):
            loans.notes.no_effect("rating", "the book has a column for rating")
            return loans.ratings_in(table)
        loans.fall_back("rating")
        loans.notes.add(*table.notes)
        try:
            return np.repeat(table.locate([self.rating]), len(loans.exposure))
        except InputError as error:
            raise ParameterError("rating", str(error)) from None

    def _moves(self, loans: Loans, table: Matrix, rating: Ints) -> Floats:
        """Each row's probability of each rating at the horizon."""
        multipliers, index = np.unique(loans.lever("pd_multiplier"), return_inverse=True)
        found = [transitions_over(table, self.horizon, each) for each in multipliers.tolist()]
        loans.notes.add(*(note for _, notes in found for note in notes))
        return np.array([moves for moves, _ in found])[index, rating]

    def _note_gains(self, loans: Loans, table: Matrix, today: Ints, rating: Ints) -> None:
        """Note the rows whose expected loss after notches down is negative, or less than without them."""

        def means(start: Ints) -> Floats:
            return (self._moves(loans, table, start) * self._losses(loans, table, start)).sum(axis=1)

        before = np.zeros(1)
        with suppress(InputError):  # The changes in value need no row for a rating that no name starts from.
            before = means(today).clip(0)
        loans.note_on(
            (rating > today) & (means(rating) < before - 1e-12),
            "notches produce a gain on {}. A name starts from its lower rating and gains by an upgrade, "
            "but the loss from the notches themselves is not counted.",
        )

    def _losses(self, loans: Loans, table: Matrix, rating: Ints) -> Floats:
        """Each row's loss at each rating, from the best to default."""
        if self.value_changes and self.spreads:
            raise ParameterError("spreads", "model.value_changes values the moves too. Keep one of them.")
        if self.value_changes:
            changes = read_matrix(self.value_changes, self.read)
            losses, lgd = self._tabulated(loans, changes, table, rating)
        elif self.spreads is None and (loans.book or isinstance(self.transitions, InputFile)):
            raise InputError(
                "Migration needs the value of each move. Give model.spreads=FILE with each rating's spread, "
                "or model.value_changes=FILE with a matrix."
            )
        else:
            losses, lgd = self._repriced(loans, table, rating), loans.rows("lgd")
        return np.column_stack([losses, loans.stressed_lgd(lgd) * loans.unsecured])

    def _tabulated(self, loans: Loans, changes: Matrix, table: Matrix, rating: Ints) -> tuple[Floats, Floats]:
        """Each row's losses short of default, and its LGD."""
        loans.notes.add(*changes.notes)
        for unused in "maturity", "coupon", "rate":
            loans.notes.no_effect(unused, "model.value_changes values the moves")
        states, alive = table.rows, len(table.rows) - 1
        # A name in default never moves, so any row serves it.
        held = np.minimum(rating, alive - 1)
        with_default = len(changes.columns) > alive
        if changes.labelled:
            rows = np.zeros(alive, int)
            rows[np.unique(held)] = changes.locate([states[row] for row in np.unique(held)])
            columns = changes.locate(states[: alive + with_default], in_columns=True)
            values = changes.values[np.ix_(rows[held], columns)]
        elif table.reordered:
            raise InputError(
                f"{changes.label} has no labels, and {table.label} does not run from best to worst. "
                "Which order do the changes follow? Label their rows and columns."
            )
        elif set(changes.values.shape) <= {alive, alive + 1}:
            values = changes.values[held]
        else:
            raise InputError(f"{changes.label} needs a row and a column for each of the {alive} ratings.")
        if (values[:, -1] > values[:, 0]).any() or np.abs(values[np.arange(len(held)), held]).max() > 0.5:
            raise InputError(
                f"{changes.label} must hold changes in value: about 0 where the rating stays, and negative "
                "for a downgrade, such as -0.05. It seems to hold losses, or the values themselves."
            )
        if with_default and not loans.has("lgd"):
            loans.notes.no_effect("lgd", "model.value_changes has a column for default")
            return -values[:, :alive], -values[:, -1]
        if with_default:
            loans.notes.add(f"{changes.label}: the book's LGDs stand in for its column for default.")
        return -values[:, :alive], loans.rows("lgd")

    def _repriced(self, loans: Loans, table: Matrix, rating: Ints) -> Floats:
        """Each row's loss from discounting, at the horizon, at another rating's yield than its own."""
        spreads = spread_table(self.spreads or EXAMPLE, self.read)
        loans.notes.add(*spreads.notes)
        yields = self.rate + spreads.values[spreads.locate(table.rows[:-1]), 0]
        held = np.minimum(rating, len(yields) - 1)
        if not loans.has("maturity"):
            loans.note_on(
                np.full(len(rating), self.maturity < self.horizon),
                "model.maturity is before the horizon, so {} can only default, as if renewed up to it.",
            )
        left = np.maximum(loans.rows("maturity") - self.horizon, 0.0)[:, None]
        coupon = loans.rows("coupon") if loans.has("coupon") or self.coupon is not None else yields[held]
        discount = (1 + yields) ** -left
        annuity = np.where(yields == 0, left, (1 - discount) / np.where(yields == 0, 1.0, yields))
        prices = coupon[:, None] * annuity + discount
        return 1 - prices / prices[np.arange(len(held)), held][:, None]
