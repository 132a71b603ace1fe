"""The bases of the engines that solve mixtures of independent names."""

from typing import Any

from gridrisk.methods.base import Engine
from gridrisk.methods.integration.quadrature import MOST_NESTED
from gridrisk.models.base import MixtureModel


class MixtureEngine(Engine):
    """An engine written once, against `Mixture`, for every model that is one."""

    kind = MixtureModel

    def __init__(self, model: MixtureModel, method: Any) -> None:
        super().__init__(model, method)
        self.mixture = model.mixture()


class QuadratureEngine(MixtureEngine):
    """Unlike a simulation, an engine that integrates over the state cannot solve every mixture."""

    def unsupported_reason(self) -> str | None:
        mixture = self.mixture
        if not mixture.is_one_block and max(mixture.shared, *(b.own for b in mixture.blocks)) >= MOST_NESTED:
            return f"independent blocks may share, or own, at most {MOST_NESTED - 1} factors"
        return mixture.irregular
