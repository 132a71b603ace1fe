"""Every shipped job runs, on the ends and the middle of each axis."""

import numpy as np
import pytest

import gridrisk
from gridrisk.sweep.job import load_job, shipped_jobs
from gridrisk.sweep.running import Sweep


@pytest.mark.slow
@pytest.mark.parametrize("name", shipped_jobs())
def test_a_shipped_job_runs(workshop, name):
    axes = Sweep.of(load_job(name)).plan.grid.axes
    shrunk = {
        axis.key: [axis.labels[at] for at in (0, len(axis.labels) // 2, -1)]
        for axis in axes
        if len(axis.labels) > 3
    }
    results = gridrisk.run(name, shrunk | {"cluster.workers": 1}, progress=False)
    assert results.path == f"storage/{name}.zarr"
    data = results.dataset
    solved = np.isfinite(data.value_at_risk)
    # Along `creditor`, a cell has only its own creditors.
    assert (solved.any("creditor") if "creditor" in data.dims else solved).all()
    assert not (data.expected_shortfall < data.value_at_risk - 1e-12).any()
