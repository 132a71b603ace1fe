"""What every model of loans shares: equal names or a book, with its pds and LGDs under the levers."""

import os
from collections.abc import Mapping
from functools import lru_cache
from typing import Annotated, Any, ClassVar, Literal

import numpy as np
from numpy.typing import NDArray
from pydantic import BeforeValidator, Field

from gridrisk.errors import InputError
from gridrisk.inputs.readers.loan_currencies import in_one_currency
from gridrisk.inputs.readers.loans import read_loans
from gridrisk.inputs.readers.matrices import Matrix, read_by_label
from gridrisk.inputs.tables.files import InputFile
from gridrisk.inputs.tables.options import ColumnMap, ReadOptions
from gridrisk.mixture.blocks import Roster
from gridrisk.models.base import Model
from gridrisk.models.ratings import EXAMPLE, rungs, sorted_rungs, transition_table
from gridrisk.models.tape_notes import TapeNotes
from gridrisk.numerics.arrays import Floats, Ints
from gridrisk.parameters import CountOrInfinite, Fraction, Label, ParameterError, Positive
from gridrisk.portfolio.books import LoanBook
from gridrisk.portfolio.borrowers import Borrowers
from gridrisk.portfolio.facilities import USUAL_CCF, Facilities
from gridrisk.portfolio.irb import irb_correlation, risk_weights
from gridrisk.portfolio.ratings import moved_down
from gridrisk.portfolio.stress import LoanLevers, LoanStress
from gridrisk.risk.outputs import Layout, OutputSpec


def load_table(value: Any) -> Any:
    """Runs before a field's union is tried, so that a missing file is reported as just that."""
    is_table = (isinstance(value, str) and value != EXAMPLE) or isinstance(value, os.PathLike)
    return InputFile.load(value) if is_table or hasattr(value, "columns") else value


TableOrExample = Annotated[InputFile | Literal["example"] | None, BeforeValidator(load_table)]

_BOOK_LAYOUT = Layout({"total_exposure": OutputSpec("Total exposure", "currency")})
_IRB_LAYOUT = Layout({"risk_weighted_assets": OutputSpec("Risk-weighted assets", "fraction")})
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
    fx: InputFile | None = Field(None, description="A file of currency,rate. Amounts are multiplied by it.")
    ccf: Fraction = Field(USUAL_CCF, description="The share of an undrawn amount that counts as exposure.")
    irb: bool = Field(False, description="Add the output risk_weighted_assets, by Basel's IRB formulas.")
    transitions: TableOrExample = Field(
        None, description="A file of one-year rating transitions, or example for made-up ones."
    )
    stress: LoanStress = Field(LoanStress(), description="Stress levers for the whole book.")
    sectors: dict[Label, LoanLevers] = Field(
        default_factory=dict, description="Levers for one sector, as in sectors.Energy.pd_multiplier=2."
    )
    where: dict[Label, dict[Label, LoanLevers]] = Field(
        default_factory=dict, description="Levers for one label, as in where.country.PL.pd_multiplier=2."
    )

    def extra_layout(self) -> Layout:
        layout = Layout() if self.portfolio is None else _BOOK_LAYOUT
        return layout | _IRB_LAYOUT if self.irb else layout

    def extra_outputs(self) -> Mapping[str, Any]:
        if self.portfolio is None and not self.irb:
            return {}
        rows = Facilities(self._book(), self.stress, self.sectors, self.where, self.ccf)
        outputs = {"total_exposure": rows.total_exposure} if rows.book else {}
        if self.irb:
            total = float(np.sort(self._risk_weighted_assets()).sum())
            outputs["risk_weighted_assets"] = total / rows.total_exposure
        return outputs

    @property
    def _reads_irb_columns(self) -> bool:
        return self.irb or getattr(self, "correlation", None) == "irb"

    def _book(self) -> LoanBook | None:
        if self.portfolio is None:
            return None
        irb = self._reads_irb_columns
        book = read_loans(self.portfolio, self.read, self.columns, extra=self._extra_columns, irb=irb)
        return in_one_currency(book, self.fx, self.read) if self.fx else book

    def _risk_weighted_assets(self, loans: "Loans | None" = None) -> Floats:
        """Each row's, as an amount."""
        loans = loans or Loans(self)
        pd, lgd = self._pd_and_lgd(loans)
        return loans.exposure * risk_weights(loans.book, pd, lgd)

    def _pd_and_lgd(self, loans: "Loans") -> tuple[Floats, Floats]:
        """Each row's one-year pd and the share of its exposure lost at default, after the levers."""
        raise ParameterError("irb", f"{self.name} gives no one-year pds. Use gaussian_copula.")


class Loans(Borrowers):
    """A model's loans. Its parameters fill the columns that the book lacks, and `notes` says so."""

    def __init__(self, model: LoanModel) -> None:
        super().__init__(model._book(), model.stress, model.sectors, model.where, model.ccf)
        self.model, self.notes = model, TapeNotes(model, self)
        #: The number of names that each borrower stands for.
        self.counts = np.ones(len(self.first_row)) if self.book else np.array([float(model.size)])

    @property
    def years_at_risk(self) -> Floats | float:
        """The horizon, or under `run_off` each row's time up to it. A row without a maturity rolls over."""
        if not getattr(self.model, "run_off", False):
            return self.model.horizon
        if self.book is None or self.book.maturity is None:
            raise ParameterError(
                "run_off",
                "needs a book with maturities. Name the column, as in model.columns.maturity=HEADER.",
            )
        self.note_on(np.isnan(self.book.maturity), "without a maturity, {} can default up to the horizon.")
        return np.fmin(self.book.maturity, self.model.horizon)

    def roster(self, blocks: Ints, groups: Ints) -> Roster | None:
        """A book's borrowers, given each one's block and group. One without exposure has the block −1."""
        if self.book is None:
            return None
        labels = self.labels(present := blocks >= 0)
        return Roster(
            labels["name"], labels.get("sector"), blocks[present], groups[present], np.ones(present.sum())
        )

    def labels(self, among: NDArray[np.bool_] | None = None) -> dict[str, tuple[str, ...]]:
        """The "name" and any "sector" of some of a book's borrowers; by default of those with an exposure."""
        assert self.book is not None
        book, among = self.book, self.shares > 0 if among is None else among
        labels = {"name": book.group_name}
        if book.sector is not None:
            labels["sector"] = book.sector[self.leading_rows(book.labels("sector").codes)]
        return {key: tuple(each[among].tolist()) for key, each in labels.items()}

    def irb_correlation(self, one_year_pd: Floats) -> Floats:
        """Each row's asset correlation by its IRB asset class."""
        return irb_correlation(self.book, one_year_pd)

    def rows(self, column: str) -> Floats:
        """A column of the book, or else the model's parameter of that name, for each row."""
        if self.has(column):
            lever = f"; model.stress.{_LEVER_OF[column]} moves it" if column in _LEVER_OF else ""
            self.notes.no_effect(column, f"the book has a column for {column}{lever}")
            values = getattr(self.book, column)
            if self.book and column == "maturity":
                self.book.columns[column].require(~np.isnan(values), "has no value. Fill it in.")
            return values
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
        """Each row's place in a table of ratings."""
        assert self.book is not None
        self.notes.add(*table.notes)
        return _rating_rows(self.book, table)

    def note_on(self, rows: NDArray[np.bool_], remark: str) -> None:
        """Note something of these rows, if there are any. Their number and amount fill the remark's {}."""
        self.notes.on(rows, remark)

    def note_defaulted(self, one_year_pd: Floats) -> None:
        """Note the book's rows that are in default before any multiplier."""
        if self.book:
            self.note_on(
                one_year_pd == 1,
                "a pd of 1 or a default rating marks {} as already defaulted. That certain loss is counted "
                "in the expected loss, VaR and shortfall; remove those rows to leave it out.",
            )


@lru_cache(maxsize=8)
def _rating_rows(book: LoanBook, table: Matrix) -> Ints:
    return table.locate(book.columns["rating"])


class DefaultModel(LoanModel):
    """Loans that lose only by default. Their pds come from the book, from their ratings or from `pd`."""

    pd: Fraction = Field(0.0329, description="The probability of default within one year.")
    rating_pd: InputFile | None = Field(None, description="A file with the one-year pd of each rating.")
    run_off: bool = Field(False, description="Let each loan be at risk until its maturity only.")

    def _pd_and_lgd(self, loans: Loans) -> tuple[Floats, Floats]:
        return self._one_year_pd(loans), loans.stressed_lgd(loans.rows("lgd")) * loans.unsecured

    def _one_year_pd(self, loans: Loans) -> Floats:
        """Each row's one-year pd, after the levers."""
        pd = self._rated_pd(loans)
        loans.note_defaulted(pd)
        if self.transitions and self.horizon > 1:
            loans.notes.add(
                "The one-year pd is compounded over the horizon, as if no name changed its rating. Ratings "
                "move under model=migration, and under model=multi_period with model.migrate=true."
            )
        return loans.stressed_pd(pd)

    def _rated_pd(self, loans: Loans) -> Floats:
        """Each row's one-year pd, after any notches."""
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
            return loans.rows("pd")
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
        loans.note_on(gains, "notches produce a gain on {}, as a worse rating has a lower pd.")
        if not loans.has("pd"):
            loans.notes.no_effect("pd", "the names' ratings give it")
            return moved
        own = loans.rows("pd")
        return np.where(own < 1, np.clip(own + (moved - pds[rating]), 0.0, 1.0), 1.0)

    def _rating_table(self) -> Matrix | None:
        if self.rating_pd and self.transitions:
            raise ParameterError(
                "rating_pd", "model.transitions gives each rating's pd too. Keep one of them."
            )
        if self.rating_pd:
            return read_by_label(self.rating_pd, self.read, "pd", ("default probability", "default rate"))
        return transition_table(self.transitions, self.read) if self.transitions else None
