"""`gridrisk.default_pairs`: how often two names default together."""

from collections.abc import Sequence
from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from gridrisk import registry
from gridrisk.analyses.contributions.books import given_book, with_names
from gridrisk.analyses.contributions.frames import MethodLike, ModelLike, as_frame
from gridrisk.analyses.contributions.groups import Groups, roster_of
from gridrisk.analyses.contributions.states import States, solver_for, standard_error
from gridrisk.errors import InputError, UnsupportedError, suggest
from gridrisk.mixture.blocks import Mixture
from gridrisk.models.base import MixtureModel
from gridrisk.numerics.arrays import Floats, Ints
from gridrisk.risk.request import Request

if TYPE_CHECKING:
    import pandas as pd

MOST_NAMES = 1000


def default_pairs(
    model: ModelLike, method: MethodLike = "auto", *, names: Sequence[str] | None = None, seed: int = 0
) -> "pd.DataFrame":
    """The joint default probability and the default correlation of every two of `names`, or of all names.

    A row that stands for several equal names is paired with itself too.
    """
    given = given_book(model)
    if not np.isfinite(Groups(given.mixture()).counts).all():
        raise UnsupportedError(
            "Pairs are the same in a book of any size. Give a finite model.size, such as 100."
        )
    # A loss need not mean a default, nor a default a loss.
    counted = with_names(given.default_count()[0]) if given.counts_defaults else given
    mixture = counted.mixture()
    groups = Groups(mixture)
    labels, places, copies, paired = _entries(counted, groups, names)
    # The rule need only resolve two names, not the narrow law of a large book.
    blocks = tuple(replace(block, counts=np.minimum(block.counts, 10.0)) for block in mixture.blocks)
    solver = solver_for(counted, registry.build("method", method))
    states = States(Mixture(blocks, mixture.shared), solver, Request((0.99,), seed=seed))

    first, second = np.nonzero(np.triu(paired))
    sums = _sums(groups, states, places, copies)
    found = [_measures(each, first, second) for each in (sums.sum(axis=0), *sums)]
    columns = {"name": labels[first], "other": labels[second]}
    for name, values in found[0].items():
        columns[name] = values
        if states.replicates > 1:
            columns[f"{name}_error"] = standard_error([each[name] for each in found[1:]])
    frame = as_frame(columns, ())
    frame.attrs["method_used"] = solver.name
    return frame


def _entries(
    model: MixtureModel, groups: Groups, names: Sequence[str] | None
) -> tuple[np.ndarray, Ints, Ints, np.ndarray]:
    """Each entry's label, group and copy of its block, and which entries make a pair."""
    roster = roster_of(model, groups)
    rows = np.arange(len(roster.names))
    if names is not None:
        row_of = {name: row for row, name in enumerate(roster.names)}
        for name in (names := [names] if isinstance(names, str) else names):
            if name not in row_of:
                raise InputError(f"The book has no name {name!r} with an exposure. {suggest(name, row_of)}")
        rows = np.array([row_of[name] for name in dict.fromkeys(names)], dtype=int)
    if len(rows) > MOST_NAMES:
        raise InputError(
            f"{len(rows):,} names make too many pairs; the limit is {MOST_NAMES:,} names. "
            "Choose some with --name (names= in Python)."
        )
    copies = np.array([block.copies for block in groups.blocks])[roster.blocks[rows]]
    repeated = rows[copies > 1]
    if len(repeated) and model.roster() is not None:
        raise UnsupportedError(f"{model.name} does not tell which of its names share a branch.")
    labels = [
        *(roster.names[row] for row in rows),
        *(f"{roster.names[row]}, other branch" for row in repeated),
    ]
    paired = ~np.eye(len(labels), dtype=bool)
    paired[len(rows) :] = False
    paired[np.diag_indices(len(rows))] = roster.counts[rows] / copies > 1
    if not paired.any():
        raise InputError("A pair needs two names. Name more, or give a larger book.")
    in_copy = np.repeat([0, 1], [len(rows), len(repeated)])
    return np.array(labels, dtype=object), groups.places(roster)[np.r_[rows, repeated]], in_copy, paired


def _sums(groups: Groups, states: States, places: Ints, copies: Ints) -> Floats:
    """For each replicate, the weighted products of the entries' default probabilities and a last one of 1."""
    sums = np.zeros((states.replicates, len(places) + 1, len(places) + 1))
    for batch in states.many():
        chances = np.ones((len(batch.weights), len(places) + 1))
        for part in batch.parts:
            at = groups.of_block[part.block]
            held = np.flatnonzero(
                (at.start <= places) & (places < at.stop) & np.isin(copies, part.copies[:2])
            )
            if not len(held):
                continue
            own = groups.blocks[part.block].given(part.variates).probability()[:, places[held] - at.start]
            chances[:, held] = part.inner @ own if part.nested else own
            if part.nested:
                # Names of one copy also share its own variates.
                own = own - chances[:, held]
                covariance = (own.T * part.inner) @ own * np.equal.outer(copies[held], copies[held])
                sums[batch.replicate][np.ix_(held, held)] += batch.weights[0] * covariance
        sums[batch.replicate] += (chances.T * batch.weights) @ chances
    return sums


def _measures(sums: Floats, first: Ints, second: Ints) -> dict[str, Floats]:
    pd, joint = sums[-1] / sums[-1, -1], sums[first, second] / sums[-1, -1]
    spread = np.sqrt(np.where((pd > 0) & (pd < 1 - 1e-12), pd * (1 - pd), np.nan))
    return {
        "default_probability": pd[first],
        "other_default_probability": pd[second],
        "joint_default_probability": joint,
        "default_correlation": (joint - pd[first] * pd[second]) / (spread[first] * spread[second]),
    }
