"""A book of firms: a row for each firm, or for each debt of a firm to a creditor."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from gridrisk.errors import InputError
from gridrisk.inputs.readers.books import book_fields, book_reader, parties, require_agreement
from gridrisk.inputs.readers.exposures import exposure_notes
from gridrisk.inputs.tables.cells import quoted
from gridrisk.inputs.tables.columns import Column, Places, first_rows
from gridrisk.inputs.tables.faults import Reader, read_by_name
from gridrisk.inputs.tables.headers import money_multiple
from gridrisk.inputs.tables.notes import rate_notes
from gridrisk.inputs.tables.scales import read_fractions
from gridrisk.inputs.tables.table import InputTable
from gridrisk.numerics.arrays import Floats
from gridrisk.portfolio.books import FirmBook
from gridrisk.text import creditor_rank

MOST_CREDITORS = 100
#: The columns of a book, with their synonyms. Those marked "?" count only if nothing better is there.
FIRM_COLUMNS: dict[str, tuple[str, ...]] = {
    "name": ("?firm", "?firm name", "?company", "?obligor", "?borrower", "?issuer", "?ticker", "?id"),
    "face_value": ("face", "?debt", "?notional", "?principal", "?nominal", "?exposure", "?amount"),
    "asset_value": ("assets", "total assets", "firm value", "v0"),
    "leverage": ("debt to assets",),
    "drift": ("mu", "asset drift"),
    "volatility": ("vol", "sigma", "asset volatility", "asset vol"),
    "branch": ("?sector", "?industry", "?market"),
    "correlation": ("asset correlation", "branch correlation", "rho"),
    "jump_intensity": ("jump rate", "lambda"),
    "jump_mean": ("mean jump",),
    "jump_std": ("jump sd", "jump stdev", "jump volatility"),
    "senior_share": (),
    "creditor": (
        *("lender", "?bank", "?holder"),
        *("?creditor name", "?lender name", "?creditor id", "?lender id"),
    ),
}
#: The columns that hold rates or shares, with their ranges.
_RANGES = {
    "leverage": (0.0, 1000.0),
    "drift": (-5.0, 5.0),
    "volatility": (0.0, 5.0),
    "correlation": (0.0, 1.0),
    "jump_intensity": (0.0, 1000.0),
    "jump_mean": (-1.0, 10.0),
    "jump_std": (0.0, 10.0),
    "senior_share": (0.0, 1.0),
}
_YEARLY = ("drift", "volatility", "jump_intensity")
# A leverage beside an asset value may have been rounded to whole percents.
_LEVERAGE_SLACK = 0.0051


@book_reader(FIRM_COLUMNS)
def read_firms(table: InputTable) -> FirmBook:
    """Read a book of firms. Rows of one name are one firm."""
    found = table.select(required=["face_value"])
    amount_notes = exposure_notes(table, found, "face_value")
    readers: dict[str, Reader] = {
        "name": Column.names,
        "face_value": Column.amounts,
        "asset_value": _asset_values,
        "creditor": _creditors,
    }
    by_row = read_by_name(found, readers | dict.fromkeys(_RANGES, _rates))
    names, firm = parties(table, by_row.get("name"))
    first_row = first_rows(firm)

    def per_firm(name: str, cells: NDArray[Any]) -> NDArray[Any]:
        require_agreement(found[name], cells, first_row[firm], np.array(names, dtype=object)[firm])
        return cells[first_row]

    creditors, creditor = by_row.get("creditor") or ((), np.zeros_like(firm))
    debt = np.zeros((len(names), creditor.max() + 1))
    # Added by size, so that the order of the rows does not reach the last digit.
    rising = np.argsort(by_row["face_value"])
    np.add.at(debt, (firm[rising], creditor[rising]), by_row["face_value"][rising])
    if creditors:
        found["creditor"].require(debt.sum(axis=0)[creditor] > 0, "is owed nothing. Remove their rows.")
    values = {name: per_firm(name, by_row[name]) for name in _RANGES if name in found}
    if "asset_value" in found:
        _require_one_unit(found["face_value"], found["asset_value"])
        values["leverage"] = debt.sum(axis=1) / per_firm("asset_value", by_row["asset_value"])
        if "leverage" in found:
            _require_implied(found["leverage"], by_row["leverage"], values["leverage"][firm])
    branches, branch = found["branch"].labels(gaps=True) if "branch" in found else ((), None)
    return FirmBook(
        **book_fields(table, found, *amount_notes, *rate_notes(found, _YEARLY)),
        names=tuple(names),
        debt=debt,
        creditors=creditors,
        values=values,
        branch=None if branch is None else per_firm("branch", branch),
        branches=branches,
        first_row=first_row,
    )


def _creditors(column: Column) -> tuple[tuple[str, ...], Places]:
    creditors, creditor = column.labels()
    column.require(
        creditor < MOST_CREDITORS,
        f"is past the limit of {MOST_CREDITORS} creditors. Join some, or all with "
        f"{column.options.hint('columns.creditor', 'none')}.",
    )
    # Joint outputs have a first and a second creditor. They must not swap when a book's rows do.
    ordered = tuple(sorted(creditors, key=creditor_rank))
    return ordered, np.array([ordered.index(name) for name in creditors], np.intp)[creditor]


def _asset_values(column: Column) -> Floats:
    assets = column.numbers()
    column.require(assets > 0, "is no asset value. Give one above 0, or remove the row.")
    return assets


def _require_one_unit(face: Column, assets: Column) -> None:
    if len({money_multiple(face.header), money_multiple(assets.header)} - {None}) > 1:
        raise InputError(
            f"{face.grid.label}: {quoted(face.header)} and {quoted(assets.header)} are in different units, "
            "so their ratio is no leverage. Convert one of them."
        )


def _require_implied(column: Column, leverage: Floats, implied: Floats) -> None:
    hint = column.options.hint
    column.require(
        np.abs(leverage - implied) < _LEVERAGE_SLACK,
        "is not the firm's face value over its asset value. Choose one with "
        f"{hint('columns.leverage', 'none')} or {hint('columns.asset_value', 'none')}.",
    )


def _rates(column: Column) -> Floats:
    low, high = _RANGES[column.name]
    values = read_fractions(column, low, high)
    if column.name in ("leverage", "volatility", "jump_mean"):
        column.require(values > low, f"is no {column.name}. Give one above {low:g}, or remove the row.")
    return values
