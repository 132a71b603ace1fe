"""A job and overrides as one cell, for the commands that need no cluster and no store."""

import shlex
from collections.abc import Callable, Iterator, Sequence

from gridrisk.analyses.targets import TargetCell
from gridrisk.config.job import Job, load_job, split_arguments
from gridrisk.config.settings import Setting
from gridrisk.config.values import spell
from gridrisk.errors import InputError
from gridrisk.risk.request import DEFAULT_LEVELS
from gridrisk.store.format.description import SAMPLE
from gridrisk.sweep.design.expansion import expand
from gridrisk.sweep.design.grid import Cell


def load_cell(arguments: Sequence[str], tell: Callable[[str], None], keep_target: bool = False) -> Cell:
    """The one cell that a command's arguments give. `tell` receives the notes on the job and on its model.

    A key that is solved for has the value found, unless `keep_target` leaves the search to the cell's solve.
    """
    job = load_job(*split_arguments(arguments))
    scenario_note = _narrow_scenarios(job)
    grid = expand(job)
    if grid.axes:
        firsts = {axis.key: axis.labels[0] for axis in grid.axes if axis.key != SAMPLE}
        firsts |= {each.key: each.values[0] for axis in grid.axes for each in axis.coordinates}
        fix = " ".join(f"{key}={spell(value)}" for key, value in firsts.items())
        raise InputError(
            f"This command takes one cell, and these settings make {grid.size:,}. "
            f"Use `gridrisk run` or -m, or give each axis one value, as in: {fix}"
        )
    cell = grid.cell(())
    for note in (*scenario_note, *grid.notes, *cell.notes()):
        tell(note)
    if isinstance(cell, TargetCell):
        cell.check()
        return cell if keep_target else cell.resolved(tell)
    return cell


def each_cell(arguments: Sequence[str], tell: Callable[[str], None]) -> Iterator[tuple[str, list[str]]]:
    """The place of each cell in a job's grid, and the arguments that give that cell alone."""
    job = load_job(*split_arguments(arguments))
    grid = expand(job)
    for note in grid.notes:
        tell(note)
    # A command may have default levels of its own.
    levels = job.settings["levels"]
    left_out = ("levels=",) if levels.is_default and levels.value == list(DEFAULT_LEVELS) else ()
    for position in map(grid.position, range(grid.size)):
        words = shlex.split(grid.replay(position))[2:]
        yield grid.where(position), [word for word in words if not word.startswith(left_out)]


def _narrow_scenarios(job: Job) -> tuple[str, ...]:
    """With no scenario chosen, take the job's own values if it has them all, else its first scenario."""
    if len(job.scenarios) < 2 or "scenario" in job.settings:
        return ()
    names = list(job.scenarios)
    fix = f"Choose one with scenario=NAME: {', '.join(names[:12])}{', …' if len(names) > 12 else ''}."
    own = [key for key, setting in job.settings.items() if not setting.is_default and not setting.is_missing]
    if all(key in own for settings in job.scenarios.values() for key in settings):
        job.scenarios = {}
        return (f"This is the job without any of its scenarios. {fix}",)
    job.settings["scenario"] = Setting(names[0])
    return (f"This is {names[0]}, the first of the job's scenarios. {fix}",)
