"""One class's link. The probit of a period's yearly default rate is its level plus an AR(1) residual.

The level is linear in the terms. With ū and s the mean and the deviation of the probit, the model's factor
is (ū − probit)/s, its correlation s²/(1 + s²), and its pd Φ(ū/√(1 + s²)).
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.special import ndtr, ndtri

from gridrisk.calibration.default_likelihoods import CountLikelihood, RateLikelihood, ShortPeriodLikelihood
from gridrisk.calibration.link.serial_errors import draw_errors
from gridrisk.calibration.macro import fit_on_macro
from gridrisk.calibration.result import with_interval
from gridrisk.inputs.readers.default_histories import ClassHistory
from gridrisk.numerics.arrays import Floats, Ints

_BAND_DRAWS = 4000


@dataclass(frozen=True)
class Prediction:
    """Yearly default rates as observed, and as the link expects them given the macro variables."""

    periods: Sequence[str]
    observed: Floats
    expected: Floats
    low: Floats
    high: Floats
    confidence: float
    #: Whether a period is after the end of the fit.
    later: NDArray[np.bool_]


def over_years(rates: Floats, years: float) -> Floats:
    """From the default rates over one span, those over so many of them."""
    with np.errstate(divide="ignore"):
        return -np.expm1(years * np.log1p(-rates))


class LinkFit:
    """The fit to a history whose `macro` holds the terms, and whose `times` are places on a timeline.

    Its rates are for `length` years, and `per_year` of its periods make a year.
    """

    def __init__(self, history: ClassHistory, names: Sequence[str], length: float, per_year: float) -> None:
        self._history, self._names, self._length, self._per_year = history, names, length, per_year
        self._mean, self._deviation = history.macro.mean(axis=0), history.macro.std(axis=0)
        likelihood: CountLikelihood | RateLikelihood = RateLikelihood(over_years(history.rates, 1 / length))
        if history.obligors is not None and history.defaults is not None:
            likelihood = ShortPeriodLikelihood(history.obligors, history.defaults, length=length)
        self.probit = fit_on_macro(likelihood, history.macro, names)

    def estimates(self, confidence: float) -> dict[str, Any]:
        """The model's parameters, with intervals that allow for the residuals' autocorrelation."""
        fit, places = self.probit, self._history.times
        residuals, weights, noise = self._linearised()
        autocorrelation = self._autocorrelation(residuals, weights, noise is not None, places)
        best = self._parameters(fit.slopes[None], np.array([fit.spread**2]), np.array([autocorrelation]))
        errors, *process = draw_errors(fit.design, residuals, weights, noise, places)
        drawn = self._parameters(fit.slopes - errors, *process)

        def estimate(name: str, at: Any = ...) -> dict[str, Any]:
            value = float(best[name][0, at])
            low, high = np.quantile(drawn[name][:, at], [(1 - confidence) / 2, (1 + confidence) / 2])
            return with_interval(name, value, (min(low, value), max(high, value)))

        found: dict[str, Any] = estimate("pd") | estimate("correlation") | estimate("persistence")
        found |= {"residual_autocorrelation": autocorrelation, "explained": float(best["explained"][0])}
        if self._names:
            # The draws have heavy tails, which their standard deviation would mostly measure.
            low, high = np.quantile(drawn["coefficient"], ndtr([-1, 1]), axis=0)
            found |= estimate("intercept")
            found["coefficients"] = {
                name: estimate("coefficient", at)
                | {"standard_error": float(high[at] - low[at]) / 2}
                | estimate("probit_slope", at)
                for at, name in enumerate(self._names)
            }
        return found

    def _linearised(self) -> tuple[Floats, Floats, Floats | None]:
        """The residuals and weights with which least squares is the fit, and the noise of any counts."""
        fit, noise = self.probit, None
        weights, scores = np.ones(len(fit.design)), fit.scores()
        if isinstance(fit.likelihood, CountLikelihood):
            noise = fit.likelihood.noise(np.clip(fit.design @ fit.slopes, -8, 8))
            weights = 1 / (fit.spread**2 + noise)
        # A period's own curvature depends on its outcome, so only their sum is used.
        step = 1e-5
        weights *= (scores - fit.scores(step)).sum() / step / weights.sum()
        return scores / weights, weights, noise

    def _autocorrelation(self, residuals: Floats, weights: Floats, noisy: bool, places: Ints) -> float:
        """That of neighbouring periods. The noise of counts dilutes it, which is undone."""
        first, scores = np.flatnonzero(np.diff(places) == 1), residuals * weights
        size = math.sqrt((scores[first] ** 2).sum() * (scores[first + 1] ** 2).sum())
        if not size or self.probit.spread <= self.probit.likelihood.least_spread:
            return 0.0
        found = scores[first] @ scores[first + 1] / size
        if noisy:
            found /= self.probit.spread**2 * np.mean(weights[first] * weights[first + 1]) / weights.mean()
        return float(np.clip(found, -1, 1))

    def _parameters(self, slopes: Floats, variance: Floats, autocorrelation: Floats) -> dict[str, Floats]:
        """The model's parameters for each row of the regression's."""
        terms = self.probit.design[:, 1:]
        explained = np.einsum("di,ij,dj->d", slopes[:, 1:], terms.T @ terms / len(terms), slopes[:, 1:])
        total = np.maximum(explained + variance, 1e-30)
        per_unit = slopes[:, 1:] / self._deviation
        coefficients = -per_unit / np.sqrt(total)[:, None]
        return {
            "pd": ndtr(slopes[:, 0] / np.sqrt(1 + total)),
            "correlation": total / (1 + total),
            "persistence": np.maximum(autocorrelation, 0) ** self._per_year,
            "explained": explained / total,
            "intercept": -coefficients @ self._mean,
            "coefficient": coefficients,
            "probit_slope": per_unit,
        }

    def predict(self, history: ClassHistory, later: NDArray[np.bool_], confidence: float) -> Prediction:
        """As the job would: from the terms alone, without a look at the rates before."""
        slopes, spread = self.probit.slopes, self.probit.spread
        levels = slopes[0] + (history.macro - self._mean) / self._deviation @ slopes[1:]
        ends = np.array([1 - confidence, 1 + confidence]) / 2
        band = ndtr(levels + spread * ndtri(ends)[:, None])
        if history.obligors is not None:
            # A fixed sample gives the band of the counts well enough.
            rng, residuals = np.random.default_rng(0), ndtri((np.arange(_BAND_DRAWS) + 0.5) / _BAND_DRAWS)
            for at, obligors in enumerate(history.obligors):
                chances = over_years(ndtr(levels[at] + spread * residuals), self._length)
                rates = np.quantile(rng.binomial(int(obligors), chances), ends, method="nearest") / obligors
                band[:, at] = over_years(rates, 1 / self._length)
        observed, expected = over_years(history.rates, 1 / self._length), ndtr(levels / math.hypot(1, spread))
        return Prediction(history.periods, observed, expected, band[0], band[1], confidence, later)
