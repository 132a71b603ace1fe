"""An engine and an analysis for gridrisk."""

import numpy as np
from pydantic import Field
from scipy import stats

import gridrisk
from gridrisk.parameters import Count


class GammaLimit(gridrisk.Engine):
    """The large-portfolio limit of CreditRisk+, in which the loss is a multiple of the factor."""

    kind = gridrisk.CreditRiskPlus
    methods = ("limit",)

    def unsupported_reason(self):
        if not self.model.model_fields_set <= {"size", "horizon", "pd", "lgd", "sector_variance"}:
            return "the gamma limit needs equal names without levers"
        return None if self.model.sector_variance else "the gamma limit needs model.sector_variance"

    def solve(self, request):
        model = self.model
        mean, variance = model.pd * model.horizon * model.lgd, model.sector_variance
        beyond = stats.norm.sf(np.linspace(-7, 8, 3001))
        losses = stats.gamma.isf(beyond, 1 / variance, scale=mean * variance)
        cumulants = mean * (mean * variance) ** np.arange(4) * [1, 1, 2, 6]
        return gridrisk.LossDistribution(
            gridrisk.LossCurve.through(losses, beyond), gridrisk.Cumulants(*cumulants)
        )


class ReturnPeriods(gridrisk.Analysis):
    """The loss that is exceeded once in 10, 100, … horizons."""

    name = "return_periods"

    decades: Count = Field(3, le=6, description="The longest period is 10 to this power.")

    def layout(self, model, request):
        spec = gridrisk.OutputSpec("Loss by return period", "fraction", ("period",))
        return gridrisk.Layout({"return_loss": spec}, {"period": self.periods()})

    def compute(self, model, method, request, loss):
        return {"return_loss": [loss.value_at_risk(1 - 1 / period) for period in self.periods()]}

    def periods(self):
        return [10**power for power in range(1, self.decades + 1)]
