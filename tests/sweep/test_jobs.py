"""Every shipped job runs, on the two ends of each axis."""

import numpy as np
import pytest

import gridrisk
from gridrisk.config.job import load_job, shipped_jobs
from gridrisk.sweep.execution.running import Sweep


@pytest.mark.slow
@pytest.mark.parametrize("name", shipped_jobs())
def test_a_shipped_job_runs(workshop, name):
    axes = Sweep.of(load_job(name)).plan.grid.axes
    # A short list of words, such as the scenarios, is run whole.
    long = [axis for axis in axes if not all(isinstance(label, str) for label in axis.labels)]
    shrunk = {axis.key: [axis.labels[0], axis.labels[-1]] for axis in long}
    results = gridrisk.run(name, shrunk | {"cluster.workers": 1}, progress=False)
    assert results.path == f"storage/{name}.zarr"
    data = results.dataset
    solved = np.isfinite(data.value_at_risk)
    # Along `creditor`, a cell has only its own creditors.
    assert (solved.any("creditor") if "creditor" in data.dims else solved).all()
    assert not (data.expected_shortfall < data.value_at_risk - 1e-12).any()
