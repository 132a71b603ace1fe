"""Small pieces of the text that people read, shared by every layer."""

import operator
import re
from collections.abc import Collection, Sequence

from gridrisk.errors import percent_hint

_CONTROL = re.compile(r"[\x00-\x1f\x7f-\x9f\ud800-\udfff]")


def counted(count: int, noun: str) -> str:
    """A number with its noun, as in "1 cell" and "1,200 cells"."""
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def threshold_hint(threshold: float) -> str:
    """What to say of a threshold above 1, which was probably typed in percent or as an amount."""
    fix = percent_hint(threshold) or " Divide an amount by the book's exposure."
    return f"Thresholds are fractions of the exposure, so {threshold:,.12g} is more than all of it.{fix}"


def printable(text: str) -> str:
    """Text with its control characters spelled out, so that a user's file cannot steer a terminal."""
    return _CONTROL.sub(lambda match: repr(match[0])[1:-1], text)


def aligned(rows: Sequence[Sequence[str]], right: Collection[int] = ()) -> list[str]:
    """Rows as lines of aligned columns, those in `right` flush right. Nothing is ever cut off."""
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    pads = [str.rjust if at in right else str.ljust for at in range(len(widths))]
    return ["  ".join(map(operator.call, pads, row, widths)).rstrip() for row in rows]


def creditor_rank(name: str) -> tuple[bool, str]:
    """Sorts creditors as joint outputs take them: by the alphabet, but `senior` first."""
    return name != "senior", name.casefold()
