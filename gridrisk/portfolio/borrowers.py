"""A book's obligors, from its rows."""

from functools import cached_property, lru_cache
from typing import Any

import numpy as np
from numpy.typing import NDArray

from gridrisk.errors import InputError
from gridrisk.numerics.arrays import Floats, Ints
from gridrisk.portfolio.books import LoanBook
from gridrisk.portfolio.facilities import Facilities


class Borrowers(Facilities):
    """Who owes each row."""

    @cached_property
    def obligor(self) -> Ints:
        """Each row's obligor."""
        return self.book.obligor if self.book else np.zeros(1, int)

    @cached_property
    def first_row(self) -> Ints:
        """Each obligor's first row."""
        return self.book.first_row if self.book else np.zeros(1, int)

    def of_obligors(self, values: NDArray[Any]) -> NDArray[Any]:
        """From rows to obligors, for a figure on which the rows of each must agree."""
        if (values != values[self.first_row][self.obligor]).any():
            raise InputError("This stress reaches only some of an obligor's rows. Aim it at all of them.")
        return values[self.first_row]

    @cached_property
    def shares(self) -> Floats:
        """Each obligor's share of the book's exposure."""
        return totals(self.obligor, self.exposure) / self.total_exposure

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


def totals(index: Ints, values: Floats) -> Floats:
    """The sum of the values at each index, to the last bit the same in whatever order they come."""
    # A last bit decides whether two obligors are alike, and so which random numbers each one gets.
    order = np.argsort(values) if np.bincount(index).max() > 2 else slice(None)
    return np.bincount(index[order], values[order]).astype(float, copy=False)


@lru_cache(maxsize=8)
def sectors_of(book: LoanBook) -> tuple[tuple[str, ...], Ints]:
    """The book's sectors, sorted so that the order of its rows does not matter, and each obligor's place."""
    sectors = book.labels("sector")
    return tuple(sectors.values), sectors.codes[book.first_row]
