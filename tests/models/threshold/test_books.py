"""Stress levers, tables of ratings, edges, and what is refused."""

from importlib.resources import files

import numpy as np
import pandas as pd
import pytest
from scipy import integrate, stats

import gridrisk
from gridrisk import registry
from tests.models.threshold.oracle import BOOK, SECTOR_MATRIX, case

OIL = (BOOK.sector == "Oil").to_numpy()
RATING_PD = pd.DataFrame({"rating": ["C", "A", "B"], "pd": [0.1, 0.005, 0.02]})
RATED = BOOK.drop(columns="pd").assign(rating=list("ABCBBAC"))
COPULAS = ["gaussian_copula", "t_copula", "double_t"]


def model(book=BOOK, **parameters):
    return {"name": "gaussian_copula", "portfolio": book, **parameters}


def figures(config):
    found = gridrisk.solve(config, "exact")
    return (
        found.expected_loss,
        found.unexpected_loss,
        found.value_at_risk(0.99),
        found.expected_shortfall(0.999),
    )


def assert_same(config, edited):
    assert figures(config) == pytest.approx(figures(edited), rel=1e-6)
    assert figures(config) != pytest.approx(figures(model()), rel=1e-3)


@pytest.mark.parametrize(
    ("levers", "column", "stressed"),
    [
        ({"pd_multiplier": 2.5}, "pd", BOOK.pd * 2.5),
        ({"pd_multiplier": 6}, "pd", (BOOK.pd * 6).clip(upper=1)),
        ({"lgd_shift": 0.3}, "lgd", (BOOK.lgd + 0.3).clip(upper=1)),
        ({"lgd_shift": -0.5}, "lgd", (BOOK.lgd - 0.5).clip(lower=0)),
        ({"correlation": 0.6}, "correlation", 0.6),
        ({"correlation_shift": -0.2}, "correlation", 0.1),
    ],
)
def test_a_lever_is_an_edit_of_the_book(levers, column, stressed):
    book = BOOK.assign(correlation=0.3)
    assert_same(model(stress=levers), model(book.assign(**{column: stressed})))
    in_oil = model(book.assign(**{column: np.where(OIL, stressed, book[column])}))
    assert_same(model(sectors={"Oil": levers}), in_oil)
    assert_same(model(stress=levers | {"sector": "OIL"}), in_oil)


def test_sectors_may_be_numbers():
    coded, levers = BOOK.assign(sector=np.where(OIL, 19, 49)), {"pd_multiplier": 2}
    edited = model(BOOK.assign(pd=BOOK.pd * np.where(OIL, 2, 1)))
    assert_same(model(coded, sectors={19: levers}), edited)
    assert_same(model(coded, stress=levers | {"sector": 19}), edited)


def test_levers_of_book_and_sector_combine():
    stress, oil = {"pd_multiplier": 2, "lgd_shift": -0.1}, {"pd_multiplier": 3, "lgd_shift": 0.25}
    edited = BOOK.assign(pd=BOOK.pd * np.where(OIL, 6, 2), lgd=BOOK.lgd + np.where(OIL, 0.15, -0.1))
    assert_same(model(stress=stress, sectors={"Oil": oil}), model(edited))


def test_a_multiplier_acts_on_the_yearly_pd():
    found = gridrisk.solve({"name": "t_copula", "pd": 0.02, "horizon": 3, "stress": {"pd_multiplier": 2}})
    assert found.expected_loss == pytest.approx(1 - 0.96**3)


@pytest.mark.parametrize(
    ("notches", "ratings"), [(0, "ABCBBAC"), (1, "BCCCCBC"), (9, "CCCCCCC"), (-1, "AABAAAB")]
)
def test_notches(notches, ratings):
    chances = RATING_PD.set_index("rating").pd[list(ratings)].to_numpy()
    assert_same(
        model(RATED, rating_pd=RATING_PD, stress={"notches": notches}), model(BOOK.assign(pd=chances))
    )


def test_notches_add_to_a_names_own_pd():
    stressed = model(RATED.assign(pd=BOOK.pd), rating_pd=RATING_PD, sectors={"Oil": {"notches": 1}})
    assert_same(stressed, model(BOOK.assign(pd=BOOK.pd + np.array([0.015, 0.08, 0, 0, 0, 0, 0]))))


def test_a_pinned_factor_leaves_a_binomial_law():
    chance = stats.norm.cdf((stats.norm.ppf(0.0329) + 0.3**0.5 * stats.norm.ppf(0.99)) / 0.7**0.5)
    found = gridrisk.solve({"name": "gaussian_copula", "stress": {"factor_quantile": 0.99}})
    assert found.expected_loss == pytest.approx(chance)
    assert found.exceedance_probability(0.3) == pytest.approx(stats.binom.sf(37, 125, chance))


def test_a_pinned_factor_follows_its_own_law():
    laws = {"factor_law": "laplace", "noise_law": "norm"}
    pinned = gridrisk.solve({"name": "double_t", **laws, "stress": {"factor_quantile": 0.99}})
    limit = gridrisk.solve({"name": "double_t", **laws}, "limit")
    assert pinned.expected_loss == pytest.approx(limit.value_at_risk(0.99), rel=1e-4)


def test_the_basel_correlation_follows_the_stressed_pd():
    weight = (1 - np.exp(-100 * BOOK.pd)) / (1 - np.exp(-50))
    edited = BOOK.assign(pd=2 * BOOK.pd, correlation=0.24 - 0.12 * weight)
    assert_same(model(correlation="basel", stress={"pd_multiplier": 2}), model(edited))


def test_a_beta_lgd():
    found = gridrisk.solve({"name": "gaussian_copula", "size": 1, "pd": 0.2, "lgd": 0.4, "lgd_std": 0.2})
    lgd = stats.beta(2, 3)
    assert found.unexpected_loss == pytest.approx(np.sqrt(0.2 * lgd.moment(2) - 0.08**2))
    assert found.value_at_risk(0.99) == pytest.approx(lgd.ppf(0.95), rel=1e-3)
    assert found.expected_shortfall(0.99) == pytest.approx(integrate.quad(lgd.ppf, 0.95, 1)[0] * 20, rel=1e-3)


def test_a_shifted_beta_lgd_keeps_the_sum_of_its_shapes():
    config = {"name": "gaussian_copula", "size": 1, "pd": 0.1, "lgd": 0.4, "lgd_std": 0.2}
    found = gridrisk.solve(config | {"stress": {"lgd_shift": 0.4}})
    assert found.value_at_risk(0.95) == pytest.approx(stats.beta(4, 1).median(), rel=1e-3)


def test_a_book_of_equal_rows_is_equal_names():
    book = pd.DataFrame({"exposure": np.full(125, 7.0)})
    assert figures(model(book)) == pytest.approx(figures({"name": "gaussian_copula"}), rel=1e-6)
    assert gridrisk.solve(model(book)).total_exposure == 875


def test_sectors_with_one_factor_are_no_sectors():
    assert figures(model(factor_correlation=1)) == pytest.approx(figures(model()), rel=1e-6)


@pytest.mark.parametrize("name", ["t_copula", "double_t"])
def test_infinite_dof_is_gaussian(name):
    assert figures(model(name=name, dof=np.inf)) == pytest.approx(figures(model()), rel=1e-6)


@pytest.mark.parametrize("method", ["exact", "monte_carlo", "limit"])
@pytest.mark.parametrize("name", COPULAS)
def test_certain_outcomes(name, method):
    for chance in 0, 1:
        for correlation in 0, 0.3, 1:
            config = {"name": name, "pd": chance, "lgd": 0.4, "correlation": correlation, "horizon": 2}
            found = gridrisk.solve(config, {"name": method} | ({"scenarios": 2000} if "_" in method else {}))
            assert found.expected_loss == pytest.approx(0.4 * chance)
            assert found.value_at_risk(0.999) == pytest.approx(0.4 * chance)
            assert found.unexpected_loss < 1e-9


@pytest.mark.parametrize("correlation", [0, 1e-6, 0.5, 0.999, 1])
@pytest.mark.parametrize("name", COPULAS)
def test_one_name_keeps_its_pd(name, correlation):
    found = gridrisk.solve({"name": name, "size": 1, "pd": 0.005, "correlation": correlation})
    assert (found.value_at_risk(0.99), found.value_at_risk(0.999)) == (0, 1)
    assert found.expected_shortfall(0.99) == pytest.approx(0.5, rel=1e-5)


def test_uncorrelated_names_of_a_t_copula_still_share_its_scale():
    barrier = stats.t.ppf(0.03, 5)
    both = stats.chi2(5).expect(lambda w: stats.norm.cdf(barrier * np.sqrt(w / 5)) ** 2)
    found = gridrisk.solve({"name": "t_copula", "size": 2, "pd": 0.03, "correlation": 0})
    assert found.exceedance_probability(0.5) == pytest.approx(both, rel=1e-6)


def test_names_that_cannot_lose_or_must():
    certain = pd.DataFrame(
        {"name": list("XYZW"), "exposure": [50, 100, 0, 10], "pd": [1, 0, 0.3, 0.2], "lgd": [0.4, 1, 1, 0]}
    )
    config, outcomes = case("one factor")
    found = gridrisk.solve(config | {"portfolio": pd.concat([BOOK.drop(columns="sector"), certain])})
    expected = outcomes.measures(0.99)["expected_shortfall"] * BOOK.exposure.sum() + 20
    assert found.expected_shortfall(0.99) * found.total_exposure == pytest.approx(expected, rel=1e-6)


@pytest.mark.parametrize("giant", [0, 400])
def test_a_large_book_against_the_recursion(giant):
    rng = np.random.default_rng(5)
    units, chances = np.r_[giant, rng.integers(1, 12, 199)], rng.uniform(0.001, 0.05, 200)
    variates = np.linspace(-8, 8, 161)
    given = stats.norm.cdf((stats.norm.ppf(chances) + 0.5 * variates[:, None]) / 0.75**0.5)
    masses = np.eye(1, units.sum() + 1).repeat(len(variates), axis=0)
    for size, chance in zip(units, given.T, strict=True):
        masses += chance[:, None] * (np.roll(masses, size, axis=1) - masses)
    beyond = 1 - np.cumsum(0.1 * stats.norm.pdf(variates) @ masses)
    found = gridrisk.solve(model(pd.DataFrame({"exposure": units, "pd": chances}), correlation=0.25), "exact")
    for level in 0.99, 0.999:
        var = np.argmax(beyond <= 1 - level)
        assert found.value_at_risk(level) * units.sum() == pytest.approx(var)
        shortfall = var + beyond[var:].sum() / (1 - level)
        assert found.expected_shortfall(level) * units.sum() == pytest.approx(shortfall, rel=1e-5)


def test_the_example_book_has_its_expected_loss():
    path = str(files("gridrisk.jobs") / "example_book.csv")
    book, found = pd.read_csv(path), gridrisk.solve(model(path))
    assert found.expected_loss * found.total_exposure == pytest.approx((book.exposure * book.pd) @ book.lgd)
    by_rating = model(path, columns={"pd": None}, transitions="example")
    assert gridrisk.solve(by_rating).expected_loss == pytest.approx(found.expected_loss)


def test_a_run_is_told_what_fills_a_gap_and_what_has_no_effect():
    notes = registry.build("model", model(BOOK.drop(columns="lgd"), pd=0.1, size=5)).notes()
    for words in "no column lgd", "model.pd has no effect", "model.size has no effect", "share one factor":
        assert sum(words in note for note in notes) == 1


@pytest.mark.parametrize(
    ("config", "key"),
    [
        ({"name": "gaussian_copula", "columns": {"pd": "PD"}}, "columns"),
        ({"name": "ensemble", "columns": {"drift": "mu"}}, "columns"),
        ({"name": "double_t", "dof": 9, "factor_shapes": {"df": 4}, "noise_law": "norm"}, "dof"),
    ],
)
def test_a_parameter_with_nothing_to_act_on_is_noted(config, key):
    (note,) = registry.build("model", config).notes()
    assert note.startswith(f"model.{key} has no effect")


def test_a_typed_default_is_not_mistaken_for_none():
    assert gridrisk.solve(model(RATED, pd=0.0329)).expected_loss > 0
    with pytest.raises(gridrisk.InputError, match="needs a table of ratings"):
        gridrisk.solve(model(RATED))


@pytest.mark.parametrize("part", ["factor", "noise"])
def test_a_law_with_a_gap_keeps_the_pd(part):
    laws = {
        "factor_law": "norm",
        "noise_law": "norm",
        f"{part}_law": "dweibull",
        f"{part}_shapes": {"c": 2.07},
    }
    found = gridrisk.solve({"name": "double_t", "size": 50, "pd": 0.02, **laws})
    assert found.expected_loss == pytest.approx(0.02, rel=1e-5)


def test_defaults_are_counted_whatever_they_cost():
    counted, size = registry.build("model", model(BOOK.assign(lgd=0))).default_count()
    assert size * gridrisk.solve(counted).expected_loss == pytest.approx(BOOK.pd.sum())


@pytest.mark.parametrize(
    ("config", "words"),
    [
        (model(sectors={"Oyl": {"pd_multiplier": 2}}), "no sector 'Oyl'. Did you mean 'Oil'"),
        (model(None, factor_correlation=0.5), "needs a book with sectors"),
        (model(None, stress={"sector": "Oil"}), "needs a book with sectors"),
        (model(factor_correlation=-0.9), "The least is -0.5"),
        (model(factor_correlation=SECTOR_MATRIX.iloc[:2, :2]), "'Food' is not in"),
        (model(BOOK.assign(loading_a=0.8, loading_b=0.7)), "explain 113.0% of the variance"),
        (model(stress={"notches": True}), "stress.notches: .*must be a number"),
        (model(stress={"notches": 1}), "Notches need a book with ratings"),
        (model(RATED), "needs a table of ratings"),
        (model(RATED, rating_pd=RATING_PD, transitions="example"), "Keep one"),
        (model(RATED, rating_pd=RATING_PD[:2]), "'B' is not in"),
        (model(lgd_std=0.3), "too wide"),
        (model(sectors={"Oil": {"factor_quantile": 0.9}, "Rail": {"factor_quantile": 0.99}}), "contradict"),
        (model(factor_quantiles={"oil": 0.9}), "needs a book with loadings"),
        (model(stress={"factor_quantile": 1}), "stress.factor_quantile"),
        ({"name": "double_t", "factor_law": "laplas"}, "Did you mean 'laplace'"),
        ({"name": "double_t", "noise_law": "gamma"}, "gamma takes the shapes: a"),
        ({"name": "double_t", "noise_law": "gamma", "noise_shapes": {"a": -1}}, "not defined"),
        ({"name": "double_t", "dof": 2}, "above 2"),
    ],
)
def test_refusals(config, words):
    with pytest.raises(gridrisk.InputError, match=words):
        gridrisk.solve(config)
