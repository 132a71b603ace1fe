"""A dry run: the time and room that a sweep will take, from a sample of its cells."""

import math
import pickle
import random
import time
import zlib
from contextlib import closing
from dataclasses import dataclass

import numpy as np

from gridrisk.store.format.batch import Batch
from gridrisk.store.writing.writer import already_done
from gridrisk.sweep.execution.running import Sweep
from gridrisk.sweep.execution.solver_link import Solver, WorkerCrash, release
from gridrisk.sweep.execution.tasks import Cells, Outcome, Parts, Task, open_answer

_MOST_SAMPLED = 200
_SAMPLING_SECONDS = 3.0
_LONGEST_CELL = 20.0


@dataclass
class SweepCost:
    """What a run of a sweep is expected to need."""

    #: The cells that the store holds already.
    kept: int
    sampled: int = 0
    #: One worker's time for the remaining cells.
    seconds: float = 0.0
    #: Whether a sampled cell was cut short, so that the time is too low.
    is_lower_bound: bool = False
    #: The size of the whole store, unless no sampled cell was solved in full.
    bytes: float | None = None
    #: Why a sampled cell failed, if one did.
    failure: str | None = None


def estimate(sweep: Sweep) -> SweepCost:
    """Solve a few cells in one solver process on this machine. Nothing is written."""
    size, options = sweep.description.size, sweep.options
    found = SweepCost(already_done(options.path, sweep.description, overwrite=options.overwrite))
    sample = random.Random(0).sample(range(size), min(size, _MOST_SAMPLED))
    batches, total = [], 0.0
    with closing(Solver(sweep.packed_plan(), release())) as solver:

        def ask(task: Task) -> Outcome:
            limit = min(_LONGEST_CELL, options.stopping.cell_time_limit)
            answer = solver.ask(pickle.dumps(task), limit, lambda: False)
            if not isinstance(answer, WorkerCrash):
                return open_answer(answer)
            if answer.is_timeout and limit == _LONGEST_CELL:
                found.is_lower_bound = True
            else:
                found.failure = f"Its process {'passed its time limit' if answer.is_timeout else answer.how}."
            return Outcome(seconds=limit if answer.is_timeout else 0.0)

        deadline = math.inf
        for index in sample:
            outcome = ask(Cells(np.array([index]), math.inf, may_split=True))
            seconds = outcome.seconds
            if parts := outcome.large.get(index):
                outcome = ask(Parts(index, range(parts), _SAMPLING_SECONDS / 3))
                seconds = outcome.seconds * parts / max(outcome.count, 1)
                if outcome.count == parts:
                    outcome = ask(Cells(np.array([index]), math.inf))
            batches += [outcome.batch] if outcome.batch else []
            total += seconds
            found.sampled += 1
            # Starting the process and compiling do not count.
            deadline = min(deadline, time.monotonic() + _SAMPLING_SECONDS)
            if time.monotonic() > deadline or found.is_lower_bound:
                break
    found.seconds = total / found.sampled * (size - found.kept)
    if batches:
        batch = Batch.joined(batches)
        found.bytes = _compressed_size(batch) / len(batch) * size
        found.failure = next((reason for _, reason, _ in batch.failures()), found.failure)
    return found


def _compressed_size(batch: Batch) -> int:
    numbers = [array for array in (batch.knots, *batch.values.values()) if array.dtype != object]
    return sum(len(zlib.compress(array.tobytes(), 1)) for array in numbers)
