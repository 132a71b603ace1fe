"""A solver process, seen from the thread that owns it.

Cells are never solved inside a Dask worker itself. Compiled code cannot be interrupted, and a crash would
take the worker's other tasks with it; a child process can be watched, killed and replaced.
"""

import math
import mmap
import os
import signal
import socket
import struct
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from contextlib import suppress
from multiprocessing.connection import Connection
from typing import NamedTuple

import gridrisk
from gridrisk import version
from gridrisk.errors import GridriskError

#: What a solver shows its owner in shared memory: the cell in hand, and when its clock started.
HEARTBEAT = struct.Struct("qd")
NO_CELL = -1
#: A solver leaves after this long without work, so that a killed run leaves nothing on a shared cluster.
IDLE_SECONDS = 300

_POLL_SECONDS = 0.1
_MOST_FALSE_STARTS = 3
_ONE_THREAD = ("OMP", "OPENBLAS", "MKL", "NUMBA", "NUMEXPR")


class ClusterError(GridriskError, RuntimeError):
    """The cluster cannot be reached, or cannot do this work."""


class WorkerCrash(NamedTuple):
    """A solver ended before it answered."""

    #: The cell that it was solving, or `NO_CELL`.
    cell: int
    #: How it ended, such as "was killed by SIGSEGV".
    how: str
    is_timeout: bool = False


def release() -> str:
    """What must agree between the driver and every worker."""
    return f"{gridrisk.__version__} (numerical version {version.NUMERICAL_VERSION})"


def require_release(wanted: str, found: str, who: str) -> None:
    """Refuse a worker whose numbers might differ from the driver's."""
    if found != wanted:
        raise ClusterError(
            f"{who} has gridrisk {found}, and the driver has {wanted}. Install the same version on both."
        )


def python_version() -> str:
    """The minor version, such as 3.12."""
    return f"{sys.version_info.major}.{sys.version_info.minor}"


def require_python(wanted: str, found: str, who: str) -> None:
    """Refuse a scheduler or a worker that cannot run the driver's functions."""
    if found != wanted:
        raise ClusterError(
            f"{who} runs Python {found}, and the driver runs Python {wanted}. Dask needs the same minor "
            "version everywhere, so start them with one Python."
        )


class Solver:
    """Starts its process when first asked, and again after losing it."""

    def __init__(self, plan: bytes, wanted_release: str) -> None:
        self._greeting = wanted_release.encode(), plan
        self._process: subprocess.Popen[bytes] | None = None
        self._false_starts = 0

    def ask(self, task: bytes, cell_time_limit: float, abandoned: Callable[[], bool]) -> bytes | WorkerCrash:
        """The answer to a task. The process is killed once a cell takes too long, or nobody waits for it."""
        try:
            if self._process is None or self._process.poll() is not None:
                self._start()
            self._connection.send_bytes(task)
            while not self._connection.poll(_POLL_SECONDS):
                cell, started = self._read_heartbeat()
                is_late = cell != NO_CELL and time.monotonic() - started > cell_time_limit
                if is_late or abandoned():
                    self.close()
                    return WorkerCrash(cell if is_late else NO_CELL, "was stopped", is_late)
                if self._process and self._process.poll() is not None:
                    # A child of the solver may still hold the connection open.
                    return self._crash()
            answer = self._connection.recv_bytes()
        except (EOFError, ConnectionError):
            return self._crash()
        self._false_starts = 0
        return answer

    def close(self) -> None:
        """End the process now. Safe from any thread."""
        if process := self._process:
            process.kill()
            process.wait()

    def _start(self) -> None:
        ours, theirs = socket.socketpair()
        with theirs, tempfile.TemporaryFile(buffering=0) as shared:
            shared.write(HEARTBEAT.pack(NO_CELL, math.inf))
            self._heartbeat = mmap.mmap(shared.fileno(), HEARTBEAT.size)
            descriptors = theirs.fileno(), shared.fileno()
            # One thread each: the solvers fill the cores, and threaded sums would vary in their last bits.
            environment = os.environ | {f"{library}_NUM_THREADS": "1" for library in _ONE_THREAD}
            environment["PYTHONPATH"] = os.pathsep.join(entry or os.curdir for entry in map(str, sys.path))
            self._process = subprocess.Popen(
                [sys.executable, "-P", "-m", "gridrisk.sweep.execution.solver", *map(str, descriptors)],
                stdin=subprocess.DEVNULL,
                pass_fds=descriptors,
                env=environment,
                # Ctrl-C is for the driver, which lets the solvers finish.
                process_group=0,
            )
        ours.setblocking(True)
        self._connection = Connection(ours.detach())
        for message in self._greeting:
            self._connection.send_bytes(message)

    def _read_heartbeat(self) -> tuple[int, float]:
        # Two equal readings cannot have caught a write half done.
        reading = self._heartbeat[:]
        return HEARTBEAT.unpack(reading) if reading == self._heartbeat[:] else (NO_CELL, math.inf)

    def _crash(self) -> WorkerCrash:
        assert self._process is not None
        with suppress(subprocess.TimeoutExpired):
            self._process.wait(5)
        self.close()
        status, (cell, _) = self._process.returncode, self._read_heartbeat()
        how = f"exited with status {status}" if status >= 0 else f"was killed by {_signal_name(-status)}"
        if cell == NO_CELL:
            # Kills from outside get more patience than a process that ends by itself.
            self._false_starts += 1
            if self._false_starts >= _MOST_FALSE_STARTS * (10 if status == -signal.SIGKILL else 1):
                raise ClusterError(
                    f"A solver process on {socket.gethostname()} {how} again and again before it reached "
                    "a cell. Check the worker's log, its memory, and that gridrisk imports there."
                )
        return WorkerCrash(cell, how)


def _signal_name(number: int) -> str:
    return signal.Signals(number).name if number in list(signal.Signals) else f"signal {number}"
