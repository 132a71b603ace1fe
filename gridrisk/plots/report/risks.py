"""The sections on today's risk: the limits, the worst scenarios and the largest contributions."""

from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from gridrisk.plots import choices
from gridrisk.plots.fans import PERIOD_LOSS, fan, has_fan, period_losses
from gridrisk.plots.report.exhibits import (
    Entry,
    Exhibit,
    Quantity,
    Section,
    count,
    error_entry,
    exhibit_of,
    is_notable,
    share,
)
from gridrisk.plots.report.subject import CONTRIBUTION, SHORTFALL, Subject, as_amount
from gridrisk.plots.wording import amount, dimension_title, heading, percent, span_text
from gridrisk.query.coordinates import with_coordinates
from gridrisk.query.findings import stacked
from gridrisk.query.limits import Standing
from gridrisk.query.results import Results
from gridrisk.query.table import Table
from gridrisk.risk.outputs import SLICE
from gridrisk.text import printable

MOST_ROWS = 10
_MOST_SCENARIOS = 30


def limit_name(standing: Standing) -> str:
    """What a limit is called."""
    return printable(standing.limit.name or standing.limit.measure)


def limits(subject: Subject) -> Section:
    """Each limit with its headroom, and the worst breaches of each."""
    if not subject.standings:
        return Section("limits", "Limits", ["The job sets no limits."])
    rows: list[list[Entry]] = []
    breaches = []
    for each in subject.standings:
        scale, unit = as_amount(subject.results, each, each.place, subject.currency)
        figures = [Quantity(scale * value, unit) for value in (each.bound, each.value, each.headroom)]
        words = f"{_demand(subject.results, each)}. {printable(each.statement)}"
        rows.append(
            [
                limit_name(each),
                each.state,
                *figures,
                share(each.headroom, each.bound),
                count(len(each.breaches)),
                words,
            ]
        )
        if len(each.breaches) > 1:
            breaches.append(_breaches(subject, each))
    header = [
        "Limit",
        "State",
        "Bound",
        "Worst value",
        "Headroom",
        "Relative headroom",
        "Breaches",
        "In words",
    ]
    lead = [
        "A limit is open while a cell that it covers has no result. A negative headroom is a breach."
        + " A limit in percent of exposure is converted with its worst cell's exposure."
        * any(subject.currency and each.unit == "fraction" for each in subject.standings)
    ]
    return Section("limits", "Limits", lead, [Exhibit("Limits", "", header, rows, has_prose=True), *breaches])


def _demand(results: Results, standing: Standing) -> str:
    """Such as "Value at risk at 99.9% must be at most 30% of exposure, for scenario = calm"."""
    limit = standing.limit
    if not standing.cells:
        return printable(str(limit))
    cover = choices.covered(results, limit.measure, limit.where)
    named = {dim: cover[dim] for dim in choices.by_dimension(results, limit.measure, limit.where)}
    single = {dim: values[0] for dim, values in named.items() if len(values) == 1}
    title, place = heading(results.outputs[limit.measure], single)
    scope = ", ".join(
        filter(None, [place, span_text({dim: named[dim] for dim in named if dim not in single})])
    )
    demands = limit.demands(lambda bound: amount(bound, standing.unit))
    demands += " of exposure" * (standing.unit == "fraction")
    return f"{title} must be {demands}{scope and f' for {scope}'}"


def _breaches(subject: Subject, standing: Standing) -> Exhibit:
    name = limit_name(standing)
    table = with_coordinates(standing.breaches.head(MOST_ROWS), subject.results._description)
    scales, units = zip(
        *(as_amount(subject.results, standing, row, subject.currency) for row in table), strict=True
    )
    table = replace(
        table,
        columns={**table.columns, **{column: table[column] * scales for column in table.specs}},
        specs={column: replace(spec, unit=units[0]) for column, spec in table.specs.items()},
    )
    fixed = [dim for dim in table.dimensions if dim not in standing.spanned]
    columns = {"value": "Value", "bound": "Bound", "excess": "Excess"}
    found = exhibit_of(f"Breaches of {name}", f"Worst breaches of {name}", table, columns, fixed)
    return found.out_of(len(standing.breaches))


def worst_scenarios(subject: Subject) -> Section:
    """The worst cell of each scenario, and the worst of all."""
    results, exhibits = subject.results, []
    if not len(worst := subject.worst(MOST_ROWS)):
        return Section("worst", "Worst scenarios", ["No cell has a result."])
    apart = "".join(f", for each {dim} apart" for dim in choices.split(results))
    lead = [f"Cells are ranked by their expected shortfall at {percent(subject.level)}{apart}."]
    if len(results.axes) > 1 and 1 < len(scenarios := results.axes.get("scenario", ())) <= _MOST_SCENARIOS:
        parts = [subject.worst(1, {"scenario": [name]}).columns for name in scenarios]
        columns = stacked(parts, list(worst.columns))
        order = np.argsort(-columns[SHORTFALL], kind="stable")
        each = replace(worst, columns={name: column[order] for name, column in columns.items()})
        title = "The worst cell of each scenario"
        exhibits.append(exhibit_of("Scenarios", title, each, subject.titles, ["level"]))
    title = "The worst cells" if subject.status.done > MOST_ROWS else "The cells, worst first"
    exhibits.append(exhibit_of("Worst cells", title, worst, subject.titles, ["level"]))
    if has_fan(results):
        exhibits.append(_period_losses(subject))
    if subject.status.done < subject.status.cells:
        lead.append("A cell without a result may be worse than these.")
    return Section("worst", "Worst scenarios", lead, exhibits)


def _period_losses(subject: Subject) -> Exhibit:
    """The table that goes with the fan chart."""
    view = fan(subject.results, currency=subject.currency)
    table = period_losses(subject.results, view)
    title = "Expected loss in the period that ends at each horizon" + (
        view.subtitle and f" ({view.subtitle})"
    )
    columns = {name: printable(name) for name in table.specs if not name.endswith("_error")}
    columns = columns if view.side else {PERIOD_LOSS: "Expected loss"}
    fixed = [dim for dim in table.dimensions if dim != view.time]
    found = exhibit_of("Losses by period", title, table, columns, fixed)
    gaps = ["A blank stands for a cell without a result."] * bool(table.pending or table.failed)
    return replace(found, notes=[*gaps, *found.notes])


def contributions(subject: Subject) -> Section:
    """Each column's largest parts in the shortfall of the cell in focus."""
    results, title = subject.results, "Largest contributions"
    if CONTRIBUTION not in results.outputs:
        fix = "To add them, run the job again with contributions=[sector], or other columns of the book."
        return Section("contributions", title, [f"The store holds no contributions. {fix}"])
    level = contribution_level(subject)
    found = {} if subject.focus is None else slices(results, subject.focus, level, subject.currency)
    if not found:
        return Section("contributions", title, [f"There are none yet for {subject.focus_text}."])
    lead = [
        f"These are the Euler contributions to the expected shortfall at {percent(level)} in "
        f"{subject.focus_text}. Those of each table add up to the cell's total.",
        *{printable(text) for table in found.values() for text in table["warning"] if text},
    ]
    exhibits = [_largest(column, table, subject.unit) for column, table in found.items()]
    return Section("contributions", title, lead, exhibits)


def contribution_level(subject: Subject) -> float:
    """Contributions are stored at the job's own levels alone."""
    stored = subject.results.dimensions["level"]
    return subject.level if subject.level in stored else max(stored)


def slices(results: Results, cell: Mapping[str, Any], level: float, currency: bool) -> dict[str, Table]:
    """The contributions that one cell has, for each column, with the labels alone under `slice`."""
    outputs = [CONTRIBUTION, "expected_loss_contribution", "exposure_share"]
    table = results.query(outputs, {**cell, "level": level}, currency=currency)
    columns, _, labels = np.array([text.partition("/") for text in table[SLICE]], dtype=object).T
    known = np.logical_and.reduce([~np.isnan(table[name]) for name in outputs])
    labelled = {**table.columns, SLICE: labels}
    return {
        column: replace(
            table, columns={name: each[known & (columns == column)] for name, each in labelled.items()}
        )
        for column in dict.fromkeys(columns[known])
    }


def leading(labels: np.ndarray, sizes: np.ndarray) -> Iterator[tuple[str, np.ndarray]]:
    """Rows that add up: the largest labels, then all the others, then the total. Each with its positions."""
    order = np.argsort(-sizes, kind="stable")
    shown = len(order) if len(order) <= MOST_ROWS + 2 else MOST_ROWS
    yield from ((printable(labels[at]) or "(empty)", np.array([at])) for at in order[:shown])
    if len(rest := order[shown:]):
        yield f"The other {len(rest):,}", rest
    yield "Total", order


def _largest(column: str, table: Table, unit: str) -> Exhibit:
    parts, errors = table[CONTRIBUTION], table[f"{CONTRIBUTION}_error"]
    header = [dimension_title(column), "Share of exposure", "Expected loss", "Expected shortfall"]
    header += ["Expected shortfall, error"] * (has_errors := is_notable(errors, parts)) + [
        "Share of shortfall"
    ]
    rows: list[list[Entry]] = []
    for text, at in leading(table[SLICE], parts):
        amounts = [
            Quantity(float(each[at].sum()), unit) for each in (table["expected_loss_contribution"], parts)
        ]
        # The errors of several slices are not independent, so their sum has none here.
        amounts += [error_entry(float(errors[at[0]]) if len(at) == 1 else np.nan, unit)] * has_errors
        rows.append(
            [text, share(table["exposure_share"][at].sum(), 1), *amounts, share(parts[at].sum(), parts.sum())]
        )
    title = f"By {printable(column)}"
    return Exhibit(title, title, header, rows, has_total=True, bars=header[-1])
