"""Stocks of unequal weights, against plain simulation."""

import numpy as np
import pandas as pd
import pytest
from scipy.stats import kurtosis

import gridrisk

pytestmark = pytest.mark.filterwarnings("ignore::gridrisk.InputWarning")
WEIGHTS, DRIFT = np.array([0.7, 0.25, 0.05]), np.array([0.05, 0.2, -0.1])
VOLATILITY, LOADING, ETA = np.array([0.1, 0.3, 0.5]), np.array([0.2, 0.6, 0.4]), 8.0
TABLE = pd.DataFrame({"weight": 200 * WEIGHTS, "drift": DRIFT, "volatility": VOLATILITY, "loading": LOADING})
CREDIT = gridrisk.GaussianCopula(size=20, pd=0.1, correlation=0)


@pytest.fixture(scope="module")
def losses():
    rng, scenarios = np.random.default_rng(2), 10**6
    counts = rng.binomial(20, 0.1, (scenarios, 1))
    common = DRIFT + VOLATILITY * LOADING * rng.standard_normal((scenarios, 1))
    own = VOLATILITY * np.sqrt(1 - LOADING**2) * rng.standard_normal((scenarios, 3))
    logs = common + own - VOLATILITY**2 / 2 - rng.standard_gamma(counts, own.shape) / ETA
    large = np.exp(common - (VOLATILITY * LOADING) ** 2 / 2) * (ETA / (ETA + 1)) ** counts
    return {"full": 1 - np.exp(logs) @ WEIGHTS, "linear": -logs @ WEIGHTS, "large": 1 - large @ WEIGHTS}


@pytest.mark.parametrize("form", ["full", "linear", "large"])
def test_each_form_weighs_the_stocks(form, losses):
    model = gridrisk.Equity(portfolio=TABLE, form=form, eta=ETA, credit=CREDIT, compare_linear=True)
    found, plain = gridrisk.solve(model), losses[form]
    assert found.expected_loss == pytest.approx(plain.mean(), abs=1e-3)
    assert found.unexpected_loss == pytest.approx(plain.std(), rel=0.005)
    assert found.excess_kurtosis == pytest.approx(kurtosis(plain), abs=0.05)
    for level in 0.95, 0.999:
        assert found.value_at_risk(level) == pytest.approx(np.quantile(plain, level), rel=0.01)
    price, linear = 1 - losses["full"].mean(), 1 - losses["linear"].mean()
    assert (found.expected_price, found.linear_price) == pytest.approx((price, linear), abs=1e-3)
    assert found.linear_gap == pytest.approx(1 - linear / price, rel=0.02)


@pytest.mark.parametrize("horizon", [1 / 252, 1])
def test_a_portfolio_with_all_in_one_stock_is_that_stock(horizon):
    shared = {"form": "linear", "horizon": horizon}
    found = gridrisk.solve(gridrisk.Equity(portfolio=TABLE.assign(weight=[1, 0, 0]), **shared))
    alone = gridrisk.solve(gridrisk.Equity(stocks=1, drift=0.05, volatility=0.1, **shared))
    assert found.eta_used == pytest.approx(alone.eta_used)
    assert found.expected_shortfall(0.999) == pytest.approx(alone.expected_shortfall(0.999), rel=1e-4)
