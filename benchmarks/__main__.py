"""Runs gridrisk and its peers on the same work, and prints a Markdown table. A missed target exits with 1."""

import argparse
import importlib
import os
import sys

from benchmarks.harness import Row

SUITES = (
    "bank_size",
    "distributions",
    "simulation",
    "tape",
    "paths",
    "contributions",
    "sweeps",
    "queries",
    "serving",
    "designs",
)
_HEADER = (
    "work",
    "gridrisk",
    "baseline",
    "ratio",
    "target",
    "error: ours, theirs",
    "peak MB: ours, theirs",
    "note",
)


def main() -> int:
    parser = argparse.ArgumentParser(prog="python -m benchmarks", description=__doc__)
    parser.add_argument(
        "suites", nargs="*", metavar="SUITE", help=f"any of {', '.join(SUITES)}; default: all"
    )
    parser.add_argument("--quick", action="store_true", help="small sizes, to see that everything runs")
    options = parser.parse_args()
    if unknown := set(options.suites) - set(SUITES):
        parser.error(f"there is no suite {unknown.pop()!r}. Choose from: {', '.join(SUITES)}.")
    # One core each, unless a row starts workers.
    os.environ.update(OPENBLAS_NUM_THREADS="1", OMP_NUM_THREADS="1", NUMBA_NUM_THREADS="1")

    print(_line(_HEADER), _line(("---",) * len(_HEADER)), sep="\n")
    missed = 0
    for suite in options.suites or SUITES:
        for row in importlib.import_module(f"benchmarks.{suite}").rows(options.quick):
            print(_line(_cells(row)), flush=True)
            missed += _misses(row)
    return int(missed > 0 and not options.quick)


def _misses(row: Row) -> bool:
    return row.target is not None and row.baseline is not None and row.baseline / row.ours < row.target


def _cells(row: Row) -> tuple[str, ...]:
    compared = row.baseline is not None
    return (
        row.work,
        _amount(row.ours, row.unit),
        f"{row.baseline_name}: {_amount(row.baseline, row.unit)}" if compared else "",
        f"{_rounded(row.baseline / row.ours)}×" if compared else "",
        "" if row.target is None else f"{_rounded(row.target)}×{' MISSED' if _misses(row) else ''}",
        ", ".join(f"{error:.0e}" for error in (row.our_error, row.baseline_error) if error is not None),
        ", ".join(f"{memory:.0f}" for memory in (row.our_memory, row.baseline_memory) if memory is not None),
        row.note,
    )


def _amount(value: float, unit: str) -> str:
    if unit == "s" and value < 1:
        value, unit = (value * 1e3, "ms") if value >= 1e-3 else (value * 1e6, "µs")
    return f"{_rounded(value)} {unit}"


def _rounded(value: float) -> str:
    return f"{value:,.0f}" if value >= 100 else f"{value:.3g}"


def _line(cells: tuple[str, ...]) -> str:
    return f"| {' | '.join(cells)} |"


if __name__ == "__main__":
    sys.exit(main())
