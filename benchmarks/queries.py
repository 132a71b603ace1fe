"""Queries on a million-cell store, against xarray and zarr-python on the same store."""

import math
import sys
import tempfile
import time
from collections.abc import Container, Iterator, Mapping
from pathlib import Path
from unittest.mock import patch

import numpy as np
import zarr

import gridrisk
from benchmarks.harness import Row, best_time, run_command
from benchmarks.through_zarr import use_zarr
from gridrisk.risk.outputs import Layout, full_layout
from gridrisk.risk.request import DEFAULT_LEVELS, Request
from gridrisk.store.format.batch import KNOT_COUNT, KNOT_TOLERANCE, LATTICE_STEP, STATUS, Batch, blank_rows
from gridrisk.store.format.description import DONE, Axis, Description
from gridrisk.store.writing import committing
from gridrisk.store.writing.writer import Writer

_POINTS = 200
# The knots of an exponential loss with mean 1. Its logarithm is linear, so a few give it exactly.
_LOSSES = np.array([0.0, 1.0, 10.0, 40.0, 40.0])


def mean_loss(pd: np.ndarray | float, lgd: np.ndarray | float, correlation: np.ndarray | float) -> np.ndarray:
    """The mean of a made-up cell's exponential loss, whose VaR is −mean·ln(1 − level)."""
    return np.asarray(pd * lgd * np.sqrt(1 + correlation))


def make_store(path: str | Path, side: int = 100) -> gridrisk.Results:
    """Write side³ finished cells over `pd`, `lgd` and `correlation`, through the real writer."""
    ends = {"pd": 0.05, "lgd": 1.0, "correlation": 0.9}
    axes = tuple(
        Axis(name, f"model.{name}", tuple(round(end * step / side, 10) for step in range(1, side + 1)))
        for name, end in ends.items()
    )
    description = Description(axes, full_layout(Request(), Layout()), {"seed": 0}, {"job": "made up"})
    with Writer(path, description) as writer:
        for cells in writer.todo(2**15):
            writer.add(_batch(description, cells))
    return gridrisk.open(path)


def _batch(description: Description, cells: np.ndarray, losses: np.ndarray = _LOSSES) -> Batch:
    place = np.unravel_index(cells, description.shape)
    mean = mean_loss(*(axis.labels.array[at] for axis, at in zip(description.axes, place, strict=True)))
    quantiles = np.outer(mean, -np.log1p(-np.array(DEFAULT_LEVELS)))
    values = blank_rows(description.layout, len(cells))
    for name, value in {
        "expected_loss": mean,
        "unexpected_loss": mean,
        "skewness": 2,
        "excess_kurtosis": 6,
        "loss_probability": 1,
        "value_at_risk": quantiles,
        "expected_shortfall": quantiles + mean[:, None],
        "expected_shortfall_error": 0,
        "economic_capital": quantiles - mean[:, None],
        "method_used": "exact",
        STATUS: DONE,
        KNOT_COUNT: len(losses),
        KNOT_TOLERANCE: 0,
        LATTICE_STEP: 0,
    }.items():
        values[name][:] = value
    exceedances = np.append(np.exp(-losses[:-1]), 0.0)
    knots = np.stack([np.outer(mean, losses).ravel(), np.tile(exceedances, len(cells))])
    return Batch(cells, values, np.arange(len(cells)) * len(losses), knots)


def rows(quick: bool) -> Iterator[Row]:
    """Random warm points, a surface, and the worst cells of all."""
    import xarray as xr

    side, seconds = (20, 0.1) if quick else (100, 2.0)
    with tempfile.TemporaryDirectory() as folder:
        results = make_store(Path(folder, "grid.zarr"), side)
        # Without Dask, which is xarray's faster way to open a store lazily.
        lazy = xr.open_zarr(results.path, chunks=None)["value_at_risk"]
        size, baseline = f"{side**3:,} cells", "xarray, opened lazily"
        random = np.random.default_rng(0)
        points = [
            {name: values[random.integers(side)] for name, values in results.axes.items()}
            for _ in range(_POINTS)
        ]
        expected = np.array([mean_loss(**point) * math.log(1000) for point in points])

        def ours() -> np.ndarray:
            return np.array([results.value("value_at_risk", point, level=0.999) for point in points])

        def theirs() -> np.ndarray:
            return np.array([lazy.sel(point | {"level": 0.999}).values for point in points])

        yield Row(
            f"A warm point query, {size}",
            best_time(ours, seconds) / _POINTS,
            baseline,
            best_time(theirs, seconds) / _POINTS,
            target=10,
            our_error=float(np.abs(ours() / expected - 1).max()),
            baseline_error=float(np.abs(theirs() / expected - 1).max()),
        )
        plane = {"lgd": 0.5, "level": 0.999}
        yield Row(
            f"A {side} × {side} surface, {size}",
            best_time(lambda: results.query("value_at_risk", plane), seconds),
            baseline,
            best_time(lambda: lazy.sel(plane).values, seconds),
        )
        yield Row(
            f"The ten worst of {size}",
            best_time(lambda: results.query("value_at_risk", level=0.999, worst=10), seconds),
            baseline,
            best_time(lambda: np.argpartition(lazy.sel(level=0.999).values, -10, axis=None), seconds),
        )
        yield from _fast_path(results, points, seconds)
        yield _fast_knots(results._description)


def _fast_path(results: gridrisk.Results, points: list[Mapping[str, float]], seconds: float) -> Iterator[Row]:
    """Point queries as they are, and as they would be if zarr-python read the store."""
    path, name = results.path, "through zarr-python"
    stored = zarr.open_group(path, mode="r")["value_at_risk"]
    level = results.dimensions["level"].index(0.999)
    places = [(*(results.axes[axis].index(at) for axis, at in point.items()), level) for point in points]
    yield Row(
        "The fast path: a warm point",
        best_time(lambda: [results.value("value_at_risk", at, level=0.999) for at in points], seconds)
        / _POINTS,
        f"{name}, without a cache",
        best_time(lambda: [stored[place] for place in places], seconds) / _POINTS,
        target=1.2,
    )

    def first_point() -> float:
        return gridrisk.open(path).value("value_at_risk", points[0], level=0.999)

    ours, expected = best_time(first_point, seconds), first_point()
    end = use_zarr()
    try:
        theirs = best_time(first_point, seconds)
        assert first_point() == expected
    finally:
        end()
    yield Row("The fast path: opening the store, and a first point", ours, name, theirs, target=1.2)

    where = [f"{axis}={value}" for axis, value in points[0].items()]

    def command(prelude: str) -> float:
        code = f"{prelude}from gridrisk.cli import main; main()"
        words = sys.executable, "-c", code, "query", path, "value_at_risk", *where
        return run_command(words, cwd=Path(__file__).parents[1])[0]

    preludes = "", "from benchmarks.through_zarr import use_zarr; use_zarr(); "
    ours, theirs = map(min, zip(*(map(command, preludes) for _ in range(5)), strict=True))
    yield Row("The fast path: a point by gridrisk query", ours, name, theirs, target=1.2)


def _fast_knots(description: Description) -> Row:
    """The writer's CPU for cells with curves as long as those of `jump_diffusion`."""
    cells = np.arange(min(description.size, 24_000))
    batches = [_batch(description, part, np.linspace(0, 40, 160)) for part in np.array_split(cells, 4)]

    def seconds(fast_path: Container[str]) -> float:
        with (
            patch.object(committing, "_FAST_PATH", fast_path),
            tempfile.TemporaryDirectory() as folder,
            Writer(folder, description) as writer,
        ):
            start = time.process_time()
            for batch in batches:
                writer.add(batch)
                writer.flush()
            return (time.process_time() - start) / len(cells)

    turns = [[seconds(committing._FAST_PATH), seconds(())] for _ in range(5)]
    ours, theirs = map(min, zip(*turns, strict=True))
    return Row("The fast path: the writer's CPU per cell of 160 knots", ours, "through zarr-python", theirs)
