"""The documented engine and analysis, found through their entry points, from `solve` to a plot."""

import json
import shutil
from pathlib import Path

import numpy as np
import pytest
import xarray
from scipy import stats

import gridrisk

ROOT = Path(__file__).parents[2]
PACKAGE = ROOT / "examples" / "actuarial"
JOB = "run model=creditrisk_plus model.sector_variance=0.5,1 method=exact,limit store.path=out.zarr"


def limit(variance, periods):
    return stats.gamma.isf(1 / np.array(periods), 1 / variance, scale=0.0329 * variance)


def test_the_manual_shows_the_example_in_full():
    manual = (ROOT / "docs" / "extending.md").read_text(encoding="utf-8")
    assert (PACKAGE / "gridrisk_actuarial.py").read_text(encoding="utf-8") in manual


def test_one_cell_is_solved_and_analysed(workshop):
    cell = "solve model=creditrisk_plus method=limit"
    assert "no such method" in workshop.refusal(cell)
    workshop.install(PACKAGE)
    assert "needs model.sector_variance" in workshop.refusal(cell)
    assert "Did you mean 'return_periods'" in workshop.refusal("solve analyses=return_period")
    printed = workshop(f"{cell} model.sector_variance=2 analyses=[return_periods] --format json").out
    assert json.loads(printed)["return_loss"] == pytest.approx(limit(2, [10, 100, 1000]), rel=1e-4)


def test_a_sweep_on_remote_workers_is_stored_queried_and_plotted(workshop):
    workshop.install(PACKAGE)
    _, address = workshop.scheduler()
    workshop.worker(address)
    line = f"{JOB} analyses.return_periods.decades=2,4 cluster=remote cluster.address={address}"
    ended = workshop(line)
    assert ended.status == 0, ended.err

    stored = xarray.open_zarr("out.zarr", consolidated=False).return_loss.sel(sector_variance=0.5, decades=4)
    assert stored.sel({"method": "limit"}).values == pytest.approx(limit(0.5, stored.period), rel=1e-4)
    counts = stats.nbinom.isf(1 / stored.period, 2, 2 / (2 + 125 * 0.0329))
    assert stored.sel({"method": "exact"}).values == pytest.approx(counts / 125)
    results = gridrisk.open("out.zarr")
    asked = {"method": "limit", "decades": 4, "period": 100}
    assert results.value("return_loss", sector_variance=1, **asked) == pytest.approx(limit(1, 100), rel=1e-4)
    drawn = gridrisk.plot(results, "return_loss", **asked).axes[0].lines[0]
    assert drawn.get_ydata() == pytest.approx([limit(0.5, 100), limit(1, 100)], rel=1e-4)

    # A new version of the engine may not add to the store.
    engine = gridrisk.registry.plug_in_engines()[0]
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(engine, "numerical_version", 2, raising=False)
        assert "GammaLimit 2" in workshop(line).err


def test_a_worker_without_the_engine_refuses_the_run(workshop):
    workshop.install(PACKAGE)
    _, address = workshop.scheduler()
    workshop.worker(address)
    gridrisk.registry.plug_in_engines()
    (workshop.folder / "site" / "gridrisk_actuarial.py").unlink()
    shutil.rmtree(workshop.folder / "site" / "actuarial-1.dist-info")
    ended = workshop(f"run method=exact cluster=remote cluster.address={address}")
    assert ended.status == 2
    assert "gridrisk_actuarial" in ended.err
