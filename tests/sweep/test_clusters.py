"""Runs on a separate `dask scheduler` with its `dask worker`s, and into a bucket. All on loopback."""

import asyncio
import random
import socket
import ssl
import sys
import time
import warnings
from pathlib import Path

import pytest
from distributed import Client, Security

import gridrisk
from gridrisk.config.job import JOBS
from gridrisk.version import NUMERICAL_VERSION
from tests.store.buckets import SECRET, moto_server, use_endpoint
from tests.sweep.workshop import done, is_gone, journal, stored, wait_until

pytestmark = pytest.mark.slow


def remote(address):
    return f"cluster=remote cluster.address={address} cluster.connect_timeout=2m"


def test_workers_that_cannot_see_the_book_get_it_once(workshop):
    book = Path("book.csv")
    book.write_bytes((JOBS / "example_book.csv").read_bytes())
    first_row = book.read_bytes().splitlines()[1]
    line = "run model.portfolio=book.csv model.correlation=linspace(0.1,0.5,24) method=limit"
    assert workshop(f"{line} cluster.workers=1 store.path=local.zarr").status == 0

    # Dask runs this in each worker before it joins.
    Path("count.py").write_text(f"""if True:
        import os
        from distributed.comm import tcp
        def dask_setup(worker):
            unpack = tcp.from_frames
            async def counting(frames, *more, **options):
                books = sum(bytes(frame).count({first_row!r}) for frame in frames)
                with open("received", "a") as log:
                    log.write(f"{{os.getpid()}} " * books)
                return await unpack(frames, *more, **options)
            tcp.from_frames = counting
    """)
    _, address = workshop.scheduler()
    options = "--no-nanny", "--preload", Path("count.py").absolute()
    run = workshop.start(f"{line} {remote(address)} cluster.wait=10m store.path=remote.zarr")
    run.wait_for(lambda: "The cluster has no workers; waiting" in run.log)
    book.unlink()
    workers = [workshop.worker(address, *options) for _ in range(2)]
    assert run.finish().status == 0
    assert stored("remote.zarr") == stored("local.zarr")
    received = Path("elsewhere/received").read_text().split()
    assert sorted(received) == sorted(str(worker.process.pid) for worker in workers)


def test_workers_and_driver_killed_at_random_moments(workshop):
    rng, log = random.Random(1), workshop.folder / "journal"
    line = f"run model=coin model.loss=range(1,501) model.pause=0.05 model.journal={log}"
    _, address = workshop.scheduler()
    workers = [workshop.worker(address) for _ in range(2)]
    hit = f"{line} {remote(address)} cluster.wait=10m store.path=hit.zarr"
    run = workshop.start(hit)
    for victim in "worker", "solver", "driver", "worker":
        solved = len(journal(log))
        run.wait_for(lambda: len(journal(log)) > solved + 30)  # noqa: B023
        time.sleep(rng.uniform(0, 0.5))
        busiest = next(each for each in workers if each.children())
        if victim == "driver":
            run.kill()
            run = workshop.start(hit)
        elif victim == "solver":
            busiest.children()[0].kill()
        else:
            solvers = busiest.children()
            busiest.process.kill()
            wait_until(lambda: all(map(is_gone, solvers)))  # noqa: B023
            workers.append(workshop.worker(address))
    assert run.finish().status == 0, run.log
    # Each of the four losses may cost a few seconds of cells.
    assert len(journal(log)) < 500 + 4 * 60
    wait_until(lambda: not any(worker.children() for worker in workers))
    assert workshop(f"{line} cluster.workers=4 store.path=spared.zarr").status == 0
    assert stored("hit.zarr") == stored("spared.zarr")


def test_a_cell_that_kills_its_dask_worker_fails_alone(workshop, monkeypatch):
    monkeypatch.setenv("DASK_DISTRIBUTED__SCHEDULER__ALLOWED_FAILURES", "0")
    _, address = workshop.scheduler()
    workshop.worker(address, "--nanny")
    line = "run model=coin model.loss=1,2,3,4 model.faulty=1 model.fault=kill_worker"
    status, out, _ = workshop(f"{line} {remote(address)} cluster.wait=5m")
    assert (status, done("storage/coin.zarr")) == (1, 3)
    assert "Failed at loss=1: Its solver process was lost with its Dask worker" in out


def test_the_callers_client_and_clusters_that_cannot_do_the_work(workshop):
    scheduler, address = workshop.scheduler()
    line = f"run model=coin {remote(address)}"
    assert "has had no workers" in workshop(f"{line} cluster.wait=1").err

    workshop.worker(address)
    with Client(address, set_as_default=False, timeout=120) as client:

        def slow_down_the_link(dask_worker):
            send = dask_worker.handlers["get_data"]

            async def send_late(comm, **request):
                await asyncio.sleep(2)
                return await send(comm, **request)

            dask_worker.handlers["get_data"] = send_late

        client.run(slow_down_the_link)
        job = {"model": "coin", "store.path": "own.zarr", "time_budget": "5m"}
        results = gridrisk.run(job, client=client)
        assert results.value("expected_loss") == 0.5
        client.run(exec, "import gridrisk; gridrisk.__version__ = '0.0.1'", {})
        status, _, err = workshop(line)
        assert (status, done("storage/coin.zarr")) == (2, 0)
        theirs = f"0.0.1 (numerical version {NUMERICAL_VERSION})"
        assert f"has gridrisk {theirs}, and the driver has {gridrisk.__version__}" in err
        client.run(exec, f"import gridrisk; gridrisk.__version__ = {gridrisk.__version__!r}", {})

    run = workshop.start(f"{line} model.loss=1,2 model.faulty=2 model.fault=hang store.path=lost.zarr")
    run.wait_for(lambda: done("lost.zarr"))
    scheduler.kill()
    status, _, err = run.finish()
    assert status == 2
    assert "connection to the Dask scheduler was lost" in err.splitlines()[-1]
    assert "Traceback" not in err


def is_greeted(address, context):
    """Whether the scheduler, which speaks first, has anything to say to this client."""
    plain = socket.create_connection(("127.0.0.1", int(address.rpartition(":")[2])), timeout=120)
    try:
        with context.wrap_socket(plain) as secured:
            return bool(secured.recv(1))
    except (ssl.SSLError, ConnectionError):
        return False


def test_mutual_tls_turns_away_a_client_without_the_clusters_certificate(workshop, monkeypatch):
    for name in "ours", "theirs":
        made = Security.temporary()
        Path(f"{name}.pem").write_text(made.tls_client_cert)
        Path(f"{name}.key").write_text(made.tls_client_key)
    certificate, key = Path("ours.pem").absolute(), Path("ours.key").absolute()
    files = "--tls-ca-file", certificate, "--tls-cert", certificate, "--tls-key", key
    _, address = workshop.scheduler("--protocol", "tls", *files)
    workshop.worker(address, "--no-nanny", *files)
    line = f"run model=coin {remote(address)} cluster.ca_file=ours.pem"

    assert "cluster.certificate" in workshop(line).err
    context = ssl.create_default_context(cafile="ours.pem")
    context.check_hostname, context.verify_flags = False, ssl.VERIFY_DEFAULT
    assert not is_greeted(address, context)
    context.load_cert_chain("ours.pem", "ours.key")
    assert is_greeted(address, context)
    for stranger in (
        f"{line} cluster.certificate=theirs.pem cluster.key=theirs.key",
        f"run model=coin {remote(address.replace('tls', 'tcp'))}",
        f"{line} cluster.certificate=ours.pem cluster.key=theirs.key",
    ):
        status, _, err = workshop(f"{stranger} cluster.connect_timeout=3")
        assert (status, done("storage/coin.zarr")) == (2, 0)
        assert "cluster.certificate" in err or "tls://" in err

    status, _, err = workshop(f"{line} cluster.certificate=ours.pem cluster.key=ours.key")
    assert (status, done("storage/coin.zarr")) == (0, 1), err
    assert not any(b"ours." in data or b"127.0.0.1" in data for data in stored("storage/coin.zarr").values())


def test_kubernetes_finds_its_scheduler_in_the_environment(workshop, monkeypatch):
    monkeypatch.delenv("DASK_SCHEDULER_ADDRESS", raising=False)
    assert "DASK_SCHEDULER_ADDRESS" in workshop.refusal("run model=coin cluster=kubernetes")
    _, address = workshop.scheduler()
    workshop.worker(address)
    monkeypatch.setenv("DASK_SCHEDULER_ADDRESS", address)
    assert workshop.start("run model=coin cluster=kubernetes").finish().status == 0


@pytest.fixture
def bucket(monkeypatch):
    boto3 = pytest.importorskip("boto3")
    with moto_server() as endpoint:
        use_endpoint(endpoint, monkeypatch)
        yield boto3.resource("s3", endpoint_url=endpoint).create_bucket(Bucket="sweeps")


def test_a_bucket_is_filled_resumed_and_queried_and_holds_no_secret(workshop, bucket):
    url = "s3://sweeps/night.zarr"
    line = (
        f"run model=coin model.loss=1,2,3,4 model.faulty=4 model.cure=cure store.path={url} "
        "cluster.workers=1 'model.label=${oc.env:AWS_SECRET_ACCESS_KEY}'"
    )
    first = workshop.start(line).finish()
    assert (first.status, done(url)) == (1, 3)
    assert "called ${oc.env:AWS_SECRET_ACCESS_KEY}" in first.err
    kept = [each.get()["Body"].read().decode("latin-1") for each in bucket.objects.all()]
    (failure,) = gridrisk.open(url).failures()
    assert not any(SECRET in text for text in (first.out, first.err, failure["replay"], *kept))

    Path("cure").touch()
    status, _, err = workshop(line)
    assert status == 0
    assert "3 are done already" in err
    assert gridrisk.open(url).value("expected_loss", loss=4) == 2


@pytest.mark.slow
@pytest.mark.parametrize("who", ["The Dask scheduler", "The worker"])
def test_another_python_is_refused_before_any_function_is_sent(workshop, who):
    _, address = workshop.scheduler()
    workshop.worker(address)
    # The process claims Python 3.9, and would note any function that it was asked to run.
    disguise = (
        "import distributed.versions as v, distributed.worker as w, pathlib;"
        "info = v.get_system_info() | {'python': '3.9.1.final.0'}; v.get_system_info = lambda: info;"
        f"w.run = lambda *a, **k: pathlib.Path({str(workshop.folder / 'sent')!r}).touch()"
    )
    with Client(address, set_as_default=False, timeout=120) as client:
        (client.run if who == "The worker" else client.run_on_scheduler)(exec, disguise, {})
    with warnings.catch_warnings(action="ignore"):
        status, _, err = workshop(f"run model=coin {remote(address)}")
    ours = f"{sys.version_info.major}.{sys.version_info.minor}"
    assert status == 2 and not (workshop.folder / "sent").exists()
    assert who in err and f"runs Python 3.9, and the driver runs Python {ours}" in err
