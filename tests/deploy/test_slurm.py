"""A real Slurm of one node on loopback. On Debian: apt-get install slurmctld slurmd slurm-client munge."""

import os
import socket
import subprocess
import tempfile
from pathlib import Path

import psutil
import pytest

from tests.sweep.workshop import ROOT, done, journal, stored, wait_until

pytestmark = [
    pytest.mark.slow,
    pytest.mark.skipif(
        not os.environ.get("GRIDRISK_TEST_SLURM"),
        reason="starts Slurm's daemons, as root: set GRIDRISK_TEST_SLURM=1",
    ),
]

CONFIG = """\
ClusterName=test
SlurmctldHost={host}(127.0.0.1)
SlurmctldPort={ports[0]}
SlurmdPort={ports[1]}
CommunicationParameters=NoCtldInAddrAny,NoInAddrAny
AuthInfo=socket={folder}/munge.socket
SlurmUser=root
StateSaveLocation={folder}/state
SlurmdSpoolDir={folder}
SlurmctldPidFile={folder}/slurmctld.pid
SlurmdPidFile={folder}/slurmd.pid
MailProg=/bin/true
ProctrackType=proctrack/linuxproc
TaskPlugin=task/none
SelectType=select/cons_tres
SelectTypeParameters=CR_CPU_Memory
SlurmdParameters=config_overrides
NodeName={host} NodeAddr=127.0.0.1 CPUs=4 RealMemory=8000
PartitionName=batch Nodes={host} Default=YES State=UP
"""


def ask(*command):
    return subprocess.run(command, capture_output=True, text=True).stdout.strip()


def free_port():
    with socket.create_server(("127.0.0.1", 0)) as server:
        return server.getsockname()[1]


@pytest.fixture
def slurm(workshop, monkeypatch):
    host = socket.gethostname().partition(".")[0]
    if not any(line.startswith("127.0.0.1") and host in line.split() for line in Path("/etc/hosts").open()):  # noqa: SIM115
        pytest.skip("Slurm's daemons listen on the host name's address, which is not loopback here")
    # The path of a socket must be short.
    with tempfile.TemporaryDirectory() as folder:
        key, config = Path(folder, "munge.key"), Path(folder, "slurm.conf")
        key.touch(0o600)
        key.write_bytes(os.urandom(128))
        config.write_text(CONFIG.format(host=host, folder=folder, ports=(free_port(), free_port())))
        monkeypatch.setenv("SLURM_CONF", str(config))
        files = [f"--{name}-file={folder}/munge.{name}" for name in ("key", "pid", "seed")]
        daemons = [workshop.spawn(["munged", "-F", "--force", f"--socket={folder}/munge.socket", *files])]
        daemons[0].wait_for(Path(folder, "munge.socket").exists)
        daemons += [workshop.spawn([name, "-D"]) for name in ("slurmctld", "slurmd")]
        daemons[-1].wait_for(lambda: ask("sinfo", "--noheader", "--format=%t") == "idle")
        sockets = [
            each for daemon in daemons for each in psutil.Process(daemon.process.pid).net_connections()
        ]
        assert {each.laddr.ip for each in sockets} == {"127.0.0.1"}
        yield
        ask("scancel", "--partition=batch")
        wait_until(lambda: not ask("squeue", "--noheader"))
        for daemon in reversed(daemons):
            daemon.kill()


@pytest.mark.usefixtures("slurm", "on_path")
def test_a_sweep_outlives_the_walltime_of_its_workers(workshop):
    log, gate = workshop.folder / "journal", workshop.folder / "gate"
    # The last cell hangs until the gate opens, which it does only after Slurm has ended the first job.
    job = f"model=coin model.loss=range(1,21) model.faulty=20 model.fault=hang model.cure={gate}"
    job += f" model.journal={log}"
    cluster = "cluster.jobs=1 cluster.cores=2 cluster.memory=2GB cluster.walltime=1m cluster.interface=lo"
    assert "cannot be submitted" in workshop(f"run {job} {cluster} cluster=slurm cluster.queue=none").err

    number = ask("sbatch", "--parsable", ROOT / "deploy/slurm.sbatch", *job.split(), *cluster.split())
    wait_until(lambda: any(loss == "20.0" for *_, loss in journal(log)))
    gate.touch()
    wait_until(lambda: not ask("squeue", "--noheader"))
    told = Path(f"gridrisk-{number}.log").read_text()
    assert "ExitCode=0:0" in ask("scontrol", "show", "job", number), told
    assert "Slurm jobs ended: 1. Submitting others" in told
    workers = "".join(file.read_text() for file in Path("slurm-logs").glob("*.err"))
    assert "DUE TO TIME LIMIT" in workers
    assert "tls://127.0.0.1" in workers
    assert {file.suffix for file in Path("slurm-logs").iterdir()} == {".out", ".err"}

    here = (each for each in psutil.process_iter(["cwd", "cmdline"]) if each.info["cwd"] == str(Path.cwd()))
    assert [each for each in here if "distributed.cli.dask_worker" in each.info["cmdline"]] == []

    assert done("storage/coin.zarr") == 20
    assert workshop(f"run {job} store.path=local.zarr").status == 0
    assert stored("storage/coin.zarr") == stored("local.zarr")
