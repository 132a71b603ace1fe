"""`gridrisk.contributions`: where a book's risk comes from, and what one name less or more would do."""

from typing import TYPE_CHECKING, Any, Literal

import numpy as np

from gridrisk import registry
from gridrisk.analyses.contributions.books import given_book, of_creditor, total_exposure
from gridrisk.analyses.contributions.estimates import Estimates, estimate
from gridrisk.analyses.contributions.frames import MethodLike, ModelLike, as_frame
from gridrisk.analyses.contributions.groups import Change, roster_of
from gridrisk.analyses.contributions.states import standard_error
from gridrisk.errors import InputError, suggest
from gridrisk.mixture.blocks import Roster
from gridrisk.numerics.arrays import Floats
from gridrisk.risk.outputs import MEASURES
from gridrisk.risk.request import check_level

if TYPE_CHECKING:
    import pandas as pd

_ADDITIVE = ("expected_loss", "unexpected_loss", "value_at_risk", "expected_shortfall", "economic_capital")
_CHANGING = (*_ADDITIVE[:2], "skewness", "excess_kurtosis", *_ADDITIVE[2:])
_CHANGES = {None: Change.NONE, "drop": Change.DROP, "add": Change.ADD}


def contributions(
    model: ModelLike,
    method: MethodLike = "auto",
    *,
    level: float = 0.999,
    by: Literal["name", "sector"] = "name",
    change: Literal["drop", "add"] | None = None,
    sort: str = "expected_shortfall",
    currency: bool = False,
    relative: bool = False,
    creditor: str | None = None,
    seed: int = 0,
) -> "pd.DataFrame":
    """Each name's or sector's part in the book's risk, worst first by the measure `sort`.

    The parts add up to what `solve` gives, which is in `attrs["total"]`. With `change`, a row tells instead
    how the measures change if that name is dropped, or if one more like it is added.

    Losses are fractions of today's total exposure, or amounts of `currency`. `relative` parts are shares of
    their total; `relative` changes are those of each book's loss as a fraction of its own exposure.
    """
    level = check_level(level)
    if currency and relative:
        raise InputError("Relative figures have no currency. Ask for one of the two.")
    for key, value, choices in (
        ("by", by, ("name", "sector")),
        ("change", change, tuple(_CHANGES)),
        ("sort", sort, _CHANGING if change else _ADDITIVE),
    ):
        if value not in choices:
            raise InputError(
                f"{key}: there is no choice {value!r} here. {suggest(value, filter(None, choices))}"
            )
    book = of_creditor(given_book(model), creditor)
    if by == "sector" and change:
        raise InputError("Names are dropped and added one at a time. Ask by name, or for no change.")
    if by == "sector" and ((named := book.roster()) is None or named.sectors is None):
        raise InputError("The book has no sectors. Name their column, as in model.columns.sector=HEADER.")
    amount = total_exposure(book) if currency else 1.0

    found = estimate(book, registry.build("method", method), level, seed, _CHANGES[change])
    roster = roster_of(book, found.groups)
    if change:
        columns = _changes(found, roster, _CHANGES[change], relative)
        badness = _CHANGES[change] * columns[f"{sort}_change"]
    else:
        columns = _parts(found, roster, by, relative)
        badness = columns[sort]
    total = {name: found.total[name] for name in _CHANGING}
    for values in columns, total:
        values.update({name: value * amount for name, value in values.items() if is_loss(name)})
    order = np.argsort(-badness, kind="stable")
    frame = as_frame({name: values[order] for name, values in columns.items()}, found.warnings)
    frame.attrs.update(
        total=total, level=level, resolution=found.resolution * amount, method_used=found.solved.method_used
    )
    return frame


def is_loss(column: str) -> bool:
    """Whether a column is a fraction of the exposure, and so can be shown in currency."""
    measure = column.removesuffix("_error").removesuffix("_change")
    return measure in ("exposure", "mean_loss") or (
        measure in MEASURES and MEASURES[measure].unit == "fraction"
    )


def _labels(roster: Roster) -> dict[str, Any]:
    labels = {"name": np.array(roster.names, dtype=object)}
    if roster.sectors is not None:
        labels["sector"] = np.array(roster.sectors, dtype=object)
    return labels | ({"count": roster.counts.astype(np.int64)} if (roster.counts != 1).any() else {})


def _parts(found: Estimates, roster: Roster, by: str, relative: bool) -> dict[str, Any]:
    groups = found.groups
    places, columns, rows = groups.places(roster), _labels(roster), np.arange(len(roster.names))
    if by == "sector":
        sectors, rows = np.unique(columns["sector"], return_inverse=True)
        columns = {"sector": sectors, "count": np.bincount(rows, roster.counts).astype(np.int64)}

    def summed(of_one_name: Floats) -> Floats:
        return np.asarray(np.bincount(rows, of_one_name[places] * roster.counts), dtype=float)

    def add(name: str, values: list[Floats], more_error: Any = 0.0) -> None:
        scale = (found.total[name] or np.nan) if relative and name in _ADDITIVE else 1.0
        columns[name] = values[0] / scale
        if found.simulated:
            columns[f"{name}_error"] = np.hypot(np.nan_to_num(standard_error(values[1:])), more_error) / abs(
                scale
            )

    columns["exposure"] = summed(groups.each)
    if by == "name":
        add("loss_probability", [each["loss_probability"][places] for each in found.names])
        add("mean_loss", [summed(each["mean_loss"]) for each in found.names])
    parts: dict[str, list[Floats]] = {}
    for name in _ADDITIVE:
        if name == "economic_capital":
            parts[name] = [
                var - mean for var, mean in zip(parts["value_at_risk"], parts["expected_loss"], strict=True)
            ]
        else:
            parts[name] = [_adding_up(each[name], groups.counts, found.total[name]) for each in found.names]
        # The solve's own error is shared out like its total. It cancels in relative parts.
        of_total = summed(_spread(parts[name][0], groups.counts)) * np.nan_to_num(
            found.total[f"{name}_error"]
        )
        add(name, [summed(each) for each in parts[name]], 0.0 if relative else of_total)
    return columns


def _adding_up(parts: Floats, counts: Floats, total: float) -> Floats:
    """The parts, with their small gap to the solve's total shared out in proportion."""
    return parts + (total - parts @ counts) * _spread(parts, counts)


def _spread(parts: Floats, counts: Floats) -> Floats:
    """The share of a gap or an error that falls to one name of each group."""
    return np.abs(parts) / (np.abs(parts) @ counts or np.inf)


def _changes(found: Estimates, roster: Roster, change: Change, relative: bool) -> dict[str, Any]:
    places, columns = found.groups.places(roster), _labels(roster)
    columns["exposure"] = found.groups.each[places]
    left = found.groups.each @ found.groups.counts + change * columns["exposure"]
    left = np.where(left > 1e-12, left, np.nan)
    for name in _CHANGING:
        values = [each[name][places] for each in found.names]
        if relative and is_loss(name):
            values = [(found.total[name] + each) / left - found.total[name] for each in values]
        columns[f"{name}_change"] = values[0]
        if found.simulated:
            columns[f"{name}_change_error"] = standard_error(values[1:]) if len(values) > 2 else 0 * values[0]
    return columns
