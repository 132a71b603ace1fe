"""Plain text for the terminal. Results go to standard output, all else to standard error."""

import sys
from collections.abc import Collection, Sequence

from gridrisk.text import aligned, printable


def show(result: object) -> None:
    """Print lines of a result, which may hold a user's text."""
    print(_lines(result))


def say(message: object) -> None:
    """Tell the user something that is not a result."""
    print(_lines(message), file=sys.stderr, flush=True)


def note(message: object) -> None:
    """Say what was assumed or left out."""
    say(f"Note: {message}")


def _lines(text: object) -> str:
    return "\n".join(map(printable, str(text).split("\n")))


def print_columns(rows: Sequence[Sequence[str]], right: Collection[int] = ()) -> None:
    """Print rows, which may hold a user's text, in aligned columns."""
    for line in aligned([[printable(str(cell).replace("\n", " ")) for cell in row] for row in rows], right):
        print(line)
