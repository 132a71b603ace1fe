import math
import pickle

import numpy as np
import pandas as pd
import pytest

import gridrisk
from gridrisk.errors import InputError, UnsupportedError
from gridrisk.models.equity.model import Equity
from gridrisk.models.reactions import Reactions
from tests.models.count_laws import gaussian_counts

STOCKS = pd.DataFrame({"drift": [0.05, 0.3], "volatility": [0.2, 0.4]})


def credit(**parameters):
    return {"name": "gaussian_copula", **parameters}


@pytest.mark.parametrize("stocks", [{}, {"portfolio": STOCKS}])
def test_by_default_the_price_expected_in_a_year_is_todays(stocks):
    assert gridrisk.solve(Equity(**stocks)).expected_price == pytest.approx(1, rel=1e-9)


@pytest.mark.parametrize("share", [0.3, 0.9, 0.999999])
def test_the_target_is_configurable(share):
    eta = gridrisk.solve(Equity(target_horizon=2, target_share=share, horizon=0.1)).eta_used
    shortfall = gaussian_counts(horizon=2) @ (1 - (eta / (eta + 1)) ** np.arange(126))
    assert shortfall == pytest.approx(1 - share, rel=1e-6)


@pytest.mark.parametrize("drift", [1e-10, 1e-15])
def test_a_faint_drift_is_cancelled_by_the_mean_count_of_drops(drift):
    assert gridrisk.solve(Equity(drift=drift)).eta_used * drift == pytest.approx(125 * 0.0329, rel=1e-6)


@pytest.mark.parametrize("parameters", [{"drift": 0}, {"target_share": 1}])
def test_a_target_that_needs_no_drops_gives_black_scholes(parameters):
    assert gridrisk.solve(Equity(**parameters)).eta_used == math.inf


@pytest.mark.parametrize(
    "parameters", [{"target_share": 0.2}, {"drift": 2}, {"credit": credit(pd=0)}, {"credit": credit(size=2)}]
)
def test_a_target_beyond_total_drops_is_refused(parameters):
    with pytest.raises(InputError, match=r"no η meets the target.*no name defaults"):
        gridrisk.solve(Equity(**parameters))


@pytest.mark.parametrize(
    ("parameters", "message"),
    [
        ({"drift": -0.01}, "eta: no η meets the target.*only lower"),
        ({"target_share": 1.1}, "target_share: no η meets"),
        ({"credit": credit(horizon=2)}, "credit.horizon: .*model.horizon"),
        ({"credit": credit(size="inf")}, "credit.size: .*finite"),
        ({"credit": credit(size=10**6)}, "credit: at most 100,000"),
        ({"credit": credit(correlation=1.3)}, "credit.correlation"),
        ({"credit": "reactions"}, "no such choice"),
        ({"credit": Reactions()}, "counts no defaults"),
        ({"eta": "calibrated"}, "eta: .*'calibrate'"),
        ({"eta": 0}, "eta"),
        ({"density_points": True}, "density_points: .*must be a number"),
        ({"credit": "cir_intensity", "horizon": 101}, "^horizon: for the outside group"),
        ({"columns": {"exposure": "EAD"}}, "model.credit.columns"),
        ({"read": {"encoding": "cp1250"}}, "model.credit.read"),
        ({"volatility": 20}, "0.2 for 20%"),
        ({"form": "full", "stocks": 20_000}, "form=large"),
        ({"portfolio": STOCKS, "stocks": 5}, "lists 2 stocks"),
        ({"portfolio": STOCKS, "density_points": 10}, "stocks differ"),
    ],
)
def test_bad_parameters_are_refused_before_solving(parameters, message):
    with pytest.raises(InputError, match=message):
        Equity(**parameters)


@pytest.mark.parametrize("method", ["limit", "normal", "normal_third", "normal_by_count"])
def test_methods_that_give_no_whole_count_are_refused(method):
    with pytest.raises(UnsupportedError, match="exact or saddlepoint or monte_carlo"):
        gridrisk.solve(Equity(), method)


@pytest.mark.parametrize(("pd_", "defaults"), [(0, 0), (1, 125)])
def test_certain_counts(pd_, defaults):
    found = gridrisk.solve(Equity(eta=200, credit=credit(pd=pd_)))
    median = 1 - math.exp(0.15 - 0.05**2 / 2) * (200 / 201) ** defaults
    assert found.value_at_risk(0.5) == pytest.approx(median, rel=1e-4)


def test_the_count_does_not_depend_on_what_is_lost():
    found = gridrisk.solve(Equity(credit=credit(lgd=0.3)))
    assert found.value_at_risk(0.999) == pytest.approx(0.90080236, rel=1e-4)


def test_a_loan_book_is_counted_by_obligor():
    loans = pd.DataFrame({"obligor": [f"o{i % 125}" for i in range(150)], "exposure": np.arange(1, 151)})
    found = gridrisk.solve(Equity(credit=credit(portfolio=loans.assign(pd=0.0329, lgd=0.4))))
    assert (found.eta_used, found.value_at_risk(0.999)) == pytest.approx((21.981783, 0.90080236), rel=1e-4)


def test_a_file_of_alike_stocks_equals_the_parameters():
    listed = Equity(form="linear", portfolio=pd.DataFrame({"volatility": [0.2] * 70}), horizon=12 / 252)
    found = gridrisk.solve(pickle.loads(pickle.dumps(listed)))
    assert found.value_at_risk(0.999) == pytest.approx(0.42113127, rel=1e-4)


def test_notes_name_what_a_file_fills_and_overrides():
    notes = " ".join(Equity(portfolio=STOCKS, volatility=0.3).notes())
    assert "no column loading, so all have model.loading=0.25" in notes
    assert "model.volatility has no effect" in notes


def test_the_outside_groups_notes_name_its_own_keys():
    notes = Equity(credit=credit(portfolio=pd.DataFrame({"exposure": [1, 2]})), eta=5).notes()
    assert any("model.credit.pd" in note for note in notes)


@pytest.mark.parametrize(
    ("group", "advice"),
    [
        (credit(portfolio=pd.DataFrame({"size": [1, 2]})), "model.credit.columns.exposure=HEADER"),
        (credit(portfolio=pd.DataFrame({"exposure": [1], "rating": ["A"]})), "model.credit.rating_pd=FILE"),
        (credit(stress={"sector": "Oil"}), "model.credit.columns.sector=HEADER"),
        ({"name": "ensemble", "branch_correlation": {3: 0.1}}, "model.credit.branches"),
    ],
)
def test_the_outside_groups_errors_advise_its_own_keys(group, advice):
    with pytest.raises(InputError, match=advice) as caught:
        Equity(credit=group)
    assert str(caught.value).count("model.") == str(caught.value).count("model.credit.")


def test_a_horizon_that_the_outside_group_refuses_is_named_by_our_key():
    with pytest.raises(InputError, match=r"^model\.target_horizon: for the outside group"):
        gridrisk.solve(Equity(credit="cir_intensity", target_horizon=101))
