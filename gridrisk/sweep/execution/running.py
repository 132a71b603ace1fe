"""Running a job: check it, open its store, solve the missing cells on a cluster."""

import signal
import time
import warnings
from contextlib import nullcontext
from dataclasses import dataclass
from typing import TYPE_CHECKING

import cloudpickle

from gridrisk.config.durations import spell_duration
from gridrisk.config.job import ConfigDirs, Job, JobSource, Overrides, load_job
from gridrisk.errors import AccuracyWarning, InputError
from gridrisk.models.notes import warn_of
from gridrisk.query.results import Results
from gridrisk.store.format.batch import Batch
from gridrisk.store.format.description import Description
from gridrisk.store.writing.writer import Writer
from gridrisk.sweep.clusters.base import Session
from gridrisk.sweep.design.checking import check_grid
from gridrisk.sweep.design.describing import describe
from gridrisk.sweep.design.expansion import expand
from gridrisk.sweep.design.limits import check_limits, read_limits
from gridrisk.sweep.execution.backlog import Backlog
from gridrisk.sweep.execution.interrupts import Interrupts
from gridrisk.sweep.execution.options import RunOptions
from gridrisk.sweep.execution.progress import Progress
from gridrisk.sweep.execution.tasks import Plan, reason_for
from gridrisk.text import counted

if TYPE_CHECKING:
    from distributed import Client

_MOST_NOTES = 100
_MOST_FAILURES_TOLD = 3


def run(
    job: JobSource = None,
    overrides: Overrides = (),
    *,
    config_dir: ConfigDirs = None,
    client: "Client | None" = None,
    progress: bool = True,
) -> Results:
    """Run a sweep, or resume it, and give the results in its store.

    `job` is a shipped job's name, the path of a job file, or a mapping with the content of one. `overrides`
    are strings as on the command line, or a mapping such as `{"model.size": [10, 100]}`, whose values may
    also be arrays, DataFrames and model objects. With a Dask `client`, its cluster is used and left open.
    `config_dir` is a folder of config groups and defaults, or a list of them, as with `--config-dir`.

    Bad input raises before any cell is solved. Cells that fail or stay pending give an `AccuracyWarning`; see
    the results' `status()`, `failures()` and `breaches()`. Ctrl-C raises once the finished cells are stored.
    """
    sweep = Sweep.of(load_job(job, overrides, config_dir), has_client=client is not None)
    if not progress:
        warn_of(sweep.notes)
    if received := sweep.run(Progress(progress), client):
        signal.raise_signal(received)
    results = Results(sweep.options.path)
    status = results.status()
    if status.done < status.cells or status.incomplete:
        advice = "See .failures()." if len(results.failures(1)) else "Run it again to resume."
        warnings.warn(f"The sweep is incomplete: {status}. {advice}", AccuracyWarning, stacklevel=2)
    return results


@dataclass(frozen=True)
class Sweep:
    """A job that has passed every check."""

    options: RunOptions
    plan: Plan
    description: Description
    notes: tuple[str, ...]
    #: When the job was read. The time budget runs from then.
    started: float

    @classmethod
    def of(cls, job: Job, has_client: bool = False) -> "Sweep":
        """Check a job. Nothing is solved or written."""
        started = time.monotonic()
        options, limits = RunOptions(job, has_client), read_limits(job)
        grid = expand(job)
        try:
            layout, notes = check_grid(grid)
        except InputError as error:
            if (redacted := grid.redact(str(error))) != str(error):
                raise InputError(redacted) from None
            raise
        notes = tuple(type(note)(grid.redact(note)) for note in (*grid.notes, *notes))
        if len(notes) > _MOST_NOTES:
            notes = (*notes[:_MOST_NOTES], f"{len(notes) - _MOST_NOTES:,} more notes are left out.")
        description = describe(job, grid, layout, tuple(limits.values()), notes)
        notes += tuple(check_limits(limits, description, grid))
        return cls(options, Plan(grid, layout), description, notes, started)

    def packed_plan(self) -> bytes:
        """The plan as solver processes get it."""
        try:
            return cloudpickle.dumps(self.plan)
        except Exception as error:
            raise InputError(
                f"The job cannot be sent to workers ({reason_for(error)}). Define the model in a module."
            ) from error

    def run(self, progress: Progress, client: "Client | None" = None) -> signal.Signals | None:
        """Solve the cells that the store lacks. Gives the signal that cut this short, if one did."""
        options, packed, grid = self.options, self.packed_plan(), self.plan.grid
        axes = " × ".join(f"{len(axis.labels):,} {axis.name}" for axis in grid.axes)
        cells = counted(grid.size, "cell") + (f" ({axes})" if axes else "")
        with (
            Interrupts() as interrupts,
            Writer(options.path, self.description, overwrite=options.overwrite) as writer,
        ):
            kept = f"; {writer.kept:,} are done already" if writer.kept else ""
            if again := len(writer.incomplete):
                kept += f"; {again:,} keep their results, and are solved again for the added analyses"
            progress.tell(f"{cells} into {options.path}{kept}.")
            for note in self.notes:
                progress.tell(f"Note: {note}")
            if writer.kept < grid.size:
                _Run(self, writer, progress, interrupts).solve(packed, client)
        return interrupts.received


class _Run:
    def __init__(self, sweep: Sweep, writer: Writer, progress: Progress, interrupts: Interrupts) -> None:
        self.sweep, self.writer, self.progress, self.interrupts = sweep, writer, progress, interrupts
        self.stopping = sweep.options.stopping
        self.done = self.failed = 0

    def solve(self, packed_plan: bytes, client: "Client | None") -> None:
        from gridrisk.sweep.execution.driver import Driver
        from gridrisk.sweep.execution.worker import SweepPlugin

        sweep, progress, limit = self.sweep, self.progress, self.stopping.cell_time_limit
        size, kept = sweep.description.size, self.writer.kept
        backlog = Backlog(sweep.plan, self.writer.todo(), size - kept, limit, self.stopping.fail_fast)
        cluster = sweep.options.cluster
        opened = cluster.open(progress.tell) if client is None else nullcontext(Session(client))
        with progress.counting(size, kept), opened as session:
            driver = Driver(session, backlog, self._store, progress.tell)

            def should_stop() -> bool:
                self.writer.check()
                progress.update(self.done, self.failed, driver.slots)
                if reason := self._reason_to_stop():
                    progress.tell(f"Stopping: {reason}.")
                return reason is not None

            self.interrupts.is_deferring = True
            driver.run(SweepPlugin(packed_plan, limit), should_stop)
            # Closing a cluster can take a while, and must not hold up the last results.
            self.writer.flush()
        failed = f"; {self.failed:,} failed" if self.failed else ""
        took = spell_duration(time.monotonic() - sweep.started)
        progress.tell(f"Solved {counted(self.done, 'cell')} in {took}{failed}.")

    def _store(self, batch: Batch) -> None:
        self.writer.add(batch)
        if batch.failed and self.failed < _MOST_FAILURES_TOLD:
            grid = self.sweep.plan.grid
            for index, reason, _ in batch.failures()[: _MOST_FAILURES_TOLD - self.failed]:
                self.progress.tell(f"Failed at {grid.where(grid.position(index))}: {reason}")
        self.failed += batch.failed
        self.done += len(batch) - batch.failed

    def _reason_to_stop(self) -> str | None:
        if self.interrupts.received:
            return f"{self.interrupts.received.name} was received"
        if self.failed and self.stopping.fail_fast:
            return "a cell has failed, and fail_fast is set"
        if time.monotonic() - self.sweep.started > self.stopping.time_budget:
            return f"the time budget of {spell_duration(self.stopping.time_budget)} is spent"
        return None
