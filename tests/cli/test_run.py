"""`gridrisk run`, `status` and `jobs`."""

import json
from pathlib import Path

import numpy as np
import pytest
import xarray as xr

from gridrisk.config.job import shipped_jobs
from tests.sweep.workshop import journal, stored, workshop  # noqa: F401

# ruff: noqa: F811

COIN = "run model=coin cluster.workers=1 model.journal=journal store.path=out.zarr"


def test_a_store_is_filled_resumed_grown_and_never_overwritten_unasked(workshop):
    line = f"{COIN} model.chance=0.02,0.5 model.loss=0.25,1"
    status, out, err = workshop(line)
    assert status == 0
    assert out.splitlines()[1].split() == ["0.02", "0.25", "0.999", "0.5000%", "25.00%", "25.00%"]
    assert "4 cells (2 chance × 2 loss) into out.zarr" in err
    assert "\x1b" not in err
    first = stored("out.zarr")

    assert "4 are done already" in workshop(line).err
    assert "seed was 0, and is now 1" in workshop.refusal(f"{line} seed=1")
    assert (stored("out.zarr"), len(journal())) == (first, 4)

    assert workshop(f"{line} model.loss=0.25,0.5,1").status == 0
    assert [loss for *_, loss in journal()[4:]] == ["0.5", "0.5"]
    data = xr.open_zarr("out.zarr")
    np.testing.assert_array_equal(data.expected_loss, np.outer([0.02, 0.5], [0.25, 0.5, 1]))
    # At 95% the rarer coin's worst twentieth holds 2% of losses and 3% of none.
    np.testing.assert_allclose(data.expected_shortfall.sel(chance=0.02, level=0.95), [0.1, 0.2, 0.4])

    assert workshop(f"{COIN} --overwrite").status == 0
    assert float(xr.open_zarr("out.zarr").expected_loss) == 0.5


def test_limits_set_the_exit_status(workshop):
    limit = "limits.expected_shortfall.level=0.999 limits.expected_shortfall.at_most"
    status, out, _ = workshop(f"{COIN} model.loss=0.1,0.2 {limit}=0.12")
    assert status == 1
    assert "Limit breached 1 time: expected_shortfall (level=0.999) at most 0.12." in out
    status, out, _ = workshop("status out.zarr --format json")
    report = json.loads(out)
    assert (status, report["done"], [row["loss"] for row in report["breaches"]]) == (1, 2, [0.2])

    assert workshop(f"{COIN} model.loss=0.1,0.2 {limit}=0.2").status == 0
    status, out, _ = workshop("status out.zarr")
    assert status == 0
    assert "Cells: 2 of 2 done.\nLimit holds" in out


def test_a_failed_cell_spares_the_others_can_be_replayed_and_is_retried(workshop):
    line = f"{COIN} model.loss=1,2,3 model.faulty=2 model.cure=cure"
    status, out, _ = workshop(line)
    assert status == 1
    assert "2 of 3 done, 1 failed" in out
    (failure,) = json.loads(workshop("status out.zarr --format json").out)["failures"]
    assert (failure["loss"], failure["failure"]) == (2, "ZeroDivisionError: the coin fell off the table")
    with pytest.raises(ZeroDivisionError):
        workshop(failure["replay"].removeprefix("gridrisk "))
    Path("cure").touch()
    Path("journal").unlink()
    assert workshop(line).status == 0
    assert [loss for *_, loss in journal()] == ["2.0"]


def test_a_dry_run_estimates_and_writes_nothing(workshop):
    status, out, err = workshop(f"{COIN} model.loss=range(72000) model.pause=0.5 time_budget=1h --dry-run")
    facts = {line[:14].strip(): line[14:].strip() for line in out.splitlines()}
    assert (status, facts["cells"]) == (0, "72,000")
    assert int(facts["estimated time"].split()[1]) >= 10
    assert facts["estimated size"].endswith("MB")
    assert "more than time_budget" in err
    assert not Path("out.zarr").exists()


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ("", ["Give a job"]),
        ("ensemble_sise", ["no job", "Did you mean 'ensemble_size'"]),
        ("model=t_copla", ["model=t_copla", "Did you mean 't_copula'"]),
        ("model.corelation=0.3", ["model.corelation", "Did you mean 'correlation'"]),
        ("correlation=0.3", ["written model.correlation"]),
        ("model.correlation=0.3,1.3", ["model.correlation", "1.3", "less than or equal to 1"]),
        ("model.correlation=nan", ["model.correlation"]),
        ("model.size=2.5", ["model.size", "whole number"]),
        ("levels=99", ["levels", "write 0.99"]),
        ("model.size=[]", ["model.size", "no values"]),
        ("model.size=range(5,1)", ["model.size", "no values"]),
        ("model.size=5,5.0", ["model.size", "twice"]),
        ("model.size=1 2", ["'2' is no override"]),
        ("seed=0,-1", ["seed", "from 0 up"]),
        ("model=coin method=exact,saddlepoint", ["method=saddlepoint cannot solve", "Use method="]),
        ("method=exact method.scenarios=10", ["method.scenarios", "no such parameter"]),
        ("model.size=range(1,10001) model.pd=linspace(0,1,10000)", ["100,000,000 cells", "20,000,000"]),
        ("model.portfolio=missing.csv", ["model.portfolio", "no file missing.csv"]),
        ("scenario=crisis", ["no scenario 'crisis'"]),
        ("time_budget=soon", ["time_budget", "7h30m"]),
        ("cluster.workers=0", ["cluster.workers"]),
        ("cluster=slurn", ["Did you mean 'slurm'"]),
        ("cluster=remote", ["cluster.address", "needs a value"]),
        ("cluster=remote cluster.address=localhost", ["cluster.address", "tcp://host:port"]),
        ("cluster=remote cluster.address=tls://127.0.0.1:99999", ["cluster.address", "tcp://host:port"]),
        ("cluster=remote cluster.address=tcp://127.0.0.1:1 cluster.key=k", ["cluster.key", "tls://"]),
        ("store=out.zarr", ["store.path=out.zarr"]),
        ("store.path=ftp://127.0.0.1/x", ["a folder or s3://"]),
        ("limits.shortfall.at_most=0.1", ["shortfall", "Did you mean 'expected_shortfall'"]),
        ("limits.value_at_risk.level=0.99", ["limits.value_at_risk", "at_most"]),
    ],
)
def test_bad_input_is_refused_before_any_worker_starts(workshop, monkeypatch, arguments, words):
    monkeypatch.delattr("gridrisk.sweep.execution.running._Run")
    message = workshop.refusal(f"run {arguments}")
    assert all(word in message for word in words), message
    assert not Path("storage").exists()


@pytest.mark.parametrize(
    ("content", "words"),
    [
        (b"", ["no job file"]),
        (b"model:\n\tsize: 3\n", ["line 2", "Indent with spaces"]),
        (b"seed:\xc2\xa01\nmodel: coin\n", ["Line 1 has a no-break space"]),
        (b"```yaml\nseed: 1\n```\n", ["Remove the ```"]),
        (b"seed: 1\nseed: 2\n", ["line 2", "seed is given twice"]),
        (b"modle: ensemble\n", ["modle", "Did you mean 'model'"]),
        (b"description: M\xe4rz\n", ["UTF-8"]),
        (b"defaults:\n  - model: nothing\n", ["defaults", "nothing"]),
        (b"defaults:\n  - job\n", ["defaults"]),
        (b"model: &again\n  size: *again\n", ["values"]),
    ],
)
def test_a_bad_job_file_is_named(workshop, content, words):
    Path("job.yaml").write_bytes(content)
    message = workshop.refusal("run job.yaml")
    assert all(word in message for word in ["job.yaml", *words]), message


def test_a_folder_that_is_no_store_is_never_overwritten(workshop):
    Path("out.zarr").mkdir()
    Path("out.zarr/thesis.tex").write_text("years of work")
    assert "never overwritten" in workshop.refusal(f"{COIN} --overwrite")
    assert [file.name for file in Path("out.zarr").iterdir()] == ["thesis.tex"]


def test_status_of_nothing(workshop):
    assert "missing.zarr" in workshop.refusal("status missing.zarr")


def test_output_survives_a_narrow_encoding(workshop, monkeypatch):
    monkeypatch.setenv("PYTHONIOENCODING", "ascii")
    status, out, _ = workshop.start("jobs").finish()
    assert status == 0
    assert "Jump intensity \\xd7 correlation" in out


def test_jobs_lists_and_prints(workshop):
    lines = {line.split()[0]: line for line in workshop("jobs").out.splitlines()}
    assert sorted(lines) == list(shipped_jobs())
    assert "Schäfer et al. Figure 7" in lines["maturity"]
    assert "Stress tests" in lines["book_stress"]
    assert "  - model: ensemble\n" in workshop("jobs ensemble_size").out
    assert "Did you mean 'ensemble_size'" in workshop.refusal("jobs ensemble")
