"""A loan's amounts: its exposure or what is drawn and undrawn, and its collateral."""

from collections.abc import Iterator, Mapping

import numpy as np

from gridrisk.errors import InputError
from gridrisk.inputs.tables.cells import quoted
from gridrisk.inputs.tables.columns import Column
from gridrisk.inputs.tables.faults import Reader
from gridrisk.inputs.tables.headers import bare_key, header_key, money_multiple, stated_divisor
from gridrisk.inputs.tables.scales import read_fractions
from gridrisk.inputs.tables.table import InputTable
from gridrisk.numerics.arrays import Floats

#: The columns of credit lines, which are read in place of `exposure`.
LINE_COLUMNS: dict[str, tuple[str, ...]] = {
    "drawn": (
        *("drawn amount", "drawn balance", "amount drawn", "utilised", "utilized", "?outstanding"),
        *("?outstanding amount", "?outstanding balance", "?balance", "?principal"),
    ),
    "undrawn": ("undrawn amount", "undrawn commitment", "undrawn balance", "amount undrawn", "?unused"),
    "limit": ("credit limit", "?commitment", "?committed", "?committed amount"),
    "ccf": ("credit conversion factor", "conversion factor"),
}
DRAWN_KEYS = set(map(header_key, ("drawn", *LINE_COLUMNS["drawn"])))
_UNDRAWN_KEYS = set(map(header_key, ("undrawn", *LINE_COLUMNS["undrawn"]))) - {"unused"}
_BESIDE_EXPOSURE = ("undrawn", "limit", "collateral")


def _not_negative(column: Column, *, gaps: bool = True) -> Floats:
    if stated_divisor(column.header):
        column.refuse(0, f"by its header, this is a share. Give the {column.name} amount itself.")
    amounts = column.numbers(gaps=gaps)
    column.require(~(amounts < 0), f"is negative. Give the {column.name} amount, or 0 where there is none.")
    return amounts


AMOUNT_READERS: dict[str, Reader] = {
    "exposure": Column.amounts,
    "drawn": lambda column: _not_negative(column, gaps=False),
    "ccf": lambda column: read_fractions(column, gaps=True),
    **dict.fromkeys(_BESIDE_EXPOSURE, _not_negative),
}


def has_lines(table: InputTable, found: Mapping[str, Column]) -> bool:
    """Whether the exposure is to come from drawn and undrawn amounts. `found` was selected without them."""
    if named := [name for name in ("drawn", "undrawn", "limit") if name in found]:
        if "exposure" in found and "exposure" in table.mapped:
            raise InputError(
                f"{found['exposure'].choice} gives the whole exposure, so {found[named[0]].choice} has no "
                "part to play. Keep one of them."
            )
        return True
    if "exposure" in table.mapped or "exposure" not in found:
        return "exposure" not in table.mapped
    # Beside undrawn amounts, a mere "Balance" or "Notional" is not the exposure at default.
    sure = {header_key(each) for each in ("exposure", *table.wanted["exposure"]) if each[0] != "?"}
    amounts = (each for each in table.columns if stated_divisor(each.header) is None)
    keys = {
        bare_key(each.header)
        for each in amounts
        if bare_key(each.header) in DRAWN_KEYS | _UNDRAWN_KEYS and each.has_numbers
    }
    return bare_key(found["exposure"].header) not in sure and bool(keys & DRAWN_KEYS and keys & _UNDRAWN_KEYS)


def loan_amounts(found: Mapping[str, Column], values: Mapping[str, Floats], rows: int) -> dict[str, Floats]:
    """A book's `exposure`, and its `undrawn` and `collateral` if it has any, all in the unit of the first."""
    owed = "drawn" if "drawn" in found else "exposure"
    amounts = {"exposure": values.get(owed, np.ones(rows))}
    for name in filter(found.__contains__, _BESIDE_EXPOSURE):
        if owed not in found:
            raise InputError(f"{found[name].choice} needs exposures to set it against. Name their column.")
        unit, own = (money_multiple(found[each].header) for each in (owed, name))
        amounts[name] = np.nan_to_num(values[name]) * (own / unit if own and unit else 1.0)
    if (limit := amounts.pop("limit", None)) is not None:
        amounts["undrawn"] = np.maximum(limit - amounts["exposure"], 0.0)
    return amounts


def amount_notes(found: Mapping[str, Column]) -> Iterator[str]:
    """How the amounts were put together, where the headers alone do not tell."""
    owed = found.get("drawn") or found.get("exposure")
    if owed is None:
        return
    if "limit" in found:
        yield f"what is undrawn is {quoted(found['limit'].header)} less {quoted(owed.header)}, or 0."
    elif "drawn" in found and "undrawn" not in found:
        hint = owed.options.hint("columns.undrawn", "HEADER")
        yield f"the exposure is {quoted(owed.header)} alone. {hint} adds undrawn amounts."
    for column in (found[name] for name in _BESIDE_EXPOSURE if name in found):
        units = {money_multiple(each.header) for each in (owed, column)}
        if None in units and units - {None, 1.0}:
            yield f"{quoted(column.header)} and {quoted(owed.header)} were taken to be in the same unit."
