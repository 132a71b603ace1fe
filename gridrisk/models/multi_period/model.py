"""Cumulative losses while the factor follows a macro path.

Verified against the one-period model, against quadrature over short paths, and against a plain simulation of
each loan in each period.
"""

import math
from collections.abc import Mapping
from dataclasses import replace
from functools import cached_property, lru_cache
from typing import Any, Literal, Self

import numpy as np
from pydantic import Field, model_validator

from gridrisk.errors import InputError
from gridrisk.inputs.readers.matrices import Matrix
from gridrisk.mixture.blocks import Mixture, Roster, RowSplit
from gridrisk.mixture.divisible import DivisibleBook
from gridrisk.models.base import MixtureModel, Model
from gridrisk.models.links import Link
from gridrisk.models.loans import DefaultModel, Loans
from gridrisk.models.macro import MacroInputs, MacroPath
from gridrisk.models.multi_period.economy import FactorPaths
from gridrisk.models.multi_period.names import PathBook, PathNames
from gridrisk.models.multi_period.nodes import Condensed
from gridrisk.models.multi_period.survival import Families, Kinds, distinct
from gridrisk.models.ratings import rungs, transitions_over
from gridrisk.models.row_losses import default_losses
from gridrisk.models.threshold.dependence import correlations, of_largest_rows, pin_variate
from gridrisk.numerics.arrays import Floats, Ints
from gridrisk.parameters import Fraction, Label, ParameterError
from gridrisk.portfolio.borrowers import totals
from gridrisk.portfolio.ratings import moved_down
from gridrisk.portfolio.stress import Levers, Stress
from gridrisk.risk.outputs import Layout, OutputSpec

MOST_PERIODS = 600
#: The loss's slope in each period is taken where ξ is this far into the tail throughout.
_TAIL_RESIDUAL, _NUDGE = 2.0, 0.1
_LAYOUT = Layout(
    {
        "expected_period_loss": OutputSpec("Expected loss of the last period", "fraction"),
        "period": OutputSpec("Last period", "text"),
    }
)


class LinkedLevers(Levers):
    """The levers for some names, which may also have a link of their own."""

    link: Link | None = Field(None, description="Replaces the whole of model.link for these names.")


class MultiPeriod(DefaultModel, MixtureModel, MacroInputs):
    """In each period a name defaults as in the Gaussian copula, under a factor that follows a macro path.

    The factor is the path's mean plus a persistent normal residual. The loss is cumulative up to the horizon.
    """

    name = "multi_period"

    lgd_std: Fraction = Field(0.0, description="The standard deviation of a beta-distributed LGD.")
    correlation: Fraction | Literal["basel", "irb"] = Field(
        0.3,
        description="The asset correlation ρ; or basel for the corporate IRB function of pd, or irb for that "
        "of each row's asset class.",
    )
    persistence: Fraction = Field(0.6, description="The correlation of the factor's residual a year apart.")
    migrate: bool = Field(False, description="Move ratings year by year, by the shifted transitions.")
    stress: Stress = Field(Stress(), description="Stress levers for the whole book.")
    sectors: dict[Label, LinkedLevers] = Field(  # type: ignore[assignment]
        default_factory=dict,
        description="Levers or a link for one sector, under sectors.NAME.",
    )
    where: dict[Label, dict[Label, LinkedLevers]] = Field(  # type: ignore[assignment]
        default_factory=dict, description="The same for one label, as in where.country.PL.pd_multiplier=2."
    )

    @model_validator(mode="after")
    def _fits_together(self) -> Self:
        _projection(self)
        return self

    def mixture(self) -> Mixture:
        return _projection(self).mixture

    def divisible(self) -> DivisibleBook | None:
        own = _projection(self)
        return PathBook(own.names) if self.portfolio and not own.kinds.jump else None

    def roster(self) -> Roster | None:
        return _projection(self).roster

    def row_split(self) -> tuple[Model, RowSplit] | None:
        own = _projection(self)
        if len(own.steps) == len(own.steps.pd):
            return self, own.split._replace(step=None)
        if not own.names.overtaking.any():
            return _InSteps(whole=self), own.split
        return (self, own.split) if own.steps.lgd_std is None else None

    def extra_layout(self) -> Layout:
        return super().extra_layout() | _LAYOUT

    def extra_outputs(self) -> Mapping[str, Any]:
        own = _projection(self)
        return {**super().extra_outputs(), "expected_period_loss": own.period_loss, "period": own.period}

    def notes(self) -> tuple[str, ...]:
        return tuple(_projection(self).loans.notes)

    def _one_year_pd(self, loans: Loans) -> Floats:
        if not self.migrate:
            return super()._one_year_pd(loans)
        table, rating = self._ratings(loans)
        return loans.stressed_pd(table.values[rating, -1])

    def _ratings(self, loans: Loans) -> tuple[Matrix, Ints]:
        """For migration: the transitions, and each row's rating in them after any notches."""
        if self.transitions is None:
            raise ParameterError("migrate", "needs one year's transitions. Give model.transitions=FILE.")
        if loans.book:
            loans.book.require_absent("rating")
        if loans.book is None or not loans.has("rating"):
            raise ParameterError("migrate", "needs a book with a column rating. Give model.portfolio=FILE.")
        if loans.has("pd"):
            loans.notes.add(f"{loans.book.label}: pd is not used, as the transitions give it.")
        loans.notes.no_effect("pd", "the transitions give it")
        table = self._rating_table()
        assert table is not None
        today = loans.ratings_in(table)
        loans.note_defaulted(table.values[today, -1])
        return table, moved_down(today, loans.lever("notches"), rungs(table))


class _InSteps(MixtureModel):
    """The same borrowers, with a contribution for each of their steps."""

    name = "book"

    whole: MultiPeriod

    def mixture(self) -> Mixture:
        return self.whole.mixture()

    def divisible(self) -> DivisibleBook | None:
        return self.whole.divisible() and PathBook(replace(_projection(self.whole).names, in_steps=True))

    def roster(self) -> Roster | None:
        return self.whole.roster()


def _projection(model: MultiPeriod) -> "_Projection":
    # Models are equal whether a default was typed or not, but their notes and refusals are not.
    return _projection_as_typed(model, frozenset(model.model_fields_set))


@lru_cache(maxsize=4)
def _projection_as_typed(model: MultiPeriod, typed: frozenset[str]) -> "_Projection":
    """`typed` is only part of the cache's key."""
    return _Projection(model)


class _Projection:
    """A model's loans on its path. Making it refuses what does not fit together."""

    def __init__(self, model: MultiPeriod) -> None:
        from scipy.special import ndtri

        self.model, self.loans = model, (loans := Loans(model))
        if loans.book and loans.has("loadings"):
            raise InputError(
                f"{loans.book.label} has columns of loadings, but multi_period has a single factor. Remove "
                "them, and give each name's asset correlation in a column correlation."
            )
        pd = model._one_year_pd(loans)
        links, link = _links(loans, model.link)
        rho, link = of_largest_rows(loans, correlations(loans, pd), link)
        rho, link = rho[loans.borrower], link[loans.borrower]
        paths, self.period = _factor_paths(model, loans, links)
        # A loan in default has lost already, whenever it was to mature.
        life = np.where(pd == 1, model.horizon, loans.years_at_risk)
        if model.migrate:
            (families, family), barrier = _rated_families(model, loans, link), np.zeros(len(pd))
        else:
            families, family, barrier = Families(np.arange(len(links))), link, ndtri(pd)
        self.kinds, self.kind = Kinds.of_loans(paths, families, family, barrier, rho, life)
        self.condensed = Condensed(self.kinds)
        self.node_chances = self.condensed.nodes.mean_chances()
        chances = self.condensed.interpolated(self.node_chances[None])[0, self.kind]
        # A loan that is all but safe keeps its place, as the tail may reach it.
        at_risk = (life > 0) & (barrier > -np.inf)
        rows = default_losses(loans, chances.clip(1e-300, 1.0) * at_risk)
        self.steps, self.split = rows.steps(loans)
        stakes = totals(self.kind, rows.exposure * rows.lgd) / loans.total_exposure
        #: What the book loses if all loans of each node default.
        self.stakes = self.condensed.weights(stakes[None])[0]

    @cached_property
    def names(self) -> PathNames:
        """The borrowers that have an exposure."""
        loans, split, steps = self.loans, self.split, self.steps
        assert split.step is not None
        kind = np.zeros(len(steps.pd), int)
        np.maximum.at(kind, steps.starts[split.name] + split.step, self.kind[split.row])
        names = PathNames(loans.counts, loans.shares, steps, self.kinds, kind, self._axes())
        return names if loans.shares.all() else names.take(np.flatnonzero(loans.shares))

    @cached_property
    def mixture(self) -> Mixture:
        groups, variates = self._groups[0], self.names.axes.shape[1]
        jumps = "defaults jump with the path at a correlation of 1" if variates and self.kinds.jump else None
        return Mixture((groups.block(),), variates, irregular=jumps)

    @cached_property
    def roster(self) -> Roster | None:
        present = self.loans.shares > 0
        groups = np.full(len(present), -1)
        groups[present] = self._groups[1]
        return self.loans.roster(present - 1, groups)

    @cached_property
    def period_loss(self) -> float:
        """The expected loss of the last period alone."""
        nodes = self.condensed.nodes
        start = nodes.paths.starts[-1]
        earlier = replace(nodes, life=np.minimum(nodes.life, start)).mean_chances() if start else 0.0
        return max(float(self.stakes @ (self.node_chances - earlier)), 0.0)

    @cached_property
    def _groups(self) -> tuple[PathNames, Ints]:
        return self.names.merged()

    def _axes(self) -> Floats:
        nodes = self.condensed.nodes
        periods = len(nodes.paths.ends)
        if not (np.isfinite(nodes.barrier) * nodes.slope * nodes.paths.scales[nodes.link]).any():
            return np.empty((periods, 0))
        losses = nodes.chances(_TAIL_RESIDUAL + _NUDGE * np.eye(periods, periods + 1)) @ self.stakes
        return nodes.paths.axes((losses[:-1] - losses[-1]).clip(0.0))


def _links(loans: Loans, usual: Link) -> tuple[list[tuple[str, Link]], Ints]:
    """The links in use, each with its key, and each row's place among them."""
    scopes = sorted((each for each in loans.scopes[1:] if each.levers.link), key=lambda each: each.key)
    links, link = [("link", usual)], np.zeros(len(loans.exposure), int)
    for key, levers, inside in scopes:
        for other in np.unique(link[inside]):
            if other and links[other][1] != levers.link:
                raise ParameterError(
                    f"{key}.link",
                    f"reaches rows that model.{links[other][0]} reaches too, and a name follows one link. "
                    "Aim the links at labels of one column.",
                )
        link[inside] = len(links)
        links.append((f"{key}.link", levers.link))
    used, link = np.unique(link, return_inverse=True)
    return [links[place] for place in used], link


def _factor_paths(model: MultiPeriod, loans: Loans, links: list[tuple[str, Link]]) -> tuple[FactorPaths, str]:
    """The factor under each link, and the name of the last period."""
    path = MacroPath(model, model.horizon, model.read)
    if path.count > MOST_PERIODS:
        raise ParameterError(
            "horizon",
            f"makes {path.count:,} periods, and the limit is {MOST_PERIODS}. Shorten it, or lower "
            "model.periods_per_year.",
        )
    length, rows = 1 / path.per_year, 1
    if model.migrate:
        length, rows = 1.0, round(path.per_year)
        if model.path and rows != path.per_year:
            raise ParameterError("periods_per_year", "must be a whole number, as ratings move once a year.")
        # A year's mean must not depend on the horizon, or the losses up to two horizons would not agree.
        rows = rows if model.path else 1
        path.extend(rows * math.ceil(model.horizon - 1e-9))
    means = np.array([path.means(link, key) for key, link in links])
    first = np.arange(0, path.count, rows)
    means = np.add.reduceat(means, first, axis=1) / np.diff(first, append=path.count)
    loans.notes.add(*path.notes)
    if not math.isclose(len(first) * length, model.horizon):
        loans.notes.add("A horizon falls inside a period, so expected_period_loss covers only part of it.")
    scales = np.sqrt([1 - link.explained for _, link in links])
    if (pin := _pin(loans)) is not None:
        means, scales = means - pin * scales[:, None], 0 * scales
    ends = np.append(length * np.arange(1, len(first)), model.horizon)
    period = " to ".join(dict.fromkeys([path.labels[first[-1]], path.labels[-1]]))
    return FactorPaths(ends, -means, scales, model.persistence**length), period


def _pin(loans: Loans) -> float | None:
    """The value at which `factor_quantile` holds ξ in every period, if it does."""
    pins = {
        pin_variate(loans, f"{key}.factor_quantile", levers.factor_quantile)
        for key, levers, _ in loans.pulled("factor_quantile")
    }
    if len(pins) > 1:
        raise InputError("The factor quantiles contradict one another, as there is one factor. Pin it once.")
    return pins.pop() if pins else None


def _rated_families(model: MultiPeriod, loans: Loans, link: Ints) -> tuple[Families, Ints]:
    """The families of names that migrate, and each row's."""
    from scipy.special import ndtri

    table, rating = model._ratings(loans)
    multipliers, matrix = np.unique(loans.lever("pd_multiplier"), return_inverse=True)
    moves = np.array([transitions_over(table, 1.0, each)[0][:-1] for each in multipliers.tolist()])
    # Summed from both ends, so that a move that cannot happen has no probability by rounding.
    better, worse = moves[..., :-1].cumsum(axis=2), moves[..., :0:-1].cumsum(axis=2)[..., ::-1]
    barriers = np.where(better < 0.5, -ndtri(better), ndtri(worse))
    first, family = distinct(link, matrix, rating)
    return Families(link[first], rating[first], matrix[first], barriers), family
