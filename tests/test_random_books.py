"""On random books, each result is within its stated error or accuracy of brute force, or has a warning."""

from contextlib import suppress
from itertools import combinations_with_replacement
from typing import NamedTuple

import numpy as np
import pandas as pd
import pytest

import gridrisk
from tests import brute_force

pytestmark = pytest.mark.filterwarnings("ignore::gridrisk.errors.AccuracyWarning")

LEVELS = (0.99, 0.999, 0.9999)
MOMENTS, TAIL = ("expected_loss", "unexpected_loss"), ("value_at_risk", "expected_shortfall")
SIMULATION = {"name": "monte_carlo", "scenarios": 20_000}
#: As in docs/methods.md. The others promise only their moments.
TAIL_ACCURACY = {"exact": 1e-3, "saddlepoint": 0.02, "monte_carlo": 0.0}
#: Of the thousands of sampled results here, none should be so many standard errors off.
MOST_ERRORS = 5


class Result(NamedTuple):
    what: str
    found: float
    expected: float
    accuracy: float
    error: float
    warned: bool

    def is_within(self, errors):
        return abs(self.found - self.expected) <= self.accuracy + errors * np.nan_to_num(self.error) + 1e-13


def solves(config, obligors, dof, law, seed):
    truths, one_default = [law.measures(level) for level in LEVELS], max(each.mean for each in obligors)
    approximation = ("normal", "normal_third")[seed % 8 == 6]
    for method in "exact", SIMULATION, "saddlepoint", approximation:
        with suppress(gridrisk.UnsupportedError):
            found = gridrisk.solve(config, method, levels=LEVELS, seed=seed)
            name, amount, warned = found.method_used, found.total_exposure, bool(found.warnings)
            # The normal laws warn that these books are lumpy, which does not excuse their moments.
            warned &= name in TAIL_ACCURACY or "numerical error" in " ".join(found.warnings)
            for measure in MOMENTS:
                value, error, truth = getattr(found, measure), found.error(measure), truths[0][measure]
                # An approximation on Sobol points has no estimate of its error, but four digits.
                accuracy = truth * (1e-4 if np.isnan(error) else 1e-6)
                yield Result(f"{name}: {measure}", value * amount, truth, accuracy, error * amount, warned)
            for level, truth in zip(LEVELS, truths, strict=True) if name in TAIL_ACCURACY else ():
                for measure in TAIL:
                    accuracy = max(
                        TAIL_ACCURACY[name] * truth[measure], one_default * (name == "saddlepoint")
                    )
                    yield Result(
                        f"{name}: {measure} at {level}",
                        getattr(found, measure)(level) * amount,
                        truth[measure],
                        accuracy + law.step + 1e-8,
                        found.error(measure, level) * amount * (name == "monte_carlo"),
                        warned,
                    )


def large_portfolio_limit(config, obligors, dof, law, seed):
    with suppress(gridrisk.UnsupportedError):
        found = gridrisk.solve(config, "limit", levels=LEVELS)
        amount, warned = found.total_exposure, bool(found.warnings)
        variance = sum(
            (1 + (a is not b))
            * a.count
            * a.mean
            * b.count
            * b.mean
            * (brute_force.joint_default(a, b, dof) - a.pd * b.pd)
            for a, b in combinations_with_replacement(obligors, 2)
        )
        truth = variance**0.5
        yield Result("limit: unexpected_loss", found.unexpected_loss * amount, truth, 1e-3 * truth, 0, warned)
        truth, error = brute_force.fine_shortfall(obligors, dof, 0.999)
        value = found.expected_shortfall(0.999) * amount
        yield Result("limit: expected_shortfall", value, truth, 1e-3 * truth + 6 * error, 0, warned)


def allocations(config, obligors, dof, law, seed):
    level, place = LEVELS[seed % 2], seed % len(obligors)
    book, parts, counts = law.measures(level), law.contributions(level), [each.count for each in obligors]
    truths = {None: {f"{each.name}.0": {} for each in obligors}}
    for measure, values in parts.items():
        for row, value in zip(truths[None].values(), values / counts, strict=True):
            row[measure] = value
    change, step = [("drop", -1), ("add", 1)][seed // 2 % 2]
    after = brute_force.Law(brute_force.edited(obligors, place, step), dof).measures(level)
    truths[change] = {f"{obligors[place].name}.0": {f"{key}_change": after[key] - book[key] for key in book}}
    for method in "auto", SIMULATION:
        for change, rows in truths.items():
            found = gridrisk.contributions(
                config, method, level=level, change=change, currency=True, seed=seed
            )
            blur, warned = found.attrs["resolution"], bool(found.attrs["warnings"])
            for name, truth in rows.items():
                row = found.set_index("name").loc[name]
                for column, value in truth.items():
                    measure = column.removesuffix("_change")
                    if blur and column == "value_at_risk":
                        continue  # That is a mean over the range of the blur.
                    # As in docs/contributions.md.
                    share = {"value_at_risk": 4e-3, "expected_shortfall": 2e-3}.get(measure, 1e-4)
                    accuracy = share * book[measure] + (blur + law.step + 1e-8) * (measure in TAIL)
                    what = f"contributions by {found.attrs['method_used']}: {column} of {name}"
                    yield Result(what, row[column], value, accuracy, row.get(f"{column}_error", 0), warned)


def pairs(config, obligors, dof, law, seed):
    named = {f"{each.name}.0": each for each in obligors}
    for method in "auto", SIMULATION:
        found = gridrisk.default_pairs(config, method, names=list(named), seed=seed)
        for row in found.itertuples():
            truth = brute_force.joint_default(named[row.name], named[row.other], dof)
            yield Result(
                f"pairs by {found.attrs['method_used']}: joint probability of {row.name} and {row.other}",
                row.joint_default_probability,
                truth,
                1e-3 * truth + 1e-12,
                getattr(row, "joint_default_probability_error", 0),
                bool(found.attrs["warnings"]),
            )


def results(seed):
    config, obligors, dof = brute_force.draw(seed)
    law = brute_force.Law(obligors, dof)
    assert law.chances @ law.defaults == pytest.approx([each.count * each.pd for each in obligors], rel=1e-6)
    for check in solves, large_portfolio_limit, allocations, pairs:
        for result in check(config, obligors, dof, law, seed):
            yield result._replace(what=f"book {seed}, {result.what}")


@pytest.mark.parametrize("seeds", [[0, 4, 6], pytest.param([1, 2, 5, 7, 8, 9], marks=pytest.mark.slow)])
def test_results_are_right_or_warned_of(seeds):
    found = [result for seed in seeds for result in results(seed)]
    unwarned = [result for result in found if not result.warned]
    assert [result for result in unwarned if not result.is_within(MOST_ERRORS)] == []
    # Neither warnings nor wide errors may stand in for right figures.
    sampled = [result for result in unwarned if "monte_carlo" in result.what and result.error > 0]
    assert len(found) > 40 * len(seeds)
    assert len(unwarned) > 0.8 * len(found)
    assert np.mean([result.is_within(1.96) for result in sampled]) > 0.88
    assert np.median([result.error / (abs(result.expected) + 1e-12) for result in sampled]) < 0.05


@pytest.mark.parametrize("sectors", [False, True])
def test_the_shortfall_beyond_an_atom_beside_a_random_lgd(sectors):
    """The VaR is 0, so the shortfall is the expected loss over the tail's probability."""
    book = pd.DataFrame(
        {
            "exposure": [8.7, 7.3, 16],
            "pd": [4.5e-3, 1e-4, 2e-4],
            "lgd": [1, 1, 0.25],
            "lgd_std": [0, 0, 0.1],
        }
    )
    model = {"name": "gaussian_copula", "portfolio": book.assign(sector=list("aba"))}
    found = gridrisk.solve(model | {"factor_correlation": 0 if sectors else None}, "exact", levels=[0.99])
    expected = (book.exposure * book.pd * book.lgd).sum() / 32 / 0.01
    assert found.expected_shortfall(0.99) == pytest.approx(expected, rel=1e-4)


@pytest.mark.slow
def test_the_limit_where_a_sectors_losses_underflow():
    config, obligors, dof = brute_force.draw(60)
    found = list(large_portfolio_limit(config, obligors, dof, None, 0))
    assert [result.is_within(0) for result in found] == [True, True]
