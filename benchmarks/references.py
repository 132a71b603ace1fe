"""Slow, plain answers that share no code with gridrisk. Benchmarks and tests measure errors against them."""

import math

import numpy as np
from scipy import signal, stats
from scipy.special import ndtr, ndtri


def tail_measures(losses: np.ndarray, masses: np.ndarray, level: float) -> tuple[float, float]:
    """VaR and shortfall of rising losses with their probabilities."""
    beyond = np.append(np.cumsum(masses[:0:-1])[::-1], 0.0)
    at_risk = losses[np.argmax(beyond <= 1 - level)]
    return float(at_risk), float(at_risk + masses @ np.maximum(losses - at_risk, 0.0) / (1 - level))


def normal_nodes(count: int, reach: float = 8.0) -> tuple[np.ndarray, np.ndarray]:
    """An even rule for a standard normal variable."""
    nodes = np.linspace(-reach, reach, count)
    weights = stats.norm.pdf(nodes)
    return nodes, weights / weights.sum()


def copula_masses(pd: np.ndarray, units: np.ndarray, correlation: float, nodes: int = 801) -> np.ndarray:
    """The probability of each total of whole loss units in the one-factor Gaussian copula."""
    total = np.zeros(int(units.sum()) + 1)
    for factor, weight in zip(*normal_nodes(nodes), strict=True):
        chance = ndtr((ndtri(pd) - math.sqrt(correlation) * factor) / math.sqrt(1 - correlation))
        masses = np.ones(1)
        for unit in np.unique(units):
            counts = _default_counts(chance[units == unit])
            spread = np.zeros((len(counts) - 1) * unit + 1)
            spread[::unit] = counts
            masses = signal.convolve(masses, spread)
        total += weight * masses
    return total


def _default_counts(chance: np.ndarray) -> np.ndarray:
    """Multiplies the names' polynomials 1 − p + p·x, pair by pair."""
    padded = np.zeros(2 ** math.ceil(math.log2(len(chance))))
    padded[: len(chance)] = chance
    factors = np.column_stack([1 - padded, padded])
    while len(factors) > 1:
        factors = signal.fftconvolve(factors[::2], factors[1::2], axes=1)
    return factors[0, : len(chance) + 1]


def merton_masses(
    size: int,
    *,
    drift: float,
    volatility: float,
    leverage: float,
    correlation: float,
    horizon: float = 1.0,
    fluctuation: float = math.inf,
    jump_intensity: float = 0.0,
    jump_mean: float = -0.4,
    jump_std: float = 0.3,
    cells: int = 256,
    nodes: int = 801,
    scales: int = 41,
) -> tuple[np.ndarray, np.ndarray]:
    """Losses and probabilities of equal firms, with each firm's loss on `cells` cells that keep its mean."""
    log_variance = math.log1p((jump_std / (1 + jump_mean)) ** 2)
    log_mean = math.log1p(jump_mean) - log_variance / 2
    jumps = np.arange(int(stats.poisson.isf(1e-13, jump_intensity * horizon)) + 1 if jump_intensity else 1)
    jump_chance, jumps = stats.poisson.pmf(jumps, jump_intensity * horizon), jumps[:, None]
    strike = 1 - np.arange(cells) / cells
    length = 2 ** math.ceil(math.log2(size * cells + 1))
    scores, chances = normal_nodes(scales, 7.0) if fluctuation < math.inf else (np.zeros(1), np.ones(1))
    total = np.zeros(length // 2 + 1, complex)
    for score, chance in zip(scores, chances, strict=True):
        scale = stats.chi2.isf(ndtr(-score), fluctuation) / fluctuation if fluctuation < math.inf else 1.0
        variance = volatility**2 * horizon * scale
        deviation = np.sqrt(variance * (1 - correlation) + jumps * log_variance)
        for factor, weight in zip(*normal_nodes(nodes if correlation else 2), strict=True):
            if chance * weight < 1e-12:
                continue
            mean = (drift - volatility**2 / 2) * horizon - math.log(leverage) + jumps * log_mean
            mean = mean + math.sqrt(variance * correlation) * factor
            distance = (np.log(strike) - mean) / deviation
            puts = strike * ndtr(distance) - np.exp(mean + deviation**2 / 2) * ndtr(distance - deviation)
            beyond = -np.diff(jump_chance @ puts, append=0.0) * cells
            transform = np.fft.rfft(-np.diff(beyond, prepend=1.0, append=0.0), length)
            alive = np.abs(transform) > 1e-17 ** (1 / size)
            total[alive] += chance * weight * transform[alive] ** size
    return np.arange(size * cells + 1) / (size * cells), np.fft.irfft(total, length)[: size * cells + 1]
