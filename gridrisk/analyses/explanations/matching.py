"""Which rows of two books are the same loan, the same obligor and the same group."""

from collections import Counter, defaultdict
from collections.abc import Hashable, Iterator, Sequence

import numpy as np

from gridrisk.numerics.arrays import Ints
from gridrisk.portfolio.books import Labels, LoanBook
from gridrisk.portfolio.labels import label_key
from gridrisk.text import counted

#: Names barely match if less than this share of the smaller book's rows is in the other.
_FEW = 0.5


def match_rows(before: LoanBook, after: LoanBook) -> tuple[Ints, Ints, list[str]]:
    """Each loan's row in either book, or −1, in the order of the earlier book; and the notes."""
    names = [list(map(label_key, book.name)) for book in (before, after)]
    repeated = {name for own in names for name, count in Counter(own).items() if count > 1}
    partner = np.full(len(before), -1)
    places = {name: row for row, name in enumerate(names[1]) if name not in repeated}
    partner[:] = [places.get(name, -1) for name in names[0]]
    guessed = 0
    # Rows of one name and obligor are told apart by their figures, and failing that by their size.
    for figures in ("exposure", "lgd"), ("exposure",), ():
        taken = set(partner.tolist()) if repeated else set()
        waiting = defaultdict(list)
        for key, row in _keyed(after, names[1], repeated, figures):
            if row not in taken:
                waiting[key].append(row)
        for key, row in reversed(list(_keyed(before, names[0], repeated, figures))):
            if partner[row] < 0 and waiting[key]:
                guessed += not figures and len(waiting[key]) > 1
                partner[row] = waiting[key].pop()
    fresh = np.setdiff1d(np.arange(len(after)), partner)
    old = np.concatenate([np.arange(len(before)), np.full(len(fresh), -1)])
    return (
        old,
        np.concatenate([partner, fresh]),
        list(_notes(before, after, int((partner >= 0).sum()), guessed)),
    )


def match_parties(*books: LoanBook) -> tuple[Ints, Ints]:
    """The obligor and the group of all books' rows, as numbers that hold across the books."""
    obligors = _identities([(book.obligor_name, book.obligor) for book in books])
    if all(book.group is book.obligor for book in books):
        return obligors, obligors
    return obligors, _identities([(_group_keys(book), book.group) for book in books])


def _group_keys(book: LoanBook) -> Labels:
    """The groups' names. An obligor that stands alone is not the parent who happens to have its name."""
    if book.group_name is book.obligor_name:
        return book.group_name
    has_members = np.bincount(book.group, book.group_name[book.group] != book.obligor_name[book.obligor]) > 0
    parents = set(map(label_key, book.group_name[has_members]))
    pairs = zip(book.group_name, has_members, strict=True)
    return np.array(
        [f"{name} (alone)" if not has and label_key(name) in parents else name for name, has in pairs], object
    )


def _identities(sides: Sequence[tuple[Labels, Ints]]) -> Ints:
    """From each book's names and each row's place among them, one number for a name in both books' rows."""
    known: dict[str, int] = {}
    return np.concatenate(
        [
            np.array([known.setdefault(label_key(name), len(known)) for name in names])[rows]
            for names, rows in sides
        ]
    )


def _keyed(
    book: LoanBook, names: Sequence[str], repeated: set[str], figures: tuple[str, ...]
) -> Iterator[tuple[Hashable, int]]:
    """The rows whose names repeat, from the smallest up."""
    rows = [row for row, name in enumerate(names) if name in repeated] if repeated else []
    columns = [each for name in figures if (each := getattr(book, name)) is not None]
    for row in sorted(rows, key=lambda row: (book.exposure[row], 0 if book.lgd is None else book.lgd[row])):
        yield (names[row], label_key(book.obligor_name[book.obligor[row]]), *(c[row] for c in columns)), row


def _notes(before: LoanBook, after: LoanBook, matched: int, guessed: int) -> Iterator[str]:
    fix = "Name the column that identifies a loan, as in model.columns.name=HEADER."
    if unnamed := [book.label for book in (before, after) if not book.columns.keys() & {"name", "obligor"}]:
        yield f"{unnamed[0]} has no column of names, so its rows are matched by their numbers. {fix}"
    if matched < _FEW * min(len(before), len(after)):
        yield (
            f"The names of the two books barely match: only {matched:,} of {counted(len(before), 'row')} "
            f"before ({before.name[0]!r}, …) are among the {len(after):,} after ({after.name[0]!r}, …). "
            f"The others count as gone and new. That usually means that the id column has changed. {fix}"
        )
    if guessed:
        yield f"Some rows share a name and have changed, so they were matched in order of size. {fix}"
