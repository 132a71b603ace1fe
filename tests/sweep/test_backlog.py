"""The backlog, played against a cluster that loses tasks at random."""

import math
import random
import tempfile

import numpy as np
import pytest

from gridrisk.config.job import load_job
from gridrisk.sweep.execution.backlog import Backlog
from gridrisk.sweep.execution.running import Sweep
from gridrisk.sweep.execution.solver import Heartbeat
from gridrisk.sweep.execution.solver_link import HEARTBEAT, NO_CELL, WorkerCrash
from gridrisk.sweep.execution.tasks import Cells, Join, Parts
from tests.sweep.toys import Coin


@pytest.fixture
def heartbeat():
    with tempfile.TemporaryFile(buffering=0) as shared:
        shared.write(bytes(HEARTBEAT.size))
        return Heartbeat(shared.fileno())


def backlog_of(job):
    plan = Sweep.of(load_job(job)).plan
    size = plan.grid.size
    return plan, Backlog(plan, iter(np.array_split(np.arange(size), min(3, size))), size, math.inf, False)


def rounds(backlog, slots):
    while flying := [task for _ in range(2 * slots) if (task := backlog.next_task(slots))]:
        yield flying


@pytest.mark.parametrize("seed", range(4))
def test_each_cell_is_stored_once_and_only_the_killers_fail(seed, heartbeat):
    """One worker holds all tasks, so a cell that kills it takes the innocent ones with it."""
    rng, batches = random.Random(seed), []
    plan, backlog = backlog_of({"model": Coin, "model.loss": range(1, 201)})
    killer = rng.randrange(200)
    for flying in rounds(backlog, rng.randint(1, 4)):
        dies = any(killer in task.indices for task in flying)
        for task in rng.sample(flying, len(flying)):
            if dies:
                batches.append(backlog.settle_lost_workers(task))
            elif rng.random() < 0.2:
                batches.append(backlog.settle_crash(task, WorkerCrash(NO_CELL, "was stopped")))
            else:
                # A task with no time solves one cell and hands back the rest.
                hurried = Cells(task.indices, rng.choice([0, 60]))
                batches.append(backlog.settle(task, hurried.perform(plan, heartbeat)))
    batches = [batch for batch in batches if batch]
    assert sorted(np.concatenate([batch.cells for batch in batches])) == list(range(200))
    assert [cell for batch in batches for cell, _, _ in batch.failures()] == [killer]


def test_a_large_simulation_is_the_same_in_parts_of_any_order(heartbeat, monkeypatch):
    monkeypatch.setattr("gridrisk.methods.simulation.run._WORK_A_PART", 1)
    plan, backlog = backlog_of({"method": "monte_carlo", "method.scenarios": 200_000, "model.size": 20})
    kinds, batches = [], []
    for flying in rounds(backlog, 3):
        kinds += map(type, flying)
        batches += [backlog.settle(task, task.perform(plan, heartbeat)) for task in reversed(flying)]
    assert kinds.count(Parts) > 1
    assert kinds[-1] is Join
    whole = Cells(np.array([0]), math.inf).perform(plan, heartbeat).batch
    assert not whole.failed
    np.testing.assert_equal(batches[-1].values, whole.values)
    np.testing.assert_array_equal(batches[-1].knots, whole.knots)
