"""What `run` and `status` print about a sweep."""

import json
import math
import shlex
from collections import Counter
from dataclasses import asdict, dataclass, replace
from typing import Any

import numpy as np

from gridrisk.cli.terminal import print_columns, printable, say
from gridrisk.store.display import abridged, table_text
from gridrisk.store.labels import label
from gridrisk.store.queries import MOST_SEARCHED
from gridrisk.store.results import Results, Status
from gridrisk.store.table import Table
from gridrisk.sweep.durations import spell_duration
from gridrisk.sweep.estimating import estimate
from gridrisk.sweep.progress import counted
from gridrisk.sweep.running import Sweep

_SAMPLE_ROWS = 12
_WHOLE_GRID_ROWS = 30
_SHOWN = 5
_HEADLINE = ("expected_loss", "value_at_risk", "expected_shortfall")


@dataclass(frozen=True)
class Findings:
    """What needs attention in a store."""

    results: Results
    status: Status
    failures: Table
    breaches: Table
    #: How many cells carry each warning.
    warnings: Counter[str]

    @classmethod
    def of(cls, results: Results, every_failure: bool = False) -> "Findings":
        """Read them."""
        status = results.status()
        failures = results.failures(None if every_failure else _SHOWN)
        return cls(results, status, failures, results.breaches(), _count_warnings(results))

    @property
    def is_sound(self) -> bool:
        """Whether every cell is done and within the limits."""
        return self.status.done == self.status.cells and not len(self.breaches)

    def print(self) -> None:
        """Print them for reading."""
        print(f"Cells: {self.status}.")
        self._print_warnings()
        for failure in self.failures:
            place = " ".join(f"{name}={label(failure[name])}" for name in self.failures.dimensions)
            print(
                printable(
                    f"Failed{' at ' if place else ''}{place}: {failure['failure']}\n  {failure['replay']}"
                )
            )
        if (more := self.status.failed - len(self.failures)) > 0:
            print(
                printable(
                    f"… and {more:,} more: gridrisk status {shlex.quote(self.results.path)} --format json"
                )
            )
        self._print_limits()
        for note in self.breaches.notes:
            say(f"Note: {note}")

    def print_json(self) -> None:
        """Print them as one object."""
        content = asdict(self.status) | {
            "running": self.status.writer is not None,
            "updated": self.status.updated and self.status.updated.isoformat(),
            "warnings": dict(self.warnings.most_common()),
            "failures": self.failures.records(),
            "breaches": self.breaches.records(),
        }
        print(json.dumps(content, indent=2))

    def _print_warnings(self) -> None:
        for text, count in self.warnings.most_common(_SHOWN):
            print(printable(f"Warning in {counted(count, 'cell')}: {text}"))
        if rest := sum(count for _, count in self.warnings.most_common()[_SHOWN:]):
            query = f"gridrisk query {shlex.quote(self.results.path)} warning"
            print(printable(f"Other warnings in {counted(rest, 'cell')}: {query}"))

    def _print_limits(self) -> None:
        is_complete = self.status.done == self.status.cells
        for limit in map(str, self.results.limits):
            rows = np.flatnonzero(self.breaches["limit"] == limit) if len(self.breaches) else np.empty(0, int)
            if not len(rows):
                print(
                    printable(f"Limit holds{'' if is_complete else ' in the cells that are done'}: {limit}.")
                )
                continue
            print(printable(f"Limit breached {counted(len(rows), 'time')}: {limit}."))
            columns = self.breaches.columns
            own = {name: columns[name][rows] for name in columns if name not in ("limit", "measure")}
            print(table_text(replace(self.breaches, columns=own), _SHOWN))


def print_sample(results: Results) -> None:
    """A few rows of the main measures, spread over the grid, at the highest level."""
    axes = results.axes
    is_small = math.prod(map(len, axes.values())) <= _WHOLE_GRID_ROWS
    counts = {name: len(values) if is_small else 1 for name, values in axes.items()}
    for _ in range(_SAMPLE_ROWS):
        for name, values in axes.items():
            if (
                counts[name] < len(values)
                and math.prod((counts | {name: counts[name] + 1}).values()) <= _SAMPLE_ROWS
            ):
                counts[name] += 1
    where: dict[str, Any] = {"level": max(results.dimensions["level"])}
    for name, values in axes.items():
        where[name] = [values[round(at)] for at in np.linspace(0, len(values) - 1, counts[name])]
    table = results.query(_HEADLINE, where)
    # Warnings and failures are summed up below the table.
    shown = [name for name in table.columns if name in (*table.dimensions, *_HEADLINE, "status")]
    print(table_text(replace(table, columns={name: table[name] for name in shown}), 2 * _WHOLE_GRID_ROWS))
    is_part = any(counts[name] < len(values) for name, values in axes.items())
    query = f"gridrisk query {shlex.quote(results.path)} value_at_risk"
    print(printable(f"\n{'These are some of the cells. For all' if is_part else 'For more'}: {query}"))


def print_estimate(sweep: Sweep) -> None:
    """The answer to `--dry-run`."""
    for note in sweep.notes:
        say(f"Note: {note}")
    found, size = estimate(sweep), sweep.description.size
    workers = sweep.options.cluster.expected_workers()
    seconds = found.seconds / (workers or 1)
    time = f"{'more than' if found.is_lower_bound else 'about'} {spell_duration(seconds)}"
    time += f" on {counted(workers, 'worker')}" if workers else " divided by the number of workers"
    time += f", and the cluster's start (from {counted(found.sampled, 'cell')} solved here)"
    facts = [("cells", f"{size:,}" + (f", of which {found.kept:,} are done already" if found.kept else ""))]
    facts += [(axis.name, abridged(axis.values)) for axis in sweep.description.axes]
    facts += [
        ("estimated time", time),
        ("estimated size", _spell_bytes(found.bytes)),
        ("store", sweep.options.path),
    ]
    print_columns(facts)
    if seconds > sweep.options.stopping.time_budget:
        say("Warning: this is more than time_budget, so the run will stop early and need resuming.")
    if found.failure:
        say(f"Warning: a sampled cell failed: {found.failure}")


def _count_warnings(results: Results) -> Counter[str]:
    """Reads the grid a slice at a time, since a query's rows all stand in memory at once."""
    counts: Counter[str] = Counter()
    name, values = max(results.axes.items(), key=lambda axis: len(axis[1]), default=("", (None,)))
    step = max(len(values) * 100_000 // math.prod(map(len, results.axes.values())), 1)
    for start in range(0, len(values), step):
        where = {name: list(values[start : start + step])} if name else {}
        counts.update(results.query("warning", where, max_rows=MOST_SEARCHED)["warning"].tolist())
    return Counter({text: count for text, count in counts.items() if text})


def _spell_bytes(count: float | None) -> str:
    if count is None:
        return "unknown, since no sampled cell was solved in full"
    if count < 1e6:
        return "under 1 MB"
    return f"about {count / 1e6:,.0f} MB" if count < 1e9 else f"about {count / 1e9:,.1f} GB"
