"""A bank's book along nine quarters, against its one-period solve and against NumPy."""

import itertools
import math
import time
import warnings
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import ndtr, ndtri

import gridrisk
from benchmarks import baselines, books
from benchmarks.harness import Row, best_times
from gridrisk import registry
from gridrisk.numerics.arrays import Floats

LEVEL, ACCURACY = 0.999, 1e-3
SECTORS, EXPLAINED, PERSISTENCE = 12, 0.5, 0.6
MEANS = np.array([-0.6, -1.3, -1.9, -2.2, -2.0, -1.5, -1.0, -0.6, -0.3])
_SCENARIOS_AT_ONCE = 50


def rows(quick: bool) -> Iterator[Row]:
    size, scenarios = (1000, 5000) if quick else (10_000, 200_000)
    book = books.bank_book(size, SECTORS)
    matrix, maturities = books.correlations(book["sector"]), np.random.default_rng(0).uniform(0, 5, size)
    scored = books.bank_book(size, SECTORS, scored=True).assign(maturity=maturities)
    path = {
        "name": "multi_period",
        "path": pd.DataFrame({"factor": MEANS}),
        "periods_per_year": 4,
        "horizon": len(MEANS) / 4,
        "persistence": PERSISTENCE,
        "link": {"explained": EXPLAINED},
    }
    works = [
        _solver(book, **path),
        _solver(book, name="gaussian_copula", factor_correlation=matrix),
        _solver(book, name="gaussian_copula"),
        _solver(scored, **path),
        _solver(scored, **path, run_off=True),
        _solver(scored, name="gaussian_copula", factor_correlation=matrix),
    ]
    ours, sectors, one_factor, each_pd, running_off, scored_sectors = best_times(works)
    work = f"{size:,} loans in {SECTORS} sectors over {len(MEANS)} quarters"
    yield Row(work, ours, "one period, a factor for each sector", sectors, target=0.2)
    yield Row("the same", ours, "one period, one factor", one_factor, target=0.2)
    yield Row("the same, a pd for each loan", each_pd, "one period, by sector", scored_sectors, target=0.2)
    yield Row("the same, and a maturity for each", running_off, "one period, by sector", scored_sectors)

    start = time.perf_counter()
    plain, _ = _simulated(book, scenarios, shift=0.0)
    seconds = time.perf_counter() - start
    estimate, error = baselines.shortfall(plain, LEVEL)
    truth, truth_error = _weighted_shortfall(*_simulated(book, scenarios, shift=3.0))
    yield Row(
        f"{work}, to {ACCURACY:.1%} on the {LEVEL:.1%} shortfall",
        ours,
        "chunked float32 NumPy",
        seconds * (error / estimate / ACCURACY) ** 2,
        target=100,
        our_error=abs(works[0]() / truth - 1),
        note=f"NumPy's time is scaled from {scenarios:,} scenarios to that standard error. Our error is "
        f"against an importance-sampled NumPy run, whose own is {truth_error / truth:.0e}",
    )


def _solver(book: pd.DataFrame, **parameters: Any) -> Callable[[], float]:
    """A cell of a sweep: its tables have been read, and its parameters are new."""
    with warnings.catch_warnings(action="ignore", category=gridrisk.InputWarning):
        model = registry.build("model", {"portfolio": book, **parameters})
    cells = itertools.count()

    def solve() -> float:
        with warnings.catch_warnings(action="ignore", category=gridrisk.InputWarning):
            cell = model.replace(correlation=books.CORRELATION + 1e-12 * next(cells))
            return gridrisk.solve(cell, levels=[LEVEL]).expected_shortfall(LEVEL)

    return solve


def _simulated(book: pd.DataFrame, scenarios: int, shift: float) -> tuple[Floats, Floats]:
    """Losses and their weights. Each grade's survival is a product, so a loan takes one uniform number."""
    rng, periods = np.random.default_rng(0), np.arange(len(MEANS))
    root = np.linalg.cholesky(PERSISTENCE ** (abs(periods[:, None] - periods) / 4))
    centre = -shift * root.sum(axis=0) / np.linalg.norm(root.sum(axis=0))
    normals = centre + rng.standard_normal((scenarios, len(periods)))
    factors = MEANS + math.sqrt(1 - EXPLAINED) * normals @ root.T
    amounts = (book["exposure"] * book["lgd"] / book["exposure"].sum()).to_numpy(np.float32)
    losses = np.zeros(scenarios)
    for grade in books.GRADES:
        survival = ndtr(
            (math.sqrt(books.CORRELATION) * factors - ndtri(grade)) / math.sqrt(1 - books.CORRELATION)
        )
        chances = (1 - survival.prod(axis=1, keepdims=True) ** 0.25).astype(np.float32)
        own = amounts[book["pd"] == grade]
        for start in range(0, scenarios, _SCENARIOS_AT_ONCE):
            some = chances[start : start + _SCENARIOS_AT_ONCE]
            losses[start : start + len(some)] += (rng.random((len(some), len(own)), np.float32) < some) @ own
    return losses, np.exp(shift**2 / 2 - normals @ centre)


def _weighted_shortfall(losses: Floats, weights: Floats) -> tuple[float, float]:
    """With its standard error."""
    order = np.argsort(-losses)
    at_risk = losses[order[np.searchsorted(np.cumsum(weights[order]), (1 - LEVEL) * len(losses))]]
    excess = weights * np.maximum(losses - at_risk, 0.0) / (1 - LEVEL)
    return float(at_risk + excess.mean()), float(excess.std() / math.sqrt(len(losses)))
