"""What stored contributions cost: a sweep's cell on a bank's book, with them and without."""

import itertools
import tempfile
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import numpy as np

from benchmarks.harness import Row, best_times
from benchmarks.tape import correlations, plain_book, tape_of
from gridrisk.config.job import load_job
from gridrisk.store.format.batch import Packer
from gridrisk.sweep.execution.running import Sweep


def rows(quick: bool) -> Iterator[Row]:
    """One row. The loans lie in 12 sectors with a matrix of full rank, and in 4 countries."""
    size, random = 1000 if quick else 10_000, np.random.default_rng(0)
    tape = tape_of(size, random)
    with tempfile.TemporaryDirectory() as folder:
        book, matrix = Path(folder, "book.csv"), Path(folder, "sectors.csv")
        plain_book(tape).assign(country=tape.country).to_csv(book, index=False)
        correlations(sorted(set(tape.sector)), random).to_csv(matrix)
        # Two cells in turn, so that each is built anew, as in a sweep.
        job = {"model": {"portfolio": book, "factor_correlation": matrix, "correlation": [0.2, 0.2001]}}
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
