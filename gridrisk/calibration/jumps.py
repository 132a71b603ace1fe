"""Maximum likelihood for Merton's jump diffusion: one law of jumps, and each stock's own diffusion."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.optimize import minimize
from scipy.special import gammaln

from gridrisk.calibration.jackknife import BLOCKS, blocks_of, multiplier
from gridrisk.calibration.result import with_interval, with_symmetric_interval
from gridrisk.calibration.returns import Returns
from gridrisk.numerics.arrays import Floats

#: Up to this many jumps in one interval, of which at most one is expected.
_COUNTS = np.arange(8.0)[:, None]
#: Returns are pooled in bins this wide, in their stock's usual moves. That costs 0.01% of a volatility.
_BIN = 0.04
#: The shared parameters: ln of the jumps per interval, the log jump's mean, and ln of its deviation. After
#: them come each stock's mean return between jumps, and then ln of each one's deviation.
_SHARED = 3
#: The size of a standard normal variable is below this four times in five.
_NORMAL_SIZE_80 = 1.2816
#: What is reported, each with the way back from the scale on which it is nearly normal.
_REPORTED = {
    "jump_intensity": np.exp,
    "jump_mean": np.expm1,
    "jump_std": np.exp,
    "diffusion_drift": np.positive,
    "diffusion_volatility": np.exp,
}


@dataclass(frozen=True)
class _Sample:
    """Returns in bins. The shared parameters are in `unit`, and a stock's own in its `scale`."""

    #: Each bin's mean return, number of returns, and stock.
    values: Floats
    counts: Floats
    stock: NDArray[np.intp]
    #: Each stock's usual move, and the median of those.
    scale: Floats
    unit: float

    def scores(self, parameters: Floats) -> tuple[Floats, Floats]:
        """Each bin's log density, and its derivatives by the shared parameters and by its stock's two."""
        rate, jump_mean = math.exp(parameters[0]), parameters[1] * self.unit
        jump_variance = (math.exp(parameters[2]) * self.unit) ** 2
        centres, log_widths = parameters[_SHARED:].reshape(2, -1)
        own_variance = ((np.exp(log_widths) * self.scale) ** 2)[self.stock]
        variance = own_variance + _COUNTS * jump_variance
        error = self.values - (centres * self.scale)[self.stock] - _COUNTS * jump_mean
        poisson = _COUNTS * parameters[0] - rate - gammaln(_COUNTS + 1)
        terms = poisson - (error**2 / variance + np.log(variance)) / 2
        peak = terms.max(axis=0)
        weights = np.exp(terms - peak)
        total = weights.sum(axis=0)
        by_mean = weights / total * error / variance
        by_variance = weights / total * (error**2 / variance - 1) / variance
        scores = [
            _COUNTS[:, 0] @ weights / total - rate,
            _COUNTS[:, 0] @ by_mean * self.unit,
            _COUNTS[:, 0] @ by_variance * jump_variance,
            by_mean.sum(axis=0) * self.scale[self.stock],
            by_variance.sum(axis=0) * own_variance,
        ]
        return peak + np.log(total), np.array(scores)

    def density(self, parameters: Floats, points: Floats) -> Floats:
        """That of all stocks' returns together."""
        shares = np.bincount(self.stock, self.counts) / self.counts.sum()
        stock = np.repeat(np.arange(len(shares)), len(points))
        logs = replace(self, values=np.tile(points, len(shares)), stock=stock).scores(parameters)[0]
        return shares @ np.exp(logs).reshape(len(shares), -1) / math.sqrt(2 * math.pi)

    def gradient(self, scores: Floats, counts: Floats) -> Floats:
        """The sum of the scores, for each parameter."""
        own = [np.bincount(self.stock, each * counts, len(self.scale)) for each in scores[_SHARED:]]
        return np.concatenate([scores[:_SHARED] @ counts, *own])


def fit_jumps(
    returns: Returns, confidence: float, notes: list[str]
) -> tuple[dict[str, Any], Callable[[Floats], Floats] | None]:
    """The jumps' intensity, mean and spread, and the mean drift and volatility between jumps.

    With them comes the fitted density of the log returns, or None if there are no jumps.
    """
    sample, bins, blocks = _pooled(returns.values)
    best, gain = _maximise(sample, returns.values)
    estimates: dict[str, Any] = {}
    # Schwarz's criterion. The usual χ² test does not apply, as without jumps their law is undefined.
    if gain < _SHARED / 2 * math.log(sample.counts.sum()):
        notes.append("The returns show no jumps. The intensity's interval is for jumps large enough to see.")
        unseen = -math.log1p(-confidence) / sample.counts.sum() * returns.per_year
        for name in _REPORTED:
            estimates |= with_interval(name, None, None)
        return estimates | with_interval("jump_intensity", 0, (0, unseen)), None
    if best[0] >= 0:
        notes.append("The jump fit is at its limit of one jump per return. Use a shorter interval.")
    reported = partial(_reported, sample, returns.per_year)
    steps = 1e-6 * np.eye(len(best))
    slopes = np.array([reported(best + step) - reported(best - step) for step in steps]) / 2e-6
    reaches = multiplier(confidence) * _standard_errors(sample, best, slopes, bins, blocks)
    with np.errstate(over="ignore"):
        for (name, back), value, reach in zip(_REPORTED.items(), reported(best), reaches, strict=True):
            estimates |= with_symmetric_interval(name, value, reach, back)
    return estimates, partial(sample.density, best)


def _reported(sample: _Sample, per_year: float, parameters: Floats) -> Floats:
    """The estimates of `_REPORTED`, each on the scale on which it is nearly normal."""
    mean, variance = parameters[1] * sample.unit, (math.exp(parameters[2]) * sample.unit) ** 2
    centres, log_widths = parameters[_SHARED:].reshape(2, -1)
    widths = np.exp(log_widths) * sample.scale
    return np.array(
        [
            parameters[0] + math.log(per_year),
            mean + variance / 2,
            mean + variance / 2 + math.log(math.expm1(variance)) / 2,
            (centres * sample.scale + widths**2 / 2).mean() * per_year,
            math.log(widths.mean() * math.sqrt(per_year)),
        ]
    )


def _pooled(values: Floats) -> tuple[_Sample, NDArray[np.intp], NDArray[np.intp]]:
    """The sample, and the bin and block of dates of each return."""
    errors = values - np.nanmedian(values, axis=0)
    # The usual move is that of the diffusion, whatever the jumps; a price that seldom moves has none.
    scale = np.maximum(
        np.nanquantile(np.abs(errors), 0.8, axis=0) / _NORMAL_SIZE_80, 0.02 * np.nanstd(values, axis=0)
    )
    row, stock = np.nonzero(~np.isnan(values))
    # One whole number for each pair of a bin and a stock.
    keys = np.round(errors[row, stock] / (scale[stock] * _BIN)).astype(np.int64) * len(scale) + stock
    keys, bins, counts = np.unique(keys, return_inverse=True, return_counts=True)
    means = np.bincount(bins, values[row, stock]) / counts
    sample = _Sample(means, counts.astype(float), keys % len(scale), scale, float(np.median(scale)))
    return sample, bins, blocks_of(len(values))[row]


def _maximise(sample: _Sample, values: Floats) -> tuple[Floats, float]:
    """The best parameters, and how far their log-likelihood is above that without jumps."""
    stocks, total = len(sample.scale), sample.counts.sum()
    own = np.append(np.nanmedian(values, axis=0) / sample.scale, np.zeros(stocks))
    largest = 3 / sample.unit
    bounds = np.array(
        [(math.log(0.1 / total), 0), (-largest, largest), (math.log(0.05), math.log(largest))]
        + [(-np.inf, np.inf)] * stocks
        # Without a floor, a diffusion would shrink onto the zero returns of a price that is seldom quoted.
        + [(math.log(0.4), math.log(100))] * stocks
    )
    wild = np.abs(sample.values / sample.scale[sample.stock] - own[sample.stock]) > 4
    # The likelihood may peak at many small jumps or at a few large ones, so a search starts from each.
    starts = [[math.log(0.1), 0, math.log(2)]]
    if wild.any():
        moves = sample.values[wild] / sample.unit
        starts.append([math.log(sample.counts[wild].sum() / total), moves.mean(), math.log(moves.std() + 1)])

    def climb(shared: list[float]) -> Any:
        start = np.clip(np.append(shared, own), *bounds.T)
        # Each parameter is searched in units of its standard error, or rare jumps would take for ever.
        squares = sample.gradient(sample.scores(start)[1] ** 2, sample.counts)
        # No unit is above 1, but that of the jumps' mean may be as large as their deviation.
        least = np.ones(len(start))
        least[1] = 1 / math.exp(start[2]) ** 2
        size = 1 / np.sqrt(np.maximum(squares, least))

        def objective(scaled: Floats) -> tuple[float, Floats]:
            densities, scores = sample.scores(scaled * size)
            return -float(densities @ sample.counts), -sample.gradient(scores, sample.counts) * size

        options, box = {"ftol": 1e-13, "gtol": 1e-3, "maxiter": 500}, bounds / size[:, None]
        found = minimize(objective, start / size, jac=True, method="L-BFGS-B", bounds=box, options=options)
        return found.x * size, -found.fun

    best, value = max(map(climb, starts), key=lambda found: found[1])
    # The normal fit of the same bins, so that pooling favours neither.
    counts = np.bincount(sample.stock, sample.counts)
    means = np.bincount(sample.stock, sample.counts * sample.values) / counts
    variances = np.bincount(sample.stock, sample.counts * (sample.values - means[sample.stock]) ** 2) / counts
    return best, value + float(counts @ (np.log(variances) + 1)) / 2


def _standard_errors(
    sample: _Sample, best: Floats, slopes: Floats, bins: NDArray[np.intp], blocks: NDArray[np.intp]
) -> Floats:
    """For each column of slopes, the larger of the model's error and the sandwich over blocks of dates."""
    information = _information(sample, best)
    eigenvalues, vectors = np.linalg.eigh(information)
    # A direction in which the likelihood is flat, or meets a bound, gets a wide interval.
    influence = vectors @ (vectors.T @ slopes / np.maximum(np.abs(eigenvalues), 1e-9)[:, None])
    scores = sample.scores(best)[1]
    counts = (np.bincount(bins[blocks == block], minlength=len(sample.counts)) for block in range(BLOCKS))
    sums = np.array([sample.gradient(scores, each.astype(float)) for each in counts])
    sandwich = BLOCKS * np.var(sums @ influence, axis=0, ddof=1)
    return np.sqrt(np.maximum(sandwich, (slopes * influence).sum(axis=0)))


def _information(sample: _Sample, best: Floats) -> Floats:
    """Minus the second derivatives. Two stocks' own parameters never meet, so all are moved at once."""
    stocks = len(sample.scale)
    kinds = np.concatenate([np.arange(_SHARED), np.repeat([_SHARED, _SHARED + 1], stocks)])
    owner = np.concatenate([np.full(_SHARED, -1), np.tile(np.arange(stocks), 2)])
    changes = []
    for kind in range(_SHARED + 2):
        step = 1e-4 * (kinds == kind)
        difference = sample.scores(best - step)[1] - sample.scores(best + step)[1]
        changes.append(sample.gradient(difference, sample.counts) / 2e-4)
    information = np.array(changes)[kinds] * ((owner[:, None] == owner) | (owner[:, None] < 0))
    information[_SHARED:, :_SHARED] = information[:_SHARED, _SHARED:].T
    return (information + information.T) / 2
