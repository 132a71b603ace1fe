"""What needs attention in a store, as `run` and `status` print it."""

import json
import shlex
from dataclasses import replace

from gridrisk.cli.terminal import note, show
from gridrisk.query.results import Results
from gridrisk.store.format.labels import label
from gridrisk.text import counted

_SHOWN = 5


class Findings:
    """A store's unfinished cells, warnings and breaches."""

    def __init__(self, results: Results, every_failure: bool = False) -> None:
        self.results, self.status = results, results.status()
        self.failures = results.failures(None if every_failure else _SHOWN)
        self.breaches, self.warnings = results.breaches(), results.warnings()

    @property
    def is_sound(self) -> bool:
        """Whether every cell is done and within the limits."""
        return self.status.done == self.status.cells and not len(self.breaches)

    def print(self) -> None:
        """Print them for reading."""
        show(f"Cells: {self.status}.")
        self._print_warnings()
        self._print_failures()
        self._print_limits()
        for each in self.breaches.notes:
            note(each)

    def print_json(self) -> None:
        """Print them as one object."""
        content = self.status.record() | {
            "writer": self.status.writer,
            "warnings": self.warnings,
            "failures": self.failures.records(),
            "breaches": self.breaches.records(),
        }
        print(json.dumps(content, indent=2))

    def _print_warnings(self) -> None:
        commonest = list(self.warnings.items())
        for text, count in commonest[:_SHOWN]:
            show(f"Warning in {counted(count, 'cell')}: {text}")
        if rest := sum(count for _, count in commonest[_SHOWN:]):
            query = f"gridrisk query {shlex.quote(self.results.path)} warning"
            show(f"Other warnings in {counted(rest, 'cell')}: {query}")

    def _print_failures(self) -> None:
        for failure in self.failures:
            place = " ".join(f"{name}={label(failure[name])}" for name in self.failures.dimensions)
            show(f"Failed{' at ' if place else ''}{place}: {failure['failure']}\n  {failure['replay']}")
        if (more := self.status.failed - len(self.failures)) > 0:
            show(f"… and {more:,} more: gridrisk status {shlex.quote(self.results.path)} --format json")

    def _print_limits(self) -> None:
        where = "" if self.status.done == self.status.cells else " in the cells that are done"
        columns = self.breaches.columns
        for limit in map(str, self.results.limits):
            rows = columns["limit"] == limit
            if not rows.any():
                show(f"Limit holds{where}: {limit}.")
                continue
            show(f"Limit breached {counted(int(rows.sum()), 'time')}: {limit}.")
            own = {name: columns[name][rows] for name in columns if name not in ("limit", "measure")}
            print(replace(self.breaches, columns=own).text(_SHOWN))
