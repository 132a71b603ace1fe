"""For each state, a window just wide enough for its loss, and a lattice just fine enough.

Where the names' losses share a lattice, that is used and nothing is approximated. Otherwise the window is cut
into cells, so that narrow laws get fine lattices.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from gridrisk.methods.integration.quadrature import Resolution
from gridrisk.methods.integration.support import MOST_CELLS, Support
from gridrisk.numerics import lattices
from gridrisk.numerics.arrays import Floats, Ints

FEWEST_CELLS = 256
# Where no name can move the loss by more than this share of its deviation, four cumulants give its transform.
_CROWD = 0.08


@dataclass(frozen=True, eq=False)
class StateLaws:
    """What is known of the loss in each of n states before it is convolved."""

    cumulants: Floats
    #: The expected number of names with a loss or gain.
    expected: Floats
    #: The bounds of one name's loss, each G or n × G.
    low: Floats
    high: Floats
    blur: Floats
    #: Outcomes less probable than exp(−log_odds) may fall outside the window.
    log_odds: Floats
    #: The state's weight, times about the probability of any loss in it.
    stakes: Floats
    #: Whether the losses come in so few sizes that their sums cluster.
    clustered: np.ndarray


class Windows(NamedTuple):
    """Each state's window has `sizes` points, a power of 2, that lie `steps` apart around `middle`."""

    middle: Floats
    steps: Floats
    sizes: Ints
    #: Whether the state's names are so many and so small that they need no lattice of their own.
    crowded: np.ndarray


def fit_windows(states: StateLaws, support: Support, resolution: Resolution) -> Windows:
    """Windows for the states of one block."""
    mean, variance = states.cumulants[:2]
    # The floor keeps variance over jump² finite in states where the losses all but underflow.
    jump = np.max((states.high - states.low) * support.each, axis=-1) + np.full(len(mean), 1e-100)
    reach = lattices.bennett_reach(np.ascontiguousarray(variance), jump, states.log_odds)
    exposure = support.each * support.counts
    start = np.maximum(mean - reach, np.sum(states.low * exposure, axis=-1)) - 7 * states.blur
    end = np.minimum(mean + reach, np.sum(states.high * exposure, axis=-1)) + 7 * states.blur
    middle = (start + end) / 2
    if support.step:
        sizes = _power_of_two((end - start) / support.step + 4)
        return Windows(middle, np.full(len(mean), support.step), sizes, np.zeros(len(mean), bool))

    crowded = (jump**2 <= _CROWD**2 * (variance + states.blur**2)) & (states.expected > 1000)
    cells = np.where(crowded, FEWEST_CELLS, _cells(states, support, resolution, end - start))
    sizes = _power_of_two(np.minimum(cells * resolution.lattice, MOST_CELLS))
    # Splitting losses between cells widens the law a little. And `LawSums` holds all of a step's windows in
    # one array, which narrow ones far apart would make huge.
    width = np.maximum(1.08 * (end - start), np.minimum(0.02 * np.abs(end), np.ptp(middle) / 64))
    # No result hangs on a detail far below the typical loss, and each further step costs time.
    typical = states.stakes @ np.minimum(np.abs(mean), end - start) / states.stakes.sum()
    step = np.maximum(width / sizes, max(5e-5 * typical / resolution.lattice, 1e-15 * support.largest))
    # Steps divide the largest loss evenly, so that an atom there stays on the lattice.
    return Windows(middle, support.largest * 2.0 ** np.ceil(np.log2(step / support.largest)), sizes, crowded)


def _cells(states: StateLaws, support: Support, resolution: Resolution, width: Floats) -> Floats:
    groups = len(support.counts)
    if support.discrete:
        # A few names leave a law of atoms, whose places only a fine lattice tells.
        fewest, cells = 2048, np.full(len(width), np.clip(2**18 / groups, 2048, 8192))
    elif support.smooth_names:
        fewest, most = FEWEST_CELLS, np.clip(80 * np.sqrt(states.expected), 1024, 2048)
        # A few names pass their own shape on to the sum.
        least = FEWEST_CELLS if support.counts.sum() > 4 else most
        cells = np.clip(width / _bearable_steps(states), least, most)
    else:
        fewest, cells = 4096, np.clip(512 * np.sqrt(states.expected), 4096, 32768)
    # Clusters would be blurred alike on the coarse lattice, so that its check might not ask for more.
    affordable = 32768 if support.discrete else np.clip(2**18 / groups, 2048, 32768)
    cells = np.where(states.clustered & (states.expected < 1000), affordable, cells)
    return np.where(states.stakes < 1e3 * resolution.depth * states.stakes.sum(), fewest, cells)


def _bearable_steps(states: StateLaws) -> Floats:
    """Lattice steps that move a quantile by about 1e-4, where the lattices keep means and variances.

    The error lies in the third cumulant, and counts for less the more the states' means scatter.
    """
    mean, variance = states.cumulants[:2]
    weights, expected = states.stakes / states.stakes.sum(), np.maximum(states.expected, 1e-300)
    scatter = weights @ (mean - weights @ mean) ** 2 / (weights @ variance + 1e-200)
    typical_loss = np.minimum(np.abs(mean) / expected, np.sqrt(variance / expected))
    return typical_loss * np.cbrt(expected * (1 + min(scatter, 100)) / 1600) + 1e-200


def _power_of_two(least: Floats) -> Ints:
    return (2 ** np.ceil(np.log2(np.maximum(least, 8)))).astype(np.int64)
