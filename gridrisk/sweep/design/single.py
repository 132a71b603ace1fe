"""A job and overrides as one cell, for the commands that need no cluster and no store."""

import sys
from collections.abc import Callable, Sequence
from typing import Any

from numba.core import event

from gridrisk.config.job import Job, load_job, split_arguments
from gridrisk.config.settings import Setting
from gridrisk.config.values import spell
from gridrisk.errors import InputError
from gridrisk.sweep.design.expansion import expand
from gridrisk.sweep.design.grid import Cell


class _FirstCompile(event.Listener):
    """Explains the wait to someone at a terminal. A kernel that is found in the cache raises no event."""

    def __init__(self, tell: Callable[[str], None]) -> None:
        self._tell, self._has_told = tell, False

    def on_start(self, _: Any) -> None:
        if not self._has_told:
            self._has_told = True
            self._tell("Compiling kernels for their first use. Later commands find them cached.")

    def on_end(self, _: Any) -> None:
        pass


def load_cell(arguments: Sequence[str], tell: Callable[[str], None]) -> Cell:
    """The model, method and request that a command's arguments give: a job, if any, then overrides."""
    if sys.stderr.isatty():
        event.register("numba:compile", _FirstCompile(tell))
    return _only_cell(load_job(*split_arguments(arguments)), tell)


def _only_cell(job: Job, tell: Callable[[str], None]) -> Cell:
    """A job's one cell. `tell` receives the notes on the job and on its model."""
    scenario_note = _narrow_scenarios(job)
    grid = expand(job)
    if grid.axes:
        fix = " ".join(f"{axis.key}={spell(axis.labels[0])}" for axis in grid.axes)
        raise InputError(
            f"This command takes one cell, and these settings make {grid.size:,}. "
            f"Use `gridrisk run`, or give each axis one value, as in: {fix}"
        )
    cell = grid.cell(())
    for note in (*scenario_note, *grid.notes, *cell.model.notes()):
        tell(note)
    return cell


def _narrow_scenarios(job: Job) -> tuple[str, ...]:
    """With no scenario chosen, take the job's own values if it has them all, else its first scenario."""
    if len(job.scenarios) < 2 or "scenario" in job.settings:
        return ()
    names = list(job.scenarios)
    fix = f"Choose one with scenario=NAME: {', '.join(names[:12])}{', …' if len(names) > 12 else ''}."
    if all(key in job.settings for settings in job.scenarios.values() for key in settings):
        job.scenarios = {}
        return (f"This is the job without any of its scenarios. {fix}",)
    job.settings["scenario"] = Setting(names[0])
    return (f"This is {names[0]}, the first of the job's scenarios. {fix}",)
