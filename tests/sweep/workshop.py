"""A folder in which tests use gridrisk as a user would: by its command, with real processes on loopback."""

import configparser
import importlib
import json
import os
import shlex
import shutil
import subprocess
import sys
import time
import tomllib
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

import psutil
import pytest

import gridrisk
from gridrisk import registry
from gridrisk.cli import main
from gridrisk.errors import StoreError

ROOT = Path(__file__).parents[2]
PATIENCE = 300
_ON_LOOPBACK = ("--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0")


class Ended(NamedTuple):
    status: int
    out: str
    err: str


class Running:
    """A process whose output goes to files, so that it never waits for a reader."""

    def __init__(self, command, stem, **options):
        self._out, self._err = Path(f"{stem}.out"), Path(f"{stem}.err")
        with self._out.open("w") as out, self._err.open("w") as err:
            self.process = subprocess.Popen(
                command, stdout=out, stderr=err, start_new_session=True, **options
            )

    @property
    def log(self):
        return self._err.read_text()

    def wait_for(self, condition):
        """Wait while the process lives."""

        def is_met():
            has_ended = self.process.poll() is not None
            found = condition()
            assert found or not has_ended, self.log
            return found

        return wait_until(is_met)

    def finish(self):
        return Ended(self.process.wait(PATIENCE), self._out.read_text(), self.log)

    def children(self):
        with suppress(psutil.Error):
            if self.process.poll() is None:
                return psutil.Process(self.process.pid).children(recursive=True)
        return []

    def kill(self):
        children = self.children()
        self.process.kill()
        for child in children:
            with suppress(psutil.Error):
                child.kill()
        self.process.wait()


class Workshop:
    """The current folder, with `model=coin` installed as a user's package would install it."""

    def __init__(self, folder, capsys):
        self.folder, self._capsys = folder, capsys
        self.started = []

    def __call__(self, line):
        """Run a command of gridrisk in this process."""
        self._capsys.readouterr()
        with pytest.raises(SystemExit) as stop:
            main(shlex.split(line))
        return Ended(stop.value.code or 0, *self._capsys.readouterr())

    def refusal(self, line):
        """The message with which a command refuses bad input."""
        status, out, err = self(line)
        assert (status, out) == (2, ""), err
        assert len(err.splitlines()) <= 2
        return err

    def install(self, project):
        """Make a project's entry points known as pip would, here and to processes that start later."""
        described = tomllib.loads((project / "pyproject.toml").read_text())["project"]
        metadata = self.folder / "site" / f"{project.name}-1.dist-info"
        metadata.mkdir()
        (metadata / "METADATA").write_text(f"Name: {described['name']}\nVersion: 1\n")
        points = configparser.ConfigParser()
        points.read_dict(described["entry-points"])
        with (metadata / "entry_points.txt").open("w") as file:
            points.write(file)
        for module in project.glob("*.py"):
            shutil.copy(module, metadata.parent)
        importlib.invalidate_caches()
        _forget_models()

    def start(self, line, **options):
        """Start a command of gridrisk in a process of its own."""
        return self.spawn([sys.executable, "-m", "gridrisk", *shlex.split(line)], **options)

    def spawn(self, command, **options):
        self.started.append(Running(command, self.folder / f"process{len(self.started)}", **options))
        return self.started[-1]

    def scheduler(self, *options):
        """Start `dask scheduler`. Gives the process and its address."""
        file = self.folder / f"scheduler{len(self.started)}.json"
        running = self._dask("scheduler", "--port", "0", "--scheduler-file", file, *options)
        running.wait_for(lambda: file.exists() and file.read_text().rstrip().endswith("}"))
        return running, json.loads(file.read_text())["address"]

    def worker(self, address, *options):
        """Start `dask worker`, and wait until it has joined."""
        running = self._dask("worker", address, "--nthreads", "1", *(options or ["--no-nanny"]))
        running.wait_for(lambda: "Registered to" in running.log)
        return running

    def _dask(self, *arguments):
        elsewhere = self.folder / "elsewhere"
        elsewhere.mkdir(exist_ok=True)
        return self.spawn([sys.executable, "-m", "dask", *map(str, arguments), *_ON_LOOPBACK], cwd=elsewhere)


@pytest.fixture
def workshop(tmp_path, monkeypatch, capsys):
    package = tmp_path / "site" / "toys-1.dist-info"
    package.mkdir(parents=True)
    (package / "METADATA").write_text("Metadata-Version: 2.1\nName: toys\nVersion: 1\n")
    (package / "entry_points.txt").write_text("[gridrisk.models]\ncoin = tests.sweep.toys:Coin\n")
    monkeypatch.syspath_prepend(package.parent)
    monkeypatch.setenv("PYTHONPATH", os.pathsep.join(map(str, (package.parent, ROOT))))
    monkeypatch.chdir(tmp_path)
    _forget_models()
    place = Workshop(tmp_path, capsys)
    yield place
    for running in place.started:
        running.kill()
    _forget_models()


def _forget_models():
    registry._entry_points.cache_clear()
    registry.lookup.cache_clear()
    registry.engines.cache_clear()


def wait_until(condition):
    deadline = time.monotonic() + PATIENCE
    while not (found := condition()):
        assert time.monotonic() < deadline, "What the test waits for has not happened."
        time.sleep(0.1)
    return found


def done(path):
    """How many cells a store holds, or 0 before it is set up."""
    try:
        return gridrisk.open(path).status().done
    except StoreError:
        return 0


def stored(path):
    """Every byte of a store, but for its lock."""
    files = [file for file in Path(path).rglob("*") if file.is_file() and file.name != ".lock"]
    assert files
    return {str(file.relative_to(path)): file.read_bytes() for file in files}


def journal(path="journal"):
    """A coin's journal: for each solve its process, thread limit, chance and loss."""
    lines = Path(path).read_text().splitlines() if Path(path).exists() else []
    return [tuple(line.split()) for line in lines]


def is_gone(process):
    try:
        return process.status() == psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return True
