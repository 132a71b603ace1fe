"""Sampling errors in what is read off a stored curve, and in what moved between two stores."""

import math
import warnings

import numpy as np
import pytest

import gridrisk
from gridrisk.plots.tails import tail
from gridrisk.risk.sampled import Tally
from tests.store.sweeps import REQUEST, describe, exponential, fill

MEAN = 0.01
OUTSIDE = "outside the sweep's own levels"


def sampled(seed, mean=MEAN, **_):
    tally = Tally()
    tally.add(np.random.default_rng(seed).exponential(mean, 50_000))
    return tally.distribution(REQUEST).amended(method_used="monte_carlo")


def stored(path, solve, settings=None, **axes):
    fill(path, describe(settings, **axes), solve)
    return gridrisk.open(path)


def with_error(method, error):
    """A cell that claims a relative error at the sweep's levels, 0.99 and 0.999."""
    found = exponential(MEAN, error_estimate=lambda request, measures: error * measures)
    return lambda: found.amended(method_used=method)


@pytest.fixture(scope="module")
def seeds(tmp_path_factory):
    return stored(tmp_path_factory.mktemp("seeds") / "s", sampled, {}, seed=range(60))


@pytest.mark.parametrize(
    ("measure", "where", "truth"),
    [
        ("value_at_risk", {"level": 0.997}, -MEAN * math.log(0.003)),
        ("expected_shortfall", {"level": 0.997}, MEAN - MEAN * math.log(0.003)),
        ("exceedance_probability", {"threshold": 0.06}, math.exp(-6)),
        ("tranche_loss", {"tranche": (0.055, 0.065)}, math.exp(-5.5) - math.exp(-6.5)),
    ],
)
def test_between_the_levels_a_simulated_value_has_an_error(seeds, measure, where, truth):
    table = seeds.query(measure, where)
    errors = table[f"{measure}_error"]
    assert 0.15 < np.sqrt(np.mean(((table[measure] - truth) / errors) ** 2)) < 1.2
    assert seeds.distribution(seed=7).error(measure, *np.ravel(*where.values())) == pytest.approx(errors[7])


@pytest.mark.parametrize(
    ("measure", "dim", "at"),
    [
        ("expected_shortfall", "level", 0.9999),
        ("value_at_risk", "level", 0.9),
        ("exceedance_probability", "threshold", 0.08),
        ("exceedance_probability", "threshold", 0.01),
        ("tranche_loss", "tranche", (0.08, 0.1)),
    ],
)
def test_beyond_the_levels_a_simulation_warns_however_small_its_error(tmp_path, measure, dim, at):
    results = stored(tmp_path / "s", with_error("monte_carlo", 1e-5))
    assert OUTSIDE in results.query(measure, {dim: at})["warning"][0]
    with pytest.warns(gridrisk.AccuracyWarning, match=OUTSIDE):
        results.value(measure, {dim: at})
    with pytest.warns(gridrisk.AccuracyWarning, match=OUTSIDE):
        getattr(results.distribution(), measure)(*np.ravel(at))


@pytest.mark.parametrize(
    ("error", "level", "warns"),
    [
        (1e-3, 0.9999, False),
        (1e-3, 0.99999, True),
        (1e-5, 0.99999, False),
        (1e-5, 0.9, False),
        (1e-5, 0.5, True),
    ],
)
def test_an_exact_cell_is_trusted_as_far_as_it_was_checked_or_its_error_leaves_room(
    tmp_path, error, level, warns
):
    results = stored(tmp_path / "s", with_error("exact", error))
    assert (OUTSIDE in results.query("value_at_risk", level=level)["warning"][0]) == warns
    with warnings.catch_warnings(record=True, action="always") as caught:
        results.distribution().value_at_risk(level)
    assert bool(caught) == warns


def test_a_curve_and_its_picture_say_where_the_sample_ends(seeds, tmp_path):
    table = seeds.query("distribution", seed=0)
    heights, warned = table["exceedance_probability"], table["warning"] != ""
    assert warned[heights < 0.00099].all()
    assert set(warned[(heights > 0.00101) & (heights < 0.0099)]) == {False}
    assert OUTSIDE in tail(seeds, {"seed": 0}, 0.999).warning
    assert tail(stored(tmp_path / "s", with_error("exact", 1e-5)), {}, 0.999).warning == ""


@pytest.mark.parametrize("where", [{}, {"level": 0.995}])
def test_another_seed_moves_nothing_but_real_moves_are_listed(tmp_path, where):
    before = stored(tmp_path / "a", lambda scale: sampled(0), {"seed": 0}, scale=[1, 1.5])
    after = stored(tmp_path / "b", lambda scale: sampled(1, scale * MEAN), {"seed": 1}, scale=[1, 1.5])
    table = before.diff(after, None, where)
    count = 3 if where else 5
    assert table["scale"].tolist() == [1.5] * count
    assert (abs(table["change"] - table["before"] / 2) < 4 * table["change_error"]).all()
    assert f"sampling noise, being within 4 errors: {count} moves" in table.notes[-1]
    assert before.diff(after, None, where, scale=1).notes[-1] == "Nothing moved."


def test_with_the_same_seed_a_small_move_is_kept_and_marked(tmp_path):
    before = stored(tmp_path / "a", lambda scale: sampled(0), scale=[1.001, 1.5])
    after = stored(tmp_path / "b", lambda scale: sampled(0, scale * MEAN), scale=[1.001, 1.5])
    table = before.diff(after, "expected_loss")
    assert table["relative_change"] == pytest.approx([0.5, 0.001])
    assert ["noise" in text for text in table["warning"]] == [False, True]
