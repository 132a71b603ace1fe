"""What all sections of one report share: the store, the level, the unit and the cell in focus."""

from collections.abc import Mapping
from functools import cached_property
from typing import Any

from gridrisk.errors import InputError
from gridrisk.plots import choices
from gridrisk.plots.wording import percent, place_text
from gridrisk.query import limits
from gridrisk.query.results import Results
from gridrisk.query.table import Table
from gridrisk.risk.outputs import EXPOSURE, Unit

SHORTFALL = "expected_shortfall"
CONTRIBUTION = f"{SHORTFALL}_contribution"


class Subject:
    """A store as a report sees it. `where` may give the level, and the cells among which the focus lies."""

    def __init__(self, results: Results, where: Mapping[str, Any]) -> None:
        self.results, self.status = results, results.status()
        self.standings = results._read(limits.standings)
        self._where = choices.by_dimension(results, SHORTFALL, where)
        self._where.setdefault("level", choices.usual_level(results))
        self.level, *more = choices.covered(results, SHORTFALL, self._where)["level"]
        if more:
            raise InputError(f"A report is made at one level. Select one, as in level={self.level}.")
        self.currency = has_currency(results)
        self.unit = "currency" if self.currency else "fraction"
        #: The measures of the tables, with their titles.
        self.titles = {
            SHORTFALL: f"Expected shortfall at {percent(self.level)}",
            "value_at_risk": f"Value at risk at {percent(self.level)}",
            "expected_loss": "Expected loss",
        } | ({EXPOSURE: "Exposure"} if self.currency else {})

    def worst(self, most: int, where: Mapping[str, Any] | None = None) -> Table:
        """The measures of the cells with the largest shortfall."""
        selection = {**(where or {}), "level": self.level}
        return self.results.query(list(self.titles), selection, worst=most, currency=self.currency)

    @cached_property
    def focus(self) -> dict[str, list[Any]] | None:
        """The selection of the cell that is looked at closely, unless none has a result."""
        table = self.worst(1, self._where)
        row = max(table, key=lambda row: row[SHORTFALL], default=None)
        return row and {dim: [row[dim]] for dim in table.dimensions if dim != "level"}

    @property
    def focus_text(self) -> str:
        """That cell in words."""
        place = place_text({dim: value for dim, (value,) in (self.focus or {}).items()})
        kind = "selected" if len(self._where) > 1 else "worst"
        return f"the {kind} cell ({place})" if place else "the only cell"


def has_currency(results: Results) -> bool:
    """Whether every loss in a store has a book behind it."""
    if EXPOSURE not in results.outputs:
        return False
    try:
        results.query("expected_loss", worst=1, currency=True)
    except InputError:
        return False
    return True


def as_amount(
    results: Results, standing: limits.Standing, place: Mapping[str, Any] | None, currency: bool
) -> tuple[float, Unit]:
    """What turns a limit's figures at one place into amounts, which is the exposure there, and their unit."""
    if not (currency and standing.unit == "fraction" and place is not None):
        return 1.0, standing.unit
    try:
        own = results._description.layout.exposure_dims(results.outputs[standing.limit.measure].dims)
    except InputError:
        return 1.0, standing.unit
    return results.query(EXPOSURE, {dim: [place[dim]] for dim in (*results.axes, *own)})[
        EXPOSURE
    ].item(), "currency"
