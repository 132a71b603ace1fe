"""`gridrisk solve`, and what the command line loads."""

import csv
import json
import subprocess
import sys
from pathlib import Path

import pytest

from tests.sweep.workshop import workshop  # noqa: F401

# ruff: noqa: F811

BINOMIAL = "solve model.size=2 model.pd=0.1 model.correlation=0"


def test_json_has_lists_in_the_order_asked(workshop):
    asked = "'levels=[0.995,0.5,0.9]' thresholds=0.5 'tranches=[[0,0.5]]'"
    found = json.loads(workshop(f"{BINOMIAL} {asked} --format json").out)
    assert (found["level"], found["value_at_risk"]) == ([0.995, 0.5, 0.9], [1, 0, 0.5])
    assert found["expected_shortfall"] == pytest.approx([1, 0.2, 0.55])
    assert found["exceedance_probability"] == pytest.approx([0.01])
    assert found["tranche_loss"] == pytest.approx([0.19])
    assert found["expected_loss_error"] < 1e-9
    assert found["method_used"] == "exact"


def test_json_has_no_nan(workshop):
    out = workshop("solve model.pd=0 --format json").out
    assert json.loads(out, parse_constant=pytest.fail)["skewness"] is None


def test_table_and_csv(workshop):
    table = [line.split()[:3] for line in workshop(BINOMIAL).out.splitlines()]
    assert ["value_at_risk", "0.95", "50.00%"] in table
    rows = csv.DictReader(workshop(f"{BINOMIAL} --format csv").out.splitlines())
    found = {(row["measure"], row["level"]): row["value"] for row in rows}
    assert float(found["value_at_risk", "0.999"]) == 1


def test_currency(workshop):
    Path("my book (1).csv").write_text("name,exposure,pd,lgd\nA,100,0.1,1\nB,300,0.2,0.5\n")
    found = json.loads(workshop("solve 'model.portfolio=my book (1).csv' --currency --format json").out)
    assert found["expected_loss"] == pytest.approx(40)
    table = workshop("solve 'model.portfolio=my book (1).csv' --currency").out
    assert table.splitlines()[1].split()[:2] == ["expected_loss", "40"]
    assert "needs a book" in workshop.refusal("solve --currency")


def test_describe_lists_keys_with_their_values(workshop):
    rows = [
        line.split()[:2] for line in workshop("solve model=t_copula model.size=7 --describe").out.splitlines()
    ]
    assert ["model.size", "7"] in rows
    assert "model.dof" in dict(rows)


def test_warnings_and_notes_go_to_standard_error_as_plain_text(workshop):
    status, _, err = workshop("solve model=coin model.faulty=1 model.fault=warn 'model.label=\x1b[2J'")
    assert (status, err) == (0, "Note: This coin is called \\x1b[2J.\nWarning: The coin is bent.\n")


def test_nan_is_a_failure(workshop):
    status, out, err = workshop("solve model=coin model.faulty=1 model.fault=nan")
    assert (status, out) == (1, "")
    assert "NaN" in err


def test_a_grid_is_refused_with_the_fix(workshop):
    assert "as in: model.size=1" in workshop.refusal("solve model.size=1,2")


@pytest.mark.parametrize(
    ("argument", "unwanted"),
    [
        ("--help", {"numpy", "pydantic", "yaml"}),
        ("solve", {"dask", "hydra", "zarr", "pandas", "xarray", "scipy.stats", "matplotlib"}),
    ],
)
def test_a_command_loads_only_what_it_needs(argument, unwanted):
    command = [sys.executable, "-X", "importtime", "-m", "gridrisk", argument]
    log = subprocess.run(command, capture_output=True, text=True, check=True).stderr
    loaded = {line.rpartition("|")[2].strip() for line in log.splitlines()}
    assert "typer" in loaded
    assert not loaded & unwanted
