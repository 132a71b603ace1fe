"""A book's rows and obligors under the stress levers."""

from collections.abc import Mapping
from functools import cached_property, lru_cache
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from gridrisk.numerics.arrays import Floats, Ints
from gridrisk.parameters import ParameterError
from gridrisk.portfolio.books import LoanBook
from gridrisk.portfolio.labels import label_key, place_of
from gridrisk.portfolio.ratings import multiplied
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
        """One-year default probabilities after their multipliers."""
        return multiplied(one_year_pd, self.lever("pd_multiplier"))

    def stressed_lgd(self, lgd: Floats) -> Floats:
        """Each row's LGD after its shifts."""
        return np.clip(lgd + self.lever("lgd_shift")[self.obligor], 0.0, 1.0)

    @cached_property
    def shares(self) -> Floats:
        """Each obligor's share of the book's exposure."""
        return totals(self.obligor, self.exposure) / (self.book.total_exposure if self.book else 1.0)

    def average(self, values: Floats, among: NDArray[np.bool_] | bool = True) -> Floats:
        """From rows to obligors, weighted by exposure. Only the rows `among` count; without any, it is 0."""
        if len(self.first_row) == len(values):
            return values * among
        weights = self.exposure * among
        # Measured from the highest row, so that rows which agree keep their very value.
        highest = np.full(len(self.first_row), -np.inf)
        np.maximum.at(highest, self.obligor, np.where(weights > 0, values, -np.inf))
        highest[np.isinf(highest)] = 0.0
        excess = totals(self.obligor, weights * (values - highest[self.obligor]))
        total = totals(self.obligor, weights)
        return highest + excess / np.where(total > 0, total, 1.0)

    def _in_sector(self, sector: str | None, key: str) -> NDArray[np.bool_]:
        if sector is None:
            return np.ones(len(self.first_row), bool)
        if self.book is None or self.book.sector is None:
            raise ParameterError(
                key, "needs a book with sectors. Name the column, as in model.columns.sector=HEADER."
            )
        labels, index = sectors_of(self.book)
        return index == place_of(sector, labels, "sector", key)


def totals(index: Ints, values: Floats) -> Floats:
    """The sum of the values at each index, to the last bit the same in whatever order they come."""
    # A last bit decides whether two obligors are alike, and so which random numbers each one gets.
    order = np.argsort(values) if np.bincount(index).max() > 2 else slice(None)
    return np.bincount(index[order], values[order]).astype(float, copy=False)


@lru_cache(maxsize=8)
def sectors_of(book: LoanBook) -> tuple[tuple[str, ...], Ints]:
    """The book's sectors, sorted so that the order of its rows does not matter, and each obligor's place."""
    assert book.sector is not None
    labels = book.sector[book.first_row].tolist()
    places = {label: place for place, label in enumerate(sorted(set(labels), key=label_key))}
    return tuple(places), np.array([places[label] for label in labels])
