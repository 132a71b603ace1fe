"""`cluster=slurm`: workers as Slurm jobs, replaced whenever one ends, as at its walltime."""

import itertools
import logging
import math
import re
import shlex
import shutil
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Any

from pydantic import Field, field_validator

from gridrisk.config.durations import Duration
from gridrisk.errors import import_extra
from gridrisk.parameters import Count
from gridrisk.sweep.clusters.base import LOOPBACK, Cluster, Session, close_quietly
from gridrisk.sweep.execution.solver_link import ClusterError

_POLL_SECONDS = 10
_MOST_BARREN_ROUNDS = 3


class Slurm(Cluster):
    """A scheduler in the driver, and workers in Slurm jobs that dask-jobqueue submits."""

    name = "slurm"

    jobs: Count = Field(4, description="Slurm jobs to keep running or queued.")
    cores: Count = Field(8, description="Cores of each job; each runs one solver process.")
    memory: str = Field("16GB", description="Memory of each job, with its unit.")
    walltime: Duration = Field(3600, description="Time limit of each job, after which another replaces it.")
    queue: str | None = Field(None, description="The partition.")
    account: str | None = Field(None, description="The account to charge.")
    directives: str = Field(
        "", description="More options for sbatch, such as '--qos=long --constraint=avx2'."
    )
    prologue: str = Field(
        "", description="Shell commands before the worker starts, such as 'module load python'."
    )
    interface: str | None = Field(
        None, description="The network interface of driver and workers, such as ib0."
    )
    tls: bool = Field(True, description="Admit only this run's workers, by a certificate made for the run.")
    folder: str = Field(
        "slurm-logs", description="A folder that all nodes share, for logs and the certificate."
    )
    wait: Duration = Field(math.inf, description="How long to go on without any worker.")

    @field_validator("memory")
    @classmethod
    def _has_unit(cls, memory: str) -> str:
        if not re.fullmatch(r"\d+\.?\d* ?[MGT]i?B?", memory, re.IGNORECASE):
            raise ValueError("must be a size such as 16GB")
        return memory

    def expected_workers(self) -> int:
        return self.jobs * self.cores

    @contextmanager
    def open(self, tell: Callable[[str], None]) -> Iterator[Session]:
        jobqueue = import_extra("dask_jobqueue", "slurm")
        if self.tls:
            import_extra("cryptography", "slurm")
        if not shutil.which("sbatch"):
            raise ClusterError("cluster=slurm needs sbatch. Run this on a login node, or in a Slurm job.")
        from distributed import Client

        folder = Path(self.folder).absolute()
        with ExitStack() as stack:
            try:
                folder.mkdir(parents=True, exist_ok=True)
                security = stack.enter_context(_certificate(folder)) if self.tls else None
                cluster = jobqueue.SLURMCluster(
                    job_cls=_job_class(), security=security, **self._options(folder)
                )
            except (RuntimeError, ValueError, OSError) as error:
                raise _refused(error) from None
            keeper = _Keeper(stack.enter_context(cluster), self, tell)
            keeper.replace([])
            client = Client(cluster, set_as_default=False)
            stack.callback(close_quietly, client)
            yield Session(client, self.wait, f"See `squeue --me` and the logs in {folder}.", keeper.tend)

    def _options(self, folder: Path) -> dict[str, Any]:
        return {
            "cores": self.cores,
            # One Dask worker with a thread for each core: the threads only wait for their solver processes.
            "processes": 1,
            "nanny": False,
            # In the shell's place, so that Slurm can kill a worker that hangs while it closes.
            "python": f"exec {shlex.quote(sys.executable)}",
            "memory": self.memory,
            "walltime": "UNLIMITED" if math.isinf(self.walltime) else str(math.ceil(self.walltime / 60)),
            "queue": self.queue,
            "account": self.account,
            "job_name": "gridrisk",
            "job_extra_directives": [self.directives] if self.directives else [],
            "job_script_prologue": self.prologue.splitlines(),
            "worker_extra_args": ["--no-dashboard", "--dashboard-address", f"{LOOPBACK}:0"],
            "interface": self.interface,
            "log_directory": str(folder),
            "scheduler_options": {"dashboard": False, "dashboard_address": f"{LOOPBACK}:0"},
            "silence_logs": logging.CRITICAL,
        }


class _Keeper:
    """dask-jobqueue submits each job once. This submits another for each that has left the queue."""

    def __init__(self, cluster: Any, slurm: Slurm, tell: Callable[[str], None]) -> None:
        self._cluster, self._slurm, self._tell = cluster, slurm, tell
        self._next_poll = time.monotonic() + _POLL_SECONDS
        self._ended_barren = 0
        self._numbers = itertools.count()

    def replace(self, ended: list[str]) -> None:
        """Drop some jobs, submit the missing ones, and wait for Slurm's answer."""
        specs = self._cluster.worker_spec

        async def submit() -> list[Exception]:
            for name in ended:
                del specs[name]
            while len(specs) < self._slurm.jobs:
                # Dask would use a name again, and then cancel its new job as the lost one.
                specs[f"gridrisk-{next(self._numbers)}"] = self._cluster.new_spec
            await self._cluster
            return [job.refusal for job in self._cluster.workers.values() if job.refusal]

        if refusals := self._cluster.sync(submit):
            raise _refused(refusals[0])

    def tend(self, threads: int) -> None:
        """Replace the jobs that have ended. Slurm is asked only while workers are missing."""
        if threads:
            self._ended_barren = 0
        if threads >= self._slurm.expected_workers() or time.monotonic() < self._next_poll:
            return
        self._next_poll = time.monotonic() + _POLL_SECONDS
        if (alive := _queued_jobs()) is None:
            return
        jobs = dict(self._cluster.workers)
        ended = [
            name for name in self._cluster.worker_spec if name not in jobs or jobs[name].job_id not in alive
        ]
        if not ended:
            return
        # A job that Slurm did not accept has not run, and is offered again for as long as `wait` allows.
        self._ended_barren += sum(name not in jobs or not jobs[name].refusal for name in ended)
        if self._ended_barren > _MOST_BARREN_ROUNDS * self._slurm.jobs:
            raise ClusterError(
                f"Slurm jobs keep ending before their workers connect. See the logs in {self._slurm.folder}; "
                "check cluster.interface and cluster.prologue."
            )
        self._tell(f"Slurm jobs ended: {len(ended)}. Submitting others in their place.")
        try:
            self.replace(ended)
        except ClusterError as error:
            # A controller that is busy for a moment must not end a night's run.
            self._tell(str(error))


def _job_class() -> type:
    from dask_jobqueue.slurm import SLURMJob
    from distributed.core import Status

    class TrackedJob(SLURMJob):
        """Keeps its status true, since a cluster cannot close while one of its jobs seems open."""

        refusal: Exception | None = None

        async def start(self) -> None:
            try:
                await super().start()
            except (RuntimeError, ValueError, OSError) as error:
                self.refusal, self.status = error, Status.running

        async def close(self) -> None:
            self.status = Status.closed
            await super().close()

    return TrackedJob


@contextmanager
def _certificate(folder: Path) -> Iterator[Any]:
    """A certificate for this run alone, in a folder that only its user can read."""
    from distributed import Security

    made = Security.temporary()
    with tempfile.TemporaryDirectory(prefix=".certificate-", dir=folder) as private:
        certificate, key = Path(private, "certificate.pem"), Path(private, "key.pem")
        certificate.write_text(made.tls_client_cert)
        key.write_text(made.tls_client_key)
        files = {"tls_ca_file": str(certificate)}
        for role in ("client", "scheduler", "worker"):
            files |= {f"tls_{role}_cert": str(certificate), f"tls_{role}_key": str(key)}
        yield Security(require_encryption=True, **files)


def _queued_jobs() -> set[str] | None:
    """The ids of this user's pending and running jobs, or None if Slurm does not answer."""
    command = ["squeue", "--me", "--noheader", "--format=%i"]
    try:
        return set(subprocess.check_output(command, stderr=subprocess.DEVNULL, text=True, timeout=30).split())
    except (OSError, subprocess.SubprocessError):
        return None


def _refused(error: Exception) -> ClusterError:
    cause = " ".join(str(error).rpartition("stderr:")[2].split()).rstrip(".")
    return ClusterError(f"The Slurm jobs cannot be submitted: {cause}. Check the keys under cluster.")
