"""`gridrisk serve` on a million-cell store, with 16 clients on loopback. Every answer is checked."""

import http.client
import json
import math
import random
import re
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterator, Mapping
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing, contextmanager
from pathlib import Path
from typing import Any
from urllib.parse import urlencode

import numpy as np

from benchmarks.harness import Row
from benchmarks.queries import make_store, mean_loss

_CLIENTS = 16
_MOST_MEGABYTES = 1000
_MOST_SECONDS = 30
_LEVEL = 0.999

Axes = Mapping[str, tuple[float, ...]]
#: Gives the parameters of a query, and how many rows answer it.
Question = Callable[[Axes, random.Random], tuple[dict[str, Any], int]]


def _point(axes: Axes, chance: random.Random) -> tuple[dict[str, Any], int]:
    return {name: chance.choice(values) for name, values in axes.items()}, 1


def _mixed(axes: Axes, chance: random.Random) -> tuple[dict[str, Any], int]:
    """Mostly points; one in ten is a surface, and one in fifty searches the whole store."""
    draw = chance.random()
    if draw < 0.02:
        return {"worst": 10}, 10
    if draw < 0.12:
        return {"pd": chance.choice(axes["pd"])}, len(axes["lgd"]) * len(axes["correlation"])
    return _point(axes, chance)


def rows(quick: bool) -> Iterator[Row]:
    """The 99th percentile of the wait for points and for a mix, and the server's peak memory."""
    side, requests = (20, 10) if quick else (100, 250)
    with tempfile.TemporaryDirectory() as folder:
        axes = make_store(Path(folder, "grid.zarr"), side).axes
        with _server(folder) as (port, process):
            for name, question, count in (
                ("points", _point, requests),
                ("mixed queries", _mixed, requests // 2),
            ):
                start = time.perf_counter()
                waits = _load(port, axes, question, count)
                rate = len(waits) / (time.perf_counter() - start)
                yield Row(
                    f"HTTP p99, {name}, {_CLIENTS} clients, {side**3:,} cells",
                    float(np.quantile(waits, 0.99)),
                    our_memory=_peak_megabytes(process),
                    note=f"{len(waits):,} requests, no errors, {rate:.0f} a second, "
                    f"median {1000 * np.median(waits):.0f} ms",
                )
            peak = _peak_megabytes(process)
    yield Row("HTTP server's peak memory", peak, "the bound", _MOST_MEGABYTES, target=1, unit="MB")


@contextmanager
def _server(folder: str) -> Iterator[tuple[int, int]]:
    """Gives its port and its process."""
    command = [sys.executable, "-m", "gridrisk", "serve", folder, "--port", "0", "--token", "benchmark"]
    with subprocess.Popen(command, stderr=subprocess.PIPE, text=True) as process:
        try:
            line = process.stderr.readline()
            if not (found := re.search(r"http://127\.0\.0\.1:(\d+)", line)):
                raise RuntimeError(f"The server did not start: {line}")
            yield int(found[1]), process.pid
        finally:
            process.kill()


def _load(port: int, axes: Axes, question: Question, count: int) -> list[float]:
    """Seconds for each request. A client stops after `count` of them, or when the time is up."""
    deadline = time.monotonic() + _MOST_SECONDS

    def client(seed: int) -> list[float]:
        chance, waits = random.Random(seed), []
        with closing(http.client.HTTPConnection("127.0.0.1", port, timeout=120)) as connection:
            while len(waits) < count and time.monotonic() < deadline:
                asked, length = question(axes, chance)
                path = f"/api/stores/grid.zarr/query?measure=value_at_risk&level={_LEVEL}&{urlencode(asked)}"
                start = time.perf_counter()
                connection.request("GET", path, headers={"Authorization": "Bearer benchmark"})
                response = connection.getresponse()
                body = response.read()
                waits.append(time.perf_counter() - start)
                if response.status != 200 or not _is_right(json.loads(body), asked, length):
                    raise RuntimeError(f"{path} gave {response.status}: {body[:300]!r}")
        return waits

    with ThreadPoolExecutor(_CLIENTS) as pool:
        return [wait for waits in pool.map(client, range(_CLIENTS)) for wait in waits]


def _is_right(answer: list[dict[str, Any]], asked: dict[str, Any], length: int) -> bool:
    row = answer[-1]
    place = {name: asked.get(name, row[name]) for name in ("pd", "lgd", "correlation")}
    expected = -float(mean_loss(**place)) * math.log1p(-_LEVEL)
    return len(answer) == length and math.isclose(row["value_at_risk"], expected, rel_tol=1e-9)


def _peak_megabytes(process: int) -> float:
    """From Linux's own record: that of `wait4` would include the memory of this process, which forked it."""
    status = Path(f"/proc/{process}/status").read_text()
    return int(status.partition("VmHWM:")[2].split()[0]) / 1024
