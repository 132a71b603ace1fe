"""The law of a whole book at one resolution: each block's law, and where there are several, their sum."""

import numpy as np

from gridrisk.methods.integration.block_sums import sum_of_blocks
from gridrisk.methods.integration.mixed import Mixed, Mixer
from gridrisk.methods.integration.quadrature import (
    Convergence,
    Resolution,
    Rule,
    nested_rules,
    slowest,
    state_rule,
)
from gridrisk.mixture.blocks import Block, Mixture
from gridrisk.numerics import cumulants as algebra
from gridrisk.numerics.arrays import Floats


def mix(mixture: Mixture, mixer: Mixer, resolution: Resolution) -> tuple[Mixed, Convergence]:
    """The law of the whole book, and how the rule that gave it converges."""
    if mixture.is_one_block:
        rule = state_rule(mixture.blocks[0], mixture.shared, resolution)
        return mixer(mixture.blocks[0], rule, resolution), rule.convergence
    outer, inner = nested_rules(mixture, resolution)
    found = [[mixer(each.block, each.rule, each.resolution) for each in state] for state in inner]
    convergence = slowest(outer.convergence, *(each.rule.convergence for state in inner for each in state))
    copies = np.array([float(block.copies) for block in mixture.blocks])
    of_blocks = np.array([[each.cumulants for each in state] for state in found]).transpose(3, 2, 0, 1)
    cumulants = _total_cumulants(of_blocks, copies, outer)
    curves, coarse = sum_of_blocks(found, of_blocks, copies, outer, resolution)
    return Mixed(curves, cumulants, coarse), convergence


def mix_cumulants(mixture: Mixture, resolution: Resolution) -> Floats:
    """The cumulants that `mix` gives, at a small part of its cost."""

    def of_block(block: Block, rule: Rule) -> Floats:
        return algebra.of_mixtures(rule.cumulants(block), rule.weights)

    if mixture.is_one_block:
        return of_block(mixture.blocks[0], state_rule(mixture.blocks[0], mixture.shared, resolution))
    outer, inner = nested_rules(mixture, resolution)
    of_blocks = np.array([[of_block(each.block, each.rule) for each in state] for state in inner])
    copies = np.array([float(block.copies) for block in mixture.blocks])
    return _total_cumulants(of_blocks.transpose(3, 2, 0, 1), copies, outer)


def _total_cumulants(of_blocks: Floats, copies: Floats, outer: Rule) -> Floats:
    """From the blocks' cumulants, rows × 4 × states × blocks."""
    return np.hstack([algebra.of_mixtures(of_blocks[row] @ copies, outer.weights[[row]]) for row in (0, 1)])
