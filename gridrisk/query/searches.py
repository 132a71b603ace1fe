"""Reverse stress tests on an array: the worst values, those past a limit, and where it is first crossed."""

import math

import numpy as np

from gridrisk.store.format.labels import is_number


def beyond(values: np.ndarray, above: float | None, below: float | None) -> np.ndarray:
    """Which values lie strictly past the limits that are given. NaN never does."""
    found = ~np.isnan(values)
    if above is not None:
        found = found & (values > above)
    if below is not None:
        found = found & (values < below)
    return found


def ranked(
    values: np.ndarray, rank: int, above: float | None, below: float | None, most: int | None
) -> np.ndarray:
    """Flat positions of the values past the limits: the largest first, or the smallest for `below` alone.

    The first `rank` dimensions are the cells. Each level or other label has a ranking of its own.
    """
    groups = math.prod(values.shape[rank:])
    table = values.reshape(-1, groups)
    wanted = beyond(table, above, below)
    sign = 1.0 if below is not None and above is None else -1.0
    found = []
    for group in range(groups):
        cells = np.flatnonzero(wanted[:, group])
        keys = sign * table[cells, group]
        if most is not None and most < len(cells):
            near = keys <= np.partition(keys, most - 1)[most - 1]
            cells, keys = cells[near], keys[near]
        found.append(cells[np.argsort(keys, kind="stable")[:most]] * groups + group)
    return np.concatenate(found)


def direction(steps: np.ndarray) -> np.ndarray:
    """The order in which to walk an axis: rising, unless it is given falling throughout or holds words."""
    if all(map(is_number, steps.tolist())) and not (steps[1:] < steps[:-1]).all():
        return np.argsort(steps.astype(float))
    return np.arange(len(steps))


def first_crossings(
    values: np.ndarray, done: np.ndarray, axis: int, above: float | None, below: float | None
) -> tuple[np.ndarray, np.ndarray]:
    """For each line along an axis, the flat position where the walk ends, and whether it crossed there.

    A walk ends at the first value past the limit, at a cell that is not done, or at the end of the line.
    """
    crossed = beyond(values, above, below) & done
    stops = np.moveaxis(crossed | ~done, axis, -1)
    step = np.where(stops.any(axis=-1), stops.argmax(axis=-1), stops.shape[-1] - 1).ravel()
    stride = math.prod(values.shape[axis + 1 :])
    outer, inner = np.divmod(np.arange(len(step)), stride)
    rows = (outer * values.shape[axis] + step) * stride + inner
    return rows, crossed.ravel()[rows]
