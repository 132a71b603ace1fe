"""Outputs over a selection, as arrays: stored, read off the distribution, or blended from neighbours."""

import math
from collections.abc import Mapping
from functools import cached_property, reduce
from typing import Any

import numpy as np

from gridrisk.errors import InputError
from gridrisk.query.selection import UNSTORED, Pick
from gridrisk.risk.outputs import EXPOSURE, MEASURES, OutputSpec, Unit
from gridrisk.store.format.batch import KNOT_TOLERANCE
from gridrisk.store.format.description import ASKED, DONE, FAILED, PENDING
from gridrisk.store.snapshot import Snapshot
from gridrisk.text import threshold_hint

#: How closely a measure read off the stored distribution follows a fresh solve, unless it warns.
PROMISED = 2e-3
_HIGHEST_LEVEL, _LEAST_PROBABILITY = 0.999999, 1e-5
_FIX = "Add it to the job's levels, thresholds or tranches."
RAGGED = f"The stored distribution is too coarse here to promise 0.2%. {_FIX}"
_FAR = f"This lies too far out in the stored distribution to promise 0.2%. {_FIX}"
JUMPING = {
    "level": "The VaR jumps at this level, as one large loss has just that probability. Use the shortfall.",
    "threshold": "Losses bunch here, so this is uncertain. Move the threshold by 1%, or add it to the job.",
}
_UNCHECKED = "This lies outside the sweep's own levels, and the method's accuracy there is unknown."


class Reading:
    """Every array given has a dimension for each pick, of length 1 where it does not depend on it."""

    def __init__(self, snapshot: Snapshot, picks: Mapping[str, Pick], currency: bool = False) -> None:
        self._snapshot = snapshot
        self._currency = currency
        self._read: dict[str, np.ndarray] = {}
        self._jumping: dict[str, np.ndarray] = {}
        self.picks = picks
        self.shape = tuple(map(len, picks.values()))
        description = snapshot.description
        self._axes = [axis.name for axis in description.axes]
        # The cells to read form a grid of their own, to which each pick's positions are referred.
        self._needed = [np.unique(picks[name].positions) for name in self._axes]
        self.grid = tuple(map(len, self._needed))

    @property
    def cell_count(self) -> int:
        """How many stored cells this rests on."""
        return math.prod(self.grid)

    @property
    def needs_curves(self) -> bool:
        """Whether some level, threshold or tranche is not stored."""
        return any((pick.positions == UNSTORED).any() for pick in self.picks.values())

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
        return self._blend(self._snapshot.status[self.cells], (), _worse_status)

    @cached_property
    def off_grid(self) -> np.ndarray:
        """Where a value is interpolated."""
        found = np.zeros((1,) * len(self.shape), dtype=bool)
        for name, pick in self.picks.items():
            found = found | self.along(name, pick.off_grid)
        return found

    def along(self, dim: str, values: np.ndarray) -> np.ndarray:
        """Values that vary along one dimension."""
        return values.reshape([-1 if name == dim else 1 for name in self.picks])

    def values(self, name: str, spec: OutputSpec) -> np.ndarray:
        """An output. Blank wherever the status is not done."""
        if spec.unit == "text":
            return self._blend(self._stored(name, spec), spec.dims, _joined_texts)
        found = self._stored(name, spec)
        if self._currency and spec.unit == "fraction":
            found = in_currency(found, self._exposure(spec))
        return self._blend(found, spec.dims, _weighted_sum)

    def failures(self) -> np.ndarray:
        """Why cells failed."""
        return self._blend(self._snapshot.take("failure", self.cells), (), _joined_texts)

    def warnings(self, specs: Mapping[str, OutputSpec]) -> np.ndarray:
        """The cells' own warnings, and any about what is read off their distributions."""
        found = self._blend(self._snapshot.take("warning", self.cells), (), _joined_texts)
        for name, spec in specs.items():
            if name in MEASURES and spec.dims and self._unstored(name, spec.dims[-1]).any():
                found = join_texts(found, self._blend(self._doubts(name, spec), spec.dims, _joined_texts))
        return found

    def _stored(self, name: str, spec: OutputSpec) -> np.ndarray:
        """An output with a row for each cell."""
        if name in self._read:
            return self._read[name]
        snapshot = self._snapshot
        inner = tuple(self.picks[dim].positions[0] for dim in spec.dims)
        if name in snapshot.description.layout.specs:
            found = snapshot.take(name, self.cells, inner)
        else:
            found = np.empty((len(self.cells), *map(len, inner)))
        for dim in spec.dims:
            unstored = self._unstored(name, dim)
            if unstored.any() and name in MEASURES:
                from gridrisk.query.curves import measure_off_curves

                values = self.picks[dim].values[unstored]
                jumping = self._jumping[name] = np.zeros(found.shape, dtype=bool)
                found[..., unstored], jumping[..., unstored] = measure_off_curves(
                    snapshot, self.cells, inner[:-1], name, values
                )
            elif unstored.any() and name.removesuffix("_error") in MEASURES:
                found[..., unstored] = np.nan
            elif unstored.any():
                raise snapshot.description.labels[dim].absent(self.picks[dim].values[unstored][0])
        found[snapshot.status[self.cells] != DONE] = "" if spec.unit == "text" else np.nan
        self._read[name] = found
        return found

    def _unstored(self, name: str, dim: str) -> np.ndarray:
        """At which of the values picked along a dimension the store lacks an output."""
        lacks_output = dim in ASKED and name not in self._snapshot.description.layout.specs
        return (self.picks[dim].positions[0] == UNSTORED) | lacks_output

    def _exposure(self, spec: OutputSpec) -> np.ndarray:
        layout = self._snapshot.description.layout
        own = layout.exposure_dims(spec.dims)
        shape = [len(self.picks[dim]) if dim in own else 1 for dim in spec.dims]
        return self._stored(EXPOSURE, layout.specs[EXPOSURE]).reshape(-1, *shape)

    def _doubts(self, name: str, spec: OutputSpec) -> np.ndarray:
        """Where a measure that is read off the distribution may miss the promise."""
        snapshot, dim = self._snapshot, spec.dims[-1]
        pick, lead = self.picks[dim], tuple(self.picks[each].positions[0] for each in spec.dims[:-1])
        values, levels = self._stored(name, spec), snapshot.description.labels["level"].numbers
        ragged = is_ragged(snapshot.take(KNOT_TOLERANCE, self.cells, lead)[..., None], dim)
        if dim == "level":
            far = pick.values > _HIGHEST_LEVEL
            below, above = pick.values < levels.min(), pick.values > levels.max()
        else:
            # A tranche's loss is a mean of exceedance probabilities.
            far = values < _LEAST_PROBABILITY
            below, above = np.False_, values < 1 - levels.max()
        found = np.full(values.shape, "", dtype=object)
        read_off = self._unstored(name, dim) & ~np.isnan(values)
        found[ragged & read_off] = RAGGED
        # Beyond the sweep's levels, the method is trusted as far as it was accurate at the nearest of them.
        for edge, beyond in (levels.argmin(), below & read_off), (levels.argmax(), above & read_off):
            if beyond.any():
                value, error = (
                    snapshot.take(each, self.cells, (*lead, np.array([edge])))
                    for each in ("expected_shortfall", "expected_shortfall_error")
                )
                found[~(error <= PROMISED * np.abs(value)) & beyond] = _UNCHECKED
        if dim in JUMPING:
            found[self._jumping[name] & read_off] = JUMPING[dim]
        found[far & read_off] = _FAR
        if dim == "threshold":
            for at in np.flatnonzero(pick.values > 1):
                # Some models can lose more than all.
                found[..., at][far[..., at]] = threshold_hint(pick.values[at])
        return found

    def _blend(self, rows: np.ndarray, dims: tuple[str, ...], combine: Any) -> np.ndarray:
        """From a row for each stored cell to the picks. `combine` joins the cells that a value rests on."""
        found = rows.reshape(self.grid + rows.shape[1:])
        for at, (name, needed) in enumerate(zip(self._axes, self._needed, strict=True)):
            pick = self.picks[name]
            positions = np.searchsorted(needed, pick.positions)
            if len(positions) > 1:
                shape = [-1 if each == at else 1 for each in range(found.ndim)]
                parts = [np.take(found, each, axis=at) for each in positions]
                found = combine(parts, [weights.reshape(shape) for weights in pick.weights])
            elif not np.array_equal(positions[0], np.arange(len(needed))):
                found = np.take(found, positions[0], axis=at)
        own = [*self._axes, *dims]
        found = found.transpose([own.index(name) for name in self.picks if name in own])
        return found.reshape([len(pick) if name in own else 1 for name, pick in self.picks.items()])


def is_ragged(tolerance: Any, dim: str) -> Any:
    """Whether curves were thinned too far for the promise along a dimension. See `LossCurve.compact`."""
    return tolerance / (16 if dim == "level" else 1) > PROMISED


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


def _weighted_sum(parts: list[np.ndarray], weights: list[np.ndarray]) -> Any:
    with np.errstate(invalid="ignore"):
        return sum(
            np.where(weight == 0, 0.0, part * weight) for part, weight in zip(parts, weights, strict=True)
        )


def _worse_status(parts: list[np.ndarray], _: object) -> np.ndarray:
    return reduce(worse_status, parts)


def _joined_texts(parts: list[np.ndarray], _: object) -> np.ndarray:
    return reduce(join_texts, parts)
