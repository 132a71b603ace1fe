"""What every benchmark shares: a row of the table, and ways to measure."""

import subprocess
import sys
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


def best_times(works: Sequence[Callable[[], Any]], turns: int = 3) -> list[float]:
    """`best_time` of each work, taken in turns, so that a slow spell of the machine hits all alike."""
    return list(map(min, zip(*([best_time(work, 0.5) for work in works] for _ in range(turns)), strict=True)))


# A child inherits its parent's peak memory, so the command's parent has to be a small process.
_LAUNCHER = """
import os, sys, time
start = time.perf_counter()
_, status, usage = os.wait4(os.posix_spawnp(sys.argv[1], sys.argv[1:], os.environ), 0)
print(f"\\n{time.perf_counter() - start} {usage.ru_maxrss / 1024}", file=sys.stderr)
sys.exit(status != 0)
"""


def run_command(command: Sequence[str], **options: Any) -> tuple[float, float, str]:
    """Run a command to its end. Gives seconds, its largest process's peak memory in MB, and its output."""
    done = subprocess.run(
        [sys.executable, "-S", "-c", _LAUNCHER, *command], capture_output=True, text=True, **options
    )
    if done.returncode:
        raise RuntimeError(f"{' '.join(command)} failed:\n{done.stderr[-2000:]}")
    seconds, memory = map(float, done.stderr.splitlines()[-1].split())
    return seconds, memory, done.stdout
