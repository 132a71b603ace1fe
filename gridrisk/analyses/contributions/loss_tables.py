"""The laws of a block's names as tables of losses, in the form that `numerics.laplace` takes."""

from collections.abc import Callable
from typing import NamedTuple, Self

import numpy as np

from gridrisk.analyses.contributions.var_window import DampedGrid
from gridrisk.methods.integration.support import outcome_table
from gridrisk.mixture.ladders import Ladders
from gridrisk.mixture.laws import NameLaw
from gridrisk.models.multi_period.overtaking import Overtaking
from gridrisk.numerics import runs
from gridrisk.numerics.arrays import Floats, Ints


class LossTable(NamedTuple):
    """One name of each group, whose losses are shares of the book."""

    #: A row for each state, or one for all.
    values: Floats
    chances: Floats
    #: Where each group's entries begin.
    starts: Ints

    @classmethod
    def of(cls, law: NameLaw, each: Floats, grid: DampedGrid) -> Self:
        """Of names with these exposures. A continuous law goes onto points, and keeps its mean."""
        starts = np.arange(len(each) + 1)
        if isinstance(law, Overtaking) and law.steps.lgd_std is None:
            _, losses, chances = law.rungs()
            return cls(losses * each[law.steps.owner], chances, law.steps.starts)
        if isinstance(law, Ladders):
            owner, starts = law.steps.owner, law.starts
            if law.steps.lgd_std is None:
                return cls(law.rung_losses * each[owner], law.rung_chances, starts)
            values, chances = _on_points(law.rung_stop_loss, law.steps.extremes[1][owner], each[owner], grid)
            each, chances = each[owner], chances * law.rung_chances[:, :, None]
        elif table := outcome_table(law):
            values, chances = table
        else:
            highest = np.atleast_2d(law.bounds(1e-15)[1]).max(axis=0) * np.ones(len(each))
            values, chances = _on_points(law.stop_loss, highest, each, grid)
        chances = np.ascontiguousarray(chances).reshape(len(chances), -1)
        return cls((values * each[:, None]).reshape(1, -1), chances, starts * values.shape[1])

    @property
    def means(self) -> Floats:
        """Each group's, n × G."""
        return runs.sums(self.chances * self.values, self.starts)


class StepParts(NamedTuple):
    """Each step's mean loss (n × S), and what `laplace.add_parts` makes its loss from."""

    means: Floats
    by_step: Floats
    by_entry: Floats
    #: In each state or in all, the steps in the order of the table.
    order: Ints


def step_parts(law: NameLaw, each: Floats, table: LossTable) -> StepParts:
    """As `Ladders.by_step` has them: a step's own mean LGD, and its share of its rung's excess."""
    assert isinstance(law, Ladders | Overtaking)
    steps, each = law.steps, each[law.steps.owner]
    if isinstance(law, Overtaking):
        losses, order = steps.exposure * steps.lgd * each, law.rungs()[0]
        return StepParts(losses * law.chances, losses[order][None], np.ones((1, *order.shape)), order)
    losses = np.broadcast_to(steps.exposure * law.step_lgds * each, law.step_chances.shape)
    by_step, by_entry = [losses], [np.ones(table.chances.shape)]
    if steps.lgd_std is not None:
        own, inverse = steps.deviation_shares
        excess = (table.values.reshape(len(each), -1) - (law.rung_losses * each)[:, :, None]) * inverse[
            :, None
        ]
        by_step.append(np.broadcast_to(own, losses.shape))
        by_entry.append(np.broadcast_to(excess.reshape(len(excess), -1), table.chances.shape))
    return StepParts(
        losses * law.step_chances, np.array(by_step), np.array(by_entry), np.arange(len(each))[None]
    )


def _on_points(
    stop_loss: Callable[[Floats], Floats], highest: Floats, each: Floats, grid: DampedGrid
) -> tuple[Floats, Floats]:
    reach = np.minimum(highest, grid.period / np.maximum(each, 1e-100))
    # Denser near 0, where most losses are.
    points = np.column_stack([reach[:, None] * np.linspace(0, 1, grid.points) ** 1.5, highest])
    gaps = np.diff(points)
    beyond = -np.diff(stop_loss(points)) / np.where(gaps > 0, gaps, np.inf)
    return points, -np.diff(beyond, prepend=1.0, append=0.0)
