"""Each obligor's figures, from which a threshold model's mixture is assembled."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from gridrisk.mixture.lgds import RandomLgds
from gridrisk.mixture.steps import Steps
from gridrisk.numerics import runs
from gridrisk.numerics.arrays import Floats, Ints


@dataclass(frozen=True, eq=False)
class Obligors:
    """One entry a borrower, or a single one for equal names. Outcomes run from default to the best."""

    counts: Floats
    #: Shares of the book.
    exposure: Floats
    #: The probability of each outcome but the last, or of a worse one.
    at_most: Floats
    #: The loss in each outcome, as a share of the obligor's exposure.
    losses: Floats
    #: The laws of the losses at default, unless all are fixed.
    lgds: RandomLgds | None
    correlation: Floats
    #: The factor of obligor i is means[index[i]] + directions[index[i]] @ independent normals.
    index: Ints
    directions: Floats
    means: Floats
    #: Where a borrower's rows have barriers of their own, or LGDs rise in a downturn, these are the law.
    #: `at_most` and `losses` then only sum them up: the highest pd, and the loss if every row defaults.
    steps: Steps | None = None

    @property
    def thresholds(self) -> tuple[Floats, Floats]:
        """The probabilities that need a barrier, and their correlations: a row for each entry or step."""
        if (steps := self.steps) is None:
            return self.at_most, self.correlation
        columns = [steps.pd, steps.pd * steps.lgd] if steps.systematic_lgd else [steps.pd]
        return np.column_stack(columns), self.correlation[steps.owner]

    @property
    def expected_losses(self) -> Floats:
        """Each entry's, as a share of the book's exposure, if no factor is pinned."""
        if (steps := self.steps) is not None:
            return self.exposure * runs.sums(steps.pd * steps.exposure * steps.lgd, steps.starts)
        rises = self.losses[:, :-1] - self.losses[:, 1:]
        return self.exposure * (self.losses[:, -1] + np.einsum("gb,gb->g", self.at_most, rises))

    def take(self, rows: Ints) -> Self:
        """Some of the obligors, with all the factors."""
        own = vars(self).keys() - {"directions", "means"}
        return replace(self, **{key: each[rows] for key in own if (each := getattr(self, key)) is not None})

    def in_steps(self, steps: Steps) -> Self:
        """The same borrowers with these steps for their law."""
        losses = self.losses[:, :2] * [1.0, 0.0]
        return replace(self, at_most=self.at_most[:, :1], losses=losses, lgds=None, steps=steps)

    def counting_defaults(self) -> Self:
        """The same obligors with equal exposures, which they lose in default and only there."""
        count = len(self.counts)
        return replace(
            self,
            exposure=np.full(count, 1 / count),
            at_most=self.at_most[:, :1],
            losses=np.tile([1.0, 0.0], (count, 1)),
            lgds=None,
            steps=None,
        )
