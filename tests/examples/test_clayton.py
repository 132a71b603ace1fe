"""The documented plug-in, found through its entry point by fresh processes."""

import json
import os
import re
import subprocess
import sys
import tomllib
from pathlib import Path

import mpmath as mp
import numpy as np
import pytest
import xarray

from gridrisk import registry
from tests.models.count_laws import from_joint, tails

ROOT = Path(__file__).parents[2]
PACKAGE = ROOT / "examples" / "clayton"


def clayton_counts(size, dependence, pd=0.0329):
    return from_joint(size, lambda j: (j * (mp.mpf(pd) ** -dependence - 1) + 1) ** (-1 / mp.mpf(dependence)))


@pytest.fixture
def python(tmp_path):
    """Runs Python with the example installed: its module on the path, and the metadata that pip writes."""
    project = tomllib.loads((PACKAGE / "pyproject.toml").read_text())["project"]
    metadata = tmp_path / "site" / f"gridrisk_clayton-{project['version']}.dist-info"
    metadata.mkdir(parents=True)
    (metadata / "METADATA").write_text(f"Name: {project['name']}\nVersion: {project['version']}\n")
    ((group, points),) = project["entry-points"].items()
    lines = [f"[{group}]", *(f"{name} = {target}" for name, target in points.items())]
    (metadata / "entry_points.txt").write_text("\n".join(lines))
    environment = os.environ | {"PYTHONPATH": os.pathsep.join(map(str, (metadata.parent, PACKAGE)))}

    def run(*arguments):
        done = subprocess.run(
            [sys.executable, *arguments], cwd=tmp_path, env=environment, capture_output=True, text=True
        )
        assert done.returncode == 0, done.stderr
        return done.stdout

    return run


@pytest.mark.parametrize("name", ["gridrisk_clayton.py", "pyproject.toml"])
def test_the_manual_shows_the_example_in_full(name):
    manual = (ROOT / "docs" / "extending.md").read_text(encoding="utf-8")
    assert (PACKAGE / name).read_text(encoding="utf-8") in manual


def test_the_manuals_model_with_its_own_method_runs(python):
    manual = (ROOT / "docs" / "extending.md").read_text(encoding="utf-8")
    script = next(each for each in re.findall(r"```python\n(.*?)```", manual, re.S) if "Shocks" in each)
    assert python("-c", script) == "0.6\n"  # 2⁻⁷ is the first power below 1%.


def test_it_is_swept_on_worker_processes(python, tmp_path):
    python(
        *("-m", "gridrisk", "run", "model=clayton", "model.size=40,80", "model.dependence=0.1,0.5,2"),
        *("method=exact", "thresholds=[0.251]", "cluster.workers=2", "store.path=out.zarr"),
    )
    surface = xarray.open_zarr(tmp_path / "out.zarr", consolidated=False).exceedance_probability
    for size in (40, 80):
        expected = [tails(clayton_counts(size, dependence))[size // 4] for dependence in (0.1, 0.5, 2)]
        assert surface.sel(size=size).values.ravel() == pytest.approx(expected, rel=1e-5)


@pytest.mark.slow
def test_it_gets_every_method(python):
    script = (
        "import gridrisk, sys\n"
        "for method in sys.argv[1:]:\n"
        "    print(gridrisk.solve({'name': 'clayton', 'size': 5000}, method).expected_shortfall(0.99))"
    )
    methods = [name for name in registry.names("method") if name != "fourier"]  # That needs a book of loans.
    shortfalls = [float(line) for line in python("-c", script, *methods).split()]
    assert shortfalls == pytest.approx([shortfalls[0]] * len(methods), rel=0.01)


@pytest.mark.slow
def test_equity_can_count_its_defaults(python):
    output = python("-m", "gridrisk", "solve", "model=equity", "model/credit=clayton", "--format", "json")
    eta = json.loads(output)["eta_used"]
    assert clayton_counts(125, 0.2) @ (eta / (eta + 1)) ** np.arange(126) == pytest.approx(np.exp(-0.15))
