"""From a history's periods to the one year that a job is for.

A month's correlation is not a year's, which depends on how long the swings last. Yearly totals show it
whatever that is.
"""

import math

import numpy as np
from scipy.special import log_ndtr, ndtri, ndtri_exp

from gridrisk.inputs.readers.default_histories import ClassHistory
from gridrisk.numerics.arrays import Ints


def yearly_totals(history: ClassHistory, per_year: float, dated: bool) -> ClassHistory:
    """Each year as one cohort whose default rate compounds those of its periods. Part years are scaled."""
    first, year = np.unique(_years(history, per_year, dated), return_index=True, return_inverse=True)[1:]
    rates, cohorts = np.empty((2, len(first)))
    for each in range(len(first)):
        rows = year == each
        with np.errstate(divide="ignore"):
            log_survival, length = np.cumsum(np.log1p(-history.rates[rows])), rows.sum() / per_year
        rates[each] = -math.expm1(log_survival[-1] / length)
        if history.obligors is not None:
            # The cohort that would have shrunk to each period's obligors. That of a closed one is its own.
            surviving = np.exp(np.append(0.0, log_survival[:-1]))
            cohorts[each] = length / np.mean(surviving / history.obligors[rows])
    obligors, defaults = (None, None) if history.obligors is None else (cohorts, cohorts * rates)
    labels = tuple(history.periods[row] for row in first)
    return ClassHistory(labels, rates, obligors, defaults, np.empty((len(first), 0)), history.times[first])


def _years(history: ClassHistory, per_year: float, dated: bool) -> Ints:
    """Each period's year. One with less than half of its periods joins the nearest other."""
    places, length = np.arange(len(history.rates)), per_year
    if dated:
        places, length = history.times.astype("datetime64[D]").astype("datetime64[M]").astype(np.int64), 12
    if history.obligors is not None:
        # Cohorts that are refilled once a year tell where the years begin.
        refills = places[1:][np.diff(history.obligors) > 0] % length
        if len(refills) > 1 and np.ptp(refills) == 0:
            places = places - refills[0]
    years = (places // length).astype(np.int64)
    found, counts = np.unique(years, return_counts=True)
    kept = found[counts >= min(per_year / 2, counts.max())]
    return kept[np.abs(years[:, None] - kept).argmin(axis=1)]


def yearly_pd(pd: float, per_year: float) -> float:
    """From a period's."""
    return 1.0 if pd >= 1 else -math.expm1(per_year * math.log1p(-pd))


def yearly_correlation(pd: float, correlation: float, per_year: float) -> float:
    """From a period's pd and correlation, where the factor keeps its value from one period to the next.

    In a large book the probit of the default rate has the variance ρ/(1 − ρ).
    """
    if per_year == 1 or correlation in (0, 1):
        return correlation
    factor, weights = np.polynomial.hermite_e.hermegauss(32)
    period = (ndtri(pd) + math.sqrt(correlation) * factor) / math.sqrt(1 - correlation)
    # Survival is so near 1 in the best states that its logarithm underflows. There the probits agree.
    year = np.where(period < -30, period, -ndtri_exp(per_year * log_ndtr(-np.maximum(period, -30))))
    variance = float(np.cov(year, aweights=weights, bias=True))
    return variance / (1 + variance)
