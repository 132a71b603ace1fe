"""Risk weights against the illustrative table in Annex 5 of Basel II: LGD 45%, maturity 2.5 years."""

import math

import pandas as pd
import pytest
from scipy.stats import norm

import gridrisk

pytestmark = pytest.mark.filterwarnings("ignore::gridrisk.InputWarning")
PDS = [0.001, 0.01, 0.05, 0.2]
ANNEX_5 = [
    ({}, [29.65, 92.32, 149.86, 238.23]),
    ({"turnover": 5}, [23.30, 72.40, 112.27, 188.42]),
    ({"asset_class": "mortgage"}, [10.69, 56.40, 148.22, 253.12]),
    ({"asset_class": "Other retail"}, [11.16, 45.77, 66.42, 100.28]),
    ({"asset_class": "revolving"}, [2.71, 17.22, 54.75, 117.99]),
]


def loan(parameters=None, **row):
    tape = pd.DataFrame([{"exposure": 10, "pd": 0.01, "lgd": 0.45} | row])
    return gridrisk.GaussianCopula(portfolio=tape, irb=True, **parameters or {})


def weight(parameters=None, **row):
    return 100 * loan(parameters, **row).extra_outputs()["risk_weighted_assets"]


@pytest.mark.parametrize(("row", "weights"), ANNEX_5)
def test_basels_table(row, weights):
    assert [weight(pd=each, **row) for each in PDS] == pytest.approx(weights, abs=0.0101)


def test_floors_and_caps():
    assert weight(pd=0) == weight(pd=0.0005) < weight(pd=0.0006)
    assert weight(pd=0.0005, asset_class="revolving") == pytest.approx(2.71, abs=0.01)
    assert weight(pd=1) == 0
    assert weight(maturity=0.1) == weight(maturity=1) < weight(maturity=5) == weight(maturity=30)
    assert weight(turnover=1) == weight(turnover=5) == weight(**{"Turnover (EUR k)": 5000})
    assert weight(turnover=900) == weight()
    assert weight(maturity=5, asset_class="mortgage") == pytest.approx(56.40, abs=0.01)


def test_it_takes_the_stressed_one_year_pd_and_the_unsecured_share():
    parameters = {"horizon": 3, "columns": {"collateral": "pledge"}}
    parameters["stress"] = {"pd_multiplier": 5, "lgd_shift": 0.15}
    assert weight(parameters, lgd=0.3, pledge=4) == pytest.approx(0.6 * 149.86, abs=0.01)


def test_a_financial_at_five_years():
    correlation = 1.25 * (0.24 - 0.12 * (1 - math.exp(-0.5)))
    downturn = norm.cdf(
        (norm.ppf(0.01) + math.sqrt(correlation) * norm.ppf(0.999)) / math.sqrt(1 - correlation)
    )
    slope = (0.11852 - 0.05478 * math.log(0.01)) ** 2
    expected = 1250 * 0.45 * (downturn - 0.01) * (1 + 2.5 * slope) / (1 - 1.5 * slope)
    assert weight(asset_class="financial", maturity=5) == pytest.approx(expected)


@pytest.mark.parametrize("asset_class", ["corporate", "financial", "mortgage", "other_retail"])
def test_with_irb_correlations_a_fine_books_capital_is_the_regulators(asset_class):
    model = loan({"correlation": "irb"}, asset_class=asset_class, maturity=1)
    found = gridrisk.solve(model, "limit", currency=True)
    assert 12.5 * found.economic_capital(0.999) == pytest.approx(found.risk_weighted_assets, rel=1e-3)


@pytest.mark.parametrize("name", ["gaussian_copula", "t_copula", "creditrisk_plus"])
def test_equal_names(name):
    found = gridrisk.solve({"name": name, "size": 5, "pd": 0.01, "lgd": 0.45, "irb": True})
    assert found.risk_weighted_assets == pytest.approx(0.9232, abs=1e-4)


def test_migration_takes_its_pds_from_the_transitions():
    transitions = pd.DataFrame([[0.9, 0.09, 0.01], [0.1, 0.85, 0.05]], ["BB", "B"], ["BB", "B", "D"])
    tape = pd.DataFrame({"exposure": [1, 3], "rating": ["BB", "B"], "lgd": 0.45, "maturity": 2.5})
    model = gridrisk.Migration(portfolio=tape, transitions=transitions, spreads="example", irb=True)
    assert gridrisk.solve(model).risk_weighted_assets == pytest.approx((0.9232 + 3 * 1.4986) / 4, abs=1e-4)
