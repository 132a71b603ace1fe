"""Who the firms owe their debt to: the choices of `model/creditors`."""

from dataclasses import dataclass
from typing import Literal, Self

from pydantic import Field, model_validator

from gridrisk.mixture.claims import WHOLE_DEBT, Layer
from gridrisk.parameters import Count, Fraction, ParameterError, Parameters, Real
from gridrisk.risk.outputs import WHOLE_BOOK


@dataclass(frozen=True)
class Division:
    """How the debt of a row of firms is divided."""

    creditors: tuple[str, ...]
    #: For each creditor, the shortfalls 1 − V/F at which their loss begins and is total.
    layers: tuple[Layer, ...]
    #: The shares of the row at which one stretch of firms ends and the next begins.
    cuts: tuple[float, ...]
    #: For each stretch, the share of a firm's debt that each creditor holds.
    holdings: tuple[tuple[float, ...], ...]
    #: The stretch whose firms are infinitely many and small, if any.
    infinite: int | None = None


class Creditors(Parameters):
    """A way to divide the firms' debt."""

    bins: Count = Field(10, ge=2, le=50, description="The cells along each side of joint laws and copulas.")

    def division(self) -> Division:
        """Who holds what."""
        raise NotImplementedError


class Single(Creditors):
    """One creditor holds all debt, unless a book has a column of creditors."""

    name = "single"

    def division(self) -> Division:
        return Division((WHOLE_BOOK,), (WHOLE_DEBT,), (), ((1.0,),))


class Pair(Creditors):
    """Two creditors of equal rank, whose books may overlap."""

    name = "pair"

    first_only: Fraction = Field(0.5, description="The share of firms that owe only the first creditor.")
    shared: Fraction = Field(
        0.0, description="The share of firms that owe both. The rest owe only the second."
    )
    split: Fraction = Field(
        0.5, description="The share of a shared firm's debt that the first creditor holds."
    )
    infinite: Literal["neither", "first", "second"] = Field(
        "neither",
        description="The creditor whose own firms are infinitely many and small, whatever size says.",
    )

    @model_validator(mode="after")
    def _fits_together(self) -> Self:
        if self.first_only + self.shared > 1 + 1e-12:
            raise ParameterError(
                "shared",
                f"first_only + shared is {self.first_only + self.shared:g}. Lower them to 1 at most.",
            )
        return self

    def division(self) -> Division:
        return Division(
            ("first", "second"),
            (WHOLE_DEBT, WHOLE_DEBT),
            (self.first_only, min(self.first_only + self.shared, 1.0)),
            ((1.0, 0.0), (self.split, 1 - self.split), (0.0, 1.0)),
            {"first": 0, "second": 2}.get(self.infinite),
        )


class Subordinated(Creditors):
    """A senior creditor, who is paid first, and a junior one."""

    name = "subordinated"

    senior_share: Real = Field(
        0.5, ge=1e-6, le=1 - 1e-6, description="The share of each firm's debt that is senior."
    )

    def division(self) -> Division:
        junior = 1 - self.senior_share
        return Division(
            ("senior", "junior"), ((junior, 1.0), (0.0, junior)), (), ((self.senior_share, junior),)
        )
