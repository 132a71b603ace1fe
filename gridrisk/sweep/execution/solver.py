"""The program of a solver process: it receives the plan once, and then answers one task after another."""

import ctypes
import fcntl
import gc
import math
import mmap
import os
import pickle
import signal
import socket
import sys
import tempfile
import time
from contextlib import suppress
from multiprocessing.connection import Connection
from pathlib import Path
from typing import Any

from gridrisk import registry
from gridrisk.errors import GridriskError
from gridrisk.sweep.execution.solver_link import (
    HEARTBEAT,
    IDLE_SECONDS,
    NO_CELL,
    ClusterError,
    release,
    require_release,
)

_PR_SET_PDEATHSIG = 1
_LONGEST_COMPILE_WAIT = 120


class Heartbeat:
    """Shows the owner which cell is being solved, and since when. Importing and compiling do not count."""

    def __init__(self, descriptor: int) -> None:
        self._memory = mmap.mmap(descriptor, HEARTBEAT.size)
        self._cell = NO_CELL
        self._started = self._paused = math.inf
        self._imported: set[str] = set()

    def show(self, cell: int) -> float:
        """Start a cell's clock. Gives the time."""
        self._cell, self._started = cell, time.monotonic()
        HEARTBEAT.pack_into(self._memory, 0, cell, self._started)
        return self._started

    def elapsed(self) -> float:
        """The time on the cell's clock."""
        return time.monotonic() - self._started

    def pause(self) -> None:
        """Stop the clock."""
        self._paused = time.monotonic()
        HEARTBEAT.pack_into(self._memory, 0, self._cell, math.inf)

    def resume(self) -> None:
        """Let the clock run on."""
        self._started = min(self._started + time.monotonic() - self._paused, time.monotonic())
        HEARTBEAT.pack_into(self._memory, 0, self._cell, self._started)

    def find_spec(self, name: str, *_: Any) -> None:
        """As an import hook: find nothing, and restart the clock at each new module."""
        if name not in self._imported:
            self._imported.add(name)
            self.show(self._cell)


def main(connection: Connection, heartbeat: Heartbeat) -> None:
    """Serve until the owner leaves."""
    # Starting makes only objects that live to the end.
    gc.disable()
    wanted, payload = connection.recv_bytes().decode(), connection.recv_bytes()
    try:
        plan = _load_plan(wanted, payload)
    except GridriskError as error:
        connection.recv_bytes()
        connection.send_bytes(pickle.dumps(error))
        return
    del payload
    _compile_in_turn(heartbeat)
    sys.meta_path.insert(0, heartbeat)
    gc.freeze()
    gc.enable()
    while connection.poll(IDLE_SECONDS):
        outcome = pickle.loads(connection.recv_bytes()).perform(plan, heartbeat)
        heartbeat.show(NO_CELL)
        connection.send_bytes(pickle.dumps(outcome, pickle.HIGHEST_PROTOCOL))


def _load_plan(wanted: str, payload: bytes) -> Any:
    who = f"The worker on {socket.gethostname()}"
    require_release(wanted, release(), who)
    try:
        plan = pickle.loads(payload)
    except Exception as error:
        raise ClusterError(
            f"{who} cannot load the job ({type(error).__name__}: {error}). "
            "Install the driver's plug-in packages and the same Python there."
        ) from None
    registry.use_engines(plan.engines)
    return plan


def _compile_in_turn(heartbeat: Heartbeat) -> None:
    """Let one process on a machine compile at a time. The next then finds the kernel in numba's cache."""
    from numba.core import event
    from numba.core.registry import cpu_target

    # The slow part of loading the first cached kernel needs no turn.
    cpu_target.target_context.refresh()
    lock = None
    with suppress(OSError):
        path = Path(tempfile.gettempdir(), f"gridrisk-compile-{os.getuid()}.lock")
        lock = os.open(path, os.O_RDONLY | os.O_CREAT | os.O_NOFOLLOW | os.O_NONBLOCK, 0o600)

    class Turn(event.Listener):
        depth = 0

        def on_start(self, _: Any) -> None:
            self.depth += 1
            if self.depth == 1:
                heartbeat.pause()
                _take(lock)

        def on_end(self, _: Any) -> None:
            self.depth -= 1
            if self.depth == 0:
                if lock is not None:
                    with suppress(OSError):
                        fcntl.flock(lock, fcntl.LOCK_UN)
                heartbeat.resume()

    event.register("numba:compiler_lock", Turn())


def _take(lock: int | None) -> None:
    """Wait for the lock, but not for ever: without it, work is only repeated."""
    deadline = time.monotonic() + _LONGEST_COMPILE_WAIT
    while lock is not None and time.monotonic() < deadline:
        try:
            return fcntl.flock(lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            time.sleep(0.003)
        except OSError:
            return


def _attach_to_owner() -> None:
    """Die with the owner even in the middle of a cell, and keep a model's prints out of the results."""
    if sys.platform == "linux":
        ctypes.CDLL(None).prctl(_PR_SET_PDEATHSIG, signal.SIGKILL)
    signal.signal(signal.SIGTTOU, signal.SIG_IGN)
    with suppress(OSError):
        os.dup2(2, 1)


if __name__ == "__main__":
    _attach_to_owner()
    with suppress(EOFError, ConnectionError):
        main(Connection(int(sys.argv[1])), Heartbeat(int(sys.argv[2])))
