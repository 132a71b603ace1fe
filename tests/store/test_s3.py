"""Stores in a bucket of moto's server, on loopback and with dummy credentials."""

import json
import math
import signal
import subprocess
import sys
import threading
import time
import uuid

import pytest

import gridrisk
from gridrisk.errors import InputError, StoreError
from gridrisk.store.backends import lease
from gridrisk.store.writing.writer import Writer
from tests.store.buckets import SECRET, moto_server, use_endpoint
from tests.store.sweeps import describe, files, fill, pack, ragged
from tests.store.test_crashes import COARSE, FINE, LONG, done_cells, start_writer

boto3 = pytest.importorskip("boto3")
pytestmark = pytest.mark.slow


@pytest.fixture(scope="module")
def endpoint():
    with moto_server() as address:
        yield address


class Bucket:
    def __init__(self, endpoint):
        self.client = boto3.client("s3", endpoint_url=endpoint)
        self.name = uuid.uuid4().hex
        self.url = f"s3://{self.name}/nightly/s.zarr"
        self.client.create_bucket(Bucket=self.name)

    def put(self, key, data):
        self.client.put_object(Bucket=self.name, Key=f"nightly/{key}", Body=data)

    def files(self):
        keys = [each["Key"] for each in self.client.list_objects_v2(Bucket=self.name)["Contents"]]
        return {
            key.removeprefix("nightly/s.zarr/"): self.client.get_object(Bucket=self.name, Key=key)[
                "Body"
            ].read()
            for key in keys
        }


@pytest.fixture
def bucket(endpoint, monkeypatch):
    use_endpoint(endpoint, monkeypatch)
    return Bucket(endpoint)


def foreign_claim(renewal=0):
    return json.dumps({"holder": "process 7 on elsewhere", "system": "other", "pid": 7, "renewal": renewal})


def test_running_resuming_growing_and_querying(bucket, tmp_path):
    bucket.put("s.zarr.bak", "a neighbour")
    for path in bucket.url, tmp_path / "s":
        assert fill(path, COARSE, ragged, skips=lambda size, **_: size == 10) == 2
        assert fill(path, COARSE, ragged) == 2
        assert fill(path, FINE, ragged) == 5
    assert bucket.files() == files(tmp_path / "s") | {"nightly/s.zarr.bak": b"a neighbour"}
    assert done_cells(bucket.url) == 9
    results = gridrisk.open(bucket.url)
    assert (
        results.dataset.expected_loss.sel(correlation=1, size=50).item() == ragged(1, size=50).expected_loss
    )
    with pytest.raises(StoreError, match="seed was 0"):
        Writer(bucket.url, describe({"seed": 1}, correlation=[0, 0.5, 1], size=[10, 50, 100, math.inf]))


def test_a_reader_follows_a_run_and_a_second_writer_is_refused(bucket):
    with Writer(bucket.url, FINE) as writer:
        results = gridrisk.open(bucket.url)
        writer.add(pack(FINE, [4], ragged))
        writer.flush()
        assert str(results.status()) == "1 of 9 done, 8 pending; running"
        with pytest.raises(StoreError, match="Another run"):
            Writer(bucket.url, FINE)
    assert results.status().writer is None


def test_a_killed_writers_lock_clears_at_once_on_the_same_machine(bucket, tmp_path, caplog):
    with start_writer(bucket.url) as process:
        time.sleep(0.5)
        process.send_signal(signal.SIGKILL)
    assert ".lock" in bucket.files()
    for path in bucket.url, tmp_path / "s":
        with Writer(path, LONG) as writer:
            for cells in writer.todo():
                writer.add(pack(LONG, cells, ragged))
    assert bucket.files() == files(tmp_path / "s")
    assert "Waiting" not in caplog.text


def test_a_lock_from_another_machine_clears_when_it_is_not_renewed(bucket, monkeypatch, caplog):
    monkeypatch.setattr(lease, "LEASE_SECONDS", 2.0)
    bucket.put("s.zarr/.lock", foreign_claim())
    assert fill(bucket.url, COARSE, ragged) == 4
    assert ".lock" not in bucket.files()


def test_a_lock_from_another_machine_holds_while_it_is_renewed(bucket):
    stop = threading.Event()

    def renew():
        while not stop.wait(0.2):
            bucket.put("s.zarr/.lock", foreign_claim(time.time()))

    bucket.put("s.zarr/.lock", foreign_claim())
    thread = threading.Thread(target=renew)
    thread.start()
    try:
        with pytest.raises(StoreError, match="process 7 on elsewhere"):
            Writer(bucket.url, COARSE)
    finally:
        stop.set()
        thread.join()


def test_a_writer_that_was_taken_for_dead_writes_no_more(bucket, monkeypatch):
    with pytest.raises(StoreError, match="taken over"), Writer(bucket.url, COARSE) as writer:
        bucket.put("s.zarr/.lock", foreign_claim())
        before = bucket.files()
        monkeypatch.setattr(lease, "LEASE_SECONDS", 0.0)
        writer.add(pack(COARSE, [0], ragged))
    assert bucket.files() == before


def test_a_prefix_with_other_files_is_never_touched(bucket):
    bucket.put("s.zarr/notes.txt", "mine")
    with pytest.raises(StoreError, match="not a gridrisk store"):
        Writer(bucket.url, COARSE, overwrite=True)
    assert bucket.files() == {"notes.txt": b"mine"}


def test_mistakes_are_named_and_no_secret_is_repeated(bucket, monkeypatch):
    for attempt in gridrisk.open, lambda path: Writer(path, COARSE):
        with pytest.raises(StoreError, match="no such bucket"):
            attempt("s3://absent/s.zarr")
    with pytest.raises(InputError, match="never into the path") as caught:
        gridrisk.open(f"s3://dummy:{SECRET}@{bucket.name}/s.zarr")
    assert SECRET not in str(caught.value)
    monkeypatch.setattr("gridrisk.store.backends.s3._CREDENTIAL_SOURCES", ("AWS_WEB_IDENTITY_TOKEN_FILE",))
    with pytest.raises(StoreError, match="no credentials"):
        gridrisk.open(bucket.url)


def test_the_commands_run_resume_and_query(bucket):
    def gridrisk_command(*words):
        done = subprocess.run([sys.executable, "-m", "gridrisk", *words], capture_output=True, text=True)
        assert done.returncode == 0, done.stderr
        assert SECRET not in done.stdout + done.stderr
        return done

    sweep = ("run", "model=gaussian_copula", f"store.path={bucket.url}", "cluster.workers=1")
    gridrisk_command(*sweep, "model.pd=0.01,0.02")
    assert "2 are done already" in gridrisk_command(*sweep, "model.pd=0.01,0.02,0.04").stderr
    rows = json.loads(gridrisk_command("query", bucket.url, "expected_loss", "--format", "json").stdout)
    assert [row["expected_loss"] for row in rows] == pytest.approx([0.01, 0.02, 0.04])
    assert "3 of 3" in gridrisk_command("status", bucket.url).stdout
    assert not any(SECRET.encode() in data for data in bucket.files().values())
