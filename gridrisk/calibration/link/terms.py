"""A link's terms as a user writes them, and the sign that each should have."""

import re

from gridrisk.inputs.tables.cells import quoted
from gridrisk.inputs.tables.headers import header_key
from gridrisk.models.links import Term
from gridrisk.parameters import ParameterError

_CALL = re.compile(r"(lag|change|growth) *\((.+), *([-+]?\d{1,9}) *\)", re.IGNORECASE)
_OPENS_CALL = re.compile(r"(lag|change|growth)\(", re.IGNORECASE)
#: What the headers of variables hold that rise in a recession, and of those that fall. Some are FRED's codes.
_RISES = re.compile(
    "unemp|unrate|jobless|arbeitslos|ch[oô]mage|volatility|vix|(bbb|baa|credit|corporate|highyield).*spread"
    "|(bbb|baa).*yield|insolvenc|bankruptc|delinquenc|recession"
)
_FALLS = re.compile(
    "gdp|gnp|^bip|^pib|grossdomestic|outputgap|income|production|indpro|employment|payems|retailsales|hpi"
    "|(house|housing|home|property|estate|stock|share|equity)(price|market|index)|dowjones|sp500|ftse|stoxx"
)
#: These turn a variable round, or leave its direction open.
_UNCLEAR = re.compile("debt|deficit|deflator|ratio|to(gdp|income)|loss|fall|drop|decline|nonemp")


def split_terms(text: str) -> list[str]:
    """Part a list at the commas that are outside brackets."""
    terms, depth = [""], 0
    for character in text:
        depth = max(depth + (character == "(") - (character == ")"), 0)
        if character == "," and not depth:
            terms.append("")
        else:
            terms[-1] += character
    return [term.strip() for term in terms if term.strip()]


def parse_term(text: str) -> Term:
    """From a header, or from `lag(A,1)`, `change(A,4)` or `growth(A,4)`. A lag may be joined with another."""
    inner, rows = text, {}
    while (call := _CALL.fullmatch(inner)) and call[1].lower() not in rows:
        inner, rows[call[1].lower()] = call[2].strip(), int(call[3])
    if _OPENS_CALL.match(inner):
        raise ParameterError(
            "macro",
            f"{quoted(text)} is no term. Write a header, or one like lag(A,1), change(A,4), growth(A,4) or "
            "lag(change(A,4),1).",
        )
    try:
        return Term(column=inner.strip("'\""), coefficient=0, **rows)
    except ParameterError as error:
        raise ParameterError("macro", f"in {quoted(text)}, {error}") from None


def sign_in_recession(term: Term) -> int:
    """By its header, 1 if a term rises in a recession and −1 if it falls; 0 if that does not tell."""
    key = header_key(term.column)
    return 0 if _UNCLEAR.search(key) else 1 if _RISES.search(key) else -1 if _FALLS.search(key) else 0
