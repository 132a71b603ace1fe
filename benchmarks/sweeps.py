"""Whole commands: the headline sweep, overhead per cell, the driver's limits, scaling and start-up."""

import math
import os
import sys
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

import gridrisk
from benchmarks.baselines import merton_cell
from benchmarks.environments import python_with
from benchmarks.harness import Row, best_time, run_command
from benchmarks.idle import real_curve
from gridrisk.sweep.execution.backlog import LONGEST_TASK_SECONDS

# An installed package has its bytecode, so a checkout may keep its own.
_ENVIRONMENT = {key: value for key, value in os.environ.items() if key != "PYTHONDONTWRITEBYTECODE"}
_ENVIRONMENT["PYTHONPATH"] = str(Path(__file__).parents[1])

# The command line, which at its end prints the driver's own CPU seconds and peak memory.
_DRIVER = """
import atexit, re, time, gridrisk
from gridrisk.cli import main
def report():
    print(time.process_time(), re.search(r"VmHWM:\\s*(\\d+)", open("/proc/self/status").read())[1])
atexit.register(report)
{prelude}
main()
"""
_IDLE = "from benchmarks.idle import Idle; gridrisk.register(Idle)"
_ONE_CELL_A_TASK = f"{_IDLE}; from gridrisk.sweep.execution import backlog; backlog._BATCH_BYTES = 1"

_PIPEFUNC = """
import sys, tempfile, time
from concurrent.futures import ProcessPoolExecutor
from pipefunc import Pipeline, pipefunc

@pipefunc(output_name="loss", mapspec="row[i], column[j] -> loss[i, j]")
def idle(row, column):
    return (row * 1000 + column) / 1e7

def seconds(side, **options):
    with tempfile.TemporaryDirectory(dir=".") as folder:
        grid, start = {"row": list(range(side)), "column": list(range(side))}, time.perf_counter()
        Pipeline([idle]).map(grid, run_folder=folder, storage=sys.argv[1], show_progress=False, **options)
        return (time.perf_counter() - start) / side**2

if __name__ == "__main__":
    seconds(2, parallel=False)
    with ProcessPoolExecutor(2) as pool:
        print(min(seconds(int(sys.argv[2]), executor=pool), seconds(int(sys.argv[2]), parallel=False)))
"""
_HYDRA = """
import time, hydra

@hydra.main(version_base=None)
def idle(config):
    return config.row / 1e7

start = time.perf_counter()
idle()
print(time.perf_counter() - start)
"""


class _Run(NamedTuple):
    seconds: float
    driver_seconds: float
    driver_megabytes: float


def rows(quick: bool) -> Iterator[Row]:
    """The rows of the table. Their `quick` form shrinks every grid, and so meets no target."""
    yield from _start_up(quick)
    yield _headline(quick)
    yield from _first_runs(quick)
    cell_seconds = best_time(lambda: gridrisk.solve("jump_diffusion", "exact"))
    yield from _overhead(quick, cell_seconds)
    yield _scaling(quick)


def _start_up(quick: bool) -> Iterator[Row]:
    commands = (["-c", "import numpy, scipy.special, numba"], ["-m", "gridrisk", "--help"])
    commands += (["-m", "gridrisk", "solve"],)
    # In turns, so that a slow spell of the machine hits all alike.
    turns = [[_python(*command)[0] for command in commands] for _ in range(2 if quick else 8)]
    imports, help_, solve = map(min, zip(*turns, strict=True))
    name = "importing numpy, scipy.special and numba"
    yield Row("gridrisk --help", help_, name, imports, 1)
    yield Row("gridrisk solve, 125 names", solve, name, imports, 0.5)


def _headline(quick: bool) -> Row:
    _sweep("jumps_vs_correlation", "model.jump_intensity=0,0.01", "model.correlation=0,0.3,1")
    run = _sweep("jumps_vs_correlation", *["model.jump_intensity=0.01"] * quick)
    scenarios, start = 2000 if quick else 100_000, time.perf_counter()
    for seed in range(3):
        merton_cell(scenarios, seed)
    return Row(
        f"gridrisk run jumps_vs_correlation, {21 if quick else 441} cells, two workers",
        run.seconds,
        f"NumPy, three cells of {scenarios:,} scenarios",
        time.perf_counter() - start,
        None if quick else 1,
        our_memory=run.driver_megabytes,
    )


def _first_runs(quick: bool) -> Iterator[Row]:
    """What compiling adds after an install, which an empty cache of kernels stands for."""
    for command in [["solve"], ["run", "jumps_vs_correlation", "--overwrite"]][: 1 if quick else 2]:
        with tempfile.TemporaryDirectory() as folder:
            options = {"cwd": folder, "env": _ENVIRONMENT | {"NUMBA_CACHE_DIR": f"{folder}/kernels"}}
            first, second = (
                run_command([sys.executable, "-m", "gridrisk", *command], **options)[0] for _ in range(2)
            )
        yield Row(f"gridrisk {' '.join(command[:2])}, the first time", first, "the second time", second)


def _overhead(quick: bool, cell_seconds: float) -> Iterator[Row]:
    few, many = (5_000, 50_000) if quick else (100_000, 1_000_000)
    small, large = _idle(few), _idle(many)
    work = f"overhead per cell, {many:,} cells that do nothing, stored"
    for name, seconds in _peers(quick):
        yield Row(work, large.seconds / many, name, seconds, None if quick else 1)
    work = f"the driver's memory, {many:,} cells"
    yield Row(work, large.driver_megabytes, f"{few:,} cells", small.driver_megabytes, 0.75, "MB")
    yield Row(work, large.driver_megabytes, "1 GB", 1000, 1, "MB")

    per_cell = _slope(small, large, many - few)
    yield Row("the driver's CPU per cell of one number", per_cell, note=f"{1 / per_cell:,.0f} cells a second")
    tasks = 300 if quick else 2000
    per_task = _slope(*(_idle(count, prelude=_ONE_CELL_A_TASK) for count in (20, 20 + tasks)), tasks)
    yield Row("the driver's CPU per task, scheduler included", per_task, note=f"{1 / per_task:,.0f} a second")
    cells = 10_000 if quick else 50_000
    per_cell = _slope(*(_idle(count, "model.has_curve=true") for count in (1000, 1000 + cells)), cells)
    size = 2 * real_curve().loss.nbytes
    workers = 1 / (per_cell / cell_seconds + per_task / LONGEST_TASK_SECONDS)
    yield Row(
        "the driver's CPU per cell with a jump_diffusion curve",
        per_cell,
        note=f"{1 / per_cell:,.0f} cells and {size / per_cell / 1e6:,.0f} MB a second: one core "
        f"of the driver serves {workers:,.0f} workers at {1000 * cell_seconds:.1f} ms a cell",
    )


def _peers(quick: bool) -> Iterator[tuple[str, float]]:
    python = python_with("pipefunc", "pipefunc[zarr]==0.93.2")
    with tempfile.TemporaryDirectory() as folder:

        def last_number(interpreter: str | Path, script: str, *arguments: str) -> float:
            Path(folder, "peer.py").write_text(script)
            out = run_command([str(interpreter), "peer.py", *arguments], cwd=folder, env=_ENVIRONMENT)[2]
            return float(out.split()[-1])

        for name, storage, side in ("Zarr", "zarr_file_array", 50), ("files", "file_array", 150):
            side //= 5 if quick else 1
            yield (
                f"pipefunc into {name}, {side**2:,} cells",
                last_number(python, _PIPEFUNC, storage, str(side)),
            )
        cells = 5 if quick else 50
        seconds = last_number(sys.executable, _HYDRA, "--multirun", f"+row=range({cells})")
        yield f"Hydra multirun, {cells} cells", seconds / cells


def _scaling(quick: bool) -> Row:
    sample = [gridrisk.JumpDiffusion(correlation=0.2 + step / 50) for step in range(11)]
    cell_seconds = best_time(lambda: [gridrisk.solve(model, "exact") for model in sample]) / len(sample)
    columns = math.ceil((3 if quick else 60) / cell_seconds / 20)
    grid = "model.jump_intensity=linspace(0.005,0.015,20)", f"model.correlation=linspace(0.2,0.4,{columns})"
    turns = [[_sweep("jumps_vs_correlation", *grid, workers=n).seconds for n in (1, 2)] for _ in range(2)]
    one, two = map(min, zip(*turns, strict=True))
    return Row(
        f"two workers, {20 * columns:,} jump_diffusion cells", two, "one worker", one, None if quick else 1.8
    )


def _slope(small: _Run, large: _Run, count: int) -> float:
    """The driver's CPU seconds for each of `count` more, which leaves out its start."""
    return (large.driver_seconds - small.driver_seconds) / count


def _idle(cells: int, *overrides: str, prelude: str = _IDLE) -> _Run:
    columns = math.gcd(cells, 1000)
    grid = f"model.row=range({cells // columns})", f"model.column=range({columns})"
    return _sweep("model=idle", *grid, *overrides, prelude=prelude)


def _sweep(*arguments: str, workers: int = 2, prelude: str = "") -> _Run:
    with tempfile.TemporaryDirectory() as folder:
        more = f"cluster.workers={workers}", f"store.path={folder}/sweep.zarr"
        seconds, out = _python("-c", _DRIVER.format(prelude=prelude), "run", *arguments, *more)
    driver_seconds, kilobytes = out.split()[-2:]
    return _Run(seconds, float(driver_seconds), int(kilobytes) / 1024)


def _python(*arguments: str) -> tuple[float, str]:
    seconds, _, out = run_command([sys.executable, *arguments], env=_ENVIRONMENT)
    return seconds, out
