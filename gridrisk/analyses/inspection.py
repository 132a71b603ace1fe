"""How a loan tape was understood, before anything is solved."""

from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import asdict, dataclass
from typing import Any

import numpy as np

from gridrisk.errors import InputError
from gridrisk.models.loans import Loans
from gridrisk.numerics.arrays import Floats, Ints
from gridrisk.portfolio.books import Labels, LoanBook
from gridrisk.portfolio.labels import label_key
from gridrisk.portfolio.ratings import are_agency_ratings, sort_ratings
from gridrisk.text import aligned, counted, printable

_SLICED_BY = ("sector", "rating", "currency")
_RATES = ("pd", "lgd", "lgd_std", "ccf", "correlation")
_LARGEST = 10
_MOST_LINES = 25


@dataclass(frozen=True, repr=False)
class Inspection:
    """What `gridrisk inspect` shows. Amounts are after exchange rates, conversion factors and levers."""

    file: str
    #: The header that plays each part, and the headers that play none, though they can serve as labels.
    columns: dict[str, str]
    unused: list[str]
    rows: int
    obligors: int
    groups: int
    total_exposure: float
    #: The totals of `drawn`, `undrawn` and `collateral`, where the tape has them, before any lever.
    amounts: dict[str, float]
    #: The least, the mean by exposure and the most of the pds, LGDs, maturities and the like, as read.
    ranges: dict[str, dict[str, float]]
    #: For sector, rating and currency: each label's `name`, `rows`, `exposure` and `share`.
    exposure_by: dict[str, list[dict[str, Any]]]
    #: The same for the largest groups. An obligor without a parent is a group of its own.
    largest: list[dict[str, Any]]
    notes: list[str]
    #: Why the model cannot take the tape yet, if it cannot.
    problem: str | None
    #: The text of a job file.
    job: str

    def to_dict(self) -> dict[str, Any]:
        """All fields, ready for JSON."""
        return asdict(self)

    def __repr__(self) -> str:
        return "\n\n".join("\n".join(map(printable, lines)) for lines in self._paragraphs() if lines)

    def _paragraphs(self) -> Iterator[Sequence[str]]:
        counts = (counted(getattr(self, f"{noun}s"), noun) for noun in ("row", "obligor", "group"))
        amounts = {"exposure": self.total_exposure, **self.amounts}
        yield [f"{self.file}: {', '.join(counts)}"]
        yield _table([[name, self._amount(amount)] for name, amount in amounts.items()])
        headers = (
            self.columns | {"lgd": "1 − recovery"}
            if "lgd" in self.ranges.keys() - self.columns
            else self.columns
        )
        parts = [[part, header, *self._range(part)] for part, header in headers.items()]
        yield _table([["part", "column", "least", "mean", "most"], *parts], left=2)
        yield [f"Not used, except as labels: {', '.join(self.unused)}"] * bool(self.unused)
        largest = {"largest groups" if self.groups < self.obligors else "largest obligors": self.largest}
        for title, slices in (self.exposure_by | largest).items():
            yield _table([[title, "rows", "exposure", "share"], *map(self._line, _abridged(slices))])
        yield [f"Note: {note}" for note in self.notes]
        yield f"It cannot be solved yet: {self.problem}".splitlines() if self.problem else []
        yield self.job.splitlines()

    def _amount(self, amount: float) -> str:
        return f"{amount:,.{0 if self.total_exposure >= 1e5 else 2}f}"

    def _range(self, part: str) -> list[str]:
        if part not in self.ranges:
            return [""] * 3
        return [
            f"{100 * each:.3g}%" if part != "maturity" else f"{each:.3g}"
            for each in self.ranges[part].values()
        ]

    def _line(self, each: dict[str, Any]) -> list[str]:
        return [
            each["name"] or "(empty)",
            f"{each['rows']:,}",
            self._amount(each["exposure"]),
            f"{each['share']:.1%}",
        ]


def inspection(loans: Loans, notes: Sequence[str], problem: str | None, job: str) -> Inspection:
    """The figures of some loans that come from a book."""
    book = loans.book
    assert book is not None
    exposure_by = {}
    for name in filter(book.columns.__contains__, _SLICED_BY):
        column = book.labels(name)
        exposure_by[name] = _slices(loans, column.values, column.codes)
    if "rating" in exposure_by and are_agency_ratings(
        keys := [label_key(each["name"]) for each in exposure_by["rating"]]
    ):
        exposure_by["rating"] = [exposure_by["rating"][keys.index(key)] for key in sort_ratings(keys)]
    amounts = {"drawn": book.exposure if book.undrawn is not None else None}
    amounts |= {"undrawn": book.undrawn, "collateral": book.collateral}
    return Inspection(
        file=book.label,
        columns={
            name: column.header
            for name, column in sorted(book.columns.items(), key=lambda each: each[1].position)
        },
        unused=list(book.unused),
        rows=len(book),
        obligors=len(book.obligor_name),
        groups=len(book.group_name),
        total_exposure=loans.total_exposure,
        amounts={name: float(each.sum()) for name, each in amounts.items() if each is not None},
        ranges=_ranges(book, loans.exposure),
        exposure_by=exposure_by,
        largest=_slices(loans, book.group_name, book.group, _LARGEST),
        notes=list(dict.fromkeys(notes)),
        problem=problem,
        job=job,
    )


def _slices(loans: Loans, names: Labels, codes: Ints, most: int | None = None) -> list[dict[str, Any]]:
    """From the largest to the smallest."""
    rows, amounts = np.bincount(codes), np.bincount(codes, loans.exposure)
    shares = amounts / loans.total_exposure
    return [
        {"name": names[at], "rows": int(rows[at]), "exposure": float(amounts[at]), "share": float(shares[at])}
        for at in np.argsort(-amounts, kind="stable")[:most]
    ]


def _ranges(book: LoanBook, exposure: Floats) -> dict[str, dict[str, float]]:
    found = {}
    for name in (*_RATES, "maturity"):
        weights = book.undrawn if name == "ccf" and book.undrawn is not None else exposure
        with suppress(InputError):  # A note tells of maturities that cannot be read.
            if (values := getattr(book, name)) is not None and weights[known := ~np.isnan(values)].any():
                values = values[known]
                mean = np.average(values, weights=weights[known])
                found[name] = {"least": float(values.min()), "mean": float(mean), "most": float(values.max())}
    return found


def _abridged(slices: list[dict[str, Any]]) -> list[dict[str, Any]]:
    if len(slices) <= _MOST_LINES:
        return slices
    rest = slices[_MOST_LINES - 1 :]
    sums = {key: sum(each[key] for each in rest) for key in ("rows", "exposure", "share")}
    return [*slices[: _MOST_LINES - 1], {"name": f"({len(rest):,} others)", **sums}]


def _table(rows: list[list[str]], left: int = 1) -> list[str]:
    return aligned([list(map(printable, row)) for row in rows], right=range(left, len(rows[0])))
