"""The notes on a model's loans: what its tape leaves open, and what the parameters do not reach."""

import shlex
from typing import Any

import numpy as np
from numpy.typing import NDArray

from gridrisk.errors import InputError
from gridrisk.inputs.readers.loan_status import marked_rows
from gridrisk.inputs.tables.cells import quoted, some
from gridrisk.models.notes import Notes
from gridrisk.portfolio.books import LoanBook
from gridrisk.portfolio.facilities import Facilities
from gridrisk.text import counted

_MEANING = {
    "group": "joins obligors that default together",
    "collateral": "is collateral that the LGDs do not yet allow for",
    "limit": "is a credit limit whose undrawn part is at risk too",
}


def with_labels_used(note: str) -> str:
    """A note on a book, as it reads where something picks rows by their labels."""
    return note.replace("columns not used:", "columns not used, except as labels:")


class TapeNotes(Notes):
    """It starts with the notes that every `LoanModel` gives, and refuses what is too unclear for a note."""

    def __init__(self, model: Any, rows: Facilities) -> None:
        super().__init__(model)
        self._loan_model, self._rows = model, rows
        if (book := rows.book) is None:
            for key in filter(lambda key: getattr(model, key), ("columns", "fx", "ccf")):
                self.no_effect(key, "there is no model.portfolio")
            return
        self._note_reading(book)
        self.no_effect("size", "the book lists the names")
        self._note_amounts(book)
        self._note_maturities(book)
        if model._reads_irb_columns:
            self._note_irb(book)
        for marked in marked_rows(book, model.read):
            self.on(marked.rows, marked.remark)

    def on(self, rows: NDArray[np.bool_], remark: str) -> None:
        """Note something of these rows, if there are any. Their number and amount fill the remark's {}."""
        if (rows := rows & (self._rows.exposure > 0)).any():
            if self._rows.book is None:
                return self.add(remark.format("the names"))
            # Before the levers, so that the cells of a sweep share one note.
            exposure = (
                self._rows.unstressed_exposure
                if self._rows.unstressed_exposure.any()
                else self._rows.exposure
            )
            amount = exposure[rows].sum()
            shown = f"{amount:,.0f}" if amount >= 1e5 else f"{amount:,g}"
            share = 100 * amount / exposure.sum()
            loans = f"{counted(rows.sum(), 'loan')} with an exposure of {shown} ({share:.3g}% of the book)"
            self.add(f"{self._rows.book.label}: {remark.format(loans)}")

    def _note_reading(self, book: LoanBook) -> None:
        uses_labels = self._loan_model.where or getattr(self._loan_model, "factor_columns", None)
        self.add(*(map(with_labels_used, book.notes) if uses_labels else book.notes))
        for part, header in book.candidates.items():
            hint = shlex.quote(self._loan_model.read.hint(f"columns.{part}", header))
            self.add(f"{book.label}: if {quoted(header)} {_MEANING[part]}, set {hint}.")

    def _note_amounts(self, book: LoanBook) -> None:
        if book.undrawn is None:
            self.no_effect("ccf", "the exposure does not come from drawn and undrawn amounts")
        elif book.ccf is None:
            book.require_absent("ccf")
            self.stands_in("ccf", book.label)
        elif (gaps := np.isnan(book.ccf) & (book.undrawn > 0)).any():
            self.on(gaps, "model.ccf stands in for the empty conversion factor of {}.")
        else:
            self.no_effect("ccf", "the book has a column for ccf; model.stress.ccf replaces it")
        if "drawn" in book.columns and book.undrawn is None:
            book.require_absent("undrawn")
        currencies = book.labels("currency").values if "currency" in book.columns else ()
        if len(currencies) > 1 and not self._loan_model.fx:
            self.add(
                f"{book.label}: exposures are added as they stand, though the rows name the currencies "
                f"{some(list(currencies))}. model.fx=FILE converts them, by a table of currency,rate."
            )

    def _note_irb(self, book: LoanBook) -> None:
        for column in ("asset_class", "turnover", *["maturity"] * self._loan_model.irb):
            book.require_absent(column)
        if book.asset_class is None:
            self.add(f"{book.label} has no column asset_class, so for IRB all rows are corporate.")
        if self._loan_model.irb and book.maturity is None:
            self.add(f"{book.label} has no column maturity, so for IRB all rows have 2.5 years.")

    def _note_maturities(self, book: LoanBook) -> None:
        if run_off := getattr(self._loan_model, "run_off", None):
            return
        fix = (
            "" if run_off is None else " With model.run_off=true, a loan is at risk until its maturity only."
        )
        try:
            if book.maturity is not None:
                self.on(
                    book.maturity < self._loan_model.horizon,
                    "the maturity of {} is before the horizon, but every loan can default up to the horizon, "
                    f"as if it were renewed.{fix}",
                )
        except InputError as error:
            self.add(f"Maturities were not compared with the horizon. {error}")
