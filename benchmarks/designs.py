"""How many solves a design needs, against a full grid of the same accuracy. Nothing is timed."""

import itertools
import math
import tempfile
import warnings
from collections.abc import Iterator
from typing import Any

import numpy as np
from scipy import optimize, stats

import gridrisk
from benchmarks.harness import Row

_LEVEL, _LIMIT, _LOW, _HIGH = 0.999, 0.12, 0.5, 10
_ACCURACY = 1e-3
_POOL = {"size": "inf", "pd": 0.01, "lgd": 0.45}
#: The ranges of eight parameters of two large pools, "a" and "b", under one factor.
_RANGES = {
    "sectors.a.pd_multiplier": (0.5, 3),
    "sectors.a.lgd_shift": (-0.1, 0.15),
    "sectors.a.correlation_shift": (0, 0.1),
    "sectors.b.pd_multiplier": (0.5, 2),
    "sectors.b.lgd_shift": (-0.05, 0.1),
    "sectors.b.correlation_shift": (0, 0.03),
    "correlation": (0.1, 0.25),
    "lgd": (0.3, 0.55),
}
_PDS = {"a": 0.01, "b": 0.02}


def rows(quick: bool) -> Iterator[Row]:
    yield _frontier(3 if quick else 21)
    yield _ranking(64 if quick else 256)


def _vasicek(pd: Any, correlation: Any) -> Any:
    """The share of a large pool that defaults at the level."""
    barrier = stats.norm.ppf(pd) + np.sqrt(correlation) * stats.norm.ppf(_LEVEL)
    return stats.norm.cdf(barrier / np.sqrt(1 - correlation))


def _run(job: dict[str, Any], folder: str, name: str) -> "gridrisk.Results":
    settings = {"method": "limit", "levels": [_LEVEL], "store.path": f"{folder}/{name}.zarr"}
    with warnings.catch_warnings(action="ignore", category=gridrisk.InputWarning):
        return gridrisk.run(job, settings, progress=False)


def _frontier(lines: int) -> Row:
    """The pd multiplier at which VaR reaches a limit, for each of some correlations."""
    correlations = np.linspace(0.1, 0.3, lines)

    def miss(multiplier: float, correlation: float) -> float:
        return _POOL["lgd"] * _vasicek(_POOL["pd"] * multiplier, correlation) - _LIMIT

    exact = np.array([optimize.brentq(miss, _LOW, _HIGH, each) for each in correlations])
    model = _POOL | {"correlation": correlations}
    target = {"measure": "value_at_risk", "level": _LEVEL, "equals": _LIMIT}
    with tempfile.TemporaryDirectory() as folder:
        job = {"model": model | {"stress.pd_multiplier": f"solve({_LOW},{_HIGH})"}, "target": target}
        table = _run(job, folder, "solved").query(["pd_multiplier_solved", "target_solves"])
        # The same with --frontier --interpolate, on ever finer grids.
        for count in (2**power + 1 for power in range(2, 10)):
            job = {"model": model | {"stress.pd_multiplier": f"geomspace({_LOW},{_HIGH},{count})"}}
            line = _run(job, folder, "grid").query(
                "value_at_risk", frontier="pd_multiplier", above=_LIMIT, interpolate=True
            )
            if abs(line["pd_multiplier"] / exact - 1).max() <= _ACCURACY:
                break
    error = abs(table["pd_multiplier_solved"] / exact - 1).max()
    if not error <= _ACCURACY:
        raise RuntimeError(f"The frontier is off by {error:.2g}.")
    # The cheapest grid that brackets every crossing so closely that the bracket's middle is accurate enough.
    steps = math.ceil(math.log(_HIGH / _LOW) / (2 * math.log1p(_ACCURACY))) + 1
    return Row(
        f"a frontier to 0.1%, at {lines} correlations",
        table["target_solves"].sum(),
        f"a grid of {steps:,} multipliers",
        steps * lines,
        target=100,
        unit="solves",
        our_error=error,
        baseline_error=_ACCURACY,
        note=f"with --interpolate, a grid reaches 0.1% at {count * lines:,} solves",
    )


def _two_pools(*values: Any) -> Any:
    """The VaR at the parameters of `_RANGES`, in closed form."""
    *levers, correlation, lgd = values
    pools = zip(_PDS.values(), (levers[:3], levers[3:]), strict=True)
    return sum((lgd + loss) * _vasicek(pd * by, correlation + shift) for pd, (by, loss, shift) in pools) / 2


def _grid_indices(shares: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """First-order and total indices on the full grid of some shares of each range, with those weights."""
    values = _two_pools(*np.ix_(*(low + (high - low) * shares for low, high in _RANGES.values())))

    def mean(array: np.ndarray, axes: Any) -> np.ndarray:
        for axis in axes:
            array = np.average(array, axis, weights, keepdims=True)
        return array

    every = range(values.ndim)
    values = values - mean(values, every)
    first = [mean(mean(values, set(every) - {at}) ** 2, [at]) for at in every]
    total = [mean((values - mean(values, [at])) ** 2, every) for at in every]
    return np.reshape([first, total], (2, -1)) / mean(values**2, every).item()


def _ranking(samples: int) -> Row:
    """The Sobol indices of eight parameters. The reference is Gauss quadrature of the closed form."""
    import pandas as pd

    nodes, weights = np.polynomial.legendre.leggauss(5)
    exact = _grid_indices((nodes + 1) / 2, weights)
    book = pd.DataFrame({"sector": list(_PDS), "pd": list(_PDS.values()), "exposure": 1.0})
    laws = {key: f"uniform({low},{high})" for key, (low, high) in _RANGES.items()}
    with tempfile.TemporaryDirectory() as folder:
        job = {"model": {"portfolio": book, **laws}, "samples": samples}
        table = _run(job, folder, "sampled").sensitivity("value_at_risk")
    names = table["parameter"].tolist()
    order = [next(at for at, name in enumerate(names) if f".{key}".endswith(f".{name}")) for key in _RANGES]
    found = np.array([table["first_order"][order], table["total"][order]])
    error = abs(found - exact).max()
    if (np.argsort(found[1]) != np.argsort(exact[1])).any():
        raise RuntimeError("The parameters are ranked in the wrong order.")
    # Each range is cut into equal parts, with a value in the middle of each.
    ranks_from = None
    for count in itertools.count(2):
        indices = _grid_indices((np.arange(count) + 0.5) / count, np.ones(count))
        if (np.argsort(indices[1]) == np.argsort(exact[1])).all():
            ranks_from = ranks_from or count
        if (grid_error := abs(indices - exact).max()) <= error or count == 7:
            break
    return Row(
        "the Sobol indices of 8 parameters",
        samples,
        f"a grid of {count} values each",
        count ** len(_RANGES),
        target=100,
        unit="solves",
        our_error=error,
        baseline_error=grid_error,
        note=f"the indices' absolute errors; the order alone is right from {ranks_from} values each",
    )
