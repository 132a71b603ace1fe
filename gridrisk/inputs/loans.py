"""A book of loans, one row each."""

import re
from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property, lru_cache
from typing import Any

import numpy as np
from numpy.typing import NDArray

from gridrisk.errors import InputError
from gridrisk.inputs.cells import header_key, is_missing, quoted, some
from gridrisk.inputs.columns import Column, Floats
from gridrisk.inputs.files import InputFile
from gridrisk.inputs.options import ReadOptions, listed_columns
from gridrisk.inputs.table import Table, read_table, without_unit

Labels = NDArray[np.object_]

_PARTIES = ("obligor", "borrower", "counterparty", "issuer", "debtor", "customer", "client", "company")
#: The columns of a book, with their synonyms. Those marked "?" count only if nothing better is there.
LOAN_COLUMNS: dict[str, tuple[str, ...]] = {
    "obligor": tuple(f"?{party}{suffix}" for suffix in (" id", "", " name") for party in _PARTIES),
    "name": (
        *(f"?{party} name" for party in _PARTIES),
        "?loan",
        "?loan name",
        "?loan id",
        "?facility",
        "?id",
    ),
    "exposure": (
        "ead",
        "exposure at default",
        "exposure amount",
        "ead amount",
        "?notional",
        "?notional amount",
        "?outstanding",
        "?outstanding amount",
        "?outstanding balance",
        "?balance",
        "?principal",
        "?loan amount",
        "?amount",
        "?face value",
        "?nominal",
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
_LOADING = re.compile(
    r"(?:factor[\s_]?)?loading(?:(?:[\s_:.-]+|(?=\d))(\S.*))?|(\S.*?)[\s_]+(?:factor[\s_]+)?loading",
    re.IGNORECASE,
)
_LIKE_LOADING = re.compile(r"(beta|factor)([\s_\d].*)?|[fw]\d+", re.IGNORECASE)
_DERIVATIVE = re.compile(r"cds|cdx|credit default swap|trs|total return swap", re.IGNORECASE)
_OTHER_HORIZON = re.compile(r"[(\[](?!1 ?y|12 ?m).*(\d|life|cum)", re.IGNORECASE)
_DAYS_A_YEAR = 365.25


@dataclass(frozen=True, eq=False)
class LoanBook:
    """One entry per row of the file, in read-only arrays. What the file has no column for is None.

    Rows of one obligor agree on `pd`, `rating`, `sector`, `correlation` and `loadings`, so
    `book.pd[book.first_row]` is each obligor's. `rating`, `maturity` and `coupon` are checked only when
    first used, so that a model that needs none of them is not stopped by their gaps.
    """

    #: The file, for messages.
    label: str
    #: Each row's name, as `str` objects: from the file, or "row 7".
    name: Labels
    #: Each row's obligor, numbered from 0 in order of appearance.
    obligor: NDArray[np.intp]
    #: Each obligor's name, and its first row.
    obligor_name: Labels
    first_row: NDArray[np.intp]
    #: In the file's unit; none is negative, and the sum is positive.
    exposure: Floats
    pd: Floats | None
    #: From the column `lgd`, or 1 − `recovery`.
    lgd: Floats | None
    #: Where the file has `lgd` too, 0 or below √(lgd (1 − lgd)).
    lgd_std: Floats | None
    #: One spelling for each sector.
    sector: Labels | None
    correlation: Floats | None
    #: Rows by `factors`. An empty cell is no loading, so 0.
    loadings: Floats | None
    factors: tuple[str, ...]
    #: What was skipped or assumed. A missing column is the model's to report.
    notes: tuple[str, ...]
    #: The columns found, by our names. `book.columns["rating"].refuse(row, problem)` names a model's fault.
    columns: Mapping[str, Column] = field(repr=False)
    #: The unused columns that may be a missing one, by its name.
    lookalikes: Mapping[str, list[Column]] = field(repr=False)

    def __post_init__(self) -> None:
        for value in vars(self).values():
            if isinstance(value, np.ndarray):
                _frozen(value)

    def __len__(self) -> int:
        return len(self.exposure)

    @cached_property
    def rating(self) -> Labels | None:
        """One spelling for each rating. `Matrix.locate` finds them in a table of ratings."""
        return _frozen(_labels(self.columns["rating"])) if "rating" in self.columns else None

    @cached_property
    def maturity(self) -> Floats | None:
        """Years left: as given, or from the option `as_of` to a date."""
        return _frozen(_years(self.columns["maturity"])) if "maturity" in self.columns else None

    @cached_property
    def coupon(self) -> Floats | None:
        """A year's coupon as a fraction of the exposure."""
        return _frozen(self.columns["coupon"].fractions()) if "coupon" in self.columns else None


def read_loans(
    file: InputFile, options: ReadOptions | None = None, columns: Mapping[str, str | None] | None = None
) -> LoanBook:
    """Read a book; `columns` maps our names to the file's headers. The last few books are cached.

    Only `exposure` is needed, unless it is mapped to `none`. Rows are one obligor if they share the
    column `obligor`, or without it, `name`. A factor's loadings are the column `loading_<factor>`.
    """
    return _read_loans(file, options or ReadOptions(), tuple((columns or {}).items()))


@lru_cache(maxsize=4)
def _read_loans(
    file: InputFile, options: ReadOptions, mapped: tuple[tuple[str, str | None], ...]
) -> LoanBook:
    table, columns = read_table(file, options), dict(mapped)
    factor_of = _factor_columns(table, columns)
    found = table.select(LOAN_COLUMNS | dict.fromkeys(factor_of, ()), columns)
    factor_of = {name: factor for name, factor in factor_of.items() if name in found}

    if "instrument" in found:
        _refuse_credit_derivatives(found["instrument"])
    exposure = _exposure(table, found, equal="exposure" in columns)
    name, obligor_name, obligor = _names(table, found)
    first_row = np.unique(obligor, return_index=True)[1]

    shared: dict[str, Any] = {"pd": found["pd"].probabilities()} if "pd" in found else {}
    if "correlation" in found:
        shared["correlation"] = found["correlation"].fractions()
    shared |= {key: _labels(found[key], gaps=key == "rating") for key in ("rating", "sector") if key in found}
    shared |= {key: np.nan_to_num(found[key].fractions(-1, 1, gaps=True)) for key in factor_of}
    if len(first_row) < len(obligor):
        for key, values in shared.items():
            _require_agreement(found[key], values, first_row[obligor], obligor_name[obligor])
    lgd = _lgd(found)
    notes = (*table.notes, *_doubts(table, found, shared.get("pd"), obligor_name))
    lookalikes = table.lookalikes(LOAN_COLUMNS, columns, found)
    if "lgd" in lookalikes:
        lookalikes["lgd"] += lookalikes.get("recovery", [])
    return LoanBook(
        label=table.label,
        name=name,
        obligor=obligor,
        obligor_name=obligor_name,
        first_row=first_row,
        exposure=exposure,
        pd=shared.get("pd"),
        lgd=lgd,
        lgd_std=_lgd_std(found["lgd_std"], lgd) if "lgd_std" in found else None,
        sector=shared.get("sector"),
        correlation=shared.get("correlation"),
        loadings=np.column_stack([shared[key] for key in factor_of]) if factor_of else None,
        factors=tuple(factor_of.values()),
        notes=notes + table.unused_note(found.values()),
        columns=found,
        lookalikes=lookalikes,
    )


def _frozen(values: Any) -> Any:
    values.flags.writeable = False
    return values


def _factor_columns(table: Table, columns: Mapping[str, str | None]) -> dict[str, str]:
    """The name of each column of loadings, with its factor."""
    taken = {header_key(text) for text in (*columns, *columns.values()) if text}
    names = [*columns, *(header for header in table.headers if header_key(header) not in taken)]
    matches = {name: _LOADING.fullmatch(without_unit(name)) for name in names}
    return {name: match[1] or match[2] or "factor" for name, match in matches.items() if match}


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


def _exposure(table: Table, found: Mapping[str, Column], equal: bool) -> Floats:
    """Rows weigh the same only on request: a missing column is more often one under another name."""
    if "exposure" not in found:
        if equal:
            return np.ones(len(table))
        hint = table.options.hint
        raise InputError(
            f"{table.label} has no column for exposure; its headers are {some(table.headers)}. Name one with "
            f"{hint('columns.exposure', 'HEADER')}, or their row with {hint('header_row', 'N')}. For equal "
            f"exposures, set {hint('columns.exposure', 'none')}."
        )
    exposure = found["exposure"].numbers()
    found["exposure"].require(
        exposure >= 0, "is negative. Net short positions and hedges off, or remove them."
    )
    if not 0 < exposure.sum() < np.inf:
        raise InputError(f"{table.label}: the column {quoted(found['exposure'].header)} adds up to nothing.")
    return exposure


def _names(table: Table, found: Mapping[str, Column]) -> tuple[Labels, Labels, NDArray[np.intp]]:
    """Each row's name, each obligor's, and each row's obligor."""
    party = found.get("obligor") or found.get("name")
    if party is None:
        names = np.array([f"row {row}" for row in table.columns[0].rows], dtype=object)
        return names, names, np.arange(len(names))
    distinct, obligor = party.groups()
    obligor_name = np.array(distinct, dtype=object)
    repeated = np.flatnonzero(np.bincount(obligor) > 1).tolist()
    party.require(
        ~np.isin(obligor, [each for each in repeated if is_missing(distinct[each])]),
        "is no name, and its rows would default together. Give each obligor its own.",
    )
    own = found.get("name", party).text(gaps=True)
    return np.where(own == "", obligor_name[obligor], own), obligor_name, obligor


def _labels(column: Column, gaps: bool = False) -> Labels:
    distinct, index = column.groups(gaps=gaps)
    return np.array(distinct, dtype=object)[index]


def _require_agreement(column: Column, values: NDArray[Any], first: NDArray[np.intp], names: Labels) -> None:
    differs = np.flatnonzero(values != values[first])
    if len(differs):
        index = int(differs[0])
        column.refuse(
            index,
            f"{quoted(names[index])} has {quoted(column.cells[index])} here, but "
            f"{quoted(column.cells[first[index]])} in row {column.rows[first[index]]}. Rows of one obligor "
            f"default together, so give them one {column.name}, or different names.",
        )


def _lgd(found: Mapping[str, Column]) -> Floats | None:
    lgd = found["lgd"].fractions() if "lgd" in found else None
    if "recovery" not in found:
        return lgd
    # Rounded, so that a recovery of 0.55 gives the very float that an LGD of 0.45 does.
    implied = np.round(1 - found["recovery"].fractions(), 15)
    if lgd is None:
        return implied
    ignore = found["recovery"].options.hint("columns.recovery", "none")
    found["recovery"].require(
        np.abs(lgd - implied) < 1e-3,
        f"and the row's lgd do not add up to 100%. Correct one, or set {ignore}.",
    )
    return lgd


def _lgd_std(column: Column, lgd: Floats | None) -> Floats:
    spread = column.fractions(high=0.5)
    if lgd is not None:
        column.require(
            (spread == 0) | (spread**2 < lgd * (1 - lgd)),
            "is too wide for a loss between 0 and 1. It must be below √(lgd × (1 − lgd)).",
        )
    return spread


def _years(column: Column) -> Floats:
    try:
        years = column.numbers(low=0)
    except InputError as not_years:
        try:
            days = column.dates()
        except InputError as not_dates:
            raise (
                not_dates if re.search(r"\d[-/.]\w+[-/.]\d", str(column.cells[0])) else not_years
            ) from None
    else:
        if years.max() <= 100:
            return years
        column.require(years > 10_000, "is neither years left, up to 100, nor a date like the other rows.")
        days = column.dates()
    if column.options.as_of is None:
        column.refuse(
            0, f"this is a date. Say from when to count, as in {column.options.hint('as_of', '2024-12-31')}."
        )
    years = (days - np.datetime64(column.options.as_of)).astype(float) / _DAYS_A_YEAR
    column.require(years >= 0, f"is before {column.options.as_of}. Remove the loans that have matured.")
    return years


def _doubts(table: Table, found: Mapping[str, Column], pd: Floats | None, obligors: Labels) -> list[str]:
    """Notes on readings that are the natural ones, but that the user may not have meant."""
    notes = []
    if len(obligors) < len(table):
        party = found.get("obligor") or found["name"]
        notes.append(
            f"{len(table)} rows belong to {len(obligors)} obligor{'s' * (len(obligors) > 1)}, by the column "
            f"{quoted(party.header)}; rows of one obligor default together."
        )
    spellings: dict[str, str] = {}
    for name in obligors.tolist():
        if (first := spellings.setdefault(name.casefold().replace(".", "").replace(",", ""), name)) != name:
            notes.append(
                f"{quoted(first)} and {quoted(name)} count as two obligors. If one, spell them alike."
            )
            break
    if "pd" in found and _OTHER_HORIZON.search(found["pd"].header):
        notes.append(f"the column {quoted(found['pd'].header)} was read as the pd over one year.")
    if pd is not None and not found["pd"].states_scale:
        alive = pd[pd < 1] if (pd < 1).any() else pd
        hint = found["pd"].scale_hint
        beside_percent = any(key in listed_columns(table.options.percent) for key in ("lgd", "recovery"))
        if alive.max() >= 0.5 or np.median(alive) > 0.2 or (beside_percent and alive.min() >= 0.01):
            notes.append(
                f"pd was read as fractions, so {alive.max():g} is {alive.max():.1%}. If it is in percent, "
                f"set {hint('percent')}; {hint('fraction')} ends this note."
            )
    taken = {column.position for column in found.values()}
    for column in table.columns:
        if column.position not in taken and _LIKE_LOADING.fullmatch(column.header):
            notes.append(
                f"if {quoted(column.header)} holds factor loadings, head it loading_NAME, or set "
                f"{table.options.hint('columns.loading_NAME', column.header)}."
            )
            break
    if "currency" in found and len(currencies := found["currency"].groups(gaps=True)[0]) > 1:
        notes.append(
            f"exposures are added as they stand, though the rows name the currencies {some(currencies)}."
        )
    return [f"{table.label}: {note}" for note in notes]
