"""What moved between two stores."""

import math

import numpy as np
import pytest

import gridrisk
from gridrisk.errors import InputError
from gridrisk.risk.distribution import Cumulants
from gridrisk.risk.outputs import Layout, full_layout
from gridrisk.risk.request import Request
from gridrisk.store.format.batch import Packer
from gridrisk.store.writing.writer import Writer
from tests.store.sweeps import describe, exponential, fill, mean_of


def stored(path, description, factor=lambda **cell: 1, **options):
    fill(path, description, lambda **cell: exponential(mean_of(**cell) * factor(**cell)), **options)
    return gridrisk.open(path)


def test_moves_come_largest_first_with_the_settings_that_changed(tmp_path):
    factors = {0: 1.1, 0.5: 1, 1: 0.5}
    before = stored(tmp_path / "a", describe({"model.book": "a1"}, correlation=[0, 0.5, 1, 0.2]))
    after = stored(
        tmp_path / "b",
        describe({"model.book": "b2"}, correlation=[1, 0.5, 0]),
        lambda correlation: factors[correlation],
    )
    table = before.diff(after, "expected_loss")
    assert table["correlation"].tolist() == [1, 0]
    moves = [table[name] for name in ("before", "after", "change", "relative_change")]
    np.testing.assert_allclose(moves, [[0.03, 0.01], [0.015, 0.011], [-0.015, 0.001], [-0.5, 0.1]])
    assert table.notes == (
        "Changed: model.book was a1, and is now b2.",
        "Not compared, being only in the first store: correlation 0.2.",
    )
    assert before.diff(after, "expected_loss", tolerance=0.2)["correlation"].tolist() == [1]
    assert before.diff(after, "value_at_risk", correlation=0, level=0.9)["after"] == pytest.approx(
        [0.011 * math.log(10)]
    )
    assert sorted(before.diff(after, correlation=1)["measure"]) == [
        "expected_loss",
        *["expected_shortfall"] * 2,
        *["value_at_risk"] * 2,
    ]
    # A selection leaves out what only one store has, as no selection does.
    assert before.diff(after, "expected_loss", correlation="0:0.5")["correlation"].tolist() == [0]


def test_a_range_matches_cells_by_value_and_not_by_position(tmp_path):
    before = stored(tmp_path / "a", describe(correlation=[0, 0.1, 0.5]))
    after = stored(tmp_path / "b", describe(correlation=[0.5, 0.2, 0]))
    assert len(before.diff(after, correlation="0:1")) == 0
    with pytest.raises(InputError, match=r"Only one store has correlation 0.2. Both have: 0.5, 0"):
        before.diff(after, correlation=0.2)


def test_cells_are_matched_by_value_whatever_the_order_of_axes(whole, tmp_path):
    grid = describe(scenario=["crisis", "calm"], size=[math.inf, 10, 100], correlation=[1, 0.7, 0.3, 0.1, 0])
    table = whole.diff(stored(tmp_path / "b", grid))
    assert (len(table), table.notes) == (0, ("Nothing moved.",))


def test_a_cell_that_lost_its_result_is_listed(whole, holed):
    table = whole.diff(holed, "expected_loss", size=10)
    assert table["status"].tolist() == ["failed", "pending"]
    assert table["before"] == pytest.approx([0.078, 0.102])
    assert np.isnan(table["after"]).all()


def test_an_axis_in_one_store_is_matched_with_the_others_fixed_value(tmp_path):
    fixed = stored(tmp_path / "a", describe({"model.size": math.inf}, correlation=[0, 1]))
    swept = stored(tmp_path / "b", describe({}, correlation=[0, 1], size=[10, math.inf]), lambda **_: 2)
    for table, change in (fixed.diff(swept, "expected_loss"), 1), (swept.diff(fixed, "expected_loss"), -0.5):
        assert table["size"].tolist() == [math.inf] * 2
        assert table["relative_change"] == pytest.approx([change] * 2)


def test_stores_with_other_levels_are_compared_through_the_distribution(tmp_path):
    before = stored(tmp_path / "a", describe())
    request, found = Request(levels=(0.995,)), exponential(0.02)
    with Writer(tmp_path / "b", describe(layout=full_layout(request, Layout()))) as writer:
        packer = Packer(writer.description.layout, 1)
        packer.add(0, found, found.outputs(request), writer.description.layout)
        writer.add(packer.pack())
    (row,) = before.diff(gridrisk.open(tmp_path / "b"), "value_at_risk")
    assert (row["level"], row["before"]) == (0.995, pytest.approx(0.01 * math.log(200)))


def test_a_move_outside_the_headline_measures_is_mentioned(tmp_path):
    fill(tmp_path / "b", describe(), lambda: exponential(0.01, extras={"total_exposure": 3e6}))
    table = stored(tmp_path / "a", describe()).diff(gridrisk.open(tmp_path / "b"))
    assert table.notes == ("Expected loss, VaR and shortfall did not move. What did: total_exposure.",)


def test_what_cannot_be_compared_is_refused(whole, tmp_path):
    with pytest.raises(InputError, match="no value of correlation in common"):
        whole.diff(stored(tmp_path / "b", describe(correlation=[0.5])))
    with pytest.raises(InputError, match="is text"):
        whole.diff(whole, "method_used")
    with pytest.raises(InputError, match="from 0 up"):
        whole.diff(whole, tolerance=-1)


@pytest.mark.parametrize(("seed", "ending"), [(0, "What did: unexpected_loss."), (1, "Nothing moved.")])
def test_a_small_move_of_another_measure_is_noise_only_with_another_seed(tmp_path, seed, ending):
    def made(name, seed, variance):
        found = exponential(0.01, error_estimate=lambda request, measures: 0.1 * abs(measures))
        found = found.amended(cumulants=Cumulants(0.01, variance))
        fill(tmp_path / name, describe({"seed": seed}), lambda: found)
        return gridrisk.open(tmp_path / name)

    assert made("a", 0, 1e-4).diff(made("b", seed, 1.1e-4)).notes[-1].endswith(ending)
