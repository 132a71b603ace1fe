"""Which of a book's amounts is what is owed, and in what unit."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from gridrisk.errors import InputError
from gridrisk.inputs.tables.cells import quoted, some
from gridrisk.inputs.tables.columns import Column
from gridrisk.inputs.tables.headers import bare_key, has_remark, header_key, money_multiple, phrase_keys
from gridrisk.inputs.tables.table import InputTable

#: Words of amounts that are never taken unasked, but that a user may mean.
_OTHER_AMOUNTS = ("drawn", "undrawn", "commitment", "current amount", "carrying amount", "book value")
#: "Exposure class", "Debt to equity" and "Share of EAD" may hold numbers, but no amounts.
_NO_AMOUNT = (
    *("{} id", "{} no", "{} number", "{} code", "{} class", "{} type", "{} category", "{} flag", "{} date"),
    *("{} rank", "{} rate", "{} ratio", "{} share", "{} weight", "share of {}"),
    *("{} to equity", "{} to assets", "{} to ebitda", "{} to income"),
)
_RATIO_SIGN = re.compile(r"%|(?<!\bw)/")
_MULTIPLE_NAMES = {1e3: "thousands", 1e6: "millions", 1e9: "billions"}


def exposure_notes(table: InputTable, found: Mapping[str, Column], name: str) -> list[str]:
    """The notes on the column `name` of amounts owed. Refuses if another column has as good a claim.

    A header that is our name or a sure synonym, with no remark but a unit, wins with a note. A choice that
    the user has mapped is not questioned.
    """
    if name not in found:
        return []
    column, synonyms, notes = found[name], table.wanted[name], []
    unused = table.other_columns(found.values())
    if name not in table.mapped and (rivals := _rivals(column, unused, synonyms)):
        notes.append(_choose(column, rivals, synonyms))
    if multiple := _MULTIPLE_NAMES.get(money_multiple(column.header) or 1):
        notes.append(f"{quoted(column.header)} is in {multiple}, and so is every amount in the results.")
    return [f"{table.label}: {note}" for note in notes]


def _choose(column: Column, rivals: Sequence[Column], synonyms: Sequence[str]) -> str:
    own, rival = column.choice, replace(rivals[0], name=column.name).choice
    others = some([rival.header for rival in rivals])
    sure = {header_key(each) for each in (column.name, *synonyms) if not each.startswith("?")}
    if bare_key(column.header) not in sure or has_remark(column.header):
        raise InputError(
            f"{column.grid.label}: {quoted(column.header)} may be the {column.name}, but so may {others}. "
            f"Choose one, as in {own} or {rival}."
        )
    return (
        f"the {column.name} is the column {quoted(column.header)}, not {others}. "
        f"{rival} takes another; {own} ends this note."
    )


def _rivals(column: Column, unused: Sequence[Column], synonyms: Sequence[str]) -> list[Column]:
    """The unused columns with other amounts, under a header that speaks of what is owed."""
    others = () if column.name == "drawn" else _OTHER_AMOUNTS
    keys = set(map(header_key, (column.name, *synonyms, *others)))
    no_amounts = {header_key(form.format(key)) for form in _NO_AMOUNT for key in keys}
    rivals = []
    for other in unused:
        phrases = phrase_keys(other.header)
        # "Amount" is owed, but "Collateral amount" is not.
        alike = bare_key(other.header) in keys or not phrases.isdisjoint(keys - {"amount"})
        no_amount = not phrases.isdisjoint(no_amounts) or _RATIO_SIGN.search(other.header)
        if alike and not no_amount and other.has_numbers and not _same_numbers(column, other):
            rivals.append(other)
    return rivals


def _same_numbers(column: Column, other: Column) -> bool:
    try:
        return np.array_equal(column.numbers(), other.numbers())
    except InputError:
        return False
