"""A mixture's groups of alike names in one row, over all its blocks, and who they are."""

from dataclasses import replace
from functools import cached_property
from itertools import pairwise
from typing import cast

import numpy as np

from gridrisk.methods.integration.support import fixed_losses, outcome_count
from gridrisk.mixture.blocks import Mixture, Roster
from gridrisk.mixture.ladders import Ladders
from gridrisk.models.base import MixtureModel
from gridrisk.numerics import runs
from gridrisk.numerics.arrays import Floats, Ints


class Groups:
    """What is known of each group whatever the state. Losses are one name's, as shares of the book.

    Figures are found for *columns*: the groups, or `by_step` the steps of their `Ladders`.
    """

    def __init__(self, mixture: Mixture, by_step: bool = False) -> None:
        self.mixture, self.by_step = mixture, by_step
        self.blocks = blocks = mixture.blocks
        self.starts = np.cumsum([0, *(len(block.counts) for block in blocks)])
        #: Where each block's groups stand.
        self.of_block = [slice(start, end) for start, end in pairwise(self.starts)]
        #: The number of names, over all copies.
        self.counts: Floats = np.concatenate([block.counts * block.copies for block in blocks])
        #: The exposure of those names, and of one.
        self.exposure: Floats = np.concatenate([block.exposure * block.copies for block in blocks])
        self.each = self.exposure / self.counts
        self.laws = mixture.median_laws()
        widths = (
            [np.diff(cast(Ladders, law).steps.starts) for law in self.laws]
            if by_step
            else [np.ones(len(self), int)]
        )
        #: Where each group's columns begin, where each block's stand, and each column's group.
        self.column_starts = runs.starts_of(np.concatenate(widths))
        self.columns_of_block = [slice(*ends) for ends in pairwise(self.column_starts[self.starts])]
        self.owners = runs.owners(self.column_starts)

    def __len__(self) -> int:
        return len(self.counts)

    def holding(self, exposure: Floats, counts: Floats | None = None) -> Mixture:
        """The mixture with another `exposure` in each group, and perhaps other `counts`."""
        counts = self.counts if counts is None else counts
        blocks = (
            replace(block, exposure=exposure[at] / block.copies, counts=counts[at] / block.copies)
            for block, at in zip(self.blocks, self.of_block, strict=True)
        )
        return replace(self.mixture, blocks=tuple(blocks))

    def places(self, roster: Roster) -> Ints:
        """Each entry's group."""
        return self.starts[roster.blocks] + roster.groups

    @cached_property
    def extremes(self) -> tuple[Floats, Floats]:
        """A name's largest gain and largest loss, neither below 0."""
        ends = [
            [np.broadcast_to(end, (1, len(block.counts)))[0] for end in law.bounds(0.0)]
            for block, law in zip(self.blocks, self.laws, strict=True)
        ]
        low, high = np.hstack(ends) * self.each
        return np.maximum(-low, 0.0), np.maximum(high, 0.0)

    @cached_property
    def values(self) -> Floats | None:
        """All losses that the names can have; None if any law is continuous, or moves with the state."""
        found = [fixed_losses(law, self.each[at]) for law, at in zip(self.laws, self.of_block, strict=True)]
        known = [each for each in found if each is not None]
        return np.concatenate(known) if len(known) == len(found) else None

    @cached_property
    def outcomes(self) -> float:
        """How many losses a name can have in one state, on average; 0 if any law is continuous."""
        counts = [outcome_count(law) for law in self.laws]
        return sum(counts) / len(self) if all(counts) else 0.0


def roster_of(model: MixtureModel, groups: Groups) -> Roster:
    """The model's names. Where it has none, an entry for each group."""
    if (roster := model.roster()) is not None:
        return roster
    places = np.arange(len(groups))
    blocks = np.searchsorted(groups.starts, places, side="right") - 1
    return Roster(
        tuple(model.row_labels()["name"]), None, blocks, places - groups.starts[blocks], groups.counts
    )
