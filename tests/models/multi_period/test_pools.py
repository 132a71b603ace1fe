"""A pool's few nodes stand for all its loans."""

import numpy as np
import pandas as pd
import pytest

import gridrisk
from gridrisk import MultiPeriod
from gridrisk.mixture.divisible import Pool
from tests.models.multi_period import oracle

SIZE = 1500
MEANS = np.array([-0.5, -2, -1.5, 0, 0.5])
PATH = pd.DataFrame({"factor": MEANS})


def book(**columns):
    rng = np.random.default_rng(3)
    made = {
        "exposure": rng.lognormal(0, 1, SIZE),
        "pd": np.r_[0, 1, 10 ** rng.uniform(-4, -0.6, SIZE - 2)],
        "lgd": rng.uniform(0.2, 0.7, SIZE),
        "maturity": rng.uniform(0, 2, SIZE),
        "sector": rng.choice(["Oil", "Farms"], SIZE),
        "grade": rng.choice(["AA", "BBB", "CCC"], SIZE),
    }
    return pd.DataFrame(made | columns)


CASES = {
    "a pd for each": {"portfolio": book(), "sectors": {"Oil": {"link": {"explained": 0.5}}}, "lgd_std": 0.15},
    "steep": {"portfolio": book(), "correlation": 0.7, "horizon": 20, "path": None, "periods_per_year": 1},
    "irb": {"portfolio": book(), "correlation": "irb"},
    "lives": {"portfolio": book(), "run_off": True},
    "grades": {
        "portfolio": book(pd=np.resize([0.001, 0.01, 0.2], SIZE)),
        "correlation": "irb",
        "run_off": True,
    },
    "migrating": {
        "portfolio": book(correlation=np.linspace(0.1, 0.25, SIZE)),
        "columns": {"rating": "grade"},
        "transitions": "example",
        "migrate": True,
    },
}


def pools(case):
    whole = MultiPeriod(**{"horizon": 1.25, "path": PATH} | case).divisible()
    names = np.arange(whole.size)
    states = np.random.default_rng(0).normal(size=(24, whole.variates))
    states[:, -1] = np.linspace(-1, 5, len(states))
    return whole.pool(names), Pool(whole.block(names)), states


@pytest.mark.parametrize("case", CASES)
def test_a_pool_has_the_sums_of_its_names(case):
    quick, plain, states = pools(CASES[case])
    assert len(quick.condensed.nodes) < 0.5 * len(quick.names.kinds)
    ours, theirs = quick.sums(states), plain.sums(states)
    assert ours[0] == pytest.approx(theirs[0], rel=1e-5)
    assert (abs(ours - theirs).max(axis=1) < 3e-4 * abs(theirs).max(axis=1)).all()
    weights = np.random.default_rng(1).uniform(size=(2, 12, 3, 4)) * 100.0 ** np.arange(4)
    ours, theirs = (each.shares(states.reshape(2, 12, -1), weights) for each in (quick, plain))
    assert ours == pytest.approx(theirs, rel=2e-3, abs=1e-7)


def test_a_pool_of_borrowers_with_several_loans_keeps_its_mean_and_nearly_its_variance():
    groups = {"portfolio": book(parent=np.arange(SIZE) // 3), "columns": {"group": "parent"}, "run_off": True}
    quick, plain, states = pools(groups)
    ours, theirs = quick.sums(states), plain.sums(states)
    assert ours[0] == pytest.approx(theirs[0], rel=1e-5)
    assert ours[1] == pytest.approx(theirs[1], rel=0.03)
    assert (ours[1] / theirs[1]).mean() == pytest.approx(1, abs=0.005)
    # Where the path is certain, this variance is all the risk.
    certain, own, _ = pools(groups | {"link": {"explained": 1}})
    assert certain.sums(np.zeros((1, 1))) == pytest.approx(own.sums(np.zeros((1, 1))), rel=1e-5)
    weights = np.random.default_rng(1).uniform(size=(1, len(states), 1, 4))
    assert quick.shares(states[None], weights).sum() == pytest.approx((weights[0, :, 0] * ours[:4].T).sum())


def test_each_names_expected_loss():
    loans = book()
    whole = MultiPeriod(portfolio=loans, run_off=True, horizon=0.5, path=PATH).divisible()
    paths, weights = oracle.residuals(2, 0.6**0.25, 40)
    chances = [
        oracle.default_chance(row.pd, 0.3, min(row.maturity, 0.5), MEANS[:2] + paths, 0.25) @ weights
        for row in loans[2:60].itertuples()
    ]
    truth = np.r_[0, 1, chances] * (loans.exposure * loans.lgd)[:60].to_numpy() / loans.exposure.sum()
    assert whole.expected_losses()[:60] == pytest.approx(truth, rel=1e-4, abs=1e-15)


def test_a_large_book_agrees_with_a_simulation_of_each_loan():
    model = MultiPeriod(portfolio=book()[:600], correlation=0.2, run_off=True, horizon=1.25, path=PATH)
    ours = gridrisk.solve(model, levels=[0.99])
    assert ours.method_used == "fourier"

    rng, loans, count = np.random.default_rng(0), book()[:600], 20_000
    residuals = rng.standard_normal((count, len(MEANS)))
    for period in range(1, len(MEANS)):
        residuals[:, period] = (
            0.6**0.25 * residuals[:, period - 1] + (1 - 0.6**0.5) ** 0.5 * residuals[:, period]
        )
    losses = np.zeros(count)
    for row in loans.itertuples():
        life = 1.25 if row.pd == 1 else min(row.maturity, 1.25)
        chance = oracle.default_chance(row.pd, 0.2, life, MEANS + residuals, 0.25)
        losses += (rng.random(count) < chance) * row.exposure * row.lgd / loans.exposure.sum()
    for threshold in np.quantile(losses, [0.1, 0.5, 0.9, 0.99]):
        excess = (losses - threshold).clip(0)
        assert ours.curve.stop_loss(threshold) == pytest.approx(
            excess.mean(), abs=4 * excess.std() / count**0.5
        )
