"""Points, slices, ranges and interpolation, on sweeps whose numbers are known in closed form."""

import math
import pickle
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

import gridrisk
from gridrisk.errors import AccuracyWarning, InputError, StoreError
from gridrisk.store.format.description import Axis, Description
from gridrisk.store.writing.writer import Writer
from tests.store.sweeps import EXPOSURE, LAYOUT, describe, exponential, fill, mean_of, pack

CELL = {"correlation": 0.3, "size": 100, "scenario": "crisis"}
MEAN = 0.051


@pytest.mark.parametrize(
    "where",
    [
        CELL,
        {"correlation": 0.1 + 0.2, "size": 100.0, "scenario": "crisis"},
        {"correlation": "0.30", "size": "1e2", "scenario": "crisis"},
        {"model.correlation": np.float64(0.3), "size": np.array(100), "scenario": ["crisis"], "seed": "0"},
    ],
)
def test_a_point_is_found_however_it_is_spelled(whole, where):
    assert whole.value("expected_loss", where) == pytest.approx(MEAN)
    assert whole.value("value_at_risk", where, level=0.999) == pytest.approx(MEAN * math.log(1000))
    assert whole.value("method_used", where) == "exact"


@pytest.mark.parametrize("infinity", [math.inf, "inf", "Infinity"])
def test_infinity_is_a_value(whole, infinity):
    assert whole.value("expected_loss", CELL, size=infinity) == pytest.approx(0.048)


@pytest.mark.parametrize(
    ("name", "asked", "values"),
    [
        ("correlation", [0.7, 0], [0.7, 0]),
        ("correlation", "0.1, 1", [0.1, 1]),
        ("correlation", "[0.1,0.1]", [0.1]),
        ("correlation", slice(0.1, 0.7), [0.1, 0.3, 0.7]),
        ("correlation", "0.05:0.5", [0.1, 0.3]),
        ("correlation", ":0.1,0.7:", [0, 0.1, 0.7, 1]),
        ("size", "100:", [100, math.inf]),
        ("scenario", "crisis,calm", ["crisis", "calm"]),
    ],
)
def test_lists_and_ranges(whole, name, asked, values):
    table = whole.query("expected_loss", CELL | {name: asked})
    assert table[name].tolist() == values
    assert table["expected_loss"] == pytest.approx([mean_of(**CELL | {name: value}) for value in values])


def test_every_row_of_the_whole_grid_is_labelled_rightly(whole):
    table = whole.query("expected_loss,expected_shortfall,exceedance_probability")
    assert len(table) == 5 * 3 * 2 * 2
    for row in table:
        mean = mean_of(**row)
        assert row["expected_loss"] == pytest.approx(mean)
        assert row["expected_shortfall"] == pytest.approx(mean * (1 - math.log(1 - row["level"])))
        assert row["exceedance_probability"] == pytest.approx(math.exp(-row["threshold"] / mean))


def test_stored_and_unstored_levels_thresholds_and_tranches_mix(whole):
    levels, thresholds = np.array([0.9995, 0.99, 0.5]), np.array([0.2, 0.05, -1])
    table = whole.query("value_at_risk,economic_capital", CELL, level=levels)
    assert table["value_at_risk"] == pytest.approx(-MEAN * np.log(1 - levels))
    assert table["economic_capital"] == pytest.approx(-MEAN * np.log(1 - levels) - MEAN)
    table = whole.query("exceedance_probability", CELL, threshold=thresholds)
    assert table["exceedance_probability"] == pytest.approx(np.minimum(np.exp(-thresholds / MEAN), 1))
    tranche = MEAN * (math.exp(-0.03 / MEAN) - math.exp(-0.07 / MEAN)) / 0.04
    for spelled in (0.03, 0.07), "0.03-0.07", "[0.03,0.07]":
        assert whole.value("tranche_loss", CELL, tranche=spelled) == pytest.approx(tranche)
    assert whole.query("tranche_loss", CELL, tranche="0-0.030,0.03-0.07")["tranche"].tolist() == [
        "0-0.03",
        "0.03-0.07",
    ]


@pytest.mark.parametrize(
    ("measure", "where", "message"),
    [
        ("expected_loss", {"correlation": 0.35}, "neighbours are 0.3 and 0.7.*--interpolate"),
        ("expected_loss", {"correlation": 0.3000001}, "not on the grid"),
        ("expected_loss", {"size": 5}, "outside the grid, whose nearest value is 10"),
        ("expected_loss", {"scenario": "crises"}, "Did you mean 'crisis'"),
        ("expected_loss", {"corelation": 0.3}, "Did you mean 'correlation'"),
        ("expected_loss", {"correlation": "0.4:0.6"}, "no stored value from 0.4 to 0.6"),
        ("expected_loss", {"correlation": []}, "no value is selected"),
        ("expected_loss", {"correlation": math.nan}, "has no value nan"),
        ("expected_loss", {"correlation": True}, "has no value True"),
        ("expected_loss", {"correlation": 0, "model.correlation": 1}, "selected twice"),
        ("expected_loss", {"level": 0.99}, "has no level"),
        ("expected_loss", {"seed": 1}, "fixed at 0"),
        ("value_at_risc", {}, "Did you mean 'value_at_risk'"),
        ("value_at_risk", {"level": 99}, "write 0.99"),
        ("tranche_loss", {"tranche": "0.06-0.03"}, "rising"),
        ("tranche_loss", {"tranche": 0.03}, "a tranche is"),
    ],
)
def test_a_wrong_selection_is_refused_with_its_fix(whole, measure, where, message):
    with pytest.raises(InputError, match=message):
        whole.query(measure, where)


def test_one_value_needs_one_cell(whole):
    with pytest.raises(InputError, match=r"Select one level.*0.99, 0.999"):
        whole.value("value_at_risk", CELL)


def test_too_long_an_answer_is_refused(whole):
    with pytest.raises(InputError, match="60 rows, and the limit is 59"):
        whole.query("value_at_risk", max_rows=59)
    assert len(whole.query("value_at_risk", max_rows=4, worst=2)) == 4


def test_a_fixed_parameter_may_be_named_and_the_end_of_a_key_finds_its_axis(tmp_path):
    settings = {"model.stress.correlation": None, "model.correlation": 0.3}
    fill(tmp_path / "s", Description((Axis("size", "model.credit.size", (10, 100)),), LAYOUT, settings))
    results = gridrisk.open(tmp_path / "s")
    assert results.value("expected_loss", {"credit.size": 10}, correlation=0.3) == pytest.approx(0.02)
    with pytest.raises(InputError, match=r"model.correlation is not an axis.*fixed at 0.3"):
        results.query("expected_loss", correlation=0.4)


def test_an_axis_of_words_and_numbers(tmp_path):
    means = {"calibrate": 0.01, 5: 0.02, 9: 0.04, math.inf: 0.08, "a,b:c": 0.16}
    fill(tmp_path / "s", describe(eta=means), lambda eta: exponential(means[eta]))
    results = gridrisk.open(tmp_path / "s")
    for eta, mean in means.items():
        assert results.value("expected_loss", eta=str(eta)) == mean
    assert results.query("expected_loss", eta="6:")["eta"].tolist() == [9, math.inf]
    assert results.query("expected_loss", eta=6, interpolate=True)["expected_loss"] == pytest.approx([0.025])


def test_a_store_of_one_cell(tmp_path):
    fill(tmp_path / "s", describe())
    results = gridrisk.open(tmp_path / "s")
    assert results.value("expected_loss") == results.distribution().expected_loss == 0.01
    assert results.query("expected_loss")["expected_loss"].tolist() == [0.01]
    assert results.query("value_at_risk", worst=1)["level"].tolist() == [0.99, 0.999]
    assert len(results.query("expected_loss", above=0.02)) == 0


def test_interpolation_is_linear_along_each_axis_and_marked(whole):
    table = whole.query(
        "value_at_risk", CELL, correlation=[0.3, 0.4], size="10,40", level=0.995, interpolate=True
    )
    # The mean is linear in the correlation, and a third of the way from its value at size 10 to that at 100.
    means = 3 * np.add.outer([0.016, 0.018], [0.01, 0.007]).ravel()
    assert table["value_at_risk"] == pytest.approx(means * math.log(200))
    assert table["interpolated"].tolist() == [False, True, True, True]
    assert table["size"].tolist() == [10, 40, 10, 40]


def test_interpolation_on_an_axis_that_is_not_in_order(tmp_path):
    fill(
        tmp_path / "s", describe(correlation=[1, 0, 0.5]), lambda correlation: exponential(1 + correlation**2)
    )
    table = gridrisk.open(tmp_path / "s").query("expected_loss", correlation=[0.25, 0.9], interpolate=True)
    assert table["expected_loss"] == pytest.approx([1.125, 1.85])


@pytest.mark.parametrize(
    ("where", "message"),
    [
        ({"correlation": 1.1}, "extrapolated"),
        ({"size": 1000}, "towards inf"),
        ({"scenario": 1.5}, "no value"),
    ],
)
def test_nothing_is_extrapolated(whole, where, message):
    with pytest.raises(InputError, match=message):
        whole.query("expected_loss", where, interpolate=True)


def test_pending_and_failed_cells_are_never_zero(holed):
    for measure, at in [
        ("expected_loss", {}),
        ("value_at_risk", {"level": 0.99}),
        ("value_at_risk", {"level": 0.995}),
        ("exceedance_probability", {"threshold": 0.1}),
    ]:
        table = holed.query(measure, CELL | at, correlation=":")
        assert table["status"].tolist() == ["done", "done", "failed", "pending", "done"]
        assert np.isnan(table[measure]).tolist() == [False, False, True, True, False]
        assert table["failure"].tolist() == ["", "", "ValueError: no luck", "", ""]
        assert table.notes == ("Cells without a result: 1 pending and 1 failed.",)
    assert holed.dataset.value_at_risk.sel(correlation=[0.3, 0.7], scenario="crisis").isnull().all()
    for ask in lambda where: holed.value("expected_loss", where), holed.distribution:
        with pytest.raises(InputError, match=r"no luck. Replay it with: gridrisk solve"):
            ask(CELL)
        with pytest.raises(InputError, match="pending"):
            ask(CELL | {"correlation": 0.7})


def test_what_rests_on_an_unfinished_cell_is_unfinished(holed):
    table = holed.query("expected_loss", CELL, correlation=[0.05, 0.1, 0.2, 0.8, 1], interpolate=True)
    assert table["status"].tolist() == ["done", "done", "failed", "pending", "done"]
    assert np.isnan(table["expected_loss"]).tolist() == [False, False, True, True, False]


def test_status_and_failures(holed):
    assert str(holed.status()) == "24 of 30 done, 3 pending, 3 failed"
    assert [row["size"] for row in holed.failures()] == [10, 100, math.inf]
    (row,) = holed.failures(1)
    assert (row["correlation"], row["replay"]) == (0.3, "gridrisk solve model.correlation=0.3")


def test_a_cells_warning_goes_with_all_that_rests_on_it(tmp_path):
    def solve(correlation):
        return exponential(0.01 + correlation, warnings=("Too few names.",) if correlation == 0.5 else ())

    fill(tmp_path / "s", describe(correlation=[0, 0.5, 1]), solve)
    results = gridrisk.open(tmp_path / "s")
    for level in 0.99, 0.995:
        with pytest.warns(AccuracyWarning, match="Too few names"):
            results.value("value_at_risk", correlation=0.5, level=level)
    assert results.distribution(correlation=0.5).warnings == ("Too few names.",)
    for options in (
        {"correlation": 0.25, "interpolate": True},
        {"correlation": 0, "slope": "correlation"},
        {"correlation": 0, "ratio_to": {"correlation": 0.5}},
        {"frontier": "correlation", "above": 0.9},
    ):
        assert results.query("expected_loss", **options)["warning"].tolist() == ["Too few names."]
    assert results.query("expected_loss", correlation=0)["warning"].tolist() == [""]


@pytest.mark.parametrize(
    ("measure", "dim", "sound", "far"),
    [
        ("value_at_risk", "level", 0.999999, 0.9999999),
        ("exceedance_probability", "threshold", 0.5, 0.7),
        ("tranche_loss", "tranche", "0.4-0.5", "0.7-1"),
    ],
)
def test_the_far_tail_warns_and_sooner_where_the_method_is_rough(tmp_path, measure, dim, sound, far):
    def solve(error):
        return exponential(MEAN, error_estimate=lambda request, measures: error * measures)

    fill(tmp_path / "s", describe(error=[1e-4, 0.01]), solve)
    warnings = gridrisk.open(tmp_path / "s").query(measure, {dim: [sound, far]})["warning"]
    assert warnings[0] == ""
    assert "outside the sweep's own levels" in warnings[2]
    assert all("too far out" in warning for warning in warnings[1::2])


def test_a_whole_distribution(whole):
    found = whole.distribution(CELL)
    assert found.expected_shortfall(0.975) == pytest.approx(MEAN * (1 + math.log(40)))
    assert (found.unexpected_loss, found.skewness, found.excess_kurtosis) == pytest.approx((MEAN, 2, 6))
    assert (found.method_used, found.total_exposure) == ("exact", EXPOSURE)
    table = whole.query("distribution", CELL)
    assert table["exceedance_probability"][:-1] == pytest.approx(
        np.exp(-table["loss"][:-1] / MEAN), rel=1e-12, abs=0
    )
    with pytest.raises(InputError, match="Select one size"):
        whole.query("distribution", correlation=0.3)
    with pytest.raises(InputError, match="for one cell"):
        whole.query("distribution", CELL, worst=3)


def test_currency_scales_losses_and_limits_but_not_probabilities(whole):
    table = whole.query("expected_loss,loss_probability,total_exposure", CELL, currency=True)
    assert [
        table[name][0] for name in ("expected_loss", "loss_probability", "total_exposure")
    ] == pytest.approx([102_000, 1, 2e6])
    assert table.specs["expected_loss"].unit == "currency"
    assert "102,000" in repr(table)
    rich = whole.query("expected_loss", currency=True, above=200_000)
    assert rich["expected_loss"] == pytest.approx([240_000, 204_000])
    assert whole.query("distribution", CELL, currency=True)["loss"][-1] == pytest.approx(60 * 102_000)
    with pytest.raises(InputError, match="not a share of exposure"):
        whole.query("skewness", currency=True)


def test_each_cell_has_its_own_exposure_and_one_without_a_book_has_no_currency(tmp_path):
    extras = {"small": {"total_exposure": 100}, "large": {"total_exposure": 500}, "none": {}}
    fill(tmp_path / "s", describe(book=extras), lambda book: exponential(0.1, extras=extras[book]))
    results = gridrisk.open(tmp_path / "s")
    assert results.query("expected_loss", book="small,large", currency=True)["expected_loss"].tolist() == [
        10,
        50,
    ]
    for measure, where in ("expected_loss", {}), ("distribution", {"book": "none"}):
        with pytest.raises(InputError, match="no book"):
            results.query(measure, where, currency=True)


def test_threads_read_right_numbers_while_a_sweep_runs_and_grows(tmp_path, small_chunks):
    grids = [describe(correlation=np.linspace(0, 1, count), size=[10, 100]) for count in (3, 5)]
    Writer(tmp_path / "s", grids[0]).close()
    results = gridrisk.open(tmp_path / "s")

    def write():
        for grid in grids:
            with Writer(tmp_path / "s", grid) as writer:
                for cells in writer.todo(2):
                    writer.add(pack(grid, cells))
                    writer.flush()

    def read():
        done, last = 0, False
        while not last:
            last = writing.done()
            results.refresh()
            rows = [row for row in results.query("value_at_risk", level=0.9) if row["status"] == "done"]
            assert len(rows) >= done
            assert all(math.isclose(row["value_at_risk"], mean_of(**row) * math.log(10)) for row in rows)
            done = len(rows)
        return done

    with ThreadPoolExecutor(3) as pool:
        writing = pool.submit(write)
        assert [reader.result() for reader in [pool.submit(read), pool.submit(read)]] == [10, 10]
        writing.result()


def test_results_can_be_sent_to_another_process(whole):
    assert pickle.loads(pickle.dumps(whole)).value("expected_loss", CELL) == pytest.approx(MEAN)


def test_a_path_that_is_no_store(tmp_path):
    with pytest.raises(StoreError, match="nothing is there"):
        gridrisk.open(tmp_path / "absent")
    with pytest.raises(InputError, match="ftp:// is neither"):
        gridrisk.open("ftp://127.0.0.1/s.zarr")
    assert not (tmp_path / "absent").exists()
