"""Refusing a bad grid before any worker starts."""

import itertools
import random
from collections.abc import Iterator

import numpy as np

from gridrisk.models.base import MixtureModel
from gridrisk.models.notes import merged
from gridrisk.risk.outputs import Layout, full_layout
from gridrisk.store.format.description import union_layout
from gridrisk.sweep.design.grid import Grid, Position

#: Every cell of a grid up to this size is checked.
ALL_CELLS = 2000
_ALONG_AXIS = 5000
_SAMPLED = 500


def check_grid(grid: Grid) -> tuple[Layout, tuple[str, ...]]:
    """The cells' layout and their models' notes. A bad cell that a large grid's sample misses fails alone."""
    layouts: dict[str, Layout] = {}
    notes: dict[str, None] = {}
    for position in _positions(grid):
        cell = grid.checked_cell(position)
        extra = cell.extra_layout()
        if (key := repr(extra)) not in layouts:
            layouts[key] = full_layout(cell.request, extra)
        notes |= dict.fromkeys(cell.notes())
    return union_layout(layouts.values()), merged(notes)


def may_lose_more_than_all(grid: Grid) -> bool:
    """Whether some cell's loss may exceed its exposure. Only a mixture's laws can rule that out."""
    return any(
        not isinstance(model, MixtureModel)
        or any(np.max(law.bounds(0)[1]) > 1 for law in model.mixture().median_laws())
        for model in (grid.cell(position).model for position in _positions(grid))
    )


def _positions(grid: Grid) -> Iterator[Position]:
    """On a large grid: the values of each axis, the corners of each variant, and a fixed sample."""
    if grid.size <= ALL_CELLS:
        yield from map(grid.position, range(grid.size))
        return
    for axis, length in enumerate(grid.shape):
        for index in (*range(0, length, -(-length // _ALONG_AXIS)), length - 1):
            yield [index if each == axis else 0 for each in range(len(grid.shape))]
    corners = max(ALL_CELLS // len(grid.variants), 1)
    for indices in grid.variants:
        picked = dict(zip(grid.variant_axes, indices, strict=True))
        ends = [(picked[axis],) if axis in picked else (0, n - 1) for axis, n in enumerate(grid.shape)]
        yield from itertools.islice(itertools.product(*ends), corners)
    yield from map(grid.position, random.Random(0).sample(range(grid.size), _SAMPLED))
