"""Books of loans, firms and stocks, as typed arrays."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, NoReturn, Protocol, runtime_checkable

import numpy as np
from numpy.typing import NDArray

from gridrisk.errors import InputError
from gridrisk.numerics.arrays import Floats, Ints
from gridrisk.portfolio.labels import LabelColumn

Labels = NDArray[np.object_]


@runtime_checkable
class SourceColumn(Protocol):
    """Where one of a book's arrays came from. Through it, a model names the row that is at fault."""

    @property
    def header(self) -> str:
        """The header as the file spells it."""

    @property
    def position(self) -> int:
        """The column's place in the file, from 0."""

    @property
    def rows(self) -> Sequence[int]:
        """Each entry's row, as the user counts."""

    def text(self) -> Labels:
        """The entries as the user wrote them."""

    def refuse(self, index: int, problem: str) -> NoReturn:
        """Raise an `InputError` about one entry."""

    def require(self, fine: NDArray[np.bool_], problem: str) -> None:
        """Refuse the first entry that is not `fine`."""


@dataclass(frozen=True, eq=False)
class Book:
    """What all books share. Their arrays are read-only, and one that the user did not give is None."""

    #: The source, for messages.
    label: str
    #: What was skipped or assumed. A missing column is the model's to report.
    notes: tuple[str, ...]
    #: The columns found, by our names.
    columns: Mapping[str, SourceColumn] = field(repr=False)
    #: For each column that may be there under another header, or has n/a for a label, the error to raise.
    ambiguities: Mapping[str, str] = field(repr=False)

    def __post_init__(self) -> None:
        for value in vars(self).values():
            if isinstance(value, np.ndarray):
                value.flags.writeable = False

    def require_absent(self, name: str) -> None:
        """Call this before anything stands in for a missing column, or for the labels that it lacks."""
        if name in self.ambiguities:
            raise InputError(self.ambiguities[name])


@dataclass(frozen=True, eq=False)
class LoanBook(Book):
    """One entry for each row. The rows of one obligor may differ in anything."""

    #: Each row's name, as `str` objects: from the file, or "row 7".
    name: Labels
    #: Each row's obligor, numbered from 0 in order of appearance.
    obligor: Ints
    #: Each obligor's name, and its first row.
    obligor_name: Labels
    first_row: Ints
    #: Each row's connected group, numbered like the obligors, and each group's name. An obligor without a
    #: parent is a group of its own.
    group: Ints
    group_name: Labels
    #: None is negative. Beside `undrawn` it is only what is drawn; `Facilities` has the exposure at default.
    exposure: Floats
    pd: Floats | None
    #: From the column `lgd`, or 1 − `recovery`.
    lgd: Floats | None
    #: Where the file has `lgd` too, 0 or below √(lgd (1 − lgd)).
    lgd_std: Floats | None
    #: One spelling for each sector.
    sector: Labels | None
    correlation: Floats | None
    #: Rows by `factors`. An empty cell is no loading, so 0.
    loadings: Floats | None
    factors: tuple[str, ...]
    #: The further columns that a model asked for, by their names without a unit. An empty cell is NaN.
    extra: Mapping[str, Floats]
    #: What makes `rating`, `maturity` and `coupon` on first use, so that their gaps stop no other model.
    deferred: Mapping[str, Callable[[], NDArray[Any]]] = field(repr=False)
    #: Any column as labels, by our name for it or by its header. Each is read once.
    labels: Callable[[str], LabelColumn] = field(repr=False)
    undrawn: Floats | None = None
    #: The conversion factor of what is undrawn. An empty cell is NaN.
    ccf: Floats | None = None
    collateral: Floats | None = None
    #: Each row's place in `ASSET_CLASSES`, and its obligor's sales in millions or NaN. Read only for IRB.
    asset_class: Ints | None = None
    turnover: Floats | None = None
    #: The headers that play no part, and of those the ones that may tell a loan's status.
    unused: tuple[str, ...] = ()
    status_headers: tuple[str, ...] = ()
    #: For each column that is read only on request, such as `group`, an unused header that may hold it.
    candidates: Mapping[str, str] = field(default_factory=dict)

    def __len__(self) -> int:
        return len(self.exposure)

    @cached_property
    def total_exposure(self) -> float:
        """The same to the last bit for any order of the rows."""
        return float(np.sort(self.exposure).sum())

    @cached_property
    def rating(self) -> Labels | None:
        """One spelling for each rating."""
        return self._made("rating")

    @cached_property
    def maturity(self) -> Floats | None:
        """The years left. An empty cell is NaN."""
        return self._made("maturity")

    @cached_property
    def coupon(self) -> Floats | None:
        """A year's coupon as a fraction of the exposure."""
        return self._made("coupon")

    def _made(self, name: str) -> NDArray[Any] | None:
        if name not in self.deferred:
            return None
        values = self.deferred[name]()
        values.flags.writeable = False
        return values


@dataclass(frozen=True, eq=False)
class FirmBook(Book):
    """One entry for each firm, in order of appearance."""

    names: tuple[str, ...]
    #: Firms × creditors, in the file's unit. Without a column of creditors there is one, who has no name.
    debt: Floats
    creditors: tuple[str, ...]
    #: The model's parameters that the file has a column for. `leverage` may come from the asset values.
    values: Mapping[str, Floats]
    #: Each firm's place in `branches`, or −1 for an empty cell; None without the column.
    branch: Ints | None
    branches: tuple[str, ...]
    #: Each firm's first entry in `columns`.
    first_row: Ints = field(repr=False)


@dataclass(frozen=True, eq=False)
class StockBook(Book):
    """One entry for each stock."""

    volatility: Floats
    drift: Floats | None
    loading: Floats | None
    #: Each stock's share of today's value, in any unit; None where all weigh the same.
    weight: Floats | None = None
