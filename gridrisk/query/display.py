"""Values and tables for people to read, in a terminal and in a notebook."""

import html
import math
from collections.abc import Sequence
from typing import Any

from gridrisk.store.format.labels import label
from gridrisk.text import printable

PERCENT_UNITS = ("fraction", "share", "probability")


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


def shown_error(error: float, value: Any, unit: str | None) -> str:
    """An error in two digits, unless it is so far below a table's digits that it would be noise."""
    if math.isnan(error) or abs(error) <= max(1e-6 * abs(value), 1e-13):
        return ""
    return shown(float(f"{error:.2g}"), unit, 2)


def rows_html(header: Sequence[str], rows: Sequence[Sequence[str]], notes: Sequence[str]) -> str:
    """A table with notes below it, for a notebook."""
    below = "".join(f"<div>{html.escape(note)}</div>" for note in notes)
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
