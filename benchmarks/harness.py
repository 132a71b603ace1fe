"""What every benchmark shares: a row of the table, and ways to measure."""

import os
import subprocess
import tempfile
import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any


@dataclass(frozen=True)
class Row:
    """One piece of work done by gridrisk and by a baseline in the same run. The ratio is baseline / ours."""

    work: str
    ours: float
    baseline_name: str = ""
    baseline: float | None = None
    #: The least ratio that passes.
    target: float | None = None
    #: The unit of `ours` and `baseline`: "s", or "MB" for a row that compares memory.
    unit: str = "s"
    #: Relative errors against an independent reference.
    our_error: float | None = None
    baseline_error: float | None = None
    #: Peak resident memory in MB.
    our_memory: float | None = None
    baseline_memory: float | None = None
    note: str = ""


def best_time(work: Callable[[], Any], seconds: float = 1.0) -> float:
    """The shortest of as many warm runs as fit into `seconds`, and at least one."""
    work()
    deadline, best = time.perf_counter() + seconds, float("inf")
    while True:
        start = time.perf_counter()
        work()
        end = time.perf_counter()
        best = min(best, end - start)
        if end > deadline:
            return best


def run_command(command: Sequence[str], **options: Any) -> tuple[float, float, str]:
    """Run a command to its end. Gives seconds, its largest process's peak memory in MB, and its output."""
    with tempfile.TemporaryFile("w+") as out, tempfile.TemporaryFile("w+") as err:
        start = time.perf_counter()
        process = subprocess.Popen(command, stdout=out, stderr=err, **options)
        _, status, usage = os.wait4(process.pid, 0)
        seconds = time.perf_counter() - start
        process.returncode = os.waitstatus_to_exitcode(status)
        out.seek(0)
        err.seek(0)
        if process.returncode:
            raise RuntimeError(f"{' '.join(command)} failed:\n{err.read()[-2000:]}")
        return seconds, usage.ru_maxrss / 1024, out.read()
