"""A book's rows under the stress levers."""

from collections.abc import Mapping
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from gridrisk.errors import InputError
from gridrisk.numerics.arrays import Floats
from gridrisk.parameters import ParameterError
from gridrisk.portfolio.books import LoanBook
from gridrisk.portfolio.ratings import multiplied
from gridrisk.portfolio.stress import LoanLevers, LoanStress

#: Basel's conversion factor for commitments.
USUAL_CCF = 0.4


class Scope(NamedTuple):
    """A set of levers, with its key and the rows that it reaches."""

    key: str
    #: `LoanLevers`, or a model's extension of them.
    levers: Any
    inside: NDArray[np.bool_]


class Facilities:
    """Each row's figures under the levers that reach it. Without a book there is one row, with no columns."""

    def __init__(
        self,
        book: LoanBook | None,
        stress: LoanStress,
        sectors: Mapping[str, LoanLevers],
        where: Mapping[str, Mapping[str, LoanLevers]] | None = None,
        ccf: float = USUAL_CCF,
    ) -> None:
        self.book, self._ccf = book, ccf
        self.scopes = [Scope("stress", stress, self._labelled("sector", stress.sector, "stress.sector"))]
        aimed = [(f"sectors.{sector}", "sector", sector, levers) for sector, levers in sectors.items()]
        # Sorted, so that the order in which they were typed cannot move a last bit.
        for column, values in sorted((where or {}).items()):
            aimed += [(f"where.{column}.{value}", column, value, values[value]) for value in sorted(values)]
        for key, column, value, levers in aimed:
            self.scopes.append(Scope(key, levers, self._labelled(column, value, key)))
        self._require_columns()

    def has(self, column: str) -> bool:
        """Whether the book gives this for each row."""
        return getattr(self.book, column, None) is not None

    def lever(self, name: str) -> Any:
        """Each row's total of one lever: multipliers multiply, and the others add up."""
        neutral = self._neutral(name)
        total = np.full(len(self.scopes[0].inside), neutral)
        for _, levers, inside in self.pulled(name):
            value = getattr(levers, name)
            total[inside] = total[inside] * value if neutral == 1 else total[inside] + value
        return total

    def pulled(self, name: str) -> list[Scope]:
        """The scopes in which a lever does something."""
        neutral = self._neutral(name)
        return [scope for scope in self.scopes if getattr(scope.levers, name) != neutral]

    def replaced(self, name: str, values: Floats) -> Floats:
        """Each row's value after a lever that replaces it.

        A lever that is aimed at a label wins over `stress`, and of several such the highest does.
        """
        ranked = sorted(
            self.pulled(name), key=lambda each: (each.key != "stress", getattr(each.levers, name))
        )
        for _, levers, inside in ranked:
            values = np.where(inside, getattr(levers, name), values)
        return values

    @cached_property
    def exposure(self) -> Floats:
        """Each row's exposure at default."""
        if (book := self.book) is None:
            return np.ones(1)
        exposure = self._drawn_on(levers=True)
        if self.pulled("exposure_multiplier"):
            exposure = exposure * self.lever("exposure_multiplier")
        if not 0 < exposure.sum() < np.inf:
            raise InputError(f"{book.label} has no exposure left under these levers and conversion factors.")
        return exposure

    @cached_property
    def unstressed_exposure(self) -> Floats:
        """Each row's exposure at default before any lever."""
        return self._drawn_on(levers=False)

    @cached_property
    def total_exposure(self) -> float:
        """The same to the last bit for any order of the rows."""
        if self.book and self.exposure is self.book.exposure:
            return self.book.total_exposure
        return float(np.sort(self.exposure).sum())

    @cached_property
    def unsecured(self) -> Floats:
        """The share of each row's exposure that its collateral leaves open, and to which its LGD applies."""
        if self.book is None or self.book.collateral is None:
            return np.ones(len(self.exposure))
        collateral = self.book.collateral * np.maximum(1 + self.lever("collateral_change"), 0.0)
        return np.maximum(self.exposure - collateral, 0.0) / np.where(self.exposure > 0, self.exposure, 1.0)

    def stressed_pd(self, one_year_pd: Floats) -> Floats:
        """Each row's one-year default probability after its multipliers."""
        return multiplied(one_year_pd, self.lever("pd_multiplier"))

    def stressed_lgd(self, lgd: Floats) -> Floats:
        """Each row's LGD after its shifts. It applies to the share that is `unsecured`."""
        return np.clip(lgd + self.lever("lgd_shift"), 0.0, 1.0)

    def _drawn_on(self, *, levers: bool) -> Floats:
        assert self.book is not None
        if self.book.undrawn is None:
            return self.book.exposure
        own = np.full(len(self.book), np.nan) if self.book.ccf is None else self.book.ccf
        ccf = np.where(np.isnan(own), self._ccf, own)
        return self.book.exposure + (self.replaced("ccf", ccf) if levers else ccf) * self.book.undrawn

    def _neutral(self, name: str) -> Any:
        return type(self.scopes[0].levers).model_fields[name].default

    def _labelled(self, column: str, value: str | None, key: str) -> NDArray[np.bool_]:
        if value is None:
            return np.ones(len(self.book) if self.book else 1, bool)
        if column == "sector" and not self.has("sector"):
            raise ParameterError(
                key, "needs a book with sectors. Name the column, as in model.columns.sector=HEADER."
            )
        if self.book is None:
            raise ParameterError(key, f"needs a book with a column {column}, as in model.portfolio=book.csv.")
        try:
            return self.book.labels(column).rows_with(value)
        except InputError as error:
            raise ParameterError(key, str(error)) from None

    def _require_columns(self) -> None:
        """A lever without its column would leave the result as it is, which reads as a harmless stress."""
        needs = {
            "ccf": (
                "undrawn",
                "a book whose exposure comes from drawn and undrawn amounts. Name them, as in "
                "model.columns.drawn=HEADER model.columns.undrawn=HEADER.",
            ),
            "collateral_change": (
                "collateral",
                "collateral. Name it, as in model.columns.collateral=HEADER.",
            ),
            "exposure_multiplier": ("exposure", "a book, as in model.portfolio=book.csv."),
        }
        for lever, (column, need) in needs.items():
            if not self.has(column) and (scopes := self.pulled(lever)):
                raise ParameterError(f"{scopes[0].key}.{lever}", f"needs {need}")
