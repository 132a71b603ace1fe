"""Columns whose entries come from two books."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NoReturn

import numpy as np
from numpy.typing import NDArray

from gridrisk.errors import InputError
from gridrisk.numerics.arrays import Floats, Ints
from gridrisk.portfolio.books import Labels, LoanBook, SourceColumn
from gridrisk.portfolio.labels import label_key


@dataclass(frozen=True, eq=False)
class Picks:
    """Some rows of two books."""

    books: tuple[LoanBook, LoanBook]
    #: Counted through the earlier book, and on through the later.
    places: Ints

    @property
    def sources(self) -> list[int]:
        """The books that any row comes from, as 0 and 1."""
        is_late = self.places >= len(self.books[0])
        return [side for side, used in enumerate((~is_late, is_late)) if used.any()]

    def column(self, name: str, sides: Sequence[Any], blank: Any = None) -> Any:
        """From each book's whole column, or None for a book without it, whose rows then get the `blank`."""
        lacks = [sides[side] is None for side in self.sources]
        if all(lacks):
            return None
        having = int(sides[0] is None)
        if any(lacks) and blank is None:
            raise InputError(f"only {self.books[having].label} has {name}. Give both books the same columns.")
        # Without a blank, no row is taken from the filler.
        filler = np.full(1, 0 if blank is None else blank, sides[having].dtype)
        pairs = zip(sides, self.books, strict=True)
        return np.concatenate([filler.repeat(len(b)) if side is None else side for side, b in pairs])[
            self.places
        ]

    def family(self, what: str, sides: Sequence[Mapping[str, Floats]], blank: float) -> dict[str, Floats]:
        """Columns such as the loadings, of which a book may lack some, but not all."""
        keyed = [{label_key(name): values for name, values in side.items()} for side in sides]
        names = {label_key(name): name for side in sides[::-1] for name in side}
        found = {
            name: self.column(what, [side.get(key) for side in keyed], blank if all(sides) else None)
            for key, name in names.items()
        }
        return {name: values for name, values in found.items() if values is not None}


@dataclass(frozen=True, eq=False)
class PickedColumn(SourceColumn):
    """A column of a hybrid book. It blames the row of the file that an entry came from."""

    name: str
    picks: Picks

    @property
    def header(self) -> str:
        """As the first file with this column spells it."""
        return self._first.header

    @property
    def position(self) -> int:
        """The column's place in that file."""
        return self._first.position

    @property
    def rows(self) -> Sequence[int]:
        """Each entry's row in its own file."""
        return self._gathered(lambda column: np.asarray(column.rows), 0).tolist()

    def text(self) -> Labels:
        """The entries as the user wrote them."""
        return self._gathered(lambda column: column.text(), "")

    def refuse(self, index: int, problem: str) -> NoReturn:
        """Raise an `InputError` about one entry."""
        (first, second), place = self.picks.books, int(self.picks.places[index])
        book, row = (first, place) if place < len(first) else (second, place - len(first))
        if self.name not in book.columns:
            raise InputError(f"{book.label} has no column {self.name}. Give both books the same columns.")
        book.columns[self.name].refuse(row, problem)

    def require(self, fine: NDArray[np.bool_], problem: str) -> None:
        """Refuse the first entry that is not `fine`."""
        if not fine.all():
            self.refuse(int(np.argmin(fine)), problem)

    @property
    def _first(self) -> SourceColumn:
        return next(book.columns[self.name] for book in self.picks.books if self.name in book.columns)

    def _gathered(self, read: Callable[[Any], Any], blank: Any) -> Any:
        sides = [
            read(each.columns[self.name]) if self.name in each.columns else None for each in self.picks.books
        ]
        return self.picks.column(self.name, sides, blank)
