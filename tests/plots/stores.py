"""Made-up stores with everything that a picture must cope with. Every loss is exponential."""

import math

from gridrisk.query.results import Results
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
