import math

import numpy as np
import pandas as pd
import pytest
from scipy import optimize, stats

import gridrisk
from benchmarks import references
from gridrisk import AccuracyWarning, InputError

INDEPENDENT = {"name": "gaussian_copula", "size": 400, "pd": 0.1, "correlation": 0}


def random_model(seed):
    rng = np.random.default_rng(seed)
    common = {"size": int(2 ** rng.uniform(0, 12)), "correlation": rng.choice([0, *rng.uniform(0, 0.95, 3)])}
    if seed % 2:
        name = rng.choice(["gaussian_copula", "t_copula", "double_t"])
        return {"name": str(name), "pd": 10 ** rng.uniform(-3, -0.5), **common}
    market = {"volatility": rng.uniform(0.1, 0.5), "leverage": rng.uniform(0.6, 1.3)}
    market |= {
        "jump_intensity": rng.choice([0, 0.01, 0.3]),
        "fluctuation": rng.choice([math.inf, math.inf, 5]),
    }
    return {"name": "jump_diffusion", **market, **common}


@pytest.mark.parametrize("seed", range(30))
def test_saddlepoint_is_within_two_percent_or_one_default_of_exact(seed):
    model = random_model(seed)
    exact, found = (gridrisk.solve(model, method) for method in ("exact", "saddlepoint"))
    for level in 0.99, 0.999, 0.9999:
        step = exact.curve.step * 1.001
        assert found.value_at_risk(level) == pytest.approx(
            exact.value_at_risk(level), rel=0.02, abs=step + 1e-6
        )
        assert found.expected_shortfall(level) == pytest.approx(exact.expected_shortfall(level), rel=0.02)


def giant_book():
    units = np.r_[500, np.ones(200, int)]
    names = [f"loan {k}" for k in range(201)]
    loans = pd.DataFrame({"name": names, "exposure": units, "pd": 0.004, "lgd": 1.0})
    return {"name": "gaussian_copula", "portfolio": loans}, units


def test_saddlepoint_is_right_where_one_name_makes_the_tail():
    model, units = giant_book()
    masses = references.copula_masses(np.full(201, 0.004), units, 0.3, nodes=121)
    found = gridrisk.solve(model, "saddlepoint")
    for level in 0.99, 0.999:
        expected = references.tail_measures(np.arange(701) / 700, masses, level)
        assert (found.value_at_risk(level), found.expected_shortfall(level)) == pytest.approx(
            expected, rel=0.02
        )


@pytest.mark.parametrize("method", ["normal", "normal_third"])
def test_bell_curves_warn_where_one_name_makes_the_tail(method):
    with pytest.warns(AccuracyWarning, match="Single names"):
        gridrisk.solve(giant_book()[0], method)


def test_normal_is_the_normal_law():
    expected = stats.norm(0.1, math.sqrt(0.09 / 400)).ppf(0.999)
    assert gridrisk.solve(INDEPENDENT, "normal").value_at_risk(0.999) == pytest.approx(expected, rel=1e-4)


def test_normal_third_is_the_gamma_law_with_three_cumulants():
    expected = stats.pearson3(0.8 / 6, 0.1, math.sqrt(0.09 / 400)).ppf(0.999)
    assert gridrisk.solve(INDEPENDENT, "normal_third").value_at_risk(0.999) == pytest.approx(
        expected, rel=2e-4
    )


def test_normal_by_count_is_a_normal_law_for_each_count():
    counts = np.arange(1, 41)
    chances = stats.binom.pmf(counts, 40, 0.05)

    def beyond(loss):
        return chances @ stats.norm.sf(loss, counts * 0.5 / 40, np.sqrt(counts) * 0.1 / 40)

    model = {**INDEPENDENT, "size": 40, "pd": 0.05, "lgd": 0.5, "lgd_std": 0.1}
    found = gridrisk.solve(model, "normal_by_count")
    expected = optimize.brentq(lambda loss: beyond(loss) - 0.001, 0.01, 1)
    assert found.value_at_risk(0.999) == pytest.approx(expected, rel=2e-4)
    assert found.loss_probability == pytest.approx(1 - 0.95**40, rel=1e-5)


def test_normal_by_count_refuses_unequal_names_and_offers_others():
    with pytest.raises(InputError, match=r"needs equal names. Use method=.*exact"):
        gridrisk.solve(giant_book()[0], "normal_by_count")


@pytest.mark.parametrize("rho", [0.01, 0.3, 0.95])
@pytest.mark.parametrize(("method", "size"), [("limit", 10), ("exact", math.inf), ("saddlepoint", math.inf)])
def test_the_infinite_book_has_vasiceks_quantiles(method, size, rho):
    found = gridrisk.solve({"name": "gaussian_copula", "size": size, "pd": 0.2, "correlation": rho}, method)
    levels = np.array([0.9, 0.99, 0.999, 0.9999])
    expected = stats.norm.cdf(
        (stats.norm.ppf(0.2) + math.sqrt(rho) * stats.norm.ppf(levels)) / math.sqrt(1 - rho)
    )
    assert [found.value_at_risk(level) for level in levels] == pytest.approx(expected, rel=2e-4)


def test_a_huge_book_is_its_limit():
    huge, limit = ({"name": "jump_diffusion", "size": size} for size in (10**8, math.inf))
    for level in 0.95, 0.999:
        expected = gridrisk.solve(limit).expected_shortfall(level)
        assert gridrisk.solve(huge).expected_shortfall(level) == pytest.approx(expected, rel=1e-3)


def test_auto_simulates_only_where_quadrature_is_out_of_reach():
    rng = np.random.default_rng(0)
    loadings = {f"loading_{k}": rng.uniform(0, 0.3, 30) for k in range(6)}
    loans = pd.DataFrame(
        {"name": list(map(str, range(30))), "exposure": 1.0, "pd": 0.05, "lgd": 1.0, **loadings}
    )
    assert gridrisk.solve("gaussian_copula").method_used == "exact"
    assert gridrisk.solve({"name": "gaussian_copula", "portfolio": loans}).method_used == "monte_carlo"


@pytest.mark.parametrize("seed", range(6))
def test_saddlepoint_follows_the_steps_of_a_lumpy_book(seed):
    rng = np.random.default_rng(seed)
    pds, units = np.exp(rng.uniform(-5, -2, 40)), rng.integers(38, 42, 40)
    masses = references.copula_masses(pds, units, 0.3, nodes=61)
    loans = pd.DataFrame({"exposure": units, "pd": pds, "lgd": 1.0})
    found = gridrisk.solve({"name": "gaussian_copula", "portfolio": loans}, "saddlepoint")
    for level in 0.99, 0.999:
        expected, _ = references.tail_measures(np.arange(len(masses)) / units.sum(), masses, level)
        assert found.value_at_risk(level) == pytest.approx(expected, rel=0.02)


@pytest.mark.parametrize("size", [1, 3, 10])
def test_the_limit_ignores_the_size(size):
    firms = {"name": "jump_diffusion", "jump_intensity": 0, "branch_share": 0.25, "size": size}

    def mean_loss(factor, correlation):
        centre = 0.05 - 0.15**2 / 2 - math.log(0.75) + 0.15 * math.sqrt(correlation) * factor
        spread = 0.15 * math.sqrt(1 - correlation)
        recovered = math.exp(centre + spread**2 / 2) * stats.norm.cdf(-centre / spread - spread)
        return stats.norm.cdf(-centre / spread) - recovered

    expected = 0.25 * mean_loss(stats.norm.ppf(0.001), 0.3) + 0.75 * mean_loss(0, 0)
    assert gridrisk.solve(firms, "limit").value_at_risk(0.999) == pytest.approx(expected, rel=1e-3)


@pytest.mark.parametrize(
    ("model", "columns"),
    [
        ({"name": "gaussian_copula", "factor_correlation": 0.5}, {"exposure": 1, "pd": [0.01, 0.05, 0.02]}),
        ({"name": "jump_diffusion"}, {"face_value": 1, "asset_value": [1.2, 1.3, 1.4]}),
        ({"name": "jump_diffusion", "creditors": "subordinated"}, {"face_value": 1, "asset_value": 1.2}),
    ],
)
def test_the_limit_keeps_the_factor_of_a_sector_with_one_row(model, columns):
    rows = pd.DataFrame({"sector": ["a", "b", "c"], **columns})
    once, twice = (gridrisk.solve({**model, "portfolio": pd.concat([rows] * n)}, "limit") for n in (1, 2))
    assert once.value_at_risk(0.999) == pytest.approx(twice.value_at_risk(0.999), rel=1e-6)
    assert once.economic_capital(0.999) > once.expected_loss


@pytest.mark.parametrize("exposure", [np.sqrt(np.arange(2, 302)), np.arange(1, 301)])
def test_auto_passes_over_exact_for_sectors_that_share_two_variates(exposure):
    loans = pd.DataFrame({"exposure": exposure, "pd": 0.02, "sector": list("abcdef") * 50})
    model = gridrisk.TCopula(portfolio=loans, factor_correlation=0.5)
    assert gridrisk.Auto().choose(model).name == "fourier"
    assert gridrisk.Auto().choose(model.replace(portfolio=loans[:90])).name == "monte_carlo"
