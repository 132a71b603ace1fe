"""The loop that keeps a cluster busy with a backlog and hands the results to the store's writer."""

import asyncio
import itertools
import pickle
import queue
import time
import uuid
from collections.abc import Callable, Iterator
from concurrent.futures import CancelledError
from contextlib import contextmanager, suppress
from typing import Any

from distributed import Client, Future, KilledWorker

from gridrisk.store.format.batch import Batch
from gridrisk.sweep.clusters.base import Session
from gridrisk.sweep.execution.backlog import Backlog
from gridrisk.sweep.execution.solver_link import (
    ClusterError,
    WorkerCrash,
    python_version,
    release,
    require_python,
    require_release,
)
from gridrisk.sweep.execution.tasks import Task, open_answer, reason_for
from gridrisk.sweep.execution.worker import SweepPlugin, relay

_PREFIX = "gridrisk:"
_TICK_SECONDS = 0.1
#: How long a stopping run waits for the tasks that are under way.
_GRACE_SECONDS = 1.5
_LOST = "The connection to the Dask scheduler was lost. Run the same command again to resume."


class Driver:
    """Runs one backlog on one cluster."""

    def __init__(
        self, session: Session, backlog: Backlog, store: Callable[[Batch], None], tell: Callable[[str], None]
    ) -> None:
        self._session, self._backlog, self._store, self._tell = session, backlog, store, tell
        self._client = session.client
        self._name = f"{_PREFIX}{self._client.id}:{uuid.uuid4().hex[:12]}"
        self._flying: dict[Any, tuple[Future, Task]] = {}
        self._landed: queue.SimpleQueue[Any] = queue.SimpleQueue()
        self._numbers = itertools.count()
        #: How many tasks the cluster runs at a time.
        self.slots = 0
        self._next_count = 0.0
        self._last_seen = time.monotonic()
        self._next_notice = self._last_seen + 3

    def run(self, plugin: SweepPlugin, should_stop: Callable[[], bool]) -> None:
        """Work until the backlog is empty, or `should_stop`, which is asked several times a second."""
        with self._installed(plugin):
            while not should_stop():
                self._count_workers()
                # A second task waits behind each running one, so that no solver waits for the driver.
                while len(self._flying) < 2 * max(self.slots, 1):
                    if (task := self._backlog.next_task(max(self.slots, 1))) is None:
                        break
                    self._submit(task)
                if not self._flying:
                    return
                self._collect()
            deadline, queued = time.monotonic() + _GRACE_SECONDS, max(len(self._flying) - self.slots, 0)
            while len(self._flying) > queued and time.monotonic() < deadline:
                self._collect()

    @contextmanager
    def _installed(self, plugin: SweepPlugin) -> Iterator[None]:
        with _reaching_scheduler():
            _check_pythons(self._client)
            _check_workers(self._client)
            _remove_orphans(self._client)
            try:
                self._client.register_plugin(plugin, name=self._name)
            except ImportError as error:
                raise ClusterError(
                    f"The Dask scheduler lacks gridrisk ({error}). Install it there."
                ) from None
        try:
            yield
        finally:
            # Whatever ended the run may have been the loss of the scheduler.
            if self._client.status == "running":
                with suppress(Exception):
                    self._client.cancel([future for future, _ in self._flying.values()])
                    self._client.unregister_worker_plugin(self._name)
            self._flying.clear()

    def _submit(self, task: Task) -> None:
        number = next(self._numbers)
        key = f"gridrisk-{self._name[-12:]}{number:020x}"
        with _reaching_scheduler():
            # Dask would take the bare key among the arguments for a reference to the task itself.
            future = self._client.submit(relay, self._name, key.encode(), pickle.dumps(task), key=key)
        self._flying[key] = future, task

        async def fetch() -> Any:
            # With no time limit: a link may be slow, and a fetch that is cut short can break the next.
            return await self._client.gather(future, asynchronous=True)

        loop: Any = self._client.loop
        fetched = asyncio.run_coroutine_threadsafe(fetch(), loop.asyncio_loop)
        fetched.add_done_callback(lambda done: self._landed.put((key, done)))

    def _collect(self) -> None:
        try:
            key, fetched = self._landed.get(timeout=_TICK_SECONDS)
        except queue.Empty:
            return
        future, task = self._flying.pop(key)
        try:
            answer = fetched.result()
        except KilledWorker:
            batch = self._backlog.settle_lost_workers(task)
        except (CancelledError, OSError):
            raise ClusterError(_LOST) from None
        except Exception as error:
            raise ClusterError(
                f"A worker cannot run gridrisk ({reason_for(error)}). Install gridrisk {release()} there."
            ) from error
        else:
            if isinstance(answer, ClusterError):
                raise answer
            if isinstance(answer, WorkerCrash):
                batch = self._backlog.settle_crash(task, answer)
            else:
                batch = self._backlog.settle(task, open_answer(answer))
        future.release()
        if batch is not None:
            self._store(batch)

    def _count_workers(self) -> None:
        now = time.monotonic()
        if now < self._next_count:
            return
        self._next_count = now + (1 if self.slots else 0.2)
        if self._client.status != "running":
            raise ClusterError(_LOST)
        with _reaching_scheduler():
            self.slots = sum(self._client.nthreads().values())
        self._session.tend(self.slots)
        if self.slots:
            self._last_seen, self._next_notice = now, now + 3
        elif now - self._last_seen > self._session.patience:
            raise ClusterError(
                f"The cluster has had no workers for {now - self._last_seen:.0f} s. {self._session.advice} "
                "Then run the same command again; cluster.wait sets how long to wait."
            )
        elif now > self._next_notice:
            self._next_notice = now + 60
            self._tell(f"The cluster has no workers; waiting for some. {self._session.advice}")


@contextmanager
def _reaching_scheduler() -> Iterator[None]:
    try:
        yield
    except (OSError, CancelledError):
        raise ClusterError(_LOST) from None


def _check_pythons(client: Client) -> None:
    """Before any function is sent, since another Python may crash on its bytecode. This sends none."""
    found: Any = client.get_versions()
    nodes = {f"The worker {address}": each for address, each in found["workers"].items()}
    for who, versions in {"The Dask scheduler": found["scheduler"], **nodes}.items():
        require_python(python_version(), ".".join(versions["host"]["python"].split(".")[:2]), who)


def _check_workers(client: Client) -> None:
    # A local function travels by value, and so also runs where gridrisk is missing or old.
    def installed() -> str:
        try:
            from gridrisk.sweep.execution.solver_link import release
        except ImportError:
            return "missing"
        return release()

    for address, found in client.run(installed, on_error="ignore").items():
        require_release(release(), found, f"The worker {address}")


def _remove_orphans(client: Client) -> None:
    """A driver that was killed has left its plan on the workers."""

    def orphans(dask_scheduler: Any, prefix: str = _PREFIX) -> list[str]:
        ours = [name for name in dask_scheduler.worker_plugins if name.startswith(prefix)]
        return [name for name in ours if name.split(":")[1] not in dask_scheduler.clients]

    for name in client.run_on_scheduler(orphans):
        with suppress(ValueError):
            client.unregister_worker_plugin(name)
