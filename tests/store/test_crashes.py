"""Whenever a writer stops, all that is marked done is right, and the next run ends as if nothing happened."""

import errno
import itertools
import os
import random
import shutil
import signal
import subprocess
import sys
import threading
import time
from pathlib import Path

import numpy as np
import pytest
import xarray as xr

import gridrisk
from gridrisk.errors import StoreError
from gridrisk.risk.outputs import Layout, OutputSpec, full_layout
from gridrisk.risk.request import Request
from gridrisk.store.backends.local import LocalBackend
from gridrisk.store.writing.writer import Writer
from tests.store.sweeps import contents, describe, files, fill, pack, ragged

LAYOUT = full_layout(Request(levels=(0.99, 0.999)), Layout())
COARSE = describe(layout=LAYOUT, correlation=[0, 1], size=[10, 100])
FINE = describe(layout=LAYOUT, correlation=[0, 0.5, 1], size=[10, 50, 100])
LONG = describe(layout=LAYOUT, correlation=np.linspace(0, 1, 30), size=range(10, 50))
REPOSITORY = Path(__file__).parents[2]


def done_cells(path):
    """Check every cell that is marked done, and count them."""
    table = gridrisk.open(path).query(["value_at_risk", "expected_loss"], level=[0.6, 0.99])
    done = [row for row in table if row["status"] == "done"]
    for row in done:
        solved = ragged(**row)
        assert (row["value_at_risk"], row["expected_loss"]) == (
            solved.value_at_risk(row["level"]),
            solved.expected_loss,
        )
    return len(done) // 2


def stopped_after(writes, work):
    """Do some work on a disk that takes so many writes and no more. Says whether that cut it short."""
    count, put = itertools.count(), LocalBackend.put

    def limited(backend, key, data):
        if next(count) >= writes:
            raise StoreError("The power is off.")
        put(backend, key, data)

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(LocalBackend, "put", limited)
        try:
            work()
        except StoreError:
            return True
    return False


@pytest.mark.slow
@pytest.mark.parametrize("start", ["nothing", "coarse", "overwritten"])
def test_a_stop_after_any_number_of_writes(tmp_path, start, monkeypatch):
    # The stop is simulated, so the thousands of waits for the disk would show nothing.
    monkeypatch.setattr(os, "fsync", lambda descriptor: None)
    store = tmp_path / "s"
    fill(tmp_path / "fresh", FINE, ragged)
    fill(tmp_path / "coarse", COARSE, ragged)
    for writes in itertools.count():
        shutil.rmtree(store, ignore_errors=True)
        if start != "nothing":
            shutil.copytree(tmp_path / "coarse", store)
        if not stopped_after(writes, lambda: fill(store, FINE, ragged, overwrite=start == "overwritten")):
            break
        if start == "coarse":
            assert done_cells(store) >= 4
            old = xr.open_zarr(store, chunks=None).expected_loss.sel(correlation=1, size=100)
            assert old.item() == ragged(1, size=100).expected_loss
        else:
            try:
                done_cells(store)
            except StoreError as error:
                assert "no results yet" in str(error) or "nothing is there" in str(error)
        fill(store, FINE, ragged)
        assert contents(store) == contents(tmp_path / "fresh")
    assert writes > 40


@pytest.mark.slow
def test_a_stop_while_an_analysis_is_added_loses_nothing(tmp_path, monkeypatch):
    monkeypatch.setattr(os, "fsync", lambda descriptor: None)
    layout = LAYOUT | Layout({"mine": OutputSpec("Mine")})
    wider = describe({"seed": 0, "analyses.mine": "mine"}, layout=layout, correlation=[0, 1], size=[10, 100])

    def add(path):
        fill(path, wider, lambda **cell: ragged(**cell).amended(extras={"mine": 7.0}))

    add(tmp_path / "fresh")
    fill(tmp_path / "coarse", COARSE, ragged)
    store, counts = tmp_path / "s", set()
    for writes in itertools.count():
        shutil.rmtree(store, ignore_errors=True)
        shutil.copytree(tmp_path / "coarse", store)
        if not stopped_after(writes, lambda: add(store)):
            break
        assert done_cells(store) == 4
        if "mine" in (results := gridrisk.open(store)).outputs:
            assert all(row["mine"] == 7 or "again" in row["warning"] for row in results.query("mine"))
            counts.add(results.status().incomplete)
        add(store)
        assert contents(store) == contents(tmp_path / "fresh")
    assert counts == {0, 4}


def test_growth_that_was_cut_short_leaves_nothing_to_a_different_growth(tmp_path):
    other = describe(layout=LAYOUT, correlation=[0, 1, 0.2], size=[5, 10, 100])
    fill(tmp_path / "s", COARSE, ragged)
    put = LocalBackend.put

    def all_but_the_root(backend, key, data):
        if key == "zarr.json":
            raise StoreError("The power is off.")
        put(backend, key, data)

    with pytest.MonkeyPatch.context() as patch, pytest.raises(StoreError, match="power"):
        patch.setattr(LocalBackend, "put", all_but_the_root)
        Writer(tmp_path / "s", FINE)
    assert fill(tmp_path / "s", other, ragged) == 5
    assert done_cells(tmp_path / "s") == 9


def test_data_is_synced_before_its_mark_appears(tmp_path, monkeypatch):
    events, guard = [], threading.Lock()
    fsync, rename = os.fsync, Path.replace

    def syncing(descriptor):
        fsync(descriptor)
        with guard:
            events.append(("synced", os.fstat(descriptor).st_ino))

    def renaming(source, target):
        with guard:
            assert ("synced", source.stat().st_ino) in events
            events.append(("renamed", target))
            return rename(source, target)

    with Writer(tmp_path / "s", FINE) as writer:
        monkeypatch.setattr(os, "fsync", syncing)
        monkeypatch.setattr(Path, "replace", renaming)
        writer.add(pack(FINE, range(9), ragged))
    renames = [(at, target) for at, (kind, target) in enumerate(events) if kind == "renamed"]
    *data, (marked, mark) = renames
    assert mark.parent.name == "status"
    assert len(data) > 10
    for at, target in data:
        assert ("synced", target.parent.stat().st_ino) in events[at:marked]


def test_a_full_disk_is_named_and_loses_nothing_that_was_stored(tmp_path, monkeypatch):
    def full(descriptor):
        raise OSError(errno.ENOSPC, "No space left on device")

    writer = Writer(tmp_path / "s", FINE)
    writer.add(pack(FINE, range(4), ragged))
    writer.flush()
    monkeypatch.setattr(os, "fsync", full)
    with pytest.raises(StoreError, match=r"disk is full.*run the same command again"), writer:
        writer.add(pack(FINE, range(4, 9), ragged))
    monkeypatch.undo()
    assert done_cells(tmp_path / "s") == 4
    assert not list((tmp_path / "s").glob(".*"))
    fill(tmp_path / "fresh", FINE, ragged)
    assert fill(tmp_path / "s", FINE, ragged) == 5
    assert files(tmp_path / "s") == files(tmp_path / "fresh")


def start_writer(path, setup=""):
    """A process that writes LONG a few cells at a time, and prints a line once it holds the lock."""
    code = f"""
import sys
from tests.store.test_crashes import *
{setup}
with Writer(sys.argv[1], LONG) as writer:
    print(flush=True)
    for cells in writer.todo(7):
        writer.add(pack(LONG, cells, ragged))
        writer.flush()
    sys.stdin.read()
"""
    pipes = dict.fromkeys(("stdin", "stdout", "stderr"), subprocess.PIPE)
    process = subprocess.Popen([sys.executable, "-c", code, str(path)], cwd=REPOSITORY, **pipes)
    assert process.stdout.readline(), process.stderr.read().decode()
    return process


@pytest.mark.slow
def test_a_writer_killed_at_random_moments_ends_with_the_same_store(tmp_path):
    moments, done = random.Random(0), 0
    for _ in range(6):
        with start_writer(tmp_path / "s") as process:
            try:
                with pytest.raises(StoreError, match=f"process {process.pid} "):
                    Writer(tmp_path / "s", LONG)
                # Reading while it writes.
                assert done_cells(tmp_path / "s") >= done
                time.sleep(moments.uniform(0, 0.2))
            finally:
                process.send_signal(signal.SIGKILL)
        assert gridrisk.open(tmp_path / "s").status().writer is None
        earlier, done = done, done_cells(tmp_path / "s")
        assert done >= earlier
    assert fill(tmp_path / "s", LONG, ragged) == LONG.size - done
    fill(tmp_path / "fresh", LONG, ragged)
    assert files(tmp_path / "s") == files(tmp_path / "fresh")


@pytest.mark.slow
def test_a_write_that_the_kernel_cuts_off_midway(tmp_path):
    limit = "import resource; resource.setrlimit(resource.RLIMIT_FSIZE, (60_000, 60_000))"
    with start_writer(tmp_path / "s", limit) as process:
        _, errors = process.communicate(timeout=120)
    assert b"The disk is full" in errors
    assert 0 < done_cells(tmp_path / "s") < LONG.size
    for name in "s", "fresh":
        fill(tmp_path / name, LONG, ragged)
    assert files(tmp_path / "s") == files(tmp_path / "fresh")
