"""One simulation of a mixture, in fixed random streams."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from gridrisk.methods.simulation.book import BookSampler
from gridrisk.methods.simulation.shifts import fit_shifts
from gridrisk.methods.simulation.states import Draws, Stream, VariateLayout
from gridrisk.mixture.blocks import Mixture
from gridrisk.numerics.arrays import Floats
from gridrisk.risk.request import Request
from gridrisk.risk.sampled import REPLICATES, Tally
from gridrisk.risk.sampling_errors import Survey

_SLOTS_A_STREAM = 500
# Each part is a histogram of about 1 MB, and a cluster holds them all until they are joined.
_MOST_PARTS = 256
# A part takes a few seconds: this many scenarios times groups, a scenario costing as much as 100 groups.
_WORK_A_PART = 2e9
# With so many unshifted scenarios beyond a loss, no way to it that matters is missed.
_AMPLE = 1000


@dataclass(frozen=True, eq=False)
class WeightedStates:
    """A batch of states of the economy. The mean of weights·f(state) over all batches estimates E[f]."""

    weights: Floats
    _variates: Floats
    _layout: VariateLayout
    #: A generator for whatever else is drawn at these states. Using it changes no state.
    rng: np.random.Generator

    def of_block(self, index: int) -> Floats:
        """The variates for the `given` of a block: row i·copies + c is copy c in state i."""
        return self._layout.of_block(index, self._variates)


def count_parts(mixture: Mixture, scenarios: int) -> int:
    """Into how many parts the streams fall."""
    work = scenarios * sum(block.copies * (100 + len(block.counts)) for block in mixture.blocks)
    return max(min(int(work / _WORK_A_PART), _count_streams(scenarios), _MOST_PARTS), 1)


def _count_streams(scenarios: int) -> int:
    return -(-scenarios // (REPLICATES * _SLOTS_A_STREAM))


class Simulation:
    """A mixture with its proposal. The same arguments give the same scenarios, in any process."""

    def __init__(
        self, mixture: Mixture, request: Request, scenarios: int, *, shifted: bool, stratified: bool
    ) -> None:
        self.book = BookSampler(mixture)
        self.seed = request.seed
        self.slots, self.streams = -(-scenarios // REPLICATES), _count_streams(scenarios)
        # Without shifts the pilots only lay out the bins and look for what the run might miss.
        pilot_slots = min(max(self.slots // 60, 10), 80) if shifted or stratified else 10
        pilots, fitted, shares = fit_shifts(self.book, request, pilot_slots)
        if not shifted:
            shares = np.eye(1, len(shares))[0]
        proposal = pilots.proposal(fitted, shares)
        used, rungs = np.unique(proposal.components.rungs, return_inverse=True)
        self.tilts, self.guide = pilots.ways.tilts[used], pilots.losses
        self.proposal = replace(
            proposal,
            components=proposal.components._replace(rungs=rungs),
            direction=proposal.direction if stratified else None,
        )
        count, (losses, chances) = self.slots * REPLICATES, pilots.ways.unreached
        self.survey = Survey(
            np.append(pilots.losses, losses),
            np.append(pilots.weights, chances),
            1 / (count * np.append(pilots.density(fitted, shares), np.full(len(losses), shares[0]))),
            min(pilots.ways.served, _AMPLE / (count * shares[0])),
        )

    def tally(self, part: int = 0, parts: int = 1) -> Tally:
        """The losses of one part of the streams."""
        tally = Tally(step=self.book.step, highest=self.book.highest, guide=self.guide, survey=self.survey)
        for draws in self._draws(range(self.streams * part // parts, self.streams * (part + 1) // parts)):
            losses, log_ratios = self.book.draw(draws, self.tilts)
            tally.add(losses, self.proposal.weights(draws.variates, log_ratios))
        return tally

    def states(self) -> Iterator[WeightedStates]:
        """The states of all streams, weighted for names that follow their true law."""
        for draws in self._draws(range(self.streams)):
            weights = self.proposal.weights(draws.variates)
            yield WeightedStates(weights, draws.variates, self.book.layout, draws.rng)

    def _draws(self, streams: range) -> Iterator[Draws]:
        for stream in streams:
            slots = self.slots * (stream + 1) // self.streams - self.slots * stream // self.streams
            yield from self.proposal.draw(slots, self.seed, Stream.MAIN, stream)
