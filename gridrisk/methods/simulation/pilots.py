"""Short pilot runs, pooled, from which a simulation learns how much each way into the tail matters."""

import numpy as np

from gridrisk.methods.simulation.book import BookSampler
from gridrisk.methods.simulation.states import Proposal, ScenarioLaws, Stream
from gridrisk.methods.simulation.ways import Ways
from gridrisk.numerics.arrays import Floats


class Pilots:
    """The scenarios of all pilots so far, of which only what the densities need is kept.

    A run draws from the `ways` and from components that were fitted to earlier runs. Wherever there are
    shares or densities, those of the ways come first.
    """

    def __init__(self, book: BookSampler, ways: Ways, seed: int) -> None:
        self.book, self.ways, self.seed = book, ways, seed
        self.losses = np.zeros(0)
        #: The probability that each scenario stands for, as if all came from one mixture of the runs' laws.
        self.weights = np.zeros(0)
        self.moments = np.zeros((2 * len(book.layout.copies), 0))
        #: The log likelihood ratio of each scenario's names under each tilt.
        self.log_ratios = np.zeros((len(ways.tilts), 0))
        self.of_ways = np.zeros((len(ways.components.rungs), 0))
        self._fitted, self._drawn = ways.components.take(slice(0)), np.zeros(len(self.of_ways))
        self._runs = 0

    def proposal(self, fitted: ScenarioLaws, shares: Floats) -> Proposal:
        """The components with a share. The fitted ones follow the true law, so that they keep their place."""
        order = np.r_[0, len(self.of_ways) : len(shares), 1 : len(self.of_ways)]
        order = order[shares[order] > 0]
        components = self.ways.components.join(fitted).take(order)
        return Proposal(self.book.layout, components, shares[order], fitted.means.sum(axis=0))

    def run(self, fitted: ScenarioLaws, shares: Floats, slots: int) -> None:
        """Add one more run."""
        layout, count = self.book.layout, len(self.of_ways)
        pieces = [(self.losses, self.moments, self.log_ratios, self.of_ways)]
        for draws in self.proposal(fitted, shares).draw(slots, self.seed, Stream.PILOT, self._runs):
            losses, log_ratios = self.book.draw(draws, self.ways.tilts)
            if self.book.step:
                losses = np.rint(losses / self.book.step) * self.book.step
            moments = layout.moments(draws.variates)
            of_ways = self.ways.components.densities(layout, moments, log_ratios, draws.variates)
            pieces.append((losses, moments, log_ratios, of_ways))
        self.losses, self.moments, self.log_ratios, self.of_ways = (
            np.concatenate(each, axis=-1) for each in zip(*pieces, strict=True)
        )
        self._runs += 1
        self._fitted, self._drawn = self._fitted.join(fitted), np.append(self._drawn, slots * shares[count:])
        self._drawn[:count] += slots * shares[:count]
        inverse = 1 / self.density(self._fitted, self._drawn)
        self.weights = inverse / inverse.sum()

    def of_fitted(self, fitted: ScenarioLaws) -> Floats:
        """Each component's density over the true one, components × scenarios."""
        return fitted.densities(self.book.layout, self.moments, self.log_ratios)

    def density(self, fitted: ScenarioLaws, shares: Floats) -> Floats:
        """The same for a mixture of the ways and the fitted components."""
        ways, rest = np.split(shares, [len(self.of_ways)])
        return np.einsum("k,kn->n", ways, self.of_ways) + np.einsum("k,kn->n", rest, self.of_fitted(fitted))
