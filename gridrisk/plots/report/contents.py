"""A whole report, before it takes a form."""

from dataclasses import dataclass
from datetime import UTC, datetime

from gridrisk.plots.report import basis, moves, risks
from gridrisk.plots.report.exhibits import Exhibit, Section, time_text
from gridrisk.plots.report.subject import Subject
from gridrisk.query.limits import State
from gridrisk.query.results import Results
from gridrisk.text import counted, printable


@dataclass(frozen=True)
class Contents:
    """The head of a report, and its sections in the order in which a committee asks."""

    name: str
    description: str
    #: The cells, the dates and the unit.
    facts: str
    state: State
    verdict: str
    sections: tuple[Section, ...]

    def exhibits(self) -> list[Exhibit]:
        """The tables of all sections."""
        return [each for section in self.sections for each in section.exhibits]


def contents(subject: Subject, previous: Results | None) -> Contents:
    """All that a report says, but for its pictures."""
    provenance, status = subject.results.provenance, subject.status
    unit = "Amounts are in the book's currency" if subject.currency else "Losses are in percent of exposure"
    return Contents(
        printable(provenance.get("job") or subject.results.path),
        printable(provenance.get("description") or ""),
        f"Cells: {status}. Last stored {time_text(status.updated)}. "
        f"Report made {time_text(datetime.now(UTC))}. {unit}.",
        *_verdict(subject),
        (
            risks.limits(subject),
            risks.worst_scenarios(subject),
            risks.contributions(subject),
            moves.change(subject, previous),
            basis.assumptions(subject),
            basis.warnings(subject),
        ),
    )


def _verdict(subject: Subject) -> tuple[State, str]:
    """The sentences at the top. They are green only when all is known, and within the limits."""
    status, total = subject.status, len(subject.standings)
    counts = {"failed": status.failed, "pending": status.pending, "without their analyses": status.incomplete}
    gaps = [f"{counted(n, 'cell')} {word}" for word, n in counts.items() if n]
    cells = f"{' and '.join(gaps)}." if gaps else "Every cell is done."
    cells += " The sweep is still running." * bool(status.writer)
    named = {
        state: names
        for state in ("breached", "open")
        if (names := [risks.limit_name(each) for each in subject.standings if each.state == state])
    }
    parts = [
        f"{len(names)} of {counted(total, 'limit')} {state}: {', '.join(names)}."
        for state, names in named.items()
    ]
    limits = " ".join(parts) or ("Every limit holds." if total else "The job sets no limits.")
    return "breached" if "breached" in named else "open" if named or gaps else "holds", f"{limits} {cells}"
