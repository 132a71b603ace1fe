"""The frozen sample of a store with coordinates. Never rewrite it to make these pass."""

import hashlib
import math
import shutil

import pytest
import xarray as xr

import gridrisk
from tests.designs.sweeping import swept
from tests.store.sweeps import files
from tests.store.test_samples import SAMPLES

SAMPLE = SAMPLES / "format-1-designs.zarr"
DRAWN = (0.2235969, 0.1656787)


def test_it_is_as_it_was_frozen_and_opens_whole():
    content = repr(sorted(files(SAMPLE).items())).encode()
    assert (
        hashlib.sha256(content).hexdigest()
        == "dbb2e28e897b65f2bbdbb02fb4cc613e82971d46a60705e97fc5b3a5e7789d3e"
    )
    results = gridrisk.open(SAMPLE)
    assert results.coordinates == {"lgd": {"lgd_shift": (0, 0)}, "sample": {"correlation": DRAWN}}
    solved = results.query("pd_solved", correlation=DRAWN[1])["pd_solved"]
    assert solved == pytest.approx([math.nan, 0.08], rel=1e-5, nan_ok=True)
    assert tuple(xr.open_zarr(SAMPLE).pd_solved.correlation.values) == DRAWN


def test_its_job_still_draws_the_same_points_and_extends_it(tmp_path, monkeypatch):
    monkeypatch.setattr("gridrisk.sweep.design.describing.NUMERICAL_VERSION", 2)
    store = shutil.copytree(SAMPLE, tmp_path / "s")
    results, solved = swept(f"'{SAMPLE.with_suffix('.yaml')}' samples=3", store)
    assert (solved, results.coordinates["sample"]["correlation"][:2]) == (2, DRAWN)
