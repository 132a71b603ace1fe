"""The shipped jobs of equity and reactions, run into stores."""

import numpy as np
import pytest
from scipy import optimize, stats

import gridrisk
from tests.models.count_laws import gaussian_counts

slow = pytest.mark.slow


@pytest.fixture
def run(tmp_path):
    def dataset(job, *overrides):
        results = gridrisk.run(job, [*overrides, "cluster.workers=1", f"store.path={tmp_path / 'out.zarr'}"])
        assert set(results.dataset.warning.values.ravel()) == {""}
        return results.dataset

    return dataset


def test_equity_horizon(run):
    data = run("equity_horizon")
    assert data.horizon.values == pytest.approx(np.arange(1, 25) / 12)
    assert data.level.values.tolist() == [0.95, 0.99, 0.999]
    assert set(data.method_used.values.ravel()) == {"saddlepoint"}
    jumping, plain = data.value_at_risk.transpose("eta", "horizon", "level").values
    time, variates = data.horizon.values[:, None], stats.norm.ppf(data.level.values)
    centre, common = (0.15 - 0.05**2 / 2) * time, 0.05 * np.sqrt(time)
    # At 13 months the 99.9% VaR is within 0.0003 of zero.
    assert plain == pytest.approx(-np.expm1(centre - common * variates), rel=1e-3)
    for month in (0, 11, 23):
        masses = gaussian_counts(horizon=time[month, 0])
        centres = centre[month] - np.arange(126) * np.log1p(1 / 21.981783)

        def gap(loss, level, masses=masses, centres=centres, deviation=common[month]):
            return masses @ stats.norm.sf(np.log1p(-loss), centres, deviation) - level

        expected = [optimize.brentq(gap, -1, 0.9999, args=(level,)) for level in data.level.values]
        assert jumping[month] == pytest.approx(expected, rel=2e-3)


@slow
def test_equity_linear_days(run):
    data = run("equity_linear_days")
    assert data.horizon.values == pytest.approx(np.arange(1, 21) / 252)
    assert float(data.value_at_risk.sel(level=0.999)[0, 11]) == pytest.approx(0.42113127, rel=1e-4)


@slow
def test_equity_one_stock(run):
    data = run("equity_one_stock").isel(eta=0, horizon=13)
    assert float(data.value_at_risk.sel(level=0.99)) == pytest.approx(0.49670575, rel=1e-4)
    assert float(data.price_density.integrate("price")) == pytest.approx(1, abs=1e-3)
    assert float((data.price * data.price_density).integrate("price")) == pytest.approx(
        float(data.expected_price), abs=1e-3
    )


@slow
def test_equity_forms(run):
    data = run("equity_forms", "model.stocks=5,150", "model.horizon=10/252,1").sel(level=0.99)
    full, linear, large = (data.value_at_risk.sel(form=form) for form in ("full", "linear", "large"))
    assert (linear > full).all()
    assert float((full - large).sel(stocks=5)[0]) > 0.005
    assert float(abs(full - large).sel(stocks=150).max()) < 0.003


@slow
def test_reactions_tail(run):
    exact, approximate = run("reactions_tail").exceedance_probability.transpose("method", ...).values
    assert exact.min() < 1e-45
    assert approximate == pytest.approx(exact, rel=0.03, abs=0)
