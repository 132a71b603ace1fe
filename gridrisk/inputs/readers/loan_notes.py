"""Notes on readings of a loan book that are the natural ones, but that its user may not have meant."""

import re
from collections.abc import Iterator, Mapping, Sequence

import numpy as np

from gridrisk.inputs.readers.plausibility import require_fractions_by_rating
from gridrisk.inputs.tables.cells import quoted
from gridrisk.inputs.tables.columns import Column
from gridrisk.inputs.tables.notes import rate_notes
from gridrisk.inputs.tables.options import listed_columns
from gridrisk.inputs.tables.scales import scale_hint, states_scale
from gridrisk.inputs.tables.table import InputTable
from gridrisk.numerics.arrays import Floats
from gridrisk.text import counted

_LIKE_LOADING = re.compile(r"(beta|factor)([\s_\d].*)?|[fw]\d+", re.IGNORECASE)


def loan_notes(
    table: InputTable, found: Mapping[str, Column], pd: Floats | None, obligors: Sequence[str]
) -> list[str]:
    """`found` are the columns that were read, `pd` is by row, and `obligors` are the distinct names."""
    notes = [
        *_on_obligors(found, len(table), obligors),
        *(() if pd is None else _high_pd(found["pd"], pd)),
        *_on_loadings(table, found),
    ]
    notes = [f"{table.label}: {note}" for note in notes] + rate_notes(found, ["pd"])
    if pd is not None and "rating" in found:
        notes += require_fractions_by_rating(found["pd"], pd, found["rating"])
    return notes


def _on_obligors(found: Mapping[str, Column], rows: int, obligors: Sequence[str]) -> Iterator[str]:
    if len(obligors) < rows:
        party = found.get("obligor") or found["name"]
        yield (
            f"{rows:,} rows belong to {counted(len(obligors), 'obligor')}, by the column "
            f"{quoted(party.header)}; rows of one obligor default together."
        )
    spellings: dict[str, str] = {}
    for name in obligors:
        if (first := spellings.setdefault(name.casefold().replace(".", "").replace(",", ""), name)) != name:
            yield f"{quoted(first)} and {quoted(name)} count as two obligors. If one, spell them alike."
            return


def _high_pd(column: Column, pd: Floats) -> Iterator[str]:
    """Bare numbers that are high as fractions, but not high enough to be refused."""
    if states_scale(column):
        return
    alive = pd[pd < 1] if (pd < 1).any() else pd
    beside_percent = any(name in listed_columns(column.options.percent) for name in ("lgd", "recovery"))
    if alive.max() >= 0.5 or np.median(alive) > 0.2 or (beside_percent and alive.min() >= 0.01):
        yield (
            f"pd was read as fractions, so {alive.max():g} is {alive.max():.1%}. If it is in percent, "
            f"set {scale_hint(column, 'percent')}; {scale_hint(column, 'fraction')} ends this note."
        )


def _on_loadings(table: InputTable, found: Mapping[str, Column]) -> Iterator[str]:
    unused = (column.header for column in table.other_columns(found.values()))
    if header := next(filter(_LIKE_LOADING.fullmatch, unused), None):
        hint = table.options.hint("columns.loading_NAME", header)
        yield f"if {quoted(header)} holds factor loadings, head it loading_NAME, or set {hint}."
