"""A query, and how it is answered: select, derive a slope or a ratio, then search."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import reduce
from typing import Any

import numpy as np

from gridrisk.errors import InputError, percent_hint
from gridrisk.query import searches
from gridrisk.query.display import PERCENT_UNITS
from gridrisk.query.interpolation import Blend, Chord, neighbours
from gridrisk.query.mixing import MixedReading, Weights, mixing_weights
from gridrisk.query.reading import Reading, join_texts, shown_unit, worse_status
from gridrisk.query.selection import (
    Pick,
    axis_named,
    differentiated,
    dimensions_of,
    named,
    require_line,
    select,
    specs_of,
)
from gridrisk.query.table import Table
from gridrisk.risk.outputs import MEASURES, OutputSpec
from gridrisk.store.format.description import DONE, FAILED, PENDING, SAMPLE, STATUS_NAMES
from gridrisk.store.format.labels import Labels, as_number, is_number
from gridrisk.store.snapshot import Snapshot

MOST_ROWS = 5_000_000
MOST_SEARCHED = 30_000_000


@dataclass(frozen=True)
class Query:
    """See `Results.query`."""

    measures: str | Sequence[str]
    where: Mapping[str, Any] = field(default_factory=dict)
    interpolate: bool = False
    currency: bool = False
    worst: int | None = None
    above: float | None = None
    below: float | None = None
    frontier: str | None = None
    slope: str | None = None
    ratio_to: Mapping[str, Any] | None = None
    max_rows: int = MOST_ROWS
    mix: str | Sequence[str] | None = None
    weights: Weights | None = None

    def __post_init__(self) -> None:
        if self.worst is not None and (not isinstance(self.worst, int | np.integer) or self.worst < 1):
            raise InputError(f"worst={self.worst!r} is not allowed: it is a number of cells, from 1 up.")
        for name, bound in ("above", self.above), ("below", self.below):
            if bound is not None and (not is_number(bound) or as_number(bound) is None):
                raise InputError(f"{name}={bound!r} is not allowed: it is a number, such as 0.12.")
        if self.frontier is not None and (self.above is None) == (self.below is None):
            raise InputError("A frontier needs one limit: give either above or below, as in --above 0.12.")
        for first, second in ("frontier", "worst"), ("slope", "ratio_to"):
            if getattr(self, first) is not None and getattr(self, second) is not None:
                raise InputError(f"{first} and {second} do not go together. Ask for one at a time.")
        if self.weights is not None and self.mix is None:
            raise InputError("Weights belong to a mixture. Name its axis, as in --mix scenario.")
        if self.ratio_to is not None and not (isinstance(self.ratio_to, Mapping) and self.ratio_to):
            raise InputError("A ratio needs a baseline, such as scenario=calm.")

    @property
    def searches(self) -> bool:
        """Whether only some rows of the selection are wanted."""
        return any(each is not None for each in (self.worst, self.above, self.below))


@dataclass
class _Surface:
    """Columns over the whole selection, each broadcastable to it. Searches go by the column `key`."""

    columns: dict[str, np.ndarray]
    specs: dict[str, OutputSpec]
    key: str
    #: The numbers of that column with their errors, unless it is text.
    numbers: Blend
    status: np.ndarray
    warning: np.ndarray
    #: Every reading that the values rest on.
    readings: list[Reading]

    def add(self, name: str, spec: OutputSpec, numbers: Blend, has_error: bool) -> None:
        """Add a column, and perhaps its errors."""
        self.columns[name], self.specs[name] = numbers.value, spec
        if has_error:
            self.columns[f"{name}_error"] = np.asarray(numbers.error)
            self.specs[f"{name}_error"] = replace(spec, description=f"{spec.description}, error")
        if name == self.key:
            self.numbers = numbers


def answer(snapshot: Snapshot, query: Query) -> Table:
    """The rows that a query asks for."""
    description = snapshot.description
    specs = specs_of(description, query.measures)
    _check_units(specs, query)
    picks = select(description, dimensions_of(description, specs.values()), query.where, query.interpolate)
    along = None if query.frontier is None else axis_named(description, query.frontier, "frontier").name
    if along:
        if query.interpolate or any(axis.name == along and axis.key == SAMPLE for axis in description.axes):
            require_line(description, along, "frontier")
        walk = {along: picks[along].values[searches.direction(picks[along].values)]}
        picks |= select(description, [along], walk, query.interpolate)
    reading = read(snapshot, picks, query)
    surface, picks = _surface(snapshot, reading, picks, specs, query), dict(reading.picks)

    values = np.broadcast_to(surface.columns[surface.key], reading.shape)
    remarks = limit_hints(surface.specs[surface.key].unit, query.above, query.below)
    if along:
        return replace(_frontier(surface, values, along, query), remarks=remarks)
    rows = None
    if query.searches:
        rows = searches.ranked(values, len(reading.grid), query.above, query.below, query.worst)
        _check_rows(len(rows), query)
    columns = _columns(surface, rows, query)
    grid = {} if query.searches else {name: pick.values for name, pick in picks.items()}
    if rows is not None and query.worst is None:
        remarks += _passed_over(surface, rows, query)
    return Table(columns, surface.specs, tuple(picks), grid, *unfinished(surface.status), remarks)


def read(snapshot: Snapshot, picks: Mapping[str, Pick], query: Query) -> Reading:
    """The reading of the picked cells, or of their mixtures, unless it is too large."""
    if query.mix is None:
        reading = Reading(snapshot, picks, query.currency)
    else:
        description = snapshot.description
        weights = mixing_weights(description, picks, query.mix, query.weights)
        for name in filter(None, (query.frontier, query.slope)):
            if (axis := axis_named(description, name, "slope").name) in weights:
                raise InputError(
                    f"{axis} is mixed, so no slope or frontier runs along it. Name another axis."
                )
        reading = MixedReading(snapshot, picks, query.currency, weights)
    _check_size(reading, query)
    return reading


def unfinished(status: np.ndarray) -> tuple[int, int]:
    """How many are pending, and how many failed."""
    return int(np.count_nonzero(status == PENDING)), int(np.count_nonzero(status == FAILED))


def _surface(
    snapshot: Snapshot,
    reading: Reading,
    picks: Mapping[str, Pick],
    specs: Mapping[str, OutputSpec],
    query: Query,
) -> _Surface:
    surface = _Surface(
        {}, {}, next(iter(specs)), Blend(np.nan), reading.status, reading.warnings(specs), [reading]
    )
    other = _other_reading(snapshot, dict(picks), query)
    for name, spec in specs.items():
        if spec.unit == "text":
            surface.columns[name], surface.specs[name] = reading.texts(name, spec), spec
            continue
        numbers = reading.numbers(name, spec)
        has_error = name in MEASURES or f"{name}_error" in snapshot.description.layout.specs
        has_error |= query.interpolate and not name.endswith("_error")
        surface.add(name, replace(spec, unit=shown_unit(spec, query.currency)), numbers, has_error)
        if other is None:
            continue
        if query.slope is not None:
            derived, about = f"{name}_slope", f"{spec.description} per unit of {query.slope}"
            numbers = other.numbers(name, spec)
        else:
            derived, about = f"{name}_ratio", f"{spec.description}, ratio to the baseline"
            numbers = numbers.over(other.numbers(name, spec))
        if surface.key == name:
            surface.key = derived
        surface.add(derived, OutputSpec(about), numbers, has_error=True)
    if other is not None:
        surface.status = worse_status(surface.status, other.status)
        surface.warning = join_texts(surface.warning, other.warnings(specs))
        surface.readings.append(other)
    return surface


def _other_reading(snapshot: Snapshot, picks: dict[str, Pick], query: Query) -> Reading | None:
    """The neighbours that give a slope, or the baseline of a ratio."""
    description = snapshot.description
    if query.slope is not None:
        labels = axis_named(description, query.slope, "slope")
        require_line(description, labels.name, "slope")
        picks[labels.name] = differentiated(labels, picks[labels.name])
    elif query.ratio_to is not None:
        where = named(description, list(picks), query.ratio_to)
        baseline = select(description, list(where), where, query.interpolate)
        if not baseline or any(len(pick) > 1 for pick in baseline.values()):
            raise InputError("A baseline has one value on each axis that it names, as in scenario=calm.")
        if query.mix is not None and query.weights is not None:
            weighted = next(iter(mixing_weights(description, picks, query.mix, query.weights)))
            # A baseline on the mixed axis is a single cell, which has all the weight.
            query = replace(query, weights=None) if weighted in baseline else query
        picks |= baseline
    else:
        return None
    return read(snapshot, picks, query)


def _columns(surface: _Surface, rows: np.ndarray | None, query: Query) -> dict[str, np.ndarray]:
    """The table's columns: all of the selection, or its `rows`."""
    reading = surface.readings[0]
    shape = reading.shape or (1,)
    place = None if rows is None else np.unravel_index(rows, shape)

    def flat(values: np.ndarray) -> np.ndarray:
        if place is not None:
            return np.broadcast_to(values, shape)[place]
        return (values if values.shape == shape else np.broadcast_to(values, shape)).flatten()

    columns = {name: flat(reading.along(name, pick.values)) for name, pick in reading.picks.items()}
    columns |= {name: flat(values) for name, values in surface.columns.items()}
    if query.interpolate:
        baseline = surface.readings[-1 if query.ratio_to else 0]
        columns["interpolated"] = flat(reading.off_grid | baseline.off_grid)
    columns["status"] = np.array(STATUS_NAMES, dtype=object)[flat(surface.status)]
    columns["warning"] = flat(surface.warning)
    failures = [each.failures() for each in surface.readings if (each.status == FAILED).any()]
    columns["failure"] = flat(reduce(join_texts, failures, np.array("", dtype=object)))
    return columns


def _frontier(surface: _Surface, values: np.ndarray, along: str, query: Query) -> Table:
    reading = surface.readings[0]
    axis = list(reading.picks).index(along)
    _check_rows(values.size // values.shape[axis], query)
    rows, crossed = searches.first_crossings(values, surface.status == DONE, axis, query.above, query.below)
    columns = _columns(surface, rows, query)
    position = np.unravel_index(rows, values.shape)[axis]
    steps = reading.picks[along].values
    places = columns[along].astype(object)
    places[~crossed] = None
    # Where a crossing lies depends on every cell up to it.
    warnings = np.moveaxis(np.broadcast_to(surface.warning, values.shape), axis, -1).reshape(len(rows), -1)
    for step in np.flatnonzero((warnings != "").any(axis=0)):
        columns["warning"] = join_texts(columns["warning"], np.where(step <= position, warnings[:, step], ""))
    for name, spec in surface.specs.items():
        columns[name] = np.where(crossed, columns[name], "" if spec.unit == "text" else np.nan)
    columns[along] = places if steps.dtype.kind in "Ob" else places.astype(float)
    specs = surface.specs
    if query.interpolate:
        _interpolate_crossings(surface, columns, rows, crossed, along, query)
        specs = specs | {f"{along}_error": OutputSpec(f"Error of {along}")}
    others = tuple(name for name in reading.picks if name != along)
    first = {name: columns.pop(name) for name in (*others, along, f"{along}_error") if name in columns}
    grid = {name: reading.picks[name].values for name in others}
    columns = first | {"crossed": crossed} | columns
    return Table(columns, specs, (*others, along), grid, *unfinished(surface.status))


def _interpolate_crossings(
    surface: _Surface,
    columns: dict[str, np.ndarray],
    rows: np.ndarray,
    crossed: np.ndarray,
    along: str,
    query: Query,
) -> None:
    """Move each crossing back from its cell to where the limit is met, and give its error."""
    reading, limit = surface.readings[0], query.below if query.above is None else query.above
    assert limit is not None
    axis, at = Labels(along, reading.picks[along].values).numbers, list(reading.picks).index(along)
    position = np.unravel_index(rows, reading.shape)[at]
    near, nodes = neighbours(np.maximum(position - 1, 0), axis)
    cells = rows + (near - position) * math.prod(reading.shape[at + 1 :])
    values, errors, steps = (
        np.broadcast_to(each, reading.shape).flat[cells]
        for each in (surface.numbers.value, surface.numbers.error, reading.lattice_steps(surface.key))
    )
    between = crossed & (position > 0) & np.isfinite([*nodes[:2], *values[:2]]).all(axis=0)
    line = Chord(nodes, list(values), axis)
    place = line.reaching(limit)
    _, added, first, second = line.at(place)
    met = Blend(
        np.full(len(rows), limit), first * errors[0] + second * errors[1], added + steps[:2].max(axis=0)
    )
    margin = met.added + np.nan_to_num(met.own)
    error = np.maximum(*(abs(line.reaching(limit + side * margin) - place) for side in (-1, 1)))
    # Between two cells nothing is known, but that the value searched is at the limit.
    for name, spec in surface.specs.items():
        columns[name][between] = "" if spec.unit == "text" else np.nan
    columns[surface.key][between], columns[along][between] = limit, place[between]
    columns[f"{along}_error"] = np.where(between, error, np.nan)
    columns["interpolated"] |= between
    columns["warning"] = join_texts(columns["warning"], np.where(between, met.warnings(), ""))


def _passed_over(surface: _Surface, rows: np.ndarray, query: Query) -> tuple[str, ...]:
    """A value with a warning, or close to the limit, may belong past it, though it is not listed."""
    shape, remarks = surface.readings[0].shape, []
    unlisted = np.ones(shape, dtype=bool)
    unlisted.flat[rows] = False
    if len(warned := np.flatnonzero(unlisted & (surface.warning != ""))):
        first = np.broadcast_to(surface.warning, shape).flat[warned[0]]
        remarks.append(f"{len(warned):,} may be off. The first: {first}")
    value, margin = surface.numbers.value, 2 * surface.numbers.error
    near = (abs(value - limit) < margin for limit in (query.above, query.below) if limit is not None)
    if count := np.count_nonzero(unlisted & reduce(np.logical_or, near)):
        remarks.append(f"{count:,} may be past it, being within two errors of it.")
    return tuple(f"Of the values that are not past the limit, {remark}" for remark in remarks)


def limit_hints(unit: str, *limits: float | None) -> tuple[str, ...]:
    """Tables show percentages, so 12 is easily typed for 0.12, and nothing is then found above it."""
    if unit not in PERCENT_UNITS:
        return ()
    bounds = [bound for bound in limits if bound is not None and 1 < bound < math.inf]
    return tuple(
        f"The limit {n:,.12g} means {100 * n:,.0f}%.{percent_hint(n) or ' For an amount, ask for currency.'}"
        for n in bounds
    )


def _check_units(specs: Mapping[str, OutputSpec], query: Query) -> None:
    texts = [name for name, spec in specs.items() if spec.unit == "text"]
    derives = query.slope is not None or query.ratio_to is not None
    if texts and (derives or (query.searches and texts[0] == next(iter(specs)))):
        raise InputError(f"{texts[0]} is text, so it cannot be ranked, compared or divided. Name a measure.")
    if query.currency and all(spec.unit not in ("fraction", "currency") for spec in specs.values()):
        raise InputError(f"{', '.join(specs)} is not a share of exposure, so it cannot be shown in currency.")


def _check_size(reading: Reading, query: Query) -> None:
    size, cells = math.prod(reading.shape), reading.cell_count
    if not query.searches:
        _check_rows(size, query)
    inner = math.prod(reading.shape[len(reading.grid) :])
    if max(size, cells * inner) > MOST_SEARCHED:
        raise InputError(
            f"This query reads more than {MOST_SEARCHED:,} values. Select fewer, as in level=0.999."
        )
    if cells > query.max_rows and reading.needs_curves:
        raise InputError(
            f"This query reads {cells:,} distributions, and the limit is {query.max_rows:,}. "
            "Select fewer cells, or a level, threshold or tranche that the sweep had."
        )


def _check_rows(rows: int, query: Query) -> None:
    if rows > query.max_rows:
        raise InputError(
            f"The answer has {rows:,} rows, and the limit is {query.max_rows:,}. "
            "Select fewer values, or ask for the worst few."
        )
