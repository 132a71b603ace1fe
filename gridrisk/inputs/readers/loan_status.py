"""Rows that a status column marks as ended or in default. They count as exposure until they are left out."""

import re
import shlex
from collections.abc import Iterable
from contextlib import suppress
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from gridrisk.errors import InputError
from gridrisk.inputs.tables.cells import quoted, some
from gridrisk.inputs.tables.columns import Column
from gridrisk.inputs.tables.headers import bare_key, header_key, phrase_keys
from gridrisk.inputs.tables.options import ReadOptions
from gridrisk.portfolio.books import LoanBook
from gridrisk.portfolio.labels import label_key

_ENDED = (
    r"(?:pre|re)?paid|pay ?off|p ?i ?f|closed|settled|redeemed|matured|expired|cancell?ed|terminated|sold"
    r"|(?:written|write|charged?|chg) ?off|(?:in ?)?default(?:ed)?|non ?performing|np[el]|stage ?3"
    r"|foreclos\w+|bankrupt\w*|liquidated"
)
_STATUS = re.compile(rf"\b(?:{_ENDED})\b")
_STILL_RUNNING = re.compile(rf"\b(?:not?|non|never|part\w*)(?: in| fully)? (?:{_ENDED})\b|cured|closed end")
_STATUS_WORDS = {"status", "state", "stage", "performance"}
#: A column such as "Defaulted" or "is_closed", which says yes or no.
_FLAG = re.compile(rf"(?:is)?(?:{_ENDED})(?:flag|ind|indicator|status)?")
_YES = {"1", "y", "yes", "true", "x"}


class Marked(NamedTuple):
    """The rows that one column marks, and a note on them whose {} stands for their number and amount."""

    rows: NDArray[np.bool_]
    remark: str
    #: The condition of `skip` that leaves them out.
    skip: str


def status_headers(columns: Iterable[Column]) -> tuple[str, ...]:
    """The headers of the columns that may tell a loan's status."""
    headers = (column.header for column in columns)
    return tuple(each for each in headers if phrase_keys(each) & _STATUS_WORDS or _is_flag(each))


@lru_cache(maxsize=8)
def marked_rows(book: LoanBook, options: ReadOptions) -> list[Marked]:
    """An entry for each status column that marks any row."""
    found = []
    for header in book.status_headers:
        with suppress(InputError):  # A column that plays no part must not stop the book.
            column = book.labels(header)
            marks = np.array([_marks(header, label_key(label)) for label in column.values])
            if labels := column.values[marks].tolist():
                name = header_key(header) if re.search("[:=;]", header) else header
                skip = f"{name}:{'|'.join(labels)}"
                remark = (
                    f"the column {quoted(header)} marks \0 as {some(labels)}. They are counted like any "
                    f"running loan; {_skipping(options, skip)} leaves them out."
                )
                remark = remark.replace("{", "{{").replace("}", "}}").replace("\0", "{}", 1)
                found.append(Marked(marks[column.codes], remark, skip))
    return found


def _is_flag(header: str) -> bool:
    return _FLAG.fullmatch(bare_key(header)) is not None


def _marks(header: str, label: str) -> bool:
    if (label in _YES and _is_flag(header)) or (label == "3" and "stage" in phrase_keys(header)):
        return True
    words = " ".join(re.findall(r"[^\W_]+", label))
    return _STATUS.search(words) is not None and _STILL_RUNNING.search(words) is None


def _skipping(options: ReadOptions, condition: str) -> str:
    """What a user types to leave out these rows too."""
    skip = ";".join(filter(None, (options.skip, condition)))
    # A bare comma would make an axis.
    return shlex.quote(options.hint("skip", f'"{skip}"' if "," in skip else skip))
