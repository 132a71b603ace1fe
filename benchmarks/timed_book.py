"""Times one piece of work on a book, and prints JSON. It runs as a script, so on an earlier commit too."""

import itertools
import json
import sys
import time
import warnings
from typing import Any

import numpy as np
from numba.core.event import install_timer

import gridrisk
from gridrisk import registry

LEVEL = 0.999


def measure(model: dict[str, Any], once: bool = False, by: str | None = None) -> dict[str, Any]:
    """The shortest of several solves by the default method, or just one. With `by`, its contributions."""
    for method in "exact", "monte_carlo":
        gridrisk.solve(model["name"], method)  # For the imports.
    template = registry.build("model", model)
    gridrisk.Auto().choose(template)  # Reads the files.
    times: list[float] = []
    for turn in itertools.count():
        compiling: list[float] = []
        # Loading or compiling kernels is no part of a warm solve, so even a single one can be timed.
        with install_timer("numba:compiler_lock", compiling.append):
            start = time.perf_counter()
            # A new model each time, as in a sweep: only the reading of its files is shared.
            cell = template.replace(correlation=template.correlation + 1e-6 * turn)
            found = gridrisk.contributions(cell, by=by) if by else _solved(cell)
            times.append(time.perf_counter() - start - sum(compiling))
        if not turn:
            summary = _of_contributions(found) if by else _of_distribution(found)
        if once or (turn >= 2 and sum(times[1:]) > 1):
            break
    return {"seconds": min(times), "source": gridrisk.__file__, **summary}


def _solved(model: gridrisk.Model) -> gridrisk.LossDistribution:
    found = gridrisk.solve(model)
    found.expected_shortfall(LEVEL)
    return found


def _of_distribution(found: gridrisk.LossDistribution) -> dict[str, Any]:
    shortfall = found.expected_shortfall(LEVEL)
    # The variance of one plain scenario's estimate of the shortfall, from the quantiles beyond the VaR.
    beyond = np.geomspace(1, 1e-5, 400)
    quantiles = np.array([found.curve.quantile(1 - (1 - LEVEL) * share) for share in beyond])
    squares = (quantiles - quantiles[0]) ** 2
    second = -np.diff(beyond) @ (squares[1:] + squares[:-1]) / 2 / (1 - LEVEL)
    return {
        "method": found.method_used,
        "shortfall": shortfall,
        "error": found.error("expected_shortfall", LEVEL) / shortfall,
        "scenario_variance": (second - (shortfall - quantiles[0]) ** 2) / shortfall**2,
        "warning": " ".join(found.warnings),
    }


def _of_contributions(table: Any) -> dict[str, Any]:
    largest = table.iloc[0]
    error = largest.get("expected_shortfall_error", np.nan) / largest["expected_shortfall"]
    return {"method": table.attrs["method_used"], "error": error}


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    print(json.dumps(measure(**json.loads(sys.argv[1]))))
