"""Books of a bank's size and shape, against the first release, plain NumPy simulation and FinancePy.

Each side runs in a process of its own, which gives its peak memory. Errors are relative ones of the 99.9%
shortfall. gridrisk's are those that it states, since no independent reference is that close in minutes.
"""

import json
import math
import os
import sys
import tempfile
from collections.abc import Iterator
from functools import cache, partial
from itertools import pairwise
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

import gridrisk
from benchmarks import books, references
from benchmarks.distributions import by_financepy
from benchmarks.environments import CHECKOUT, checkout_of
from benchmarks.harness import Row, run_command

LEVEL, ACCURACY = 0.999, 1e-3
RELEASE = "9d480d4"
_ONE_FACTOR = {"factor_correlation": None}
_T_COPULA, _BETA_LGDS = {"name": "t_copula", "dof": 8}, {"lgd_std": 0.2}
_MOST_MEGABYTES = 1500


class _Run(NamedTuple):
    seconds: float
    memory: float
    method: str
    error: float
    shortfall: float = math.nan
    #: That of one plain scenario's estimate of the shortfall, over the shortfall's square.
    scenario_variance: float = math.nan
    warning: str = ""


def rows(quick: bool) -> Iterator[Row]:
    """The rows of the table. Their `quick` form has small books, and solves only one by the release."""
    sizes = (1000, 2000, 4000, 8000) if quick else (1000, 10_000, 100_000, 1_000_000)
    small, usual, large, huge = sizes
    with tempfile.TemporaryDirectory() as folder:
        book = partial(books.saved_model, folder)
        plain, name = book(usual), f"{usual:,} loans, a full matrix"
        for work, model, target in (
            (f"{small:,} loans, a full matrix", book(small), 10),
            (f"{small:,} loans, factor_correlation=0.5", book(small) | {"factor_correlation": 0.5}, 50),
            (name, plain, 30),
            (f"{usual:,} loans, t copula, one factor", plain | _T_COPULA | _ONE_FACTOR, 30),
            (f"{usual:,} loans, lgd_std=0.2, one factor", plain | _BETA_LGDS | _ONE_FACTOR, 100),
            (f"{large:,} loans, one factor", book(large) | _ONE_FACTOR, 50),
        ):
            if model is plain or not quick:
                yield _against_release(work, model, target)
            yield _against_numpy(work, model)
        yield from _against_financepy(book(small) | _ONE_FACTOR, book(large) | _ONE_FACTOR, small, large)

        for work, model, target in (
            (f"{name}, t copula and beta LGDs", plain | _T_COPULA | _BETA_LGDS, 0.2),
            (f"{name}, a pd for each loan", book(usual, scored=True), 0.2),
            (widest := f"{huge:,} loans in 60 sectors", book(huge, 60), 0.1),
        ):
            yield _row(work, _solve(model), name, _solve(plain), target)
            yield _against_numpy(work, model)
        yield Row(f"{widest}: memory", _solve(book(huge, 60)).memory, "1.5 GB", _MOST_MEGABYTES, 1, "MB")
        for by, part in ("sector", "sector"), ("name", "loan"):
            work, note = f"{name}, contributions of every {part}", f"Our error is the largest {part}'s."
            yield _row(work, _timed(plain, by=by), "its solve", _solve(plain), 1 / 3, note)
        yield _sweep(plain, name, Path(folder), quick)

        for fewer, more in pairwise(sizes):
            each, times = _solve(book(fewer)), more // fewer
            work, scaled = (
                f"growth: {more:,} loans, a full matrix",
                each._replace(seconds=times * each.seconds),
            )
            yield _row(work, _solve(book(more)), f"{times} × {fewer:,} loans", scaled, 1)


def _against_release(work: str, model: dict[str, Any], target: float) -> Row:
    ours, old = _solve(model), _timed(model, checkout_of(RELEASE), once=True)
    note = f"The shortfalls differ by {abs(ours.shortfall / old.shortfall - 1):.0e}."
    return _row(work, ours, f"{RELEASE}, {old.method}", old, target, note)


def _against_numpy(work: str, model: dict[str, Any]) -> Row:
    """A short simulation has too few scenarios in the tail to tell its error, so our distribution does."""
    ours = _solve(model)
    _, memory, output = run_command([sys.executable, "-m", "benchmarks.numpy_peer", json.dumps(model)])
    seconds, scenarios = json.loads(output)
    needed = ours.scenario_variance / ACCURACY**2
    note = f"NumPy is extrapolated by √n from {scenarios:,} scenarios to {needed:.1e}."
    return _row(work, ours, "NumPy", _Run(seconds * needed / scenarios, memory, "", ACCURACY), None, note)


def _against_financepy(model: dict[str, Any], larger: dict[str, Any], size: int, more: int) -> Iterator[Row]:
    """Its recursion takes one Gaussian factor, fixed LGDs and whole units of loss."""
    book, steps, ours = books.bank_book(size), 100, _solve(model)
    losses = (book["exposure"] * book["lgd"] / book["exposure"].sum()).to_numpy()
    unit = losses.mean() / 20
    units = np.rint(losses / unit)
    seconds, memory, masses = by_financepy(book["pd"].to_numpy(), units, books.CORRELATION, steps)
    _, shortfall = references.tail_measures(unit * np.arange(len(masses)), masses, LEVEL)
    peer, name = _Run(seconds, memory, "", abs(shortfall / ours.shortfall - 1)), f"FinancePy, {steps} steps"
    note = "FinancePy's losses are rounded to a twentieth of their mean. Its error is against ours."
    yield _row(f"{size:,} loans, one factor", ours, name, peer, None, note)
    scaled = _Run(seconds * (more / size) ** 2, math.nan, "", math.nan)
    note = f"FinancePy is extrapolated from {size:,} loans: its work is loans × units."
    yield _row(f"{more:,} loans, one factor", _solve(larger), name, scaled, None, note)


def _sweep(model: dict[str, Any], name: str, folder: Path, quick: bool) -> Row:
    """The whole command, from starting Python to the closed store."""
    across, down = (3, 2) if quick else (40, 25)
    ours = _accurate(_swept(model, across, down, CHECKOUT, folder / "ours.zarr"))
    few = (2, 2) if quick else (6, 5)
    return _row(
        f"a stored sweep of {across * down:,} cells of {name}, one worker",
        ours,
        f"{math.prod(few)} cells by {RELEASE}",
        _swept(model, *few, checkout_of(RELEASE), folder / "old.zarr"),
        1,
        "The errors are the worst cell's.",
    )


def _swept(model: dict[str, Any], across: int, down: int, checkout: Path, store: Path) -> _Run:
    grid = {"correlation": f"linspace(0.1,0.3,{across})", "stress.pd_multiplier": f"linspace(1,2,{down})"}
    command = [sys.executable, "-P", "-m", "gridrisk", "run", f"model={model['name']}", "cluster.workers=1"]
    command += [f"model.{key}={value}" for key, value in model.items() if key not in ("name", *grid)]
    env = os.environ | {"PYTHONPATH": str(checkout)}
    # One cell first, so that no kernel is compiled on the clock.
    run_command([*command, f"store.path={store.with_suffix('.warm.zarr')}"], env=env)
    axes = [f"model.{key}={value}" for key, value in grid.items()]
    seconds, memory, _ = run_command([*command, *axes, f"store.path={store}"], env=env)
    found = gridrisk.open(store).query(["expected_shortfall", "expected_shortfall_error"], {"level": LEVEL})
    error = float(np.max(found["expected_shortfall_error"] / found["expected_shortfall"]))
    return _Run(seconds, memory, "auto", error)


def _row(work: str, ours: _Run, name: str, peer: _Run, target: float | None, note: str = "") -> Row:
    measured = (ours.error, peer.error, ours.memory, peer.memory)
    known = (None if math.isnan(each) else each for each in measured)
    note = f"{note} {ours.warning}".strip()
    return Row(f"{work} ({ours.method})", ours.seconds, name, peer.seconds, target, "s", *known, note)


def _solve(model: dict[str, Any]) -> _Run:
    return _accurate(_timed(model))


def _accurate(run: _Run) -> _Run:
    if not run.error <= ACCURACY:
        raise RuntimeError(f"A time counts only at an error of {ACCURACY:.1%} or less: {run}")
    return run


def _timed(model: dict[str, Any], checkout: Path = CHECKOUT, **options: Any) -> _Run:
    return _in_own_process(json.dumps({"model": model, **options}), checkout)


@cache
def _in_own_process(task: str, checkout: Path) -> _Run:
    """Several rows may cite one measurement."""
    command = [sys.executable, "-P", str(Path(__file__).with_name("timed_book.py")), task]
    _, memory, output = run_command(command, env=os.environ | {"PYTHONPATH": str(checkout)})
    found = json.loads(output)
    if not Path(source := found.pop("source")).is_relative_to(checkout):
        raise RuntimeError(f"{source} was timed instead of the code in {checkout}.")
    return _Run(memory=memory, **found)
