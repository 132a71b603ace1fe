"""Simulation against `exact`, at the edges and at random."""

import math

import numpy as np
import pytest

from gridrisk.risk.request import Request
from tests.methods.simulation.trials import assert_agrees, book, solved

COPULA_EDGES = [
    {"correlation": 0},
    {"correlation": 1},
    {"correlation": 0.9999},
    {"pd": 0},
    {"pd": 1},
    {"pd": 0.9999},
    {"lgd": 0},
    {"size": 1},
    {"size": 10**9},
    {"size": 1e30},
    {"size": math.inf},
    {"size": math.inf, "correlation": 0},
    {"size": math.inf, "correlation": 1},
    {"size": 10**6, "lgd": 0.4, "lgd_std": 0.2},
    # Every level lies inside the atom at zero.
    {"size": 1, "pd": 1e-4},
    {"pd": 1e-9},
    {"pd": 1e-7, "correlation": 0},
]
MERTON_EDGES = [
    {"correlation": 0},
    {"correlation": 1},
    {"size": 1},
    {"size": 10**9},
    {"size": math.inf},
    {"leverage": 1.5},
    {"leverage": 0.1},
    {"fluctuation": 0.5},
    {"branches": 3, "branch_share": 0.5},
    {"jump_coupling": "branch", "jump_intensity": 1e-5},
]
EDGES = [
    *({"name": "gaussian_copula"} | edge for edge in COPULA_EDGES),
    *({"name": "jump_diffusion", "size": 50} | edge for edge in MERTON_EDGES),
    {"name": "t_copula", "correlation": 0},
    {"name": "t_copula", "correlation": 1},
    {"name": "double_t", "pd": 1e-9},
    *({"name": "migration", "size": size} for size in (1, 10**7, math.inf)),
    {"name": "migration", "correlation": 1},
]


@pytest.mark.parametrize("model", EDGES, ids=lambda model: " ".join(map(str, model.values())))
def test_edges(model):
    assert_agrees(solved(model, scenarios=20_000), solved(model, method="exact"), Request(), errors=4.5)


@pytest.mark.parametrize("levels", [(0.01, 0.5), (0.999999,), (1 - 1e-9,)])
@pytest.mark.parametrize("correlation", [0.0, 0.1])
def test_far_levels(levels, correlation):
    model, request = {"name": "gaussian_copula", "size": 1000, "correlation": correlation}, Request(levels)
    found = solved(model, request, scenarios=10_000)
    assert_agrees(found, solved(model, request, "exact"), request)
    assert found.error("expected_shortfall", levels[-1]) < 0.01 * found.expected_shortfall(levels[-1])


def random_model(rng, kind):
    size, correlation = round(10 ** rng.uniform(0.3, 2.7)), rng.uniform(0, 0.8)
    equal = {"size": size, "correlation": correlation, "horizon": rng.uniform(0.3, 3)}
    copula = equal | {"pd": 10 ** rng.uniform(-3, -0.7), "lgd": rng.uniform(0.3, 0.7)}
    firms = equal | {"leverage": rng.uniform(0.6, 0.95), "jump_intensity": rng.uniform(0, 0.1)}
    loans = {"name": "gaussian_copula", "correlation": correlation}
    seed, count = rng.integers(2**30), rng.integers(20, 60)
    units = {"exposure": rng.integers(1, 8, count), "lgd": 0.5}
    sectors = book(count, seed, sector=rng.integers(0, 3, count), **units)
    ratings = book(count, seed, rating=rng.choice(["A", "BBB", "B"], count))[:8].drop(columns="pd")
    return {
        "gaussian": copula | {"name": "gaussian_copula"},
        "t": copula | {"name": "t_copula", "dof": rng.uniform(2, 20)},
        "double t": copula | {"name": "double_t", "dof": rng.uniform(3, 20)},
        "beta lgd": copula | {"name": "gaussian_copula", "lgd_std": rng.uniform(0.05, 0.3)},
        "book": loans | {"portfolio": book(count, seed)},
        "beta book": loans | {"portfolio": book(count, seed, lgd_std=rng.choice([0.0, 0.2], count))},
        "t book": loans | {"name": "t_copula", "portfolio": book(count, seed, **units)},
        "double t book": loans | {"name": "double_t", "portfolio": book(count, seed, **units)},
        "sectors": loans | {"portfolio": sectors, "factor_correlation": rng.uniform(0, 0.8)},
        "migration": equal | {"name": "migration", "size": min(size, 50)},
        "migration book": loans
        | {"name": "migration", "portfolio": ratings, "transitions": "example", "spreads": "example"},
        "jumps": firms | {"name": "jump_diffusion"},
        "ensemble": equal | {"name": "ensemble", "fluctuation": rng.uniform(2, 20)},
        "branches": firms | {"name": "jump_diffusion", "branches": int(rng.integers(2, 6)), "size": size + 5},
        "common jumps": firms | {"name": "jump_diffusion", "jump_coupling": "branch"},
    }[kind]


KINDS = (
    *("gaussian", "t", "double t", "beta lgd", "book", "beta book", "t book", "double t book", "sectors"),
    *("migration", "migration book", "jumps", "ensemble", "branches", "common jumps"),
)


@pytest.mark.parametrize("seed", [0, *(pytest.param(seed, marks=pytest.mark.slow) for seed in range(1, 5))])
@pytest.mark.parametrize("kind", KINDS)
def test_random_models(kind, seed):
    model = random_model(np.random.default_rng([seed, KINDS.index(kind)]), kind)
    exact = solved(model, method="exact")
    x = 0.77 * exact.expected_shortfall(0.95)
    request = Request(thresholds=(x,), tranches=((x / 2, x),), seed=seed)
    assert_agrees(solved(model, request, scenarios=20_000), exact, request, errors=4.5)
