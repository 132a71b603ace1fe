"""What a header says: the name of its column, and the unit of its numbers."""

import re

from gridrisk.inputs.cells import plain_form
from gridrisk.inputs.numerals import CURRENCY_CODES, DIVISORS

DAYS_A_YEAR = 365.25

_CURRENCY = rf"[€$£¥]|{CURRENCY_CODES}"
#: Anything in brackets, or signs and abbreviations at the end, as in "EAD in EUR m".
_UNIT_OR_REMARK = re.compile(
    r"\s*[(\[][^)\]]*[)\]]|(?:[\s_,]+in)?(?:[\s_,]*[%€$£¥]|[\s_,]+"
    rf"(?:pct|percent|prozent|bps?|years|yrs|k|m|mn|mio|{CURRENCY_CODES}))+\.?$",
    re.IGNORECASE,
)
_WORD = re.compile(r"[A-Z]+(?![a-z])|[A-Z]?[a-z]+|\d+")
_LONGEST_PHRASE = 4
_OTHER_PERIOD = re.compile(
    r"daily|weekly|monthly|quarterly|per[ _](day|week|month|quarter)"
    r"|[(\[](?!1[ -]?y|12[ -]?m).*(\d|life|cum)",
    re.IGNORECASE,
)


def _words(choices: str) -> str:
    """A pattern for one of some words on its own. Unlike for `\\b`, digits and underscores part words."""
    return rf"(?<![a-z])(?:{choices})(?![a-z])"


_BASIS_POINTS = _words("bps?|basis points")
_DIVISORS = {
    "%|" + _words("pct|percent|percentage|prozent"): DIVISORS["%"],
    "‰|" + _words("per ?mille|promille"): DIVISORS["‰"],
    # Elsewhere than at the end or in brackets, BP is more likely a name.
    rf"{_BASIS_POINTS}\W*$|[(\[][^)\]]*{_BASIS_POINTS}": DIVISORS["bp"],
}
_STEPS_A_YEAR = {
    _words("days"): DAYS_A_YEAR,
    _words("weeks"): DAYS_A_YEAR / 7,
    _words("months|mths|mos|monate") + r"|\(mo?\)": 12.0,
    _words("quarters"): 4.0,
}
_MULTIPLES = {
    _words("k|thousands?|tsd|000s?"): 1e3,
    _words("m|mm|mn|mio|millions?"): 1e6,
    _words("bn|mrd|billions?"): 1e9,
    _words(_CURRENCY): 1.0,
}


def header_key(header: str) -> str:
    """What two spellings of one header share: its letters and digits."""
    return re.sub(r"[\W_]+", "", plain_form(header).casefold())


def without_unit(header: str) -> str:
    """A header without a unit or remark: "EAD" for "EAD (EUR)"."""
    return _UNIT_OR_REMARK.sub("", header)


def bare_key(header: str) -> str:
    """The key of a header without its unit: "EAD (EUR)" and "ead" have the same."""
    return header_key(without_unit(header))


def phrase_keys(header: str) -> set[str]:
    """The key of each short run of words in a header, such as "pd" for "PD_12m", "PitPD" or "PDTTC"."""
    words = [word.lower() for word in _WORD.findall(header)]
    lengths = range(1, _LONGEST_PHRASE + 1)
    runs = {"".join(words[start : start + length]) for start in range(len(words)) for length in lengths}
    return runs | {short for short in ("pd", "lgd") if header_key(header).startswith(short)}


def stated_divisor(header: str) -> float | None:
    """What makes fractions of the bare numbers below: 100 for "PD (%)". None if the header does not say."""
    return _first_match(_DIVISORS, header)


def steps_a_year(header: str) -> float | None:
    """How many of the header's unit of time make a year: 12 for "Tenor (months)". None for years or none."""
    return _first_match(_STEPS_A_YEAR, header)


def money_multiple(header: str) -> float | None:
    """The amount that 1 stands for: 1000 for "Debt (EUR k)", 1 for "Debt (EUR)", None for "Debt"."""
    return _first_match(_MULTIPLES, header)


def names_other_period(header: str) -> bool:
    """Whether a rate may not be a year's, as under "PD (5y)" or "Volatility (daily)"."""
    return _OTHER_PERIOD.search(header) is not None


def _first_match(meanings: dict[str, float], header: str) -> float | None:
    found = (value for pattern, value in meanings.items() if re.search(pattern, header, re.IGNORECASE))
    return next(found, None)
