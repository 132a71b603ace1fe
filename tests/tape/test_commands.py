"""A tape at the keyboard: `inspect`, amounts, sweeps over labels, and a store from before labels."""

import json
import re
import shutil
from pathlib import Path

import numpy as np
import pytest

import gridrisk
from gridrisk.config.job import load_job
from gridrisk.store.format.changes import conflicts
from gridrisk.sweep.execution.running import Sweep
from tests.tape.tapes import RATES, TAPE, frame, model

pytestmark = pytest.mark.filterwarnings("ignore::gridrisk.InputWarning")
BOOK = "model.portfolio=tape.csv model.fx=rates.csv"
SAMPLE = Path(__file__).parents[2] / "storage/samples/format-1-loans"


@pytest.fixture
def shop(workshop):
    Path("tape.csv").write_text(TAPE)
    Path("rates.csv").write_text(RATES)
    return workshop


def test_inspect_gives_the_tapes_figures(shop):
    found = json.loads(
        shop("inspect tape.csv model.fx=rates.csv model.columns.group=parent --format json").out
    )
    assert [found[key] for key in ("rows", "obligors", "groups", "total_exposure")] == [4, 3, 2, 700]
    assert (found["columns"]["group"], found["unused"]) == (
        "parent",
        ["country", "purpose", "security", "status"],
    )
    by = {key: {each["name"]: each["exposure"] for each in own} for key, own in found["exposure_by"].items()}
    assert by == {
        "sector": {"Property": 600, "Energy": 100},
        "currency": {"EUR": 300, "PLN": 300, "USD": 100},
    }
    assert [(each["name"], each["rows"]) for each in found["largest"]] == [("P", 3), ("C", 1)]
    assert found["ranges"]["pd"] == pytest.approx({"least": 0.01, "mean": 19 / 700, "most": 0.1})
    assert any("Paid off" in note for note in found["notes"])
    in_python = gridrisk.inspect(frame(), {"model.fx": frame(RATES), "model.columns.group": "parent"})
    assert in_python.to_dict()["exposure_by"] == found["exposure_by"]


def test_the_report_ends_in_a_job_that_runs_with_and_without_its_suggestions(shop):
    report = shop("inspect tape.csv model.fx=rates.csv 'model.where.country.St. Kitts.pd_multiplier=2'").out
    job = report[report.index("# A job") :]
    Path("elsewhere").mkdir()
    Path("elsewhere/job.yaml").write_text(job)
    found = json.loads(shop("solve elsewhere/job.yaml --format json --currency").out)
    assert found["expected_loss"] == pytest.approx(1 + 1.6 + 1.5 + 12)
    Path("job.yaml").write_text(re.sub(r"(?m)^  # ", "  ", job))
    grid = Sweep.of(load_job("job.yaml")).plan.grid
    assert grid.size == 12
    assert grid.cell([0, 0, 0]).model.extra_outputs()["total_exposure"] == 650


def test_inspect_shows_a_tape_that_cannot_be_solved_yet_and_refuses_a_bad_one(shop):
    Path("rated.csv").write_text("name,exposure,rating\n\x1b[2J,1,BB\nb,2,A\nc,4,BBB\n")
    found = json.loads(shop("inspect rated.csv --format json").out)
    assert [each["name"] for each in found["exposure_by"]["rating"]] == ["A", "BBB", "BB"]
    assert "model.rating_pd=FILE" in found["problem"]
    assert "\x1b" not in shop("inspect rated.csv").out
    assert "Did you mean 'PL'" in shop.refusal("inspect tape.csv model.where.country.POL.ccf=1")
    assert "row 2, column 'security'" in shop.refusal("inspect tape.csv model.columns.ccf=security")
    assert "no tape" in shop.refusal("inspect")


def test_inspect_takes_a_grids_first_cell_and_a_searchs_low_end(shop):
    search = "'model.stress.exposure_multiplier=solve(2,5)' target.measure=expected_loss target.equals=0.1"
    found = json.loads(shop(f"inspect {BOOK} model.ccf=0.8,1 {search} --format json").out)
    assert found["total_exposure"] == 1600
    assert "This is the first of 2 cells: ccf=0.8." in found["notes"]


def test_python_gives_the_amounts_that_the_command_gives(shop):
    shown = shop(f"solve {BOOK} model.irb=true levels=0.99 --currency --format json")
    shown, found = json.loads(shown.out), gridrisk.solve(model(irb=True), levels=[0.99], currency=True)
    for name in "expected_loss", "unexpected_loss", "skewness", "risk_weighted_assets", "total_exposure":
        assert getattr(found, name) == pytest.approx(shown[name])
    for name in "value_at_risk", "expected_shortfall", "economic_capital":
        assert [getattr(found, name)(0.99)] == pytest.approx(shown[name])
    assert found.curve.quantile(0.99) == pytest.approx(shown["value_at_risk"][0])
    simulated = gridrisk.solve(model(), gridrisk.MonteCarlo(scenarios=2000), levels=[0.9], currency=True)
    error = simulated.fractions.error
    assert simulated.error("expected_loss") == pytest.approx(700 * error("expected_loss"))
    assert simulated.error("loss_probability") == error("loss_probability")
    with pytest.raises(gridrisk.InputError, match="needs a book with exposures"):
        gridrisk.solve("gaussian_copula", currency=True)


def test_each_creditor_has_its_own_amounts():
    firms = frame("name,face_value,asset_value\na,60,100\nb,30,40\n")
    found = gridrisk.solve(
        gridrisk.JumpDiffusion(portfolio=firms, creditors=gridrisk.Subordinated()), currency=True
    )
    assert sum(each.expected_loss for each in found.creditors.values()) == pytest.approx(
        found.expected_loss, rel=1e-3
    )
    assert found.expected_loss == pytest.approx(90 * found.fractions.expected_loss)


def test_a_job_from_before_labels_gives_the_same_result_and_still_fits_its_store():
    stored, sweep = gridrisk.open(f"{SAMPLE}.zarr"), Sweep.of(load_job(f"{SAMPLE}.yaml"))
    assert conflicts(stored._description, sweep.description) == []
    found = sweep.plan.grid.cell([1]).solve()
    assert found.total_exposure == 1000
    assert found.expected_shortfall(0.99) == pytest.approx(
        stored.value("expected_shortfall", correlation=0.3), rel=1e-9
    )
    for change in (
        "model.columns.drawn=drawn",
        "model.where.country.PL.pd_multiplier=2",
        "model.columns.group=group",
    ):
        assert conflicts(stored._description, Sweep.of(load_job(f"{SAMPLE}.yaml", [change])).description)


@pytest.mark.slow
def test_a_store_from_before_labels_is_continued_along_a_new_lever(shop):
    shutil.copytree(f"{SAMPLE}.zarr", "old.zarr")
    ended = shop(
        f"run {SAMPLE}.yaml store.path=old.zarr model.stress.exposure_multiplier=1,2 cluster.workers=1"
    )
    assert re.search(r"\b2 .*(already|kept|before)", ended.err + ended.out), ended
    losses = gridrisk.open("old.zarr").query("expected_loss", currency=True)["expected_loss"]
    assert sorted(losses) == pytest.approx([29.4, 29.4, 58.8, 58.8])


@pytest.mark.slow
def test_labels_are_swept_and_risk_weighted_assets_are_stored(shop):
    axes = "model.where.country.PL.pd_multiplier=1,2 'model.where.country.St. Kitts.pd_multiplier=1,3'"
    shop(f"run {BOOK} model.irb=true {axes} store.path=s.zarr cluster.workers=1")
    results = gridrisk.open("s.zarr")
    table = results.query("expected_loss,risk_weighted_assets", currency=True)
    np.testing.assert_allclose(table["expected_loss"], [10.1, 22.1, 12.7, 24.7])
    assert table["risk_weighted_assets"][0] == pytest.approx(
        700 * model(irb=True).extra_outputs()["risk_weighted_assets"]
    )
    assert table["risk_weighted_assets"][2] > table["risk_weighted_assets"][0]
    poland = {"model.where.country.PL.pd_multiplier": 2}
    assert results.query("expected_loss", poland, currency=True)["expected_loss"] == pytest.approx(
        [12.7, 24.7]
    )
