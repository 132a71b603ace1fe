"""A column read as fractions, whether it is written in fractions, percent, per mille or basis points."""

import numpy as np
from numpy.typing import NDArray

from gridrisk.inputs.columns import Column, Floats
from gridrisk.inputs.headers import header_key, stated_divisor
from gridrisk.inputs.numerals import DIVISORS, parse_numeral
from gridrisk.inputs.options import listed_columns

#: Default rates with a median above this are more likely percentages than fractions.
DOUBTFUL_RATE = 0.3
#: The options that say how a column's bare numbers are meant.
SCALES = ("percent", "fraction")


def with_divisors(column: Column, *, gaps: bool = False) -> tuple[Floats, Floats]:
    """The numbers as written, and what each one's own sign divides it by: 100 for 2%, NaN for 2."""
    values, units = column.parse(gaps=gaps)
    divisors = np.full(len(values), np.nan)
    if units is not None:
        column.require(
            np.isin(units, ["", *DIVISORS]), "is an amount of money. Give a fraction or percentage."
        )
        for sign, divisor in DIVISORS.items():
            divisors[units == sign] = divisor
    return values, divisors


def read_fractions(column: Column, low: float = 0.0, high: float = 1.0, *, gaps: bool = False) -> Floats:
    """Probabilities, rates or shares as fractions from `low` to `high`.

    2%, 200bp and 0.02 are the same. A bare number is a percentage only if the header or the option
    `percent` says so. It is refused as ambiguous among cells with a sign, and if it is beyond ±1,
    unless `fraction` lists the column; so a `high` above 1 cannot let 20 pass for 20%.
    """
    values, divisors = with_divisors(column, gaps=gaps)
    signed = ~np.isnan(divisors)
    bare = ~signed & (np.abs(values) > 0)
    stated = _bare_divisor(column, bare)
    if stated is None:
        as_percent, as_fraction = (scale_hint(column, each) for each in SCALES)
        column.require(
            ~(bare & signed.any()),
            "has no % sign, but other rows do. Is it a percentage or a fraction? "
            f"Add the sign, or set {as_percent} or {as_fraction}.",
        )
        otherwise = f"; if not, {as_fraction}" if max(high, -low) > 1 else ""
        column.require(
            ~(bare & (np.abs(values) > 1)),
            f"is beyond 1. If the column holds percentages, set {as_percent}{otherwise}.",
        )
    values = divide(values, np.where(signed, divisors, stated or 1.0))
    column.require_range(values, low, high, "%" if stated == 100 or signed.any() else "")
    return values


def read_probabilities(column: Column, *, gaps: bool = False) -> Floats:
    """Default probabilities or rates. Bare ones too high for a real book may be percentages."""
    values = read_fractions(column, gaps=gaps)
    alive = values[values < 1]
    if len(alive) and np.median(alive) > DOUBTFUL_RATE and not states_scale(column):
        column.require(
            ~((values >= 0.5) & (values < 1)),
            "may be a percentage or a fraction, and most rows are as high. "
            f"Set {scale_hint(column, 'percent')} or {scale_hint(column, 'fraction')}.",
        )
    return values


def states_scale(column: Column) -> bool:
    """Whether a sign, the header or an option tells percentages from fractions."""
    signed = any((numeral := parse_numeral(cell)) and numeral.unit in DIVISORS for cell in column.cells[:100])
    return (
        signed
        or any(_is_listed(column, each) for each in SCALES)
        or stated_divisor(column.header) is not None
    )


def scale_hint(column: Column, option: str) -> str:
    """What a user types to add this column to the option `percent` or `fraction`."""
    return column.options.hint_to_add(option, column.name)


def _bare_divisor(column: Column, bare: NDArray[np.bool_]) -> float | None:
    """What an option or the header says to divide the `bare` numbers by; None if neither says."""
    if _is_listed(column, "fraction"):
        return 1.0
    divisor = 100.0 if _is_listed(column, "percent") else stated_divisor(column.header)
    if divisor != 100:
        return divisor
    stored = [index for index in np.flatnonzero(bare).tolist() if not isinstance(column.cells[index], str)]
    if not stored:
        return divisor
    # A workbook stores the 2% that it displays as 0.02, which must not be divided again.
    sizes = np.abs(np.array([column.cells[index] for index in stored], float))
    ends = {stored[0], stored[int(np.argmin(sizes))], stored[int(np.argmax(sizes))]}
    shown = {column.grid.shows_percent(column.rows[index], column.position) for index in ends}
    if len(shown) > 1 or (shown == {None} and sizes.max() <= 1 and not _is_listed(column, "percent")):
        column.refuse(
            stored[0],
            "it is unclear which numbers here are percentages. Format them all alike and save as .xlsx, "
            f"or if 2% is stored as 0.02, set {scale_hint(column, 'fraction')}.",
        )
    return 1.0 if shown == {True} else divisor


def _is_listed(column: Column, option: str) -> bool:
    listed = map(header_key, listed_columns(getattr(column.options, option)))
    return any(key in (header_key(column.name), header_key(column.header)) for key in listed)


def divide(values: Floats, divisors: Floats | float) -> Floats:
    """Percentages as the very floats that their fractions would read as: 0.07 / 100 is not 0.0007."""
    quotients = values / divisors
    scaled = np.broadcast_to(np.not_equal(divisors, 1), values.shape)
    quotients[scaled] = [float(f"{value:.15g}") for value in quotients[scaled].tolist()]
    return quotients
