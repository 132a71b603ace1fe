"""Drifts, volatilities and correlations of returns with gaps."""

import math
from typing import Any

import numpy as np

from gridrisk.calibration.jackknife import BLOCKS, blocks_of, half_width, multiplier
from gridrisk.calibration.result import with_interval, with_symmetric_interval
from gridrisk.calibration.returns import Returns
from gridrisk.numerics.arrays import Floats
from gridrisk.numerics.nearest_correlation import nearest_correlation
from gridrisk.text import counted

_FEWEST_SHARED = 10


def standardised(values: Floats) -> Floats:
    """Each column with mean 0 and variance 1."""
    return (values - np.nanmean(values, axis=0)) / np.nanstd(values, axis=0)


def mean_correlation(scores: Floats) -> float | None:
    """The mean correlation of all pairs, each weighted by its shared dates; None if there is no pair."""
    present = (~np.isnan(scores)).sum(axis=1)
    pairs = (present * (present - 1)).sum()
    return float((np.nansum(scores, axis=1) ** 2).sum() - np.nansum(scores**2)) / pairs if pairs else None


def market_estimates(returns: Returns, confidence: float) -> dict[str, Any]:
    """The mean drift, volatility and correlation, with their intervals."""
    values, block = returns.values, blocks_of(len(returns.values))
    whole = np.nanmean(values, axis=0), np.nanvar(values, axis=0, ddof=1)

    def averages(part: Floats) -> tuple[float, float, float]:
        """On the scales of their intervals: the drift, ln of the volatility, atanh of the correlation."""
        # A stock with nearly all of its returns in the block that is left out keeps its whole estimates.
        count = (~np.isnan(part)).sum(axis=0)
        mean = np.where(count > 2, np.nansum(part, axis=0) / np.maximum(count, 1), whole[0])
        variance = np.nansum((part - mean) ** 2, axis=0) / np.maximum(count - 1, 1)
        usable = (count > 2) & (variance > 0)
        variance = np.where(usable, variance, whole[1])
        scale = np.sqrt(variance * np.where(usable, 1 - 1 / np.maximum(count, 1), 1))
        drift, volatility = _per_year(mean, variance, returns.per_year)
        correlation = np.clip(mean_correlation((part - mean) / scale) or 0, -1 + 1e-12, 1 - 1e-12)
        return drift.mean(), math.log(volatility.mean()), math.atanh(correlation)

    repeats = np.array([averages(values[block != each]) for each in range(BLOCKS)])
    estimates: dict[str, Any] = {}
    scales = {"drift": np.positive, "volatility": np.exp, "correlation": np.tanh}
    for (name, back), value, each in zip(scales.items(), averages(values), repeats.T, strict=True):
        estimates |= with_symmetric_interval(name, value, half_width(each, confidence), back)
    if mean_correlation(values) is None:
        estimates |= with_interval("correlation", None, None)
    return estimates


def stock_estimates(returns: Returns, confidence: float) -> dict[str, dict[str, Any]]:
    """Each stock's drift and volatility, with intervals from blocks of its own returns."""
    estimates = {}
    for stock, column in zip(returns.stocks, returns.values.T, strict=True):
        own = column[~np.isnan(column)]
        drift, volatility = _per_year(own.mean(), own.var(ddof=1), returns.per_year)
        errors = own - own.mean()
        squares = errors**2 - own.var()
        drift_reach = _reach((errors + squares / 2) * returns.per_year, confidence)
        log_reach = _reach(squares / (2 * own.var()), confidence)
        estimates[stock] = {
            **with_symmetric_interval("drift", drift, drift_reach, np.positive),
            **with_symmetric_interval("volatility", math.log(volatility), log_reach, np.exp),
            "returns": len(own),
        }
    return estimates


def _reach(influence: Floats, confidence: float) -> float:
    """Half of the interval of an estimate whose error is the mean of each return's `influence`."""
    sums = np.bincount(blocks_of(len(influence)), influence)
    return multiplier(confidence) * math.sqrt((sums**2).sum() * BLOCKS / (BLOCKS - 1)) / len(influence)


def _per_year(mean: Any, variance: Any, per_year: float) -> tuple[Any, Any]:
    """The drift μ and volatility σ of a price whose log returns have the mean (μ − σ²/2)Δt."""
    return (mean + variance / 2) * per_year, np.sqrt(variance * per_year)


def correlation_matrix(returns: Returns, notes: list[str]) -> Floats:
    """Each pair's correlation over the dates that it shares, made a valid matrix where gaps spoil that."""
    scores = standardised(returns.values)
    known, filled = (~np.isnan(scores)).astype(float), np.nan_to_num(scores)
    # At [i, j]: over the dates that i shares with j, their number, i's sum, and its squared deviations.
    shared, sums = np.maximum(known.T @ known, 1), filled.T @ known
    squares = (filled**2).T @ known - sums**2 / shared
    usable = (shared >= _FEWEST_SHARED) & (squares > 1e-9) & (squares.T > 1e-9)
    matrix = (filled.T @ filled - sums * sums.T / shared) / np.sqrt(np.where(usable, squares * squares.T, 1))
    matrix = np.clip(np.where(usable, (matrix + matrix.T) / 2, mean_correlation(scores) or 0), -1, 1)
    np.fill_diagonal(matrix, 1)
    if not usable.all():
        pairs = counted(int((~usable).sum()) // 2, "pair")
        notes.append(f"The mean correlation stands in for {pairs} with too few shared dates.")
    if known.all() or np.linalg.eigvalsh(matrix)[0] > -1e-10:
        return matrix
    repaired = nearest_correlation(matrix)
    notes.append(
        "Through its gaps the correlation matrix was not positive semidefinite. It was repaired; the largest "
        f"change of a correlation is {np.abs(repaired - matrix).max():.3g}."
    )
    return repaired
