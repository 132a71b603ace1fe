"""How a store stands against its job's risk limits: breached, open or holding, and by how much."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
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
from gridrisk.store.format.description import DONE, PENDING, RiskLimit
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
        return _Coverage(snapshot, limit).standing()
    except InputError as error:
        nothing = Table(dict.fromkeys(_BREACH_COLUMNS, np.empty(0)))
        return Standing(limit, "currency" if limit.currency else "1", nothing, 0, 0, 0, {}, (str(error),))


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


def _place_text(place: Mapping[str, Any]) -> str:
    return ", ".join(f"{printable(dim)}={shown(value)}" for dim, value in place.items())


class _Coverage:
    """All the values that a limit covers, in flat arrays, each held against the nearer bound."""

    def __init__(self, snapshot: Snapshot, limit: RiskLimit) -> None:
        description, self.limit = snapshot.description, limit
        specs = specs_of(description, [limit.measure])
        picks = select(description, dimensions_of(description, specs.values()), limit.where, None)
        self.reading = reading = Reading(snapshot, picks, limit.currency)
        if math.prod(reading.shape) > MOST_SEARCHED:
            raise InputError(
                f"It covers more than {MOST_SEARCHED:,} values. Select fewer, as in level=0.999."
            )
        numbers = reading.numbers(limit.measure, specs[limit.measure])
        self.unit = shown_unit(specs[limit.measure], limit.currency)
        self.values, self.errors, self.warnings = map(
            self._flat, (numbers.value, numbers.error, reading.warnings(specs))
        )
        ends = list(limit.bounds.values())
        self.bounds = np.where(self.values > sum(ends) / len(ends), float(max(ends)), float(min(ends)))
        self.is_past = (self.values > limit.bounds.get("above", math.inf)) | (
            self.values < limit.bounds.get("below", -math.inf)
        )
        self.headroom = np.where(self.is_past, -1, 1) * abs(self.values - self.bounds)
        self.is_near = abs(self.headroom) < _ERRORS * self.errors

    def standing(self) -> Standing:
        reading, cells = self.reading, math.prod(self.reading.grid)
        # A row for each cell, with its values along the output's own dimensions.
        is_blank = np.isnan(self.values).reshape(cells, -1)
        status = reading.status.ravel().copy()
        status[is_blank.any(axis=1) & reading.incomplete.ravel()] = PENDING
        gaps, remarks = np.flatnonzero(status != DONE), self._doubts()
        first_gap = self._place(gaps[0] * is_blank.shape[1]) if len(gaps) else {}
        if count := int(np.count_nonzero(is_blank.all(axis=1) & (status == DONE))):
            remarks.append(f"Left out for having no such value: {counted(count, 'cell')}.")
        found = Standing(
            self.limit,
            self.unit,
            self._breaches(),
            cells,
            *unfinished(status),
            dict(list(first_gap.items())[: len(reading.grid)]),
            tuple(remarks),
            spanned=tuple(dim for dim, pick in reading.picks.items() if len(pick) > 1),
        )
        if is_blank.all():
            return found
        at = np.nanargmin(np.minimum(self.headroom, np.finfo(float).max))
        value, error, bound, headroom = (
            float(each[at]) for each in (self.values, self.errors, self.bounds, self.headroom)
        )
        return replace(found, place=self._place(at), value=value, error=error, bound=bound, headroom=headroom)

    def _breaches(self) -> Table:
        rows = np.flatnonzero(self.is_past)[np.argsort(self.headroom[self.is_past], kind="stable")]
        warnings = join_texts(self.warnings[rows], np.where(self.is_near[rows], _WITHIN_ERROR, ""))
        found = self.values[rows], self.bounds[rows], warnings, -self.headroom[rows], self.errors[rows]
        places = self._places(rows)
        # An axis keeps its column, even if it has the name of one of these.
        columns = places | dict(zip(_BREACH_COLUMNS, found, strict=True)) | places
        return Table(columns, _breach_specs(self.unit), tuple(places))

    def _doubts(self) -> list[str]:
        """A value close to a bound, or with a warning, may belong on the bound's other side."""
        remarks, past = [], np.count_nonzero(self.is_past)
        if near := len(rows := np.flatnonzero(self.is_past & self.is_near)):
            error = self.errors[rows[np.argmin(self.headroom[rows])]]
            margin = shown(float(f"{_ERRORS * error:.2g}"), self.unit, 2)
            some = f"Of the {past:,} breaches, {near:,} {'are' if near > 1 else 'is'}"
            which = some if past > 1 else "The breach is"
            remarks.append(
                f"{which} within the sampling or numerical error (±{margin}), and may not be real."
            )
        within, others = self.headroom >= 0, "values that are not past the limit"
        for name, among in ("breaches", self.is_past), (others, within):
            if len(warned := self.warnings[among & (self.warnings != "")]):
                remarks.append(f"Of the {name}, {len(warned):,} may be off. The first: {warned[0]}")
        if close := np.count_nonzero(within & self.is_near):
            remarks.append(f"Of the {others}, {close:,} may be past it, being within two errors of it.")
        return remarks

    def _flat(self, values: Any) -> np.ndarray:
        return np.broadcast_to(values, self.reading.shape).ravel()

    def _places(self, rows: np.ndarray) -> dict[str, np.ndarray]:
        along = np.unravel_index(rows, self.reading.shape or (1,))
        return {
            dim: pick.values[at] for (dim, pick), at in zip(self.reading.picks.items(), along, strict=False)
        }

    def _place(self, row: Any) -> dict[str, Any]:
        return {dim: each.tolist()[0] for dim, each in self._places(np.array([row])).items()}
