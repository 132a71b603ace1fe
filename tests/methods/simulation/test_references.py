"""Simulation against answers that owe nothing to gridrisk."""

import itertools
import math

import numpy as np
import pytest
from scipy import stats

import gridrisk
from gridrisk.risk.request import Request
from tests.methods.simulation.trials import assert_agrees, book, solved, with_giant

LEVELS = (0.99, 0.999)
BRANCHES = {"name": "jump_diffusion", "size": 100, "correlation": 0.5, "branches": 5}
COMPUTED = {
    "independent firms": (
        {"name": "jump_diffusion", "jump_intensity": 0.0, "correlation": 0.0},
        {"value_at_risk": (0.0014309648, 0.0017064982), "expected_shortfall": (0.0015523118, 0.0018128146)},
    ),
    "jumps": (
        {"name": "jump_diffusion"},
        {"value_at_risk": (0.012374027, 0.024578366), "expected_shortfall": (0.017498934, 0.031812332)},
    ),
    "ensemble": (
        {"name": "ensemble"},
        {"value_at_risk": (0.1539671, 0.26389171), "expected_shortfall": (0.20144329, 0.30978941)},
    ),
    "gaussian copula": ({"name": "gaussian_copula"}, {"expected_shortfall": (0.33694702, 0.51427636)}),
    "t copula": (
        {"name": "t_copula", "size": 100, "pd": 0.02, "correlation": 0.2, "dof": 4},
        {"expected_shortfall": (0.39630204, 0.61767756)},
    ),
    "five branches": (
        BRANCHES,
        {"value_at_risk": (0.016306902, 0.023365181), "expected_shortfall": (0.019386589, 0.026610105)},
    ),
    "log jumps": (
        BRANCHES | {"jump_effect": "log"},
        {"expected_loss": 0.0021865086, "unexpected_loss": 0.0026484559},
    ),
    "common jumps": (
        BRANCHES | {"jump_coupling": "branch"},
        {"expected_loss": 0.0032054386, "unexpected_loss": 0.0084239996},
    ),
    "intensity": ({"name": "cir_intensity"}, {"expected_shortfall": (0.10836311, 0.13706967)}),
}


@pytest.mark.parametrize("case", COMPUTED)
def test_independently_computed_answers(case):
    model, expected = COMPUTED[case]
    found = gridrisk.solve(model, {"name": "monte_carlo", "scenarios": 30_000}, levels=LEVELS)
    outputs = found.outputs(Request(LEVELS))
    for name, values in expected.items():
        errors = outputs[f"{name}_error"]
        assert np.all(np.abs(outputs[name] - values) <= 4 * errors), name
        assert np.all(errors < 0.03 * np.array(values)), name


def distribution(losses, masses):
    mean = masses @ losses
    second, third, fourth = (masses @ (losses - mean) ** power for power in (2, 3, 4))
    cumulants = gridrisk.Cumulants(mean, second, third, fourth - 3 * second**2)
    return gridrisk.LossDistribution(gridrisk.LossCurve.from_atoms(losses, masses), cumulants)


def conditional_chances(pd, loadings, nodes):
    """The weights of a product rule over independent factors, and the names' chances at its points."""
    line = np.linspace(-7, 7, nodes)
    points = np.array(list(itertools.product(line, repeat=loadings.shape[1])))
    weights, noise = stats.norm.pdf(points).prod(axis=1), np.sqrt(1 - (loadings**2).sum(axis=1))
    return weights / weights.sum(), stats.norm.cdf((stats.norm.ppf(pd) + points @ loadings.T) / noise)


@pytest.mark.parametrize(
    ("size", "correlation", "giant_pd"),
    [(1000, 0.3, None), (200, 0.2, 0.026), (200, 0.2, 4e-4), (200, 0.0, 1e-5)],
)
def test_loan_books_against_the_recursion(size, correlation, giant_pd):
    loans = book(size, lgd=0.5, exposure=np.random.default_rng(1).integers(1, 6, size))
    if giant_pd:
        loans = with_giant(loans, giant_pd)
    weights, chances = conditional_chances(loans.pd, np.full((size, 1), math.sqrt(correlation)), 281)
    total, reach = loans.exposure.sum(), 1
    laws = np.eye(total + 1, 1) * weights
    for units, chance in zip(loans.exposure, chances.T, strict=True):
        moved = laws[:reach] * chance
        laws[:reach] -= moved
        laws[units : units + reach] += moved
        reach += units
    exact = distribution(np.arange(total + 1) * 0.5 / total, laws.sum(axis=1))
    model = {"name": "gaussian_copula", "portfolio": loans, "correlation": correlation}
    request = Request(LEVELS, tranches=((0.0, 0.03),))
    assert_agrees(solved(model, request, scenarios=40_000), exact, request)


def test_a_book_on_three_factors_against_all_its_outcomes():
    loadings = np.random.default_rng(2).uniform(-0.3, 0.5, (8, 3))
    loans = book(8, **{f"loading_{factor}": loadings[:, factor] for factor in range(3)})
    weights, chances = conditional_chances(loans.pd, loadings, 21)
    outcomes = np.array(list(itertools.product((0.0, 1.0), repeat=8)))
    masses = weights @ np.exp(np.log(chances) @ outcomes.T + np.log1p(-chances) @ (1 - outcomes).T)
    exact = distribution(outcomes @ (loans.exposure * loans.lgd).to_numpy() / loans.exposure.sum(), masses)
    request = Request(LEVELS, thresholds=(0.1,))
    found = solved({"name": "gaussian_copula", "portfolio": loans}, request, scenarios=50_000)
    assert_agrees(found, exact, request)


def test_a_book_on_ten_factors_against_drawing_every_name():
    rng, size, scenarios = np.random.default_rng(3), 150, 150_000
    loadings = rng.uniform(-0.1, 0.3, (size, 10))
    loans = book(size, **{f"loading_{factor}": loadings[:, factor] for factor in range(10)})
    noise, losses = np.sqrt(1 - (loadings**2).sum(axis=1)), []
    for _ in range(scenarios // 1000):
        latent = rng.standard_normal((1000, 10)) @ loadings.T + noise * rng.standard_normal((1000, size))
        losses.append((latent < stats.norm.ppf(loans.pd)) @ (loans.exposure * loans.lgd).to_numpy())
    losses = np.concatenate(losses) / loans.exposure.sum()
    found = solved({"name": "gaussian_copula", "portfolio": loans}, scenarios=50_000)
    for x in 0.0, 0.01, 0.03, 0.06, 0.08:
        plain = (losses > x).mean()
        error = math.hypot(
            math.sqrt(plain * (1 - plain) / scenarios), found.error("exceedance_probability", x)
        )
        assert abs(found.exceedance_probability(x) - plain) < 4 * error < 0.3 * plain
    mean = (loans.exposure * loans.lgd * loans.pd).sum() / loans.exposure.sum()
    assert abs(found.expected_loss - mean) < 4 * found.error("expected_loss") < 0.02 * mean
