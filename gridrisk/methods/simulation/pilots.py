"""Short pilot runs, pooled, from which a simulation learns how the tail is made."""

import numpy as np

from gridrisk.methods.simulation.book import BookSampler
from gridrisk.methods.simulation.states import Proposal, Stream
from gridrisk.methods.simulation.tilting import Tilting
from gridrisk.numerics.arrays import Floats


class Pilots:
    """The scenarios of all pilots so far. Their proposals take their tilts from `ladder`, which starts at 0.

    A block's copies share one law, so only the sums of each kind's variates and of their squares are kept.
    """

    def __init__(self, book: BookSampler, seed: int) -> None:
        self.book, self.seed = book, seed
        self.ladder = book.ladder()
        #: Where each kind of variate first stands, and how many there are of it.
        _, self.firsts, self.copies = np.unique(book.layout.kinds, return_index=True, return_counts=True)
        self.losses = np.zeros(0)
        self.sums, self.squares = np.zeros((2, len(self.copies), 0))
        #: The log likelihood ratio of each scenario's names under each tilt of the ladder.
        self.log_ratios = np.zeros((len(self.ladder), 0))
        self._flown: list[tuple[Proposal, Floats]] = []

    def fly(self, proposal: Proposal, slots: int) -> None:
        """Add one more run."""
        rungs, kinds = np.searchsorted(self.ladder, proposal.tilts), self.book.layout.kinds
        by_kind = np.argsort(kinds, kind="stable")
        starts = np.cumsum(self.copies) - self.copies
        pieces = [(self.losses, self.sums, self.squares, self.log_ratios)]
        for draws in proposal.draw(slots, self.seed, Stream.PILOT, len(self._flown)):
            tilting = Tilting.start(self.ladder, rungs[draws.components])
            losses = self.book.draw(draws.variates, tilting if len(self.ladder) > 1 else None, draws.rng)
            if self.book.step:
                losses = np.rint(losses / self.book.step) * self.book.step
            variates = draws.variates[by_kind]
            sums, squares = np.add.reduceat(variates, starts), np.add.reduceat(variates**2, starts)
            pieces.append((losses, sums, squares, tilting.log_ratios))
        self._flown.append((proposal, draws.shares * slots))
        self.losses, self.sums, self.squares, self.log_ratios = (
            np.concatenate(each, axis=-1) for each in zip(*pieces, strict=True)
        )

    def weights(self) -> Floats:
        """The probability that each scenario stands for, as if all came from one mixture of the proposals."""
        density = np.zeros(len(self.losses))
        for proposal, shares in self._flown:
            means, spreads = proposal.means[:, self.firsts], proposal.spreads[:, self.firsts]
            for share, *component in zip(shares, means, spreads, proposal.tilts, strict=True):
                density += share * self.density(*component)
        return 1 / (density * (1 / density).sum())

    def density(self, mean: Floats, spread: Floats, tilt: float) -> Floats:
        """A component's density over the true one at each scenario, from each kind's mean and spread."""
        precision = spread**-2.0
        log_ratio = (
            np.einsum("k,kn->n", mean * precision, self.sums)
            + np.einsum("k,kn->n", (1 - precision) / 2, self.squares)
            - (self.copies * (mean**2 * precision / 2 + np.log(spread))).sum()
            + self.log_ratios[np.searchsorted(self.ladder, tilt)]
        )
        return np.exp(log_ratio.clip(-200.0, 200.0))
