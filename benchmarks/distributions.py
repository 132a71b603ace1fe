"""Single solves by quadrature, against FinancePy and against plain NumPy simulation.

Each side runs in a process of its own, which gives its peak memory. Errors are the larger relative one of VaR
and shortfall at 99.9%, against `references`.
"""

import json
import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np

from benchmarks import baselines, references
from benchmarks.environments import python_with
from benchmarks.harness import Row, best_time, run_command

LEVEL = 0.999
_MERTON_CELLS = {
    "jump_diffusion": {"drift": 0.05, "volatility": 0.15, "correlation": 0.3, "jump_intensity": 0.01},
    "ensemble": {"drift": 0.17, "volatility": 0.35, "correlation": 0.28, "fluctuation": 6},
}
_SIMULATIONS = {"jump_diffusion": baselines.merton_cell, "ensemble": baselines.ensemble_cell}


class _Run(NamedTuple):
    seconds: float
    memory: float
    tail: tuple[float, float]


def rows(quick: bool) -> Iterator[Row]:
    """The rows of the table. `quick` leaves out the 10,000 names and simulates less."""
    with tempfile.TemporaryDirectory() as folder:
        yield from _book(Path(folder), 125, 50, {"exact": 8})
        yield from _book(Path(folder), 1000, 200, {"exact": 30})
        if not quick:
            yield from _book(Path(folder), 10_000, 50, {"exact": 100, "saddlepoint": 1000})
    for name, target in ("jump_diffusion", 500), ("ensemble", 30):
        scenarios = 5000 if quick else 100_000
        detail = {"cells": 64, "nodes": 201, "scales": 21} if quick else {}
        masses = references.merton_masses(1000, leverage=0.75, **_MERTON_CELLS[name], **detail)
        yield _row(
            f"one {name} cell, 1,000 firms, exact",
            _in_own_process({"model": {"name": name, "size": 1000}, "method": "exact"}),
            f"NumPy, {scenarios:,} scenarios",
            _in_own_process({"simulate": name, "scenarios": scenarios}),
            references.tail_measures(*masses, LEVEL),
            None if quick else target,
        )


def _book(folder: Path, size: int, steps: int, targets: dict[str, float]) -> Iterator[Row]:
    model: dict[str, object] = {"name": "gaussian_copula", "correlation": baselines.PEER_CORRELATION}
    if size == 125:
        pd, units, names = np.full(size, 0.0329), np.ones(size, int), "125 equal names"
        model |= {"size": size, "pd": 0.0329}
    else:
        (pd, units), names = baselines.peer_book(size), f"{size:,} names"
        model["portfolio"] = str(folder / "book.csv")
        table = np.column_stack([np.arange(size), units, pd, np.ones(size)])
        np.savetxt(folder / "book.csv", table, "%.17g", ",", header="name,exposure,pd,lgd", comments="")
    losses = np.arange(units.sum() + 1) / units.sum()
    true_masses = references.copula_masses(pd, units, baselines.PEER_CORRELATION)

    seconds, memory, masses = by_financepy(pd, units, baselines.PEER_CORRELATION, steps)
    peer = _Run(seconds, memory, references.tail_measures(losses, masses, LEVEL))
    for method, target in targets.items():
        ours, truth = _in_own_process({"model": model, "method": method}), (losses, true_masses, LEVEL)
        name = f"FinancePy, {steps} steps"
        yield _row(f"{names}, {method}", ours, name, peer, references.tail_measures(*truth), target)


def by_financepy(
    pd: np.ndarray, units: np.ndarray, correlation: float, steps: int
) -> tuple[float, float, np.ndarray]:
    """The seconds and the peak memory of its recursion, and the probability of each number of units."""
    python, script = (
        python_with("financepy", "financepy==1.1.2"),
        Path(__file__).with_name("financepy_peer.py"),
    )
    with tempfile.NamedTemporaryFile(suffix=".npz") as book:
        np.savez(book.name, pd=pd, units=units, correlation=correlation)
        _, memory, output = run_command([str(python), str(script), book.name, str(steps)])
    found = json.loads(output.splitlines()[-1])
    return found["seconds"], memory, np.array(found["masses"])


def _row(
    work: str, ours: _Run, name: str, peer: _Run, truth: tuple[float, float], target: float | None
) -> Row:
    errors = (float(np.max(np.abs(np.divide(run.tail, truth) - 1))) for run in (ours, peer))
    return Row(work, ours.seconds, name, peer.seconds, target, "s", *errors, ours.memory, peer.memory)


def _in_own_process(task: dict) -> _Run:
    _, memory, output = run_command([sys.executable, "-m", "benchmarks.distributions", json.dumps(task)])
    seconds, *tail = json.loads(output)
    return _Run(seconds, memory, tuple(tail))


def _measure(task: dict) -> list[float]:
    if "simulate" in task:
        import time

        start = time.perf_counter()
        losses = np.sort(_SIMULATIONS[task["simulate"]](task["scenarios"]))
        tail = references.tail_measures(losses, np.full(len(losses), 1 / len(losses)), LEVEL)
        return [time.perf_counter() - start, *tail]

    import gridrisk
    from gridrisk import registry
    from gridrisk.risk.request import Request

    template, request = registry.build("model", task["model"]), Request()

    def solve() -> tuple[float, float]:
        # A new model each time, as in a sweep: only the reading of its file is shared.
        found = gridrisk.solve(template.replace(), task["method"])
        found.measures(request)
        return found.value_at_risk(LEVEL), found.expected_shortfall(LEVEL)

    return [best_time(solve, 2.0), *solve()]


if __name__ == "__main__":
    print(json.dumps(_measure(json.loads(sys.argv[1]))))
