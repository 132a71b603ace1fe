"""Each option of the model, by `exact` and by `monte_carlo`, against a plain simulation."""

import pickle

import numpy as np
import pytest
from scipy import integrate, stats

import gridrisk
from gridrisk.models.merton.model import Ensemble, JumpDiffusion
from gridrisk.parameters import ParameterError
from tests.models.merton import plain

slow = pytest.mark.slow
SIMULATION = {"name": "monte_carlo", "scenarios": 20_000}
JUMPY = {"jump_intensity": 0.2, "correlation": 0.5}
ONE, THREE = [0] * 10, [0, 0, 0, 0, 1, 1, 1, 2, 2, 2]


@pytest.mark.parametrize(
    ("settings", "branch"),
    [
        (JUMPY, ONE),
        ({"fluctuation": 3}, ONE),
        (JUMPY | {"branches": 3}, THREE),
        (JUMPY | {"branches": 2, "branch_share": 0.65}, [0, 0, 0, 0, 1, 1, 1, -1, -1, -1]),
        ({"branch_share": 0.5, "correlation": 0.8}, [0] * 5 + [-1] * 5),
        (JUMPY | {"branches": 12, "jump_coupling": "branch"}, range(10)),
        (JUMPY | {"jump_effect": "log"}, ONE),
        (JUMPY | {"jump_coupling": "branch"}, ONE),
        (JUMPY | {"jump_coupling": "branch", "correlation": 1}, ONE),
        (JUMPY | {"jump_coupling": "branch", "jump_std": 0, "branch_share": 0.5}, [0] * 5 + [-1] * 5),
        (JUMPY | {"jump_coupling": "branch", "jump_effect": "log", "branches": 3}, THREE),
        ({"correlation": 1, "jump_intensity": 0}, ONE),
        (JUMPY | {"correlation": 1}, ONE),
        (JUMPY | {"correlation": 0, "leverage": 1.2}, ONE),
        ({"jump_intensity": 1, "jump_mean": 0.1, "horizon": 5}, ONE),
        pytest.param(JUMPY | {"fluctuation": 4, "branches": 3}, THREE, marks=slow),
        pytest.param({"fluctuation": 0.3, "jump_intensity": 0}, ONE, marks=slow),
        pytest.param(
            JUMPY | {"fluctuation": 5, "branches": 2, "jump_coupling": "branch"},
            [0] * 5 + [1] * 5,
            marks=slow,
        ),
    ],
    ids=str,
)
def test_equal_firms(settings, branch):
    losses = plain.shortfalls(plain.JUMP_DIFFUSION | settings, branch).mean(axis=1)
    for method in "exact", SIMULATION:
        plain.assert_agrees(gridrisk.solve(JumpDiffusion(size=10, **settings), method), losses)


def test_each_branch_may_have_its_own_correlation():
    model = JumpDiffusion(size=10, branches=3, correlation=0.1, branch_correlation={1: 0.9, "3": 0})
    settings = plain.JUMP_DIFFUSION | {"correlation": np.array([0.9, 0.1, 0.0])[THREE]}
    plain.assert_agrees(gridrisk.solve(model, "exact"), plain.shortfalls(settings, THREE).mean(axis=1))


def test_wishart_matrices_agree_with_the_chi_square_shortcut():
    rng, size, columns, scenarios, c = np.random.default_rng(5), 8, 4, 300_000, 0.28
    root = np.linalg.cholesky(c + (1 - c) * np.eye(size))
    # W·Wᵀ is a Wishart matrix about the mean correlations, and W·g a normal vector with that covariance.
    roots = root @ rng.standard_normal((scenarios, size, columns)) / np.sqrt(columns)
    returns = np.einsum("nkc,nc->nk", roots, rng.standard_normal((scenarios, columns)))
    losses = np.maximum(1 - np.exp(0.17 - 0.35**2 / 2 + 0.35 * returns) / 0.75, 0).mean(axis=1)
    plain.assert_agrees(gridrisk.solve(Ensemble(size=size, fluctuation=columns), "exact"), losses)
    with pytest.raises(AssertionError):
        plain.assert_agrees(gridrisk.solve(Ensemble(size=size, fluctuation=np.inf), "exact"), losses)


def test_infinite_branches_divide_the_variance():
    one, four = (gridrisk.solve(JumpDiffusion(size=np.inf, branches=count), "exact") for count in (1, 4))
    assert four.expected_loss == pytest.approx(one.expected_loss, rel=1e-6)
    assert four.unexpected_loss == pytest.approx(one.unexpected_loss / 2, rel=1e-6)


def test_the_normal_approximations_improve_in_order():
    model = JumpDiffusion(size=1000, correlation=0, jump_intensity=0)
    exact = gridrisk.solve(model, "exact").value_at_risk(0.999)
    errors = [
        abs(gridrisk.solve(model, method).value_at_risk(0.999) / exact - 1)
        for method in ("normal", "normal_third", "normal_by_count")
    ]
    assert errors[0] > 0.05
    assert max(errors[1:]) < 0.025


@pytest.mark.parametrize(
    ("settings", "branch"),
    [
        (JUMPY | {"fluctuation": 5}, ONE),
        (JUMPY | {"branches": 3}, THREE),
        (JUMPY | {"correlation": 1}, ONE),
        ({"correlation": 1, "fluctuation": 4}, ONE),
        (JUMPY | {"correlation": 1, "jump_coupling": "branch"}, ONE),
    ],
    ids=str,
)
def test_default_counts(settings, branch):
    counted, size = JumpDiffusion(size=10, **settings).default_count()
    shares = (plain.covers(plain.JUMP_DIFFUSION | settings, branch) < 1).mean(axis=1)
    assert size == 10
    plain.assert_agrees(gridrisk.solve(counted, "exact"), shares)


def test_it_counts_the_defaults_that_hit_stocks():
    credit = {"name": "jump_diffusion", "size": 20, "jump_intensity": 0, "correlation": 0}
    found = gridrisk.solve({"name": "equity", "credit": credit, "eta": 4, "drift": 0.1}, "exact")
    pd_ = stats.norm.cdf((np.log(0.75) - 0.05 + 0.15**2 / 2) / 0.15)
    assert found.expected_loss == pytest.approx(1 - np.exp(0.1) * (1 - pd_ / 5) ** 20, rel=1e-6)


@pytest.mark.parametrize("volatility", [1e-4, 1e-3, 0.02, 0.3, 4.0])
@pytest.mark.parametrize("distance", [-12, -1, 0.5, 4])
def test_one_firm_has_six_digits_where_the_closed_form_cancels(volatility, distance):
    centre = distance * volatility
    model = JumpDiffusion(
        size=1, jump_intensity=0, volatility=volatility, drift=volatility**2 / 2, leverage=np.exp(-centre)
    )
    kept = -1.0 if centre < -20 else 0.0  # Moments about a total loss, where that is nearly certain.

    def moment(order, about):
        def term(x):
            loss = -np.exp(centre + volatility * x) if kept else -np.expm1(centre + volatility * x)
            return (loss - about) ** order * stats.norm.pdf(x)

        parts = integrate.quad(
            term, -14, -distance, epsabs=0, epsrel=1e-8 if order % 2 else 1e-11, limit=200, full_output=1
        )[0]
        return parts + (kept - about) ** order * stats.norm.cdf(distance)

    mean = moment(1, 0.0)
    second, third, fourth = (moment(order, mean) for order in (2, 3, 4))
    found = model.mixture().blocks[0].cumulants(np.empty((1, 0)))[:, 0]
    assert found[:2] == pytest.approx([mean - kept, second], rel=1e-7, abs=0)
    assert found[2] / second**1.5 == pytest.approx(third / second**1.5, rel=1e-6, abs=1e-7)
    assert found[3] / second**2 == pytest.approx(fourth / second**2 - 3, rel=1e-6, abs=1e-7)


@pytest.mark.parametrize(
    ("settings", "key"),
    [
        ({"correlation": 1.3}, "correlation"),
        ({"jump_mean": -1}, "jump_mean"),
        ({"fluctuation": 0}, "fluctuation"),
        ({"volatility": 15}, "horizon"),
        ({"jump_intensity": 51}, "jump_intensity"),
        ({"jump_intensity": 11, "jump_effect": "log"}, "jump_intensity"),
        ({"jump_std": 4, "jump_coupling": "branch"}, "jump_std"),
        ({"branches": 2, "branch_correlation": {3: 0.1}}, "branch_correlation.3"),
        ({"creditors": {"name": "pair", "first_only": 0.7, "shared": 0.4}}, "creditors.shared"),
        ({"creditors": {"name": "pair", "first_only": 1}}, "creditors"),
        ({"creditors": "pair", "size": 1}, "creditors"),
        ({"creditors": {"name": "pair", "shared": 0.5, "infinite": "second"}}, "creditors.infinite"),
        ({"creditors": {"name": "subordinated", "senior_share": 1}}, "creditors.senior_share"),
    ],
    ids=str,
)
def test_bad_parameters_are_refused_by_key(settings, key):
    with pytest.raises(ParameterError) as caught:
        JumpDiffusion(**settings)
    assert caught.value.key == key


def test_infinitely_many_defaults_cannot_be_counted():
    with pytest.raises(ParameterError, match="finite number"):
        JumpDiffusion(size=np.inf).default_count()


def test_a_solved_model_still_pickles_and_equals_a_fresh_one():
    settings = {"size": 4, "branches": 2, "branch_correlation": {2: 0.5}, "creditors": "pair"}
    model = JumpDiffusion(**settings)
    found = gridrisk.solve(model, "exact")
    copy = pickle.loads(pickle.dumps(model))
    assert len({model, copy, JumpDiffusion(**settings)}) == 1
    assert gridrisk.solve(copy, "exact").cumulants == found.cumulants


@slow
def test_infinite_fluctuating_markets_keep_the_mean():
    found = gridrisk.solve(Ensemble(size=np.inf, branches=3), "exact")
    assert found.expected_loss == pytest.approx(0.019659901, rel=1e-6)
