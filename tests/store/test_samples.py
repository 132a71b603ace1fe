"""The frozen sample of each format opens for ever. Never rewrite a sample to make these pass."""

import hashlib
import math
import re
import shutil
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from scipy import stats

import gridrisk
from gridrisk.errors import InputError
from gridrisk.store.changes import conflicts
from gridrisk.store.writer import Writer
from gridrisk.sweep.job import load_job
from gridrisk.sweep.running import Sweep
from tests.store.sweeps import files

REPOSITORY = Path(__file__).parents[2]
SAMPLE = REPOSITORY / "storage/samples/format-1.zarr"


@pytest.fixture(scope="module")
def sample():
    return gridrisk.open(SAMPLE)


def mixed_binomial(pd, correlation):
    """The chances of 0 to 20 defaults in the Gaussian copula."""
    factor, weights = np.polynomial.hermite_e.hermegauss(150)
    given = stats.norm.cdf(
        (stats.norm.ppf(pd) - math.sqrt(correlation) * factor) / math.sqrt(1 - correlation)
    )
    return stats.binom.pmf(np.arange(21)[:, None], 20, given) @ weights / weights.sum()


def test_the_sample_is_as_it_was_frozen():
    digest = hashlib.sha256(repr(sorted(files(SAMPLE).items())).encode()).hexdigest()
    assert digest == "3c2580aea2dc4f4c837484268c985e5b6994d9aecfda04563f2f367fc8059988"


def test_its_record(sample):
    assert sample.dimensions == {
        "scenario": ("calm", "crisis", "unfinished"),
        "size": (20, math.inf),
        "correlation": (0, 0.3),
        "level": (0.99, 0.999),
        "threshold": (0.06,),
        "tranche": ("0-0.03",),
    }
    assert str(sample.status()) == "7 of 12 done, 4 pending, 1 failed"
    assert sample.provenance["settings"]["model.lgd"] == 0.5
    assert sample.provenance["axes"]["scenario"]["meanings"]["crisis"] == {"model.pd": 0.1}
    (failed,), (breach,) = sample.failures(), sample.breaches()
    assert "time limit" in failed["failure"]
    assert failed["replay"].startswith("gridrisk solve")
    assert (breach["scenario"], breach["value"], breach["bound"]) == ("crisis", 0.275, 0.255)


def test_a_setting_that_scenarios_override_is_not_taken_for_fixed(sample):
    with pytest.raises(InputError, match="goes with scenario"):
        sample.query("expected_loss", pd=sample.provenance["settings"]["model.pd"])


@pytest.mark.parametrize(("scenario", "pd"), [("calm", 0.02), ("crisis", 0.1)])
@pytest.mark.parametrize("correlation", [0, 0.3])
def test_its_counts(sample, scenario, pd, correlation):
    cell = {"scenario": scenario, "size": 20, "correlation": correlation}
    chances, losses = mixed_binomial(pd, correlation), np.arange(21) / 40
    assert sample.value("expected_loss", cell) == pytest.approx(pd / 2)
    for level in 0.9, 0.99, 0.999, 0.9999:
        quantile = losses[np.searchsorted(np.cumsum(chances), level)]
        shortfall = quantile + chances @ np.maximum(losses - quantile, 0) / (1 - level)
        assert sample.value("value_at_risk", cell, level=level) == pytest.approx(quantile)
        assert sample.value("expected_shortfall", cell, level=level) == pytest.approx(shortfall, rel=1e-4)
    assert sample.value("exceedance_probability", cell, threshold=0.06) == pytest.approx(chances[3:].sum())
    assert sample.value("tranche_loss", cell, tranche="0-0.03") == pytest.approx(
        chances @ np.minimum(losses / 0.03, 1)
    )


def test_its_fine_book(sample):
    levels = np.array([0.9, 0.99, 0.9999])
    vasicek = stats.norm.cdf(
        (stats.norm.ppf(0.02) + math.sqrt(0.3) * stats.norm.ppf(levels)) / math.sqrt(0.7)
    )
    table = sample.query("value_at_risk", scenario="calm", size=math.inf, correlation=0.3, level=levels)
    assert table["value_at_risk"] == pytest.approx(vasicek / 2, rel=2e-3)


def test_its_job_still_continues_it(sample):
    """Fails when a key is renamed or recorded otherwise, or a default moves: no older store would resume."""
    now = Sweep.of(load_job(SAMPLE.with_suffix(".yaml"))).description
    # Only a new numerical version may end that.
    as_then = replace(now, settings={**now.settings, "numerical_version": 1})
    assert conflicts(sample._description, as_then) == []


def test_it_can_still_be_grown(sample, tmp_path):
    store = shutil.copytree(SAMPLE, tmp_path / "s")
    old = sample._description
    wider = replace(old, axes=(*old.axes[:2], replace(old.axes[2], values=(0, 0.1, 0.3))))
    with Writer(store, wider) as writer:
        assert writer.kept == 7
    assert gridrisk.open(store).status().failed == 1
    grown = gridrisk.open(store).query("value_at_risk", correlation=[0, 0.3], level=[0.99, 0.995])
    assert grown.records() == sample.query("value_at_risk", level=[0.99, 0.995]).records()


@pytest.mark.filterwarnings("error")
def test_the_specifications_example_reads_it_with_xarray_alone(monkeypatch):
    monkeypatch.chdir(REPOSITORY)
    (code,) = re.findall(r"```python\n(.*?)```", Path("storage/FORMAT.md").read_text("utf-8"), re.DOTALL)
    names = {}
    exec(code, names)
    assert names["value_at_risk"] == 0.275
    assert names["loss"] == pytest.approx(np.arange(21) / 40)
    assert names["exceedance"] == pytest.approx(1 - np.cumsum(mixed_binomial(0.1, 0.3)), abs=1e-7)
