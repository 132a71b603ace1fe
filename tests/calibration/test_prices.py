import re

import numpy as np
import pandas as pd
import pytest
from scipy import optimize, stats

from gridrisk.calibration.calibrating import calibrate
from gridrisk.calibration.fluctuation import (
    fit_fluctuation,
    rotate_by_full_matrix,
    rotate_by_mean_correlation,
)
from gridrisk.calibration.jumps import fit_jumps
from gridrisk.calibration.market import market_estimates
from gridrisk.calibration.returns import Returns
from gridrisk.errors import InputError
from tests.calibration.histories import covers, price_history, prices_of
from tests.inputs.tables import file_of

MARKET = {"drift": 0.1, "volatility": 0.3, "correlation": 0.3, "fluctuation": 5, "fluctuation_full_matrix": 5}
JUMPS = {
    "jump_intensity": 2,
    "jump_mean": -0.15,
    "jump_std": 0.1,
    "diffusion_drift": 0.1,
    "diffusion_volatility": 0.3,
}
#: At this level, all five intervals of one sample cover 99 times in 100.
JOINTLY = 0.998


def history(seed=0, days=300, stocks=4, **truth):
    return price_history(np.random.default_rng(seed), days, stocks, **truth)


def fit(data, **options):
    return calibrate("prices", data, **options).estimates


def test_moments_are_those_of_the_log_returns():
    prices = history()
    returns = np.log(prices).diff()
    found = fit(prices)
    volatility = returns.std() * np.sqrt(252)
    drift = returns.mean() * 252 + volatility**2 / 2
    assert [each["volatility"] for each in found["stocks"].values()] == pytest.approx(volatility.tolist())
    assert [each["drift"] for each in found["stocks"].values()] == pytest.approx(drift.tolist())
    assert [found["drift"], found["volatility"]] == pytest.approx([drift.mean(), volatility.mean()])
    np.testing.assert_allclose(found["correlation_matrix"], returns.corr())
    assert found["correlation"] == pytest.approx(returns.corr().to_numpy()[np.triu_indices(4, 1)].mean())


def test_fluctuation_is_recovered_from_actual_wishart_matrices():
    rng = np.random.default_rng(1)
    blocks = np.kron([[0.8, 0.0], [0.0, 0.1]], np.ones((4, 4)))
    np.fill_diagonal(blocks, 1)
    columns = np.linalg.cholesky(blocks) @ rng.standard_normal((6000, 8, 6))
    found = fit(prices_of(0.02 * (columns @ rng.standard_normal((6000, 6, 1)))[..., 0] / np.sqrt(6)))
    assert found["fluctuation_full_matrix"] == pytest.approx(6, rel=0.1)
    # Directions of unequal variance are pooled around the mean correlation, which makes the tails heavier.
    assert found["fluctuation_interval"][1] < found["fluctuation_full_matrix_interval"][0]


def test_a_steady_market_has_neither_fluctuations_nor_jumps():
    result = calibrate("prices", history(days=2000, stocks=10), model="jump_diffusion")
    assert result.estimates["fluctuation"] > 50
    assert covers(result.estimates, "fluctuation", np.inf)
    assert result.job["model"]["jump_intensity"] == 0
    assert result.job["model"]["volatility"] == pytest.approx(0.3, rel=0.03)


def test_jumps_give_the_maximum_of_a_plain_likelihood():
    prices = history(2, days=2500, stocks=1, jumps=(8, -0.06, 0.05))
    returns, counts = np.diff(np.log(prices.to_numpy()[:, 0])), np.arange(8)[:, None]

    def negative(x):
        intensity, mean, deviation, drift, volatility = x
        variance = np.log1p((deviation / (1 + mean)) ** 2)
        centre = (drift - volatility**2 / 2) / 252 + counts * (np.log1p(mean) - variance / 2)
        given = stats.norm.pdf(returns, centre, np.sqrt(volatility**2 / 252 + counts * variance))
        return -np.log((stats.poisson.pmf(counts, intensity / 252) * given).sum(axis=0)).sum()

    plain = optimize.minimize(
        negative, [8, -0.06, 0.05, 0.1, 0.3], method="Nelder-Mead", options={"fatol": 1e-7}
    )
    found = fit(prices)
    assert [found[name] for name in JUMPS] == pytest.approx(plain.x, rel=2e-3, abs=2e-4)
    assert found["correlation"] is None


def test_the_jump_density_has_the_moments_of_the_returns():
    data = calibrate("prices", history(2, days=2500, jumps=(8, -0.06, 0.05))).data
    points = np.linspace(-0.6, 0.6, 1201)
    moments = [np.trapezoid(points**power * data.jump_density(points), points) for power in (0, 2)]
    assert moments == pytest.approx([1, np.mean(data.log_returns**2)], rel=0.01)


def test_daily_fluctuations_come_with_a_caution():
    assert "interval=20" in calibrate("prices", history(fluctuation=2)).notes[-1]


def test_the_jump_job_has_the_parameters_between_jumps():
    model = calibrate("prices", history(3, 5000, 10, jumps=(2, -0.15, 0.1)), model="jump_diffusion").job[
        "model"
    ]
    expected = {
        "volatility": 0.3,
        "correlation": 0.3,
        "jump_intensity": 2,
        "jump_mean": -0.15,
        "jump_std": 0.1,
    }
    assert {name: model[name] for name in expected} == pytest.approx(expected, rel=0.1)


def test_jumps_beyond_the_models_limit_join_the_diffusion():
    prices = history(3, 2000, 5, volatility=0.15, jumps=(100, -0.01, 0.04))
    result = calibrate("prices", prices, model="jump_diffusion")
    model, returns = result.job["model"], np.log(prices).diff().stack()
    assert (result.estimates["jump_intensity"], model["jump_intensity"]) == (pytest.approx(100, rel=0.1), 50)
    # The log jump's mean and deviation, to second order.
    jump = model["jump_mean"] - model["jump_std"] ** 2 / 2, model["jump_std"] / (1 + model["jump_mean"])
    mean = model["drift"] - model["volatility"] ** 2 / 2 + 50 * jump[0]
    variance = model["volatility"] ** 2 + 50 * (jump[0] ** 2 + jump[1] ** 2)
    assert [mean, variance] == pytest.approx([252 * returns.mean(), 252 * returns.var()], rel=0.02)


def test_layouts_and_orders_agree():
    prices = history()
    expected = fit(prices)
    long = (
        prices.reset_index().melt("date", var_name="Ticker", value_name="Adj Close").assign(Close=1, Volume=0)
    )
    german = prices[::-1].to_csv(sep=";", decimal=",", date_format="%d.%m.%Y")
    for data in (
        long,
        file_of(german),
        prices.rename_axis(None),
        file_of(prices.to_csv(date_format="%m/%d/%Y")),
    ):
        assert fit(data) == expected
    assert fit(prices.iloc[:, ::-1])["fluctuation"] == expected["fluctuation"]


def test_one_stocks_quotes_are_not_several_stocks():
    close = history(stocks=1).iloc[:, 0]
    quotes = pd.DataFrame({"Open": close + 1, "High": close + 2, "Close": close, "Volume": 1000})
    assert list(fit(quotes)["stocks"]) == ["Close"]


def test_intervals_ranges_and_calendars():
    prices = history(days=1003)
    monthly = fit(prices, interval=20)
    expected = np.log(prices.iloc[3::20]).diff().std().mean() * np.sqrt(252 / 20)
    assert (monthly["returns"], monthly["volatility"]) == (50, pytest.approx(expected))
    part = fit(prices, start=2002, end="2003-06")
    assert (part["start"], part["end"]) == ("2002-01-01", "2003-06-30")
    for frequency, per_year in {"ME": 12, "W": 365.25 / 7, "D": 365.25}.items():
        dated = prices.set_axis(pd.date_range("1920", periods=len(prices), freq=frequency))
        assert fit(dated)["returns_per_year"] == per_year


def test_weekends_filled_with_fridays_prices_change_nothing():
    prices = history()
    for filled in (prices.asfreq("D"), prices.asfreq("D").ffill()):
        assert fit(filled) == fit(prices)


def test_gaps_are_neither_filled_nor_bridged():
    prices = history(4, days=3000, stocks=8, fluctuation=5)
    prices = prices.mask(np.random.default_rng(4).random(prices.shape) < 0.05)
    prices.iloc[:2000, 0] = prices.iloc[1000:, 1] = prices.iloc[5:, 2] = np.nan
    result = calibrate("prices", prices.drop(prices.index[500:700]), confidence=JOINTLY)
    returns = np.log(prices).diff().drop(prices.index[500:701]).drop(columns="S002")
    found = result.estimates
    assert found["volatility"] == pytest.approx(returns.std().mean() * np.sqrt(252))
    assert found["correlation_matrix"][0][2] == pytest.approx(returns.corr().iloc[0, 2])
    assert all(covers(found, name, truth) for name, truth in MARKET.items())
    for part in ("dates are missing after", "prices are missing", "all alike: 'S002'", "1 pair"):
        assert part in " ".join(result.notes)


def test_more_stocks_than_dates():
    found = fit(history(5, days=150, stocks=200, fluctuation=5), confidence=JOINTLY)
    assert all(covers(found, name, truth) for name, truth in MARKET.items())
    assert 3 < found["fluctuation_full_matrix"] < 8
    assert np.shape(found["correlation_matrix"]) == (200, 200)


@pytest.mark.parametrize("ratio", [1 / 2, 1 / 3, 1 / 20, 10])
def test_a_split_is_reported_and_left_out_on_request(ratio):
    prices = history()
    adjusted = fit(prices)
    prices.iloc[100:, 1] *= ratio
    kept, dropped = calibrate("prices", prices), fit(prices, drop_splits=True)
    (split,) = kept.estimates["suspected_splits"]
    assert (split["stock"], split["date"], adjusted["suspected_splits"]) == ("S001", "2001-05-21", [])
    assert "S001 on 2001-05-21" in kept.notes[0]
    assert dropped["volatility"] == pytest.approx(adjusted["volatility"], rel=0.005)
    assert kept.estimates["volatility"] > 1.2 * adjusted["volatility"]


def test_a_window_finds_calm_and_crisis():
    regimes = [(0.3, 0.3), (0.15, 0.1), (0.3, 0.3), (0.6, 0.6), (0.3, 0.3)]
    parts = [history(seed, 300, 10, volatility=v, correlation=c) for seed, (v, c) in enumerate(regimes)]
    result = calibrate(
        "prices", prices_of(np.vstack([np.diff(np.log(part), axis=0) for part in parts])), window=250
    )
    assert list(result.job["scenarios"]) == ["whole", "calm", "crisis"]
    for name, (volatility, correlation) in {"calm": regimes[1], "crisis": regimes[3]}.items():
        model = result.job["scenarios"][name]["model"]
        assert model["volatility"] == pytest.approx(volatility, rel=0.12)
        assert model["correlation"] == pytest.approx(correlation, abs=0.07)


def test_the_drift_advised_for_a_crisis_allows_for_its_jumps():
    calm = history(0, 500, 5, drift=-0.5, volatility=0.15)
    crisis = history(1, 500, 5, drift=2.5, volatility=0.4, jumps=(10, -0.15, 0.05))
    prices = prices_of(np.vstack([np.diff(np.log(part), axis=0) for part in (calm, crisis)]))
    result = calibrate("prices", prices, window=500, model="jump_diffusion")
    advised = float(re.search(r"crisis.model.drift=(\S+)\.", " ".join(result.notes))[1])
    model, returns = result.job["scenarios"]["crisis"]["model"], np.log(prices).diff()
    growth = advised + model["jump_intensity"] * model["jump_mean"]
    assert growth == pytest.approx(252 * (returns.mean() + returns.var() / 2).mean(), abs=0.03)


@pytest.mark.parametrize(
    "prices",
    [
        history(days=20, stocks=2),
        history().assign(twin=lambda frame: frame.S000, cash=1.0),
        history(stocks=1).assign(twin=lambda frame: frame.S000),
        history(stocks=1).assign(short=lambda frame: 1 / frame.S000),
        (history() / 25).round(),
        history(stocks=2).assign(S000=lambda frame: frame.S000[:100], S001=lambda frame: frame.S001[100:]),
    ],
)
def test_odd_prices_give_a_valid_job(prices):
    for model in ("ensemble", "jump_diffusion"):
        values = calibrate("prices", prices, model=model).job["model"]
        assert 0 <= values.get("correlation", 0) <= 1
        assert 0 < values["volatility"] < 2
        assert values.get("fluctuation", 1) > 0


@pytest.mark.parametrize(
    ("prices", "options", "message"),
    [
        (history(days=10), {}, "has 11 dates, and at least 21"),
        (history(), {"interval": 20}, "at least 401"),
        (history(), {"window": 200}, "at least 401 dates"),
        (history(), {"window": 10}, "need 20 rows"),
        (history(), {"start": 2020}, "runs from 2001-01-01"),
        (history(), {"end": "1/2/2002"}, "is no date"),
        (history().pct_change(), {}, "Give prices, not returns"),
        (pd.concat([history(), history()[-1:]]), {}, "row 302, column 'date'.*there already"),
        (history().reset_index(drop=True), {}, "no column for date"),
        (history() * 0 + 1, {"start": "2001-03"}, "at least 21"),
    ],
)
def test_refusals(prices, options, message):
    with pytest.raises(InputError, match=message):
        fit(prices, **options)


@pytest.mark.slow
def test_intervals_cover_at_their_stated_rate():
    rng = np.random.default_rng(6)
    fits = [fit(price_history(rng, 1000, 8, fluctuation=5), confidence=0.9) for _ in range(200)]
    # Three standard errors of a share of 200.
    assert_recovered(fits, MARKET, slack=0.064)
    own = [each["stocks"]["S000"] for each in fits]
    assert_recovered(own, {name: MARKET[name] for name in ("drift", "volatility")}, slack=0.064)


@pytest.mark.slow
def test_the_jumps_intervals_cover_at_their_stated_rate():
    rng = np.random.default_rng(6)
    # About 160 jumps each. From 60, maximum likelihood puts their spread some 3% too low.
    histories = (price_history(rng, 2500, 8, jumps=(2, -0.15, 0.1)) for _ in range(800))
    assert_recovered([fit_jumps(returns_of(prices), 0.9, [])[0] for prices in histories], JUMPS, slack=0.05)


def returns_of(prices):
    return Returns(tuple(prices), prices.index.to_numpy(), np.diff(np.log(prices), axis=0), 252)


def assert_recovered(fits, truth, slack):
    for name, value in truth.items():
        assert np.mean([covers(each, name, value) for each in fits]) == pytest.approx(0.9, abs=slack), name
        values = [each[name] for each in fits]
        assert np.mean(values) == pytest.approx(value, abs=4 * stats.sem(values), rel=0.02), name


@pytest.mark.slow
@pytest.mark.parametrize(("days", "stocks", "missing"), [(1000, 6, 0.1), (100, 120, 0)])
def test_intervals_cover_with_gaps_and_with_more_stocks_than_dates(days, stocks, missing):
    rng = np.random.default_rng(7)
    fits = []
    for _ in range(100):
        prices = price_history(rng, days, stocks, fluctuation=5)
        returns = returns_of(prices.mask(rng.random(prices.shape) < missing))
        values = returns.values
        fits.append(market_estimates(returns, 0.95))
        fits[-1]["fluctuation_interval"] = fit_fluctuation(rotate_by_mean_correlation(values), 0.95)[1]
        fits[-1]["fluctuation_full_matrix_interval"] = fit_fluctuation(rotate_by_full_matrix(values), 0.95)[1]
    for name in MARKET:
        # Three standard errors of a share of 100.
        assert np.mean([covers(each, name, MARKET[name]) for each in fits]) > 0.95 - 0.066, name
