"""The base of the methods that solve mixtures of independent names."""

from gridrisk.methods.base import Method
from gridrisk.mixture.blocks import Mixture
from gridrisk.models.base import MixtureModel, Model
from gridrisk.risk.distribution import LossDistribution
from gridrisk.risk.request import Request


class MixtureMethod(Method):
    """A method written once, against `Mixture`, for every model that is one."""

    def solve_mixture(self, mixture: Mixture, request: Request) -> LossDistribution:
        """The law of the mixture's loss."""
        raise NotImplementedError

    def _obstacle(self, model: Model) -> str | None:
        if not isinstance(model, MixtureModel):
            return "the model is no mixture of independent names and brings no methods of its own"
        return None

    def _solve(self, model: Model, request: Request) -> LossDistribution:
        assert isinstance(model, MixtureModel)
        if model.creditor_models():
            # Imported here because it needs the methods that derive from this one.
            from gridrisk.analyses.creditors.analysis import solve_creditors

            return solve_creditors(self, model, request)
        return self.solve_mixture(model.mixture(), request)
