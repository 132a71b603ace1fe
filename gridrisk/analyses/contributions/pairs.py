"""`gridrisk.default_pairs`: how often two names default together."""

from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np

from gridrisk import registry
from gridrisk.analyses.contributions.books import MethodLike, ModelLike, as_frame, given_book, with_names
from gridrisk.analyses.contributions.groups import Groups, roster_of
from gridrisk.analyses.contributions.sampling import MOST_NOISE, from_subsets, standard_error, subsets
from gridrisk.analyses.contributions.states import States, solver_for
from gridrisk.errors import InputError, UnsupportedError, suggest
from gridrisk.methods.exact import Exact
from gridrisk.methods.integration.quadrature import MOST_NESTED
from gridrisk.models.base import MixtureModel
from gridrisk.numerics.arrays import Floats, Ints
from gridrisk.risk.request import Request

if TYPE_CHECKING:
    import pandas as pd

MOST_NAMES = 1000
_PROBABILITIES = ("default_probability", "other_default_probability", "joint_default_probability")
# A quadrature is refined until no probability moves by this share of itself, or of the rarest that counts.
_TOLERANCE, _RAREST = 2e-4, 1e-9
_EFFORTS, _MOST_STATES = 2.0 ** np.arange(-1, 9), 200_000
# Where the states are concentrated.
_LEVELS = (0.99, 0.9999)


def default_pairs(
    model: ModelLike, method: MethodLike = "auto", *, names: Sequence[str] | None = None, seed: int = 0
) -> "pd.DataFrame":
    """The joint default probability and the default correlation of every two of `names`, or of all names.

    A row that stands for several equal names is paired with itself too.
    """
    given = given_book(model)
    if any(np.isinf(block.counts).any() for block in given.mixture().blocks):
        raise UnsupportedError(
            "Pairs are the same in a book of any size. Give a finite model.size, such as 100."
        )
    # A loss need not mean a default, nor a default a loss.
    counted = with_names(given.default_count()[0]) if given.counts_defaults else given
    groups = Groups(counted.mixture())
    labels, places, copies, paired = _entries(counted, groups, names)
    solver = solver_for(counted, registry.build("method", method))
    first, second = np.nonzero(np.triu(paired))
    # States are chosen for a few of each paired name, however small, and not for the narrow law of the book.
    shares = np.isin(np.arange(len(groups)), places) / len(set(places))
    few = np.concatenate([np.minimum(block.counts, 10.0) * block.copies for block in groups.blocks])
    guide, coarser = Groups(groups.holding(shares, few)), None
    refinable = isinstance(solver, Exact) and groups.mixture.most_variates <= MOST_NESTED
    for effort in _EFFORTS if refinable else (1.0,):
        states = States(guide, solver, Request(_LEVELS, seed=seed), effort)
        sums = _sums(groups, states, places, copies)
        halves = [_measures(np.tensordot(each, sums, 1), first, second) for each in subsets(len(sums))]
        found = {name: from_subsets(np.array([each[name] for each in halves])) for name in halves[0]}
        # The error of a quadrature is at most its step from the coarser one.
        errors = {
            name: abs(each[0] - coarser[name][0]) if coarser else standard_error(each)
            for name, each in found.items()
        }
        shares = np.max([errors[name] / (found[name][0] + _RAREST) for name in _PROBABILITIES], axis=0)
        poor = shares > (_TOLERANCE if coarser else MOST_NOISE)
        size = sum(len(part.variates) for batch in states.few for part in batch.parts[:1])
        if coarser and (not poor.any() or size > _MOST_STATES):
            break
        coarser = found

    columns, warnings = {"name": labels[first], "other": labels[second]}, tuple[str, ...]()
    for name, each in found.items():
        columns[name] = each[0]
        if len(each) > 1 or poor.any():
            columns[f"{name}_error"] = errors[name]
    if poor.any():
        worst = shares.argmax()
        warnings = (
            f"The probabilities of {poor.sum():,} of the pairs are not resolved, so their errors may be too "
            f"small. The worst, {labels[first[worst]]} with {labels[second[worst]]}, has an error of "
            f"{shares[worst]:.2%}. Ask for fewer names at a time, or raise method.scenarios in a simulation.",
        )
    frame = as_frame(columns, warnings)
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
