"""A book divided into giants, which enter one by one, and a pool, which enters through four cumulants."""

from functools import cached_property
from typing import NamedTuple

import numpy as np

from gridrisk.errors import NumericalError
from gridrisk.mixture.divisible import DivisibleBook
from gridrisk.mixture.ladders import Ladders
from gridrisk.mixture.laws import Components, Defaults, NameLaw
from gridrisk.numerics.arrays import Floats

MOST_GIANTS = 1024
#: A batch of states holds several tables of this width.
_MOST_COMPONENTS = 10_000
#: The names are surveyed in a state this many standard deviations out, near the lowest level that is checked.
_CENSUS_AT = 1.3
#: With more defaults than this, no lattice is coarse enough to matter.
_COUNTLESS_DEFAULTS = 5000
_BINS = 2**16


class Census:
    """Each name's loss in one mildly bad state, as a share of the book's exposure."""

    def __init__(self, book: DivisibleBook) -> None:
        self.book, self.causes = book, book.causes()
        law, self.exposure = book.at(_CENSUS_AT * self.causes[0])
        self.chance = law.probability()[0]
        if isinstance(law, Defaults):
            # The general way would take a fifth of the time of a million loans.
            #: The largest loss or gain of each name, and the ends of the book's range.
            self.sizes = law.lgd * self.exposure
            self.lowest, self.highest = 0.0, float(self.sizes.sum())
            self.means = self.chance * self.sizes
            self.variances = self.means * (self.sizes - self.means)
        else:
            low, high = (np.reshape(each, (-1, book.size))[0] * self.exposure for each in law.bounds(0.0))
            self.lowest, self.highest = float(low.sum()), float(high.sum())
            if isinstance(law, Ladders):
                # A downturn LGD comes near its ceiling only in states whose pool is far wider too.
                high = np.ravel(law.bounds(1e-12)[1]) * self.exposure
            mean, variance = law.cumulants()[:2, 0]
            self.sizes = np.maximum(high, -low)
            self.means, self.variances = mean * self.exposure, variance * self.exposure**2
        self.scale = abs(float(self.means.sum())) + float(np.sqrt(self.variances.sum()))

    def largest_pooled(self, width: float, ratio: float) -> float:
        """The largest size that is at most `ratio` times the spread which smaller names and `width` give."""
        count = min(MOST_GIANTS + 1, len(self.sizes))
        top = np.argpartition(-self.sizes, count - 1)[:count]
        top = top[np.argsort(-self.sizes[top])]
        smaller = np.maximum(self.variances.sum() - np.cumsum(self.variances[top]), 0.0)
        fits = self.sizes[top] <= ratio * np.sqrt(smaller + width**2)
        if not fits.any() and count < len(self.sizes):
            raise NumericalError(f"more than {MOST_GIANTS:,} names are too large to be pooled")
        return float(self.sizes[top[fits.argmax()]]) if fits.any() else 0.0

    @property
    def relative_raggedness(self) -> float:
        """As a share of a loss near the lowest level that is checked. A book without risk is all one step."""
        return self.raggedness(self.scale / 25) / self.scale if self.variances.any() else np.inf

    def raggedness(self, width: float) -> float:
        """How far steps finer than `width` can move a quantile: half the spacing of a lattice of losses."""
        omega, heights = self._echoes
        return float(np.pi * heights[omega > 3 / width].max(initial=0.0))

    def ripple(self, step: float, width: float) -> float:
        """The same for the lattice that holds a giant's random LGD, which the smoothing and the rest blur."""
        if not step:
            return 0.0
        blurring = np.minimum(self.variances * (2 * np.pi / step) ** 2 / 2, self.chance * (1 - self.chance))
        # The first harmonic of a staircase. Better states than this one blur it less, hence the two thirds.
        height = step / np.pi * np.exp(-2 / 3 * (blurring.sum() - blurring.max()))
        x = min(2 * np.pi * width / step, 100.0) ** 2 / 2
        return float(height * np.exp(-x) * (1 + x + x**2 / 2 + x**3 / 6))

    @cached_property
    def _echoes(self) -> tuple[Floats, Floats]:
        """A step shows as a frequency at which the names' transforms all return to 1 together."""
        activity = self.chance * (1 - self.chance)
        if activity.sum() > _COUNTLESS_DEFAULTS:
            return np.empty(0), np.empty(0)
        sizes = self.means / np.maximum(self.chance, 1e-300)
        # A random LGD leaves no steps.
        fixed = self.variances <= 1.003 * activity * sizes**2
        step = 1.5 * self.scale / _BINS
        bins = np.rint(np.abs(sizes[fixed]) / step).astype(int)
        echo = np.fft.rfft(np.bincount(bins % _BINS, activity[fixed], _BINS))[1:]
        omega = 2 * np.pi / (step * _BINS) * np.arange(1, len(echo) + 1)
        # Where the phase is still that of the mean, nothing has returned. Elsewhere, the factor blurs it.
        returned = echo.imag > -0.6 * omega * step * (activity[fixed] @ bins)
        heights = np.exp(echo.real - activity.sum() - (echo.imag / 10) ** 2 / 2) / omega
        return omega[returned], heights[returned]


class GivenStates(NamedTuple):
    """The book at n states."""

    #: `Pool.sums`; and the cumulants of the whole loss, followed by the probability that no name loses.
    pool: Floats
    whole: Floats
    giants: NameLaw


class Partition:
    """The names above the size `cut` are giants."""

    def __init__(self, census: Census, cut: float) -> None:
        self.cut = cut
        # The largest name is always one, so that no array is empty.
        large = census.sizes > cut
        large[census.sizes.argmax()] |= not large.any()
        self.large, self.small = np.flatnonzero(large), np.flatnonzero(~large)
        self.giants = census.book.block(self.large)
        self.pool = census.book.pool(self.small) if len(self.small) else None
        self.variates = census.book.variates
        chance, variances = census.chance[self.small], census.variances[self.small]
        squares = np.minimum(variances / np.maximum(chance * (1 - chance), 1e-300), cut**2)
        shares = variances / (variances.sum() + 1e-300)
        #: The pooled names' losses at default, squared and cubed, and averaged by variance.
        self.size_moments = float(shares @ squares), float(shares @ (squares * np.sqrt(squares)))

    def at(self, variates: Floats) -> GivenStates:
        """The pool's sums and the giants' law."""
        pool = self.pool.sums(variates) if self.pool else np.zeros((5, len(variates)))
        # A table's error may exceed what is left in the best states. No pooled name is larger than the cut.
        pool[1] = np.maximum(pool[1], 0.0)
        pool[2] = np.clip(pool[2], -self.cut * pool[1], self.cut * pool[1])
        pool[3] = np.clip(pool[3], -(self.cut**2) * pool[1], self.cut**2 * pool[1])
        law, whole = self.giants.given(variates), pool.copy()
        whole[:4] += law.total_cumulants(self.giants.counts, self.giants.exposure)
        whole[4] = np.exp(-np.maximum(pool[4], 0.0)) * np.prod(1 - law.probability(), axis=1)
        return GivenStates(pool, whole, law)

    @property
    def lattice_step(self) -> float:
        """The widest step between the losses of one component; 0 if each has a single loss."""
        return float(np.diff(self.components.losses, axis=1).max(initial=0.0))

    @cached_property
    def components(self) -> Components:
        """The giants' components, with losses as shares of the book. Their chances are those of one state."""
        found = self.giants.given(np.zeros((1, self.variates))).components()
        if len(found.losses) > _MOST_COMPONENTS:
            raise NumericalError("the giants have too many outcomes")
        return found._replace(
            losses=found.losses * np.repeat(self.giants.exposure, np.diff(found.starts))[:, None]
        )
