"""A few names whose losses move with the state: every outcome in every state, gathered in narrow bins."""

from collections.abc import Sequence

import numpy as np

from gridrisk.methods.integration.quadrature import Mixed, Resolution, Rule
from gridrisk.mixture.blocks import Block
from gridrisk.mixture.ladders import Ladders
from gridrisk.mixture.laws import NameLaw
from gridrisk.numerics import cumulants as algebra
from gridrisk.numerics.arrays import Floats, Ints
from gridrisk.numerics.compiled import kernel
from gridrisk.risk.curve import LossCurve

#: The most outcomes of a block are 2 to this power.
_MOST_BITS = 16
#: A loss's bin is its float, cut to so many bits after the first. They cover so many octaves below 2.
_BITS, _OCTAVES = 12, 30
_SHIFT = 52 - _BITS
_FIRST_BIN = (1024 - _OCTAVES) << _BITS


def can_list_moving(blocks: Sequence[Block], laws: Sequence[NameLaw]) -> bool:
    """Whether every block has moving losses, and few enough outcomes."""
    return all(
        block.moves_losses
        and isinstance(law, Ladders)
        and block.counts @ np.log2(np.diff(law.starts) + 1) <= _MOST_BITS
        for block, law in zip(blocks, laws, strict=True)
    )


def list_moving(block: Block, rule: Rule, resolution: Resolution) -> Mixed:
    """Each bin becomes an atom at its mean, which moves no loss by more than about 0.01%."""
    names = np.repeat(np.arange(len(block.counts)), block.counts.astype(int))
    bins = np.zeros((_OCTAVES << _BITS, 1 + len(rule.weights)))
    for states in block.batches(np.arange(len(rule.variates))):
        law = block.given(rule.variates[states])
        assert isinstance(law, Ladders)
        losses = law.rung_losses * (block.exposure / block.counts)[law.steps.owner]
        weights = np.ascontiguousarray(rule.weights[:, states].T)
        _add_outcomes(losses, law.rung_chances, law.starts, names, weights, 1e-4 * resolution.depth, bins)
    sums, *masses = bins[bins[:, 1] > 0].T
    curves = [LossCurve.from_atoms(sums / masses[0], row) for row in masses]
    return Mixed(curves, algebra.of_mixtures(rule.cumulants(block), rule.weights))


@kernel
def _add_outcomes(
    losses: Floats, chances: Floats, starts: Ints, names: Ints, weights: Floats, least: float, bins: Floats
) -> None:
    """Adds each outcome's mass times its loss, and its mass under each column of weights, to its bin.

    An outcome below the mass `least` is not split further, and takes the remaining names at no loss.
    """
    room = (starts[-1] + 1) * len(names) + 1
    lost, mass, depth = np.empty(room), np.empty(room), np.empty(room, np.int64)
    for i in range(len(weights)):
        lost[0], mass[0], depth[0], waiting = 0.0, 1.0, 0, 1
        while waiting:
            waiting -= 1
            loss, chance = lost[waiting], mass[waiting]
            for place in range(depth[waiting], len(names)):
                if chance * weights[i, 0] < least:
                    break
                spared = 1.0
                for k in range(starts[names[place]], starts[names[place] + 1]):
                    lost[waiting], mass[waiting], depth[waiting] = (
                        loss + losses[i, k],
                        chance * chances[i, k],
                        place + 1,
                    )
                    spared -= chances[i, k]
                    waiting += 1
                chance *= max(spared, 0.0)
            # No loss at all keeps a bin to itself.
            at = max(int(np.float64(loss).view(np.int64) >> _SHIFT) - _FIRST_BIN, 1) if loss > 0.0 else 0
            bins[at, 0] += chance * weights[i, 0] * loss
            for r in range(weights.shape[1]):
                bins[at, 1 + r] += chance * weights[i, r]
