"""How a store stands against its job's risk limits: breached, open or holding, and by how much."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np

from gridrisk.errors import InputError
from gridrisk.query.display import PERCENT_UNITS, shown
from gridrisk.query.findings import common_unit, repeated, stacked
from gridrisk.query.queries import MOST_SEARCHED, unfinished
from gridrisk.query.reading import Reading, join_texts, shown_unit
from gridrisk.query.selection import dimensions_of, select, specs_of
from gridrisk.query.table import Table
from gridrisk.risk.outputs import OutputSpec, Unit
from gridrisk.store.format.description import DONE, RiskLimit
from gridrisk.store.snapshot import Snapshot
from gridrisk.text import counted, printable

State = Literal["breached", "open", "holds"]
#: A value within so many errors of a bound may lie on either side of it.
_ERRORS = 2
_WITHIN_ERROR = "This breach is within the sampling or numerical error."
_BREACH_COLUMNS = ("value", "bound", "warning", "excess", "value_error")


@dataclass(frozen=True)
class Standing:
    """How one limit stands. The worst value is the one with the least headroom."""

    limit: RiskLimit
    unit: Unit
    #: The values past a bound, worst first.
    breaches: Table
    #: How many cells the limit covers, and how many of those have no result for it.
    cells: int
    pending: int
    failed: int
    #: The first of the cells without a result.
    first_gap: Mapping[str, Any]
    remarks: tuple[str, ...]
    #: Where the worst value lies along each dimension; None if there is no value at all.
    place: Mapping[str, Any] | None = None
    #: The dimensions along which the limit covers several values.
    spanned: tuple[str, ...] = ()
    value: float = math.nan
    error: float = math.nan
    #: The bound that is nearest to the worst value, and how far within it that lies. A breach is negative.
    bound: float = math.nan
    headroom: float = math.nan

    @property
    def state(self) -> State:
        """A limit holds only if every cell that it covers has a result."""
        if len(self.breaches):
            return "breached"
        return "open" if self.pending or self.failed or self.place is None else "holds"

    @property
    def worst_cell(self) -> str:
        """The place of the worst value in words, without what the limit itself fixes."""
        return _place_text({dim: self.place[dim] for dim in self.spanned}) if self.place else ""

    @property
    def statement(self) -> str:
        """The worst value, its cell and its distance from the bound, and all that qualifies them."""
        return " ".join(filter(None, [self._on_worst(), self._on_gaps(), *self.remarks]))

    def _on_worst(self) -> str:
        if self.place is None:
            return "There is no value to judge."
        subject = "The worst value" if self.spanned else "The value"
        subject += " so far" * bool(self.pending or self.failed)
        value, distance = (shown(each, self.unit) for each in (self.value, abs(self.headroom)))
        if self.unit in PERCENT_UNITS:
            distance = distance.replace("%", " percentage points")
        bound = f"{100 * self.bound:.10g}%" if self.unit in PERCENT_UNITS else f"{self.bound:,.15g}"
        verb = "exceeds" if self.value > self.bound else "falls short of"
        verdict = f"It {verb} the limit of {bound} by {distance}."
        if self.headroom >= 0:
            verdict = f"That leaves {distance} of headroom to the limit of {bound}."
        return f"{subject} is {value}{f', at {self.worst_cell}' if self.spanned else ''}. {verdict}"

    def _on_gaps(self) -> str:
        counts = [f"{n:,} {word}" for n, word in ((self.pending, "pending"), (self.failed, "failed")) if n]
        if not counts:
            return ""
        named = "that" if self.pending + self.failed == 1 else "the first"
        place = f"; {named} is {_place_text(self.first_gap)}" if self.first_gap else ""
        return f"Not judged: {' and '.join(counts)} of its {counted(self.cells, 'cell')}{place}."


def standings(snapshot: Snapshot) -> list[Standing]:
    """That of each of the job's limits."""
    return [standing(snapshot, limit) for limit in snapshot.description.limits]


def standing(snapshot: Snapshot, limit: RiskLimit) -> Standing:
    """Judge a limit, which need not be one of the store's own. One that cannot be judged is open."""
    try:
        return _judged(snapshot, limit)
    except InputError as error:
        nothing = Table(dict.fromkeys(_BREACH_COLUMNS, np.empty(0)))
        return Standing(limit, "currency" if limit.currency else "1", nothing, 0, 0, 0, {}, (str(error),))


def _judged(snapshot: Snapshot, limit: RiskLimit) -> Standing:
    description = snapshot.description
    specs = specs_of(description, [limit.measure])
    spec = specs[limit.measure]
    reading = Reading(
        snapshot, select(description, dimensions_of(description, [spec]), limit.where, None), limit.currency
    )
    if math.prod(reading.shape) > MOST_SEARCHED:
        raise InputError(f"It covers more than {MOST_SEARCHED:,} values. Select fewer, as in level=0.999.")
    numbers, unit = reading.numbers(limit.measure, spec), shown_unit(spec, limit.currency)
    values, errors, warnings, status = (
        np.broadcast_to(each, reading.shape).ravel()
        for each in (numbers.value, numbers.error, reading.warnings(specs), reading.status)
    )
    high, low = limit.bounds.get("above", math.inf), limit.bounds.get("below", -math.inf)
    bounds = np.where(values > high / 2 + low / 2, high, low) if len(limit.bounds) > 1 else None
    bounds = np.full(len(values), *limit.bounds.values(), dtype=float) if bounds is None else bounds
    headroom = np.where((values > high) | (values < low), -1, 1) * abs(values - bounds)
    is_near, is_past = abs(headroom) < _ERRORS * errors, headroom < 0

    def places(rows: np.ndarray) -> dict[str, np.ndarray]:
        along = np.unravel_index(rows, reading.shape or (1,))
        return {dim: pick.values[at] for (dim, pick), at in zip(reading.picks.items(), along, strict=False)}

    def place(row: Any) -> dict[str, Any]:
        return {dim: each.tolist()[0] for dim, each in places(np.array([row])).items()}

    rows = np.flatnonzero(is_past)[np.argsort(headroom[is_past], kind="stable")]
    notes = join_texts(warnings[rows], np.where(is_near[rows], _WITHIN_ERROR, ""))
    found = (values[rows], bounds[rows], notes, -headroom[rows], errors[rows])
    columns = places(rows) | dict(zip(_BREACH_COLUMNS, found, strict=True)) | places(rows)

    # A row for each cell, with its values along the output's own dimensions.
    is_blank = np.isnan(values).reshape(math.prod(reading.grid), -1)
    status = status[:: is_blank.shape[1]]
    lacking = (
        is_blank.any(axis=1) & np.broadcast_to(reading.incomplete, reading.shape).flat[:: is_blank.shape[1]]
    )
    pending, failed = unfinished(status)
    gaps = np.flatnonzero((status != DONE) | lacking)
    first_gap = place(gaps[0] * is_blank.shape[1]) if len(gaps) else {}
    remarks = _on_doubts(is_past, is_near, errors, headroom, warnings, unit)
    if count := np.count_nonzero(is_blank.all(axis=1)) - np.count_nonzero(is_blank[gaps].all(axis=1)):
        remarks.append(f"Left out for having no such value: {counted(int(count), 'cell')}.")
    worst = {}
    if not is_blank.all():
        at = np.nanargmin(np.minimum(headroom, np.finfo(float).max))
        figures = {"value": values, "error": errors, "bound": bounds, "headroom": headroom}
        worst = {name: float(each[at]) for name, each in figures.items()} | {"place": place(at)}
    return Standing(
        limit,
        unit,
        Table(columns, _breach_specs(unit), tuple(reading.picks)),
        len(status),
        pending + int(np.count_nonzero(lacking)),
        failed,
        {axis.name: first_gap[axis.name] for axis in description.axes if first_gap},
        tuple(remarks),
        spanned=tuple(dim for dim, pick in reading.picks.items() if len(pick) > 1),
        **worst,  # type: ignore[arg-type]
    )


def breach_table(snapshot: Snapshot, judged: Sequence[Standing]) -> Table:
    """See `Results.breaches`."""
    dimensions = dict.fromkeys(axis.name for axis in snapshot.description.axes)
    parts, remarks = [], []
    for each in judged:
        dimensions |= dict.fromkeys(each.breaches.dimensions)
        named = {"limit": str(each.limit), "measure": each.limit.measure}
        parts.append({name: repeated(text, len(each.breaches)) for name, text in named.items()})
        parts[-1] |= each.breaches.columns
        remarks += [f"{each.limit}. {remark}" for remark in each.remarks]
    columns = stacked(parts, ["limit", *dimensions, "measure", *_BREACH_COLUMNS])
    specs = _breach_specs(common_unit(each.unit for each in judged))
    return Table(columns, specs, tuple(dimensions), {}, *unfinished(snapshot.status), tuple(remarks))


def headroom_table(judged: Sequence[Standing]) -> Table:
    """See `Results.headroom`."""

    def column(name: str, kind: type) -> np.ndarray:
        return np.array([getattr(each, name) for each in judged], dtype=kind)

    columns = {"limit": np.array([str(each.limit) for each in judged], dtype=object)}
    columns |= {name: column(name, object) for name in ("state", "unit")}
    columns |= {name: column(name, float) for name in ("bound", "value")}
    columns |= {"value_error": column("error", float), "headroom": column("headroom", float)}
    columns["breaches"] = np.array([len(each.breaches) for each in judged], dtype=int)
    columns |= {name: column(name, int) for name in ("cells", "pending", "failed")}
    columns |= {name: column(name, object) for name in ("worst_cell", "statement")}
    unit = common_unit(each.unit for each in judged)
    titles = {"bound": "Limit", "value": "Worst value", "value_error": "Error", "headroom": "Headroom"}
    return Table(columns, {name: OutputSpec(title, unit) for name, title in titles.items()}, ("limit",))


def _breach_specs(unit: Unit) -> dict[str, OutputSpec]:
    titles = {"value": "Value", "bound": "Limit", "excess": "Excess", "value_error": "Value, error"}
    return {name: OutputSpec(title, unit) for name, title in titles.items()}


def _on_doubts(
    is_past: np.ndarray,
    is_near: np.ndarray,
    errors: np.ndarray,
    headroom: np.ndarray,
    warnings: np.ndarray,
    unit: Unit,
) -> list[str]:
    """A value close to a bound, or with a warning, may belong on the bound's other side."""
    remarks, past = [], int(np.count_nonzero(is_past))
    if near := int(np.count_nonzero(is_past & is_near)):
        rows = np.flatnonzero(is_past & is_near)
        margin = shown(float(f"{_ERRORS * errors[rows[np.argmin(headroom[rows])]]:.2g}"), unit, 2)
        which = (
            "The breach is"
            if past == 1
            else f"Of the {past:,} breaches, {near:,} {'are' if near > 1 else 'is'}"
        )
        remarks.append(f"{which} within the sampling or numerical error (±{margin}), and may not be real.")
    for name, rows in ("breaches", is_past), ("values that are not past the limit", ~is_past):
        if len(warned := np.flatnonzero(rows & ~np.isnan(headroom) & (warnings != ""))):
            remarks.append(f"Of the {name}, {len(warned):,} may be off. The first: {warnings[warned[0]]}")
    if near := int(np.count_nonzero(~is_past & is_near)):
        remarks.append(
            f"Of the values that are not past the limit, {near:,} may be past it, "
            "being within two errors of it."
        )
    return remarks


def _place_text(place: Mapping[str, Any]) -> str:
    return ", ".join(f"{printable(dim)}={shown(value)}" for dim, value in place.items())
