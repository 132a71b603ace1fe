"""How the names of obligors, sectors and ratings are compared."""

import re
import unicodedata
from collections.abc import Iterable, Sequence

from gridrisk.errors import suggest
from gridrisk.parameters import ParameterError

_TYPOGRAPHIC = (
    dict.fromkeys(map(ord, "\u2010\u2011\u2012\u2013\u2014\u2212"), "-")
    | dict.fromkeys(map(ord, "‘’‚ʼ"), "'")
    | dict.fromkeys(map(ord, "“”„"), '"')
)
#: pandas writes the label 3 as 3.0 once its column has a gap. But 3.000 and 3,000 may be three thousand.
_WHOLE = re.compile(r"(?P<number>-?\d+)[.,](?!000$)0+")


def plain_form(text: str) -> str:
    """Text with ordinary digits, spaces, hyphens and quotes for their typographic forms."""
    return text if text.isascii() else unicodedata.normalize("NFKC", text).translate(_TYPOGRAPHIC)


def label_key(label: str) -> str:
    """What two spellings of one name, sector or rating share: all but case, spacing and a final . or .0."""
    key = " ".join(plain_form(label).casefold().split()).removesuffix(".")
    return whole["number"] if (whole := _WHOLE.fullmatch(key)) else key


def find_labels(labels: Iterable[str], known: Sequence[str]) -> dict[str, int]:
    """The place among the `known` of each label that has one. Case and spacing do not matter."""
    places = {label_key(label): place for place, label in enumerate(known)}
    return {label: places[key] for label in labels if (key := label_key(label)) in places}


def place_of(label: str, labels: Sequence[str], kind: str, key: str) -> int:
    """Which of a book's sectors, branches or factors the parameter `key` names, however it is spelt."""
    if (place := find_labels([label], labels).get(label)) is None:
        raise ParameterError(key, f"the book has no {kind} {label!r}. {suggest(label, labels)}")
    return place
