"""A store opened for reading: the one query layer behind Python, the command line and HTTP."""

import copy
import os
import textwrap
import threading
import time
import warnings
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from datetime import UTC, datetime
from typing import TYPE_CHECKING, Any, TypeVar

from gridrisk.errors import AccuracyWarning, InputError
from gridrisk.query import averaging, comparing, display, findings, limits, points
from gridrisk.query.coordinates import with_coordinates
from gridrisk.query.mixing import Weights
from gridrisk.query.queries import MOST_ROWS, Query, answer, unfinished
from gridrisk.query.selection import available, axis_named
from gridrisk.query.table import Table
from gridrisk.risk.outputs import OutputSpec
from gridrisk.store.backends.base import Backend
from gridrisk.store.backends.connecting import connect
from gridrisk.store.format.description import Description, RiskLimit
from gridrisk.store.snapshot import Snapshot, StoreChanged
from gridrisk.text import printable

if TYPE_CHECKING:
    import xarray as xr

    from gridrisk.risk.distribution import LossDistribution

REFRESH_SECONDS = 1.0
T = TypeVar("T")


@dataclass(frozen=True)
class Status:
    """How far a sweep has come."""

    cells: int
    done: int
    pending: int
    failed: int
    #: The run that is writing now, if any.
    writer: str | None
    #: When cells were last stored.
    updated: datetime | None
    #: How many of the cells that are done lack the outputs of an analysis that the job gained later.
    incomplete: int = 0

    def record(self) -> dict[str, Any]:
        """As JSON gives it. The writer's name is left out, since it tells of a machine."""
        counts = {name: getattr(self, name) for name in ("cells", "done", "pending", "failed")}
        updated = self.updated.isoformat() if self.updated else None
        counts |= {"incomplete": self.incomplete} if self.incomplete else {}
        return counts | {"running": self.writer is not None, "updated": updated}

    def __str__(self) -> str:
        rest = "".join(
            f", {n:,} {word}" for n, word in ((self.pending, "pending"), (self.failed, "failed")) if n
        )
        if self.incomplete:
            rest = f" ({self.incomplete:,} without their contributions or other analyses){rest}"
        return f"{self.done:,} of {self.cells:,} done{rest}{'; running' if self.writer else ''}"


class Results:
    """The results of a sweep. Threads may share them, and they follow a running sweep within a second.

    Cells are selected by keyword, or by the mapping `where` for names that are not free as keywords:

        correlation=0.3               a point; also "0.3", math.inf, "inf", or a word such as "crisis"
        correlation=[0.1, 0.3]        several; also "0.1,0.3"
        correlation=slice(0.1, 0.5)   a range with both ends, either of which may be None; also "0.1:0.5"
        level=0.9995, threshold=0.05, tranche=(0.03, 0.06) or "0.03-0.06"      any, stored or not

    A wrong request raises `InputError`, and a store that cannot be read `StoreError`.
    """

    def __init__(self, path: str | os.PathLike[str], *, _backend: Backend | None = None) -> None:
        self.path = os.fspath(path)
        self._backend = _backend or connect(path)
        self._refreshing = threading.Lock()
        self._dataset: tuple[Snapshot, xr.Dataset] | None = None
        self._snapshot = self._take_snapshot()
        self._checked = time.monotonic()

    @property
    def axes(self) -> dict[str, tuple[Any, ...]]:
        """The values along each axis of the grid."""
        return {axis.name: axis.values for axis in self._description.axes}

    @property
    def dimensions(self) -> dict[str, tuple[Any, ...]]:
        """The stored values along every dimension: the axes, and then those of the outputs, like `level`."""
        return {name: labels.values for name, labels in self._description.labels.items()}

    @property
    def coordinates(self) -> dict[str, dict[str, tuple[Any, ...]]]:
        """For each zipped or sampled axis, the values of the further keys that move along it."""
        axes = (axis for axis in self._description.axes if axis.coordinates)
        return {axis.name: {each.name: each.values for each in axis.coordinates} for axis in axes}

    @property
    def outputs(self) -> dict[str, OutputSpec]:
        """All that can be queried, each with its description, unit and dimensions besides the axes."""
        return available(self._description)

    @property
    def limits(self) -> tuple[RiskLimit, ...]:
        """The limits of the job that last ran."""
        return self._description.limits

    @property
    def provenance(self) -> dict[str, Any]:
        """What made the store. `settings` holds all that its numbers depend on besides the axes."""
        description = self._description
        axes = {axis.name: {"key": axis.key, "meanings": dict(axis.meanings)} for axis in description.axes}
        return copy.deepcopy({"settings": description.settings, "axes": axes, **description.provenance})

    @property
    def dataset(self) -> "xr.Dataset":
        """The stored outputs, as `xarray.open_zarr` gives them. Values are read when they are used."""
        import xarray as xr

        from gridrisk.store.pinned import PinnedStore

        def opened(snapshot: Snapshot) -> "xr.Dataset":
            if self._dataset is None or self._dataset[0] is not snapshot:
                self._dataset = (
                    snapshot,
                    xr.open_zarr(PinnedStore(self._backend, snapshot.schema), chunks=None),
                )
            return self._dataset[1]

        self.refresh()
        return self._read(opened)

    def value(
        self,
        measure: str,
        where: Mapping[str, Any] | None = None,
        /,
        *,
        currency: bool = False,
        **selection: Any,
    ) -> Any:
        """One value. A pending or failed cell raises, and a cell's warning is an `AccuracyWarning`."""
        where = {**where, **selection} if where else selection
        found, warning = self._read(lambda snapshot: points.value(snapshot, measure, where))
        if currency:
            found = self.query([measure], where, currency=True)[measure].item()
        if warning and measure != "warning":
            warnings.warn(warning, AccuracyWarning, stacklevel=2)
        return found

    def query(
        self,
        measures: str | Sequence[str],
        where: Mapping[str, Any] | None = None,
        /,
        *,
        interpolate: bool = False,
        currency: bool = False,
        worst: int | None = None,
        above: float | None = None,
        below: float | None = None,
        frontier: str | None = None,
        slope: str | None = None,
        ratio_to: Mapping[str, Any] | None = None,
        mean: str | None = None,
        mix: str | Sequence[str] | None = None,
        weights: Weights | None = None,
        max_rows: int = MOST_ROWS,
        **selection: Any,
    ) -> Table:
        """A row for each selected cell and level: measures, errors, `status`, `warning` and `failure`.

        `measures` is a name or several; "distribution" gives one cell's exceedance curve instead,
        "density" its density and atoms, and "joint_density" that of its two creditors' losses.

        interpolate: allow values between those of an axis. Their errors include that of interpolating.
        currency: give shares of exposure times `total_exposure`. `above` and `below` are then amounts too.
        slope: an axis. Adds `<measure>_slope` and its error, from each cell's neighbours along it.
        ratio_to: a baseline such as {"scenario": "calm"}. Adds `<measure>_ratio`, to the cell that has these
            values and is otherwise the same.
        worst, above, below: keep the n largest, or those strictly past a limit, worst first and for each
            level apart. They go by the first measure, or by its slope or ratio.
        frontier: an axis, with `above` or `below`. A row for each line along it, with the first value at
            which the limit is `crossed`; with `interpolate`, the place between two values.
        mean: an axis. Gives the mean of the cells' measures along it, as over portfolios drawn at random.
        mix: an axis, or several. Gives the measures of the mixture of the cells' distributions along it.
        weights: those of the first mixed axis's selected values, in order or by value; by default equal.
        max_rows: refuse a longer answer, or one that reads more stored distributions.
        """
        where = {**(where or {}), **selection}
        mean, mix, weights = self._unless_selecting(where, mean=mean, mix=mix, weights=weights)
        options = interpolate, currency, worst, above, below, frontier, slope, ratio_to, max_rows
        query = Query(measures, where, *options, mix, weights)
        is_law = any(measures in (law, [law]) for law in points.LAWS)
        if is_law and mean is not None:
            raise InputError("A mean is taken of measures. For the mean of distributions, mix them.")
        table = self._read(
            lambda snapshot: (points.distribution_table if is_law else answer)(snapshot, query)
        )
        if mean is not None:
            table = averaging.mean_along(table, axis_named(self._description, mean, "mean").name)
        return with_coordinates(table, self._description)

    def sensitivity(
        self,
        measure: str,
        where: Mapping[str, Any] | None = None,
        /,
        *,
        currency: bool = False,
        **selection: Any,
    ) -> Table:
        """The Sobol indices of the swept and sampled parameters: their shares of a measure's variance.

        Parameters
        ----------
        measure : str
            An output, such as "expected_shortfall".
        where, **selection
            As in `query`. An axis that is held at one value is no parameter, and the selected values of any
            other count as equally likely.
        currency : bool
            Whether to analyse amounts. This matters only if the exposure varies.

        Returns
        -------
        Table
            A row for each level and `parameter`, the weightiest first. `first_order` is the share that the
            parameter explains alone, and `total` includes its interactions. Each has its `_error`.
        """
        from gridrisk.query.sensitivity import sensitivity

        where = {**(where or {}), **selection}
        return self._read(lambda snapshot: sensitivity(snapshot, measure, where, currency))

    def distribution(self, where: Mapping[str, Any] | None = None, /, **selection: Any) -> "LossDistribution":
        """One cell's distribution, which answers like that of `gridrisk.solve` and holds its warnings."""
        where = {**(where or {}), **selection}
        return self._read(lambda snapshot: points.distribution(snapshot, where))

    def status(self) -> Status:
        """How many cells are done, pending and failed, and whether a run is going on."""
        writer = self._backend.writer()
        self.refresh()
        snapshot = self._snapshot
        pending, failed = unfinished(snapshot.status)
        times = [entry.modified for key, entry in snapshot.marks.items() if not key.endswith(".json")]
        updated = datetime.fromtimestamp(max(times), UTC) if times else None
        cells = len(snapshot.status)
        return Status(
            cells, cells - pending - failed, pending, failed, writer, updated, len(snapshot.incomplete)
        )

    def failures(self, most: int | None = None) -> Table:
        """The failed cells, or the first `most`: their axes, the `failure` and a command to `replay` it."""
        return with_coordinates(
            self._read(lambda snapshot: findings.failures(snapshot, most)), self._description
        )

    def warnings(self) -> dict[str, int]:
        """Each accuracy warning with the number of cells that carry it, commonest first."""
        return self._read(findings.warning_counts)

    def breaches(self) -> Table:
        """Each value past a limit, worst first: `limit`, where, `measure`, `value`, `bound`, `excess`."""
        table = self._read(lambda snapshot: limits.breach_table(snapshot, limits.standings(snapshot)))
        return with_coordinates(table, self._description)

    def headroom(self) -> Table:
        """A row for each of the job's limits, which says how it stands.

        Returns
        -------
        Table
            The `state` is "breached", "holds", or "open" while a cell that the limit covers has no result.
            `value` is the value with the least `headroom` to the `bound`, in the row's `unit`, and lies in
            the `worst_cell`. A breach has a negative headroom. The `statement` says all this in words.
        """
        return limits.headroom_table(self._read(limits.standings))

    def diff(
        self,
        after: "Results | str | os.PathLike[str]",
        measures: str | Sequence[str] | None = None,
        where: Mapping[str, Any] | None = None,
        /,
        *,
        tolerance: float = 0.0,
        currency: bool = False,
        **selection: Any,
    ) -> Table:
        """The values that moved from here to `after` by more than a relative `tolerance`, largest move first.

        Cells are matched by their axis values. The table's `notes` name the settings and inputs that changed.
        The measures are expected loss, VaR and shortfall, unless others are named. With `currency`, losses
        are compared as amounts. A move within four errors is left out as noise if the seeds differ, and
        otherwise comes last, with a warning.
        """
        where = {**(where or {}), **selection}
        later = after if isinstance(after, Results) else Results(after)
        later.refresh()
        options = measures, where, tolerance, currency
        return self._read(lambda snapshot: comparing.compare(snapshot, later._snapshot, *options))

    def refresh(self) -> None:
        """Take in all that has been stored until now."""
        with self._refreshing:
            if not self._snapshot.is_current():
                self._snapshot = self._take_snapshot()
            self._checked = time.monotonic()

    def __reduce__(self) -> tuple[Any, ...]:
        return Results, (self.path,)

    def __repr__(self) -> str:
        facts = self._facts()
        width = max(len(name) for name, _ in facts)
        lines = [printable(f"gridrisk results: {self.path}")]
        for name, text in facts:
            line = printable(f"  {name:{width}}  {text}")
            lines += textwrap.wrap(line, 110, subsequent_indent=" " * (width + 4), break_on_hyphens=False)
        return "\n".join(lines)

    def _repr_html_(self) -> str:
        return display.facts_html(f"gridrisk results: {self.path}", self._facts())

    def _facts(self) -> list[tuple[str, str]]:
        facts = [("cells", str(self.status()))]
        for dim, values in self.dimensions.items():
            along = self.coordinates.get(dim, {}).items()
            facts += [
                (dim, display.abridged(values)),
                *((f"  {name}", display.abridged(own)) for name, own in along),
            ]
        facts.append(("outputs", ", ".join(name for name in self.outputs if not name.endswith("_error"))))
        return facts + [("limit", str(limit)) for limit in self.limits]

    @property
    def _description(self) -> Description:
        return self._current().description

    def _unless_selecting(self, where: dict[str, Any], **options: Any) -> list[Any]:
        """The options' values. One that has the name of a plug-in's dimension is moved to `where` instead."""
        for name in self._description.labels.keys() & options.keys():
            if options[name] is not None and str(options[name]) not in self.axes:
                where[name], options[name] = options[name], None
        return list(options.values())

    def _current(self) -> Snapshot:
        if time.monotonic() - self._checked > REFRESH_SECONDS:
            self.refresh()
        return self._snapshot

    def _read(self, question: Callable[[Snapshot], T]) -> T:
        try:
            return question(self._current())
        except StoreChanged:
            self.refresh()
            return question(self._snapshot)

    def _take_snapshot(self) -> Snapshot:
        try:
            return Snapshot(self._backend)
        except StoreChanged:
            return Snapshot(self._backend)


def open(path: str | os.PathLike[str]) -> Results:
    """The results in a store: a folder, or `s3://bucket/prefix`. A sweep may still be writing to it."""
    return Results(path)
