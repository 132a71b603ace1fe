"""Published figures, and answers computed apart from gridrisk."""

import numpy as np
import pandas as pd
import pytest

import gridrisk

LEVELS = (0.99, 0.999)
FIVE_PERCENT = {"name": "gaussian_copula", "size": 100, "pd": 0.05}
T_COPULA = {"name": "t_copula", "size": 100, "pd": 0.02, "correlation": 0.2, "dof": 4}
# Expected and unexpected loss, then VaR and shortfall at both levels.
COMPUTED = [
    (FIVE_PERCENT | {"correlation": 0}, (0.05, 0.021794495, 0.11, 0.13, 0.11638702, 0.13648488)),
    (FIVE_PERCENT | {"correlation": 0.1}, (0.05, 0.040934841, 0.19, 0.27, 0.22147788, 0.29974707)),
    (FIVE_PERCENT | {"correlation": 0.5}, (0.05, 0.1003371, 0.51, 0.79, 0.6332922, 0.85304814)),
    ({"name": "gaussian_copula"}, (0.0329, 0.053074595, 0.256, 0.44, 0.33694702, 0.51427636)),
    (
        {"name": "gaussian_copula", "horizon": 10 / 252},
        (0.0013266342, 0.0056460194, 0.024, 0.064, 0.041571387, 0.095322365),
    ),
    ({"name": "gaussian_copula", "size": 1, "pd": 0.005}, (0.005, 0.07053368, 0, 1, 0.5, 1)),
    (FIVE_PERCENT | {"pd": 0.005, "correlation": 1}, (0.005, 0.07053368, 0, 1, 0.5, 1)),
    (T_COPULA, (0.02, 0.055611368, 0.29, 0.54, 0.39630204, 0.61767756)),
    (FIVE_PERCENT | {"name": "double_t"}, (0.05, 0.080052497, 0.41, 0.9, 0.62232464, 0.95426716)),
]


@pytest.mark.parametrize(("model", "expected"), COMPUTED)
def test_computed_answers(model, expected):
    found = gridrisk.solve(model, "exact")
    tail = [*map(found.value_at_risk, LEVELS), *map(found.expected_shortfall, LEVELS)]
    assert [found.expected_loss, found.unexpected_loss, *tail] == pytest.approx(expected, rel=1e-5)


@pytest.mark.parametrize(("model", "expected"), [COMPUTED[3], COMPUTED[7]])
def test_computed_shortfall_by_other_methods(model, expected):
    saddle, simulated = gridrisk.solve(model, "saddlepoint"), gridrisk.solve(model, "monte_carlo")
    for level, value in zip(LEVELS, expected[4:], strict=True):
        assert saddle.expected_shortfall(level) == pytest.approx(value, rel=0.01)
        error = simulated.error("expected_shortfall", level)
        assert abs(simulated.expected_shortfall(level) - value) < 4 * error < 0.04 * value


def test_computed_tranches():
    found = gridrisk.solve(FIVE_PERCENT | {"pd": 0.01, "lgd": 0.6, "horizon": 5}, "exact")
    losses = [found.tranche_loss(*ends) for ends in [(0, 0.03), (0.03, 0.06), (0.06, 0.1), (0.1, 1)]]
    assert losses == pytest.approx([0.51150019, 0.2177804, 0.10118136, 0.0038669979], rel=1e-5)


def defaults_at(level, **parameters):
    model = {"name": "gaussian_copula", "size": 100} | parameters
    return round(gridrisk.solve(model).value_at_risk(level) * model["size"])


def test_schoenbucher_independent_names():
    found = [defaults_at(0.999, pd=percent / 100, correlation=0) for percent in range(1, 11)]
    assert found == [5, 7, 9, 11, 13, 14, 16, 17, 19, 20]


def test_schoenbucher_correlated_names_as_recomputed():
    correlations = 0, 0.01, 0.1, 0.2, 0.3, 0.4, 0.5
    assert [defaults_at(0.999, pd=0.05, correlation=c) for c in correlations] == [13, 14, 27, 40, 54, 67, 79]
    assert [defaults_at(0.99, pd=0.05, correlation=c) for c in correlations] == [11, 11, 19, 26, 34, 42, 51]


def test_herbertsson_counts():
    horizons = [days / 252 for days in (1, 5, 10, 15, 20)] + [months / 12 for months in (1, 6, 12, 18, 24)]
    found = [defaults_at(0.999, size=125, horizon=horizon) for horizon in horizons]
    assert found == [2, 5, 8, 11, 13, 13, 39, 55, 66, 74]


@pytest.mark.parametrize(
    ("model", "spreads"),
    [
        ({"name": "gaussian_copula", "correlation": 0.1}, (2279, 450, 89, 1)),
        ({"name": "gaussian_copula", "correlation": 0.3}, (1487, 472, 203, 7)),
        ({"name": "double_t", "correlation": 0.3, "dof": 5}, (1713, 359, 136, 9)),
    ],
)
def test_hull_white_spreads(model, spreads):
    dates = np.arange(1, 21) / 4
    pool = model | {"size": 100, "pd": -np.expm1(-0.01), "lgd": 0.6}
    solved = [gridrisk.solve(pool | {"horizon": date}) for date in dates]
    for ends, published in zip([(0, 0.03), (0.03, 0.06), (0.06, 0.1), (0.1, 1)], spreads, strict=True):
        lost = np.array([each.tranche_loss(*ends) for each in solved])
        protection = np.exp(-0.05 * (dates - 0.125)) @ np.diff(lost, prepend=0)
        # The premium accrues until the middle of the quarter in which a loss falls.
        annuity = 0.25 * np.exp(-0.05 * dates) @ (1 - lost) + 0.125 * protection
        assert 1e4 * protection / annuity == pytest.approx(published, rel=0.04, abs=1)


@pytest.mark.parametrize(
    ("correlation", "weights"), [(0.15, (10.69, 56.40, 204.41)), (0.04, (2.71, 17.22, 83.89))]
)
def test_basel_retail_weights(correlation, weights):
    for chance, weight in zip((0.001, 0.01, 0.1), weights, strict=True):
        model = {"name": "gaussian_copula", "pd": chance, "lgd": 0.45, "correlation": correlation}
        assert 1250 * gridrisk.solve(model, "limit").economic_capital(0.999) == pytest.approx(
            weight, abs=0.006
        )


def test_basel_corporate_weight():
    # 92.32% at a pd of 1% and 2.5 years, of which the maturity adjustment is no part of the model.
    adjustment = 1 / (1 - 1.5 * (0.11852 - 0.05478 * np.log(0.01)) ** 2)
    model = {"name": "gaussian_copula", "pd": 0.01, "lgd": 0.45, "correlation": "basel"}
    capital = gridrisk.solve(model, "limit").economic_capital(0.999)
    assert 1250 * capital * adjustment == pytest.approx(92.32, abs=0.006)


RATINGS = ["AAA", "AA", "A", "BBB", "BB", "B", "CCC", "D"]
MOVES = {
    "A": [0.09, 2.27, 91.05, 5.52, 0.74, 0.26, 0.01, 0.06],
    "BBB": [0.02, 0.33, 5.95, 86.93, 5.30, 1.17, 0.12, 0.18],
}
VALUES = {
    "A": [106.59, 106.49, 106.30, 105.64, 103.15, 101.39, 88.71, 51.13],
    "BBB": [109.37, 109.19, 108.66, 107.55, 102.02, 98.10, 83.64, 51.13],
}


def credit_metrics(*ratings):
    """The value of the bonds if no rating moves, and the law of the loss."""
    moves = pd.DataFrame(np.eye(8), RATINGS, RATINGS)
    today = {rating: VALUES[rating][RATINGS.index(rating)] for rating in MOVES}
    for rating, row in MOVES.items():
        moves.loc[rating] = np.array(row) / 100
    changes = pd.DataFrame([np.array(VALUES[each]) / today[each] - 1 for each in MOVES], list(MOVES), RATINGS)
    book = pd.DataFrame({"exposure": [today[rating] for rating in ratings], "rating": ratings})
    found = gridrisk.solve(
        {"name": "migration", "portfolio": book, "transitions": moves, "value_changes": changes}
    )
    return found.total_exposure, found


def test_credit_metrics_one_bond():
    value, found = credit_metrics("BBB")
    assert value * (1 - found.expected_loss) == pytest.approx(107.09, abs=0.005)
    assert value * found.unexpected_loss == pytest.approx(2.99, abs=0.005)


def test_credit_metrics_two_bonds():
    value, found = credit_metrics("BBB", "A")
    assert value * (1 - found.value_at_risk(0.99)) == pytest.approx(204.40, abs=0.005)
    unmoved = found.exceedance_probability(-1e-6) - found.exceedance_probability(1e-6)
    assert unmoved == pytest.approx(0.7969, abs=5e-5)
