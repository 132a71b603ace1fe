"""Small books against the list of all their outcomes."""

import numpy as np
import pytest
from scipy import stats

import gridrisk
from tests.models.threshold import oracle
from tests.models.threshold.oracle import BOOK

LEVELS = (0.9, 0.99, 0.999)


def assert_agrees(model, outcomes, tolerance=1e-5):
    found = gridrisk.solve(model, "exact")
    for level in LEVELS:
        for measure, expected in outcomes.measures(level).items():
            value = getattr(found, measure)
            value = value(level) if callable(value) else value
            promised = 1e-3 if measure in ("value_at_risk", "expected_shortfall") else tolerance
            if measure != "economic_capital":
                assert value == pytest.approx(expected, rel=promised, abs=1e-9), measure


@pytest.mark.parametrize("name", oracle.CASES)
def test_exact(name):
    assert_agrees(*oracle.case(name))


@pytest.mark.parametrize("name", oracle.CASES)
def test_simulation(name):
    model, outcomes = oracle.case(name)
    found = gridrisk.solve(model, {"name": "monte_carlo", "scenarios": 20_000}, levels=[0.99])
    expected = outcomes.measures(0.99)
    assert abs(found.expected_loss - expected["expected_loss"]) < 4 * found.error("expected_loss")
    error = found.error("expected_shortfall", 0.99)
    assert abs(found.expected_shortfall(0.99) - expected["expected_shortfall"]) < 4 * error
    assert error < 0.02 * expected["expected_shortfall"]


@pytest.mark.parametrize(
    ("factor", "factor_shapes", "noise", "noise_shapes"),
    [
        ("laplace", {}, "logistic", {}),
        ("skewnorm", {"a": -4}, "norm", {}),
        ("gumbel_l", {}, "t", {"df": 7}),
        ("norm", {}, "gumbel_r", {}),
        ("uniform", {}, "norm", {}),
        ("t", {"df": 4}, "gamma", {"a": 3}),
        ("johnsonsu", {"a": 1, "b": 2}, "uniform", {}),
    ],
)
def test_any_scipy_law(factor, factor_shapes, noise, noise_shapes):
    book = BOOK[:4]
    laws = {
        "factor_law": factor,
        "factor_shapes": factor_shapes,
        "noise_law": noise,
        "noise_shapes": noise_shapes,
    }
    frozen = getattr(stats, factor)(**factor_shapes), getattr(stats, noise)(**noise_shapes)
    assert_agrees({"name": "double_t", "portfolio": book, **laws}, oracle.any_laws(book, 0.3, *frozen), 1e-4)


def test_many_barriers_of_any_law_keep_every_pd():
    rng = np.random.default_rng(1)
    book = BOOK.sample(600, replace=True, random_state=1).drop(columns="name")
    book = book.assign(pd=10 ** rng.uniform(-4, -0.5, 600), correlation=rng.uniform(0.05, 0.6, 600))
    found = gridrisk.solve({"name": "double_t", "portfolio": book, "dof": 4}, "limit")
    assert found.expected_loss == pytest.approx(book.pd @ oracle.default_losses(book)[:, 0], rel=1e-6)


def test_each_name_has_its_own_correlation():
    rho = np.array([0.0, 0.1, 0.5, 0.7, 0.2, 0.3, 0.05])
    outcomes = oracle.gaussian(oracle.default_losses(BOOK), BOOK.pd, np.sqrt(rho)[:, None])
    assert_agrees({"name": "gaussian_copula", "portfolio": BOOK.assign(correlation=rho)}, outcomes)


def test_rows_of_one_obligor_default_together():
    rows = BOOK.iloc[[0, 1, 2, 3, 4, 5, 6, 0]].assign(exposure=[110, *BOOK.exposure[1:], 200.0])
    rows = rows.assign(lgd=[0.65, *BOOK.lgd[1:], 0.34])
    model, outcomes = oracle.case("one factor")
    assert_agrees(model | {"portfolio": rows}, outcomes)


def test_a_pinned_sector_drags_the_others_along():
    # Given Oil's factor y, the others have the mean 0.4 y, and what is left of their covariance.
    y, loadings = -stats.norm.ppf(0.99), oracle.sector_loadings(BOOK, 0.25, 0.4)
    variates, weights = oracle.normal_grid(2)
    chances = stats.norm.cdf(
        (stats.norm.ppf(BOOK.pd) - y * loadings[:, 0] - variates @ loadings[:, 1:].T) / 0.75**0.5
    )
    outcomes = oracle.listed(oracle.default_losses(BOOK), chances[:, :, None], weights)
    model = oracle.case("sectors")[0]
    assert_agrees(model | {"sectors": {"Oil": {"factor_quantile": 0.99}}}, outcomes)
    assert_agrees(model | {"stress": {"sector": "oil", "factor_quantile": 0.99}}, outcomes)


def test_a_pinned_factor_of_loadings():
    y, loadings = -stats.norm.ppf(0.95), oracle.LOADINGS @ np.linalg.cholesky([[1, 0.3], [0.3, 1]])
    variates, weights = oracle.normal_grid(1)
    distance = stats.norm.ppf(BOOK.pd) - y * loadings[:, 0] - variates * loadings[:, 1]
    chances = stats.norm.cdf(distance / np.sqrt(1 - (loadings**2).sum(axis=1)))
    outcomes = oracle.listed(oracle.default_losses(BOOK), chances[:, :, None], weights)
    assert_agrees(oracle.case("loadings")[0] | {"factor_quantiles": {"oil": 0.95}}, outcomes)


def test_perfectly_correlated_names_default_in_the_order_of_their_pds():
    edges = np.r_[0, np.unique(BOOK.pd), 1]
    defaults = BOOK.pd.to_numpy()[:, None] >= edges[1:]
    outcomes = oracle.Outcomes(oracle.default_losses(BOOK)[:, :1] * defaults, np.diff(edges))
    for name in "gaussian_copula", "t_copula", "double_t":
        assert_agrees({"name": name, "portfolio": BOOK, "correlation": 1}, outcomes)
