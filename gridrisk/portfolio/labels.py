"""Columns of labels, and how the names of obligors, sectors and ratings are compared."""

import bisect
import difflib
import re
import unicodedata
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from typing import Self

import numpy as np
from numpy.typing import NDArray

from gridrisk.errors import InputError, suggest
from gridrisk.numerics.arrays import Ints
from gridrisk.parameters import ParameterError

_TYPOGRAPHIC = (
    dict.fromkeys(map(ord, "\u2010\u2011\u2012\u2013\u2014\u2212"), "-")
    | dict.fromkeys(map(ord, "‘’‚ʼ"), "'")
    | dict.fromkeys(map(ord, "“”„"), '"')
)
#: pandas writes the label 3 as 3.0 once its column has a gap. But 3.000 and 3,000 may be three thousand.
_WHOLE = re.compile(r"(?P<number>-?\d+)[.,](?!000$)0+")
_MOST_COMPARED = 5000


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


@dataclass(frozen=True, eq=False)
class LabelColumn:
    """A column's distinct labels, and which of them each row has. An empty cell has the label ""."""

    #: The column as it was asked for, and its file, for messages.
    name: str
    source: str
    #: `str` objects, each spelt as at first. They are sorted, so that the order of the rows does not matter.
    values: NDArray[np.object_]
    #: Each row's place in `values`.
    codes: Ints
    _places: dict[str, int] = field(repr=False)

    @classmethod
    def of(cls, name: str, source: str, texts: NDArray[np.object_]) -> Self:
        """From each row's text. Texts that differ only in case or spacing are one label."""
        cells = texts.tolist()
        keys = {text: label_key(text) for text in dict.fromkeys(cells)}
        spelling = {key: text for text, key in reversed(keys.items())}
        places = {key: place for place, key in enumerate(sorted(spelling))}
        codes = np.array([places[keys[text]] for text in cells], np.intp)
        values = np.array([spelling[key] for key in places], dtype=object)
        codes.flags.writeable = values.flags.writeable = False
        return cls(name, source, values, codes, places)

    def rows_with(self, label: str) -> NDArray[np.bool_]:
        """Which rows have a label, however it is spelt. One that no row has is refused."""
        if (place := self._places.get(label_key(label))) is None:
            raise InputError(f"{self.source} has no {self.name} {label!r}. {self._nearest(label)}")
        return self.codes == place

    def _nearest(self, label: str) -> str:
        # Comparing with a million names would take a minute.
        keys = list(self._places)
        middle = bisect.bisect(keys, label_key(label))
        keys = keys[max(middle - _MOST_COMPARED, 0) : middle + _MOST_COMPARED]
        if close := difflib.get_close_matches(label_key(label), keys, n=3):
            return f"Did you mean {' or '.join(repr(self.values[self._places[key]]) for key in close)}?"
        return suggest(label, filter(None, self.values[:_MOST_COMPARED]))
