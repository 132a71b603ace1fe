"""What `run` prints: a sample of a sweep's results, or its estimated cost."""

import math
import shlex
from dataclasses import replace
from typing import Any

import numpy as np

from gridrisk.cli.terminal import note, print_columns, say, show
from gridrisk.config.durations import spell_duration
from gridrisk.query.comparing import HEADLINE
from gridrisk.query.display import abridged
from gridrisk.query.results import Results
from gridrisk.query.selection import solved_output
from gridrisk.sweep.execution.estimating import estimate
from gridrisk.sweep.execution.running import Sweep
from gridrisk.text import counted

_SAMPLE_ROWS = 12
_WHOLE_GRID_ROWS = 30


def print_sample(results: Results) -> None:
    """A few rows of the main measures, spread over the grid, at the highest level."""
    axes = results.axes
    is_small = math.prod(map(len, axes.values())) <= _WHOLE_GRID_ROWS
    counts = {name: len(values) if is_small else 1 for name, values in axes.items()}
    for _ in range(_SAMPLE_ROWS):
        for name, values in axes.items():
            grown = counts | {name: counts[name] + 1}
            if grown[name] <= len(values) and math.prod(grown.values()) <= _SAMPLE_ROWS:
                counts = grown
    where: dict[str, Any] = {"level": max(results.dimensions["level"])}
    for name, values in axes.items():
        where[name] = [values[round(at)] for at in np.linspace(0, len(values) - 1, counts[name])]
    measures = [*filter(None, [solved := solved_output(results._description)]), *HEADLINE]
    table = results.query(measures, where)
    # Warnings and failures are summed up below the table.
    shown = [
        name for name in table.columns if name in (*table.dimensions, *table.coordinates, *measures, "status")
    ]
    print(replace(table, columns={name: table[name] for name in shown}).text(2 * _WHOLE_GRID_ROWS))
    is_part = any(counts[name] < len(values) for name, values in axes.items())
    query = f"gridrisk query {shlex.quote(results.path)} {solved or 'value_at_risk'}"
    show(f"\n{'These are some of the cells. For all' if is_part else 'For more'}: {query}")


def print_estimate(sweep: Sweep) -> None:
    """The answer to `--dry-run`."""
    for each in sweep.notes:
        note(each)
    found, size = estimate(sweep), sweep.description.size
    workers = sweep.options.cluster.expected_workers()
    seconds = found.seconds / (workers or 1)
    time = f"{'more than' if found.is_lower_bound else 'about'} {spell_duration(seconds)}"
    time += f" on {counted(workers, 'worker')}" if workers else " divided by the number of workers"
    time += f", and the cluster's start (from {counted(found.sampled, 'cell')} solved here)"
    facts = [("cells", f"{size:,}" + (f", of which {found.kept:,} are done already" if found.kept else ""))]
    facts += [(each.name, abridged(each.values)) for axis in sweep.description.axes for each in axis.moved]
    facts += [("estimated time", time), ("estimated size", _spell_bytes(found.bytes))]
    print_columns([*facts, ("store", sweep.options.path)])
    if seconds > sweep.options.stopping.time_budget:
        say("Warning: this is more than time_budget, so the run will stop early and need resuming.")
    if found.failure:
        say(f"Warning: a sampled cell failed: {found.failure}")


def _spell_bytes(count: float | None) -> str:
    if count is None:
        return "unknown, since no sampled cell was solved in full"
    if count < 1e6:
        return "under 1 MB"
    return f"about {count / 1e6:,.0f} MB" if count < 1e9 else f"about {count / 1e9:,.1f} GB"
