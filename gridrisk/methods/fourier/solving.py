"""One solve: divide the book, lay the states, and refine whatever the errors call for."""

from functools import partial
from typing import NamedTuple

import numpy as np

from gridrisk.methods.fourier.partition import Census, Partition
from gridrisk.methods.fourier.states import Directions
from gridrisk.methods.fourier.sums import Sums
from gridrisk.methods.fourier.windows import Smoothing, WindowPlan
from gridrisk.mixture.divisible import DivisibleBook
from gridrisk.numerics.arrays import Floats
from gridrisk.risk.distribution import LossDistribution
from gridrisk.risk.request import Request

LEVELS = (0.9, 0.95, 0.98, 0.99, 0.995, 0.998, 0.999, 0.9995, 0.9999)
#: How far the number of states may grow.
_MOST_GROWTH = 16
#: The smoothing, in standard deviations of the factor; and a pooled name's size, in those of the pool's loss.
_SMOOTHING, _POOLING = 0.12, 1.0
_MOST_BIAS, _ATTEMPTS = 2.5e-4, 4


class Solution(NamedTuple):
    """A distribution, and the sums behind it."""

    loss: LossDistribution
    sums: Sums
    #: The largest relative error that VaR or shortfall may have at the checked levels: two standard errors
    #: and the biases.
    error: float


def solve_book(census: Census, request: Request, tolerance: float) -> Solution:
    """Refines until VaR and shortfall are within `tolerance`, or until no more can be done."""
    book = census.book
    checked = Request(tuple(sorted({*LEVELS, *request.levels})))
    depth = 1e-12 if request.thresholds else max(3e-4 * (1 - checked.levels[-1]), 1e-12)
    smoothing, pooling, first = _SMOOTHING, _POOLING, _first_states(book)
    mean, partition = _expected_loss(book), None
    for attempt in range(_ATTEMPTS):
        cut = census.largest_pooled(0.3 * smoothing * census.scale, pooling)
        if partition is None or cut != partition.cut:
            partition = Partition(census, cut)
            directions = Directions(census.causes, partial(_high_loss, partition))
        widths = _smoothing(census, partition, directions, smoothing)
        raggedness = census.raggedness(float(widths.width(np.array(census.scale))))
        sums = Sums(census, WindowPlan(partition, widths, depth), directions, request.seed)
        sums.extend(first)
        while True:
            estimates = sums.estimates(mean, raggedness)
            noise, smoothed, pooled, lasting = errors = estimates.relative_parts(checked)
            biased = errors[1:3].max(axis=1) > _MOST_BIAS
            refining = biased.any() and attempt + 1 < _ATTEMPTS and lasting.max() < tolerance
            room = np.maximum(tolerance - smoothed - pooled - lasting, np.maximum(tolerance, lasting) / 2)
            if refining or (2 * noise <= room).all() or sums.count >= first * _MOST_GROWTH:
                break
            sums.extend(2 * sums.count)
        if not refining:
            break
        smoothing, pooling = smoothing / (2.0 if biased[0] else 1.0), pooling / (1.6 if biased[1] else 1.0)
    ends = checked.levels[0], checked.levels[-1]
    loss = estimates.found.amended(error_estimate=estimates, checked_levels=ends)
    return Solution(loss, sums, float((noise + errors.sum(axis=0)).max()))


def _first_states(book: DivisibleBook) -> int:
    """Those of each replicate. They suffice for most books, so that neighbouring cells share them."""
    if book.variates == 1:
        return 256
    # The narrow conditional laws of many names leave more of the work to the states.
    return 8192 if book.variates > 2 and book.size > 3000 else 4096


def _expected_loss(book: DivisibleBook) -> float | None:
    each = book.expected_losses()
    return None if each is None else float(each.sum())


def _high_loss(partition: Partition, variates: Floats) -> Floats:
    cumulants = partition.at(variates).whole
    return cumulants[0] + np.sqrt(np.maximum(cumulants[1], 0.0))


def _smoothing(census: Census, partition: Partition, directions: Directions, deviations: float) -> Smoothing:
    low, high = partition.at(np.outer([1.5, 3.5], directions.axes[0])).whole[0]
    # How fast the mean grows in the tail, for each standard deviation of the factor.
    growth = min(abs(high - low) / (abs(high) + abs(low) + 1e-300), 0.5)
    least = deviations * min(0.3 * census.scale, census.sizes.max() / 4)
    return Smoothing(deviations * growth, least, census.highest)
