"""The base of the methods that integrate over the state."""

from gridrisk.methods.integration.quadrature import MOST_NESTED
from gridrisk.methods.mixtures import MixtureMethod
from gridrisk.mixture.blocks import Mixture
from gridrisk.models.base import MixtureModel, Model
from gridrisk.risk.distribution import LossDistribution
from gridrisk.risk.request import Request


class QuadratureMethod(MixtureMethod):
    """Unlike a simulation, such a method cannot solve every mixture."""

    def mixture_obstacle(self, mixture: Mixture) -> str | None:
        """Why this method cannot solve the mixture, if it cannot."""
        most = max(mixture.shared, *(block.own for block in mixture.blocks))
        if not mixture.is_one_block and most >= MOST_NESTED:
            return f"independent blocks may share, or own, at most {MOST_NESTED - 1} factors"
        return mixture.obstacles.get(self.name)

    def solve(self, model: Model, request: Request) -> LossDistribution:
        # The commonest case builds its mixture once, for both the check and the solve.
        if isinstance(model, MixtureModel) and not model.own_methods() and not model.creditor_models():
            mixture = model.mixture()
            if not self.mixture_obstacle(mixture):
                return self._finish(model, self.solve_mixture(mixture, request))
        return super().solve(model, request)

    def _obstacle(self, model: Model) -> str | None:
        if not isinstance(model, MixtureModel):
            return super()._obstacle(model)
        books = [model, *model.creditor_models().values()]
        return next(filter(None, (self.mixture_obstacle(book.mixture()) for book in books)), None)
