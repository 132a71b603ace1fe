"""What needs attention in a store, as `run` and `status` print it."""

import json
import shlex

from gridrisk.cli.terminal import show
from gridrisk.query import limits
from gridrisk.query.coordinates import with_coordinates
from gridrisk.query.results import Results
from gridrisk.query.table import Table
from gridrisk.store.format.labels import label
from gridrisk.text import counted

_SHOWN = 5


class Findings:
    """A store's unfinished cells, warnings and breaches."""

    def __init__(self, results: Results, every_failure: bool = False) -> None:
        self.results, self.status = results, results.status()
        self.failures = results.failures(None if every_failure else _SHOWN)
        self.standings, self.warnings = results._read(limits.standings), results.warnings()

    @property
    def has_faults(self) -> bool:
        """Whether a cell has failed or a limit is breached."""
        return bool(self.failures.failed) or any(each.state == "breached" for each in self.standings)

    @property
    def is_sound(self) -> bool:
        """Whether every cell is done and within the limits."""
        is_complete = self.status.done == self.status.cells and not self.status.incomplete
        return is_complete and all(each.state == "holds" for each in self.standings)

    def print(self) -> None:
        """Print them for reading."""
        show(f"Cells: {self.status}.")
        self._print_warnings()
        self._print_failures()
        self._print_limits()

    def print_json(self) -> None:
        """Print them as one object."""
        content = self.status.record() | {
            "writer": self.status.writer,
            "warnings": self.warnings,
            "failures": self.failures.records(),
            "breaches": self._placed(limits.breach_table(self.results._snapshot, self.standings)).records(),
            "limits": limits.headroom_table(self.standings).records(),
        }
        print(json.dumps(content, indent=2))

    def _placed(self, table: Table) -> Table:
        return with_coordinates(table, self.results._description)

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
        if (more := self.failures.failed - len(self.failures)) > 0:
            show(f"… and {more:,} more: gridrisk status {shlex.quote(self.results.path)} --format json")

    def _print_limits(self) -> None:
        for each in self.standings:
            state = {"breached": f"breached {counted(len(each.breaches), 'time')}", "open": "is open"}
            show(f"Limit {state.get(each.state, each.state)}: {each.limit}.\n  {each.statement}")
            if len(each.breaches) > 1:
                print(self._placed(each.breaches).text(_SHOWN))
