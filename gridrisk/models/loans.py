"""What every model of loans shares: equal names or a book, with its pds and LGDs under the levers."""

import os
from collections.abc import Mapping
from typing import Annotated, Any, ClassVar, Literal

import numpy as np
from numpy.typing import NDArray
from pydantic import BeforeValidator, Field

from gridrisk.errors import InputError
from gridrisk.inputs.readers.loans import read_loans
from gridrisk.inputs.readers.matrices import Matrix, read_by_label
from gridrisk.inputs.tables.files import InputFile
from gridrisk.inputs.tables.options import ColumnMap, ReadOptions
from gridrisk.models.base import Model
from gridrisk.models.notes import Notes
from gridrisk.models.ratings import EXAMPLE, rungs, sorted_rungs, transition_table
from gridrisk.numerics.arrays import Floats, Ints
from gridrisk.parameters import CountOrInfinite, Fraction, Label, ParameterError, Positive
from gridrisk.portfolio.books import LoanBook
from gridrisk.portfolio.borrowers import Borrowers
from gridrisk.portfolio.ratings import moved_down
from gridrisk.portfolio.stress import LoanLevers, LoanStress
from gridrisk.risk.outputs import Layout, OutputSpec
from gridrisk.text import counted


def load_table(value: Any) -> Any:
    """Runs before a field's union is tried, so that a missing file is reported as just that."""
    is_table = (isinstance(value, str) and value != EXAMPLE) or isinstance(value, os.PathLike)
    return InputFile.load(value) if is_table or hasattr(value, "columns") else value


TableOrExample = Annotated[InputFile | Literal["example"] | None, BeforeValidator(load_table)]

_BOOK_LAYOUT = Layout({"total_exposure": OutputSpec("Total exposure", "currency")})
_LEVER_OF = {"pd": "pd_multiplier", "lgd": "lgd_shift", "correlation": "correlation_shift"}


class LoanModel(Model):
    """Equal names, or a book of loans."""

    #: A pattern for the headers of further columns that the model reads, as fractions for each obligor.
    _extra_columns: ClassVar[str | None] = None

    size: CountOrInfinite = Field(125, description="The number of equal names, where there is no book.")
    horizon: Positive = Field(1.0, description="The horizon in years.")
    lgd: Fraction = Field(1.0, description="The share of exposure lost at default.")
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
    stress: LoanStress = Field(LoanStress(), description="Stress levers for the whole book.")
    sectors: dict[Label, LoanLevers] = Field(
        default_factory=dict, description="Levers for one sector, as in sectors.Energy.pd_multiplier=2."
    )

    def extra_layout(self) -> Layout:
        return Layout() if self.portfolio is None else _BOOK_LAYOUT

    def extra_outputs(self) -> Mapping[str, Any]:
        return {"total_exposure": book.total_exposure} if (book := self._book()) else {}

    def _book(self) -> LoanBook | None:
        if self.portfolio is None:
            return None
        return read_loans(self.portfolio, self.read, self.columns, extra=self._extra_columns)


class Loans(Borrowers):
    """A model's loans. Its parameters fill the columns that the book lacks, and `notes` says so."""

    def __init__(self, model: LoanModel) -> None:
        super().__init__(model._book(), model.stress, model.sectors)
        self.model, self.notes = model, Notes(model)
        if self.book:
            self.notes.add(*self.book.notes)
            self.notes.no_effect("size", "the book lists the names")
            self._note_maturities(self.book)
        elif model.columns:
            self.notes.no_effect("columns", "there is no model.portfolio")
        #: The number of names that each obligor stands for.
        self.counts = np.ones(len(self.first_row)) if self.book else np.array([float(model.size)])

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

    def ratings_in(self, table: Matrix) -> Ints:
        """Each obligor's row in a table of ratings."""
        assert self.book is not None
        self.notes.add(*table.notes)
        return table.locate(self.book.columns["rating"])[self.first_row]

    def note_on(self, rows: NDArray[np.bool_], remark: str) -> None:
        """Note something of these rows, if there are any. Their number and amount fill the remark's {}."""
        if (rows := rows & (self.exposure > 0)).any():
            if self.book is None:
                return self.notes.add(remark.format("the names"))
            amount = self.exposure[rows].sum()
            shown = f"{amount:,.0f}" if amount >= 1e5 else f"{amount:,g}"
            share = 100 * amount / self.book.total_exposure
            loans = f"{counted(rows.sum(), 'loan')} with an exposure of {shown} ({share:.3g}% of the book)"
            self.notes.add(f"{self.book.label}: {remark.format(loans)}")

    def note_defaulted(self, one_year_pd: Floats) -> None:
        """Note the book's obligors that are in default before any multiplier."""
        if self.book:
            self.note_on(
                one_year_pd[self.obligor] == 1,
                "a pd of 1 or a default rating marks {} as already defaulted. That certain loss is counted "
                "in the expected loss, VaR and shortfall; remove those rows to leave it out.",
            )

    def _note_maturities(self, book: LoanBook) -> None:
        try:
            if book.maturity is not None:
                self.note_on(
                    book.maturity < self.model.horizon,
                    "the maturity of {} is before the horizon, but every loan can default up to the horizon, "
                    "as if it were renewed.",
                )
        except InputError as error:
            self.notes.add(f"Maturities were not compared with the horizon. {error}")


class DefaultModel(LoanModel):
    """Loans that lose only by default. Their pds come from the book, from their ratings or from `pd`."""

    pd: Fraction = Field(0.0329, description="The probability of default within one year.")
    rating_pd: InputFile | None = Field(None, description="A file with the one-year pd of each rating.")

    def _one_year_pd(self, loans: Loans) -> Floats:
        """Each obligor's one-year pd, after the levers."""
        pd = self._rated_pd(loans)
        loans.note_defaulted(pd)
        if self.transitions and self.horizon > 1:
            loans.notes.add(
                "The one-year pd is compounded over the horizon, as if no name changed its rating. Only "
                "model=migration takes the powers of the transition matrix, which give another pd."
            )
        return loans.stressed_pd(pd)

    def _rated_pd(self, loans: Loans) -> Floats:
        """Each obligor's one-year pd, after any notches."""
        notches, table = loans.lever("notches"), self._rating_table()
        rated = loans.book is not None and "rating" in loans.book.columns
        if not rated:
            if loans.book and (notches.any() or (table and not loans.has("pd"))):
                loans.book.require_absent("rating")
            if notches.any():
                raise InputError("Notches need a book with ratings. Without them, use pd_multiplier.")
            loans.notes.no_effect("rating_pd", "the names have no ratings")
            loans.notes.no_effect("transitions", "the names have no ratings")
        has_own_pd = loans.has("pd") or (table is None and "pd" in self.model_fields_set)
        if not rated or (has_own_pd and not notches.any()):
            return loans.rows("pd")[loans.first_row]
        if loans.book and not loans.has("pd"):
            loans.book.require_absent("pd")
        if table is None:
            need = "Notches need" if notches.any() else "The book has ratings but no pd, so it needs"
            raise InputError(
                f"{need} a table of ratings. Give model.rating_pd=FILE with each rating's pd, or "
                "model.transitions=FILE."
            )
        pds, rating = table.values[:, -1], loans.ratings_in(table)
        ladder, notes = sorted_rungs(table) if self.rating_pd and notches.any() else (rungs(table), [])
        loans.notes.add(*notes)
        moved = pds[moved_down(rating, notches, ladder)]
        gains = (notches > 0) & (moved < pds[rating])
        loans.note_on(gains[loans.obligor], "notches produce a gain on {}, as a worse rating has a lower pd.")
        if not loans.has("pd"):
            loans.notes.no_effect("pd", "the names' ratings give it")
            return moved
        own = loans.rows("pd")[loans.first_row]
        return np.where(own < 1, np.clip(own + (moved - pds[rating]), 0.0, 1.0), 1.0)

    def _rating_table(self) -> Matrix | None:
        if self.rating_pd and self.transitions:
            raise ParameterError(
                "rating_pd", "model.transitions gives each rating's pd too. Keep one of them."
            )
        if self.rating_pd:
            return read_by_label(self.rating_pd, self.read, "pd", ("default probability", "default rate"))
        return transition_table(self.transitions, self.read) if self.transitions else None
