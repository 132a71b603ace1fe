"""What runs inside a Dask worker: each of its threads passes tasks to a solver process of its own."""

import threading
from typing import Any

from distributed import WorkerPlugin, get_worker

from gridrisk.sweep.execution.solver_link import (
    ClusterError,
    Solver,
    WorkerCrash,
    python_version,
    release,
    require_python,
    require_release,
)


class SweepPlugin(WorkerPlugin):
    """Carries a run's plan to each worker once, also to those that join later."""

    def __init__(self, plan: bytes, cell_time_limit: float) -> None:
        self.plan = plan
        self.cell_time_limit = cell_time_limit
        self.release, self.python = release(), python_version()

    def setup(self, worker: Any) -> None:
        self.solvers: dict[int, Solver] = {}
        self.is_over = False

    def teardown(self, worker: Any) -> None:
        self.is_over = True
        for solver in list(self.solvers.values()):
            solver.close()


def relay(run: str, key: bytes, task: bytes) -> bytes | WorkerCrash | ClusterError:
    """The Dask task. Errors are returned, since Dask would log a raised one with its traceback."""
    worker = get_worker()
    plugin = worker.plugins.get(run)
    if not isinstance(plugin, SweepPlugin):
        return ClusterError(f"The worker {worker.address} has not received the job. Restart that worker.")

    def abandoned() -> bool:
        state = worker.state.tasks.get(key.decode())
        return plugin.is_over or state is None or state.state == "cancelled"

    try:
        require_release(plugin.release, release(), f"The worker {worker.address}")
        require_python(plugin.python, python_version(), f"The worker {worker.address}")
        solver = plugin.solvers.setdefault(threading.get_ident(), Solver(plugin.plan, plugin.release))
        return solver.ask(task, plugin.cell_time_limit, abandoned)
    except ClusterError as error:
        return error
    except OSError as error:
        return ClusterError(f"The worker {worker.address} cannot start a solver process: {error.strerror}.")
