"""Tables and stores for people to read, in a terminal and in a notebook."""

import html
import math
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

from gridrisk.store.format.labels import is_number, label
from gridrisk.text import printable

if TYPE_CHECKING:
    from gridrisk.query.table import Table

SHOWN_ROWS = 30
PERCENT_UNITS = ("fraction", "share", "probability")
# Texts too long for a column; they go below the table.
_FOOTNOTED = ("warning", "failure")


def shown(value: Any, unit: str | None = None, digits: int = 4) -> str:
    """A value in a few digits. Shares are in percent; one without a unit is a label, shown whole."""
    if value is None or value != value:
        return ""
    if isinstance(value, bool):
        return ("yes" if value else "no") if unit else label(value)
    if not isinstance(value, float) or not math.isfinite(value):
        return printable(label(value))
    if unit is None:
        return f"{value:.10g}"
    if unit in PERCENT_UNITS:
        return f"{100 * value + 0.0:#.{digits}g}%".replace(".%", "%") if value else "0%"
    return f"{value:,.0f}" if unit == "currency" and abs(value) >= 1000 else f"{value + 0.0:.{digits + 1}g}"


def is_negligible(error: float, value: float) -> bool:
    """Whether an error is so far below the digits of a table that it would only be noise there."""
    return abs(error) <= max(1e-6 * abs(value), 1e-13)


def laid_out(table: "Table", most: int | None = None) -> tuple[list[str], list[list[str]], list[str]]:
    """A table's header, rows and footnotes as text, without the columns that say nothing."""
    part = table if most is None else table.head(most)
    results = [name for name in part.specs if not name.endswith("_error")]
    columns: dict[str, list[str]] = {}
    footnotes: dict[str, int] = {}
    for name, column in part.columns.items():
        values = column.tolist()
        if {"crossed", "interpolated"} <= part.columns.keys() and name == part.dimensions[-1]:
            # Where a frontier was interpolated, ten digits would claim too much.
            marks = part["interpolated"]
            values = [
                float(f"{v:.5g}") if m and is_number(v) else v for v, m in zip(values, marks, strict=True)
            ]
        unit = part.specs[name].unit if name in part.specs else None if name in part.dimensions else "1"
        if name.endswith("_error") and name.removesuffix("_error") in results:
            pairs = zip(values, part[name.removesuffix("_error")].tolist(), strict=True)
            values = [None if is_negligible(error, value) else error for error, value in pairs]
        if name in _FOOTNOTED and name not in part.specs:
            texts = [f"({footnotes.setdefault(text, len(footnotes) + 1)})" if text else "" for text in values]
        else:
            texts = [shown(value, unit, 2 if name.endswith("_error") else 4) for value in values]
        silent = set(texts) <= ({"done"} if name == "status" else {""})
        if name in results or not silent or (not texts and name in part.dimensions):
            columns[name] = texts
    for row, status in enumerate(columns.get("status", ())):
        if status != "done" and results and not columns[results[0]][row]:
            columns[results[0]][row] = status
        if status != "done" and "crossed" in columns:
            columns["crossed"][row] = "unknown"
    notes = [f"({number}) {printable(text)}" for text, number in footnotes.items()]
    if len(part) < len(table):
        notes.insert(0, f"… and {len(table) - len(part):,} more rows.")
    rows = [list(row) for row in zip(*columns.values(), strict=True)]
    return list(map(printable, columns)), rows, notes


def table_text(table: "Table", most: int | None = None) -> str:
    """A table in aligned columns."""
    header, rows, notes = laid_out(table, most)
    widths = [max(map(len, column)) for column in zip(header, *rows, strict=True)]
    lines = ["  ".join(map(str.rjust, row, widths)).rstrip() for row in (header, *rows)]
    return "\n".join([*lines, *([] if rows else ["(no rows)"]), *notes])


def table_html(table: "Table") -> str:
    """A table's first rows for a notebook."""
    header, rows, notes = laid_out(table, SHOWN_ROWS)
    below = "".join(f"<div>{html.escape(note)}</div>" for note in (*notes, *table.notes))
    body = "".join(_html_row("td", row) for row in rows)
    return f"<table><thead>{_html_row('th', header)}</thead><tbody>{body}</tbody></table>{below}"


def facts_html(title: str, facts: Sequence[tuple[str, str]]) -> str:
    """A title above named facts, for a notebook."""
    rows = "".join(
        f'<tr><th>{html.escape(name)}</th><td style="text-align:left">{html.escape(text)}</td></tr>'
        for name, text in facts
    )
    return f"<div><strong>{html.escape(title)}</strong></div><table>{rows}</table>"


def abridged(values: Sequence[Any]) -> str:
    """The first values and the last, and how many there are."""
    if len(values) <= 8:
        return ", ".join(map(shown, values))
    return f"{', '.join(map(shown, values[:4]))}, …, {shown(values[-1])} ({len(values):,} values)"


def _html_row(tag: str, texts: Sequence[str]) -> str:
    return f"<tr>{''.join(f'<{tag}>{html.escape(text)}</{tag}>' for text in texts)}</tr>"
