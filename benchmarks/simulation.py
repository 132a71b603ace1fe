"""Simulation against plain NumPy, and on large books with many factors."""

import json
import math
import sys
import tempfile
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

import gridrisk
from benchmarks import baselines
from benchmarks.harness import Row, best_times, run_command
from gridrisk import registry

LEVEL = 0.999
TARGET_ERROR = 0.01
FACTORS = 10
_BASELINE = "chunked float32 NumPy"


def rows(quick: bool) -> Iterator[Row]:
    yield from _against_numpy(20_000 if quick else 200_000)
    yield from _large_books(*((1000, 10_000) if quick else (10_000, 100_000)))


def factor_book(size: int) -> pd.DataFrame:
    """Loans that are all unlike. Each loads on a market factor, on one other, and a little on the rest."""
    rng = np.random.default_rng(size)
    loadings = rng.uniform(0.0, 0.08, (size, FACTORS))
    loadings[:, 0] = rng.uniform(0.25, 0.45, size)
    loadings[np.arange(size), rng.integers(1, FACTORS, size)] = rng.uniform(0.2, 0.4, size)
    columns = {
        "exposure": rng.lognormal(12.0, 1.0, size).round(2),
        "pd": rng.uniform(0.001, 0.05, size),
        "lgd": rng.uniform(0.2, 0.7, size),
    }
    return pd.DataFrame(columns | {f"loading_{factor}": loadings[:, factor] for factor in range(FACTORS)})


def _against_numpy(scenarios: int) -> Iterator[Row]:
    chances, units = baselines.peer_book(1000)
    model = {
        "name": "gaussian_copula",
        "portfolio": pd.DataFrame({"exposure": units, "pd": chances, "lgd": 1.0}),
        "correlation": baselines.PEER_CORRELATION,
    }
    built = registry.build("model", model)
    exact = gridrisk.solve(built, "exact", levels=[LEVEL])
    truth = exact.expected_shortfall(LEVEL)

    def simulate(**options: Any) -> float:
        return gridrisk.solve(built, {"name": "monte_carlo", **options}, levels=[LEVEL]).expected_shortfall(
            LEVEL
        )

    def with_numpy(count: int) -> float:
        return baselines.shortfall(baselines.copula_losses(chances, units, count), LEVEL)[0]

    plain = {"scenarios": scenarios, "importance_sampling": False, "stratification": False}
    works = (
        lambda: simulate(**plain),
        lambda: simulate(target_error=TARGET_ERROR),
        lambda: with_numpy(scenarios),
    )
    plain_seconds, shifted_seconds, seconds = best_times(works)
    yield Row(
        f"simulation without variance reduction, 1,000 names, {scenarios:,} scenarios",
        plain_seconds,
        _BASELINE,
        seconds,
        target=10,
        our_error=abs(simulate(**plain) / truth - 1),
        baseline_error=abs(with_numpy(scenarios) / truth - 1),
    )
    needed = _plain_scenarios_needed(exact)
    yield Row(
        "time to 1% error on 99.9% shortfall, 1,000 names",
        shifted_seconds,
        _BASELINE,
        seconds * needed / scenarios,
        target=300,
        our_error=abs(simulate(target_error=TARGET_ERROR) / truth - 1),
        baseline_error=TARGET_ERROR,
        note=f"NumPy's time is scaled to the {needed:,} scenarios that the exact variance calls for.",
    )


def _plain_scenarios_needed(exact: gridrisk.LossDistribution) -> int:
    """For a standard error of `TARGET_ERROR`, from the exact variance of the excess over the VaR."""
    masses = exact.curve.masses()
    losses = exact.curve.loss[0] + exact.curve.step * np.arange(len(masses))
    excess = np.maximum(losses - exact.value_at_risk(LEVEL), 0.0) / (1 - LEVEL)
    variance = masses @ excess**2 - (masses @ excess) ** 2
    return math.ceil(variance / (TARGET_ERROR * exact.expected_shortfall(LEVEL)) ** 2)


def _large_books(small: int, large: int) -> Iterator[Row]:
    """The whole command, from reading the file on, to a standard error of 1% on the shortfall."""
    _solve_book(100)  # Fills numba's cache.
    seconds, memory, error = _solve_book(large)
    work = f"{large:,} names on {FACTORS} factors, to 1% on 99.9% shortfall"
    note = f"The standard error reached is {error:.2%}."
    yield Row(work, seconds, "a minute", 60.0, target=1, our_memory=memory, note=note)
    yield Row(f"{work}: memory", memory, "1 GB", 1000.0, target=1, unit="MB")
    times, (each, whole) = large // small, best_times([_solving(small), _solving(large)])
    note = "The solve alone, without starting Python and reading the file."
    yield Row(f"{work}: growth", whole, f"{times} × {small:,} names", times * each, 0.8, note=note)


def _solving(size: int) -> Callable[[], Any]:
    model = registry.build("model", {"name": "gaussian_copula", "portfolio": factor_book(size)})
    method = {"name": "monte_carlo", "target_error": TARGET_ERROR}
    return lambda: gridrisk.solve(model, method, levels=[LEVEL])


def _solve_book(size: int) -> tuple[float, float, float]:
    with tempfile.TemporaryDirectory() as folder:
        factor_book(size).to_csv(Path(folder, "book.csv"), index=False, float_format="%.6f")
        overrides = ["model=gaussian_copula", "model.portfolio=book.csv", f"levels=[{LEVEL}]"]
        overrides += ["method=monte_carlo", f"method.target_error={TARGET_ERROR}"]
        command = [sys.executable, "-m", "gridrisk", "solve", *overrides, "--format", "json"]
        seconds, memory, output = run_command(command, cwd=folder)
    found = json.loads(output)
    error = found["expected_shortfall_error"][0] / found["expected_shortfall"][0]
    if found.get("warning") or not error <= TARGET_ERROR:
        raise RuntimeError(
            f"The book of {size:,} names ended at an error of {error:.2%}. {found.get('warning')}"
        )
    return seconds, memory, error
