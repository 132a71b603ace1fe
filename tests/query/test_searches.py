"""Reverse stress tests, slopes, ratios and limits, against closed forms and plain loops."""

import itertools
import math

import numpy as np
import pytest

import gridrisk
from gridrisk.errors import InputError
from gridrisk.store.format.description import RiskLimit
from tests.store.sweeps import describe, exponential, fill, mean_of


def cells_of(results):
    return [
        dict(zip(results.axes, values, strict=True)) for values in itertools.product(*results.axes.values())
    ]


def line(tmp_path, means):
    fill(tmp_path / "s", describe(lever=means), lambda lever: exponential(means[lever]))
    return gridrisk.open(tmp_path / "s")


@pytest.mark.parametrize("count", [1, 4, 1000])
def test_the_worst_cells_of_each_level(whole, count):
    means = sorted((mean_of(**cell) for cell in cells_of(whole)), reverse=True)[:count]
    table = whole.query("value_at_risk", level=[0.99, 0.9995], worst=count)
    assert table["value_at_risk"] == pytest.approx(np.outer(np.log([100, 2000]), means).ravel())
    assert [mean_of(**row) for row in table] == pytest.approx(means * 2)


@pytest.mark.parametrize(("above", "below"), [(0.05, None), (None, 0.0155), (0.025, 0.04), (0.5, None)])
def test_all_cells_past_a_limit(whole, above, below):
    means = [mean_of(**cell) for cell in cells_of(whole)]
    wanted = sorted((m for m in means if (above or 0) < m < (below or 1)), reverse=above is not None)
    table = whole.query("expected_loss", above=above, below=below)
    assert table["expected_loss"].tolist() == [mean_of(**row) for row in table] == wanted


def test_a_value_at_the_limit_is_not_past_it(tmp_path):
    assert line(tmp_path, {1: 0.25, 2: 0.5}).query("expected_loss", above=0.25)["lever"].tolist() == [2]


def test_a_search_says_how_many_cells_it_could_not_judge(holed):
    table = holed.query("expected_loss", above=0.07, size=10)
    assert table["correlation"].tolist() == [1]
    assert (table.pending, table.failed) == (1, 1)
    assert "1 pending and 1 failed" in repr(table)


def test_a_limit_that_looks_like_a_percentage_is_remarked_on(whole):
    for options in {}, {"frontier": "size"}:
        assert "For 12%, write 0.12" in whole.query("expected_loss", above=12, **options).notes[0]
    assert not whole.query("expected_loss", above=12, currency=True).notes
    assert not whole.query("skewness", above=12).notes


@pytest.mark.parametrize("along", ["correlation", "size", "scenario"])
@pytest.mark.parametrize("limit", [{"above": 0.1}, {"above": 0.3}, {"below": 0.09}])
def test_a_frontier_is_the_first_value_past_the_limit(whole, along, limit):
    table = whole.query("value_at_risk", frontier=along, **limit)
    assert len(table) == 60 / len(whole.axes[along])
    for row in table:
        values = {at: -mean_of(**row | {along: at}) * math.log(1 - row["level"]) for at in whole.axes[along]}
        past = [at for at, v in values.items() if limit.get("above", 0) < v < limit.get("below", 9)]
        assert row["crossed"] == bool(past)
        if past:
            assert (row[along], row["value_at_risk"]) == (past[0], pytest.approx(values[past[0]]))
        else:
            assert row[along] is None or math.isnan(row[along])
            assert math.isnan(row["value_at_risk"])


def test_an_interpolated_frontier_lies_where_the_line_meets_the_limit(whole):
    table = whole.query(
        "expected_loss", scenario="crisis", frontier="correlation", above=0.05, interpolate=True
    )
    # 3·(0.01 + 0.02c + 0.1/size) = 0.05. At size 10 the first value is past the limit already.
    assert table["correlation"] == pytest.approx([0, 0.85 / 3, 1 / 3])
    assert table["interpolated"].tolist() == [False, True, True]
    assert table["expected_loss"] == pytest.approx([0.06, 0.05, 0.05])


@pytest.mark.parametrize(
    ("means", "first", "between"),
    [
        ({1: 0.1, 2: 0.5, 3: 0.1, 4: 0.9}, 2, 1.5),
        ({4: 0.9, 1: 0.1, 3: 0.1, 2: 0.5}, 2, 1.5),
        ({9: 0.1, 5: 0.2, 1: 0.6}, 1, 4),
        ({1: 0.1, math.inf: 0.6}, math.inf, math.inf),
    ],
)
def test_a_frontier_walks_upward_unless_the_axis_falls_throughout(tmp_path, means, first, between):
    results = line(tmp_path, means)
    for interpolate, expected in (False, first), (True, between):
        table = results.query("expected_loss", frontier="lever", above=0.3, interpolate=interpolate)
        assert table["lever"] == pytest.approx([expected])


def test_a_frontier_does_not_step_over_an_unfinished_cell(holed):
    table = holed.query("expected_loss", scenario="crisis", frontier="correlation", above=0.062)
    assert table["status"].tolist() == ["done", "failed", "failed"]
    assert table["crossed"].tolist() == [True, False, False]
    assert "unknown" in repr(table).splitlines()[2].split()


def test_slopes_are_exact_for_a_parabola_inside_and_one_sided_at_the_ends(tmp_path):
    results = line(tmp_path, {x: 1 + x**2 for x in (3, 0, 1, 7)} | {math.inf: 99.0, "word": 5.0})
    slopes = results.query("expected_loss", slope="lever")["expected_loss_slope"]
    np.testing.assert_allclose(slopes, [6, 1, 2, 10, np.nan, np.nan])
    assert results.query("expected_loss", lever=3, slope="lever")["expected_loss_slope"] == pytest.approx([6])
    between = results.query("expected_loss", lever=[0.5, 2, 3], slope="lever", interpolate=True)
    assert between["expected_loss_slope"] == pytest.approx([1, 4, 6])


def test_slopes_over_a_grid_and_the_steepest(whole):
    for row in whole.query("value_at_risk", level=0.995, slope="correlation", currency=True):
        slope = (mean_of(**row | {"correlation": 1}) - mean_of(**row | {"correlation": 0})) * math.log(200)
        assert row["value_at_risk_slope"] == pytest.approx(2e6 * slope)
    assert set(whole.query("expected_loss", slope="correlation", above=0.03)["scenario"]) == {"crisis"}


def test_ratios_to_a_scenario_and_to_a_cell(whole):
    table = whole.query("value_at_risk", scenario="crisis", ratio_to={"scenario": "calm"})
    assert table["value_at_risk_ratio"] == pytest.approx(np.full(30, 3))
    baseline = {"correlation": 0, "size": "inf", "scenario": "calm"}
    for row in whole.query("expected_shortfall", level=0.9, ratio_to=baseline):
        assert row["expected_shortfall_ratio"] == pytest.approx(mean_of(**row) / 0.01)
    (worst,) = whole.query(
        "expected_loss", ratio_to={"correlation": 0}, size="10,inf", scenario="calm", worst=1
    )
    assert (worst["size"], worst["expected_loss_ratio"]) == (math.inf, pytest.approx(3))
    table = whole.query("value_at_risk", level=0.999, ratio_to={"level": 0.9})
    assert table["value_at_risk_ratio"] == pytest.approx(np.full(30, 3))


def test_a_slope_or_ratio_that_rests_on_an_unfinished_cell_is_blank(holed):
    table = holed.query("expected_loss", size=10, scenario="crisis", slope="correlation")
    assert table["status"].tolist() == ["done", "failed", "failed", "failed", "pending"]
    assert np.isnan(table["expected_loss_slope"]).tolist() == [False, True, True, True, True]
    table = holed.query("expected_loss", size=10, scenario="calm", ratio_to={"scenario": "crisis"})
    assert table["status"].tolist() == ["done", "done", "failed", "pending", "done"]
    np.testing.assert_allclose(table["expected_loss_ratio"], [1 / 3, 1 / 3, np.nan, np.nan, 1 / 3])


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"worst": 0}, "from 1 up"),
        ({"above": math.nan}, "a number"),
        ({"below": 10**400}, "a number"),
        ({"frontier": "correlation"}, "needs one limit"),
        ({"frontier": "level", "above": 0.1}, "runs along an axis"),
        ({"frontier": "size", "above": 0.1, "worst": 1}, "do not go together"),
        ({"slope": "scenario"}, "two finite numbers"),
        ({"ratio_to": {"size": [10, 100]}}, "one value on each axis"),
        ({"ratio_to": "calm"}, "needs a baseline"),
    ],
)
def test_a_wrong_search_is_refused(whole, options, message):
    with pytest.raises(InputError, match=message):
        whole.query("value_at_risk", **options)


def test_text_cannot_be_ranked(whole):
    with pytest.raises(InputError, match="is text"):
        whole.query("method_used", worst=1)


def test_breaches_of_the_jobs_limits(tmp_path):
    limits = (
        RiskLimit("expected_shortfall", {"level": 0.9995, "scenario": "calm"}, at_most=0.15),
        RiskLimit("expected_loss", at_least=0.015, at_most=0.08),
        RiskLimit("value_at_risk", at_most=1),
    )
    grid = describe(limits=limits, correlation=[0, 0.5, 1], scenario=["calm", "crisis"])
    fill(tmp_path / "s", grid, skips=lambda correlation, scenario: (correlation, scenario) == (0, "crisis"))
    results = gridrisk.open(tmp_path / "s")
    assert results.limits == limits
    table = results.breaches()
    shortfall = 1 + math.log(2000)
    assert table["value"] == pytest.approx([0.03 * shortfall, 0.02 * shortfall, 0.09, 0.01])
    assert table["bound"].tolist() == [0.15, 0.15, 0.08, 0.015]
    assert table["correlation"].tolist() == [1, 0.5, 1, 0]
    assert table["limit"][0] == "expected_shortfall (level=0.9995, scenario=calm) at most 0.15"
    assert table.pending == 1


def test_no_limits_no_breaches(whole):
    assert len(whole.breaches()) == 0
