"""What stored contributions cost: a sweep's cell on a bank's book, with them and without."""

import itertools
import tempfile
from collections.abc import Callable, Iterator
from typing import Any

from benchmarks import books
from benchmarks.harness import Row, best_times
from gridrisk.config.job import load_job
from gridrisk.store.format.batch import Packer
from gridrisk.sweep.execution.running import Sweep


def rows(quick: bool) -> Iterator[Row]:
    """One row. The loans lie in 12 sectors with a matrix of full rank, and in 4 countries."""
    size = 1000 if quick else 10_000
    with tempfile.TemporaryDirectory() as folder:
        # Two cells in turn, so that each is built anew, as in a sweep.
        correlations = [books.CORRELATION, books.CORRELATION + 1e-4]
        job = {"model": books.saved_model(folder, size) | {"correlation": correlations}}
        works = [_cells(job | {"contributions": ["sector", "country"]}), _cells(job)]
        ours, baseline = best_times(works, turns=1 if quick else 3)
    work = f"a cell of {size:,} loans with contributions by sector and country, at three levels"
    yield Row(work, ours, "the cell without them", baseline, None if quick else 0.25)


def _cells(job: dict[str, Any]) -> Callable[[], None]:
    """All that a worker does for a cell: it builds, solves and packs it."""
    plan = Sweep.of(load_job(job)).plan
    numbers = itertools.cycle(range(plan.grid.size))

    def work() -> None:
        cell = plan.grid.cell(plan.grid.position(number := next(numbers)))
        plan.record(Packer(plan.layout, 1), number, cell, cell.solve())

    return work
