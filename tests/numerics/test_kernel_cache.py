"""A cached kernel is the one that was asked for, whatever happened to the cache before."""

import os
import subprocess
import sys

import pytest

KERNEL = """
from gridrisk.numerics.compiled import kernel

FACTOR = {factor}

@kernel
def scale(number):
    return FACTOR * number
"""
#: Room for a small index, but not for machine code.
FULL_DISK = "import resource; resource.setrlimit(resource.RLIMIT_FSIZE, (3000, 3000))"


class Project:
    """A file with one kernel, which each call runs in a new process."""

    def __init__(self, folder):
        self.folder = folder
        self.write(factor=2)

    def write(self, factor):
        (self.folder / "scaling.py").write_text(KERNEL.format(factor=factor))

    def entries(self):
        return {file: file.read_bytes() for file in (self.folder / "cache").rglob("*") if file.is_file()}

    def run(self, code, **variables):
        return subprocess.run(
            [sys.executable, "-B", "-c", code],
            cwd=self.folder,
            env=os.environ | {"NUMBA_CACHE_DIR": str(self.folder / "cache")} | variables,
            capture_output=True,
            text=True,
            check=False,
        )

    def scale(self, *numbers, before=""):
        """The results, and how many of them needed compiling."""
        shown = f"print(*map(scale, {numbers}), len(scale.stats.cache_misses))"
        ran = self.run(f"{before}\nfrom scaling import scale\n{shown}")
        assert ran.returncode == 0, ran.stderr
        *results, compiled = ran.stdout.split()
        return results, int(compiled)


@pytest.fixture
def project(tmp_path):
    return Project(tmp_path)


def test_each_signature_is_compiled_once(project):
    assert project.scale(7, 1.5) == (["14", "3.0"], 2)
    assert project.scale(1.5, 7) == (["3.0", "14"], 0)


def test_a_write_that_was_cut_short_does_not_bring_old_code_back(project):
    project.scale(7)
    project.write(factor=30)
    project.run(f"{FULL_DISK}\nfrom scaling import scale\nscale(7)")
    assert project.scale(7) == (["210"], 1)


def test_a_full_disk_costs_only_the_caching(project):
    assert project.scale(7, before=FULL_DISK) == (["14"], 1)
    assert not project.entries()


@pytest.mark.parametrize("library", ["numba", "numpy"])
def test_environments_that_share_a_folder_keep_their_own_kernels(project, library):
    project.scale(7)
    ours = project.entries()
    other = f"import numba, {library}; {library}.__version__ += '+other'"
    assert project.scale(7, before=other) == (["14"], 1)
    assert ours.items() < project.entries().items()


def test_a_damaged_entry_is_compiled_again(project):
    project.scale(7)
    for file, content in project.entries().items():
        file.write_bytes(content[: len(content) // 2])
    assert project.scale(7) == (["14"], 1)
    assert project.scale(7) == (["14"], 0)


def test_kernels_run_as_python_for_a_debugger(project):
    ran = project.run("from scaling import scale; print(scale(7))", NUMBA_DISABLE_JIT="1")
    assert ran.stdout.split() == ["14"], ran.stderr
