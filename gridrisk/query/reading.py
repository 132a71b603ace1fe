"""Outputs over a selection, as arrays: stored, read off the distribution, or blended from neighbours."""

import math
from collections.abc import Callable, Iterator, Mapping
from functools import cached_property, reduce

import numpy as np

from gridrisk.errors import InputError
from gridrisk.query.interpolation import Blend, Stencil
from gridrisk.query.selection import UNSTORED, Pick
from gridrisk.risk.outputs import ASKED, EXPOSURE, MEASURES, QUANTILES, OutputSpec, Unit
from gridrisk.store.format.batch import LATTICE_STEP
from gridrisk.store.format.description import DONE, FAILED, PENDING
from gridrisk.store.snapshot import Snapshot


class Reading:
    """Every array given has a dimension for each pick, of length 1 where it does not depend on it."""

    def __init__(self, snapshot: Snapshot, picks: Mapping[str, Pick], currency: bool = False) -> None:
        self._snapshot = snapshot
        self._currency = currency
        self._layout = snapshot.description.layout
        #: The numbers that were read, and the warnings about those that were read off curves.
        self._numbers: dict[str, Blend] = {}
        self._curve_warnings: dict[str, np.ndarray] = {}
        self.picks = picks
        self.shape = tuple(map(len, picks.values()))
        self._axes = [axis.name for axis in snapshot.description.axes if axis.name in picks]
        # The cells to read form a grid of their own, to which each pick's positions are referred.
        self._needed = [np.unique(picks[name].positions) for name in self._axes]
        self._stencils = [pick.stencil for pick in picks.values() if pick.stencil]
        self._is_slope = any(stencil.is_slope for stencil in self._stencils)
        #: How many stored cells this rests on along each axis.
        self.grid = tuple(map(len, self._needed))

    @property
    def needs_curves(self) -> bool:
        """Whether some level, threshold or tranche is not stored."""
        return any((pick.positions == UNSTORED).any() for pick in self.picks.values())

    @property
    def cell_count(self) -> int:
        """How many stored cells this rests on."""
        return math.prod(self.grid)

    @cached_property
    def cells(self) -> np.ndarray:
        """The numbers of the stored cells that this rests on."""
        cells = np.zeros((), dtype=np.int64)
        for length, needed in zip(self._snapshot.description.shape, self._needed, strict=True):
            cells = cells[..., None] * length + needed
        return cells.ravel()

    @cached_property
    def status(self) -> np.ndarray:
        """Failed where any cell that a value rests on has failed, or else pending where any is pending."""
        return self._joined(self._snapshot.status[self.cells], (), worse_status)

    @cached_property
    def incomplete(self) -> np.ndarray:
        """Where a value rests on a cell that is done, but lacks the outputs of an analysis."""
        return self._joined(np.isin(self.cells, self._snapshot.incomplete), (), np.logical_or)

    @cached_property
    def off_grid(self) -> np.ndarray:
        """Where a value is interpolated."""
        each = (self.along(name, pick.off_grid) for name, pick in self.picks.items() if pick.stencil)
        return reduce(np.logical_or, each, np.zeros((1,) * len(self.shape), dtype=bool))

    def along(self, dim: str, values: np.ndarray) -> np.ndarray:
        """Values that vary along one dimension."""
        return values.reshape([-1 if name == dim else 1 for name in self.picks])

    def numbers(self, name: str, spec: OutputSpec) -> Blend:
        """An output with its errors. Blank wherever the status is not done."""
        if name not in self._numbers:
            measure = name.removesuffix("_error")
            if measure != name and measure in self._layout.specs and not self._is_slope:
                self._numbers[name] = Blend(self.numbers(measure, spec).error)
            else:
                self._numbers[name] = self._blended(self._cell_numbers(name, spec), spec.dims)
        return self._numbers[name]

    def lattice_steps(self, name: str) -> np.ndarray | float:
        """The steps in which a measure moves from cell to cell, or 0."""
        if name not in QUANTILES:
            return 0.0
        spec = self._layout.specs[name]
        return self._joined(self._cell_steps(spec), spec.dims, np.maximum)

    def texts(self, name: str, spec: OutputSpec) -> np.ndarray:
        """An output that is text, from all the cells that a value rests on."""
        return self._joined(self._stored(name, spec), spec.dims, join_texts)

    def failures(self) -> np.ndarray:
        """Why cells failed."""
        return self._joined(self._snapshot.take("failure", self.cells), (), join_texts)

    def warnings(self, specs: Mapping[str, OutputSpec]) -> np.ndarray:
        """The cells' own warnings, and any about what is read off their distributions or interpolated."""
        found = self._joined(self._snapshot.take("warning", self.cells), (), join_texts)
        for name, spec in specs.items():
            if spec.unit == "text":
                continue
            numbers = self.numbers(name, spec)
            if len(self._snapshot.incomplete):
                lacking = self.incomplete & np.isnan(numbers.value)
                found = join_texts(found, np.where(lacking, self.failures(), ""))
            if name in self._curve_warnings:
                found = join_texts(found, self._joined(self._curve_warnings[name], spec.dims, join_texts))
            if self._stencils:
                found = join_texts(found, numbers.warnings(self._is_slope))
        return found

    @property
    def _parts(self) -> tuple[np.ndarray, ...]:
        return tuple(self.picks[dim].positions[0] for dim in self._layout.lead)

    def _cell_numbers(self, name: str, spec: OutputSpec) -> Blend:
        """An output with a row for each cell."""
        values, errors = self._stored(name, spec), self._stored(f"{name}_error", spec)
        if name in MEASURES and spec.dims and spec.dims[-1] in ASKED:
            pick = self.picks[spec.dims[-1]]
            if (unstored := (pick.positions[0] == UNSTORED) | (name not in self._layout.specs)).any():
                from gridrisk.query.curves import measure_off_curves

                warnings = self._curve_warnings[name] = np.full(values.shape, "", dtype=object)
                asked = pick.values[unstored].tolist()
                read = measure_off_curves(self._snapshot, self.cells, self._parts, name, asked)
                values[..., unstored], errors[..., unstored], warnings[..., unstored] = read
        # No line between two cells follows the steps of a lattice.
        steps = self._cell_steps(spec) if self._stencils and name in QUANTILES else 0.0
        return Blend(self._converted(values, spec), self._converted(errors, spec), steps)

    def _cell_steps(self, spec: OutputSpec) -> np.ndarray:
        steps = self._snapshot.take(LATTICE_STEP, self.cells, self._parts)[..., None]
        return self._converted(steps.repeat(len(self.picks["level"]), axis=-1), spec)

    def _converted(self, rows: np.ndarray, spec: OutputSpec) -> np.ndarray:
        """In currency, if that was asked for."""
        if not (self._currency and spec.unit == "fraction"):
            return rows
        own = self._layout.exposure_dims(spec.dims)
        shape = [len(self.picks[dim]) if dim in own else 1 for dim in spec.dims]
        return in_currency(rows, self._stored(EXPOSURE, self._layout.specs[EXPOSURE]).reshape(-1, *shape))

    def _stored(self, name: str, spec: OutputSpec) -> np.ndarray:
        """What the store has of an output, with a row for each cell."""
        snapshot = self._snapshot
        inner = tuple(self.picks[dim].positions[0] for dim in spec.dims)
        if name not in self._layout.specs:
            return np.full((len(self.cells), *map(len, inner)), np.nan)
        found = snapshot.take(name, self.cells, inner)
        for dim, positions in zip(spec.dims, inner, strict=True):
            if (unstored := positions == UNSTORED).any():
                if name.removesuffix("_error") not in MEASURES:
                    raise snapshot.description.labels[dim].absent(self.picks[dim].values[unstored][0])
                found[..., unstored] = np.nan
        found[snapshot.status[self.cells] != DONE] = "" if spec.unit == "text" else np.nan
        return found

    def _blended(self, rows: Blend, dims: tuple[str, ...]) -> Blend:
        """From numbers with a row for each stored cell to the picks."""
        found = rows.each(self._gridded)
        for at, stencil, positions in self._moves():
            if stencil:
                cells = [found.each(np.moveaxis, at, -1).each(np.take, near, -1) for near in positions]
                found = stencil.blend(cells).each(np.moveaxis, -1, at)
            else:
                found = found.each(np.take, positions[0], at)
        found = found.each(self._arranged, dims)
        return found._replace(added=np.where(self.off_grid, found.added, 0.0)) if self._stencils else found

    def _joined(self, rows: np.ndarray, dims: tuple[str, ...], join: Callable[..., np.ndarray]) -> np.ndarray:
        """The same for what is not summed: `join` takes those of two cells that a value rests on."""
        found = self._gridded(rows)
        for at, stencil, positions in self._moves():
            counts = stencil.counts if stencil else 1
            used = [np.where(rank < counts, near, positions[0]) for rank, near in enumerate(positions[:3])]
            found = reduce(join, [np.take(found, near, axis=at) for near in used])
        return self._arranged(found, dims)

    def _moves(self) -> Iterator[tuple[int, Stencil | None, np.ndarray]]:
        """Each axis along which the cells that were read are not yet those picked."""
        for at, (name, needed) in enumerate(zip(self._axes, self._needed, strict=True)):
            pick = self.picks[name]
            if pick.stencil or not np.array_equal(pick.positions[0], needed):
                yield at, pick.stencil, np.searchsorted(needed, pick.positions)

    def _gridded(self, rows: np.ndarray) -> np.ndarray:
        return rows.reshape(self.grid + rows.shape[1:])

    def _arranged(self, found: np.ndarray, dims: tuple[str, ...]) -> np.ndarray:
        own = [*self._axes, *dims]
        found = found.transpose([own.index(name) for name in self.picks if name in own])
        return found.reshape([len(pick) if name in own else 1 for name, pick in self.picks.items()])


def shown_unit(spec: OutputSpec, currency: bool) -> Unit:
    """An output's unit in an answer that may be asked for in currency."""
    return "currency" if currency and spec.unit == "fraction" else spec.unit


def in_currency(fractions: np.ndarray, exposure: np.ndarray | float) -> np.ndarray:
    """Fractions of exposure as amounts."""
    if (np.isnan(exposure) & ~np.isnan(fractions)).any():
        raise InputError("Some of these cells have no book, and so no currency. Select those that have one.")
    return fractions * exposure


def worse_status(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    """The status of what rests on two cells."""
    either_pending = np.where((first == PENDING) | (second == PENDING), PENDING, DONE)
    return np.where((first == FAILED) | (second == FAILED), FAILED, either_pending).astype(np.int8)


def join_texts(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    """Both texts, and one that both hold only once."""
    first, second = np.broadcast_arrays(first, second)
    found = first.copy()
    differ = np.asarray((second != "") & (second != first))
    found[differ] = [
        a if b in a else f"{a} {b}".lstrip() for a, b in zip(first[differ], second[differ], strict=True)
    ]
    return found
