"""Contributions of a book's rows, and of the slices that its labels make."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import gridrisk
from gridrisk import registry
from gridrisk.analyses.contributions.allocation import ADDITIVE
from gridrisk.analyses.contributions.slices import allocate_slices
from gridrisk.risk.request import Request
from tests.models.threshold import tapes
from tests.models.threshold.tapes import GROUPED, PLAIN, TAPE


def by(config, column, method="auto", **options):
    return (
        gridrisk.contributions(config, method, by=column, **{"level": 0.99, **options})
        .set_index(column)
        .sort_index()
    )


@pytest.mark.parametrize("name", tapes.CASES)
def test_each_row_against_all_outcomes(name):
    config, outcomes = tapes.case(name)
    found, expected = by(config, "name"), outcomes.contributions(0.99)
    assert list(found.index) == list(TAPE.name[:8])
    # Where the loss moves with the state, the listed outcomes have no density at the VaR.
    for measure in (
        ("expected_loss", "unexpected_loss", "expected_shortfall") if "downturn" in name else ADDITIVE
    ):
        assert found[measure].to_numpy() == pytest.approx(
            expected[measure][:8], abs=3e-4 * abs(expected[measure].sum())
        )


def test_simulated_sets_of_rows_hold_their_errors_and_add_up_to_the_solve():
    config, outcomes = tapes.case("migration of obligors")
    model, request = registry.build("model", config), Request((0.99,))
    method = registry.build("method", {"name": "monte_carlo", "scenarios": 20_000})
    sets = np.array([TAPE.country == "PL", TAPE.country == "DE", TAPE.lgd > 0.4])
    (found,) = allocate_slices(model, method, request, sets)
    expected = sets @ outcomes.contributions(0.99)["expected_shortfall"]
    values, errors = found.values["expected_shortfall"], found.errors["expected_shortfall"]
    assert (abs(values - expected) < 4 * errors).all()
    assert (errors < 0.05 * expected).all()
    assert values[:2].sum() == pytest.approx(method.solve(model, request).expected_shortfall(0.99), rel=1e-12)


def test_a_beta_row_bears_more_of_the_tail_than_a_fixed_one_beside_it():
    book = pd.DataFrame(
        {"name": ["beta", "fixed"], "obligor": "A", "exposure": 1, "pd": 0.05, "lgd_std": [0.25, 0]}
    )
    found, law = by(PLAIN | {"portfolio": book, "lgd": 0.5}, "name"), stats.beta(1.5, 1.5)
    expected = [law.expect(lb=law.ppf(0.8), conditional=True) / 2, 0.25]
    assert found.expected_shortfall.to_numpy() == pytest.approx(expected, rel=2e-3)
    assert found.value_at_risk.to_numpy() == pytest.approx([law.ppf(0.8) / 2, 0.25], rel=2e-3)


@pytest.mark.slow
@pytest.mark.parametrize(("share", "deviation"), [(0, 0), (1, 0), (0, 0.2)])
def test_the_fourier_method_against_a_plain_simulation(share, deviation):
    book, rng, count = tapes.large_tape(300), np.random.default_rng(1), 100_000
    book["lgd_std"] = deviation * (book.index % 3 > 0)
    factors = {"factor_columns": "sector+country", "factor_correlation": 0.4}
    config = GROUPED | factors | {"portfolio": book, "systematic_lgd": share}
    # The factor that all four have in common is drawn lower, to fill the tail.
    common = rng.standard_normal((count, 1)) - 1.8
    four = pd.DataFrame(0.4**0.5 * common + 0.6**0.5 * rng.standard_normal((count, 4)), columns=tapes.FACTORS)
    own = (four[book.sector].to_numpy() + four[book.country].to_numpy()) / 2.8**0.5
    losses = tapes.simulated(book, book.parent, own, tapes.RHO, share, count, rng)
    parts, weights = (
        losses @ pd.get_dummies(book.purpose).to_numpy(float),
        np.exp(1.8 * common[:, 0] + 1.8**2 / 2),
    )

    found = by(config, "purpose", "fourier")
    assert (found.attrs["method_used"], found.attrs["warnings"]) == ("fourier", ())
    var = found.attrs["total"]["value_at_risk"]
    beyond = weights * (parts.sum(axis=1) > var) / 0.01
    assert abs(beyond.mean() - 1) < 4 * beyond.std() / count**0.5 < 0.1
    terms = beyond[:, None] * (parts - found.expected_shortfall.to_numpy())
    errors = terms.std(axis=0) / count**0.5
    assert (abs(terms.mean(axis=0)) < 4 * errors).all()
    assert (errors < 0.05 * found.expected_shortfall).all()


@pytest.mark.parametrize(
    "options", [{"systematic_lgd": 1}, {"lgd_std": 0.2, "portfolio": tapes.large_tape(300).assign(pd=0.02)}]
)
def test_the_fourier_method_agrees_with_exact_row_by_row(options):
    config = GROUPED | {"portfolio": tapes.large_tape(300)} | options
    found, expected = by(config, "name", "fourier"), by(config, "name", "exact")
    assert found.attrs["method_used"] == "fourier"
    for measure in ADDITIVE[:-1]:
        assert found[measure].to_numpy() == pytest.approx(expected[measure].to_numpy(), rel=0.01)


def test_creditrisk_plus_splits_a_borrower_by_its_rows_defaults():
    book = TAPE[:3].assign(sector="Oil")
    config = {
        "name": "creditrisk_plus",
        "portfolio": book,
        "columns": {"group": "parent"},
        "sector_variance": 0,
    }
    found, amounts = by(config, "name", currency=True), (book.exposure * book.lgd).to_numpy()
    covariance = amounts * (np.minimum.outer(*[book.pd.to_numpy()] * 2) @ amounts)
    assert found.expected_loss.to_numpy() == pytest.approx(amounts * book.pd)
    assert found.unexpected_loss.to_numpy() == pytest.approx(covariance / covariance.sum() ** 0.5)


def test_rows_whose_order_of_risk_depends_on_the_path():
    book = pd.DataFrame({"name": list("abc"), "obligor": list("AAB"), "exposure": [3, 5, 4.1], "lgd": 1})
    book = book.assign(pd=[0.05, 0.015, 0.05], maturity=[1, 3, 3])
    config = {"name": "multi_period", "portfolio": book, "run_off": True, "horizon": 3, "periods_per_year": 1}
    found = by(config | {"correlation": tapes.RHO, "persistence": 1}, "name", level=0.95, currency=True)

    factor = np.linspace(-8, 8, 4001)[:, None]
    yearly = stats.norm.cdf((stats.norm.ppf(book.pd) - tapes.RHO**0.5 * factor) / (1 - tapes.RHO) ** 0.5)
    (a, b, c), weights = 1 - ((1 - yearly) ** book.maturity.to_numpy()).T, stats.norm.pdf(factor[:, 0]) / 250
    first = np.array([np.minimum(a, b), (a - b).clip(0), (b - a).clip(0), 1 - np.maximum(a, b)])
    lost = (
        np.array([[1, 1, 0, 0] * 2, [1, 0, 1, 0] * 2, [1] * 4 + [0] * 4]) * book.exposure.to_numpy()[:, None]
    )
    expected = tapes.oracle.Outcomes(lost, np.r_[first * c, first * (1 - c)] @ weights).contributions(0.95)
    for measure in "expected_loss", "unexpected_loss", "expected_shortfall":
        assert found[measure].to_numpy() == pytest.approx(expected[measure], rel=5e-3)


def test_two_columns_at_once_with_risk_weighted_assets():
    config = GROUPED | {"irb": True}
    rows = by(config, "name", currency=True).join(TAPE.set_index("name")[["sector", "country"]])
    found = gridrisk.contributions(config, by="sector+country", level=0.99, currency=True)
    assert list(found)[:3] == ["sector", "country", "count"]
    assert list(found)[-2:] == ["economic_capital", "risk_weighted_assets"]
    expected = rows.groupby(["sector", "country"]).sum()
    pd.testing.assert_frame_equal(
        found.set_index(["sector", "country"]).sort_index()[list(expected)], expected
    )
    alone = gridrisk.solve(PLAIN | {"portfolio": TAPE[2:3], "irb": True})
    assert rows.risk_weighted_assets["F3"] == pytest.approx(alone.risk_weighted_assets * 171.3)
    shares = by(config, "country", relative=True, sort="risk_weighted_assets").risk_weighted_assets
    assert shares["PL"] == pytest.approx(
        rows.risk_weighted_assets @ (rows.country == "PL") / rows.risk_weighted_assets.sum()
    )


def test_without_a_column_the_rows_are_borrowers_which_are_dropped_whole():
    config, outcomes = tapes.case("groups")
    found = gridrisk.contributions(config | {"irb": True}, level=0.99).set_index("name").sort_index()
    assert found.loss_probability.to_dict() == pytest.approx(
        {"E": 0.02, "G": 0.2, "North": 0.05, "South": 0.03}
    )
    assert found.risk_weighted_assets.to_numpy() == pytest.approx(
        by(config | {"irb": True}, "group").risk_weighted_assets
    )
    for name in "groups", "downturn of groups with run-off":
        config, outcomes = tapes.case(name)
        after, before = (
            each.measures(0.99)["expected_shortfall"] for each in (outcomes.without([3, 4]), outcomes)
        )
        changes = gridrisk.contributions(config, level=0.99, change="drop").set_index("name")
        assert changes.expected_shortfall_change["South"] == pytest.approx(after - before, abs=1e-3 * before)


def test_a_lever_that_empties_a_label_leaves_its_slice():
    found = by(GROUPED | {"where": {"rating": {"B": {"exposure_multiplier": 0}}}}, "rating")
    assert not found.loc["B"].any()
    assert found.expected_shortfall.sum() == pytest.approx(found.attrs["total"]["expected_shortfall"])


def test_an_unknown_column_is_refused_with_the_nearest():
    with pytest.raises(gridrisk.InputError, match="country"):
        by(PLAIN, "sector+contry")
