"""Made-up stores with everything that a picture must cope with. Every loss is exponential."""

import math

from gridrisk.query.results import Results
from gridrisk.risk.outputs import Layout, OutputSpec
from gridrisk.store.format.description import RiskLimit
from tests.store import sweeps

CORRELATIONS = (0.0, 0.1, 0.2, 0.3, 0.4, 0.5)
SIZES = (math.inf, 10, 100, 1000)
MARKUP = '<img src=x onerror="window.broken=1">$a_$, b&amp;'
FORMULA = "=1+1"
SCENARIOS = ("calm", "crisis", MARKUP, FORMULA)
LIMIT = RiskLimit("expected_shortfall", {"level": 0.999}, at_most=0.13)
FAILED = {"correlation": 0.2, "size": 100, "scenario": "calm"}
PENDING = {"correlation": 0.4, "size": 1000, "scenario": "calm"}
WARNED = {"correlation": 0.1, "size": 10, "scenario": "calm"}


def value_at_risk(level, **cell):
    return -sweeps.mean_of(**cell) * math.log(1 - level)


def shortfall(level, **cell):
    return value_at_risk(level, **cell) + sweeps.mean_of(**cell)


def stress(path, limits=(LIMIT,), finished=False):
    """Correlation × size × scenario, with a failed, a pending and a warned cell unless it is `finished`."""

    def solve(**cell):
        return sweeps.exponential(
            sweeps.mean_of(**cell),
            warnings=("Too <b>few</b> nodes.",) if cell == WARNED else (),
            error_estimate=lambda request, measures: 0.02 * abs(measures),
        )

    description = sweeps.describe(
        {"seed": 7, "model.note": MARKUP}, limits, correlation=CORRELATIONS, size=SIZES, scenario=SCENARIOS
    )
    gaps = {"fails": lambda **cell: cell == FAILED, "skips": lambda **cell: cell == PENDING}
    sweeps.fill(path, description, solve, **({} if finished else gaps))
    return Results(path)


def plain(path, **axes):
    sweeps.fill(path, sweeps.describe(**axes))
    return Results(path)


def cumulative_mean(horizon, scenario="calm", severity=1, **_):
    return 0.01 * horizon**2 * (1 + severity) * sweeps.SEVERITY.get(scenario, 2.0)


def over_time(path):
    """Horizon × severity × scenario along paths of half-years, with a pending and a warned cell."""

    def solve(horizon, **cell):
        mean = cumulative_mean(horizon, **cell)
        last = mean - cumulative_mean(horizon - 0.5, **cell)
        return sweeps.exponential(
            mean,
            extras={"total_exposure": sweeps.EXPOSURE, "expected_period_loss": last},
            warnings=("Too <b>few</b> nodes.",) if (horizon, cell["scenario"]) == (2, "crisis") else (),
        )

    layout = sweeps.LAYOUT | Layout({"expected_period_loss": OutputSpec("Period loss", "fraction")})
    axes = {"horizon": (1.5, 0.5, 1, 2), "severity": (0, 1), "scenario": SCENARIOS}
    description = sweeps.describe(layout=layout, **axes)
    sweeps.fill(
        path, description, solve, skips=lambda horizon, scenario, **_: (horizon, scenario) == (1, FORMULA)
    )
    return Results(path)
