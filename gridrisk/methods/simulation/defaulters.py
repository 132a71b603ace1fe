"""Finding the names that default, without a draw for each name where that can be helped."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from gridrisk.methods.simulation.tilting import Tilting
from gridrisk.numerics.arrays import Floats, Ints


class Hits(NamedTuple):
    """In state `states[j]`, `counts[j]` names of group `groups[j]` default; one each if `counts` is None."""

    states: Ints
    groups: Ints
    counts: Ints | None


class BinomialGroups:
    """Some of a block's groups, drawn from a table of their chances: a binomial count each."""

    def __init__(self, groups: Ints, counts: Floats, sizes: Floats) -> None:
        #: Single names come first. A uniform number decides those.
        self.groups = groups[np.argsort(counts[groups] > 1, kind="stable")]
        self.counts, self.sizes = counts[self.groups], sizes[self.groups]
        self.singles = int(np.count_nonzero(self.counts == 1))

    def draw(self, chances: Floats, tilting: Tilting | None, rng: np.random.Generator) -> Iterator[Hits]:
        """From the chances of `groups`, n × len(groups)."""
        if tilting:
            chances = tilting.raise_chances(chances, self.sizes, self.counts)
        if self.singles:
            hit = rng.random((len(chances), self.singles)) < chances[:, : self.singles]
            states, columns = np.divmod(np.flatnonzero(hit), self.singles)
            if tilting:
                tilting.record(hit, self.sizes[: self.singles])
            yield Hits(states, self.groups[columns], None)
        if self.singles < len(self.groups):
            pooled = slice(self.singles, None)
            numbers = rng.binomial(self.counts[pooled].astype(np.int64), chances[:, pooled].clip(0.0, 1.0))
            if tilting:
                tilting.record(numbers, self.sizes[pooled])
            states, columns = np.nonzero(numbers)
            yield Hits(states, self.groups[pooled][columns], numbers[states, columns])
