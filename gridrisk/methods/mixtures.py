"""The base of the methods that solve mixtures of independent names."""

from gridrisk.methods.base import Method
from gridrisk.models.base import Model
from gridrisk.models.mixture import Mixture, MixtureModel
from gridrisk.risk.distribution import LossDistribution
from gridrisk.risk.request import Request


class MixtureMethod(Method):
    """A method written once, against `Mixture`, for every model that is one."""

    def solve_mixture(self, mixture: Mixture, request: Request) -> LossDistribution:
        """The law of the mixture's loss."""
        raise NotImplementedError

    def mixture_obstacle(self, mixture: Mixture) -> str | None:
        """Why this method cannot solve the mixture, if it cannot."""
        return None

    def solve(self, model: Model, request: Request) -> LossDistribution:
        # The commonest case builds its mixture once, for both the check and the solve.
        if isinstance(model, MixtureModel) and not model.own_methods() and not model.creditor_models():
            mixture = model.mixture()
            if not self.mixture_obstacle(mixture):
                return self._finish(model, self.solve_mixture(mixture, request))
        return super().solve(model, request)

    def _obstacle(self, model: Model) -> str | None:
        if not isinstance(model, MixtureModel):
            return "the model is no mixture of independent names and brings no methods of its own"
        if type(self).mixture_obstacle is MixtureMethod.mixture_obstacle:
            return None
        books = [model, *model.creditor_models().values()]
        return next(filter(None, (self.mixture_obstacle(book.mixture()) for book in books)), None)

    def _solve(self, model: Model, request: Request) -> LossDistribution:
        assert isinstance(model, MixtureModel)
        if model.creditor_models():
            from gridrisk.methods.creditors import solve_creditors

            return solve_creditors(self, model, request)
        return self.solve_mixture(model.mixture(), request)
