"""The choices of the `cluster` group. Dask is imported only when one of them is opened."""

import logging
import os
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, ExitStack, contextmanager
from dataclasses import dataclass
from typing import TYPE_CHECKING, Annotated, Self

from pydantic import Field, model_validator

from gridrisk.config.durations import Duration
from gridrisk.parameters import Count, ParameterError, Parameters
from gridrisk.sweep.execution.solver_link import ClusterError

if TYPE_CHECKING:
    from distributed import Client

LOOPBACK = "127.0.0.1"
# The embedded cluster shares its cores with the solvers, so it watches itself less than Dask would.
_FRUGAL = {
    "distributed.worker.profile.enabled": False,
    "distributed.admin.tick.interval": "1s",
    "distributed.admin.system-monitor.interval": "5s",
    "distributed.scheduler.work-stealing": False,
    "distributed.scheduler.active-memory-manager.start": False,
}
MOST_LOCAL_WORKERS = 1024
WAIT_SECONDS = 120


@dataclass(frozen=True)
class Session:
    """An open cluster."""

    client: "Client"
    #: How many seconds to go on without any worker.
    patience: float = WAIT_SECONDS
    #: What to do about a cluster without workers.
    advice: str = "Start some with `dask worker`."
    #: Called about once a second with the number of threads, to replace workers that have ended.
    tend: Callable[[int], None] = lambda _: None


class Cluster(Parameters):
    """Where cells are solved. It never affects a result."""

    def open(self, tell: Callable[[str], None]) -> AbstractContextManager[Session]:
        """Start or reach the cluster, and afterwards close what was started."""
        raise NotImplementedError

    def expected_workers(self) -> int | None:
        """How many cells will be solved at a time, if that is known without connecting."""
        return None


class Local(Cluster):
    """A cluster inside the driver, with one solver process for each worker."""

    name = "local"

    workers: Annotated[Count, Field(le=MOST_LOCAL_WORKERS)] | None = Field(
        None, description="Solver processes. The default is one for each core."
    )
    dashboard_port: Annotated[Count, Field(le=65535)] | None = Field(
        None, description="The port on 127.0.0.1 for Dask's dashboard, which needs bokeh."
    )

    def expected_workers(self) -> int:
        from dask.system import CPU_COUNT

        return self.workers or CPU_COUNT

    @contextmanager
    def open(self, tell: Callable[[str], None]) -> Iterator[Session]:
        import dask
        from distributed import Client, LocalCluster
        from distributed.comm.inproc import global_manager

        # In-process addresses hold an IP as a mere label. Left alone, Dask looks for a route to find one.
        global_manager._ip = global_manager._ip or LOOPBACK
        with ExitStack() as stack:
            with dask.config.set(_FRUGAL):
                # Scheduler and worker talk within this process, so no port accepts tasks.
                cluster = LocalCluster(
                    n_workers=1,
                    threads_per_worker=self.expected_workers(),
                    processes=False,
                    memory_limit=0,
                    silence_logs=logging.CRITICAL,
                    dashboard_address=f"{LOOPBACK}:{self.dashboard_port or 0}",
                    worker_dashboard_address=f"{LOOPBACK}:0",
                    scheduler_kwargs={"dashboard": self.dashboard_port is not None},
                    worker_class=_quiet_worker(),
                )
            stack.enter_context(cluster)
            client = Client(cluster, set_as_default=False)
            stack.callback(close_quietly, client)
            if self.dashboard_port:
                tell(f"Dask's dashboard: http://{LOOPBACK}:{cluster.scheduler.http_server.port}/status")
            yield Session(client)


class Remote(Cluster):
    """A Dask scheduler that is running already."""

    name = "remote"

    address: str = Field(description="The scheduler, as tcp://host:8786 or tls://host:8786.")
    ca_file: str | None = Field(
        None, description="For mutual TLS: the certificate of the cluster's authority."
    )
    certificate: str | None = Field(None, description="For mutual TLS: this client's certificate.")
    key: str | None = Field(None, description="The file of the certificate's key, unless it holds that too.")
    connect_timeout: Duration = Field(15, description="How long to try to reach the scheduler.")
    wait: Duration = Field(WAIT_SECONDS, description="How long to go on without any worker.")

    @model_validator(mode="after")
    def _check_security(self) -> Self:
        scheme, _, place = self.address.rpartition("://")
        host, _, port = place.rpartition(":")
        if scheme not in ("", "tcp", "tls") or not host or "@" in host or not _is_port(port):
            raise ParameterError("address", "must be tcp://host:port or tls://host:port, and nothing more.")
        files = {"ca_file": self.ca_file, "certificate": self.certificate, "key": self.key}
        for key, path in files.items():
            if path is not None and scheme != "tls":
                raise ParameterError(key, "needs an address that begins with tls://. tcp:// has no security.")
            # The path is not repeated: it may be the key itself, given by mistake.
            if path is not None and not os.path.isfile(path):  # noqa: PTH113
                raise ParameterError(key, "there is no such file. Give the path of a PEM file.")
        return self

    @contextmanager
    def open(self, tell: Callable[[str], None]) -> Iterator[Session]:
        from distributed import Client, Security

        files = {"tls_ca_file": self.ca_file, "tls_client_cert": self.certificate, "tls_client_key": self.key}
        is_secure = self.address.startswith("tls://")
        try:
            given = {key: path for key, path in files.items() if path}
            security = Security(require_encryption=is_secure or None, **given)
            tls = security.get_tls_config_for_role("client")
            if is_secure and not (tls["ca_file"] and tls["cert"]):
                raise ParameterError("cluster.certificate", "tls:// needs this file, and cluster.ca_file.")
            client = Client(
                self.address, security=security, timeout=self.connect_timeout, set_as_default=False
            )
        except OSError as error:
            fix = ", and that it trusts cluster.certificate" if is_secure else ", and whether it needs tls://"
            raise ClusterError(
                f"The Dask scheduler at {self.address} cannot be reached ({error.__cause__ or error}). "
                f"Check that it is running{fix}."
            ) from None
        try:
            yield Session(client, self.wait, f"Start some with `dask worker {self.address}`.")
        finally:
            close_quietly(client)


def close_quietly(client: "Client") -> None:
    """Close a client. One that has lost its scheduler would log a traceback for giving up on it."""
    logger = logging.getLogger("distributed.client")
    was_disabled, logger.disabled = logger.disabled, True
    try:
        client.close()
    finally:
        logger.disabled = was_disabled


def _is_port(text: str) -> bool:
    return text.isdecimal() and len(text) < 6 and 0 < int(text) < 2**16


def _quiet_worker() -> type:
    """A worker with its status server on loopback and no dashboard. LocalCluster ties the two together."""
    from distributed import Worker

    class QuietWorker(Worker):
        def __init__(self, *arguments: object, **options: object) -> None:
            super().__init__(*arguments, **options | {"dashboard": False})  # type: ignore[arg-type]

    return QuietWorker
