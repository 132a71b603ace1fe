"""Books whose losses share no lattice, but have few enough sums to list them all."""

import math
from collections.abc import Iterator, Sequence

import numpy as np

from gridrisk.methods.integration.quadrature import Mixed, Resolution, Rule
from gridrisk.methods.integration.support import outcome_table
from gridrisk.mixture.blocks import Block
from gridrisk.mixture.ladders import FixedLadders
from gridrisk.mixture.laws import Defaults, NameLaw
from gridrisk.numerics import cumulants as algebra
from gridrisk.numerics import spectra
from gridrisk.numerics.arrays import Floats
from gridrisk.risk.curve import LossCurve

_MOST_OUTCOMES = 2**15
_STATES_AT_ONCE = 32


def can_enumerate(blocks: Sequence[Block], laws: Sequence[NameLaw]) -> bool:
    """Whether the blocks, whose laws at any state these are, have few enough outcomes together."""
    bits = 0.0
    for block, law in zip(blocks, laws, strict=True):
        if isinstance(law, Defaults):
            _, size_of = _sizes(block, law)
            bits += block.copies * np.log2(np.bincount(size_of, block.counts) + 1).sum()
        elif isinstance(law, FixedLadders):
            bits += block.copies * block.counts @ np.log2(np.diff(law.starts) + 1)
        elif table := outcome_table(law):
            bits += block.copies * block.counts.sum() * math.log2(max(table[0].shape[1], 2))
        else:
            return False
    return bits <= math.log2(_MOST_OUTCOMES)


def enumerate_outcomes(block: Block, rule: Rule, resolution: Resolution) -> Mixed:
    """Every outcome of a block, with its probability under each row of a rule."""
    masses = np.zeros((len(rule.weights), 1))
    for start in range(0, len(rule.variates), _STATES_AT_ONCE):
        states = slice(start, start + _STATES_AT_ONCE)
        losses, joint = np.zeros(1), np.ones((len(rule.variates[states]), 1))
        for term in _terms(block, block.given(rule.variates[states])):
            losses, joint = add_outcomes(losses, joint, *term)
        masses = masses + rule.weights[:, states] @ joint
    curves = [LossCurve.from_atoms(losses, row) for row in masses]
    cumulants = algebra.of_mixtures(rule.cumulants(block), rule.weights)
    return Mixed(curves, cumulants, outcomes=(losses, masses))


def add_outcomes(
    losses: Floats, masses: Floats, others: Floats, other_masses: Floats
) -> tuple[Floats, Floats]:
    """All outcomes of the sum of two independent losses, whose masses have a row for each of several laws."""
    return np.add.outer(losses, others).ravel(), joint_masses(masses, other_masses)


def joint_masses(first: Floats, second: Floats) -> Floats:
    """Row by row, the masses of all pairs of two independent outcomes; the second varies fastest."""
    return (first[:, :, None] * second[:, None, :]).reshape(len(first), -1)


def _sizes(block: Block, law: Defaults) -> tuple[Floats, np.ndarray]:
    """The distinct losses of one name, and which of them is each group's."""
    amounts = law.lgd * block.exposure / block.counts
    # Equal exposures may differ by the rounding of their groups' totals.
    _, first, size_of = np.unique(
        np.round(np.log(amounts + 1e-300), 12), return_index=True, return_inverse=True
    )
    return amounts[first], size_of


def _terms(block: Block, law: NameLaw) -> Iterator[tuple[Floats, Floats]]:
    """The independent terms of the loss: their values, and the chances of those in each state."""
    if isinstance(law, Defaults):
        sizes, size_of = _sizes(block, law)
        for index, size in enumerate(sizes):
            counts, chances = block.counts[size_of == index], law.default_probability[:, size_of == index]
            yield size * np.arange(counts.sum() + 1), _default_counts(chances, counts)
    else:
        yield from ((values, chances) for _, values, chances in name_outcomes(block, law))


def name_outcomes(block: Block, law: NameLaw) -> list[tuple[int, Floats, Floats]]:
    """For each name under a discrete law: its group, its losses, and their chances in each state."""
    table = outcome_table(law)
    assert table is not None
    values, chances = table
    if isinstance(law, Defaults):
        values, chances = np.pad(values, ((0, 0), (0, 1))), np.concatenate([chances, 1 - chances], axis=2)
    groups = np.repeat(np.arange(len(block.counts)), block.counts.astype(int)).tolist()
    ends = np.diff(law.starts) + 1 if isinstance(law, FixedLadders) else [None] * len(values)
    return [
        (g, values[g, : ends[g]] * block.exposure[g] / block.counts[g], chances[:, g, : ends[g]])
        for g in groups
    ]


def _default_counts(chances: Floats, counts: Floats) -> Floats:
    """The law of the number of defaults in each state."""
    names = int(counts.sum())
    if names == 1:
        return np.hstack([1 - chances, chances])
    size, table = max(2 ** names.bit_length(), 8), np.ascontiguousarray(chances[:, :, None])
    transform = spectra.of_tables(
        np.ones((len(counts), 1)), table, counts, size, np.full(len(chances), 40.0), False
    )
    return np.fft.irfft(transform, size)[:, : names + 1]
