"""Rows that share a latent variable, downturn LGD, and factors from several columns."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from scipy.special import ndtr, ndtri

import gridrisk
from gridrisk import registry
from tests.models.threshold import tapes
from tests.models.threshold.tapes import GROUPED, PLAIN, TAPE

LEVELS = (0.95, 0.99, 0.999)
TAILS = [(name, level) for name in ("value_at_risk", "expected_shortfall") for level in LEVELS]
SIMULATION = {"name": "monte_carlo", "scenarios": 20_000}
EVERYTHING = GROUPED | {
    "run_off": True,
    "horizon": 3,
    "systematic_lgd": 0.5,
    "factor_columns": "sector+country",
}


def notes(config):
    return " ".join(registry.build("model", config).notes())


def figures(found):
    return np.array([getattr(found, name)(level) for name, level in TAILS])


@pytest.mark.parametrize("name", tapes.CASES)
def test_against_all_outcomes(name):
    config, outcomes = tapes.case(name)
    found, expected = gridrisk.solve(config, levels=LEVELS), {x: outcomes.measures(x) for x in LEVELS}
    assert (found.method_used, found.warnings) == ("exact", ())
    assert figures(found) == pytest.approx([expected[level][name] for name, level in TAILS], rel=1e-3)
    for moment in "expected_loss", "unexpected_loss", "skewness", "excess_kurtosis":
        assert getattr(found, moment) == pytest.approx(expected[0.99][moment], rel=1e-5)
    simulated = gridrisk.solve(config, SIMULATION, levels=LEVELS)
    for level in LEVELS:
        shortfall, error = expected[level]["expected_shortfall"], simulated.error("expected_shortfall", level)
        assert abs(simulated.expected_shortfall(level) - shortfall) < 4 * error < 0.05 * shortfall


@pytest.mark.parametrize("method", ["exact", "saddlepoint"])
def test_equal_names_with_a_downturn_lgd(method):
    factor, count = np.linspace(-7, 5, 6001)[:, None], np.arange(41)
    chance = ndtr((ndtri(0.03) - 0.2**0.5 * factor) / 0.8**0.5)
    masses = stats.norm.pdf(factor) * stats.binom.pmf(count, 40, chance)
    losses = count / 40 * tapes.downturn(0.03, 0.45, 1.0, 0.2, factor)
    outcomes = tapes.oracle.Outcomes(losses.reshape(1, -1), masses.ravel() / masses.sum())
    model = gridrisk.GaussianCopula(size=40, pd=0.03, lgd=0.45, correlation=0.2, systematic_lgd=1)
    expected = [outcomes.measures(level)[name] for name, level in TAILS]
    found = gridrisk.solve(model, method, levels=LEVELS)
    assert figures(found) == pytest.approx(expected, rel=1e-3 if method == "exact" else 0.02)


def test_the_limit_under_a_downturn_lgd_is_vasiceks_law_at_the_expected_loss():
    found = gridrisk.solve(GROUPED | {"systematic_lgd": 1}, "limit", levels=LEVELS)
    for level in LEVELS:
        rates = ndtr((ndtri(TAPE.pd * TAPE.lgd) + tapes.RHO**0.5 * ndtri(level)) / (1 - tapes.RHO) ** 0.5)
        assert found.value_at_risk(level) == pytest.approx(tapes.SHARES @ rates, rel=1e-4)


@pytest.mark.parametrize("correlation", [0, 1])
def test_a_downturn_lgd_at_the_ends_of_the_correlation(correlation):
    model = gridrisk.GaussianCopula(size=1, pd=0.04, lgd=0.25, correlation=correlation, systematic_lgd=0.6)
    found = gridrisk.solve(model, levels=(0.98, 0.995))
    # Where the factor decides alone, Frye and Jacobs's LGD is 1 in the worst pd × lgd of states, and else 0.
    expected = [0.1, 0.7] if correlation else [0.25, 0.25]
    assert [found.value_at_risk(0.98), found.value_at_risk(0.995)] == pytest.approx(expected, rel=1e-3)
    assert found.expected_loss == pytest.approx(0.01)


def test_a_defaulted_name_alone_in_its_sector_keeps_its_downturn():
    book = pd.DataFrame({"exposure": [1, 1e-9, 1e-9], "pd": [1, 0.1, 0.1], "lgd": 0.3, "sector": list("ABC")})
    found = gridrisk.solve(PLAIN | {"portfolio": book, "factor_correlation": 0.4, "systematic_lgd": 1})
    expected = ndtr((ndtri(0.3) + tapes.RHO**0.5 * ndtri(0.99)) / (1 - tapes.RHO) ** 0.5)
    assert found.value_at_risk(0.99) == pytest.approx(expected, rel=1e-3)


@pytest.mark.parametrize("share", [0, 0.7])
def test_beta_lgds_of_a_group_against_a_plain_simulation(share):
    book, rng = (
        TAPE.assign(pd=5 * TAPE.pd, lgd_std=[0.25, 0, 0.2, 0, 0.3, 0.2, 0.1, 0.2, 0])[:7],
        np.random.default_rng(0),
    )
    losses = tapes.simulated(
        book, tapes.GROUPS[:7], rng.standard_normal((500_000, 1)), tapes.RHO, share, 500_000, rng
    )
    losses, config = losses.sum(axis=1), GROUPED | {"portfolio": book, "systematic_lgd": share}
    var = np.quantile(losses, 0.95)
    excess = np.maximum(losses - var, 0) / 0.05
    for method in "exact", "monte_carlo":
        found = gridrisk.solve(config, method, levels=[0.95])
        error = np.hypot(excess.std() / len(excess) ** 0.5, found.error("expected_shortfall", 0.95))
        assert (
            abs(found.expected_shortfall(0.95) - var - excess.mean())
            < 4 * error
            < 0.03 * (var + excess.mean())
        )
    assert ("one beta law stands for" in notes(config)) == bool(share)


@pytest.mark.parametrize("method", ["exact", SIMULATION])
def test_a_beta_lgd_applies_to_the_unsecured_part(method):
    security = TAPE.exposure * np.linspace(0, 1.2, len(TAPE))
    unsecured = (TAPE.exposure - security).clip(0)
    config = PLAIN | {"portfolio": TAPE.assign(lgd=0.4, security=security), "lgd_std": 0.2}
    found = gridrisk.solve(config | {"columns": {"collateral": "security"}}, method, levels=LEVELS)
    expected = gridrisk.solve(
        config | {"portfolio": TAPE.assign(lgd=0.4, exposure=unsecured)}, "exact", levels=LEVELS
    )
    scale = TAPE.exposure.sum() / unsecured.sum()
    assert figures(found)[3:] * scale == pytest.approx(
        figures(expected)[3:], rel=1e-3 if method == "exact" else 0.02
    )


def test_a_simulation_sees_a_giants_safe_loan_behind_its_risky_one():
    book = tapes.large_tape(400)[28:].assign(pd=lambda book: np.r_[1e-5, 0.2, book.pd[2:]])
    book.loc[28, "exposure"] = 2 * book.exposure.sum()
    config = GROUPED | {"portfolio": book, "correlation": 0.05}
    found, expected = (gridrisk.solve(config, each, levels=[0.9999]) for each in (SIMULATION, "exact"))
    gap, error = (
        found.expected_shortfall(0.9999) - expected.expected_shortfall(0.9999),
        found.error("expected_shortfall", 0.9999),
    )
    assert abs(gap) < 4 * error < 0.1 * expected.expected_shortfall(0.9999)


def test_the_order_of_the_rows_changes_nothing_even_where_a_groups_largest_rows_tie():
    book = TAPE.assign(exposure=100.0)
    first, second = (
        gridrisk.solve(EVERYTHING | {"portfolio": each}, SIMULATION, levels=LEVELS)
        for each in (book, book[::-1])
    )
    assert figures(first).tolist() == figures(second).tolist()


def test_a_group_takes_the_correlation_of_its_largest_row_and_says_so():
    book = TAPE[:3].assign(correlation=[0.1, 0.6, 0.6])
    config = {"name": "gaussian_copula", "portfolio": book, "columns": {"group": "parent"}, "size": 1}
    expected = gridrisk.solve(config | {"portfolio": book.assign(correlation=0.1)}, "limit", levels=LEVELS)
    assert figures(gridrisk.solve(config, "limit", levels=LEVELS)).tolist() == figures(expected).tolist()
    assert "largest row hold for 2 loans with an exposure of 268.4" in notes(config)
    assert "largest row" not in notes(GROUPED)


def test_run_off_and_the_note_without_it():
    assert "maturity of 3 loans with an exposure of 211.8" in notes(PLAIN)
    assert "model.run_off=true" in notes(PLAIN)
    assert "maturity of" not in notes(PLAIN | {"run_off": True})
    book = pd.DataFrame({"exposure": 1, "lgd": 1, "pd": [0.1, 0.1, 1, 0.1], "maturity": [0, None, 0, 0.5]})
    config = PLAIN | {"portfolio": book, "run_off": True, "horizon": 2}
    assert gridrisk.solve(config).expected_loss == pytest.approx((0 + 0.19 + 1 + 1 - 0.9**0.5) / 4)
    assert "without a maturity, 1 loan" in notes(config)


def test_a_label_of_two_columns_is_two_factors():
    book, config = (
        TAPE.replace({"Rail": "Other", "PL": "Other"}),
        PLAIN | {"factor_columns": "sector+country"},
    )
    names = ["Oil", "sector/Other", "country/DE", "country/Other"]
    matrix = tapes.FACTOR_MATRIX.set_axis(names).set_axis(names, axis=1)
    found = gridrisk.solve(config | {"portfolio": book, "factor_correlation": matrix}, levels=LEVELS)
    expected = gridrisk.solve(config | {"factor_correlation": tapes.FACTOR_MATRIX}, levels=LEVELS)
    assert figures(found) == pytest.approx(figures(expected), rel=1e-6)
    matrix = matrix.rename(index={"sector/Other": "Other"}, columns={"sector/Other": "Other"})
    with pytest.raises(gridrisk.InputError, match="Label this one 'sector/Other'"):
        gridrisk.solve(config | {"portfolio": book, "factor_correlation": matrix})


def test_a_pinned_country_moves_its_own_rows_alone():
    config = PLAIN | {"portfolio": TAPE.drop(columns="obligor"), "factor_columns": "country + sector"}
    found = gridrisk.solve(config | {"factor_quantiles": {"PL": 0.99}})
    weight = (tapes.RHO / 2) ** 0.5 * (TAPE.country == "PL")
    pds = ndtr((ndtri(TAPE.pd) + weight * ndtri(0.99)) / np.sqrt(1 - weight**2))
    assert found.expected_loss == pytest.approx(tapes.SHARES @ (pds * TAPE.lgd), rel=1e-5)
    assert "are independent" in notes(config)


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"name": "t_copula", "systematic_lgd": 0.5}, "gaussian_copula only"),
        ({"run_off": True, "portfolio": TAPE.drop(columns="maturity")}, "needs a book with maturities"),
        ({"factor_columns": "sector+contry"}, "factor_columns.*'country'"),
        ({"factor_columns": "sector+Sector"}, "each column once"),
        ({"factor_columns": "sector", "portfolio": None}, "needs a book"),
        ({"factor_columns": "sector", "portfolio": TAPE.assign(loading_oil=0.3)}, "without loadings"),
        ({"factor_columns": "parent"}, "row 6.*without a factor. Fill in its parent"),
        ({"factor_weights": {"sector": 2}}, "needs model.factor_columns"),
        ({"factor_columns": "sector", "factor_weights": {"secter": 2}}, "Did you mean 'sector'"),
        ({"factor_columns": "sector", "factor_weights": {"sector": 0}}, "are all 0"),
        ({"factor_columns": "sector+rating", "factor_correlation": tapes.FACTOR_MATRIX}, "'A' is not in"),
    ],
)
def test_refusals(changes, words):
    with pytest.raises(gridrisk.InputError, match=words):
        gridrisk.solve(PLAIN | changes)
