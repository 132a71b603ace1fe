"""Intervals that allow for stocks that move together and for turbulence that lasts.

Dates are cut into blocks, and an estimate is repeated without each in turn (Künsch's block jackknife).
"""

import math

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy.special import stdtrit

BLOCKS = 20


def blocks_of(count: int) -> NDArray[np.intp]:
    """The block of each of `count` successive returns."""
    return np.arange(count) * BLOCKS // count


def multiplier(confidence: float) -> float:
    """The standard errors from an estimate to each end of its interval."""
    return float(stdtrit(BLOCKS - 1, (1 + confidence) / 2))


def half_width(repeats: ArrayLike, confidence: float) -> float:
    """Half of an interval, from the estimates without each block."""
    return multiplier(confidence) * math.sqrt((BLOCKS - 1) * np.var(np.asarray(repeats)))
