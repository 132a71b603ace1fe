"""Books with their own seniority, repeated firms, and portfolios drawn from a market."""

import math

import numpy as np
import pandas as pd
import pytest

import gridrisk

BOOK = pd.DataFrame(
    {
        "name": list("ABCDE"),
        "face_value": [50.0, 75, 100, 30, 60],
        "volatility": [0.5, 0.3, 0.4, 0.45, 0.35],
        "leverage": [0.9, 0.8, 0.7, 0.95, 0.85],
        "drift": 0.0,
    }
)
STEADY = {"fluctuation": math.inf, "correlation": 0.3}


@pytest.mark.parametrize("method", ["exact", {"name": "monte_carlo", "scenarios": 50_000}])
def test_seniority_may_differ_from_firm_to_firm(method):
    shares = np.array([0.9, 0.3, 0.7, 1.0, 0.0])
    rng, face, volatility = np.random.default_rng(1), BOOK.face_value.to_numpy(), BOOK.volatility.to_numpy()
    normals = 0.3**0.5 * rng.standard_normal((10**6, 1)) + 0.7**0.5 * rng.standard_normal((10**6, 5))
    assets = face / BOOK.leverage.to_numpy() * np.exp(volatility * normals - volatility**2 / 2)
    senior = np.maximum(shares * face - assets, 0).sum(axis=1)
    junior = np.maximum(face - assets, 0).sum(axis=1) - senior
    book = BOOK.assign(senior_share=shares)
    found = gridrisk.solve(gridrisk.Ensemble(portfolio=book, creditors="subordinated", **STEADY), method)
    for name, amounts, owed in ("senior", senior, shares @ face), ("junior", junior, (1 - shares) @ face):
        own = found.creditors[name]
        assert own.total_exposure == pytest.approx(owed)
        assert own.expected_loss == pytest.approx(amounts.mean() / owed, rel=0.015)
        assert own.value_at_risk(0.99) == pytest.approx(np.quantile(amounts, 0.99) / owed, rel=0.015)
    assert found.loss_correlation == pytest.approx(np.corrcoef(senior, junior)[0, 1], abs=0.01)
    both = np.mean((senior > np.quantile(senior, 0.95)) & (junior > np.quantile(junior, 0.95)))
    assert found.joint_exceedance_probability[0] == pytest.approx(both, rel=0.05)


def test_a_repeated_book_without_a_firm_is_that_book_written_out():
    written = pd.concat([BOOK] * 3).drop(columns="name")[:-1]
    short = gridrisk.solve(gridrisk.Ensemble(portfolio=BOOK, repeat=3, without="e", **STEADY))
    long = gridrisk.solve(gridrisk.Ensemble(portfolio=written, **STEADY))
    assert short.total_exposure == written.face_value.sum()
    assert short.cumulants == pytest.approx(long.cumulants)
    assert short.value_at_risk(0.999) == pytest.approx(long.value_at_risk(0.999))


def held(market, **parameters):
    """Which firms each creditor holds, from face values that are powers of 2."""
    totals = gridrisk.Ensemble(portfolio=market, **parameters).extra_outputs()["total_exposure"]
    return np.array([[int(total) >> firm & 1 for firm in range(len(market))] for total in totals])


def test_draws_are_disjoint_fair_and_blind_to_the_order_of_rows():
    market = pd.DataFrame({"name": list("ABCDEFGHIJ"), "face_value": 2 ** np.arange(10)})
    draws = np.array([held(market, creditors="pair", drawn=6, draw=each) for each in range(200)])
    assert (draws.sum(axis=2) == 3).all()
    assert draws.sum(axis=1).max() == 1
    assert draws.mean(axis=0) == pytest.approx(0.3, abs=4 * math.sqrt(0.3 * 0.7 / 200))
    assert (held(market[::-1], creditors="pair", drawn=6, draw=7) == draws[7]).all()
    apart = held(market.assign(creditor=["East"] * 4 + ["West"] * 6), drawn=2)
    assert (apart[0, :4].sum(), apart[1, 4:].sum(), apart.sum()) == (2, 2, 4)


@pytest.mark.parametrize(
    ("parameters", "message"),
    [
        ({"portfolio": BOOK, "drawn": 6}, "only 5 firms"),
        ({"portfolio": BOOK, "draw": 1}, "model.drawn"),
        ({"portfolio": BOOK, "without": "F"}, "no firm 'F'"),
        ({"portfolio": BOOK[:1], "without": "A"}, "no firm"),
        ({"repeat": 2}, "needs a book"),
        ({"portfolio": BOOK.assign(senior_share=1), "creditors": "subordinated"}, "junior"),
    ],
)
def test_refusals(parameters, message):
    with pytest.raises(gridrisk.InputError, match=message):
        gridrisk.Ensemble(**parameters)
