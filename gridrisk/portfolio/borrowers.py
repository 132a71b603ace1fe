"""A book's rows and obligors under the stress levers."""

from collections.abc import Mapping
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from gridrisk.numerics.arrays import Floats, Ints
from gridrisk.parameters import ParameterError
from gridrisk.portfolio.books import LoanBook
from gridrisk.portfolio.labels import place_of
from gridrisk.portfolio.stress import LoanLevers, LoanStress


class Scope(NamedTuple):
    """A set of levers, with its key and the obligors that it reaches."""

    key: str
    #: `LoanLevers`, or a model's extension of them.
    levers: Any
    inside: NDArray[np.bool_]


class Borrowers:
    """Who owes each row, and which levers reach them. Without a book there is one row, with no columns."""

    def __init__(self, book: LoanBook | None, stress: LoanStress, sectors: Mapping[str, LoanLevers]) -> None:
        self.book = book
        self.exposure = book.exposure if book else np.ones(1)
        #: Each row's obligor, and each obligor's first row.
        self.obligor = book.obligor if book else np.zeros(1, int)
        self.first_row = book.first_row if book else np.zeros(1, int)
        self.scopes = [Scope("stress", stress, self._in_sector(stress.sector, "stress.sector"))]
        for sector, levers in sectors.items():
            self.scopes.append(Scope(key := f"sectors.{sector}", levers, self._in_sector(sector, key)))

    def has(self, column: str) -> bool:
        """Whether the book gives this for each row."""
        return getattr(self.book, column, None) is not None

    def lever(self, name: str) -> Any:
        """Each obligor's total of one lever: multipliers multiply, and the others add up."""
        neutral = type(self.scopes[0].levers).model_fields[name].default
        total = np.full(len(self.first_row), neutral)
        for _, levers, inside in self.scopes:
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

    def _in_sector(self, sector: str | None, key: str) -> NDArray[np.bool_]:
        if sector is None:
            return np.ones(len(self.first_row), bool)
        if self.book is None or self.book.sector is None:
            raise ParameterError(
                key, "needs a book with sectors. Name the column, as in model.columns.sector=HEADER."
            )
        labels, index = sectors_of(self.book)
        return index == place_of(sector, labels, "sector", key)


@lru_cache(maxsize=8)
def sectors_of(book: LoanBook) -> tuple[tuple[str, ...], Ints]:
    """The book's sectors, and each obligor's place among them."""
    assert book.sector is not None
    labels = book.sector[book.first_row].tolist()
    places = {label: place for place, label in enumerate(dict.fromkeys(labels))}
    return tuple(places), np.array([places[label] for label in labels])
