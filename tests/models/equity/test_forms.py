"""Each form against direct quadrature and against a plain simulation of its definition."""

import math

import mpmath as mp
import numpy as np
import pandas as pd
import pytest
from scipy import integrate, optimize, special, stats

import gridrisk
from gridrisk import registry
from gridrisk.errors import AccuracyWarning
from gridrisk.models.equity.model import Equity
from gridrisk.risk.distribution import positions
from gridrisk.risk.request import Request
from tests.models.count_laws import gaussian_counts

CREDIT = {"name": "gaussian_copula", "size": 20, "pd": 0.1}
MIXED = pd.DataFrame(
    {
        "drift": [0.05, 0.2, 0.1, -0.02, 0.3],
        "volatility": [0.15, 0.5, 0.3, 0.2, 0.4],
        "loading": [0.2, 0.7, 0.0, 0.5, 0.4],
    }
)
HEDGED = MIXED.assign(loading=[-0.9, 0.7, -0.8, 0.1, -0.3])


def counts(model):
    return gaussian_counts(20, 0.1, horizon=model.horizon)


def exceeds(model, loss):
    """P(L > loss) for alike stocks."""
    masses, time, size = counts(model), model.horizon, model.stocks
    deviation, number = model.volatility * math.sqrt(time), np.arange(21)
    if model.form == "large":
        common = deviation * model.loading
        centre = model.drift * time - common**2 / 2 - number * math.log1p(1 / model.eta)
        return masses @ stats.norm.cdf(math.log1p(-loss), centre, abs(common))
    fall = (loss if model.form == "linear" else -math.log1p(-loss)) + model.drift * time - deviation**2 / 2
    deviation *= math.sqrt((1 + (size - 1) * model.loading**2) / size)

    def drops_exceed(variate):
        rest = size * model.eta * (fall - deviation * variate)
        return masses[1:] @ special.gammaincc(size * number[1:], rest) * math.exp(-(variate**2) / 2)

    top = np.clip(fall / deviation, -12, 12)
    within = integrate.quad(drops_exceed, -12, top, epsabs=1e-15, epsrel=1e-9, limit=200)[0]
    return stats.norm.sf(fall / deviation) + within / math.sqrt(2 * math.pi)


def plain_losses(model, stocks, scenarios=400_000):
    rng = np.random.default_rng(1)
    drift, volatility, loading = (stocks[key].to_numpy() for key in ("drift", "volatility", "loading"))
    time, shape = model.horizon, (scenarios, len(stocks))
    number = rng.choice(21, (scenarios, 1), p=counts(model))
    common = volatility * loading * math.sqrt(time) * rng.standard_normal((scenarios, 1))
    if model.form == "large":
        growth = np.exp((drift - (volatility * loading) ** 2 / 2) * time + common)
        return 1 - (growth * (model.eta / (model.eta + 1)) ** number).mean(axis=1)
    own = volatility * np.sqrt((1 - loading**2) * time) * rng.standard_normal(shape)
    logs = (drift - volatility**2 / 2) * time + common + own - rng.gamma(number, 1 / model.eta, shape)
    return -logs.mean(axis=1) if model.form == "linear" else 1 - np.exp(logs).mean(axis=1)


@pytest.mark.parametrize("seed", range(18))
def test_quantiles_match_quadrature_and_their_error_estimates_hold(seed):
    rng = np.random.default_rng(seed)
    form = ("large", "linear", "full")[seed % 3]
    model = Equity(
        form=form,
        stocks=1 if form == "full" else int(rng.choice([1, 3, 8, 70, 5000])),
        horizon=float(rng.choice([1 / 252, 1 / 12, 1, 10])),
        drift=rng.uniform(-0.1, 0.2),
        volatility=float(rng.choice([0.02, 0.2, 0.6])),
        loading=float(rng.choice([0.01, -0.5, 1] if form == "large" else [0, 0.3, 1])),
        eta=float(rng.choice([3, 20, 500])),
        credit=CREDIT,
    )
    found = gridrisk.solve(model, "exact")
    for level in (0.9, 0.999, 0.999999):
        got = found.value_at_risk(level)
        room = 1e-4 * max(abs(got), found.unexpected_loss)
        top = got + room if form == "linear" else min(got + room, 1 - 1e-15)
        expected = optimize.brentq(lambda x, p=1 - level: exceeds(model, x) - p, got - room, top, xtol=1e-13)
        assert abs(got - expected) <= 4 * found.error("value_at_risk", level) + 0.01 * room


@pytest.mark.parametrize("stocks", [MIXED, HEDGED, MIXED.assign(loading=0.0)], ids=["mixed", "hedged", "β=0"])
@pytest.mark.parametrize("form", ["full", "linear", "large"])
def test_different_stocks_match_a_plain_simulation(form, stocks):
    model = Equity(form=form, portfolio=stocks, eta=9, horizon=0.5, credit=CREDIT)
    found, losses = gridrisk.solve(model), plain_losses(model, stocks)
    assert found.method_used == ("monte_carlo" if form == "full" else "exact")
    for loss in (-0.0512, 0.1, 0.4, 0.6):
        share = (losses > loss).mean()
        error = math.hypot(
            math.sqrt(share * (1 - share) / len(losses)), found.error("exceedance_probability", loss)
        )
        assert abs(found.exceedance_probability(loss) - share) <= 4 * error < 0.01
    parts = losses.reshape(40, -1)
    moments = np.array([parts.mean(1), parts.std(1), stats.skew(parts, 1), stats.kurtosis(parts, 1)])
    assert (
        np.abs(found.measures(Request())[:4] - moments.mean(1)) < 4 * moments.std(1) / math.sqrt(39)
    ).all()


@pytest.mark.parametrize("form", ["full", "linear", "large"])
def test_the_curve_has_the_moments_that_are_reported(form):
    found = gridrisk.solve(Equity(form=form, stocks=1, credit=CREDIT, eta=7, horizon=0.3))
    middles, masses = (found.curve.loss[1:] + found.curve.loss[:-1]) / 2, -np.diff(found.curve.exceedance)
    mean = masses @ middles
    second, third, fourth = (masses @ (middles - mean) ** order for order in (2, 3, 4))
    expected = mean, math.sqrt(second), third / second**1.5, fourth / second**2 - 3
    assert found.measures(Request())[:4] == pytest.approx(expected, rel=2e-4)


def test_one_black_scholes_stock_has_lognormal_moments_even_over_a_day():
    found = gridrisk.solve(Equity(form="full", stocks=1, eta="inf", horizon=1 / 252))
    mean, variance, skew, kurtosis = stats.lognorm.stats(
        0.2 / math.sqrt(252), scale=math.exp(0.13 / 252), moments="mvsk"
    )
    assert found.measures(Request())[:4] == pytest.approx(
        [1 - mean, variance**0.5, -skew, kurtosis], rel=1e-6
    )


def test_without_a_common_factor_the_large_loss_takes_one_value_for_each_count():
    found = gridrisk.solve(Equity(loading=0))
    assert found.value_at_risk(0.999) == pytest.approx(1 - math.exp(0.15) * (1 + 1 / 21.981783) ** -55)
    assert found.loss_probability == pytest.approx(gaussian_counts()[4:].sum(), rel=1e-6)
    certain = gridrisk.solve(Equity(loading=0, eta="inf"))
    assert (certain.value_at_risk(0.01), certain.unexpected_loss) == pytest.approx((1 - math.exp(0.15), 0))


def test_many_stocks_approach_the_large_form():
    full, large = (gridrisk.solve(Equity(form=form, stocks=100)) for form in ("full", "large"))
    assert abs(full.expected_loss - large.expected_loss) < 4 * full.error("expected_loss") < 0.002
    assert full.expected_shortfall(0.99) == pytest.approx(large.expected_shortfall(0.99), rel=0.005)


def test_exact_says_that_several_stocks_are_simulated():
    with pytest.warns(AccuracyWarning, match="stocks are simulated"):
        assert gridrisk.solve(Equity(form="full", stocks=2), "exact").method_used == "monte_carlo"


@pytest.mark.slow
@pytest.mark.parametrize(
    ("simulated", "known"),
    [
        ({"form": "large"}, {}),
        ({"form": "linear", "horizon": 0.04}, {}),
        # Stocks that move as one and never drop are a single stock.
        ({"form": "full", "stocks": 3, "loading": 1, "eta": "inf"}, {"stocks": 1}),
    ],
)
def test_standard_errors_match_the_scatter_between_seeds(simulated, known):
    model, method = (
        Equity(**simulated),
        registry.build("method", {"name": "monte_carlo", "scenarios": 50_000}),
    )
    truth = gridrisk.solve(model.replace(**known), "exact").measures(Request(thresholds=(0.1,)))
    variates = []
    for seed in range(30):
        request = Request(thresholds=(0.1,), seed=seed)
        found = method.solve(model, request)
        measures = found.measures(request)
        variates.append((measures - truth) / found.errors(request, measures))
    spread = np.sqrt(np.mean(np.square(variates), axis=0))
    assert spread.max() < 1.6
    assert spread[positions(request)["expected_shortfall"]].min() > 0.55


def test_expected_price_and_density():
    model = Equity(form="full", stocks=1, credit=CREDIT, eta=6, horizon=2, density_points=600, density_max=9)
    found, prices = gridrisk.solve(model), np.array(model.extra_layout().coordinates["price"])
    assert found.expected_price == pytest.approx(math.exp(0.3) * counts(model) @ (6 / 7) ** np.arange(21))
    for index in (10, 60, 150):
        slope = (exceeds(model, 1 - prices[index] - 1e-4) - exceeds(model, 1 - prices[index] + 1e-4)) / 2e-4
        assert found.price_density[index] == pytest.approx(slope, rel=1e-3)
    plain = gridrisk.solve(model.replace(eta="inf")).price_density
    lognormal = stats.lognorm.pdf(prices, 0.2 * math.sqrt(2), scale=math.exp(0.26))
    assert plain == pytest.approx(lognormal, rel=1e-3, abs=1e-5)


@pytest.mark.parametrize(
    "parameters",
    [
        {"form": "full", "stocks": 1, "eta": 0.002, "horizon": 1 / 252},
        {"form": "linear", "stocks": 1, "eta": 0.01, "horizon": 1 / 252},
        {"form": "linear", "stocks": 3, "eta": 20, "volatility": 1e-6},
        {"form": "full", "stocks": 1, "eta": 1e9},
        {"form": "large", "eta": 0.002},
    ],
    ids=str,
)
def test_drops_far_larger_or_smaller_than_the_noise(parameters):
    model = Equity(**parameters, credit=CREDIT)
    found = gridrisk.solve(model, "exact")
    for loss in (-0.02, 0.001, 0.05, 0.6):
        assert found.exceedance_probability(loss) == pytest.approx(exceeds(model, loss), rel=2e-4, abs=1e-13)


@pytest.mark.parametrize("form", ["large", "linear", "full"])
def test_a_value_at_risk_near_zero_keeps_its_relative_accuracy(form):
    model = Equity(form=form, stocks=1, eta=30, credit=CREDIT)
    for loss in (-3e-4, 1e-4, 0.002):
        level = 1 - exceeds(model, loss)
        assert gridrisk.solve(model, levels=[level]).value_at_risk(level) == pytest.approx(loss, rel=1e-3)


def test_a_hedged_portfolios_tail_ends_at_its_worst_case():
    """With opposite loadings the price is exp(μ − c²/2)·cosh(cW), which is least at W = 0."""
    stocks = pd.DataFrame({"volatility": [0.5, 0.5], "loading": [0.8, -0.8]})
    found = gridrisk.solve(Equity(portfolio=stocks, eta="inf"))
    for level in (0.5, 0.99, 0.9999):
        expected = 1 - math.exp(0.15 - 0.4**2 / 2) * math.cosh(0.4 * stats.norm.ppf(1 - level / 2))
        assert found.value_at_risk(level) == pytest.approx(expected, rel=1e-4)


def test_loadings_that_cancel_all_noise_leave_the_drops():
    stocks = pd.DataFrame({"volatility": [0.2, 0.2], "loading": [1, -1]})
    model = Equity(form="linear", portfolio=stocks, eta=9, credit=CREDIT)
    expected = counts(model)[1:] @ stats.gamma.sf(18 * (0.3 + 0.13), 2 * np.arange(1, 21))
    assert gridrisk.solve(model).exceedance_probability(0.3) == pytest.approx(expected, rel=1e-4)


def test_moments_keep_their_digits_as_the_volatility_vanishes():
    found = gridrisk.solve(Equity(form="full", stocks=1, eta="inf", volatility=1e-6))
    assert (found.skewness, found.excess_kurtosis) == pytest.approx((-3e-6, 0), abs=1e-8)


def independent_defaults(size, chance):
    return {"name": "gaussian_copula", "size": size, "pd": chance, "correlation": 0}


def large_moments(size, chance, eta, common=0.05):
    """The deviation, skewness and excess kurtosis at a binomial count, from the price's powers."""
    with mp.workdps(120):
        left, common, chance = mp.mpf(eta) / (eta + 1), mp.mpf(common), mp.mpf(chance)
        m1, m2, m3, m4 = (
            mp.exp(mp.mpf(0.15) * r + common**2 * r * (r - 1) / 2) * (1 - chance + chance * left**r) ** size
            for r in (1, 2, 3, 4)
        )
        variance, third = m2 - m1**2, m3 - 3 * m1 * m2 + 2 * m1**3
        fourth = m4 - 4 * m1 * m3 + 6 * m1**2 * m2 - 3 * m1**4
        return [float(each) for each in (variance**0.5, -third / variance**1.5, fourth / variance**2 - 3)]


@pytest.mark.parametrize(("size", "chance", "eta"), [(125, 1, 1), (1000, 1, 22)])
def test_moments_keep_their_digits_where_the_loss_is_1_to_rounding(size, chance, eta):
    found = gridrisk.solve(Equity(eta=eta, credit=independent_defaults(size, chance)))
    assert found.measures(Request())[1:4] == pytest.approx(large_moments(size, chance, eta), rel=1e-6, abs=0)


@pytest.mark.parametrize("method", ["exact", {"name": "monte_carlo", "scenarios": 5000}], ids=str)
@pytest.mark.parametrize(
    ("size", "chance", "eta"),
    [(125, 0.9, 1), (1000, 0.999, 5), (1000, 0.9, 5), (1000, 0.3, 0.05), (125, 1, 0.1)],
)
def test_moments_that_rest_on_unresolved_counts_or_underflow_are_warned_of(size, chance, eta, method):
    with pytest.warns(AccuracyWarning, match="skewness, excess_kurtosis"):
        gridrisk.solve(Equity(eta=eta, credit=independent_defaults(size, chance)), method, levels=[0.5])


@pytest.mark.parametrize("eta", [20, 1e13])
@pytest.mark.parametrize("volatility", [1e-9, 1e-11, 1e-13, 1e-40])
def test_the_faintest_noise_decides_the_sign_of_the_loss(volatility, eta):
    model = Equity(drift=0, volatility=volatility, eta=eta, credit=CREDIT)
    found = gridrisk.solve(model)
    for loss in 0, -volatility / 4, 0.1:
        assert found.exceedance_probability(loss) == pytest.approx(exceeds(model, loss), rel=1e-4)
    assert found.error("loss_probability") < 1e-6
    plain = gridrisk.solve(model.replace(eta="inf"))
    assert plain.loss_probability == pytest.approx(0.5)
    assert plain.value_at_risk(0.99) == pytest.approx(volatility / 4 * stats.norm.ppf(0.99), rel=1e-4, abs=0)
    assert (plain.skewness, plain.excess_kurtosis) == pytest.approx((0, 0), abs=1e-8)


def test_faint_noise_splits_the_count_whose_drops_just_cancel_the_drift():
    found = gridrisk.solve(Equity(drift=2 * math.log1p(1 / 9), eta=9, volatility=1e-11, credit=CREDIT))
    masses = gaussian_counts(20, 0.1)
    assert found.loss_probability == pytest.approx(masses[3:].sum() + masses[2] / 2, rel=1e-4)
    assert found.exceedance_probability(-0.05) == pytest.approx(masses[2:].sum())


def test_a_simulated_quantile_between_atoms_has_an_error_that_reaches_the_right_one():
    model = Equity(loading=0)
    exact, misses = gridrisk.solve(model).value_at_risk(0.99), 0
    for seed in range(60):
        found = gridrisk.solve(model, {"name": "monte_carlo", "scenarios": 5000}, seed=seed)
        assert abs(found.value_at_risk(0.99) - exact) <= 4 * found.error("value_at_risk", 0.99) < 0.1
        misses += found.value_at_risk(0.99) != pytest.approx(exact)
    assert misses


@pytest.mark.parametrize("parameters", [{}, {"form": "full", "stocks": 2}])
def test_a_tail_that_the_simulation_does_not_reach_is_warned_of(parameters):
    method = {"name": "monte_carlo", "scenarios": 5000, "importance_sampling": False}
    found = gridrisk.solve(Equity(**parameters), method, levels=[0.9])
    with pytest.warns(AccuracyWarning, match="threshold 0.99.*method.scenarios"):
        found.exceedance_probability(0.99)
