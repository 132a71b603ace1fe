"""The morning's report: one HTML page that needs no other file."""

import base64
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from datetime import UTC, datetime
from functools import partial
from importlib.resources import files
from typing import Any

import numpy as np

from gridrisk.errors import import_extra
from gridrisk.plots import choices
from gridrisk.plots.canvas import rendered
from gridrisk.plots.drawing import plot
from gridrisk.plots.views import view
from gridrisk.plots.wording import (
    amount,
    dimension_title,
    heading,
    percent,
    place_text,
    span_text,
    value_text,
)
from gridrisk.query.display import abridged, shown
from gridrisk.query.findings import stacked
from gridrisk.query.queries import MOST_SEARCHED
from gridrisk.query.results import Results, Status
from gridrisk.query.table import Table
from gridrisk.store.format.description import RiskLimit
from gridrisk.text import counted, printable

_WORST_CELLS = 10
_MOST_BREACHES = 20
_MOST_FAILURES = 20
_MOST_WARNINGS = 10
_MOST_SURFACES = 6
#: A table's header, rows and notes.
_Listing = tuple[list[str], list[list[str]], list[str]]


@dataclass(frozen=True)
class _Check:
    """How a limit stands."""

    text: str
    #: "breached", "unknown" or "held".
    state: str
    breaches: _Listing
    count: int
    missing: int
    worst: str
    worst_place: str
    remarks: tuple[str, ...]


def report(results: Results) -> str:
    """Limits and their breaches, the worst cells, surfaces, failures, warnings and provenance."""
    jinja = import_extra("jinja2", "plot")
    status, provenance, level = results.status(), results.provenance, choices.usual_level(results)
    checks = [_check(results, limit) for limit in results.limits]
    worst = results.query(
        ["expected_shortfall", "value_at_risk", "expected_loss"], {"level": level}, worst=_WORST_CELLS
    )
    warnings = results.warnings()
    template = (files(__package__) / "report.html").read_text("utf-8")
    notes = [printable(note) for note in provenance.pop("notes", ())]
    return jinja.Template(template, autoescape=True, undefined=jinja.StrictUndefined).render(
        notes=notes,
        name=provenance.get("job") or results.path,
        description=provenance.get("description"),
        made=_time(datetime.now(UTC)),
        stored=_time(status.updated),
        status=status,
        verdict=_verdict(status, checks),
        checks=checks,
        level=percent(level),
        worst=_listing(worst, len(worst), hidden=("level",)) if len(worst) else None,
        split=choices.split(results),
        pictures=list(_pictures(results, level)) if status.done else [],
        failures=list(_failures(results)),
        warnings=list(warnings.items())[:_MOST_WARNINGS],
        warned=sum(warnings.values()),
        facts=[
            ("store", results.path),
            *((name, abridged(values)) for name, values in results.dimensions.items()),
            *_flat(provenance),
        ],
        counted=counted,
    )


def _check(results: Results, limit: RiskLimit) -> _Check:
    spec, cover = results.outputs[limit.measure], choices.covered(results, limit.measure, limit.where)
    named = choices.by_dimension(results, limit.measure, limit.where)
    single = {dim: cover[dim][0] for dim in named if len(cover[dim]) == 1}
    title, place = heading(spec, single)
    spans = span_text({dim: cover[dim] for dim in named if dim not in single})
    demands = limit.demands(lambda bound: amount(bound, spec.unit))
    scope = ", ".join(filter(None, [place, spans]))
    search: Any = partial(results.query, [limit.measure], limit.where, max_rows=MOST_SEARCHED)
    tables = {side: search(**{side: bound}) for side, bound in limit.bounds.items()}
    side = max(tables, key=lambda side: len(tables[side]))
    columns = stacked([table.columns for table in tables.values()], list(tables[side].columns))
    excess = [abs(tables[side][limit.measure] - bound) for side, bound in limit.bounds.items()]
    order = np.argsort(-np.concatenate(excess), kind="stable")
    breaches = replace(tables[side], columns={name: column[order] for name, column in columns.items()})
    worst = choices.worst_cell(results, limit.measure, limit.where, lowest=side == "below")
    missing = breaches.pending + breaches.failed
    return _Check(
        text=": ".join(filter(None, [printable(limit.name), title, demands]))
        + (f" ({scope})" if scope else ""),
        state="breached" if len(breaches) else "unknown" if missing or worst is None else "held",
        breaches=_listing(breaches, _MOST_BREACHES, hidden=tuple(single)),
        count=len(breaches),
        missing=missing,
        remarks=tuple(map(printable, breaches.remarks)),
        worst=shown(worst[limit.measure], spec.unit) if worst else "",
        worst_place=place_text({dim: worst[dim] for dim in cover if dim not in single}) if worst else "",
    )


def _verdict(status: Status, checks: list[_Check]) -> tuple[str, str]:
    """A state, and the sentence at the top."""
    breached = sum(check.state == "breached" for check in checks)
    counts = {"failed": status.failed, "pending": status.pending}
    gaps = [f"{counted(n, 'cell')} {word}" for word, n in counts.items() if n]
    cells = f"{' and '.join(gaps)}." if gaps else "Every cell is done."
    cells += " The sweep is still running." if status.writer else ""
    if breached:
        return "breached", f"{breached} of {counted(len(checks), 'limit')} breached. {cells}"
    if not checks:
        return "unknown" if gaps else "held", f"{cells} The job sets no limits."
    if not status.done:
        return "unknown", f"No limit could be checked. {cells}"
    if gaps or any(check.state == "unknown" for check in checks):
        return "unknown", f"No breach among the cells that have a result. {cells}"
    return "held", f"No limit is breached. {cells}"


def _listing(table: Table, most: int, hidden: tuple[str, ...]) -> _Listing:
    """A table in the words of the pictures, without errors too small to show in its digits."""
    errors = [name for name in table.specs if f"{name}_error" in table.specs]
    hidden += tuple(
        f"{name}_error" for name in errors if not (table[f"{name}_error"] > 1e-3 * abs(table[name])).any()
    )
    table = replace(table, columns={name: each for name, each in table.columns.items() if name not in hidden})
    header, rows, notes = table.laid_out(most)
    for at, name in enumerate(header):
        if name in table.dimensions:
            for row, value in zip(rows, table[name][:most].tolist(), strict=True):
                row[at] = value_text(name, value, 6)
    titles = {name: spec.description for name, spec in table.specs.items()}
    titles |= {f"{name}_error": "± error" for name in errors}
    return [titles.get(name) or dimension_title(name) for name in header], rows, notes


def _pictures(results: Results, level: float) -> Iterator[tuple[str, str]]:
    """Surfaces of the limited and the usual measures, each through its worst cell, and a distribution."""
    subjects = [(limit.measure, dict(limit.where), limit.at_most is None) for limit in results.limits]
    usual = {"expected_shortfall": {"level": level}, "value_at_risk": {"level": level}, "expected_loss": {}}
    subjects += [(measure, where, False) for measure, where in usual.items()]
    figures: dict[tuple[str, str], Any] = {}
    for measure, where, lowest in subjects:
        worst = choices.worst_cell(results, measure, where, lowest)
        if worst is None or len(figures) == _MOST_SURFACES:
            continue
        inner = {dim: [worst[dim]] for dim in results.outputs[measure].dims}
        held = view(results, measure, inner).fixed
        through = {dim: [worst[dim]] for dim in held}
        if len(held) < len(results.axes) + len(inner) and (key := (measure, str(through))) not in figures:
            figures[key] = plot(results, measure, through)
    for figure in (*figures.values(), plot(results, "distribution", {"level": level})):
        yield figure.get_suptitle(), base64.b64encode(rendered(figure, "png")).decode()


def _failures(results: Results) -> Iterator[tuple[str, str, str]]:
    for row in results.failures(_MOST_FAILURES):
        yield place_text({axis: row[axis] for axis in results.axes}), row["failure"], row["replay"]


def _flat(facts: Mapping[str, Any], prefix: str = "") -> Iterator[tuple[str, str]]:
    for name, value in facts.items():
        if isinstance(value, Mapping):
            yield from _flat(value, f"{prefix}{name} › ")
        elif value != "":
            yield printable(f"{prefix}{name}"), printable(str(value))


def _time(moment: datetime | None) -> str:
    return f"{moment.astimezone():%Y-%m-%d %H:%M %Z}" if moment else "never"
