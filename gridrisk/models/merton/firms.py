"""A model's firms and creditors, from its parameters and its files."""

import math
from dataclasses import replace
from functools import cached_property

import numpy as np

from gridrisk.inputs.readers.firms import read_firms
from gridrisk.mixture.blocks import Roster
from gridrisk.mixture.claims import WHOLE_DEBT
from gridrisk.models.checks import check_growth
from gridrisk.models.merton.assembly import Assembled, assemble
from gridrisk.models.merton.creditors import Single, Subordinated
from gridrisk.models.merton.draws import drawn_from
from gridrisk.models.merton.equal_names import Dealt, deal
from gridrisk.models.merton.matrix import Structure, read_structure
from gridrisk.models.merton.parameters import MertonParameters
from gridrisk.models.merton.pools import NO_BRANCH, FirmPools
from gridrisk.models.notes import Notes
from gridrisk.numerics.arrays import Floats, Ints
from gridrisk.parameters import ParameterError
from gridrisk.portfolio.books import FirmBook
from gridrisk.portfolio.labels import label_key, place_of

#: The most that σ²T and |μ|T may be.
MOST_GROWTH = 100.0
#: The most jumps that a firm may expect, where their sum is normal given their number and where it is not.
MOST_JUMPS, MOST_FITTED_JUMPS = 50.0, 10.0
#: The most that jump_std/(1 + jump_mean) may be where the sum is not normal.
WIDEST_FITTED_JUMP = 5.0


class Firms:
    """`pools` has a row for each firm of a book or a matrix, and else one for each pool of equal names."""

    def __init__(self, model: MertonParameters) -> None:
        self.model, self.division, self.notes = model, model.creditors.division(), Notes(model)
        self.book = book = self._read()
        if book and len(book.creditors) > 1:
            self.creditors, self.layers = book.creditors, (WHOLE_DEBT,) * len(book.creditors)
        else:
            self.creditors, self.layers = self.division.creditors, self.division.layers
        self.pools = self._pools(self._matrix())
        if book and model.jump_coupling == "branch":
            self._require_alike_jumps(book)

    def assemble(self, stakes: Floats) -> Assembled:
        """The loss of one who holds so much of each pool."""
        return assemble(replace(self.pools, debt=stakes[:, None]), self.model)

    def roster(self, assembled: Assembled) -> Roster | None:
        """The book's firms that have a place in a mixture."""
        book = self.book
        if book is None:
            return None
        owing = np.flatnonzero(assembled.blocks >= 0)
        branches = (*book.branches, "")  # NO_BRANCH picks the last.
        return Roster(
            names=tuple(book.names[firm] for firm in owing),
            sectors=None if book.branch is None else tuple(branches[at] for at in book.branch[owing]),
            blocks=assembled.blocks[owing],
            groups=assembled.groups[owing],
            counts=self._repeats[owing],
        )

    def _read(self) -> FirmBook | None:
        model = self.model
        if model.drawn is None and model.draw:
            raise ParameterError("draw", "nothing is drawn. Say how many firms, as in model.drawn=100.")
        if model.portfolio is None:
            for key, default in ("drawn", None), ("repeat", 1), ("without", None):
                if getattr(model, key) != default:
                    raise ParameterError(key, "this needs a book of firms. Give model.portfolio.")
            if model.columns:
                self.notes.no_effect("columns", "there is no model.portfolio")
            return None
        if model.repeat > 1 and model.correlation_matrix is not None:
            raise ParameterError("repeat", "a correlation matrix has a row for each firm. Leave one out.")
        book = read_firms(model.portfolio, model.read, model.columns)
        self.notes.add(*book.notes)
        return drawn_from(book, model.drawn, model.draw) if model.drawn else book

    @cached_property
    def _repeats(self) -> Floats:
        """How many firms each firm of the book stands for."""
        assert self.book is not None
        repeats = np.full(len(self.book.names), float(self.model.repeat))
        if self.model.without is not None:
            repeats[place_of(self.model.without, self.book.names, "firm", "without")] -= 1
        return repeats

    @cached_property
    def _senior_shares(self) -> Floats | None:
        """Each firm's own, where the book has them and they matter."""
        book = self.book
        if book and isinstance(self.model.creditors, Subordinated):
            if "senior_share" not in book.values:
                book.require_absent("senior_share")
                return None
            if "senior_share" in self.model.creditors.model_fields_set:
                self.notes.add("model.creditors.senior_share has no effect, as the book has a column for it.")
            return book.values["senior_share"]
        if book and "senior_share" in book.values:
            self.notes.add(f"{book.label}: senior_share has no effect without model/creditors=subordinated.")
        return None

    def _pools(self, matrix: Structure | None) -> FirmPools:
        book, horizon = self.book, self.model.horizon
        size = len(book.names) if book else len(matrix.branch) if matrix else self.model.size
        dealt = self._dealt(size, matrix)
        rows, debt = len(dealt.names), self._debt(dealt)
        structure = matrix or self._branches(dealt.branch)
        drift, volatility = self._values("drift", rows), self._values("volatility", rows)
        check_growth(drift, volatility, horizon, MOST_GROWTH)
        # A firm without debt has no leverage, and is left out of every mixture.
        leverage = np.maximum(self._values("leverage", rows), 1e-300)
        infinite = math.isinf(size) | (dealt.stretch == self.division.infinite)
        senior = self._senior_shares
        return FirmPools(
            counts=np.where(infinite, np.inf, self._repeats if book else dealt.names),
            debt=debt,
            cover=(drift - volatility**2 / 2) * horizon - np.log(leverage),
            deviation=volatility * math.sqrt(horizon),
            branch=structure.branch,
            copies=dealt.copies,
            correlation=structure.correlation,
            jumps=self._jumps(rows),
            loadings=structure.loadings,
            # A layer of no width has no law, and nobody holds it.
            junior=np.zeros(rows) if senior is None else np.clip(1 - senior, 1e-9, 1 - 1e-9),
        )

    def _matrix(self) -> Structure | None:
        model, book = self.model, self.book
        if model.correlation_matrix is None:
            return None
        if model.jump_coupling == "branch":
            raise ParameterError(
                "jump_coupling",
                "model.correlation_matrix leaves no branches to jump. Use independent, or no matrix.",
            )
        names = book.names if book else None
        found = read_structure(model.correlation_matrix, model.read, model.repair, names)
        self.notes.add(*found.notes)
        for key in "correlation", "branches", "branch_share", "branch_correlation":
            self.notes.no_effect(key, "the correlation matrix replaces the branches")
        if book and (book.branch is not None or "correlation" in book.values):
            self.notes.add(f"{book.label}: the correlation matrix replaces its branches and correlations.")
        return found

    def _dealt(self, size: float, matrix: Structure | None) -> Dealt:
        model, book, cuts = self.model, self.book, self.division.cuts
        if matrix or (book and book.branch is not None):
            dealt = deal(size, 1, 1.0, cuts)
        else:
            dealt = deal(size, model.branches, model.branch_share, cuts, self._numbered_branches())
        if not (book or matrix):
            return dealt
        self.notes.no_effect("size", f"the {'book' if book else 'matrix'} lists the firms")
        if book and not model.drawn and (len(dealt.names) > 1 or dealt.copies[0] > 1):
            self.notes.add(
                f"{book.label}: the firms are dealt to branches or creditors in the order of the rows, so "
                "that order matters. To place them yourself, give the book a column for branch or creditor."
            )
        return dealt.one_by_one()

    def _numbered_branches(self) -> list[int]:
        count = self.model.branches
        for label in self.model.branch_correlation:
            if not (label.isdecimal() and 1 <= int(label) <= count):
                raise ParameterError(
                    f"branch_correlation.{label}",
                    f"there is no such branch. They are numbered from 1 to model.branches, which is {count}.",
                )
        return [int(label) - 1 for label in self.model.branch_correlation]

    def _debt(self, dealt: Dealt) -> Floats:
        book, division = self.book, self.division
        if book and len(book.creditors) > 1:
            if not isinstance(self.model.creditors, Single):
                raise ParameterError(
                    "creditors",
                    f"{book.label} names its own creditors. Use model.creditors=single to keep them, or "
                    "model.columns.creditor=none to ignore them.",
                )
            debt = book.debt
        elif book and self._senior_shares is not None:
            debt = book.debt * np.column_stack([self._senior_shares, 1 - self._senior_shares])
        else:
            debt = (book.debt if book else dealt.names[:, None]) * np.array(division.holdings)[dealt.stretch]
        debt = debt * self._repeats[:, None] if book else debt
        for creditor, owed in zip(self.creditors, debt.sum(axis=0), strict=True):
            if not owed:
                raise ParameterError(
                    "creditors",
                    f"no firm owes the {creditor} creditor anything. Change first_only, shared, split or the "
                    "senior shares, or take more firms.",
                )
        if division.infinite is not None and division.infinite not in dealt.stretch:
            raise ParameterError(
                "creditors.infinite", "no firm owes that creditor alone. Change first_only or shared."
            )
        return debt

    def _branches(self, dealt: Ints) -> Structure:
        """Each row's branch and correlation, where no matrix gives them."""
        book, given = self.book, self.model.branch_correlation
        correlation = self._values("correlation", len(dealt)).copy()
        if not book or book.branch is None:
            branch, places = dealt, self._numbered_branches()
        else:
            for key in "branches", "branch_share":
                self.notes.no_effect(key, "the book has a column for branch")
            # Numbered by label, not by appearance, as a branch's number picks its random draws.
            labels = sorted(book.branches, key=label_key)
            numbers = {label: number for number, label in enumerate(labels)}
            branch = np.array([*map(numbers.get, book.branches), NO_BRANCH])[book.branch]
            places = [place_of(each, labels, "branch", f"branch_correlation.{each}") for each in given]
            if outside := np.count_nonzero(branch == NO_BRANCH):
                self.notes.add(
                    f"{book.label}: {outside} of the firms are in no branch, so have correlation 0."
                )
        for place, value in zip(places, given.values(), strict=True):
            correlation[branch == place] = value
        return Structure(branch, correlation * (branch != NO_BRANCH), np.empty((len(branch), 0)))

    def _jumps(self, rows: int) -> Floats:
        expected = self._values("jump_intensity", rows) * self.model.horizon
        if not expected.any():
            return np.zeros((rows, 3))
        mean, std = self._values("jump_mean", rows), self._values("jump_std", rows)
        fitted = self.model.jump_coupling == "branch" or self.model.jump_effect == "log"
        kind, most = ("log or branch jumps", MOST_FITTED_JUMPS) if fitted else ("jumps", MOST_JUMPS)
        if expected.max() > most:
            raise ParameterError(
                "jump_intensity", f"a firm may expect at most {most:g} {kind} up to the horizon."
            )
        if fitted and np.any(std > WIDEST_FITTED_JUMP * (1 + mean)):
            raise ParameterError(
                "jump_std", f"for {kind} it may be at most {WIDEST_FITTED_JUMP:g} × (1 + jump_mean)."
            )
        return np.column_stack([expected, mean, std])

    def _require_alike_jumps(self, book: FirmBook) -> None:
        pools = self.pools
        _, first, place = np.unique(pools.branch, return_index=True, return_inverse=True)
        jumping = (pools.branch != NO_BRANCH) & (np.bincount(place, pools.jumps[:, 0])[place] > 0)
        keys = "jump_intensity", "jump_mean", "jump_std", "correlation"
        for key, values in zip(keys, (*pools.jumps.T, pools.correlation), strict=True):
            if (differs := jumping & (values != values[first][place])).any():
                book.columns[key].refuse(
                    int(book.first_row[np.argmax(differs)]),
                    f"with jump_coupling=branch, the firms of a branch need one {key}. Make it so, or use "
                    "model.jump_coupling=independent.",
                )

    def _values(self, key: str, rows: int) -> Floats:
        """For each row, the book's column or else the model's parameter."""
        if book := self.book:
            if key in book.values:
                self.notes.no_effect(key, f"the book has a column for {key}")
                return book.values[key]
            book.require_absent(key)
            if key not in self.model.model_fields_set:
                self.notes.stands_in(key, book.label, "asset_value or leverage" if key == "leverage" else key)
        return np.full(rows, getattr(self.model, key))
