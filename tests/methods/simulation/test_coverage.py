"""Over 200 seeds, the 95% intervals of every measure cover the exact value about 95% of the time."""

import math
from dataclasses import replace

import numpy as np
import pytest

from gridrisk import registry
from gridrisk.risk.distribution import positions
from gridrisk.risk.request import Request
from tests.methods.simulation.trials import book, solved, with_giant

SEEDS = 200
SECTORS = book(60, sector=np.arange(60) % 6, exposure=1 + np.arange(60) % 7, lgd=0.5)
PLAIN = {"importance_sampling": False, "stratification": False, "scenarios": 100_000}
CASES = {
    "gaussian copula": ({"name": "gaussian_copula"}, {}),
    "plain simulation": ({"name": "gaussian_copula"}, PLAIN),
    "infinitely fine": ({"name": "gaussian_copula", "size": math.inf}, {}),
    "t copula": ({"name": "t_copula"}, {}),
    "beta lgd": ({"name": "gaussian_copula", "size": 50, "lgd": 0.45, "lgd_std": 0.25}, {}),
    "book": ({"name": "gaussian_copula", "portfolio": book(200)}, {}),
    "target error": ({"name": "gaussian_copula", "portfolio": book(200)}, {"target_error": 0.01}),
    "giant": ({"name": "gaussian_copula", "portfolio": with_giant(book(100), 4e-4), "correlation": 0.2}, {}),
    "sectors": ({"name": "gaussian_copula", "portfolio": SECTORS, "factor_correlation": 0.3}, {}),
    "migration": ({"name": "migration", "size": 40}, {}),
    "ensemble": ({"name": "ensemble"}, {}),
    "jumps": ({"name": "jump_diffusion", "size": 100}, {"scenarios": 20_000}),
    "branches": (
        {"name": "jump_diffusion", "size": 100, "branches": 5, "correlation": 0.5},
        {"scenarios": 40_000},
    ),
}


def coverage(model, options):
    """For each measure, the shares of seeds that cover the exact value; and whether losses are counts."""
    model = registry.build("model", model)
    exact = solved(model, method="exact")
    x = exact.value_at_risk(0.99)
    request = Request(thresholds=(1.013 * x,), tranches=((x / 2, 1.2 * x),))
    expected, covered = exact.measures(request), []
    for seed in range(SEEDS):
        found = solved(model, replace(request, seed=seed), **{"scenarios": 10_000} | options)
        values = found.measures(request)
        covered.append(np.abs(values - expected) <= 1.96 * found.errors(request, values) + 1e-12)
    shares = np.mean(covered, axis=0)
    return {
        name: np.atleast_1d(shares[place]) for name, place in positions(request).items()
    }, exact.curve.step > 0


@pytest.mark.slow
@pytest.mark.parametrize("case", CASES)
def test_intervals_cover(case):
    shares, counts = coverage(*CASES[case])
    print(case, {name: each.tolist() for name, each in shares.items()})
    # One share has a standard deviation of 0.016.
    assert min(each.min() for each in shares.values()) >= 0.89
    # A quantile of counts is mostly just right, and so may be the probability of any loss.
    certain = ("loss_probability", *(("value_at_risk", "economic_capital") if counts else ()))
    assert (
        0.92 <= np.concatenate([each for name, each in shares.items() if name not in certain]).mean() <= 0.97
    )
