"""Losses along a path, against the one-period model and against sums over all outcomes."""

import math

import numpy as np
import pandas as pd
import pytest
from scipy.special import ndtri

import gridrisk
from gridrisk import GaussianCopula, MultiPeriod
from gridrisk.errors import InputError, UnsupportedError
from gridrisk.risk.request import Request
from gridrisk.testing.mixtures import RULES
from tests.models.multi_period import oracle

pytestmark = pytest.mark.filterwarnings("ignore::gridrisk.errors.InputWarning")
LEVELS = (0.95, 0.99)
MEANS = np.array([-1.6, -0.3, 0.8])
PATH = pd.DataFrame({"period": ["2027H1", "2027H2", "2028H1"], "factor": MEANS})
#: In the group P, the short loan is the riskier on some paths, and the long one on others.
TAPE = pd.DataFrame(
    {
        "obligor": list("aabcde"),
        "parent": ["", "", "P", "P", "P", ""],
        "sector": ["Oil", "Oil", "Farms", "Farms", "Farms", "Farms"],
        "exposure": [30, 12, 24, 9, 6, 19],
        "pd": [0.05, 0.05, 0.03, 0.08, 0.1, 0.02],
        "lgd": [0.5, 0.25, 0.5, 1.0, 0.5, 0.4],
        "maturity": [0.3, 4, 2, 0.2, 1.1, 0.75],
    }
)
MATRIX = np.array([[0.9, 0.08, 0.015, 0.005], [0.1, 0.75, 0.12, 0.03], [0, 0.15, 0.65, 0.2], [0, 0, 0, 1]])
TRANSITIONS = pd.DataFrame(MATRIX, list("ABCD"), list("ABCD"))


def tail(loss):
    return [loss.expected_loss, *map(loss.expected_shortfall, LEVELS)]


def expected(borrowers, weights):
    losses, chances = oracle.outcomes(borrowers, weights)
    return [losses @ chances, *(oracle.shortfall(losses, chances, level) for level in LEVELS)]


@pytest.mark.parametrize(
    "book",
    [
        {"size": 200, "pd": 0.02, "lgd": 0.4, "correlation": 0.15},
        {"size": math.inf, "pd": 0.004, "correlation": "basel", "periods_per_year": 12},
        {"size": 40, "lgd": 0.4, "lgd_std": 0.2, "stress": {"factor_quantile": 0.95}},
        {"portfolio": TAPE, "columns": {"group": "parent"}, "sectors": {"Oil": {"pd_multiplier": 3}}},
        {
            "portfolio": TAPE,
            "correlation": "irb",
            "irb": True,
            "where": {"obligor": {"e": {"lgd_shift": 0.3}}},
        },
    ],
)
def test_full_persistence_is_the_gaussian_copula(book):
    ours = gridrisk.solve(MultiPeriod(**book, persistence=1), "exact", levels=LEVELS)
    book.pop("periods_per_year", None)
    theirs = gridrisk.solve(GaussianCopula(**book), "exact", levels=LEVELS)
    assert tail(ours) == pytest.approx(tail(theirs), rel=2e-4)
    assert {key: ours.extras[key] for key in theirs.extras} == theirs.extras


@pytest.mark.parametrize("method", ["exact", "monte_carlo"])
@pytest.mark.parametrize("grouped", [False, True])
def test_a_tape_that_runs_off_along_a_path(grouped, method):
    model = MultiPeriod(
        portfolio=TAPE,
        columns={"group": "parent"} if grouped else {},
        correlation=0.25,
        run_off=True,
        horizon=1.3,
        path=PATH,
        link={"explained": 0.3},
        sectors={"Oil": {"link": {"explained": 0.8}}},
        persistence=0.25,
    )
    paths, weights = oracle.residuals(3, 0.5, 28)

    def borrowers(horizon):
        found = {}
        for row in TAPE.itertuples():
            factors = MEANS + math.sqrt(0.2 if row.sector == "Oil" else 0.7) * paths
            chance = oracle.default_chance(row.pd, 0.25, min(row.maturity, horizon), factors, 0.5)
            name = row.parent if grouped and row.parent else row.obligor
            found.setdefault(name, []).append((row.exposure * row.lgd / 100, chance))
        return found.values()

    loss, truth = gridrisk.solve(model, method, levels=LEVELS), expected(borrowers(1.3), weights)
    assert tail(loss) == pytest.approx(truth, rel=1e-3 if method == "exact" else 6e-3)
    last = truth[0] - expected(borrowers(1), weights)[0]
    assert (loss.extras["period"], loss.extras["expected_period_loss"]) == ("2028 H1", pytest.approx(last))
    assert any("falls inside a period" in note for note in model.notes())


@pytest.mark.parametrize("lgd_std", [0, 0.2])
def test_loans_that_overtake_each_other_keep_the_rules_of_a_mixture(lgd_std):
    book = {"portfolio": TAPE.drop(columns="lgd"), "columns": {"group": "parent"}, "lgd": 0.4}
    model = MultiPeriod(**book, lgd_std=lgd_std, run_off=True, horizon=1.5, path=PATH)
    law = model.mixture().blocks[0].given(np.array([[-3.0, 1, 1], [3, -1, 1]]))
    assert [fault for rule in RULES for fault in rule(model.mixture())] == []
    points = np.tile([0.0, 0.125, 0.25], (3, 1))
    states, rng = np.repeat([0, 1], 100_000), np.random.default_rng(1)
    plain = law.take(states).sample(rng)
    given = np.column_stack([law.sample_given_loss(states, 0 * states + group, rng) for group in range(3)])
    for draws, chance in (plain, 1), (given, law.probability()[:, :, None]):
        excess = (draws.reshape(2, -1, 3, 1) - points).clip(0).mean(axis=1) * chance
        assert excess == pytest.approx(law.stop_loss(points), abs=3e-3)
    starts, chances, losses, masses = law.components()
    excess = (masses[:, :, None] * (losses[:, :, None] - points[0]).clip(0)).sum(axis=1)
    by_components = np.add.reduceat(chances[:, :, None] * excess, starts[:-1], axis=1)
    assert by_components == pytest.approx(law.stop_loss(points), abs=1e-12)
    assert law.stop_loss(points)[:, :, 0] == pytest.approx(law.cumulants()[0])


@pytest.mark.parametrize("method", ["exact", "fourier"])
def test_each_row_has_its_own_contribution(method):
    # The other loans are many and small, so that the loss has a smooth law.
    small = pd.DataFrame({"obligor": range(150), "exposure": np.geomspace(0.3, 2, 150), "maturity": 9})
    book = pd.concat([TAPE[:2], small.assign(pd=0.1, lgd=0.5)]).drop(columns=["parent", "sector"])
    book["kind"] = ["short", "long", *["small"] * 150]
    model = MultiPeriod(portfolio=book, run_off=True, path=PATH, persistence=1)
    assert gridrisk.solve(model, method).method_used == method
    found = gridrisk.contributions(model, method, by="kind", level=0.95).set_index("kind")

    rng, amounts = np.random.default_rng(0), (book.exposure * book.lgd / book.exposure.sum()).to_numpy()
    factors = MEANS[:2] + ndtri((np.arange(100_000)[:, None] + 0.5) / 100_000)
    chances = [
        oracle.default_chance(pd, 0.3, life, factors, 0.5) for pd, life in [(0.05, 0.3), (0.05, 1), (0.1, 1)]
    ]
    own = (rng.random(len(factors)) < chances[:2]) * amounts[:2, None]
    rest = (rng.random((len(factors), 150), np.float32) < chances[2][:, None]) @ amounts[2:]
    worst = np.argsort(own.sum(axis=0) + rest)[-5000:]
    ours = found.loc[["short", "long"]]
    assert ours.expected_loss.to_numpy() == pytest.approx(
        np.mean(chances[:2], axis=1) * amounts[:2], rel=1e-3
    )
    assert ours.expected_shortfall.to_numpy() == pytest.approx(own[:, worst].mean(axis=1), rel=0.04)


def test_loans_that_overtake_each_other_have_no_contributions_of_their_own_with_beta_lgds():
    tape = TAPE.assign(lgd=0.5, lgd_std=0.1)
    model = MultiPeriod(portfolio=tape, columns={"group": "parent"}, run_off=True, persistence=1)
    with pytest.raises(UnsupportedError, match="cannot split a borrower's risk among its rows"):
        gridrisk.contributions(model, by="obligor")


def test_ratings_migrate_under_each_years_mean_factor():
    book = pd.DataFrame(
        {"rating": list("ABCDA"), "exposure": [35, 30, 15, 5, 15], "maturity": [9, 1.4, 9, 0, 9]}
    )
    book["sector"] = ["x", "x", "x", "x", "cut"]
    model = MultiPeriod(
        portfolio=book,
        transitions=TRANSITIONS,
        migrate=True,
        run_off=True,
        correlation=0.2,
        path=PATH,
        horizon=1.5,
        sectors={"cut": {"notches": 1, "pd_multiplier": 2}},
    )
    paths, weights = oracle.residuals(2, 0.6)
    factors, stressed = np.array([-0.95, 0.8]) + paths, MATRIX.copy()
    stressed[:3, 3] *= 2
    stressed[:3, :3] *= ((1 - stressed[:3, 3]) / (1 - MATRIX[:3, 3]))[:, None]
    loans = [(0.35, MATRIX, 0, 1.5), (0.3, MATRIX, 1, 1.4), (0.15, MATRIX, 2, 1.5), (0.15, stressed, 1, 1.5)]
    borrowers = [
        [(amount, oracle.migrating_chance(m, r, 0.2, life, factors))] for amount, m, r, life in loans
    ]
    truth = np.add(expected(borrowers, weights), 0.05)
    loss = gridrisk.solve(model, "exact", levels=LEVELS)
    assert tail(loss) == pytest.approx(truth, rel=1e-4)
    first_year = gridrisk.solve(model.replace(horizon=1), "exact")
    assert loss.extras["expected_period_loss"] == pytest.approx(truth[0] - first_year.expected_loss, rel=1e-5)
    assert first_year.extras["period"] == "2027 H1 to 2027 H2"
    # Half a year is the first part of the same year.
    half = oracle.migrating_chance(MATRIX, 0, 0.2, 0.5, factors) @ weights
    alone = model.replace(horizon=0.5, portfolio=book[:1], sectors={})
    assert alone.extra_outputs()["expected_period_loss"] == pytest.approx(half)


def test_severity_dials_a_sectors_own_link_between_baseline_and_path():
    def table(*rates):
        return pd.DataFrame({"date": ["2027", "2028"], "jobless": rates})

    def link(coefficient):
        return {
            "intercept": 1,
            "explained": 1,
            "terms": {"u": {"column": "jobless", "coefficient": coefficient}},
        }

    model = MultiPeriod(
        portfolio=pd.DataFrame({"exposure": [1, 3], "sector": ["Oil", "Farms"]}),
        path=table(8, 10),
        baseline=table(4, 5),
        severity=1.5,
        horizon=2,
        link=link(-0.2),
        sectors={"Oil": {"link": link(-0.3)}},
    )
    oil, farms = (
        oracle.default_chance(0.0329, 0.3, 2, 1 + each * np.array([[10, 12.5]]), 1)[0]
        for each in (-0.3, -0.2)
    )
    loss = gridrisk.solve(model)
    assert loss.expected_loss == pytest.approx(oil / 4 + 3 * farms / 4)
    assert loss.loss_probability == pytest.approx(1 - (1 - oil) * (1 - farms))


@pytest.mark.parametrize(("persistence", "rho"), [(0, 0.9), (0.6, 0.2), (0.99999, 0.5), (1, 0.2), (0.6, 1)])
def test_yearly_periods_keep_the_one_year_pd(persistence, rho):
    model = MultiPeriod(pd=0.01, correlation=rho, persistence=persistence, periods_per_year=1)
    assert model.extra_outputs()["expected_period_loss"] == pytest.approx(
        0.01, rel=0.02 if rho == 1 else 1e-8
    )


def test_names_without_noise_default_once_the_path_crosses_their_barrier():
    from scipy.stats import multivariate_normal

    model = MultiPeriod(pd=0.05, correlation=1, horizon=2, periods_per_year=1)
    spared = multivariate_normal(cov=[[1, 0.6], [0.6, 1]]).cdf([-ndtri(0.05)] * 2)
    assert gridrisk.solve(model, levels=[0.5]).expected_loss == pytest.approx(1 - spared, rel=5e-3)


def test_the_order_of_the_rows_moves_no_digit():
    def simulated(book):
        model = MultiPeriod(portfolio=book, columns={"group": "parent"}, run_off=True, path=PATH)
        return gridrisk.MonteCarlo(scenarios=2000).solve(model, Request(LEVELS)).expected_shortfall(0.99)

    twice = pd.concat([TAPE, TAPE.assign(obligor=TAPE.obligor * 2, parent=TAPE.parent * 2)])
    assert simulated(twice) == simulated(twice[::-1])


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"path": PATH, "horizon": 2}, "horizon: 2 years is beyond the end of .* ends with 2028 H1"),
        ({"horizon": 1e12}, "4,000,000,000,000 periods, and the limit is 600"),
        (
            {
                "horizon": 1e12,
                "migrate": True,
                "transitions": "example",
                "portfolio": TAPE.assign(rating="A"),
            },
            "600",
        ),
        ({"migrate": True}, "Give model.transitions"),
        (
            {"migrate": True, "transitions": TRANSITIONS, "portfolio": TAPE},
            "needs a book with a column rating",
        ),
        ({"portfolio": TAPE.assign(loading_oil=0.3)}, "has a single factor"),
        ({"systematic_lgd": 0.5}, "multi_period has no such parameter"),
        (
            {
                "portfolio": TAPE,
                "stress": {"factor_quantile": 0.9},
                "sectors": {"Oil": {"factor_quantile": 0.8}},
            },
            "contradict one another",
        ),
        (
            {
                "portfolio": TAPE,
                "sectors": {"Oil": {"link": {"explained": 0.5}}},
                "where": {"obligor": {"a": {"link": {"explained": 0.1}}}},
            },
            "where.obligor.a.link: reaches rows that model.sectors.Oil.link reaches too",
        ),
    ],
)
def test_refusals(changes, message):
    with pytest.raises(InputError, match=message):
        MultiPeriod(**changes)
