"""A new user's slips: each is understood, or refused with its fix, and none gives a wrong number."""

import json
from pathlib import Path

import numpy as np
import pytest

import gridrisk
from gridrisk.config.job import load_job
from tests.cli.test_calibrate import write_defaults
from tests.sweep.workshop import workshop  # noqa: F401

# ruff: noqa: F811


def solved(workshop, line):
    status, out, err = workshop(f"solve {line} --format json")
    assert status == 0, err
    return json.loads(out), err


@pytest.mark.parametrize(
    ("model", "headers", "name"),
    [
        ("gaussian_copula", "EAD,PD_12m", "pd"),
        ("gaussian_copula", "EAD,PitPD", "pd"),
        ("gaussian_copula", "EAD,PDTTC", "pd"),
        ("t_copula", "EAD,TTC default probability", "pd"),
        ("gaussian_copula", "EAD,LGD_DT", "lgd"),
        ("gaussian_copula", "EAD,Downturn recovery", "recovery"),
        ("gaussian_copula", "EAD,Basel correlation", "correlation"),
        ("ensemble", "debt,vol_1y", "volatility"),
        ("ensemble", "debt,Leverage ratio", "leverage"),
        ("equity", "volatility,drift_1y", "drift"),
    ],
)
def test_a_column_under_another_header_is_not_replaced_by_a_parameter(workshop, model, headers, name):
    Path("book.csv").write_text(f"{headers}\n0.5,0.02\n0.25,0.04\n")
    line = f"solve model={model} model.portfolio=book.csv --describe"
    refusal = workshop.refusal(line)
    assert f"model.columns.{name}={headers.split(',')[1]}" in refusal
    assert f"model.columns.{name}=none" in refusal
    assert workshop(f"{line} model.columns.{name}=none").status == 0


def test_the_column_map_settles_it_and_notes_give_the_values(workshop):
    Path("book.csv").write_text(
        "EAD,PD_12m,LGD_DT,Updated,PD model\n100,0.01,0.5,2024,A\n300,0.02,0.4,2024,B\n"
    )
    line = "model.portfolio=book.csv model.columns.lgd=LGD_DT model.correlation=0.25"
    found, notes = solved(workshop, f"{line} model.columns.pd=PD_12m")
    assert found["expected_loss"] == pytest.approx((0.5 + 2.4) / 400)
    assert "model.correlation=0.25" in notes
    Path("book.csv").write_text("EAD,LGD_DT,Updated,PD model\n100,0.5,2024,A\n")
    assert "model.pd=0.0329" in solved(workshop, line)[1]


@pytest.mark.parametrize(
    ("line", "fix"),
    [
        ("solve model.correlation=20", "For 20%, write 0.2."),
        ("solve model.pd=2%", "For 2%, write 0.02."),
        ("solve model.stress.lgd_shift=-10", "For -10%, write -0.1."),
        ("solve levels=99.9%", "For 99.9%, write 0.999."),
        ("solve 'model.pd=\"0.1, 0.2\"'", "[0.1, 0.2]"),
        ("solve method.scenarios=1000", "method=monte_carlo"),
        ("solve model.dof=4", "model=t_copula"),
        ("solve book.csv", "model.portfolio=book.csv"),
        ("solve 'model.portfolio=Q4, final.csv'", "'model.portfolio=\"Q4, final.csv\"'"),
        ("solve -o answer.xlsx", ".csv or .json"),
        ("query a.zarr value_at_risk --above 30%", "--above: must be a number. For 30%, write 0.3."),
        ("query a.zarr value_at_risk --level 0.99", "Write level=0.999."),
        ("status a.zarr --format csv", "--format: 'csv' is not one of"),
        ("run ensemble_size --workers 2", "cluster.workers=2"),
        ("run ensemble_size -o a.zarr", "store.path="),
        ("run model.size=5 limits.value_at_risk.at_most=15 --dry-run", "For 15%, write 0.15."),
        ("run model.size=5 limits.value_at_risk.at_most=15% --dry-run", "For 15%, write 0.15."),
        ("run model.size=5 limits.value_at_risk.at_most=5e6 --dry-run", "currency=true"),
        ("run model.size=5 limits.value_at_risk.max=0.1 --dry-run", "It has only max."),
        ("report a.zarr -o morning.pdf", ".html"),
        ("calibrate history.csv", "calibrate defaults FILE"),
        ("calibrate defaults history.csv -o fit.csv", ".yaml"),
        ("calibrate defaults 'Q4, final.csv' --confidence 95", "For 95%, write 0.95."),
    ],
)
def test_a_refusal_names_the_fix(workshop, line, fix):
    Path("Q4, final.csv").write_text("EAD\n1\n")
    assert fix in workshop.refusal(line)


def test_singular_keys_and_a_file_for_solve(workshop):
    line = "solve model.size=2 model.pd=0.1 model.correlation=0 level=0.995 threshold=5 -o one.json"
    status, out, notes = workshop(line)
    found = json.loads(Path("one.json").read_text())
    assert (status, out, found["level"], found["value_at_risk"]) == (0, "", [0.995], [1])
    assert "For 5%, write 0.05." in notes


def test_tables_show_errors_that_matter_and_no_others(workshop):
    assert "error" not in workshop("solve model.size=2").out
    assert "error" in workshop("solve model.size=2 method=monte_carlo method.scenarios=10000").out


def test_the_example_book_is_found_from_any_folder_unless_there_is_one(workshop):
    assert workshop("solve model.portfolio=jobs/example_book.csv --describe").status == 0
    Path("jobs").mkdir()
    Path("jobs/example_book.csv").write_text("EAD\n7\n")
    assert solved(workshop, "model.portfolio=jobs/example_book.csv")[0]["total_exposure"] == 7


def test_calibrate_replaces_its_own_job_and_no_other(workshop):
    line = f"calibrate defaults {write_defaults()} -o"
    assert [workshop(f"{line} fit.yaml").status for _ in range(2)] == [0, 0]
    Path("mine.yaml").write_text("model: ensemble\n")
    assert "would be lost" in workshop.refusal(f"{line} mine.yaml")
    assert Path("mine.yaml").read_text() == "model: ensemble\n"


def test_numpys_steps_are_those_of_a_job():
    job = load_job(None, {"model.correlation": np.linspace(0.1, 0.5, 5), "model.pd": np.linspace(0, 1, 4)})
    assert job.settings["model.correlation"].value == [0.1, 0.2, 0.3, 0.4, 0.5]
    assert job.settings["model.pd"].value == [0, 1 / 3, 2 / 3, 1]


def test_slips_about_a_store(workshop):
    from gridrisk.plots.views import view

    axes = "model.correlation=0,0.1,0.2 model.lgd=0.5,0.8,1 model.pd=0.01,0.2"
    line = f"run model.size=2 {axes} limits.expected_loss.at_most=0.18 cluster.workers=1"
    assert workshop(f"{line} store.path=storage/stress.zarr").status == 1
    for path in "storage/stress", "stress", "storage", "stress.yaml", "storage/stres.zarr":
        assert "Did you mean storage/stress.zarr?" in workshop.refusal(f"query {path}")
    store = "storage/stress.zarr"
    assert "Did you mean 'value_at_risk'" in workshop.refusal(f"query {store} VaR")
    assert "Did you mean 'expected_shortfall'" in workshop.refusal(f"query {store} ES")
    assert "_error" not in workshop(f"query {store} expected_loss").out
    assert "Nothing moved by more than 500%." in workshop(f"diff {store} {store} --tolerance 5").err
    assert json.loads(workshop(f"status {store} --format json").out)["running"] is False

    results = gridrisk.open(store)
    assert not len(results.diff(store))
    assert gridrisk.plot(store).axes
    assert (view(results).fixed, view(results).breached.sum()) == ({"pd": 0.2}, 3)
    assert view(results, None, {"pd": 0.01}).fixed == {"pd": 0.01}
    assert "For 20%, write 0.2." in view(results, above=20).notes[-1]
