"""A book of loans, one row each."""

import re
from collections.abc import Collection, Mapping
from dataclasses import replace
from functools import partial

import numpy as np

from gridrisk.errors import InputError
from gridrisk.inputs.readers.books import book_fields, book_reader, parties
from gridrisk.inputs.readers.exposures import exposure_notes
from gridrisk.inputs.readers.loan_amounts import (
    AMOUNT_READERS,
    LINE_COLUMNS,
    amount_notes,
    has_lines,
    loan_amounts,
)
from gridrisk.inputs.readers.loan_labels import TapeLabels, asset_classes, connected_groups, group_notes
from gridrisk.inputs.readers.loan_notes import candidates, loan_notes
from gridrisk.inputs.readers.loan_status import status_headers
from gridrisk.inputs.readers.maturities import years_left
from gridrisk.inputs.tables.cells import is_placeholder, quoted
from gridrisk.inputs.tables.columns import Column, first_rows
from gridrisk.inputs.tables.faults import Reader, read_by_name
from gridrisk.inputs.tables.headers import header_key, money_multiple, without_unit
from gridrisk.inputs.tables.scales import read_fractions, read_probabilities
from gridrisk.inputs.tables.table import InputTable, require_one_year
from gridrisk.numerics.arrays import Floats
from gridrisk.portfolio.books import Labels, LoanBook
from gridrisk.portfolio.labels import label_key

_PARTIES = ("obligor", "borrower", "counterparty", "issuer", "debtor", "customer", "client", "company")
_ID_SUFFIXES = (" id", "", " name", " no", " number", " code", " key", " ref")
#: The columns of a book, with their synonyms. Those marked "?" count only if nothing better is there.
LOAN_COLUMNS: dict[str, tuple[str, ...]] = {
    "obligor": tuple(f"?{party}{suffix}" for suffix in _ID_SUFFIXES for party in _PARTIES),
    "name": (*(f"?{each} name" for each in _PARTIES), "?loan", "?loan name", "?loan id", "?facility", "?id"),
    "exposure": (
        *("ead", "exposure at default", "exposure amount", "ead amount"),
        *("?notional", "?notional amount", "?outstanding", "?outstanding amount", "?outstanding balance"),
        *("?balance", "?principal", "?loan amount", "?amount", "?face value", "?nominal"),
    ),
    "pd": ("probability of default", "default probability", "prob default", "default prob", "pd 1y", "1y pd"),
    "rating": ("credit rating", "simple rating", "rating class", "rating grade", "?grade"),
    "lgd": ("loss given default", "lgd mean", "?severity"),
    "recovery": ("recovery rate", "expected recovery", "expected recovery rate", "?rr"),
    "lgd_std": ("lgd sd", "lgd stdev", "lgd std dev", "lgd volatility", "recovery std", "recovery sd"),
    "sector": ("industry", "industry sector"),
    "correlation": ("asset correlation", "asset corr", "rho", "?corr"),
    "maturity": ("maturity date", "years to maturity", "remaining maturity", "?tenor"),
    "coupon": ("coupon rate", "?interest rate"),
    "currency": ("ccy",),
    "instrument": ("?instrument type", "?product", "?product type", "?security type", "?type"),
}
_IRB_COLUMNS = {
    "asset_class": ("exposure class", "irb class", "basel asset class"),
    "turnover": ("annual turnover", "annual sales", "?sales", "?revenue"),
}
#: These are read only where they are needed or named, for their headers may mean other things.
_FURTHER_COLUMNS = LINE_COLUMNS | _IRB_COLUMNS | {"group": (), "collateral": ()}
#: "loading", "loading_oil", "factor loading 2" or "oil loading"; the groups hold the factor.
_LOADING = re.compile(
    r"(?:factor[\s_]?)?loading(?:(?:[\s_:.-]+|(?=\d))(\S.*))?|(\S.*?)[\s_]+(?:factor[\s_]+)?loading",
    re.IGNORECASE,
)
_LOAN_ID = re.compile(r"(facility|loan|contract|deal|account)(id|name|no|number|ref)")
_DERIVATIVE = re.compile(r"cds|cdx|credit default swap|trs|total return swap", re.IGNORECASE)


@book_reader(LOAN_COLUMNS)
def read_loans(table: InputTable, *, extra: str | None = None, irb: bool = False) -> LoanBook:
    """Read a book of loans.

    Only `exposure` or `drawn` is needed, unless the first is mapped to `none`. Rows are one obligor if they
    share the column `obligor`, or without it, `name`. A factor's loadings are the column `loading_<factor>`.
    The columns whose names match the pattern `extra` are further fractions. With `irb`, the
    asset classes and turnovers are read too.
    """
    columns = table.mapped
    factor_of = {name: match[1] or match[2] or "factor" for name, match in _matching(table, _LOADING).items()}
    extras = _matching(table, re.compile(extra, re.IGNORECASE)) if extra else {}
    table, found = _select(table, [*factor_of, *extras], irb)
    if "obligor" in found and "name" not in found and "name" not in columns:
        # Beside an obligor, a name joins no rows, so a looser match can do no harm.
        others = table.other_columns(found.values())
        if ids := [column for column in others if _LOAN_ID.fullmatch(header_key(column.header))]:
            found["name"] = replace(ids[0], name="name")
    factor_of = {name: factor for name, factor in factor_of.items() if name in found}
    _require_distinct_factors(found, factor_of)
    if "instrument" in found:
        _refuse_credit_derivatives(found["instrument"])
    notes = exposure_notes(table, found, "drawn" if "drawn" in found else "exposure")
    notes += [f"{table.label}: {note}" for note in amount_notes(found)]
    if "pd" in found and "pd" not in columns:
        require_one_year(found["pd"])

    party = "obligor" if "obligor" in found else "name"
    readers: dict[str, Reader] = {
        party: Column.names,
        **AMOUNT_READERS,
        "asset_class": asset_classes,
        "turnover": _millions,
        "lgd": read_fractions,
        "recovery": read_fractions,
        "lgd_std": lambda column: read_fractions(column, high=0.5),
        "pd": read_probabilities,
        "correlation": read_fractions,
        "rating": lambda column: _labels(column, gaps=True),
        "sector": _labels,
        **dict.fromkeys(factor_of, _loadings),
        **dict.fromkeys(extras, partial(read_fractions, high=np.inf, gaps=True)),
    }
    later: dict[str, Reader] = {"rating": _labels, "maturity": years_left, "coupon": read_fractions}
    values = read_by_name(found, readers)
    names, obligor = parties(table, values.get(party))
    obligor_name = np.array(names, dtype=object)
    lgd = _lgd(found, values)
    if lgd is not None and "lgd_std" in found:
        found["lgd_std"].require(
            (values["lgd_std"] == 0) | (values["lgd_std"] ** 2 < lgd * (1 - lgd)),
            "is too wide for a loss between 0 and 1. It must be below √(lgd × (1 − lgd)).",
        )
    notes += group_notes(found.get("group"), obligor_name, obligor)
    unused = table.other_columns(found.values())
    offered = {part: header for part, header in candidates(found, unused).items() if part not in columns}
    fields = book_fields(table, found, *notes, *loan_notes(table, found, values, names, obligor))
    if "sector" in found and any(map(is_placeholder, set(values["sector"]))):
        # A dash for a sector does no harm until the sectors get factors of their own.
        try:
            found["sector"].labels()
        except InputError as error:
            fields["ambiguities"]["sector"] = str(error)
    loan_name = _loan_names(found.get("name"), obligor_name[obligor])
    group, group_name = connected_groups(found.get("group"), obligor, obligor_name)
    own_labels = {"name": loan_name, "obligor": obligor_name[obligor], "group": group_name[group]}
    fields |= loan_amounts(found, values, len(table))
    return LoanBook(
        **fields,
        ccf=values.get("ccf"),
        asset_class=values.get("asset_class"),
        turnover=values.get("turnover"),
        labels=TapeLabels(table, found, own_labels),
        unused=tuple(str(column.title) for column in unused),
        status_headers=status_headers(unused),
        candidates=offered,
        group=group,
        group_name=group_name,
        name=loan_name,
        obligor=obligor,
        obligor_name=obligor_name,
        first_row=first_rows(obligor),
        pd=values.get("pd"),
        lgd=lgd,
        lgd_std=values.get("lgd_std"),
        sector=values.get("sector"),
        correlation=values.get("correlation"),
        loadings=np.column_stack([values[name] for name in factor_of]) if factor_of else None,
        factors=tuple(factor_of.values()),
        extra={match[0]: values[name] for name, match in extras.items() if name in found},
        deferred={name: partial(read, found[name]) for name, read in later.items() if name in found},
    )


def _select(table: InputTable, more: Collection[str], irb: bool) -> tuple[InputTable, dict[str, Column]]:
    """The table without the further columns that play no part, and the columns that were found in it."""
    given = table

    def select(*idle: str) -> tuple[InputTable, dict[str, Column]]:
        hidden = dict.fromkeys([*idle, "group", "collateral", *(() if irb else _IRB_COLUMNS)])
        table = replace(given, wanted=LOAN_COLUMNS | _FURTHER_COLUMNS, mapped=hidden | dict(given.mapped))
        return table, replace(table, wanted={**table.wanted, **dict.fromkeys(more, ())}).select()

    table, found = select(*LINE_COLUMNS)
    if not has_lines(given, found):
        return table, found
    table, found = select("exposure", "limit")
    if "undrawn" not in found:
        table, found = select("exposure")
    if "drawn" not in found:
        # Rows weigh the same only on request: a missing column is more often one under another name.
        equal = table.options.hint("columns.exposure", "none")
        lacking = "drawn" if "undrawn" in found or "limit" in given.mapped else "exposure"
        raise InputError(f"{table.lack_of(lacking)} For equal exposures, set {equal}.")
    if "undrawn" in found and "limit" in found:
        raise InputError(f"{table.label} gives what is undrawn, so it needs no limit. Name only one of them.")
    return table, found


def _millions(column: Column) -> Floats:
    return column.numbers(low=0, gaps=True) * (money_multiple(column.header) or 1e6) / 1e6


def _matching(table: InputTable, pattern: re.Pattern[str]) -> dict[str, re.Match[str]]:
    """The names in the column map, and the other headers, that match a pattern but for their unit."""
    taken = {header_key(text) for text in (*table.mapped, *table.mapped.values()) if text}
    names = [*table.mapped, *(header for header in table.headers if header_key(header) not in taken)]
    return {name: match for name in names if (match := pattern.fullmatch(without_unit(name)))}


def _require_distinct_factors(found: Mapping[str, Column], factor_of: Mapping[str, str]) -> None:
    seen: dict[str, Column] = {}
    for name, factor in factor_of.items():
        column = found[name]
        if (first := seen.setdefault(label_key(factor), column)) is not column:
            raise InputError(
                f"{column.grid.label}: {quoted(first.header)} and {quoted(column.header)} both hold the "
                f"loadings on {quoted(factor)}. Remove or rename one."
            )


def _loadings(column: Column) -> Floats:
    return np.nan_to_num(read_fractions(column, -1, 1, gaps=True))


def _refuse_credit_derivatives(column: Column) -> None:
    """Protection bought lowers the risk; counted as a loan, it would raise it."""
    kinds, index = column.groups(gaps=True)
    for place, kind in enumerate(kinds):
        if _DERIVATIVE.fullmatch(kind):
            hint = column.options.hint
            skip = hint("skip", f"{column.header.partition(' (')[0]}:{kind}")
            column.require(
                index != place,
                f"is no loan. Leave such rows out with {skip!r}, or if they are protection sold, "
                f"count them as loans with {hint('columns.instrument', 'none')}.",
            )


def _loan_names(column: Column | None, obligor_names: Labels) -> Labels:
    """A loan without a name of its own goes by its obligor's."""
    if column is None:
        return obligor_names
    own = column.text(gaps=True)
    return np.where(own == "", obligor_names, own)


def _labels(column: Column, gaps: bool = False) -> Labels:
    distinct, index = column.groups(gaps=gaps)
    return np.array(distinct, dtype=object)[index]


def _lgd(found: Mapping[str, Column], values: Mapping[str, Floats]) -> Floats | None:
    lgd = values.get("lgd")
    if "recovery" not in values:
        return lgd
    # Rounded, so that a recovery of 0.55 gives the very float that an LGD of 0.45 does.
    implied = np.round(1 - values["recovery"], 15)
    if lgd is None:
        return implied
    ignore = found["recovery"].options.hint("columns.recovery", "none")
    found["recovery"].require(
        np.abs(lgd - implied) < 1e-3,
        f"and the row's lgd do not add up to 100%. Correct one, or set {ignore}.",
    )
    return lgd
