"""What a header says: the name of its column, and the unit of its numbers."""

import re
from itertools import count

from gridrisk.inputs.tables.numerals import CURRENCY_CODES, DIVISORS
from gridrisk.portfolio.labels import plain_form

DAYS_A_YEAR = 365.25

_CURRENCY = rf"[€$£¥]|{CURRENCY_CODES}"
_PER_HUNDRED = r"pct|per ?cent|percentage|prozent|per (?:100|hundred)(?![\d,.' ]*\d)"
_PER_THOUSAND = r"per[ _]?mille?|permil|promille|per (?:1[,.' ]?000|thousand)(?![,.' ]?\d)"
_THOUSANDS = "k|thousands?|tsd|000s"
# After a digit, m stands for months.
_MILLIONS = r"(?<!\d)m|mm|mn|mln|mio|millions?"
_BILLIONS = "bn|bln|mrd|billions?"
_MULTIPLE = f"{_THOUSANDS}|{_MILLIONS}|{_BILLIONS}"
#: A multiple may be glued to its currency, as in TEUR and EURm. Alone, 000 may be part of a name.
_MONEY = rf"(?:{CURRENCY_CODES})(?:['’]?000|{_MULTIPLE})?|[kmt](?:EUR|USD|CHF|GBP|€)|{_MULTIPLE}|['’]000s?"
#: Anything in brackets, or signs and abbreviations at the end, as in "EAD in EUR m".
_UNIT_OR_REMARK = re.compile(
    rf"\s*[(\[][^)\]]*[)\]]|(?:[\s_,]+in)?(?>[\s_,]*[%‰€$£¥](?:['’]?000s?|(?:{_MULTIPLE})\b)?|[\s_,]+"
    rf"(?:{_PER_HUNDRED}|{_PER_THOUSAND}|bps?|years|yrs|(?:{CURRENCY_CODES})[ _]000|{_MONEY})(?![a-z\d])\.?)+"
    r"\.?$",
    re.IGNORECASE,
)
_BRACKETS = re.compile(r"[(\[]([^)\]]*)")
_MONEY_UNIT = re.compile(rf"in|of|{_MONEY}|[€$£¥]?(?:{_MULTIPLE}|['’]?[\d,.']+s?)?", re.IGNORECASE)
_WORD = re.compile(r"[A-Z]+(?![a-z])|[A-Z]?[a-z]+|\d+")
_LONGEST_PHRASE = 4
_PERIOD_WORD = re.compile(
    r"daily|weekly|monthly|quarterly|semi.?annual|half.?year|per[ _](?:day|week|month|quarter)"
    r"|(?<![a-z])(?:p\.[mq]\.|cum(?![a-z])|life)|life.?time|cumul|multi.?year|to[ _]maturity",
    re.IGNORECASE,
)
_UP_TO_TEN = ("one", "two", "three", "four", "five", "six", "seven", "eight", "nine", "ten")
_NUMBER_WORDS = dict(zip(_UP_TO_TEN, count(1))) | {"twelve": 12, "fifteen": 15, "eighteen": 18, "twenty": 20}
#: A span of time, such as "5y" or "three-month"; the groups hold its length and its unit.
_SPAN = re.compile(
    rf"(?<![\d.,])(\d{{1,3}}(?:[.,]\d+)?|{'|'.join(_NUMBER_WORDS)})[ _-]?"
    r"(y|yrs?|years?|jahre?[sn]?|m|mos?|mths?|months?|quarters?|w|weeks?|d|days?)(?![a-z])",
    re.IGNORECASE,
)
_FIGURES = "transition|migration|moves|matri|default|pd"
#: What passes for a horizon in a title: the length of the history behind it, an amount, or its number.
_NO_HORIZON = re.compile(
    r"(last|past|based on) \w+[ -]\w+|\w+[ -](years?|months?) (of )?(data|history|sample|window)"
    rf"|\w+[ -]years? average(?! (\w+ ){{0,2}}({_FIGURES}))|(above|below|[<>]|{_CURRENCY}) ?[\d.,]+ ?m\b"
    r"|(table|exhibit) \d+ year\b|\blife(?!.?time)",
    re.IGNORECASE,
)
#: An annual study has tables for every horizon.
_ANNUAL = re.compile(
    r"(?<!semi.)(?<!half.)\b(annual(i[sz]ed)?|yearly) (\w+ )?"
    r"(transition|migration|default|pd)s? ?(rate|matri|prob|[,(]|$)",
    re.IGNORECASE,
)
_UNIT_FIRST = re.compile(r"horizon\W+(?:in )?(years|months)\W+(\d+)", re.IGNORECASE)
_BARE_HORIZON = re.compile(r"\b(?:t|horizon) ?[=:] ?(\d+)(?= ?(?:$|[),;]))", re.IGNORECASE)
_HORIZON_WORD = re.compile(rf"({_PERIOD_WORD.pattern})\w*\W+(\w+ )?({_FIGURES})\w*", re.IGNORECASE)
_LENGTHS_OF_A_YEAR = {"y": (1,), "j": (1,), "q": (4,), "m": (12,), "w": (52,), "d": (250, 252, 360, 365)}
_NUMBER_IN_BRACKETS = re.compile(r"[(\[][^)\]]*\d")


def _words(choices: str) -> str:
    """A pattern for one of some words on its own. Unlike for `\\b`, digits and underscores part words."""
    return rf"(?<![a-z])(?:{choices})(?![a-z])"


_BASIS_POINTS = _words("bps?|basis points")
_DIVISORS = {
    "%|" + _words(_PER_HUNDRED): DIVISORS["%"],
    "‰|" + _words(_PER_THOUSAND): DIVISORS["‰"],
    "‱|" + _words(r"per 10[,.' ]?000(?![,.' ]?\d)"): DIVISORS["bp"],
    # Elsewhere than at the end or in brackets, BP is more likely a name.
    rf"{_BASIS_POINTS}\W*$|[(\[][^)\]]*{_BASIS_POINTS}": DIVISORS["bp"],
}
_STEPS_A_YEAR = {
    _words("days"): DAYS_A_YEAR,
    _words("weeks"): DAYS_A_YEAR / 7,
    _words("months|mths|mos|monate") + r"|\(mo?\)": 12.0,
    _words("quarters"): 4.0,
}
_ZEROS = r"(?<![\d,.])(?:1[,.' ]?)?{}(?![,.' ]?\d)"
_MULTIPLES = {
    _ZEROS.format("000[,.' ]?000"): 1e6,
    _ZEROS.format("000"): 1e3,
    _words(rf"(?:{CURRENCY_CODES})?(?:{_BILLIONS})"): 1e9,
    _words(rf"(?:{CURRENCY_CODES})?(?:{_MILLIONS})|m(?:{_CURRENCY})"): 1e6,
    _words(rf"(?:{CURRENCY_CODES})?(?:{_THOUSANDS})|[kt](?:{_CURRENCY})"): 1e3,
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
    return header_key(without_unit(plain_form(header)))


def phrase_keys(header: str) -> set[str]:
    """The key of each short run of words in a header, such as "pd" for "PD_12m", "PitPD" or "PDTTC"."""
    words = [word.lower() for word in _WORD.findall(header)]
    lengths = range(1, _LONGEST_PHRASE + 1)
    runs = {"".join(words[start : start + length]) for start in range(len(words)) for length in lengths}
    runs |= {run.removesuffix("s") for run in runs}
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


def has_remark(header: str) -> bool:
    """Whether brackets say more than the unit of an amount, as in "Exposure (undrawn)"."""
    words = " ".join(_BRACKETS.findall(plain_form(header))).split()
    return not all(_MONEY_UNIT.fullmatch(word.rstrip(".,")) for word in words)


def names_other_period(header: str) -> bool:
    """Whether a header says that its rate is not a year's, as "PD (5y)" and "Lifetime PD" do."""
    if spans := _SPAN.findall(plain_form(header)):
        return not all(_is_a_year(length, unit) for length, unit in spans)
    return _PERIOD_WORD.search(header) is not None


def may_name_other_period(header: str) -> bool:
    """Whether a rate may not be a year's: also under "PD (12m, monthly)", or "PD (5)"."""
    if names_other_period(header) or _PERIOD_WORD.search(header):
        return True
    rest = re.sub(f"{_PER_HUNDRED}|{_PER_THOUSAND}", "", _SPAN.sub("", header), flags=re.IGNORECASE)
    return _NUMBER_IN_BRACKETS.search(rest) is not None


def other_horizon(title: str) -> str:
    """The words by which a table's title gives its figures another horizon than a year; else ""."""
    text = _BARE_HORIZON.sub(r"\1 years", _UNIT_FIRST.sub(r"\2 \1", plain_form(title)))
    text = _NO_HORIZON.sub("", text)
    for span in _SPAN.finditer(text):
        # Days are those past due, and no one publishes for more than twenty years.
        is_sample = span[2][0] in "dD" or (span[2][0] in "yYjJ" and span[1].isdecimal() and int(span[1]) > 20)
        if not is_sample and not _is_a_year(*span.groups()):
            return span[0]
    word = _HORIZON_WORD.search(text)
    return word[0] if word and not names_one_year(title) else ""


def names_one_year(title: str) -> bool:
    """Whether a title speaks of one year, as "1y", "12 months" and "annual default rates" do."""
    return bool(_ANNUAL.search(title)) or any(_is_a_year(*span) for span in _SPAN.findall(plain_form(title)))


def _is_a_year(length: str, unit: str) -> bool:
    number = _NUMBER_WORDS.get(length.lower()) or float(length.replace(",", "."))
    return number in _LENGTHS_OF_A_YEAR[unit[0].lower()]


def _first_match(meanings: dict[str, float], header: str) -> float | None:
    text = plain_form(header)
    found = (value for pattern, value in meanings.items() if re.search(pattern, text, re.IGNORECASE))
    return next(found, None)
