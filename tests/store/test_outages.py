"""A bucket whose service fails for a while: moto's server on loopback, with injected errors."""

import itertools
import signal
import socket
import subprocess
import sys
import threading
import time

import pytest

import gridrisk
from gridrisk.errors import StoreError
from gridrisk.store.backends import lease, retrying
from gridrisk.store.writing.writer import Writer
from tests.store.buckets import Outages, use_endpoint
from tests.store.sweeps import files, fill, pack, ragged
from tests.store.test_crashes import COARSE, FINE, done_cells
from tests.store.test_s3 import Bucket, endpoint, foreign_claim  # noqa: F401

# ruff: noqa: F811

pytestmark = pytest.mark.slow


@pytest.fixture
def service(endpoint, monkeypatch):
    """gridrisk reaches the bucket through the faulty service, and the test through the sound one."""
    service = Outages()
    with service.served() as address:
        use_endpoint(address, monkeypatch)
        service.bucket = Bucket(endpoint)
        yield service


def busy_for(seconds):
    end = time.monotonic() + seconds
    return lambda *_: "busy" if time.monotonic() < end else None


def test_an_outage_longer_than_the_lease_is_waited_out(service, monkeypatch, tmp_path, caplog):
    monkeypatch.setattr(lease, "LEASE_SECONDS", 3.0)
    with Writer(service.bucket.url, COARSE) as writer:
        service.fault = busy_for(7)
        writer.add(pack(COARSE, range(4), ragged))
    fill(tmp_path / "s", COARSE, ragged)
    assert service.bucket.files() == files(tmp_path / "s")
    assert "S3 answered SlowDown. Trying again" in caplog.text


def test_scattered_errors_and_lost_answers_leave_the_same_store(service, monkeypatch, tmp_path):
    monkeypatch.setattr(retrying, "_FIRST_PAUSE", 0.001)
    faults = itertools.cycle([None, None, "lost", None, "busy", None, None])
    # The answer to the first write of the lock is lost too.
    first = iter(["lost"])
    service.fault = lambda *request: (
        next(first, None) if request[0] == "PUT" and request[1].endswith(".lock") else next(faults)
    )
    for path in service.bucket.url, tmp_path / "s":
        fill(path, COARSE, ragged)
        fill(path, FINE, ragged)
    assert service.bucket.files() == files(tmp_path / "s")
    assert gridrisk.open(service.bucket.url).dataset.expected_loss.notnull().all()


@pytest.mark.parametrize("has_ended", [False, True])
def test_nothing_is_written_once_another_run_took_over_during_an_outage(service, monkeypatch, has_ended):
    monkeypatch.setattr(lease, "LEASE_SECONDS", 1.5)
    bucket = service.bucket
    with pytest.raises(StoreError, match="taken over"), Writer(bucket.url, COARSE) as writer:
        # These writes begin under a fresh lease, and are still being tried when it has run out.
        monkeypatch.setattr("gridrisk.store.writing.writer._BUFFER_BYTES", 1)
        service.fault = lambda method, _: "busy" if method == "PUT" else None
        writer.add(pack(COARSE, [0], ragged))
        time.sleep(2)
        bucket.put("s.zarr/.lock", foreign_claim())
        if has_ended:
            bucket.client.delete_object(Bucket=bucket.name, Key="nightly/s.zarr/.lock")
        before, service.fault = bucket.files(), lambda *_: None
    assert bucket.files() == before


def test_a_server_that_is_restarted(endpoint, monkeypatch):
    service, again, stop = Outages(), threading.Event(), threading.Event()
    with service.served() as address:
        use_endpoint(address, monkeypatch)
        writer = Writer((bucket := Bucket(endpoint)).url, COARSE)

    def restart():
        time.sleep(4)
        with service.served(int(address.rpartition(":")[2])):
            again.set()
            stop.wait()

    (thread := threading.Thread(target=restart)).start()
    try:
        with writer:
            writer.add(pack(COARSE, range(4), ragged))
        assert again.is_set() and done_cells(bucket.url) == 4
    finally:
        stop.set()
        thread.join()


def test_patience_ends_and_the_run_can_be_resumed(service, monkeypatch):
    monkeypatch.setattr(retrying, "WRITER_SECONDS", 1.0)
    with (
        pytest.raises(StoreError, match=r"SlowDown\. It was tried for"),
        Writer(service.bucket.url, COARSE) as w,
    ):
        service.fault = lambda method, path: "busy" if method == "PUT" and ".lock" not in path else None
        w.add(pack(COARSE, range(4), ragged))
    service.fault = lambda *_: None
    assert fill(service.bucket.url, COARSE, ragged) == 4


def test_an_address_that_never_answers_is_not_waited_for(monkeypatch):
    monkeypatch.setattr(retrying, "_STRANGER_SECONDS", 0.3)
    with socket.socket() as closed:
        closed.bind(("127.0.0.1", 0))
        use_endpoint(f"http://127.0.0.1:{closed.getsockname()[1]}", monkeypatch)
        with pytest.raises(StoreError, match=r"AWS_ENDPOINT_URL\. It was tried for \d s"):
            gridrisk.open("s3://bucket/s.zarr")


def test_a_run_can_be_stopped_during_an_outage(service):
    is_down = threading.Event()

    def fault(method, path):
        if method == "PUT" and "/expected_loss/" in path and "zarr.json" not in path:
            is_down.set()
        return "busy" if is_down.is_set() else None

    service.fault = fault
    words = ("run", "model=gaussian_copula", f"store.path={service.bucket.url}", "cluster.workers=1")
    with subprocess.Popen(
        [sys.executable, "-m", "gridrisk", *words], stderr=subprocess.PIPE, text=True
    ) as run:
        try:
            assert is_down.wait(300)
            run.send_signal(signal.SIGTERM)
            told = run.communicate(timeout=120)[1]
        finally:
            run.kill()
    assert run.returncode and "SlowDown. It was tried for" in told and "Traceback" not in told
