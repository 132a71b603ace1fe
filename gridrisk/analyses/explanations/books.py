"""Two books of loans side by side, and the hybrids in which only some kinds of change have happened."""

import re
import uuid
from collections.abc import Callable, Iterator, Sequence
from dataclasses import fields, replace
from functools import cache, partial
from typing import Any

import numpy as np
from numpy.typing import NDArray

from gridrisk.analyses.explanations.columns import PickedColumn, Picks
from gridrisk.analyses.explanations.matching import match_parties, match_rows
from gridrisk.analyses.explanations.settings import differences
from gridrisk.errors import InputError
from gridrisk.inputs.readers.matrices import read_correlations
from gridrisk.inputs.tables.columns import first_rows
from gridrisk.inputs.tables.files import InputFile
from gridrisk.models.base import Model
from gridrisk.models.loans import LoanModel
from gridrisk.numerics.arrays import Ints
from gridrisk.portfolio.books import Labels, LoanBook
from gridrisk.portfolio.labels import LabelColumn

#: The keys that say which rows a book has. What they change is told by comparing those rows.
BOOK_KEYS = ("portfolio", "read", "columns")
KINDS = ("new", "gone", "exposure", "pd", "lgd", "other")
#: The kind of change of each column that is not `other`.
_KIND_OF = {
    **dict.fromkeys(("exposure", "drawn", "undrawn", "limit", "ccf", "currency"), "exposure"),
    **dict.fromkeys(("pd", "rating"), "pd"),
    **dict.fromkeys(("lgd", "recovery", "lgd_std"), "lgd"),
}
#: What a book means by not having a column.
_BLANKS: dict[str, Any] = {
    **dict.fromkeys(("undrawn", "collateral", "asset_class"), 0),
    **dict.fromkeys(("ccf", "turnover", "maturity"), np.nan),
    **dict.fromkeys(("sector", "rating"), ""),
}
#: The arrays that are not simply an entry for each row.
_STRUCTURE = ("obligor", "obligor_name", "first_row", "group", "group_name", "loadings")

Mask = NDArray[np.bool_]


def book_pair(before: Model, after: Model) -> "BookPair | None":
    """The two models' books, if both are books of loans and they may differ."""
    if not (
        isinstance(before, LoanModel)
        and isinstance(after, LoanModel)
        and before.portfolio
        and after.portfolio
    ):
        return None
    differ = any(any(differences(getattr(before, key), getattr(after, key), (key,))) for key in BOOK_KEYS)
    return BookPair(before, after) if differ else None


class BookPair:
    """The loans that either book has, and what changed in them."""

    def __init__(self, before: LoanModel, after: LoanModel) -> None:
        self._models = before, after
        irb = any(model.irb or getattr(model, "correlation", None) == "irb" for model in self._models)
        # As read: the exchange rates are a driver of their own.
        first, second = (model.model_copy(update={"fx": None, "irb": irb})._book() for model in self._models)
        assert first is not None and second is not None
        self.books = _filled(first, second, before), _filled(second, first, after)
        self.old, self.new, self.notes = match_rows(first, second)
        self._obligors, self._groups = match_parties(first, second)
        self._arrays = [
            each.name
            for each in fields(LoanBook)
            if each.name not in _STRUCTURE
            and any(isinstance(getattr(b, each.name), np.ndarray) for b in self.books)
        ]
        #: For each kind of change, the loans that have it.
        self.changes: dict[str, Mask] = self._changes()
        self.changed = [kind for kind in KINDS if self.changes[kind].any()]

    def is_empty(self, switched: frozenset[str]) -> bool:
        """Whether no exposure is left once these kinds of change have happened."""
        rows = self._places("exposure", switched)[self._present(switched)]
        amounts = [book.exposure + (0 if book.undrawn is None else book.undrawn) for book in self.books]
        return not np.concatenate(amounts)[rows].any()

    def hybrid(self, switched: frozenset[str], padded: bool = False) -> InputFile:
        """The book after these kinds of change. If `padded`, it lists the absent loans without exposure."""
        present = self._present(switched)
        loans = np.concatenate([np.flatnonzero(present), np.flatnonzero(~present & padded)])
        picks = {kind: Picks(self.books, self._places(kind, switched)[loans]) for kind in KINDS[2:]}
        other, label = picks["other"], f"the mix of {self.books[0].label} and {self.books[1].label}"

        def mixed(name: str, read: Callable[[LoanBook], Any] | None = None) -> Any:
            sides = [read(book) if read else getattr(book, name) for book in self.books]
            return picks[_kind_of(name)].column(name, sides, _BLANKS.get(name))

        @cache
        def labels(name: str) -> LabelColumn:
            if (texts := picks[_kind_of(name)].column(name, self._labels(name), "")) is None:
                raise InputError(f"{label} has no column {name}.")
            return LabelColumn.of(name, label, texts)

        arrays = {name: mixed(name) for name in self._arrays}
        for name in "exposure", "undrawn":
            if arrays.get(name) is not None:
                arrays[name] = arrays[name] * present[loans]
        obligor, first_row = _numbered(self._obligors[other.places])
        # An obligor is in one group. Its loans in both books say which, so a new parent is no new business.
        order = np.argsort(((self.old < 0) | (self.new < 0))[loans], kind="stable")
        deciding = order[first_rows(obligor[order])][obligor]
        group, first_of_group = _numbered(self._groups[other.places[deciding]])
        loadings = other.family("loadings", list(map(_loadings, self.books)), 0.0)
        columns = {
            name: PickedColumn(name, picks[_kind_of(name)])
            for name in self._union("columns")
            if any(name in self.books[side].columns for side in picks[_kind_of(name)].sources)
        }
        book = replace(
            self.books[0],
            **arrays,
            label=label,
            notes=(),
            columns=columns,
            ambiguities={},
            status_headers=(),
            candidates={},
            obligor=obligor,
            obligor_name=mixed("obligor", lambda book: book.obligor_name[book.obligor])[first_row],
            first_row=first_row,
            group=group,
            group_name=mixed("group", lambda book: book.group_name[book.group])[deciding[first_of_group]],
            loadings=np.column_stack(list(loadings.values())) if loadings else None,
            factors=tuple(loadings),
            extra=other.family("weights or pd_std", [book.extra for book in self.books], np.nan),
            deferred={name: partial(mixed, name) for name in self._union("deferred") if name in columns},
            labels=labels,
        )
        return InputFile(label, uuid.uuid4().hex, book)

    def require_same_factors(self, model: Any) -> None:
        """A matrix without labels follows the book's order of sectors, which a hybrid must then keep."""
        file, books = getattr(model, "factor_correlation", None), (model.portfolio.content, *self.books)
        if (
            not isinstance(file, InputFile)
            or read_correlations(file, model.read, repair=model.repair).labelled
        ):
            return
        listed = (book.factors or (() if book.sector is None else book.sector) for book in books)
        if len({tuple(dict.fromkeys(each)) for each in listed}) > 1:
            raise InputError(f"{file.label} has no labels, and the order of its factors changes. Label it.")

    def _present(self, switched: frozenset[str]) -> Mask:
        return ((self.old >= 0) | ("new" in switched)) & ((self.new >= 0) | ("gone" not in switched))

    def _places(self, kind: str, switched: frozenset[str]) -> Ints:
        """Where each loan's figures of this kind stand, among both books' rows."""
        is_late = (self.old < 0) | ((self.new >= 0) & (kind in switched))
        return np.where(is_late, len(self.books[0]) + self.new, self.old)

    def _labels(self, name: str) -> list[Labels | None]:
        found: list[Labels | None] = []
        for book in self.books:
            try:
                column = book.labels(name)
                found.append(column.values[column.codes])
            except InputError:
                found.append(None)
        return found

    def _union(self, field: str) -> list[str]:
        return list(dict.fromkeys(name for book in self.books for name in getattr(book, field)))

    def _changes(self) -> dict[str, Mask]:
        both = (self.old >= 0) & (self.new >= 0)
        changes = {"new": self.old < 0, "gone": self.new < 0} | {
            kind: np.zeros_like(both) for kind in KINDS[2:]
        }
        for name, (first, second) in self._compared():
            kind = _kind_of(name)
            if first is None or second is None:
                changes[kind][both] |= first is not second
            else:
                first, second = first[self.old[both]], second[self.new[both]]
                changes[kind][both] |= (first != second) & ((first == first) | (second == second))
        return changes

    def _compared(self) -> Iterator[tuple[str, Sequence[Any]]]:
        """Every column that a model may read, in both books."""
        count = len(self.books[0])
        for name, codes in ("obligor", self._obligors), ("group", self._groups):
            yield name, (codes[:count], codes[count:])
        for name in [*self._arrays, *self._union("deferred")]:
            if name != "name":
                yield name, [_readable(book, name) for book in self.books]
        for read in _loadings, lambda book: book.extra:
            for name in {name for book in self.books for name in read(book)}:
                yield "other", [read(book).get(name) for book in self.books]
        for model in self._models:
            factors = re.split(r"\s*\+\s*", getattr(model, "factor_columns", None) or "")
            for name in filter(None, [*model.where, *factors, "currency" if model.fx else ""]):
                yield name, self._labels(name)


def _kind_of(column: str) -> str:
    return _KIND_OF.get(column.casefold(), "other")


def _filled(book: LoanBook, other: LoanBook, model: Model) -> LoanBook:
    """The book, with its model's parameter in each column that only the other book has."""
    # Ratings or loadings would be used before the parameter.
    rivals = {"pd": "rating" in book.columns, "correlation": book.loadings is not None}
    filled: dict[str, Any] = {
        name: np.full(len(book), value)
        for name in ("pd", "lgd", "lgd_std", "correlation")
        if getattr(book, name) is None and getattr(other, name) is not None and not rivals.get(name)
        if isinstance(value := getattr(model, name, None), float)
    }
    return replace(book, **filled) if filled else book


def _readable(book: LoanBook, name: str) -> Any:
    """A column, or its text if it cannot be read; that stops no model which has no use for it."""
    try:
        return getattr(book, name)
    except InputError:
        return book.labels(name).values[book.labels(name).codes]


def _loadings(book: LoanBook) -> dict[str, Any]:
    return {} if book.loadings is None else dict(zip(book.factors, book.loadings.T, strict=True))


def _numbered(keys: Ints) -> tuple[Ints, Ints]:
    """Each row's key as a number in order of appearance, and each key's first row."""
    starts = np.sort(first_rows(keys))
    numbers = np.zeros(keys.max() + 1, int)
    numbers[keys[starts]] = np.arange(len(starts))
    return numbers[keys], starts
