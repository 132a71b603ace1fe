"""Sobol indices: the shares of a measure's variance that are due to each swept or sampled parameter.

Along the samples the measure is fitted as a sum of orthonormal polynomials, in every cell of the other axes.
Each index is then a sum of squares of the coefficients. A full grid is the case of one term, the constant.
"""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from gridrisk.errors import InputError
from gridrisk.numerics.arrays import Floats, Ints
from gridrisk.query.queries import MOST_SEARCHED, unfinished
from gridrisk.query.reading import Reading
from gridrisk.query.selection import Pick, dimensions_of, select, specs_of
from gridrisk.query.table import Table
from gridrisk.risk.outputs import OutputSpec
from gridrisk.store.format.description import DONE, FAILED, SAMPLE, Axis
from gridrisk.store.snapshot import Snapshot
from gridrisk.text import counted

FEWEST_SAMPLES = 16
#: The fit reads no more samples than this, which bounds its time and memory.
MOST_SAMPLES = 8192
_MOST_FITS = 200
#: Each run of samples is spread evenly by itself, so leaving one out shows the error.
_RUNS = 8
_LARGE_ERROR = 0.05
_SPECS = {
    "first_order": OutputSpec("Share of the variance due to the parameter alone", "share"),
    "first_order_error": OutputSpec("First-order index, error", "share"),
    "total": OutputSpec("Share of the variance in which the parameter has a part", "share"),
    "total_error": OutputSpec("Total index, error", "share"),
}


def sensitivity(snapshot: Snapshot, measure: str, where: Mapping[str, Any], currency: bool) -> Table:
    """See `Results.sensitivity`."""
    description = snapshot.description
    specs = specs_of(description, [measure])
    if (spec := specs[measure]).unit == "text":
        raise InputError(f"{measure} is text, so it has no variance. Name a measure, such as value_at_risk.")
    picks = select(description, dimensions_of(description, [spec]), where, None)
    varied = [axis for axis in description.axes if len(picks[axis.name]) > 1]
    if not varied:
        raise InputError(
            "Nothing varies here. Sweep or sample some parameters, and select more than one cell."
        )
    sampled = next((axis for axis in varied if axis.key == SAMPLE), None)
    swept, remarks = [axis for axis in varied if axis is not sampled], list[str]()
    if sampled:
        picks[sampled.name], remarks = _usable_samples(snapshot, picks, sampled)
    reading = Reading(snapshot, picks, currency)
    own = {dim: pick.values for dim, pick in list(picks.items())[len(description.axes) :]}
    _require_whole(reading, math.prod(map(len, own.values())) if sampled else 1)

    def arranged(array: Any) -> np.ndarray:
        """Level or other label × sample × the swept axes."""
        full = np.broadcast_to(array, reading.shape).reshape(*reading.shape[: len(description.axes)], -1)
        full = np.moveaxis(full, description.axes.index(sampled), 0) if sampled else full[None]
        return np.moveaxis(full, -1, 0).reshape(-1, len(full), *(len(picks[axis.name]) for axis in swept))

    numbers = reading.numbers(measure, spec)
    coordinates = sampled.coordinates if sampled else ()
    drawn = [each.labels.numbers[picks[sampled.name].positions[0]] for each in coordinates if sampled]
    names = np.array([axis.name for axis in swept] + [each.name for each in coordinates], dtype=object)
    parts = []
    for values, errors, texts in zip(
        *map(arranged, (numbers.value, numbers.error, reading.warnings(specs))), strict=True
    ):
        found, warning = _judged(measure, values, errors, texts, np.transpose(drawn), len(names))
        order = np.argsort(-found[2], kind="stable")
        parts.append((names[order], *found[:, order], np.full(len(names), warning, dtype=object)))
    places = np.meshgrid(*own.values(), names, indexing="ij")
    columns = {dim: each.ravel() for dim, each in zip(own, places, strict=False)}
    columns |= zip(
        ("parameter", *_SPECS, "warning"), map(np.concatenate, zip(*parts, strict=True)), strict=True
    )
    remarks += [
        f"{axis.name} stands for {' and '.join(each.name for each in axis.coordinates)} too, by zip."
        for axis in swept
        if axis.coordinates
    ]
    return Table(columns, _SPECS, (*own, "parameter"), remarks=tuple(remarks))


def sobol_indices(values: Floats, drawn: Floats) -> tuple[Floats, Floats]:
    """The first-order and total indices as 2 × parameter, and their errors.

    `values` are sample × the axes of a grid, and `drawn` is sample × parameter. The axes' indices come first.
    """
    if len(values) == 1:
        exact = _shares(values, np.zeros((1, 0), dtype=np.int64), 0.0)
        return exact, np.zeros(exact.shape)
    from gridrisk.numerics.polynomial_chaos import fit_chaos

    flat, runs = values.reshape(len(values), -1), np.arange(len(values)) * _RUNS // len(values)
    found, missed = [], np.zeros(flat.shape)
    for run in range(-1, _RUNS):
        fit = fit_chaos(drawn, flat, runs != run)
        left = float(np.mean(fit.residuals[runs != run] ** 2))
        found.append(_shares(fit.coefficients.reshape(-1, *values.shape[1:]), fit.degrees, left))
        missed[runs == run] = fit.residuals[runs == run]
    # The jackknife's scatter, and the share of the variance that the fit misses at points it has not seen.
    scatter = np.sqrt((_RUNS - 1) * np.mean((np.array(found[1:]) - found[0]) ** 2, axis=0))
    return found[0], np.hypot(scatter, np.mean(missed**2) / flat.var()).clip(max=1)


def _shares(coefficients: Floats, degrees: Ints, unexplained: float) -> Floats:
    """From term × the axes of a grid."""
    means, axes = coefficients[0], range(coefficients.ndim - 1)
    squares, alone = (each.reshape(len(degrees), -1).mean(axis=1) for each in (coefficients**2, coefficients))
    first = [means.mean(axis=tuple(other for other in axes if other != at)).var() for at in axes]
    total = [coefficients.var(axis=at + 1).sum(axis=0).mean() for at in axes]
    first += list(alone**2 @ ((degrees > 0) & (np.count_nonzero(degrees, axis=1) == 1)[:, None]))
    total += list(squares @ (degrees > 0))
    return np.array([first, total]) / (means.var() + squares[1:].sum() + unexplained or np.inf)


def _judged(
    measure: str, values: Floats, errors: Floats, texts: np.ndarray, drawn: Floats, count: int
) -> tuple[Floats, str]:
    """The columns of `_SPECS` for one level or other label, and their warning."""
    warned = texts[texts != ""]
    warnings = [f"{counted(len(warned), 'cell')} may be off. The first: {warned[0]}"] if len(warned) else []
    nothing = np.full((len(_SPECS), count), np.nan)
    if lacking := int(np.count_nonzero(~np.isfinite(values))):
        return nothing, " ".join([f"{measure} has no value in {counted(lacking, 'cell')}.", *warnings])
    if values.std() <= 1e-10 * np.abs(values).max():
        return nothing, f"{measure} is the same in all these cells, so there is no variance to share out."
    indices, scatter = sobol_indices(values, drawn)
    # The most that the cells' own errors can turn the vector whose squared cosine an index is.
    noise = math.sqrt(np.mean(np.nan_to_num(errors) ** 2)) / values.std()
    carried = 2 * noise * np.sqrt((indices * (1 - indices)).clip(min=0)) + noise**2
    if scatter.max() > _LARGE_ERROR:
        warnings.insert(0, "These indices are rough. Raise samples, and run the job again.")
    if carried.max() > _LARGE_ERROR:
        warnings.insert(0, f"{measure} varies little beside its own errors, so these indices are rough.")
    found = np.stack([indices, np.hypot(scatter, carried).clip(max=1)], axis=1)
    return found.reshape(len(_SPECS), count), " ".join(warnings)


def _usable_samples(snapshot: Snapshot, picks: Mapping[str, Pick], axis: Axis) -> tuple[Pick, list[str]]:
    """The samples up to the first that is pending. Any beginning of a Sobol sequence is spread evenly."""
    positions = np.sort(picks[axis.name].positions[0])
    axes = snapshot.description.axes
    along = [positions if each is axis else picks[each.name].positions[0] for each in axes]
    status = np.moveaxis(
        snapshot.status.reshape(snapshot.description.shape)[np.ix_(*along)], axes.index(axis), 0
    )
    is_done = np.isin(status, (DONE, FAILED)).reshape(len(positions), -1).all(axis=1)
    count = min(int(np.argmin(np.append(is_done, False))), MOST_SAMPLES)
    why = "as the next is pending" if count < MOST_SAMPLES else "which is the most that the fit reads"
    if count < FEWEST_SAMPLES:
        fix = "Raise samples, or select more." if is_done.all() else "Run the sweep, or wait for it."
        raise InputError(f"Sobol indices need {FEWEST_SAMPLES} samples, and {count} are at hand. {fix}")
    remarks = [f"These indices rest on the first {count:,} of {len(positions):,} samples, {why}."]
    return Pick(axis.labels.array[positions[:count]], positions[None, :count]), remarks * (
        count < len(positions)
    )


def _require_whole(reading: Reading, fits: int) -> None:
    if math.prod(reading.shape) > MOST_SEARCHED or fits > _MOST_FITS:
        raise InputError("These are too many values to analyse at once. Select fewer, as in level=0.999.")
    pending, failed = unfinished(reading.status)
    if pending or failed:
        counts = " and ".join(f"{n:,} {word}" for n, word in ((pending, "pending"), (failed, "failed")) if n)
        raise InputError(
            f"Sobol indices need every selected cell, and there are {counts}. "
            "Finish the sweep, or select values at which all cells are done."
        )
