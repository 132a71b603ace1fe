import shutil
import subprocess
import sys
import tomllib
import zipfile
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]
PROJECT = tomllib.loads((ROOT / "pyproject.toml").read_text())


def test_every_package_is_listed():
    found = {".".join(path.parent.relative_to(ROOT).parts) for path in ROOT.glob("gridrisk/**/__init__.py")}
    assert set(PROJECT["tool"]["setuptools"]["packages"]) == found | {"gridrisk.conf", "gridrisk.jobs"}


def test_the_help_starts_without_the_heavy_libraries():
    probe = "import sys, gridrisk.cli.app as a; a.build_app(); print(*sys.modules)"
    loaded = subprocess.run(
        [sys.executable, "-c", probe], capture_output=True, text=True, check=True
    ).stdout.split()
    assert "typer" in loaded
    assert not {"numpy", "numba", "pandas", "dask", "zarr", "hydra"} & set(loaded)


@pytest.mark.slow
def test_the_wheel_holds_every_file_and_runs_a_job_from_anywhere(tmp_path):
    source, site = tmp_path / "source", tmp_path / "site"
    for folder in "gridrisk", "conf", "jobs":
        shutil.copytree(ROOT / folder, source / folder, ignore=shutil.ignore_patterns("__pycache__"))
    files = [path.relative_to(source).as_posix() for path in source.rglob("*") if path.is_file()]
    for name in "pyproject.toml", "README.md":
        shutil.copy(ROOT / name, source)
    subprocess.run(
        [sys.executable, "-m", "pip", "wheel", "-q", "--no-deps", "-w", tmp_path, source], check=True
    )
    with zipfile.ZipFile(next(tmp_path.glob("*.whl"))) as wheel:
        packed = {name for name in wheel.namelist() if ".dist-info/" not in name}
        wheel.extractall(site)
    assert packed == {name if name.startswith("gridrisk/") else f"gridrisk/{name}" for name in files}
    assert "gridrisk/py.typed" in packed

    script = (
        f"import sys; sys.path.insert(0, {str(site)!r}); import gridrisk\n"
        "results = gridrisk.run('overnight_stress', ['scenario=calm', 'model.correlation=0.1'])\n"
        "print(gridrisk.__file__, results.status().done)"
    )
    done = subprocess.run([sys.executable, "-c", script], cwd=tmp_path, capture_output=True, text=True)
    assert done.stdout.split() == [str(site / "gridrisk" / "__init__.py"), "6"], done.stderr
