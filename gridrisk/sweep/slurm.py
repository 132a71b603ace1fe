"""`cluster=slurm`: workers as Slurm jobs, replaced whenever one ends, as at its walltime."""

import logging
import math
import re
import shutil
import subprocess
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Any

from pydantic import Field, field_validator

from gridrisk.errors import import_extra
from gridrisk.parameters import Count
from gridrisk.sweep.clusters import LOOPBACK, Cluster, Session
from gridrisk.sweep.durations import Duration
from gridrisk.sweep.solver_link import ClusterError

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
            with _submitting():
                folder.mkdir(parents=True, exist_ok=True)
                cluster = stack.enter_context(jobqueue.SLURMCluster(**self._options(folder)))
                keeper = _Keeper(cluster, self, tell)
                keeper.fill()
            client = Client(cluster, set_as_default=False)
            stack.callback(client.close)
            yield Session(client, self.wait, f"See `squeue --me` and the logs in {folder}.", keeper.tend)

    def _options(self, folder: Path) -> dict[str, Any]:
        return {
            "cores": self.cores,
            # One Dask worker with a thread for each core: the threads only wait for their solver processes.
            "processes": 1,
            "nanny": False,
            "memory": self.memory,
            "walltime": "UNLIMITED" if math.isinf(self.walltime) else str(math.ceil(self.walltime / 60)),
            "queue": self.queue,
            "account": self.account,
            "job_name": "gridrisk",
            "job_extra_directives": [self.directives] if self.directives else [],
            "job_script_prologue": self.prologue.splitlines(),
            "worker_extra_args": ["--no-dashboard", "--dashboard-address", f"{LOOPBACK}:0"],
            "interface": self.interface,
            "security": self.tls or None,
            "shared_temp_directory": str(folder),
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

    def fill(self) -> None:
        """Submit the missing jobs, and wait for Slurm to accept them."""

        async def submit() -> None:
            while len(self._cluster.worker_spec) < self._slurm.jobs:
                self._cluster.worker_spec.update(self._cluster.new_worker_spec())
            await self._cluster

        self._cluster.sync(submit)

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
        self._ended_barren += len(ended)
        if self._ended_barren > _MOST_BARREN_ROUNDS * self._slurm.jobs:
            raise ClusterError(
                f"Slurm jobs keep ending before their workers connect. See the logs in {self._slurm.folder}; "
                "check cluster.interface and cluster.prologue."
            )
        for name in ended:
            self._cluster.worker_spec.pop(name)
            self._cluster.workers.pop(name, None)
        self._tell(f"Slurm jobs ended: {len(ended)}. Submitting others in their place.")
        try:
            with _submitting():
                self.fill()
        except ClusterError as error:
            # A controller that is busy for a moment must not end a night's run.
            self._tell(str(error))


def _queued_jobs() -> set[str] | None:
    """The ids of this user's pending and running jobs, or None if Slurm does not answer."""
    try:
        command = ["squeue", "--me", "--noheader", "--format=%i"]
        return set(
            subprocess.run(command, capture_output=True, text=True, timeout=30, check=True).stdout.split()
        )
    except (OSError, subprocess.SubprocessError):
        return None


@contextmanager
def _submitting() -> Iterator[None]:
    try:
        yield
    except (RuntimeError, ValueError, OSError) as error:
        cause = " ".join(str(error).rpartition("stderr:")[2].split())
        raise ClusterError(
            f"The Slurm jobs cannot be submitted: {cause} Check the keys under cluster."
        ) from None
