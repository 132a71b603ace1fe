"""A model with outputs and dimensions that gridrisk has never heard of. Its numbers are in closed form."""

import numpy as np

from gridrisk import Layout, Model, OutputSpec
from gridrisk.parameters import Real
from tests.store.sweeps import exponential

DESKS = {"fx": 0.25, "rates, <long>": 0.75}
YEARS = (1, 5)
REGIONS = {"north": 100.0, "south": 300.0}


class Desks(Model):
    """An exponential loss, shared out among desks. With `split`, each region has a loss of its own."""

    name = "desks"

    mean: Real = 0.01
    split: bool = False

    def own_methods(self):
        return ("exact",)

    def extra_layout(self):
        lead = ("region",) if self.split else ()
        loss = OutputSpec("Desk VaR", "fraction", (*lead, "desk", "level", "year"))
        specs = {
            "total_exposure": OutputSpec("Total exposure", "currency", lead),
            "desk_var": loss,
            "desk_var_error": loss,
            "head": OutputSpec("Head of the desk", "text", ("desk",)),
        }
        layout = Layout(specs, {"desk": list(DESKS), "year": np.array(YEARS)})
        return layout | Layout({}, {"region": REGIONS}, "region") if self.split else layout

    def solve_with(self, method, request):
        quantiles = -self.mean * np.log1p(-np.array(request.levels))
        losses = np.einsum("d,l,r,y->rdly", list(DESKS.values()), quantiles, [1, 2], YEARS)
        losses = losses if self.split else losses[0]
        exposure = list(REGIONS.values()) if self.split else 100.0
        extras = {"total_exposure": exposure, "desk_var": losses, "desk_var_error": losses / 100}
        regions = {"north": exponential(self.mean), "south": exponential(2 * self.mean)}
        extras["head"] = ["Ann", "Bo"]
        return exponential(self.mean, extras=extras, creditors=regions if self.split else {})
