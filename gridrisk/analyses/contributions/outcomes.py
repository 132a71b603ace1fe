"""A few names with a few outcomes each: contributions from the list of everything that can happen.

The enumeration of `exact` would not do: it merges names of one size, and keeps only the sums.
"""

import math
from functools import reduce

import numpy as np

from gridrisk.analyses.contributions.allocation import Change
from gridrisk.analyses.contributions.groups import Groups
from gridrisk.analyses.contributions.sampling import at_quantile, subsets
from gridrisk.analyses.contributions.states import Batch, States
from gridrisk.analyses.contributions.tails import TIE, Tail
from gridrisk.methods.integration.enumeration import joint_masses
from gridrisk.methods.integration.support import outcome_table
from gridrisk.numerics.arrays import Floats

_MOST_OUTCOMES = 2**16
_MOST_WORK = 5e8
# Sums of losses this close are one atom.
_ROUNDING = 1e-13


def can_list_outcomes(groups: Groups, states: States) -> bool:
    """Whether the outcomes are few enough."""
    if groups.values is None or groups.counts.sum() > math.log2(_MOST_OUTCOMES):
        return False
    count = math.prod(len(values) for _, values in _names(groups))
    return count <= _MOST_OUTCOMES and count * sum(len(batch.weights) for batch in states.few) <= _MOST_WORK


def tails_from_outcomes(groups: Groups, states: States, level: float, change: Change) -> Tail:
    """As `tails_from_transforms` gives them, but for no added name."""
    places, values = zip(*_names(groups), strict=True)
    losses = np.stack(np.meshgrid(*values, indexing="ij")).reshape(len(values), -1)
    chances = np.zeros((states.replicates, losses.shape[1]))
    for batch in states.few:
        for piece in batch.pieces(max(2**19 // losses.shape[1], 1)):
            chances[batch.replicate] += piece.weights @ _joint(groups, piece)
    whole, picks = losses.sum(axis=0), subsets(states.replicates)

    def read(subset: Floats, tail: float) -> Floats:
        row = subset @ chances
        weights = _weights(whole, row, tail)
        book = weights @ whole
        if change is Change.DROP:
            names = np.array([_weights(whole - own, row, tail) @ (whole - own) - book for own in losses])
        else:
            names = losses @ weights.T
        return np.column_stack([book, [np.bincount(places, each) / groups.counts for each in names.T]])

    sums = picks @ chances
    in_tail = sums @ (_weights(whole, sums[0], 1 - level)[1] / np.maximum(sums[0], 1e-300)) / sums.sum(axis=1)
    found = at_quantile(read, 1 - level, in_tail * (1 - level) * sums[0].sum())
    return Tail(found[..., 0], found[..., 1:])


def _names(groups: Groups) -> list[tuple[int, Floats]]:
    """Each name's group and losses, in the order of a batch's parts."""
    assert groups.values is not None
    # A table with one value leaves out the outcome of no loss.
    return [
        (at.start + group, np.append(values[group], [0.0] * (values.shape[1] == 1)))
        for block, at, values in zip(groups.blocks, groups.of_block, groups.values, strict=True)
        for _ in range(block.copies)
        for group in np.repeat(np.arange(len(values)), block.counts.astype(int))
    ]


def _joint(groups: Groups, batch: Batch) -> Floats:
    """The chance of every outcome in each state."""
    factors = []
    for part in batch.parts:
        block = groups.blocks[part.block]
        table = outcome_table(block.given(part.variates))
        assert table is not None
        chances = np.concatenate([table[1], 1 - table[1]], axis=2) if table[1].shape[2] == 1 else table[1]
        own = reduce(joint_masses, np.repeat(chances, block.counts.astype(int), axis=1).transpose(1, 0, 2))
        factors += [part.inner[None] @ own if part.nested else own] * len(part.copies)
    return reduce(joint_masses, factors)


def _weights(losses: Floats, chances: Floats, tail: float) -> Floats:
    """Two rows of weights, under which the outcomes' mean is the VaR and the shortfall."""
    order, tail = np.argsort(-losses), tail * chances.sum()
    place = np.searchsorted(
        np.cumsum(chances[order]), min(tail * (1 + TIE), chances.sum() * (1 - 1e-12)), "right"
    )
    var = losses[order[place]]
    at, beyond = chances * (np.abs(losses - var) <= _ROUNDING), chances * (losses > var + _ROUNDING)
    at /= at.sum()
    return np.stack([at, (beyond + (tail - beyond.sum()) * at) / tail])
