"""One solve: divide the book, lay the states, and refine whatever the errors call for."""

from functools import partial
from typing import NamedTuple

import numpy as np

from gridrisk.errors import NumericalError
from gridrisk.methods.fourier.estimates import Estimates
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
#: A book of more names than this starts with wider smoothing, a larger pool and more states.
_FINE_GRAINED = 5000


class Solution(NamedTuple):
    """A distribution, and the sums behind it."""

    loss: LossDistribution
    sums: Sums
    #: The largest relative error that VaR or shortfall may have at the `LEVELS`: two standard errors
    #: and the biases.
    error: float


def solve_book(census: Census, request: Request, tolerance: float) -> Solution:
    """Refines until VaR and shortfall are within `tolerance`, or until no more can be done."""
    book = census.book
    checked = Request(tuple(sorted({*LEVELS, *request.levels})))
    promised = np.tile([LEVELS[0] <= level <= LEVELS[-1] for level in checked.levels], 2)
    depth = 1e-12 if request.thresholds else max(3e-4 * (1 - checked.levels[-1]), 1e-12)
    smoothing, pooling, first = _SMOOTHING, _POOLING, _first_states(book)
    if book.size > _FINE_GRAINED:
        # Its factors mostly spread the loss far more than its own names do.
        smoothing, pooling = 1.3 * smoothing, 1.25 * pooling
    mean, partition = _expected_loss(book), None
    found: list[Solution] = []
    for _ in range(_ATTEMPTS):
        try:
            cut = census.largest_pooled(0.3 * smoothing * census.scale, pooling)
            if partition is None or cut != partition.cut:
                partition = Partition(census, cut)
                directions = Directions(census.causes, partial(_high_loss, partition))
            widths = _smoothing(census, partition, directions, smoothing)
            raggedness = census.raggedness(float(widths.width(np.array(census.scale))))
            raggedness += census.ripple(partition.lattice_step, widths.least)
            sums = Sums(census, WindowPlan(partition, widths, depth), directions, request.seed)
            sums.extend(first)
        except NumericalError:
            if not found:
                raise
            break  # The last attempt was as fine as the book allows.
        while True:
            estimates = sums.estimates(mean, raggedness)
            parts = estimates.relative_parts(checked)
            parts[0, promised] = _steadied(parts[0, promised])
            # Effort is wasted on a level such as one whose VaR is next to 0.
            within_reach = promised | (parts[1:].sum(axis=0) < 10 * tolerance)
            noise, smoothed, pooled, lasting = errors = parts[:, within_reach]
            # A finer attempt is dear, so biases are left if the errors fit or more states will do.
            missed = smoothed + pooled + lasting > np.maximum(tolerance - 2 * noise, 0.75 * tolerance)
            biased = errors[1:3, missed].max(axis=1, initial=0) > _MOST_BIAS
            refining = biased.any() and len(found) + 1 < _ATTEMPTS and parts[3, promised].max() < tolerance
            room = np.maximum(
                tolerance - smoothed - pooled - lasting,
                np.maximum(tolerance / 4, lasting / 2 * (lasting > tolerance)),
            )
            if refining or (2 * noise <= room).all() or sums.count >= first * _MOST_GROWTH:
                break
            sums.extend(2 * sums.count)
        bounds = parts[0] + parts.sum(axis=0)
        rough = (~promised & (bounds > tolerance)).reshape(2, -1).any(axis=0)
        loss = _vouched(estimates, checked.arrays[0], rough)
        found.append(Solution(loss, sums, float(bounds[promised].max())))
        if not refining:
            break
        smoothing, pooling = smoothing / (2.0 if biased[0] else 1.0), pooling / (1.6 if biased[1] else 1.0)
    return found[-1]


def _steadied(noise: Floats) -> Floats:
    """Eight replicates tell an error only roughly, so each level's is pooled with its neighbours'."""
    squares = np.pad(noise.reshape(2, -1) ** 2, ((0, 0), (1, 1)), mode="reflect")
    return np.sqrt((squares[:, :-2] + squares[:, 1:-1] + squares[:, 2:]) / 3).ravel()


def _vouched(estimates: Estimates, levels: Floats, rough: np.ndarray) -> LossDistribution:
    """A rough level outside the promised ones gets a warning. It is no reason to hand the book over."""
    below = levels[rough & (levels < LEVELS[0])].max(initial=0.0)
    above = levels[rough & (levels > LEVELS[-1])].min(initial=1.0)
    sure = levels[(below < levels) & (levels < above)].tolist()
    listed = ", ".join(map(repr, levels[rough].tolist()))
    warning = f"VaR or shortfall at {listed} may be more than 0.1% off. See each figure's own error."
    return estimates.found.amended(
        error_estimate=estimates, checked_levels=(sure[0], sure[-1]), warnings=(warning,) if listed else ()
    )


def _first_states(book: DivisibleBook) -> int:
    """Those of each replicate. They suffice for most books, so that neighbouring cells share them."""
    if book.variates == 1:
        return 256
    # The wide conditional laws of a small book leave less of the work to the states.
    return 4096 if book.size > _FINE_GRAINED else 2048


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
