"""From what each row can lose to its borrower's steps, and back."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from gridrisk.mixture.blocks import RowSplit
from gridrisk.mixture.steps import Steps
from gridrisk.models.loans import Loans
from gridrisk.numerics import runs
from gridrisk.numerics.arrays import Floats, Ints
from gridrisk.parameters import ParameterError

#: Below this share of the book, a borrower's beta LGDs become one. A table of their sum takes a millisecond.
LEAST_BLENDED = 1e-3
#: So do those of a borrower with more rungs than this, whose work grows with the square of their number.
_MOST_BLENDED_RUNGS = 16


class RowLosses(NamedTuple):
    """Losses that rows suffer when their borrower's latent variable falls below a barrier.

    A loan that can only default has one entry. A loan that migrates has one for each barrier.
    """

    row: Ints
    #: The probability of that over the horizon.
    pd: Floats
    #: The amount that the LGD applies to; negative for a gain.
    exposure: Floats
    lgd: Floats
    #: 0 for a fixed LGD, and None if all are.
    lgd_std: Floats | None = None
    systematic_lgd: float = 0.0

    def steps(self, loans: Loans) -> tuple[Steps, RowSplit]:
        """Each borrower's steps, whatever the order of the rows, and how the rows share them."""
        varies = self.lgd_std is not None or self.systematic_lgd > 0
        live = np.flatnonzero((self.pd * self.exposure * self.lgd) != 0)
        owner = loans.borrower[self.row[live]]
        idle = np.flatnonzero(np.bincount(owner, minlength=len(loans.first_row)) == 0)
        owner = np.append(owner, idle)

        def padded(values: Floats) -> Floats:
            return np.append(values[live], np.zeros(len(idle)))

        pd, amount, lgd = padded(self.pd), padded(self.exposure), padded(self.lgd)
        if not varies:
            # Fixed losses at one barrier are one step, whatever their LGDs.
            amount, lgd = amount * lgd, np.ones(len(lgd))
        traits = [
            pd,
            lgd if varies else np.sign(amount),
            *([] if self.lgd_std is None else [padded(self.lgd_std)]),
        ]
        order = _sorted(owner, [*traits, amount])
        fresh = np.logical_or.reduce([np.diff(each[order], prepend=-2) != 0 for each in (owner, *traits)])
        first, starts = order[fresh], np.append(np.flatnonzero(fresh), len(order))
        amounts, whole = runs.sums(amount[order], starts), loans.shares * loans.total_exposure
        steps = Steps(
            runs.starts_of(np.bincount(owner[first])),
            pd[first],
            amounts / np.where(whole > 0, whole, 1.0)[owner[first]],
            lgd[first],
            None if self.lgd_std is None else traits[2][first],
            systematic_lgd=self.systematic_lgd,
        )
        step = np.empty(len(order), int)
        step[order] = np.cumsum(fresh) - 1
        step, owner = step[: len(live)], owner[: len(live)]
        split = RowSplit(
            self.row[live], owner, amount[: len(live)] / amounts[step], step - steps.starts[owner]
        )
        return steps if self.lgd_std is None else _blended(steps, loans), split

    def split(self, loans: Loans) -> RowSplit | None:
        """Each row's share of its borrower's loss, if that share is the same in every outcome."""
        owner = loans.borrower
        if loans.stand_alone:
            return RowSplit(owner, owner, np.ones(len(owner)))
        is_fixed = self.lgd_std is None and not self.systematic_lgd
        traits = [self.pd] if is_fixed else [self.pd, self.lgd, self.lgd_std]
        if len(self.row) > len(owner) or not all(each is None or loans.agree_on(each) for each in traits):
            return None
        amount = self.exposure * self.lgd
        whole = np.bincount(owner, amount)
        return RowSplit(self.row, owner, amount / np.where(whole > 0, whole, 1.0)[owner])


def default_losses(loans: Loans, pd: Floats, systematic_lgd: float = 0.0) -> RowLosses:
    """Of rows that lose only by default, with these pds over the horizon."""
    lgd, lgd_std = loans.rows("lgd"), loans.rows("lgd_std")
    exposure = loans.exposure * loans.unsecured
    if not lgd_std.any():
        return RowLosses(np.arange(len(pd)), pd, exposure, loans.stressed_lgd(lgd), None, systematic_lgd)
    room = lgd * (1 - lgd)
    if not (fits := (lgd_std == 0) | (lgd_std**2 < room)).all():
        problem = "is too wide for a loss between 0 and 1. It must be below √(lgd × (1 − lgd))."
        if loans.book and "lgd_std" in loans.book.columns:
            loans.book.columns["lgd_std"].require(fits, problem)
        raise ParameterError("lgd_std", f"with an lgd of {lgd[~fits][0]:g}, {lgd_std[~fits][0]:g} {problem}")
    lgd = loans.stressed_lgd(lgd)
    # A shifted LGD keeps the sum of its beta law's shapes, and so stays a law.
    lgd_std = lgd_std * np.sqrt(lgd * (1 - lgd) / np.where(room > 0, room, 1.0))
    # A narrower law is as good as fixed, and SciPy finds no quantiles for it.
    varies = (lgd_std > 1e-6) & (exposure > 0)
    return RowLosses(
        np.arange(len(pd)), pd, exposure, lgd, lgd_std * varies if varies.any() else None, systematic_lgd
    )


def _sorted(owner: Ints, keys: list[Floats]) -> Ints:
    """The order by owner and then by the keys, which only owners of several entries need."""
    order = np.argsort(owner, kind="stable")
    several = np.bincount(owner)[owner[order]] > 1
    entries = order[several]
    order[several] = entries[np.lexsort([each[entries] for each in (*keys[::-1], owner)])]
    return order


def _blended(steps: Steps, loans: Loans) -> Steps:
    """Mark the rungs whose beta LGDs are worth a table, and note the large borrowers that get none."""
    assert steps.lgd_std is not None
    possible = runs.differences(steps.pd[None], steps.starts)[0] > 0
    large = loans.shares >= LEAST_BLENDED
    few = runs.sums(possible.astype(float), steps.starts) <= _MOST_BLENDED_RUNGS
    tabulated = large & few & (not steps.systematic_lgd)
    loans.note_on(
        (large & ~tabulated & (runs.sums(steps.varies.astype(float), steps.starts) > 1))[loans.borrower],
        "for {}, one beta law stands for the beta LGDs of a borrower's defaulted rows. It has their "
        "mean and nearly their deviation.",
    )
    return replace(steps, blended=possible & tabulated[steps.owner])
