"""A column read as fractions, whether it is written in fractions, percent, per mille or basis points."""

import math
from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from gridrisk.errors import InputError
from gridrisk.inputs.tables.cells import quoted
from gridrisk.inputs.tables.columns import RESIDUE, Column
from gridrisk.inputs.tables.headers import header_key, stated_divisor
from gridrisk.inputs.tables.numerals import DIVISORS, parse_numeral
from gridrisk.inputs.tables.options import listed_columns
from gridrisk.numerics.arrays import Floats

#: Default rates with a median above this are more likely percentages than fractions.
AMBIGUOUS_RATE = 0.3
#: The options that say how a column's bare numbers are meant.
SCALES = ("percent", "fraction")
#: The columns that can be below 1% throughout. An LGD, a correlation or a volatility cannot.
MAY_BE_SMALL = frozenset(
    {"pd", "rate", "spread", "coupon", "drift", "jump_intensity", "jump_mean", "jump_std", "matrix"}
)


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
    unless `fraction` lists the column; so a `high` above 1 cannot let 20 pass for 20%. A header's % is
    refused above what can only be fractions, such as LGDs that are all below 1.
    """
    values, divisors = with_divisors(column, gaps=gaps)
    signed = ~np.isnan(divisors)
    bare = ~signed & (np.abs(values) > 1e-15)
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
            ~(bare & (np.abs(values) > 1 + RESIDUE)),
            f"is beyond 1. If the column holds percentages, set {as_percent}{otherwise}.",
        )
    elif stated != 1 and column.name not in MAY_BE_SMALL and not _is_listed(column, "percent"):
        _refuse_fractions(column, np.where(bare, np.abs(values), np.nan), stated, may_pass_one=high > 1)
    values = divide(values, np.where(signed, divisors, stated or 1.0))
    return column.within(values, low, high, "%" if stated == 100 or signed.any() else "")


def _refuse_fractions(column: Column, sizes: Floats, divisor: float, may_pass_one: bool) -> None:
    """Refuse to divide what looks divided already. `sizes` are NaN but for the bare numbers."""
    if np.isnan(sizes).all() or (np.nanmedian if may_pass_one else np.nanmax)(sizes) > 1:
        return
    index = int(np.argmax(sizes <= 1))
    column.refuse(
        index,
        f"by the header, {quoted(column.cells[index])} is {_as_percent(sizes[index] / divisor)}, but "
        f"{'most' if may_pass_one else 'all'} numbers here are at most 1, as fractions are. If it is "
        f"{_as_percent(sizes[index])}, set {scale_hint(column, 'fraction')}; if not, "
        f"{_keep_unit(column, divisor)}.",
    )


def small_notes(columns: Sequence[Column]) -> list[str]:
    """A note if columns of one kind have a unit such as % in their headers, but might all be fractions."""
    sizes = [_largest_divided(column) for column in columns]
    if not sizes or not all(size <= 1 for size in sizes) or not max(sizes):
        return []
    size, column = max(zip(sizes, columns, strict=True), key=lambda pair: pair[0])
    divisor = stated_divisor(column.header) or 1.0
    return [
        f"{column.grid.label}: by the header {quoted(column.header)}, the largest {column.name}, {size:g}, "
        f"is {_as_percent(size / divisor)}. If it is {_as_percent(size)}, set "
        f"{scale_hint(column, 'fraction')}; to end this note, {_keep_unit(column, divisor)}."
    ]


def _largest_divided(column: Column) -> float:
    """The size of the largest bare number, if the header alone has it divided; otherwise NaN."""
    if stated_divisor(column.header) is None or _is_listed(column, *SCALES):
        return math.nan
    try:
        values, divisors = with_divisors(column, gaps=True)
        bare = np.isnan(divisors) & (np.abs(values) > 0)
        size = float(np.abs(values[bare]).max(initial=0))
        return size if size > 1 or _bare_divisor(column, bare) != 1 else math.nan
    except InputError:  # Reading the column tells of that, if a model needs it.
        return math.nan


def _keep_unit(column: Column, divisor: float) -> str:
    """How a user confirms the header's unit."""
    return f"set {scale_hint(column, 'percent')}" if divisor == 100 else "write each cell with its unit"


def _as_percent(fraction: float) -> str:
    return f"{100 * fraction:.4g}%"


def read_probabilities(column: Column, *, gaps: bool = False) -> Floats:
    """Default probabilities or rates. Bare ones too high for a real book may be percentages."""
    values = read_fractions(column, gaps=gaps)
    alive = values[values < 1]
    if len(alive) and np.median(alive) > AMBIGUOUS_RATE and not states_scale(column):
        column.require(
            ~((values >= 0.5) & (values < 1)),
            "may be a percentage or a fraction, and most rows are as high. "
            f"Set {scale_hint(column, 'percent')} or {scale_hint(column, 'fraction')}.",
        )
    return values


def states_scale(column: Column) -> bool:
    """Whether a sign, the header or an option tells percentages from fractions."""
    signed = any((numeral := parse_numeral(cell)) and numeral.unit in DIVISORS for cell in column.cells[:100])
    return signed or _is_listed(column, *SCALES) or stated_divisor(column.header) is not None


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


def _is_listed(column: Column, *options: str) -> bool:
    listed = (name for option in options for name in listed_columns(getattr(column.options, option)))
    return any(header_key(name) in (header_key(column.name), header_key(column.header)) for name in listed)


def divide(values: Floats, divisors: Floats | float) -> Floats:
    """Percentages as the very floats that their fractions would read as: 0.07 / 100 is not 0.0007."""
    quotients = values / divisors
    scaled = np.broadcast_to(np.not_equal(divisors, 1), values.shape)
    quotients[scaled] = [float(f"{value:.15g}") for value in quotients[scaled].tolist()]
    return quotients
