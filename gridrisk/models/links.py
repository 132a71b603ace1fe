"""The link from macro variables to the mean of the factor."""

from collections.abc import Callable
from typing import Self

import numpy as np
from pydantic import Field, model_validator

from gridrisk.errors import InputError
from gridrisk.numerics.arrays import Floats, Ints
from gridrisk.parameters import Count, Fraction, Integer, Label, Parameters, Real

MOST_ROWS_BACK = 1000


class Term(Parameters):
    """A macro variable, or its change, and what a unit of it adds to the factor."""

    column: Label = Field(description="The variable's header in the path.")
    coefficient: Real = Field(description="What a unit of the term adds to the factor. Negative is bad.")
    lag: Integer = Field(0, ge=0, le=MOST_ROWS_BACK, description="Takes the value so many rows earlier.")
    change: Count | None = Field(
        None, le=MOST_ROWS_BACK, description="Takes the difference from so many rows before that."
    )
    growth: Count | None = Field(
        None, le=MOST_ROWS_BACK, description="Takes the relative difference from so many rows before that."
    )
    fitted_min: Real | None = Field(None, description="The term's least value in the fit. Less is warned of.")
    fitted_max: Real | None = Field(None, description="The term's largest value in the fit.")

    @model_validator(mode="after")
    def _one_difference(self) -> Self:
        if self.change and self.growth:
            raise InputError("a term takes change or growth, not both. Make two terms of it.")
        return self

    def __str__(self) -> str:
        text = self.column
        for function in ("change", "growth", "lag"):
            if rows := getattr(self, function):
                text = f"{function}({text},{rows})"
        return text

    @property
    def rows_back(self) -> tuple[int, ...]:
        """How many rows before a period lie the values that the term needs."""
        span = self.change or self.growth
        return (self.lag, self.lag + span) if span else (self.lag,)

    def values(self, variable: Callable[[Ints], Floats], places: Ints) -> Floats:
        """The term in some periods. It is NaN where a value is, and for growth from 0 or less."""
        now, *before = (variable(places - back) for back in self.rows_back)
        if self.growth:
            return now / np.where(before[0] > 0, before[0], np.nan) - 1
        return now - before[0] if self.change else now

    def outside_fit(self, values: Floats) -> Floats:
        """How far each value lies outside the range of the fit; 0 within it."""
        least = -np.inf if self.fitted_min is None else self.fitted_min
        most = np.inf if self.fitted_max is None else self.fitted_max
        edge = np.clip(values, least, most)
        # A job holds the range to six digits.
        return np.where(
            np.isclose(values, edge, rtol=1e-5, atol=1e-12, equal_nan=True), 0, abs(values - edge)
        )


class Link(Parameters):
    """The factor's mean in a period is the intercept plus each term times its coefficient."""

    intercept: Real = Field(0.0, description="The factor's mean where every term is 0.")
    terms: dict[Label, Term] = Field(
        default_factory=dict, description="The terms by any name, each with a column and a coefficient."
    )
    explained: Fraction = Field(
        0.0, description="The share of the factor's variance that the macro variables explain."
    )

    def __hash__(self) -> int:
        return hash((self.intercept, frozenset(self.terms.items()), self.explained))
