"""Numbers as people write them: either decimal mark, grouped digits, percent and currency signs."""

import math
import re
from collections.abc import Iterable, Sequence
from typing import NamedTuple

from gridrisk.inputs.tables.cells import Cell, DecimalMark, is_error
from gridrisk.portfolio.labels import plain_form

CURRENCY_CODES = (
    "AED|ARS|AUD|BGN|BRL|CAD|CHF|CLP|CNY|COP|CZK|DKK|EUR|GBP|HKD|HUF|IDR|ILS|INR|ISK|JPY|KRW|MXN|MYR|NGN|NOK|"
    "NZD|PHP|PLN|RMB|RON|RUB|SAR|SEK|SGD|THB|TRY|TWD|UAH|USD|VND|ZAR"
)
#: What a number with each sign is divided by.
DIVISORS = {"%": 100.0, "‰": 1000.0, "bp": 10_000.0}
MARKS: tuple[DecimalMark, ...] = ("point", "comma")

_CURRENCY = rf"(?:US|CA|AU|NZ|HK|[ACRS])?\$|[€£¥₹₩₽₺₪]|{CURRENCY_CODES}|S?Fr\.?|kr\.?|zł|Kč"
_SAME_CURRENCY = {"€": "EUR", "£": "GBP", "US$": "USD", "₹": "INR"}
#: A sign or an accountant's brackets may stand outside the currency or, as the `late_` groups, inside it.
_NUMBER = re.compile(
    rf"'?(?P<open>\()? ?(?P<sign>[-+])? ?(?P<before>{_CURRENCY}|%)? ?(?P<late_open>\()?(?P<late_sign>[-+])? ?"
    r"(?P<digits>[.,]?\d(?:[\d.,'’ ]*[\d.,])?)(?P<power>[eE][-+]?\d+)?(?P<last_sign>-)?"
    rf" ?(?P<close>\))? ?(?P<after>{_CURRENCY}|%|‰|[bB][pP][sS]?)?(?P<late_close>\))?",
    re.ASCII,
)


def _grammar(decimal: str, group: str) -> re.Pattern[str]:
    # Groups of two, before the last of three, are the Indian way.
    indian = r"|[1-9]\d?(?:,\d\d)+,\d{3}" if group == "," else ""
    grouped = rf"[1-9]\d{{0,2}}([{group}'’ ])(?:\d{{3}}\1)*\d{{3}}{indian}"
    return re.compile(rf"(?:{grouped}|\d*)(?:[{decimal}]\d*)?")


_GRAMMARS: dict[DecimalMark, re.Pattern[str]] = {"point": _grammar(".", ","), "comma": _grammar(",", ".")}
_TO_PLAIN = {"point": str.maketrans("", "", ",'’ "), "comma": str.maketrans(",", ".", ".'’ ")}


class Numeral(NamedTuple):
    """A written number: its value under each decimal mark (NaN if it cannot be read so), and its unit."""

    point: float
    comma: float
    #: A key of `DIVISORS`, a currency, or "".
    unit: str

    @property
    def mark(self) -> DecimalMark | None:
        """The decimal mark, if only one makes this a number."""
        if math.isnan(self.comma):
            return "point"
        return "comma" if math.isnan(self.point) else None

    def read(self, mark: DecimalMark | None) -> float:
        """The value under a decimal mark; by default a point, unless only a comma fits."""
        return self.comma if (mark or self.mark) == "comma" else self.point


def parse_numeral(cell: Cell) -> Numeral | None:
    """The number in a cell, or None if there is none."""
    if not isinstance(cell, str):
        return Numeral(cell, cell, "") if isinstance(cell, int | float) and math.isfinite(cell) else None
    # Normalising would turn the footnote mark in 100² into a digit.
    if not cell.isascii() and any(character.isdigit() and not character.isdecimal() for character in cell):
        return None
    match = _NUMBER.fullmatch(" ".join(plain_form(cell).split())) if len(cell) < 100 else None
    if match is None:
        return None
    opened, sign, before, late_open, late_sign, digits, power, last_sign, closed, after, late_close = (
        match.groups("")
    )
    if digits[-1] in ".," and not power:
        last_sign = ""  # The dash of 1.250,- stands for no cents.
    signs = opened + late_open + sign + late_sign + last_sign
    if len(signs) > 1 or (before and after) or (signs == "(") != (closed + late_close == ")"):
        return None
    point, comma = (_value(digits, power, mark) for mark in _GRAMMARS)
    if math.isnan(point) and math.isnan(comma):
        return None
    unit = "bp" if after[:2].lower() == "bp" else before + after
    factor = -1.0 if signs in ("-", "(") else 1.0
    return Numeral(factor * point, factor * comma, _SAME_CURRENCY.get(unit, unit))


def is_number(cell: Cell) -> bool:
    """Whether a cell holds a number, under either decimal mark."""
    return parse_numeral(cell) is not None


def is_figure(cell: Cell) -> bool:
    """Whether a cell holds a number, or an error in its place, which must not pass for a word."""
    return is_number(cell) or is_error(cell)


def _value(digits: str, power: str, mark: DecimalMark) -> float:
    if not _GRAMMARS[mark].fullmatch(digits):
        return math.nan
    plain = digits.translate(_TO_PLAIN[mark])
    if power and len(plain) != len(digits):
        return math.nan
    value = float(plain + power)
    return value if math.isfinite(value) else math.nan


def parse_uniform(cells: Sequence[str], decimal: DecimalMark | None) -> tuple[list[str], str] | None:
    """The fast way for cells that are all written like the first, and of which one shows the decimal mark.

    Gives them as plain numbers, and their unit. None leaves the column to `parse_numeral`.
    """
    first = parse_numeral(cells[0])
    # What stands before and after the digits. Brackets and dashes are signs, which the slow way reads.
    parts = re.fullmatch(r"([^\d.,(-]*)[\d.,'’ ]*\d(?![.,])([^\d)-]*)", cells[0])
    mark = decimal or first_decimal_mark(cells[:1000])
    if first is None or parts is None or mark is None or not first.read(mark) >= 0:
        return None
    before, after = parts.groups()
    form = re.compile(rf"{re.escape(before)}(?=\d)(?:{_GRAMMARS[mark].pattern}){re.escape(after)}", re.ASCII)
    if not all(map(form.fullmatch, cells)):
        return None
    digits = "\n".join(cell[len(before) : len(cell) - len(after)] for cell in cells)
    return digits.translate(_TO_PLAIN[mark]).split("\n"), first.unit


def first_decimal_mark(cells: Iterable[Cell]) -> DecimalMark | None:
    """The decimal mark of the first cell that shows one."""
    for cell in cells:
        if isinstance(cell, str) and ("," in cell or "." in cell):
            numeral = parse_numeral(cell)
            if numeral is not None and numeral.mark is not None:
                return numeral.mark
    return None
