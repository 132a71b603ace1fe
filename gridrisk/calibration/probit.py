"""Maximum likelihood for the one-factor probit model, with profile-likelihood intervals."""

import math
from dataclasses import dataclass

import numpy as np
from scipy.optimize import brentq, minimize
from scipy.special import stdtrit

from gridrisk.calibration.default_likelihoods import Likelihood
from gridrisk.calibration.result import Interval
from gridrisk.numerics.arrays import Floats

#: A correlation of 0.99.
LARGEST_SPREAD = math.sqrt(99)
#: The bound on the barrier and on each coefficient, whose column has unit variance.
LARGEST_COEFFICIENT = 8.0
#: The spread's place among the parameters; the coefficients are all before it.
SPREAD = -1
#: The slope is zero at no spread, so a search must start at least this far from there.
_FIRST_SPREAD = 0.05


@dataclass(frozen=True)
class ProbitFit:
    """Periods default with probability Φ(design · coefficients), and are correlated through the spread."""

    likelihood: Likelihood
    #: Periods by coefficients; the first column is ones.
    design: Floats
    #: The coefficients, and last the spread.
    parameters: Floats
    log_likelihood: float
    #: The maximum without correlation.
    independent_log_likelihood: float
    #: How many periods in a row may share one factor, so that the intervals count them as one.
    alike: float = 1

    def interval(self, index: int, confidence: float) -> Interval:
        """The values of one parameter that a likelihood-ratio test does not reject."""
        periods = len(self.design)
        free = max(periods / self.alike - self.design.shape[1], 0.1)
        # The χ² limit is too narrow for twenty years. This cut-off is exact for the mean of a normal sample.
        drop = periods / 2 * math.log1p(stdtrit(free, (1 + confidence) / 2) ** 2 / free)
        low, high = _bounds(self.likelihood, self.design)[index]
        return self._end(index, low, drop), self._end(index, high, drop)

    @property
    def spread(self) -> float:
        """The deviation of a period's probit from its level."""
        return float(self.parameters[SPREAD])

    @property
    def slopes(self) -> Floats:
        """What each column of the design adds to the level."""
        return self.parameters[:SPREAD] * math.hypot(1, self.spread)

    def scores(self, shift: float = 0.0) -> Floats:
        """The derivative of the log-likelihood by each period's level, after a `shift` of all levels."""
        levels = self.design @ self.parameters[:SPREAD] * math.hypot(1, self.spread)
        return self.likelihood(levels + shift, self.spread)[1]

    @property
    def correlation(self) -> float:
        """The asset correlation."""
        return self._correlation(self.parameters[SPREAD])

    def correlation_interval(self, confidence: float) -> Interval:
        """The ends of the search stand for 0 and 1."""
        low, high = self.interval(SPREAD, confidence)
        return self._correlation(low), self._correlation(high)

    def _correlation(self, spread: float) -> float:
        if spread <= self.likelihood.least_spread:
            return 0.0
        return 1.0 if spread >= LARGEST_SPREAD else float(spread**2 / (1 + spread**2))

    def _end(self, index: int, limit: float, drop: float) -> float:
        """Where, on the way to `limit`, the best log-likelihood has fallen by `drop`."""

        def excess(value: float) -> float:
            start = self.parameters.copy()
            start[SPREAD] = max(start[SPREAD], _FIRST_SPREAD)
            start[index] = value
            fall = self.log_likelihood - _maximise(self.likelihood, self.design, start, fixed=index)[1]
            # The root of the fall is nearly linear, which the root finder likes.
            return math.sqrt(max(fall, 0)) - math.sqrt(drop)

        near, step = float(self.parameters[index]), math.copysign(0.15, limit - self.parameters[index])
        while near != limit:
            far = near + step if abs(step) < abs(limit - near) else limit
            if excess(far) > 0:
                return brentq(excess, near, far, xtol=1e-6) if excess(near) < 0 else near
            near, step = far, 2 * step
        return limit


def fit_probit(likelihood: Likelihood, design: Floats) -> ProbitFit:
    """Find the maximum, which may lie on the boundary of no correlation."""
    coefficients = np.linalg.lstsq(design, likelihood.probits)[0]
    spread = max(float(np.std(likelihood.probits - design @ coefficients)), likelihood.least_spread)
    flat, flat_value = _maximise(likelihood, design, np.append(coefficients, likelihood.least_spread), SPREAD)
    start = np.append(coefficients, max(spread, _FIRST_SPREAD))
    start[:SPREAD] /= math.hypot(1, start[SPREAD])
    best, value = _maximise(likelihood, design, start)
    if value < flat_value + 1e-7:
        best, value = flat, flat_value
    return ProbitFit(likelihood, design, best, value, flat_value)


def _bounds(likelihood: Likelihood, design: Floats) -> list[Interval]:
    each = (-LARGEST_COEFFICIENT, LARGEST_COEFFICIENT)
    return [each] * design.shape[1] + [(likelihood.least_spread, LARGEST_SPREAD)]


def _maximise(
    likelihood: Likelihood, design: Floats, start: Floats, fixed: int | None = None
) -> tuple[Floats, float]:
    def objective(parameters: Floats) -> tuple[float, Floats]:
        barriers, spread = design @ parameters[:SPREAD], float(parameters[SPREAD])
        scale = math.hypot(1, spread)
        value, by_level, by_spread = likelihood(barriers * scale, spread)
        return -value, -np.append(scale * by_level @ design, by_spread + by_level @ barriers * spread / scale)

    bounds = _bounds(likelihood, design)
    if fixed is not None:
        bounds[fixed] = (start[fixed], start[fixed])
    found = minimize(
        objective, start, jac=True, method="L-BFGS-B", bounds=bounds, options={"ftol": 1e-12, "gtol": 1e-6}
    )
    return found.x, -float(found.fun)
