"""The work that a solver process does: some cells, some parts of one large cell, or joining those parts."""

import pickle
import time
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

import numpy as np

from gridrisk import registry
from gridrisk.analyses.cell import Cell
from gridrisk.errors import GridriskError, InputError
from gridrisk.risk.distribution import LossDistribution
from gridrisk.risk.outputs import Layout, full_layout
from gridrisk.store.format.batch import Batch, Packer
from gridrisk.sweep.design.grid import Grid

if TYPE_CHECKING:
    from gridrisk.sweep.execution.solver import Heartbeat

_LONGEST_REASON = 1000


@dataclass
class Plan:
    """What every solver gets once: the grid with its input files, and the layout of the store."""

    grid: Grid
    layout: Layout
    #: The driver's plug-in engines. A worker that lacked one would otherwise solve in another way, unnoticed.
    engines: list[type] = field(default_factory=registry.plug_in_engines)
    #: The latest model's own outputs, and the full layout of a cell that has those.
    _latest: tuple[Layout, Layout] | None = None

    def record(self, packer: Packer, index: int, cell: Cell, found: LossDistribution) -> None:
        """Pack a solved cell."""
        extra = cell.extra_layout()
        if self._latest is None or self._latest[0] != extra:
            own = full_layout(cell.request, extra)
            self._require_room(own)
            self._latest = extra, own
        packer.add(index, found, found.outputs(cell.request), self._latest[1])

    def record_failure(self, packer: Packer, index: int, reason: str) -> None:
        """Pack a failed cell, with the command that replays it."""
        replay = self.grid.replay(self.grid.position(index))
        packer.fail(index, self.grid.redact(reason)[:_LONGEST_REASON], replay)

    def failure(self, index: int, reason: str) -> Batch:
        """A batch of one failed cell."""
        packer = Packer(self.layout, 1)
        self.record_failure(packer, index, reason)
        return packer.pack()

    def _require_room(self, own: Layout) -> None:
        """On a large grid, the store's layout comes from a sample of the cells."""
        known = self.layout.coordinates
        missing = [name for name in own.specs if name not in self.layout.specs]
        missing += [
            name for name, labels in own.coordinates.items() if set(labels) - set(known.get(name, ()))
        ]
        if missing:
            raise InputError(f"This cell's {missing[0]} differs from that of the others. Run it apart.")


@dataclass
class Outcome:
    """What came of a task."""

    batch: Batch | None = None
    #: How many of the task's cells or parts were dealt with. Time ran out for the rest.
    count: int = 0
    #: The time that they took, without importing and compiling.
    seconds: float = 0.0
    #: Cells left to be solved in parts, each with its number of parts.
    large: dict[int, int] = field(default_factory=dict)
    #: Each part, pickled, since only the solver that joins them needs to open them.
    parts: list[bytes] = field(default_factory=list)


@dataclass
class Cells:
    """Solve cells in turn, until `seconds` have passed."""

    indices: np.ndarray
    seconds: float
    #: Whether to hand back a cell that can be solved in parts.
    may_split: bool = False
    fail_fast: bool = False

    def perform(self, plan: Plan, heartbeat: "Heartbeat") -> Outcome:
        """Do the work."""
        grid, outcome, packer = plan.grid, Outcome(), Packer(plan.layout, len(self.indices))
        deadline = time.monotonic() + self.seconds
        for index in self.indices.tolist():
            if heartbeat.show(index) > deadline and outcome.count:
                break
            outcome.count += 1
            try:
                cell = grid.cell(grid.position(index))
                if self.may_split and (parts := cell.parts()) > 1:
                    outcome.large[index] = parts
                else:
                    plan.record(packer, index, cell, cell.solve())
            except (Exception, SystemExit) as error:
                plan.record_failure(packer, index, reason_for(error))
                deadline = 0 if self.fail_fast else deadline
            outcome.seconds += heartbeat.elapsed()
        outcome.batch = packer.pack() if len(packer) else None
        return outcome


@dataclass
class _OnOneCell:
    index: int

    def perform(self, plan: Plan, heartbeat: "Heartbeat") -> Outcome:
        """Do the work."""
        heartbeat.show(self.index)
        try:
            outcome = self._work(plan.grid.cell(plan.grid.position(self.index)), plan, heartbeat)
        except (Exception, SystemExit) as error:
            outcome = Outcome(plan.failure(self.index, reason_for(error)))
        outcome.seconds = heartbeat.elapsed()
        return outcome

    def _work(self, cell: Cell, plan: Plan, heartbeat: "Heartbeat") -> Outcome:
        raise NotImplementedError


@dataclass
class Parts(_OnOneCell):
    """Solve parts of one cell in turn, until `seconds` have passed."""

    numbers: range
    seconds: float

    def _work(self, cell: Cell, plan: Plan, heartbeat: "Heartbeat") -> Outcome:
        parts: list[bytes] = []
        for number in self.numbers:
            parts.append(pickle.dumps(cell.solve_part(number)))
            if heartbeat.elapsed() > self.seconds:
                break
        return Outcome(count=len(parts), parts=parts)


@dataclass
class Join(_OnOneCell):
    """Make a cell's result from all its parts."""

    parts: list[bytes]

    def _work(self, cell: Cell, plan: Plan, heartbeat: "Heartbeat") -> Outcome:
        packer = Packer(plan.layout, 1)
        plan.record(packer, self.index, cell, cell.combine(map(pickle.loads, self.parts)))
        return Outcome(packer.pack(), count=1)


Task = Cells | Parts | Join


def reason_for(error: BaseException) -> str:
    """An exception in one line."""
    text = " ".join(str(error).split())
    return text if isinstance(error, GridriskError) else f"{type(error).__name__}: {text}".removesuffix(": ")


def open_answer(answer: bytes) -> Outcome:
    """A solver's answer, or the error with which it refused the plan."""
    outcome: Any = pickle.loads(answer)
    if isinstance(outcome, GridriskError):
        raise outcome
    return outcome
