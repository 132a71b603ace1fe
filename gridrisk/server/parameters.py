"""What the routes take from a request."""

from typing import Annotated

from fastapi import Path, Request
from pydantic import BaseModel, Field

from gridrisk.errors import InputError
from gridrisk.plots.views import Kind
from gridrisk.query.results import Results
from gridrisk.query.selection import parse_where
from gridrisk.server.answers import MOST_ROWS, AnswerFormat

StoreName = Annotated[str, Path(description="A name that /api/stores lists.")]
_CURRENCY = "Give losses as amounts, not as fractions of exposure."


def opened(request: Request, store: str) -> Results:
    """The store that a request names."""
    return request.app.state.catalogue.open(store)


class Selection(BaseModel):
    """Any parameter that is not declared selects along the dimension of its name."""

    where: list[str] = Field(
        [],
        description="NAME=VALUE, once for each dimension: a point (correlation=0.3), a list (size=10,inf) or "
        "a range (correlation=0.1:0.5). A name that is no parameter here also works without `where=`.",
    )

    def selected(self, request: Request) -> dict[str, str]:
        """The selection by name."""
        fields, given = type(self).model_fields, request.query_params
        for name in fields:
            if len(given.getlist(name)) > 1 and not isinstance(getattr(self, name), list):
                raise InputError(f"{name} is given twice. Give it once.")
        bare = [f"{name}={value}" for name, value in given.multi_items() if name not in fields]
        return parse_where([*self.where, *bare])


class Question(Selection):
    """The options of `gridrisk query`."""

    measure: list[str] = Field(
        description="Outputs such as value_at_risk, repeated or with commas; or, for one cell, "
        "`distribution`, `density` or `joint_density`."
    )
    interpolate: bool = Field(False, description="Allow values between those of an axis, and mark them.")
    currency: bool = Field(False, description=_CURRENCY)
    worst: int | None = Field(None, ge=1, le=MOST_ROWS, description="Keep the N largest, at each level.")
    above: float | None = Field(None, description="Keep values above a limit.")
    below: float | None = Field(None, description="Keep values below a limit.")
    frontier: str | None = Field(None, description="An axis: find where along it the limit is first crossed.")
    slope: str | None = Field(None, description="An axis: add the slope along it.")
    ratio_to: list[str] = Field([], description="NAME=VALUE: add the ratio to this baseline.")
    mean: str | None = Field(None, description="An axis: average the cells' measures along it.")
    mix: str | None = Field(None, description="Axes, with commas: mix the cells' distributions along them.")
    weights: str | None = Field(None, description="Those of the first mixed axis: 3,1 or calm=3,crisis=1.")
    format: AnswerFormat = AnswerFormat.JSON


class SensitivityQuestion(Selection):
    """The options of `gridrisk sensitivity`."""

    measure: str = Field(description="An output such as expected_shortfall.")
    currency: bool = Field(False, description=_CURRENCY)
    format: AnswerFormat = AnswerFormat.JSON


class Listing(BaseModel, extra="forbid"):
    """How much of a list, and in what form."""

    most: int | None = Field(None, ge=1, le=MOST_ROWS, description="Give only the first N rows.")
    format: AnswerFormat = AnswerFormat.JSON


class PictureQuestion(Selection):
    """The options of `gridrisk plot`."""

    measure: str | None = None
    kind: Kind | None = None
    x: str | None = None
    y: str | None = None
    above: float | None = None
    currency: bool = Field(False, description=_CURRENCY)
    log: bool | None = None


class FanQuestion(Selection):
    """A fan, or its table of expected losses in some format."""

    side: str | None = Field(None, description="The axis that has a panel for each value.")
    currency: bool = Field(False, description=_CURRENCY)
    format: AnswerFormat | None = None


class CellQuestion(Selection):
    """One cell, and the level at which to mark it."""

    currency: bool = Field(False, description=_CURRENCY)
