"""A book's borrowers, from its rows. A borrower is a connected group, or an obligor that is in none."""

from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from gridrisk.numerics.arrays import Floats, Ints
from gridrisk.portfolio.facilities import Facilities


class Borrowers(Facilities):
    """Which rows share a latent variable."""

    @cached_property
    def borrower(self) -> Ints:
        """Each row's borrower, numbered in order of appearance."""
        return self.book.group if self.book else np.zeros(1, int)

    @cached_property
    def first_row(self) -> Ints:
        """Each borrower's first row."""
        if self.book and self.book.group is self.book.obligor:
            return self.book.first_row
        return np.flatnonzero(np.diff(np.maximum.accumulate(self.borrower), prepend=-1))

    @property
    def stand_alone(self) -> bool:
        """Whether each row is a borrower of its own."""
        return len(self.first_row) == len(self.borrower)

    def agree_on(self, values: NDArray[Any]) -> bool:
        """Whether the rows of each borrower have the same values."""
        return self.stand_alone or np.array_equal(values, values[self.first_row[self.borrower]])

    def leading_rows(self, *tie_breaks: NDArray[Any]) -> Ints:
        """Each borrower's largest row. Of equals it is the highest in the `tie_breaks`, one after another."""
        if self.stand_alone:
            return self.first_row
        leads = np.ones(len(self.borrower), bool)
        for values in self.exposure, *tie_breaks:
            leads &= values == self.highest(np.where(leads, values, -np.inf))[self.borrower]
        rows = np.empty(len(self.first_row), int)
        rows[self.borrower[leads]] = np.flatnonzero(leads)
        return rows

    @cached_property
    def shares(self) -> Floats:
        """Each borrower's share of the book's exposure."""
        return self.total(self.exposure) / self.total_exposure

    def total(self, values: Floats) -> Floats:
        """From rows to borrowers, by adding up."""
        return values if self.stand_alone else totals(self.borrower, values)

    def highest(self, values: Floats) -> Floats:
        """From rows to borrowers, by taking the highest."""
        if self.stand_alone:
            return values
        found = np.full(len(self.first_row), -np.inf)
        np.maximum.at(found, self.borrower, values)
        return found

    def average(self, values: Floats, among: NDArray[Any] | bool = True) -> Floats:
        """From rows to borrowers, weighted by exposure times `among`. Without any weight, it is 0."""
        if self.stand_alone:
            return values * (among > 0)
        weights = self.exposure * among
        # Measured from the highest row, so that rows which agree keep their very value.
        highest = self.highest(np.where(weights > 0, values, -np.inf))
        highest[np.isinf(highest)] = 0.0
        excess, total = self.total(weights * (values - highest[self.borrower])), self.total(weights)
        return highest + excess / np.where(total > 0, total, 1.0)


def totals(index: Ints, values: Floats) -> Floats:
    """The sum of the values at each index, to the last bit the same in whatever order they come."""
    # A last bit decides whether two obligors are alike, and so which random numbers each one gets.
    order = np.argsort(values) if np.bincount(index).max() > 2 else slice(None)
    return np.bincount(index[order], values[order]).astype(float, copy=False)
