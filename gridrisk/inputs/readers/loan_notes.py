"""Notes on readings of a loan book that are the natural ones, but that its user may not have meant."""

import re
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np

from gridrisk.inputs.readers.loan_amounts import DRAWN_KEYS
from gridrisk.inputs.readers.plausibility import require_fractions_by_rating
from gridrisk.inputs.tables.cells import quoted
from gridrisk.inputs.tables.columns import Column, first_rows
from gridrisk.inputs.tables.headers import bare_key, money_multiple
from gridrisk.inputs.tables.notes import rate_notes
from gridrisk.inputs.tables.options import listed_columns
from gridrisk.inputs.tables.scales import scale_hint, states_scale
from gridrisk.inputs.tables.table import InputTable
from gridrisk.numerics.arrays import Floats, Ints
from gridrisk.text import counted

_LIKE_LOADING = re.compile(r"(beta|factor)([\s_\d].*)?|[fw]\d+", re.IGNORECASE)
#: In millions. Few banks lend mostly to companies that sell more.
_MOST_USUAL_SALES = 2000
#: The columns that are read only on request, each with the keys of its usual headers.
_ON_REQUEST = {
    "group": r"((ultimate)?parent(company)?|(connected|obligor|client|customer)?group)(id|name|no|code)?",
    "collateral": r"(collateral|security)(value|amount)?|propertyvalue",
    "limit": r"(credit|facility)?limit(amount)?",
}


def candidates(found: Mapping[str, Column], unused: Sequence[Column]) -> dict[str, str]:
    """For each column that is read only on request, the first unused header that looks like it."""
    is_balance = "exposure" in found and bare_key(found["exposure"].header) in DRAWN_KEYS
    return {
        part: column.header
        for part, pattern in _ON_REQUEST.items()
        if part != "limit" or is_balance
        for column in reversed(unused)
        if re.fullmatch(pattern, bare_key(column.header))
        and (not column.is_empty if part == "group" else column.has_numbers)
    }


def loan_notes(
    table: InputTable,
    found: Mapping[str, Column],
    values: Mapping[str, Any],
    obligors: Sequence[str],
    obligor: Ints,
) -> list[str]:
    """`found` were read as `values`. `obligor` is each row's among the `obligors`."""
    pd = values.get("pd")
    notes = [
        *_on_obligors(found, len(table), obligors),
        *_on_differing_pds(found, values, obligors, obligor),
        *(() if pd is None else _high_pd(found["pd"], pd)),
        *_on_loadings(table, found),
        *_on_irb_columns(found),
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


def _on_differing_pds(
    found: Mapping[str, Column], values: Mapping[str, Any], obligors: Sequence[str], obligor: Ints
) -> Iterator[str]:
    """That may be meant, or a slip, or two borrowers of one name."""
    name = "pd" if "pd" in values else "rating"
    if name in values and len(obligors) < len(obligor):
        first, column = first_rows(obligor)[obligor], found[name]
        if len(differing := np.flatnonzero(values[name] != values[name][first])):
            at, count = differing[0], len(np.unique(obligor[differing]))
            yield (
                f"the rows of {counted(count, 'obligor')} differ in their {name}, as rows "
                f"{column.rows[first[at]]} and {column.rows[at]} of {quoted(obligors[obligor[at]])} do. Each "
                "keeps its own, and when one defaults, so do those with a higher pd."
            )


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


def _on_irb_columns(found: Mapping[str, Column]) -> Iterator[str]:
    if (classes := found.get("asset_class")) and (gaps := int((classes.labels(gaps=True)[1] < 0).sum())):
        yield f"{quoted(classes.header)} is empty in {counted(gaps, 'row')}, which IRB takes for corporate."
    if (turnover := found.get("turnover")) and money_multiple(turnover.header) is None:
        sales = turnover.numbers(gaps=True)
        if (sales > _MOST_USUAL_SALES).sum() > (sales <= _MOST_USUAL_SALES).sum():
            yield (
                f"{quoted(turnover.header)} was read in millions. If it is in another unit, say so in its "
                "header, as in 'turnover (EUR)' or 'turnover (EUR k)'."
            )


def _on_loadings(table: InputTable, found: Mapping[str, Column]) -> Iterator[str]:
    unused = (column.header for column in table.other_columns(found.values()))
    if header := next(filter(_LIKE_LOADING.fullmatch, unused), None):
        hint = table.options.hint("columns.loading_NAME", header)
        yield f"if {quoted(header)} holds factor loadings, head it loading_NAME, or set {hint}."
