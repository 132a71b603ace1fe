"""Solved and failed cells packed into a few arrays, as workers send them to the writer. Needs only NumPy."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from gridrisk.errors import InputError
from gridrisk.risk.outputs import Layout, OutputSpec
from gridrisk.store.format.description import DONE, FAILED

if TYPE_CHECKING:
    from gridrisk.risk.curve import LossCurve
    from gridrisk.risk.distribution import LossDistribution

STATUS, FAILURE = "status", "failure"
KNOT_COUNT = "distribution/knot_count"
LATTICE_STEP = "distribution/lattice_step"
KNOT_TOLERANCE = "distribution/knot_tolerance"

#: What an array holds where nothing was written, by its type in the store.
FILLS: dict[str, Any] = {"float64": np.nan, "string": "", "int8": 0, "int32": 0, "int64": 0, "bool": False}


@dataclass(frozen=True)
class Batch:
    """Some cells' results. Every array in `values` has a row for each of `cells`.

    `knots` holds losses and exceedances (2 × n) of all curves; each curve begins at its entry in `starts`.
    """

    cells: np.ndarray
    values: Mapping[str, np.ndarray]
    starts: np.ndarray
    knots: np.ndarray

    def __len__(self) -> int:
        return len(self.cells)

    @property
    def failed(self) -> int:
        """How many of the cells failed."""
        return int(np.count_nonzero(self.values[STATUS] == FAILED))

    @property
    def nbytes(self) -> int:
        """About the memory that this takes."""
        return self.knots.nbytes + sum(array.nbytes for array in self.values.values())

    def failures(self) -> list[tuple[int, str, str]]:
        """The number, reason and replay command of each failed cell."""
        rows = np.flatnonzero(self.values[STATUS] == FAILED)
        return [(int(self.cells[at]), self.values["failure"][at], self.values["replay"][at]) for at in rows]

    def part(self, rows: np.ndarray, names: Iterable[str] | None = None) -> "Batch":
        """Some of the cells, with all their values or those named."""
        values = {name: self.values[name][rows] for name in names or self.values}
        return Batch(self.cells[rows], values, self.starts[rows], self.knots)

    @classmethod
    def joined(cls, batches: Sequence["Batch"]) -> "Batch":
        """Several batches as one."""
        offsets = np.cumsum([0] + [batch.knots.shape[1] for batch in batches[:-1]])
        return cls(
            np.concatenate([batch.cells for batch in batches]),
            {name: np.concatenate([batch.values[name] for batch in batches]) for name in batches[0].values},
            np.concatenate([batch.starts + offset for batch, offset in zip(batches, offsets, strict=True)]),
            np.concatenate([batch.knots for batch in batches], axis=1),
        )


def cell_fields(layout: Layout) -> dict[str, tuple[OutputSpec, str]]:
    """Everything of fixed size that is stored for a cell, with its type."""
    lead = layout.lead
    outputs = {name: (s, "string" if s.unit == "text" else "float64") for name, s in layout.specs.items()}
    return outputs | {
        STATUS: (OutputSpec("State of the cell"), "int8"),
        "failure": (OutputSpec("Why the cell failed", "text"), "string"),
        "replay": (OutputSpec("Command that repeats the failure", "text"), "string"),
        KNOT_COUNT: (OutputSpec("Number of knots", "1", lead), "int32"),
        LATTICE_STEP: (OutputSpec("Step of the lattice of losses, or 0", "fraction", lead), "float64"),
        KNOT_TOLERANCE: (OutputSpec("Relative tolerance of the stored curve", "1", lead), "float64"),
    }


def blank(shape: tuple[int, ...], dtype: str) -> np.ndarray:
    """An array to which nothing was written."""
    return np.full(shape, FILLS[dtype], dtype=object if dtype == "string" else dtype)


def blank_rows(layout: Layout, rows: int) -> dict[str, np.ndarray]:
    """The `values` of a batch to which nothing was written."""
    return {
        name: blank((rows, *(len(layout.coordinates[dim]) for dim in spec.dims)), dtype)
        for name, (spec, dtype) in cell_fields(layout).items()
    }


def placements(own: Layout, union: Layout) -> dict[str, tuple[Any, ...]]:
    """For each field of a cell with its `own` layout, the index at which it goes into a row of the union."""
    wide, found = cell_fields(union), {}
    positions = {dim: {value: at for at, value in enumerate(each)} for dim, each in union.coordinates.items()}
    for name, (spec, _) in cell_fields(own).items():
        picks = [[positions[dim][value] for value in own.coordinates[dim]] for dim in spec.dims]
        lacking = () if spec.dims == wide[name][0].dims else union.lead
        found[name] = (*(union.coordinates[dim].index(union.whole) for dim in lacking), *np.ix_(*picks))
    return found


class Packer:
    """Collects up to `capacity` cells, in any order, for a store with the given layout.

    packer = Packer(description.layout, len(cells))
    packer.add(cell, found, found.outputs(request), own_layout)    # or
    packer.fail(cell, "ZeroDivisionError: …", "gridrisk solve …")
    batch = packer.pack()
    """

    def __init__(self, layout: Layout, capacity: int) -> None:
        self._layout = layout
        self._values = blank_rows(layout, capacity)
        self._starts = np.zeros(self._values[KNOT_COUNT].shape, dtype=np.int64)
        self._cells: list[int] = []
        self._curves: list[LossCurve] = []
        self._knots = 0
        self._outputs = [(name, self._values[name]) for name in layout.specs]
        self._parts = {name: at for dim in layout.lead for at, name in enumerate(layout.coordinates[dim])}
        #: The latest cell's layout, and its `placements` unless it is the store's own.
        self._placed: tuple[Layout, dict[str, tuple[Any, ...]] | None] = (layout, None)

    def __len__(self) -> int:
        return len(self._cells)

    def add(self, cell: int, found: "LossDistribution", outputs: Mapping[str, Any], layout: Layout) -> None:
        """Add a solved cell. `layout` is the cell's own, which may be narrower than the store's.

        An output that the layout names and the cell lacks stays NaN. If this raises, nothing was added, and
        the cell can be given to `fail`.
        """
        row = len(self._cells)
        try:
            self._add_outputs(row, outputs, layout)
            if not self._parts:
                self._add_curve(row, found)
            elif tuple(found.creditors) != (parts := layout.coordinates.get(layout.split or "", ())):
                raise InputError(
                    f"The cell is split into {tuple(found.creditors)}, but its layout has {parts}."
                )
            else:
                for name, each in (found.creditors or {self._layout.whole: found}).items():
                    self._add_curve((row, self._parts[name]), each)
        except BaseException:
            for name, empty in blank_rows(self._layout, 1).items():
                self._values[name][row : row + 1] = empty
            raise
        self._values[STATUS][row] = DONE
        self._cells.append(cell)

    def fail(self, cell: int, reason: str, replay: str) -> None:
        """Add a failed cell, with the reason and a command that replays it."""
        row = len(self._cells)
        self._values[STATUS][row] = FAILED
        self._values["failure"][row] = reason
        self._values["replay"][row] = replay
        self._cells.append(cell)

    def pack(self) -> Batch:
        """The cells added so far."""
        rows = len(self._cells)
        knots = np.empty((2, self._knots))
        if self._knots:
            np.concatenate([curve.loss for curve in self._curves], out=knots[0])
            np.concatenate([curve.exceedance for curve in self._curves], out=knots[1])
        values = {name: array[:rows] for name, array in self._values.items()}
        return Batch(np.array(self._cells, dtype=np.int64), values, self._starts[:rows], knots)

    def _add_outputs(self, row: int, outputs: Mapping[str, Any], layout: Layout) -> None:
        if layout is not self._placed[0]:
            self._placed = layout, None if layout == self._layout else placements(layout, self._layout)
        places = self._placed[1]
        try:
            for name, array in self._outputs:
                value = outputs.get(name)
                if value is None:
                    continue
                if places is None:
                    array[row] = value
                elif name in places:
                    array[(row, *places[name])] = value
        except (TypeError, ValueError) as error:
            raise InputError(f"The output {name!r} does not fit the model's layout: {error}.") from None

    def _add_curve(self, place: int | tuple[int, int], found: "LossDistribution") -> None:
        curve, tolerance = found.curve.compact()
        self._values[KNOT_COUNT][place] = len(curve.loss)
        self._values[LATTICE_STEP][place] = curve.step
        self._values[KNOT_TOLERANCE][place] = tolerance
        self._starts[place] = self._knots
        self._curves.append(curve)
        self._knots += len(curve.loss)
