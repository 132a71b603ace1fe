"""A few names with a few outcomes each: contributions from the list of everything that can happen."""

import math
from functools import reduce
from typing import Any

import numpy as np

from gridrisk.analyses.contributions.allocation import Change
from gridrisk.analyses.contributions.groups import Groups
from gridrisk.analyses.contributions.sampling import at_quantile, subsets
from gridrisk.analyses.contributions.states import StateBatch, States
from gridrisk.analyses.contributions.tails import TIE, Tail
from gridrisk.methods.integration.enumeration import joint_masses, name_outcomes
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
    whole, picks, counts = losses.sum(axis=0), subsets(states.replicates), groups.counts[groups.owners]
    if groups.by_step:
        places, losses = _of_steps(groups, places, values)

    def read(subset: Floats, tail: float) -> Floats:
        row = subset @ chances
        weights = _weights(whole, row, tail)
        book = weights @ whole
        if change is Change.DROP:
            names = np.array([_weights(whole - own, row, tail) @ (whole - own) - book for own in losses])
        else:
            names = losses @ weights.T
        return np.column_stack([book, [np.bincount(places, each) / counts for each in names.T]])

    sums = picks @ chances
    sums /= sums.sum(axis=1, keepdims=True)
    in_tail = (1 - level) * _weights(whole, sums[0], 1 - level)[1] / np.maximum(sums[0], 1e-300)
    found = at_quantile(read, 1 - level, sums @ in_tail)
    return Tail(found[..., 0], found[..., 1:])


def _names(groups: Groups) -> list[tuple[int, Floats]]:
    """Each name's group and losses, in the order of a batch's parts."""
    return [
        (at.start + group, values)
        for block, law, at in zip(groups.blocks, groups.laws, groups.of_block, strict=True)
        for group, values, _ in name_outcomes(block, law) * block.copies
    ]


def _of_steps(groups: Groups, places: Any, values: Any) -> tuple[Any, Floats]:
    """From names' groups and losses to the column of each of their steps, and its loss in every outcome."""
    rungs = np.indices([len(each) for each in values]).reshape(len(values), -1)
    steps = [
        (groups.column_starts[group] + step, loss * (rung <= step))
        for group, own, rung in zip(places, values, rungs, strict=True)
        for step, loss in enumerate(-np.diff(own))
    ]
    return [column for column, _ in steps], np.array([losses for _, losses in steps])


def _joint(groups: Groups, batch: StateBatch) -> Floats:
    """The chance of every outcome in each state."""
    factors = []
    for part in batch.parts:
        block = groups.blocks[part.block]
        own = reduce(
            joint_masses, (chances for *_, chances in name_outcomes(block, block.given(part.variates)))
        )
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
