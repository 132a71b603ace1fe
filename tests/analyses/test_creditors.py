"""Several creditors: their own losses, and how those hang together, against a plain simulation."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import gridrisk
from gridrisk.analyses.cell import Cell
from gridrisk.analyses.creditors.copulas import gaussian_density
from gridrisk.errors import InputError
from gridrisk.models.merton.model import Ensemble, JumpDiffusion
from gridrisk.risk.outputs import full_layout
from gridrisk.risk.request import Request
from tests.models.merton import plain

slow = pytest.mark.slow
LEVELS = (0.95, 0.99)
SIMULATION = {"name": "monte_carlo", "scenarios": 40_000}


def assert_joint_law(found, first, second):
    """The outputs on dependence hold against simulated pairs of losses."""
    one, other = found.creditors.values()
    plain.assert_agrees(one, first, LEVELS)
    plain.assert_agrees(other, second, LEVELS)
    batches = [np.corrcoef(first[at::20], second[at::20])[0, 1] for at in range(20)]
    plain.assert_mean(batches, found.loss_correlation, found.loss_correlation_error)

    for at, level in enumerate(LEVELS):
        both = (first > np.quantile(first, level)) & (second > np.quantile(second, level))
        plain.assert_mean(
            both, found.joint_exceedance_probability[at], found.joint_exceedance_probability_error[at]
        )
    for i, j in (0, 0), (0, 3), (2, 1), (10, 4):
        below = (first <= found.joint_loss[0, i]) & (second <= found.joint_loss[1, j])
        plain.assert_mean(
            below, found.joint_distribution[i, j], np.hypot(found.joint_distribution_error[i, j], 1e-5)
        )

    rng = np.random.default_rng(2)
    ranks = [np.argsort(np.lexsort((rng.random(len(each)), each))) / len(each) for each in (first, second)]
    density = np.histogram2d(*ranks, bins=10, range=[(0, 1)] * 2, density=True)[0]
    noise = np.sqrt((found.copula_density + 0.002) * 100 / len(first))
    assert np.all(np.abs(density - found.copula_density) < 4.5 * np.hypot(noise, found.copula_density_error))
    assert found.copula_density.mean(axis=0) == pytest.approx(1, abs=1e-6)
    assert found.copula_density.mean(axis=1) == pytest.approx(1, abs=1e-6)


@pytest.mark.parametrize("method", ["exact", SIMULATION], ids=["exact", "monte_carlo"])
@pytest.mark.parametrize(
    ("settings", "branch", "pair", "held", "by"),
    [
        ({"fluctuation": np.inf}, [0] * 10, {"first_only": 0.3}, [1] * 3 + [0] * 7, "exact"),
        (
            {},
            [0] * 10,
            {"first_only": 0.2, "shared": 0.5, "split": 0.3},
            [1] * 2 + [0.3] * 5 + [0] * 3,
            "monte_carlo",
        ),
        pytest.param({}, [0] * 10, {}, [1] * 5 + [0] * 5, "exact", marks=slow),
        pytest.param({"branches": 2}, [0] * 5 + [1] * 5, {}, [1] * 5 + [0] * 5, "exact", marks=slow),
        pytest.param(
            {"branches": 5, "jump_intensity": 0.1},
            np.arange(10) // 2,
            {},
            [1] * 5 + [0] * 5,
            "monte_carlo",
            marks=slow,
        ),
    ],
    ids=["disjoint", "overlapping", "fluctuating", "two markets", "a shared market"],
)
def test_a_pair(method, settings, branch, pair, held, by):
    found = gridrisk.solve(
        Ensemble(size=10, creditors={"name": "pair", **pair}, **settings), method, levels=LEVELS
    )
    losses, held = plain.shortfalls(plain.ENSEMBLE | settings, branch), np.array(held)
    assert_joint_law(found, losses @ held / held.sum(), losses @ (1 - held) / (1 - held).sum())
    assert found.joint_method_used == (by if method == "exact" else "monte_carlo")


@pytest.mark.parametrize(
    ("size", "method", "settings"),
    [
        (10, "exact", {"jump_intensity": 0.1}),
        (10, SIMULATION, {}),
        pytest.param(
            500,
            "exact",
            {"leverage": 1.3, "correlation": 0.02, "fluctuation": np.inf, "volatility": 0.15},
            marks=slow,
        ),
    ],
    ids=["exact", "monte_carlo", "crowds"],
)
def test_senior_and_junior(size, method, settings):
    model = Ensemble(size=size, creditors={"name": "subordinated", "senior_share": 0.6}, **settings)
    cover = plain.covers(plain.ENSEMBLE | settings, [0] * size, scenarios=min(200_000, 20_000_000 // size))
    senior, junior = np.maximum(1 - cover / 0.6, 0), np.clip((1 - cover) / 0.4, 0, 1)
    assert_joint_law(gridrisk.solve(model, method, levels=LEVELS), senior.mean(axis=1), junior.mean(axis=1))


def test_senior_and_junior_losses_add_up_to_the_single_creditors():
    settings = {"size": 20, "jump_intensity": 0.05}
    single = gridrisk.solve(Ensemble(**settings), "exact")
    found = gridrisk.solve(
        Ensemble(creditors={"name": "subordinated", "senior_share": 0.7}, **settings), "exact"
    )
    senior, junior = found.creditors["senior"], found.creditors["junior"]
    assert 0.7 * senior.expected_loss + 0.3 * junior.expected_loss == pytest.approx(
        single.expected_loss, rel=1e-6
    )
    spreads = np.array([0.7 * senior.unexpected_loss, 0.3 * junior.unexpected_loss])
    assert spreads @ found.loss_correlation_matrix @ spreads == pytest.approx(
        single.unexpected_loss**2, rel=1e-6
    )
    assert found.value_at_risk(0.999) == pytest.approx(single.value_at_risk(0.999), rel=1e-9)


def test_one_firm_loses_its_layers_in_step():
    found = gridrisk.solve(Ensemble(size=1, creditors={"name": "subordinated", "senior_share": 0.8}), "exact")
    shortfall = gridrisk.solve(Ensemble(size=1), "exact").value_at_risk(0.99)
    assert found.creditors["senior"].value_at_risk(0.99) == pytest.approx((shortfall - 0.2) / 0.8, rel=2e-3)
    assert found.creditors["junior"].value_at_risk(0.99) == 1
    assert found.joint_exceedance_probability[1] == 0  # Nothing exceeds a total loss.


def test_a_finite_creditor_against_an_infinite_one():
    model = Ensemble(size=20, fluctuation=np.inf, creditors={"name": "pair", "infinite": "second"})
    rng = np.random.default_rng(3)
    centre = 0.17 - 0.35**2 / 2 - np.log(0.75) + 0.35 * np.sqrt(0.28) * rng.standard_normal(200_000)
    noise = 0.35 * np.sqrt(0.72)
    few = np.maximum(-np.expm1(centre[:, None] + noise * rng.standard_normal((200_000, 10))), 0).mean(axis=1)
    many = stats.norm.cdf(-centre / noise) - np.exp(centre + noise**2 / 2) * stats.norm.cdf(
        -centre / noise - noise
    )
    assert_joint_law(gridrisk.solve(model, "exact", levels=LEVELS), few, many)


def test_independent_creditors_have_a_flat_copula_despite_ties_at_zero():
    found = gridrisk.solve(JumpDiffusion(size=20, branches=2, creditors="pair"), "exact", levels=LEVELS)
    assert found.creditors["first"].loss_probability < 0.3
    assert found.loss_correlation == pytest.approx(0, abs=1e-12)
    assert found.copula_density == pytest.approx(1, abs=1e-9)
    assert found.joint_exceedance_probability == pytest.approx([0.05**2, 0.01**2], rel=1e-3)


def test_the_limit_makes_both_books_infinite():
    found = gridrisk.solve(Ensemble(size=10, fluctuation=np.inf, creditors="pair"), "limit", levels=LEVELS)
    assert found.loss_correlation == pytest.approx(1, abs=1e-9)
    assert found.joint_exceedance_probability == pytest.approx([0.05, 0.01], rel=1e-3)


def test_an_approximation_changes_the_creditors_own_laws_only():
    model = JumpDiffusion(size=400, creditors="pair")
    exact, rough = (gridrisk.solve(model, method) for method in ("exact", "normal_by_count"))
    alone = gridrisk.solve(JumpDiffusion(size=200), "normal_by_count")
    assert rough.creditors["first"].value_at_risk(0.999) == pytest.approx(alone.value_at_risk(0.999))
    assert rough.loss_correlation == exact.loss_correlation
    assert rough.joint_exceedance_probability == pytest.approx(exact.joint_exceedance_probability, rel=0.02)


def test_a_loss_without_risk_has_no_correlation():
    found = gridrisk.solve(JumpDiffusion(size=np.inf, correlation=0, creditors="pair"), "exact")
    assert np.isnan(found.loss_correlation)


@pytest.mark.parametrize("correlation", [-0.6, 0.0, 0.75, 0.999])
def test_the_gaussian_copula(correlation):
    edges, law = (
        stats.norm.ppf([0.75, 0.5, 0.25]),
        stats.multivariate_normal(cov=[[1, correlation], [correlation, 1]]),
    )
    density = gaussian_density(correlation, 4)
    assert density[0, 0] / 16 == pytest.approx(law.cdf([edges[2], edges[2]]), abs=1e-5)
    assert density[:2, :3].sum() / 16 == pytest.approx(law.cdf([edges[1], edges[0]]), abs=1e-5)
    assert density.mean(axis=0) == pytest.approx(1)


LOANS = pd.DataFrame(
    {
        "firm": list("AABCCDE"),
        "lender": ["North", "South", "North", "South", "West", "West", "West"],
        "face_value": [40.0, 35, 60, 20, 60, 50, 10],
        "asset_value": [100.0, 100, 70, 100, 100, 80, 12],
        "market": ["US", "US", "US", "JP", "JP", "JP", "JP"],
    }
)


@pytest.mark.parametrize("method", ["exact", SIMULATION], ids=["exact", "monte_carlo"])
def test_any_number_of_creditors_from_a_book(method):
    found = gridrisk.solve(Ensemble(portfolio=LOANS, fluctuation=np.inf), method, levels=LEVELS)
    debt = LOANS.pivot_table("face_value", "firm", "lender", fill_value=0).to_numpy()
    settings = plain.ENSEMBLE | {"fluctuation": np.inf, "leverage": debt.sum(axis=1) / [100, 70, 100, 80, 12]}
    losses = plain.shortfalls(settings, [0, 0, 1, 1, 1]) @ debt / debt.sum(axis=0)
    assert list(found.creditors) == ["North", "South", "West"]
    assert list(found.total_exposure) == [100, 55, 120]
    assert found.creditors["South"].total_exposure == 55
    for each, own in zip(found.creditors.values(), losses.T, strict=True):
        plain.assert_agrees(each, own, LEVELS)
    batches = np.array([np.corrcoef(losses[at::20].T) for at in range(20)])
    for pair in (0, 1), (0, 2), (2, 1):
        plain.assert_mean(
            batches[:, *pair], found.loss_correlation_matrix[pair], found.loss_correlation_matrix_error[pair]
        )


def test_a_book_with_creditors_takes_no_others():
    with pytest.raises(InputError, match=r"model\.columns\.creditor=none"):
        Ensemble(portfolio=LOANS, creditors="pair")


@pytest.mark.parametrize(
    "settings",
    [{"size": 4, "creditors": {"name": "pair", "bins": 3}}, {"portfolio": LOANS}],
    ids=["two", "three"],
)
def test_the_outputs_have_the_shapes_of_the_layout(settings):
    model, request = Ensemble(fluctuation=np.inf, **settings), Request()
    layout, outputs = (
        full_layout(request, Cell(model, gridrisk.Auto(), request).extra_layout()),
        gridrisk.solve(model).outputs(request),
    )
    assert set(outputs) == set(layout.specs)
    for name, spec in layout.specs.items():
        assert np.shape(outputs[name]) == tuple(len(layout.coordinates[dim]) for dim in spec.dims), name
