"""What a block's loss can be: its range, its lattice if it has one, and its atoms."""

from dataclasses import dataclass

import numpy as np

from gridrisk.mixture.blocks import Block
from gridrisk.mixture.ladders import FixedLadders, Ladders
from gridrisk.mixture.laws import Defaults, NameLaw, Outcomes
from gridrisk.numerics import lattices
from gridrisk.numerics.arrays import Floats

#: An infinitely fine group beside finite ones is solved as this many names.
FINEST_GROUP = 1e9
#: The most points in one state's window.
MOST_CELLS = 2**18
_MOST_LATTICE_POINTS = 2**22


def outcome_table(law: NameLaw) -> tuple[Floats, Floats] | None:
    """The values (G × M) and chances (n × G × M) of a discrete law; any chance left is that of no loss."""
    if isinstance(law, Defaults):
        return law.lgd[:, None], law.default_probability[:, :, None]
    if isinstance(law, Outcomes):
        return law.values, np.ascontiguousarray(law.probabilities)
    return None


def outcome_count(law: NameLaw) -> int:
    """How many losses all groups together can have in one state; 0 if any law is continuous."""
    if isinstance(law, Ladders):
        return len(law.steps.pd) * (law.steps.lgd_std is None)
    return table[0].size if (table := outcome_table(law)) else 0


def fixed_losses(law: NameLaw, each: Floats) -> Floats | None:
    """All losses that names with these exposures can have, if they are few and the same in every state."""
    if isinstance(law, FixedLadders):
        return law.steps.rung_losses * each[law.steps.owner]
    return (table[0] * each[:, None]).ravel() if (table := outcome_table(law)) else None


def no_loss_chance(law: NameLaw, counts: Floats) -> tuple[Floats, Floats]:
    """For each state, the probability that no name has a loss or gain, and how many are expected to."""
    chances = law.probability()
    expected = chances @ counts
    none = lattices.none_chances(np.ascontiguousarray(chances), counts, expected)
    return none, expected


@dataclass(frozen=True, eq=False)
class Support:
    """What a block's loss can be, whatever the state."""

    counts: Floats
    #: One name's exposure in each group.
    each: Floats
    low: float
    high: float
    #: The largest loss or gain of one name.
    largest: float
    #: The largest loss of each group's names, as a share of their own exposure.
    tops: Floats
    discrete: bool
    #: The step of a lattice that holds every loss and is coarse enough to use; else 0.
    step: float
    #: Whether the losses come in so few sizes that their sums cluster, although they fit no lattice.
    clustered: bool = False
    #: Whether a continuous name is smooth enough for the filter that restores its variance on a lattice.
    smooth_names: bool = True

    @property
    def order(self) -> int:
        """See `Mixed.order`. A lattice moves atoms by a share of its step, and smooth laws by far less."""
        return 1 if self.discrete else 2

    @classmethod
    def of(cls, block: Block, law: NameLaw) -> "Support":
        """From the block's law at any state."""
        counts = np.minimum(block.counts, FINEST_GROUP)
        each = block.exposure / counts
        low, high = (
            np.broadcast_to(end, (1, len(counts)))[0] if np.ndim(end) < 2 else end[0] for end in law.bounds(0)
        )
        low, high = np.minimum(low, 0.0), np.maximum(high, 0.0)
        least, most = float(low @ block.exposure), float(high @ block.exposure)
        largest, step, clustered = float(np.max(np.maximum(high, -low) * each)), 0.0, False
        if (losses := fixed_losses(law, each)) is not None and largest > 0:
            # Quiet states cost names × lattice points, and span some ten of the largest loss.
            affordable = min(most - least, 10 * largest) / min(max(4e7 / len(counts), 2000), MOST_CELLS / 2)
            finest = max((most - least) / _MOST_LATTICE_POINTS, affordable)
            amounts = np.abs(losses)
            step = lattices.common_step(amounts, finest)
            clustered = not step and len(np.unique(np.rint(50 * np.log(amounts[amounts > 0])))) <= 16
        return cls(counts, each, least, most, largest, high, outcome_count(law) > 0, step, clustered)
