"""The drivers of the change between two cells, and the cell in which only some of them have changed."""

from collections.abc import Iterable
from dataclasses import replace
from typing import Any

from gridrisk.analyses.cell import Cell
from gridrisk.analyses.explanations.books import BOOK_KEYS, BookPair, book_pair
from gridrisk.analyses.explanations.settings import KeyPath, blended, differences
from gridrisk.errors import InputError

#: What switches as one: mostly a single key, or a single kind of change to the book, such as ("pd",).
Driver = tuple[KeyPath, ...]


def driver_name(driver: Driver) -> str:
    """As in `pd`, `model.correlation`, or `new + model.factor_correlation`."""
    return " + ".join(".".join(key) for key in driver)


class Transition:
    """From one cell to another."""

    def __init__(self, before: Cell, after: Cell) -> None:
        self.before, self.after = before, after
        self.books: BookPair | None = book_pair(before.model, after.model)
        self.notes = list(self.books.notes) if self.books else []
        keys = [
            *differences(before.model, after.model, ("model",)),
            *differences(before.method, after.method, ("method",)),
            *differences(before.request.seed, after.request.seed, ("seed",)),
        ]
        if self.books:
            kept = (key for key in keys if key[:2] not in [("model", each) for each in BOOK_KEYS])
            keys = [*((kind,) for kind in self.books.changed), *kept]
        elif ("model", "portfolio") in keys:
            self.notes.append("Only two books of loans are compared row by row, so the book is one driver.")
        self.drivers: list[Driver] = [(key,) for key in keys]

    def cell(self, switched: frozenset[KeyPath]) -> Cell | None:
        """The cell in which these keys have changed; None if its book is empty."""
        if not switched:
            return self.before
        if len(switched) == sum(map(len, self.drivers)):
            return self.after
        return self.hybrid(switched)

    def hybrid(self, switched: frozenset[KeyPath]) -> Cell | None:
        """The same, but made of parts even at the two ends."""
        if self.books is None:
            return self._with(switched)
        kinds = frozenset(key[0] for key in switched if len(key) == 1)
        if self.books.is_empty(kinds):
            return None
        fixed = {key: getattr(self.before.model, key) for key in BOOK_KEYS}
        try:
            return self._with(switched, **fixed | {"portfolio": self.books.hybrid(kinds)})
        except InputError:
            # A stress may name a label that only the absent rows have.
            return self._with(switched, **fixed | {"portfolio": self.books.hybrid(kinds, padded=True)})

    def join(self, refused: frozenset[KeyPath], error: InputError) -> None:
        """Make one driver of those that cannot change apart, given keys whose cell was refused."""
        inside = [driver for driver in self.drivers if driver[0] in refused]
        for driver in list(inside):
            if not self._works(each for each in inside if each != driver):
                inside.remove(driver)
        needed = [driver for driver in self.drivers if driver not in inside]
        for driver in list(needed):
            if self._works(each for each in (*inside, *needed) if each != driver):
                needed.remove(driver)
        members = [driver for driver in self.drivers if driver in (inside[0], *needed)]
        joined = tuple(key for driver in members for key in driver)
        self.drivers = [
            joined if each == members[0] else each for each in self.drivers if each not in members[1:]
        ]
        names = " and ".join(map(driver_name, members))
        self.notes.append(f"{names} count as one driver, because they cannot change apart: {error}")

    def _works(self, drivers: Iterable[Driver]) -> bool:
        try:
            self.cell(frozenset(key for driver in drivers for key in driver))
        except InputError:
            return False
        return True

    def _with(self, switched: frozenset[KeyPath], **fixed: Any) -> Cell:
        before, after = self.before, self.after
        model = blended(before.model, after.model, ("model",), switched, **fixed)
        method = blended(before.method, after.method, ("method",), switched)
        method.check(model)
        if self.books:
            self.books.require_same_factors(model)
        seed = (after if ("seed",) in switched else before).request.seed
        return Cell(model, method, replace(before.request, seed=seed))
