"""One simulation of a mixture, in fixed random streams."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from gridrisk.methods.simulation.book import BookSampler
from gridrisk.methods.simulation.shifts import aim
from gridrisk.methods.simulation.states import Draws, Proposal, ScoreLayout, Stream
from gridrisk.methods.simulation.tilting import Tilting
from gridrisk.mixture.blocks import Mixture
from gridrisk.numerics.arrays import Floats
from gridrisk.risk.request import Request
from gridrisk.risk.sampled import REPLICATES, Tally

_SLOTS_A_STREAM = 500
# Each part is a histogram of about 1 MB, and a cluster holds them all until they are joined.
_MOST_PARTS = 256
# A part takes a few seconds: this many scenarios times groups, a scenario costing as much as 100 groups.
_WORK_A_PART = 2e9


@dataclass(frozen=True, eq=False)
class WeightedStates:
    """A batch of states of the economy. The mean of weights·f(state) over all batches estimates E[f]."""

    weights: Floats
    _variates: Floats
    _layout: ScoreLayout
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
        pilot_slots = min(max(self.slots // 60, 10), 80)
        self.proposal = Proposal.plain(self.book.layout.size)
        if shifted or stratified:
            aimed, self.guide = aim(self.book, request, pilot_slots)
            self.proposal = replace(
                aimed if shifted else self.proposal, direction=aimed.direction if stratified else None
            )
        else:
            pieces = self.proposal.draw(pilot_slots, self.seed, Stream.GUIDE)
            self.guide = np.concatenate([self.book.draw(draws.variates, None, draws.rng) for draws in pieces])

    def tally(self, part: int = 0, parts: int = 1) -> Tally:
        """The losses of one part of the streams."""
        book, proposal = self.book, self.proposal
        tally = Tally(step=book.step, highest=book.highest, guide=self.guide)
        for draws in self._draws(range(self.streams * part // parts, self.streams * (part + 1) // parts)):
            tilting = Tilting.start(proposal.tilts, draws.components) if proposal.tilts.any() else None
            losses = book.draw(draws.variates, tilting, draws.rng)
            tally.add(losses, proposal.weights(draws, tilting.log_ratios if tilting else None))
        return tally

    def states(self) -> Iterator[WeightedStates]:
        """The states of all streams, weighted for names that follow their true law."""
        for draws in self._draws(range(self.streams)):
            yield WeightedStates(self.proposal.weights(draws), draws.variates, self.book.layout, draws.rng)

    def _draws(self, streams: range) -> Iterator[Draws]:
        for stream in streams:
            slots = self.slots * (stream + 1) // self.streams - self.slots * stream // self.streams
            yield from self.proposal.draw(slots, self.seed, Stream.MAIN, stream)
