"""From a history of defaults and a supervisor's files, through the written job, to a loss."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy.stats import norm

import gridrisk
from gridrisk.errors import InputWarning
from tests.calibration.test_link import TERMS, calibrated, simulated
from tests.sweep.workshop import workshop  # noqa: F401

# ruff: noqa: F811

PATH = np.array([7.0, 9, 12, 11])
SOLVE = "model.path=path.csv model.size=inf --format json"


def expected_loss(history, macro, terms):
    """The regression's prediction for each quarter. So little is lost that their dependence hardly counts."""
    probits, design = norm.ppf(history.rate), np.column_stack([np.ones(len(terms)), terms])
    slopes, (squares,), *_ = np.linalg.lstsq(design, probits)
    levels = np.column_stack([np.ones(4), PATH, PATH - macro.Jobless[-4:]]) @ slopes
    residuals = np.sqrt(squares / len(terms)) * norm.ppf((np.arange(4000) + 0.5) / 4000)
    return 1 - (norm.sf(levels + residuals[:, None]) ** 0.25).mean(axis=0).prod()


@pytest.fixture
def data(workshop):
    history, macro, terms, _ = simulated(0, 80, 0.5)
    ends = ["2026-03-31", "2026-06-30", "2026-09-30", "2026-12-31"]
    pd.DataFrame({"Date": ends, "Jobless (%)": PATH}).to_csv("path.csv", index=False)
    return history, macro, terms


def test_the_job_needs_only_a_path_and_warns_where_that_leaves_the_fit(workshop, data):
    history, macro, _ = data
    Path("bank").mkdir()
    history.assign(rate=100 * history.rate).to_csv("rates.csv", index=False)
    macro.assign(**{"Scenario Name": "Actual"}).to_csv("bank/historic.csv", index=False)
    line = "calibrate defaults rates.csv --model multi_period --percent rate --annualised"
    line += f" --macro-file bank/historic.csv --macro '{','.join(TERMS)}'"
    assert workshop(f"{line} -o bank/job.yaml").status == 0
    Path("bank").rename("moved")
    solved = workshop(f"solve moved/job.yaml {SOLVE}")
    assert json.loads(solved.out)["expected_loss"] == pytest.approx(expected_loss(*data), rel=5e-3)
    warning = "path.csv takes 'Jobless' to 12 in 2026 Q3, outside the range"
    assert warning in solved.err
    swept = workshop(
        "run moved/job.yaml model.path=path.csv model.size=inf model.horizon=0.5,0.75,1 store.path=s.zarr"
    )
    assert (swept.status, swept.err.count(warning)) == (0, 1)

    Path("moved").rename("bank")
    shown = workshop(f"{line} --end 2024Q3 --plot fit.svg").out
    assert "out_of_sample.outside_band" in shown
    assert shown.split("later period")[1].count("202") == 5
    assert "predicted" in Path("fit.svg").read_text()


def test_a_history_from_a_data_frame_is_written_beside_the_job(workshop, data):
    history, macro, _ = data
    fit = calibrated(history, macro)
    fit.write_job("job.yaml")
    written = json.loads(workshop(f"solve job.yaml {SOLVE}").out)["expected_loss"]
    assert written == pytest.approx(expected_loss(*data), rel=5e-3)
    with pytest.warns(InputWarning, match="outside the range"):
        loss = gridrisk.solve(fit.job["model"] | {"path": pd.read_csv("path.csv"), "size": np.inf})
    assert loss.expected_loss == pytest.approx(written)
