"""Plain chunked NumPy simulations, as one would write them without gridrisk. They draw every name."""

import math
from collections.abc import Iterator

import numpy as np
from scipy.special import ndtri

from gridrisk.numerics.arrays import Floats, Ints

PEER_CORRELATION = 0.3
_NAMES = 1000
_DRAWS_AT_ONCE = 2**18


def peer_book(size: int) -> tuple[Floats, Ints]:
    """Default probabilities uniform on 0.001…0.05, and whole loss units from 1 to 10."""
    rng = np.random.default_rng(size)
    return rng.uniform(0.001, 0.05, size), rng.integers(1, 11, size)


def copula_losses(
    pd: Floats, units: Ints, scenarios: int, correlation: float = PEER_CORRELATION, seed: int = 0
) -> Floats:
    """Losses in the one-factor Gaussian copula, in float32, as shares of all units."""
    rng, losses = np.random.default_rng(seed), np.empty(scenarios)
    barriers = (ndtri(pd) / math.sqrt(1 - correlation)).astype(np.float32)
    loading, shares = math.sqrt(correlation / (1 - correlation)), (units / units.sum()).astype(np.float32)
    for rows, count in _chunks(scenarios, len(pd)):
        latent = rng.standard_normal((count, len(pd)), dtype=np.float32)
        latent += loading * rng.standard_normal((count, 1), dtype=np.float32)
        losses[rows] = (latent < barriers).astype(np.float32) @ shares
    return losses


def merton_cell(scenarios: int, seed: int = 0) -> Floats:
    """Losses of the default `jump_diffusion` cell, with its 1,000 firms."""
    drift, volatility, leverage, correlation = 0.05, 0.15, 0.75, 0.3
    intensity, jump_mean, jump_std = 0.01, -0.4, 0.3
    log_variance = math.log1p((jump_std / (1 + jump_mean)) ** 2)
    log_mean = math.log1p(jump_mean) - log_variance / 2
    rng, losses = np.random.default_rng(seed), np.empty(scenarios)
    for rows, count in _chunks(scenarios, _NAMES):
        logs = drift - volatility**2 / 2 + volatility * _correlated(rng, count, correlation)
        jumps = rng.poisson(intensity, logs.shape)
        logs += jumps * log_mean + np.sqrt(jumps * log_variance) * rng.standard_normal(logs.shape)
        losses[rows] = np.maximum(1 - np.exp(logs) / leverage, 0.0).mean(axis=1)
    return losses


def ensemble_cell(scenarios: int, seed: int = 0) -> Floats:
    """Losses of the default `ensemble` cell, with 1,000 firms."""
    drift, volatility, leverage, correlation, fluctuation = 0.17, 0.35, 0.75, 0.28, 6
    rng, losses = np.random.default_rng(seed), np.empty(scenarios)
    for rows, count in _chunks(scenarios, _NAMES):
        scale = volatility * np.sqrt(rng.chisquare(fluctuation, (count, 1)) / fluctuation)
        logs = drift - volatility**2 / 2 + scale * _correlated(rng, count, correlation)
        losses[rows] = np.maximum(1 - np.exp(logs) / leverage, 0.0).mean(axis=1)
    return losses


def shortfall(losses: Floats, level: float) -> tuple[float, float]:
    """The expected shortfall of equally likely losses, and its standard error."""
    at_risk = np.quantile(losses, level, method="inverted_cdf")
    excess = np.maximum(losses - at_risk, 0.0) / (1 - level)
    return float(at_risk + excess.mean()), float(excess.std() / math.sqrt(len(losses)))


def _correlated(rng: np.random.Generator, count: int, correlation: float) -> Floats:
    market, own = rng.standard_normal((count, 1)), rng.standard_normal((count, _NAMES))
    return math.sqrt(correlation) * market + math.sqrt(1 - correlation) * own


def _chunks(scenarios: int, names: int) -> Iterator[tuple[slice, int]]:
    at_once = max(_DRAWS_AT_ONCE // names, 1)
    for start in range(0, scenarios, at_once):
        yield slice(start, start + at_once), min(at_once, scenarios - start)
