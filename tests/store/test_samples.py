"""The frozen samples of each format open for ever. Never rewrite a sample to make these pass."""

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
from gridrisk.config.job import load_job
from gridrisk.errors import InputError, StoreError
from gridrisk.store.format.changes import conflicts
from gridrisk.store.writing.writer import Writer
from gridrisk.sweep.execution.running import Sweep
from tests.store.sweeps import files

REPOSITORY = Path(__file__).parents[2]
SAMPLES = REPOSITORY / "storage/samples"
SAMPLE = SAMPLES / "format-1.zarr"
DIGESTS = {
    "format-1": "3c2580aea2dc4f4c837484268c985e5b6994d9aecfda04563f2f367fc8059988",
    "format-1-creditors": "c481ad97ab878878cbe6df35cadf131aedadf06183563cca5460bdeb72b58dd0",
    "format-1-slices": "4ee2d19a88df5bfb1284eae7473ba4d0721a6fa6961862df9e884acef1e6861e",
    "format-1-words": "d5f18f45c798b9c0609219b184e8b192fecfa8316a0202ba44f80561f67663cb",
}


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


@pytest.mark.parametrize("name", DIGESTS)
def test_a_sample_is_as_it_was_frozen(name):
    content = repr(sorted(files(SAMPLES / f"{name}.zarr").items()))
    assert hashlib.sha256(content.encode()).hexdigest() == DIGESTS[name]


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


@pytest.mark.parametrize("horizon", [1, 2])
def test_the_grown_sample_with_a_book_and_creditors(horizon):
    face, assets = np.array([300, 600, 100]), np.array([400, 1000, 110])

    def shortfall(debt):
        """E[(debt − V)⁺] of all firms together: Black and Scholes's put, at the assets' own drift."""
        forward, spread = assets * math.exp(0.17 * horizon), 0.35 * math.sqrt(horizon)
        score = np.log(debt / forward) / spread + spread / 2
        return (debt * stats.norm.cdf(score) - forward * stats.norm.cdf(score - spread)).sum()

    results = gridrisk.open(SAMPLES / "format-1-creditors.zarr")
    for creditors, creditor, amount in (
        ("single", "all", shortfall(face)),
        ("subordinated", "senior", shortfall(face / 2)),
        ("subordinated", "junior", shortfall(face) - shortfall(face / 2)),
    ):
        cell = {"creditors": creditors, "creditor": creditor, "horizon": horizon}
        assert results.value("expected_loss", cell, currency=True) == pytest.approx(amount, rel=1e-5)
        # This one is read off the stored curve.
        whole = results.value("tranche_loss", cell, tranche="0-1")
        assert whole == pytest.approx(results.value("expected_loss", cell), rel=2e-3)
    copula = results.query("copula_density", creditors="subordinated", horizon=horizon)
    assert np.mean(copula["copula_density"]) == pytest.approx(1)


def test_the_sample_with_contributions_and_a_limit_in_currency():
    results = gridrisk.open(SAMPLES / "format-1-slices.zarr")
    done, waiting = results.query("expected_loss_contribution", slice="country/PL", currency=True)
    assert done["expected_loss_contribution"] == pytest.approx((1300 * 0.05 + 700 * 0.1) / 2)
    assert math.isnan(waiting["expected_loss_contribution"])
    assert (results.status().done, results.status().incomplete) == (2, 1)
    limits = [(row["unit"], row["bound"], row["state"]) for row in results.headroom()]
    assert limits == [("currency", 100, "open"), ("fraction", 0.02, "holds")]


def test_the_sample_with_an_axis_of_words_and_numbers():
    results = gridrisk.open(SAMPLES / "format-1-words.zarr")
    assert results.dimensions["eta"] == ("calibrate", 5)
    assert results.query("eta_used")["eta_used"] == pytest.approx([21.981783, 5])


@pytest.mark.parametrize("name", DIGESTS)
def test_a_samples_job_still_continues_it(name):
    """Fails when a key is renamed or recorded otherwise, or a default moves: no older store would resume."""
    now = Sweep.of(load_job(SAMPLES / f"{name}.yaml")).description
    # Only a new numerical version may end that.
    then = gridrisk.open(SAMPLES / f"{name}.zarr")._description
    as_then = replace(now, settings={**now.settings, "numerical_version": then.settings["numerical_version"]})
    assert conflicts(then, as_then) == []


def test_a_run_adds_no_cells_to_those_of_an_older_numerical_version(sample, tmp_path):
    store = shutil.copytree(SAMPLE, tmp_path / "s")
    refusal = r"numerical_version was 1, and is now \d+ \(these releases .* Choose another store.path"
    with pytest.raises(StoreError, match=refusal):
        gridrisk.run(SAMPLES / "format-1.yaml", [f"store.path={store}"], progress=False)
    assert files(store) == files(SAMPLE)
    assert gridrisk.open(store).query("value_at_risk").records() == sample.query("value_at_risk").records()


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
