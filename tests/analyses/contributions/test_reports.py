"""Contributions of large books, of other models and at the edges; pairs; granularity."""

from importlib.resources import files

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import gridrisk
from gridrisk import Block, Defaults, Mixture, MixtureModel, default_pairs, granularity_adjustment
from gridrisk.analyses.contributions import estimates
from tests import brute_force
from tests.models.threshold import oracle
from tests.models.threshold.oracle import BOOK

EXAMPLE = pd.read_csv(str(files("gridrisk.jobs") / "example_book.csv"))
SMALL = oracle.case("one factor")[0]
SIMULATION = {"name": "monte_carlo", "scenarios": 20_000}
TAIL = ("value_at_risk", "expected_shortfall")


def model(book=EXAMPLE, **parameters):
    return {"name": "gaussian_copula", "portfolio": book, "correlation": 0.2, **parameters}


def amounts(config):
    found = gridrisk.solve(config, "exact")
    measures = found.expected_loss, found.unexpected_loss, *(getattr(found, name)(0.999) for name in TAIL)
    return found.total_exposure * pd.Series(measures, ["expected_loss", "unexpected_loss", *TAIL])


class Branches(MixtureModel):
    """A plug-in with no roster: copies of a block of two groups, under a shared variate and their own."""

    name = "branches"
    copies: int = 2
    size: int = 2

    def mixture(self):
        def given(variates):
            distance = stats.norm.ppf([0.05, 0.02]) + variates @ [[0.3], [0.4]]
            return Defaults(stats.norm.cdf(distance / 0.75**0.5))

        exposure = np.array([0.4, 0.6]) / self.copies
        return Mixture((Block(np.array([self.size, 1.0]), exposure, given, 1, self.copies),), 1)


@pytest.mark.parametrize("method", ["exact", pytest.param(SIMULATION, marks=pytest.mark.slow)])
def test_names_and_sectors_add_up_to_the_solve(method):
    solved = gridrisk.solve(model(), method, levels=[0.999])
    names = gridrisk.contributions(model(), method)
    sectors = gridrisk.contributions(model(), method, by="sector").set_index("sector")
    for measure in "expected_loss", "unexpected_loss", *TAIL, "economic_capital":
        total = getattr(solved, measure)
        assert names[measure].sum() == pytest.approx(total(0.999) if callable(total) else total, rel=1e-12)
        assert_allclose(names.groupby("sector")[measure].sum()[sectors.index], sectors[measure], rtol=1e-12)
    assert names.expected_shortfall.is_monotonic_decreasing
    assert ("expected_shortfall_error" in names) == (method != "exact")


def test_units_and_the_ranking_by_expected_loss():
    found = gridrisk.contributions(model(), currency=True, sort="expected_loss").set_index("name")
    book = EXAMPLE.set_index("name").loc[found.index]
    assert_allclose(found.exposure, book.exposure)
    assert_allclose(found.loss_probability, book.pd, rtol=1e-6)
    assert_allclose(found.mean_loss, book.exposure * book.lgd)
    assert found.expected_loss.is_monotonic_decreasing
    shares = gridrisk.contributions(model(), relative=True).set_index("name").loc[found.index]
    assert_allclose(shares.value_at_risk * found.attrs["total"]["value_at_risk"], found.value_at_risk)


@pytest.mark.parametrize(
    "parameters",
    [
        {"lgd_std": 0.2},
        {"name": "migration", "transitions": "example", "spreads": "example"},
        {"correlation": 1},
        {"name": "double_t", "portfolio": EXAMPLE.assign(exposure=EXAMPLE.exposure**1.5)[:80]},
    ],
)
@pytest.mark.slow
def test_contributions_are_slopes_and_changes_are_differences(parameters):
    config = model(EXAMPLE[:40]) | parameters
    book, before = config["portfolio"], amounts(config)
    found = gridrisk.contributions(config, currency=True).iloc[0]
    row = book.name == found["name"]
    up, down = (
        amounts(config | {"portfolio": book.assign(exposure=book.exposure * (1 + h * row))})
        for h in (0.05, -0.05)
    )
    for measure in "unexpected_loss", "expected_shortfall":
        assert found[measure] == pytest.approx((up - down)[measure] / 0.1, rel=0.01)
    for change, edited in ("drop", book[~row]), ("add", pd.concat([book, book[row].assign(name="new")])):
        changes = gridrisk.contributions(config, change=change, currency=True).set_index("name")
        for measure, after in amounts(config | {"portfolio": edited}).items():
            room = before[measure] * (2e-3 if measure in TAIL else 1e-5)
            assert changes.loc[found["name"], f"{measure}_change"] == pytest.approx(
                after - before[measure], abs=room
            )


@pytest.mark.slow
def test_a_giant_among_thousands():
    rng = np.random.default_rng(2)
    book = pd.DataFrame(
        {"exposure": [600, *rng.lognormal(0, 0.5, 1999)], "pd": rng.uniform(0.002, 0.03, 2000)}
    )
    found, before = gridrisk.contributions(model(book), change="drop", currency=True), amounts(model(book))
    assert found.exposure[0] == pytest.approx(600)
    for measure, after in amounts(model(book[1:])).items():
        assert before[measure] + found[f"{measure}_change"][0] == pytest.approx(after, rel=3e-3)


@pytest.mark.slow
@pytest.mark.parametrize("method", ["exact", "monte_carlo"])
@pytest.mark.filterwarnings("ignore:The numerical error of:gridrisk.errors.AccuracyWarning")
def test_many_factors_against_a_plain_simulation(method):
    rng = np.random.default_rng(3)
    book, loadings = EXAMPLE[:150], 0.55 * np.sqrt(rng.dirichlet(np.full(6, 0.4), 150))
    config = model(book.join(pd.DataFrame(loadings).add_prefix("loading_")))
    found = gridrisk.contributions(config, method, level=0.99, by="sector", currency=True).set_index("sector")
    by_sector = pd.get_dummies(book.sector)[found.index].mul(book.exposure * book.lgd, axis=0).to_numpy(float)
    losses = []
    for _ in range(50):
        latent = rng.standard_normal((20_000, 6)) @ loadings.T + rng.normal(
            0, (1 - 0.55**2) ** 0.5, (20_000, 150)
        )
        losses.append((latent < stats.norm.ppf(book.pd)) @ by_sector)
    worst = np.vstack(losses)[np.argsort(np.vstack(losses).sum(axis=1))[-10_000:]]
    error = np.hypot(1.2 * worst.std(axis=0) / 100, found.expected_shortfall_error)
    assert (np.abs(found.expected_shortfall - worst.mean(axis=0)) < 4 * error).all()
    assert (error < 0.04 * found.expected_shortfall).all()


@pytest.mark.parametrize("enumerating", [True, False])
@pytest.mark.parametrize("method", ["exact", SIMULATION])
def test_a_plug_in_with_copies(method, enumerating, monkeypatch):
    monkeypatch.setattr(estimates, "can_list_outcomes", lambda *_: enumerating)
    loadings = np.repeat([[0.3, 0.4, 0], [0.3, 0, 0.4]], 3, axis=0)
    outcomes = oracle.gaussian(np.outer([0.1, 0.1, 0.3] * 2, [1, 0]), [0.05, 0.05, 0.02] * 2, loadings)
    found = gridrisk.contributions(Branches(), method, level=0.99).sort_values("name")
    dropped = gridrisk.contributions(Branches(), method, level=0.99, change="drop").sort_values("name")
    tolerance = 1e-6 if method == "exact" else 0.06
    assert found["count"].tolist() == [4, 2]
    for measure in "unexpected_loss", *TAIL:
        expected = outcomes.contributions(0.99)[measure][[0, 2]] * [4, 2]
        assert_allclose(found[measure], expected, rtol=tolerance)
    after = np.array([outcomes.without(row).measures(0.99)["expected_shortfall"] for row in (0, 2)])
    before = outcomes.measures(0.99)["expected_shortfall"]
    assert_allclose(dropped.expected_shortfall_change, after - before, rtol=tolerance)


def table_two(size):
    """Schäfer et al., "Credit risk: A structural model with jumps and correlations", Table II."""
    counts = np.rint(size * np.array([0.5, 0.3, 0.1, 0.08, 0.02])).astype(int)
    firms = {"asset_value": [75, 100, 125, 150, 175], "face_value": [50, 75, 100, 125, 150]}
    book = pd.DataFrame({key: np.repeat(values, counts) for key, values in firms.items()})
    return {"name": "jump_diffusion", "portfolio": book, "correlation": 0, "jump_intensity": 0}


@pytest.mark.parametrize(("size", "ratio", "digits"), [(50, 1.179, 3), (1000, 1.0074, 4)])
def test_dropping_schaefers_worst_firm(size, ratio, digits):
    config = table_two(size)
    found = gridrisk.contributions(config, change="drop", relative=True, sort="expected_loss")
    before, after = found.attrs["total"], gridrisk.solve(config | {"portfolio": config["portfolio"][:-1]})
    mean = before["expected_loss"]
    assert round(mean / (mean + found.expected_loss_change[0]), digits) == ratio
    for measure in "unexpected_loss", "skewness", "excess_kurtosis", "value_at_risk", "economic_capital":
        value = getattr(after, measure)
        expected, tolerance = (value(0.999), 1e-3) if callable(value) else (value, 1e-6)
        assert before[measure] + found[f"{measure}_change"][0] == pytest.approx(expected, rel=tolerance)


@pytest.mark.slow
def test_creditors_parts_make_the_whole():
    config = table_two(50) | {"creditors": "subordinated", "correlation": 0.3}
    whole, senior, junior = (
        gridrisk.contributions(config, creditor=creditor, currency=True).set_index("name").sort_index()
        for creditor in (None, "senior", "junior")
    )
    assert_allclose(senior.expected_loss + junior.expected_loss, whole.expected_loss, rtol=1e-5)
    assert_allclose(senior.exposure + junior.exposure, whole.exposure)


def test_a_var_of_zero_leaves_shortfall_to_the_expected_loss():
    config = model(EXAMPLE[:30].assign(exposure=np.sqrt(EXAMPLE.exposure[:30])), horizon=0.01)
    found = gridrisk.contributions(config, level=0.99)
    assert_allclose(found.value_at_risk, 0, atol=1e-15)
    assert_allclose(found.expected_shortfall, 100 * found.expected_loss, rtol=1e-4)
    assert not gridrisk.contributions(config, level=0.99, change="drop").value_at_risk_change.any()


@pytest.mark.parametrize("chance", [0, 1])
@pytest.mark.parametrize("size", [3, 100])
def test_a_certain_loss(size, chance):
    config = {"name": "gaussian_copula", "size": size, "pd": chance}
    found = gridrisk.contributions(config).iloc[0]
    assert (found["count"], found.unexpected_loss) == (size, 0)
    assert (found.value_at_risk, found.expected_shortfall) == pytest.approx((chance, chance))
    dropped = gridrisk.contributions(config, change="drop").iloc[0]
    assert dropped.expected_shortfall_change == pytest.approx(-chance / size)


def test_dropping_the_only_name():
    found = gridrisk.contributions({"name": "t_copula", "size": 1, "pd": 0.0005}, change="drop").iloc[0]
    assert (found.value_at_risk_change, found.expected_shortfall_change) == pytest.approx((0, -0.5))
    assert np.isnan(found.skewness_change)


def test_a_total_that_strays_from_the_solve_is_warned_of(monkeypatch):
    true = gridrisk.Exact.solve
    other = gridrisk.registry.build("model", SMALL | {"correlation": 0.4})
    monkeypatch.setattr(gridrisk.Exact, "solve", lambda method, _, request: true(method, other, request))
    with pytest.warns(gridrisk.AccuracyWarning, match="off the book's"):
        assert gridrisk.contributions(SMALL).attrs["warnings"]


@pytest.mark.parametrize(
    ("config", "options", "words"),
    [
        (SMALL, {"method": "saddlepoint"}, "Use method=auto or exact or monte_carlo"),
        (SMALL, {"level": 99}, "write 0.99"),
        (SMALL, {"sort": "expected_shortfal"}, "Did you mean 'expected_shortfall'"),
        (SMALL, {"by": "sector", "change": "drop"}, "one at a time"),
        (SMALL, {"creditor": "senior"}, "has a single one"),
        ("gaussian_copula", {"by": "sector"}, "no sectors"),
        ("gaussian_copula", {"currency": True}, "need a book"),
        ({"name": "gaussian_copula", "size": np.inf}, {}, "infinite book"),
        ("reactions", {}, "no book of names"),
    ],
)
def test_refusals(config, options, words):
    with pytest.raises(gridrisk.InputError, match=words):
        gridrisk.contributions(config, **options)


@pytest.mark.parametrize("name", ["sectors", "sector matrix", "loadings", "t", "double t", "rated sectors"])
def test_pairs_against_all_outcomes(name):
    config, outcomes = oracle.case(name)
    defaults = outcomes.losses == outcomes.losses.max(axis=1, keepdims=True)
    joint = (defaults * outcomes.chances) @ defaults.T
    correlation = np.cov(defaults, aweights=outcomes.chances.clip(0), bias=True)
    correlation /= np.sqrt(np.outer(np.diag(correlation), np.diag(correlation)))
    found, upper = default_pairs(config, "exact"), np.triu_indices(len(joint), 1)
    assert (found.name[1], found.other[1]) == ("A", "C")
    assert_allclose(found.joint_default_probability, joint[upper], rtol=1e-4)
    assert_allclose(found.default_correlation, correlation[upper], atol=1e-5)


@pytest.mark.parametrize(
    ("chance", "correlation", "percent"),
    [(0.0002, 0.48, 0.0065), (0.0002, 0.65, 0.0125), (0.0026, 0.48, 0.0531), (0.0026, 0.65, 0.1025)],
)
def test_schoenbuchers_two_banks_as_recomputed(chance, correlation, percent):
    book = pd.DataFrame({"exposure": [1, 1], "pd": [0.0133, chance]})
    found = default_pairs(model(book, correlation=correlation))
    assert 100 * found.joint_default_probability.item() == pytest.approx(percent, abs=6e-5)


@pytest.mark.parametrize("method", ["exact", SIMULATION])
def test_pairs_within_and_across_copies(method):
    found = default_pairs(Branches(), method, names=["group 1"])
    assert found.other.tolist() == ["group 1", "group 1, other branch"]
    expected = [oracle.joint_normal(0.05, 0.05, correlation) for correlation in (0.25, 0.09)]
    room = 1e-9 if method == "exact" else 4 * found.joint_default_probability_error
    assert (np.abs(found.joint_default_probability - expected) < room).all()


@pytest.mark.parametrize("names", [None, ["A", "B"]])
@pytest.mark.parametrize("dof", [0.5, 1, np.inf])
def test_a_safe_pair_among_risky_names(dof, names):
    book = pd.DataFrame(
        {"name": list("ABCDE"), "exposure": [1, 1, 50, 50, 50], "pd": [2e-6] * 2 + [0.05] * 3}
    )
    safe = brute_force.Obligor("A", 1, 2e-6, (), (0.2**0.5,), "")
    found = default_pairs(model(book, name="t_copula", dof=dof), names=names)
    expected = brute_force.joint_default(safe, safe, dof)
    assert found.joint_default_probability[0] == pytest.approx(expected, rel=1e-3, abs=0)


class Rippled(MixtureModel):
    """A pd that swings with the state faster than any rule can follow."""

    name = "rippled"

    def mixture(self):
        return Mixture.of_equal_names(2, lambda variates: Defaults(0.1 + 0.1 * np.sin(1e6 * variates**3)))


def test_an_unresolved_pair_has_an_error_and_a_warning():
    with pytest.warns(gridrisk.AccuracyWarning, match="not resolved"):
        assert default_pairs(Rippled(), "exact").joint_default_probability_error.item() > 0


def test_a_pair_that_few_scenarios_reach_is_warned_of():
    config = model(pd.DataFrame({"exposure": [1, 1], "pd": 1e-6}), correlation=0.8)
    with pytest.warns(gridrisk.AccuracyWarning, match="not resolved"):
        default_pairs(config, SIMULATION | {"importance_sampling": False})


def test_a_default_without_a_loss_counts_in_a_pair():
    found = default_pairs(model(BOOK.assign(lgd=0)), names=["G", "B"])
    assert found.joint_default_probability.item() == pytest.approx(oracle.joint_normal(0.2, 0.02, 0.2))


def test_pairs_refused():
    for config, names, words in [
        (SMALL, ["A", "Z"], "no name 'Z'"),
        (SMALL, ["A"], "needs two names"),
        (model(pd.DataFrame({"exposure": np.ones(1001)})), None, "limit is 1,000"),
        ({"name": "t_copula", "size": np.inf}, None, "finite model.size"),
    ]:
        with pytest.raises(gridrisk.InputError, match=words):
            default_pairs(config, names=names)


def test_granularity_is_the_book_less_vasiceks_limit():
    config, outcomes = oracle.case("one factor")
    found = granularity_adjustment(config, levels=[0.99, 0.999], currency=True)
    assert found.measure.tolist() == ["value_at_risk"] * 2 + ["expected_shortfall"] * 2
    for level, row in zip((0.99, 0.999), found.itertuples(), strict=False):
        stressed = stats.norm.cdf((stats.norm.ppf(BOOK.pd) + 0.5 * stats.norm.ppf(level)) / 0.75**0.5)
        limit, book = stressed @ (BOOK.exposure * BOOK.lgd), outcomes.measures(level)["value_at_risk"]
        assert row.limit == pytest.approx(limit, rel=1e-4)
        assert row.adjustment == pytest.approx(book * BOOK.exposure.sum() - limit, rel=1e-4)
