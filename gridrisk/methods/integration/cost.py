"""A rough forecast of the time that `exact` takes for a mixture."""

import math

import numpy as np

from gridrisk.methods.integration.quadrature import MOST_NESTED
from gridrisk.methods.integration.support import Support, outcome_table
from gridrisk.mixture.blocks import Mixture

# Roughly how many states `exact` looks at with 0, 1, 2 and 3 variates.
_STATES = (1, 300, 5000, 50_000)
# Its seconds per state, and per state and group: on a lattice, with other discrete losses, and with the rest.
_ON_LATTICE, _DISCRETE, _CONTINUOUS = (3e-5, 1e-7), (3e-4, 5e-7), (3e-5, 3e-5)
_POINT_SECONDS, _NAME_POINT_SECONDS = 4e-8, 1e-9
# And for each of several blocks at each state of the shared variates, of which there are some 30 a variate.
_BLOCK_SECONDS = 4e-3


def exact_seconds(mixture: Mixture) -> float:
    """The seconds on one core. They are infinite where there are too many variates for nested rules."""
    seconds = 0.0 if mixture.is_one_block else _BLOCK_SECONDS * len(mixture.blocks) * 30**mixture.shared
    for block in mixture.blocks:
        variates, groups = mixture.shared + block.own, len(block.counts)
        if variates > MOST_NESTED:
            return math.inf
        if _STATES[variates] * groups > 10_000:  # Less than that is always quick.
            law = block.given(np.zeros((1, variates)))
            support, table = Support.of(block, law), outcome_table(law)
            per_state, per_group = _ON_LATTICE if support.step else _DISCRETE if table else _CONTINUOUS
            if support.step:
                # Quiet states take a transform of every point that a few of the largest names span.
                points = min(support.high - support.low, 10 * support.largest) / support.step
                per_state += points * (_POINT_SECONDS + _NAME_POINT_SECONDS * min(groups, 100))
            seconds += _STATES[variates] * (per_state + per_group * (table[0].size if table else groups))
    return seconds
