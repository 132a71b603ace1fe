"""The fan of losses over time, and the table of expected loss by period."""

import csv
import math

import numpy as np
import openpyxl
import pytest

import gridrisk
from gridrisk.cli import main
from gridrisk.errors import InputError
from gridrisk.plots import canvas
from gridrisk.plots.fans import fan, has_fan, period_losses
from gridrisk.query.pivots import across
from tests.plots import stores
from tests.store import sweeps

HORIZONS = [0, 0.5, 1, 1.5, 2]


@pytest.fixture(scope="module")
def paths(tmp_path_factory):
    return stores.over_time(tmp_path_factory.mktemp("fans") / "paths.zarr")


def means(**cell):
    return np.array([stores.cumulative_mean(horizon, **cell) for horizon in HORIZONS])


def test_bands_are_the_quantiles_of_each_scenario_at_full_severity(paths):
    found = fan(paths)
    assert (found.side, found.subtitle, found.horizons.tolist()) == ("scenario", "severity = 1", HORIZONS)
    assert found.expected[1] == pytest.approx(means(scenario="crisis"))
    edges = [(0.25, 0.75), (0.05, 0.95), (0.95, 0.99), (0.99, 0.999)]
    for band, (low, high) in zip(found.bands, edges, strict=True):
        assert band.text == f"{100 * low:g}% to {100 * high:g}%"
        assert band.low[0] == pytest.approx(-means() * math.log(1 - low), rel=1e-4)
        assert band.high[1] == pytest.approx(-means(scenario="crisis") * math.log(1 - high), rel=1e-4)
    assert np.isnan(found.expected).nonzero() == ([3], [2])
    assert (found.warnings != "").nonzero() == ([1], [4])
    assert found.notes[0] == "Of 16 values shown: 1 pending, 1 with a warning."
    assert found.notes[1].startswith("The edges at 5%, 25%, 75%, 95% may be rough.")


def test_any_axis_stands_side_by_side_in_currency(paths):
    for found in (
        fan(paths, {"scenario": "crisis"}, currency=True),
        fan(paths, {"scenario": "crisis"}, "severity", currency=True),
    ):
        assert found.panels == ("severity = 0", "severity = 1")
        assert found.expected[0] == pytest.approx(sweeps.EXPOSURE * means(scenario="crisis", severity=0))
        assert period_losses(paths, found)["severity=0"] == pytest.approx(np.diff(found.expected[0]))


def test_the_fan_is_the_usual_picture_of_a_path(paths, stress):
    assert has_fan(paths) and not has_fan(stress) and not has_fan(paths, {"horizon": 1})
    figure = gridrisk.plot(paths)
    assert figure.get_suptitle() == "Cumulative loss over time" and len(figure.axes) == 4
    assert len({axes.get_ylim() for axes in figure.axes}) == 1
    assert figure.axes[1].lines[0].get_ydata() == pytest.approx(means(scenario="crisis"))
    assert b"<img" not in canvas.rendered(figure, "svg")
    assert gridrisk.plot(paths, horizon=1).get_suptitle().startswith("Value at risk")


def test_files_are_named_without_their_folders(tmp_path):
    store = stores.plain(
        tmp_path / "files.zarr", horizon=[1, 2], baseline=["2026/calm.csv", "2026/severe.csv"]
    )
    assert fan(store).panels == ("baseline = calm.csv", "baseline = severe.csv")


def test_refusals(paths, stress):
    with pytest.raises(InputError, match=r"needs the horizon as an axis"):
        gridrisk.plot(stress, "fan")
    with pytest.raises(InputError, match="Select one value of severity"):
        fan(paths, {"severity": [0, 1], "scenario": ["calm", "crisis"]})
    with pytest.raises(InputError, match="A fan takes no above"):
        gridrisk.plot(paths, "fan", above=0.1)
    with pytest.raises(InputError, match="Leave the search out"):
        across(paths.query("expected_loss", worst=2), "scenario")
    with pytest.raises(InputError, match="scenario"):
        across(paths.query("expected_loss"), "scenari")


def test_several_measures_across_keep_their_errors(paths):
    table = across(paths.query(["expected_loss", "expected_period_loss"], scenario="calm"), "severity")
    assert table["expected_loss severity=0"] == pytest.approx([0.0225, 0.0025, 0.01, 0.04])
    assert table["expected_period_loss severity=1"] == pytest.approx([0.025, 0.005, 0.015, 0.035])
    assert "expected_loss severity=1_error" in table.columns


def test_the_table_by_period_and_scenario_is_saved_as_csv_and_excel(paths, tmp_path):
    for name in "losses.csv", "losses.xlsx":
        asked = "expected_period_loss", "severity=1", "--across", "scenario"
        with pytest.raises(SystemExit, match="0"):
            main(["query", paths.path, *asked, "-o", str(tmp_path / name)])
    rows = list(csv.DictReader((tmp_path / "losses.csv").read_text().splitlines()))
    assert [float(row["crisis"]) for row in rows] == pytest.approx([0.075, 0.015, 0.045, 0.105])
    assert [(row["'=1+1"], row["status"]) for row in rows if row["horizon"] == "1"] == [("", "pending")]
    assert rows[3]["warning"] == "crisis: Too <b>few</b> nodes."

    header, *cells = openpyxl.load_workbook(tmp_path / "losses.xlsx").active.iter_rows()
    assert [cell.value for cell in header[:6]] == ["horizon", "severity", *stores.SCENARIOS]
    assert {cell.data_type for cell in header} == {"s"}
    assert [row[3].value for row in cells] == pytest.approx([0.075, 0.015, 0.045, 0.105])
    assert cells[0][3].number_format == "0.000%" and cells[2][5].value is None
