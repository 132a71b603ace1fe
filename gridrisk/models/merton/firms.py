"""A model's firms and creditors, from its parameters and its files."""

import math
from typing import TYPE_CHECKING

import numpy as np

from gridrisk.errors import suggest
from gridrisk.inputs.cells import label_key
from gridrisk.inputs.firms import FirmBook, read_firms
from gridrisk.inputs.table import refuse_lookalikes
from gridrisk.models.claims import WHOLE_DEBT
from gridrisk.models.merton.creditors import Single
from gridrisk.models.merton.equal_names import deal
from gridrisk.models.merton.matrix import Structure, read_structure
from gridrisk.models.merton.pools import NO_BRANCH, Pools
from gridrisk.numerics.compiled import Floats, Ints
from gridrisk.parameters import ParameterError

if TYPE_CHECKING:
    from gridrisk.models.merton.model import JumpDiffusion

#: The most that σ²T and |μ|T may be.
MOST_GROWTH = 100.0
#: The most jumps that a firm may expect, where their sum is normal given their number and where it is not.
MOST_JUMPS, MOST_FITTED_JUMPS = 50.0, 10.0
#: The most that jump_std/(1 + jump_mean) may be where the sum is not normal.
WIDEST_FITTED_JUMP = 5.0
_JUMP_KEYS = ("jump_intensity", "jump_mean", "jump_std")


class Firms:
    """`pools` has a row for each firm of a book or a matrix, and else one for each pool of equal names."""

    def __init__(self, model: "JumpDiffusion") -> None:
        self.model, self.division = model, model.creditors.division()
        self.book = book = read_firms(model.portfolio, model.read, model.columns) if model.portfolio else None
        self.notes = list(book.notes) if book else []
        self.creditors, self.layers = self.division.creditors, self.division.layers
        matrix = self._matrix()
        size = len(book.names) if book else len(matrix.branch) if matrix else model.size
        self._listed = bool(book or matrix)
        if self._listed:
            self._overrule("size", f"the {'book' if book else 'matrix'} lists the firms")

        names, branch, copies, stretch = self._dealt(size, matrix)
        self._rows = len(names)
        counts = np.where(math.isinf(size) | (stretch == self.division.infinite), np.inf, names)
        debt = self._debt(names, stretch)
        if matrix:
            branch, correlation, loadings, _ = matrix
        else:
            branch, correlation = self._branches(branch)
            loadings = np.empty((len(names), 0))
        drift, volatility, time = self._values("drift"), self._values("volatility"), model.horizon
        if max(volatility.max() ** 2, np.abs(drift).max()) * time > MOST_GROWTH:
            raise ParameterError(
                "horizon",
                f"volatility² × horizon and |drift| × horizon may be at most {MOST_GROWTH:g}. "
                "Rates are fractions a year (0.2 for 20%), and the horizon is in years.",
            )
        # A firm without debt has no leverage, and is left out of every mixture.
        cover = (drift - volatility**2 / 2) * time - np.log(np.maximum(self._values("leverage"), 1e-300))
        self.pools = Pools(
            counts,
            debt,
            cover,
            volatility * math.sqrt(time),
            branch,
            copies,
            correlation,
            self._jumps(),
            loadings,
        )
        if book and model.jump_coupling == "branch":
            self._require_alike_jumps(book)

    def _matrix(self) -> Structure | None:
        model, book = self.model, self.book
        if model.correlation_matrix is None:
            return None
        if model.jump_coupling == "branch":
            raise ParameterError(
                "jump_coupling",
                "model.correlation_matrix leaves no branches to jump. Use independent, or no matrix.",
            )
        found = read_structure(
            model.correlation_matrix, model.read, model.repair, book.names if book else None
        )
        self.notes += found.notes
        for key in "correlation", "branches", "branch_share", "branch_correlation":
            self._overrule(key, "the correlation matrix replaces the branches")
        if book and (book.branch is not None or "correlation" in book.values):
            self.notes.append(f"{book.label}: the correlation matrix replaces its branches and correlations.")
        return found

    def _dealt(self, size: float, matrix: Structure | None) -> tuple[Floats, Ints, Ints, Ints]:
        """Each row's number of names, branch, copies of the branch, and stretch of the `division`."""
        model, cuts = self.model, self.division.cuts
        if matrix or (self.book and self.book.branch is not None):
            pools = deal(size, 1, 1.0, cuts)
        else:
            pools = deal(size, model.branches, model.branch_share, cuts, self._numbered_branches())
        names, (branch, copies, stretch) = pools[:, 0], pools[:, 1:].T.astype(np.int64)
        if not self._listed:
            return names, branch, copies, stretch
        rows = np.repeat(np.arange(len(pools)), names.astype(np.int64) * copies)
        within = np.arange(len(rows)) - np.searchsorted(rows, rows)
        branch = branch[rows] + within // names.astype(np.int64)[rows]
        return np.ones(len(rows)), branch, np.ones(len(rows), np.int64), stretch[rows]

    def _numbered_branches(self) -> list[int]:
        count = self.model.branches
        for label in self.model.branch_correlation:
            if not (label.isdecimal() and 1 <= int(label) <= count):
                raise ParameterError(
                    f"branch_correlation.{label}",
                    f"there is no such branch. They are numbered from 1 to model.branches, which is {count}.",
                )
        return [int(label) - 1 for label in self.model.branch_correlation]

    def _debt(self, names: Floats, stretch: Ints) -> Floats:
        book, division = self.book, self.division
        if book and len(book.creditors) > 1:
            if not isinstance(self.model.creditors, Single):
                raise ParameterError(
                    "creditors",
                    f"{book.label} names its own creditors. Use model/creditors=single to keep them, or "
                    "model.columns.creditor=none to ignore them.",
                )
            self.creditors, self.layers = book.creditors, (WHOLE_DEBT,) * len(book.creditors)
            return book.debt
        debt = (book.debt if book else names[:, None]) * np.array(division.holdings)[stretch]
        for creditor, owed in zip(self.creditors, debt.any(axis=0), strict=True):
            if not owed:
                raise ParameterError(
                    "creditors",
                    f"no firm owes the {creditor} creditor anything. Change first_only, shared or split, or "
                    "take more firms.",
                )
        if division.infinite is not None and division.infinite not in stretch:
            raise ParameterError(
                "creditors.infinite", "no firm owes that creditor alone. Change first_only or shared."
            )
        return debt

    def _branches(self, dealt: Ints) -> tuple[Ints, Floats]:
        """Each row's branch and correlation."""
        book, given = self.book, self.model.branch_correlation
        correlation = self._values("correlation").copy()
        if not book or book.branch is None:
            branch, places = dealt, self._numbered_branches()
        else:
            for key in "branches", "branch_share":
                self._overrule(key, "the book has a column for branch")
            branch, known = book.branch, [label_key(label) for label in book.branches]
            for label in given:
                if label_key(label) not in known:
                    raise ParameterError(
                        f"branch_correlation.{label}",
                        f"{book.label} has no such branch. {suggest(label, book.branches)}",
                    )
            places = [known.index(label_key(label)) for label in given]
            if outside := np.count_nonzero(branch == NO_BRANCH):
                self.notes.append(
                    f"{book.label}: {outside} of the firms are in no branch, so have correlation 0."
                )
        for place, value in zip(places, given.values(), strict=True):
            correlation[branch == place] = value
        return branch, correlation * (branch != NO_BRANCH)

    def _jumps(self) -> Floats:
        model, intensity = self.model, self._values("jump_intensity")
        if not intensity.any():
            return np.zeros((self._rows, 3))
        jumps = np.column_stack([intensity * model.horizon, *map(self._values, _JUMP_KEYS[1:])])
        fitted = model.jump_effect == "log" or model.jump_coupling == "branch"
        kind, most = ("log or branch jumps", MOST_FITTED_JUMPS) if fitted else ("jumps", MOST_JUMPS)
        if jumps[:, 0].max() > most:
            raise ParameterError(
                "jump_intensity", f"a firm may expect at most {most:g} {kind} up to the horizon."
            )
        if fitted and np.any(jumps[:, 2] > WIDEST_FITTED_JUMP * (1 + jumps[:, 1])):
            raise ParameterError(
                "jump_std", f"for {kind} it may be at most {WIDEST_FITTED_JUMP:g} × (1 + jump_mean)."
            )
        return jumps

    def _require_alike_jumps(self, book: FirmBook) -> None:
        pools = self.pools
        _, first, place = np.unique(pools.branch, return_index=True, return_inverse=True)
        jumping = (pools.branch != NO_BRANCH) & (np.bincount(place, pools.jumps[:, 0])[place] > 0)
        for key, values in zip(
            (*_JUMP_KEYS, "correlation"), (*pools.jumps.T, pools.correlation), strict=True
        ):
            if (differs := jumping & (values != values[first][place])).any():
                book.columns[key].refuse(
                    int(book.first_row[np.argmax(differs)]),
                    f"with jump_coupling=branch, the firms of a branch need one {key}. Make it so, or use "
                    "model.jump_coupling=independent.",
                )

    def _values(self, key: str) -> Floats:
        """For each row, the book's column or else the model's parameter."""
        book, value = self.book, getattr(self.model, key)
        if book and key in book.values:
            self._overrule(key, f"the book gives each firm's {key}")
            return book.values[key]
        if book:
            refuse_lookalikes(key, book.lookalikes.get(key, ()))
        if book and key not in self.model.model_fields_set:
            missing = "asset_value or leverage" if key == "leverage" else key
            self.notes.append(
                f"{book.label} has no column {missing}, so all firms have model.{key}={value:g}."
            )
        return np.full(self._rows, value)

    def _overrule(self, key: str, reason: str) -> None:
        if key in self.model.model_fields_set:
            self.notes.append(f"model.{key} has no effect, as {reason}.")
