"""Each name's part in the mean and the variance, and the book's moments with one name less or more."""

import numpy as np

from gridrisk.analyses.contributions.allocation import Change
from gridrisk.analyses.contributions.groups import Groups
from gridrisk.analyses.contributions.sampling import from_subsets, subsets
from gridrisk.analyses.contributions.states import StateBatch, States
from gridrisk.mixture.ladders import Ladders
from gridrisk.mixture.laws import NameLaw, Outcomes
from gridrisk.models.multi_period.overtaking import Overtaking
from gridrisk.numerics import cumulants as algebra
from gridrisk.numerics import runs
from gridrisk.numerics.arrays import Floats


def moment_estimates(groups: Groups, states: States, centre: float, change: Change) -> dict[str, Floats]:
    """Estimates for one name of each group: its contributions, or the changes from dropping or adding it.

    `centre` is near the expected loss.
    """
    book, names = np.zeros((states.replicates, 5)), np.zeros((states.replicates, 4, len(groups.owners)))
    for batch in states.many():
        _add(groups, batch, centre, change, book[batch.replicate], names[batch.replicate])
    read, picks = _changes if change else _shares, subsets(states.replicates)
    sums = zip(picks @ book, np.tensordot(picks, names, 1), strict=True)
    found = [read(of_book[1:] / of_book[0], of_names / of_book[0]) for of_book, of_names in sums]
    return {name: from_subsets(np.array([each[name] for each in found])) for name in found[0]}


def _add(
    groups: Groups, batch: StateBatch, centre: float, change: Change, book: Floats, names: Floats
) -> None:
    """Add a batch to the weighted sums of the powers 0 to 4 of L − centre, and to four sums for each group.

    Those are the powers 1 to 4 after the change, or without one E[l], E[l·(L − centre)], P(l > 0) and E[l⁺].
    """
    laws, whole = [], np.zeros((4, len(batch.weights)))
    whole[0] = -centre
    for part in batch.parts:
        block = groups.blocks[part.block]
        law = block.given(part.variates)
        own = law.total_cumulants(block.counts, block.exposure)
        mixed = algebra.of_mixtures(np.ascontiguousarray(own), part.inner[None]) if part.nested else own
        whole += len(part.copies) * mixed
        laws.append((law, own - mixed))
    book += np.vstack([np.ones(len(batch.weights)), algebra.to_moments(whole)]) @ batch.weights
    for part, (law, deviation) in zip(batch.parts, laws, strict=True):
        at = groups.of_block[part.block]
        weights = batch.weights * part.inner * (len(part.copies) / groups.blocks[part.block].copies)
        given = (whole + deviation)[:, :, None]
        if groups.by_step:
            assert isinstance(law, Ladders | Overtaking)
            mean, covariance = law.step_cumulants(2) * groups.each[at][law.steps.owner] ** [[[1]], [[2]]]
            names[:2, groups.columns_of_block[part.block]] += weights @ np.array(
                [mean, covariance + mean * given[0]]
            )
            continue
        name = law.cumulants() * groups.each[at] ** np.arange(1, 5)[:, None, None]
        if change:
            names[:, at] += weights @ _moments(given + change * name)
        else:
            chance, positive = _losing(law, name[0], groups.each[at])
            for row, term in enumerate((name[0], name[1] + name[0] * given[0], chance, positive)):
                names[row, at] += weights @ term


def _moments(cumulants: Floats) -> Floats:
    cumulants[1] = np.maximum(cumulants[1], 0.0)
    return algebra.to_moments(cumulants)


def _losing(law: NameLaw, mean: Floats, each: Floats) -> tuple[Floats, Floats]:
    """P(l > 0) and E[l⁺]."""
    if isinstance(law, Ladders):
        losing = law.rung_chances * (law.rung_losses > 0)
        return runs.sums(losing, law.starts), runs.sums(losing * law.rung_losses, law.starts) * each
    if not isinstance(law, Outcomes):
        return law.probability(), mean
    chance = np.einsum("ngm,gm->ng", law.probabilities, law.values > 0)
    return chance, law.stop_loss(np.zeros((len(each), 1)))[:, :, 0] * each


def _shares(book: Floats, names: Floats) -> dict[str, Floats]:
    mean, product, chance, positive = names
    deviation = np.sqrt(algebra.from_moments(book)[1])
    return {
        "loss_probability": chance,
        "mean_loss": positive / np.where(chance > 0, chance, np.nan),
        "expected_loss": mean,
        "unexpected_loss": (product - mean * book[0]) / (deviation or np.inf),
    }


def _changes(book: Floats, names: Floats) -> dict[str, Floats]:
    mean, variance, third, fourth = algebra.from_moments(np.column_stack([book, names]))
    # Where the one risky name has gone, rounding is all that is left.
    variance = np.where(variance > 1e-12 * (variance[0] + mean**2), variance, 0.0)
    scale = np.where(variance > 0, variance, np.nan)
    measures = {
        "expected_loss": mean,
        "unexpected_loss": np.sqrt(variance),
        "skewness": third / scale**1.5,
        "excess_kurtosis": fourth / scale**2,
    }
    return {name: values[1:] - values[0] for name, values in measures.items()}
