"""What is left to do, cut into tasks by measured cost, and what follows from each task's fate."""

import math
from collections import Counter, deque
from collections.abc import Iterator
from dataclasses import dataclass, field, replace

import numpy as np

from gridrisk.store.format.batch import Batch
from gridrisk.sweep.execution.solver_link import NO_CELL, WorkerCrash
from gridrisk.sweep.execution.tasks import Cells, Join, Outcome, Parts, Plan, Task

#: A cell fails when its process has died this often. Once could be the work of someone else.
ATTEMPTS = 3
_BATCH_BYTES = 4 * 2**20
_GROWTH = 8
#: A lost worker costs at most about this much of each solver's work.
LONGEST_TASK_SECONDS = 3.0
#: Near the end of a run, cells slower than this are solved in parts, so that no worker idles.
_SPLIT_SECONDS = 0.5


@dataclass
class _LargeCell:
    """A cell that is being solved in `count` parts."""

    count: int
    handed_out: int = 0
    seconds: float = 0.0
    parts: dict[int, bytes] = field(default_factory=dict)


class Backlog:
    """Holds only the cells near the front, so that its memory does not grow with the grid."""

    def __init__(
        self, plan: Plan, source: Iterator[np.ndarray], count: int, cell_time_limit: float, fail_fast: bool
    ) -> None:
        self._plan, self._source = plan, source
        self._cell_time_limit, self._fail_fast = cell_time_limit, fail_fast
        self._too_slow = f"It passed its time limit of {cell_time_limit:g} s (cell_time_limit)."
        self._waiting: deque[np.ndarray] = deque()
        #: How many cells are in `_source` and `_waiting`.
        self._left = count
        #: Retries, leftover parts and joins, which go before new cells.
        self._urgent: deque[Task] = deque()
        #: Tasks that were lost with their workers. They run one at a time, so that none dies of another.
        self._suspects: deque[Task] = deque()
        self._on_trial: Task | None = None
        self._large: dict[int, _LargeCell] = {}
        self._crashes: Counter[int] = Counter()
        #: Seconds for a cell, as a running mean.
        self._cost = math.inf
        #: The most cells that one task has solved. A batch is at most `_GROWTH` times as long.
        self._most_solved = 1
        #: How many cells like the latest fit into a batch.
        self._largest = 1

    def next_task(self, slots: int) -> Task | None:
        """The next task for a cluster that runs `slots` at a time, or None if none is ready."""
        # Longer tasks on a larger cluster keep the rate of tasks within what the scheduler takes.
        seconds = min(max(0.02 * slots, 0.5), LONGEST_TASK_SECONDS)
        if self._suspects and self._on_trial is None:
            self._on_trial = self._suspects.popleft()
            return self._on_trial
        if self._urgent:
            return self._urgent.popleft()
        for index, cell in self._large.items():
            if left := cell.count - cell.handed_out:
                fitting = seconds * len(cell.parts) / max(cell.seconds, 1e-9)
                first = cell.handed_out
                cell.handed_out += _share(fitting, left, slots)
                return Parts(index, range(first, cell.handed_out), 2 * seconds)
        if not self._left:
            return None
        may_split = self._left <= max(2 * slots, 8) and self._cost > _SPLIT_SECONDS
        fitting = min(seconds / self._cost, self._most_solved * _GROWTH, self._largest)
        size = _share(fitting, self._left, slots)
        return Cells(self._take(size), 2 * seconds, may_split, self._fail_fast)

    def settle(self, task: Task, outcome: Outcome) -> Batch | None:
        """Take a task's outcome. Gives the cells to store."""
        self._end_trial(task)
        if not isinstance(task, Cells):
            return self._settle_large(task, outcome)
        self._put_back(task.indices[outcome.count :])
        self._large |= {index: _LargeCell(count) for index, count in outcome.large.items()}
        if solved := outcome.count - len(outcome.large):
            cost = max(outcome.seconds / solved, 1e-7)
            self._cost = cost if math.isinf(self._cost) else (self._cost + cost) / 2
            self._most_solved = max(self._most_solved, solved)
        if outcome.batch:
            self._largest = max(_BATCH_BYTES * len(outcome.batch) // outcome.batch.nbytes, 1)
        return outcome.batch

    def settle_crash(self, task: Task, crash: WorkerCrash) -> Batch | None:
        """Take the end of a task's solver process. Gives the cell that this fails, if any."""
        self._end_trial(task)
        if crash.cell == NO_CELL:
            self._urgent.append(task)
            return None
        if isinstance(task, Cells):
            self._put_back(task.indices[task.indices != crash.cell])
            task = replace(task, indices=np.array([crash.cell]))
        elif task.index not in self._large:
            return None
        if crash.is_timeout:
            return self._fail(crash.cell, self._too_slow)
        return self._retry(task, crash, self._urgent)

    def settle_lost_workers(self, task: Task) -> Batch | None:
        """Take a task that Dask gave up because its workers kept dying. Halving finds a guilty cell."""
        self._end_trial(task)
        if isinstance(task, Cells) and len(task.indices) > 1:
            self._suspects += [replace(task, indices=half) for half in np.array_split(task.indices, 2)]
            return None
        if not isinstance(task, Cells) and task.index not in self._large:
            return None
        index = int(task.indices[0]) if isinstance(task, Cells) else task.index
        return self._retry(task, WorkerCrash(index, "was lost with its Dask worker"), self._suspects)

    def _end_trial(self, task: Task) -> None:
        if task is self._on_trial:
            self._on_trial = None

    def _retry(self, task: Task, crash: WorkerCrash, queue: deque[Task]) -> Batch | None:
        self._crashes[crash.cell] += 1
        if self._crashes[crash.cell] >= ATTEMPTS:
            return self._fail(crash.cell, f"Its solver process {crash.how}, in each of {ATTEMPTS} attempts.")
        queue.append(task)
        return None

    def _settle_large(self, task: Parts | Join, outcome: Outcome) -> Batch | None:
        cell = self._large.get(task.index)
        if cell is None:
            return None
        if outcome.batch is not None:
            del self._large[task.index]
            return outcome.batch
        assert isinstance(task, Parts)
        # Crashes between parts that succeed are not this cell's doing.
        del self._crashes[task.index]
        cell.parts.update(zip(task.numbers, outcome.parts, strict=False))
        cell.seconds += outcome.seconds
        if cell.seconds > self._cell_time_limit:
            return self._fail(task.index, self._too_slow)
        if rest := task.numbers[outcome.count :]:
            self._urgent.append(replace(task, numbers=rest))
        if len(cell.parts) == cell.count:
            self._urgent.append(Join(task.index, [cell.parts.pop(number) for number in range(cell.count)]))
        return None

    def _fail(self, index: int, reason: str) -> Batch:
        self._large.pop(index, None)
        return self._plan.failure(index, reason)

    def _take(self, size: int) -> np.ndarray:
        cells = self._waiting.popleft() if self._waiting else next(self._source)
        self._left -= len(cells)
        self._put_back(cells[size:])
        return cells[:size]

    def _put_back(self, cells: np.ndarray) -> None:
        if len(cells):
            self._waiting.appendleft(cells)
            self._left += len(cells)


def _share(fitting: float, left: int, slots: int) -> int:
    """As many as fit, but few enough near the end that all workers finish together."""
    return max(int(min(fitting, math.ceil(left / (2 * slots)))), 1)
