"""A cell: one model, solved by one method and then analysed."""

from collections.abc import Iterable
from functools import cache
from typing import Any, cast

from gridrisk.analyses.base import Analysis
from gridrisk.errors import UnsupportedError
from gridrisk.methods.base import Method
from gridrisk.models.base import ClaimsModel, Model
from gridrisk.risk.distribution import LossDistribution
from gridrisk.risk.outputs import Layout
from gridrisk.risk.request import Request


class Cell:
    """Everything that one result depends on. Python, the command line and a sweep all solve through it."""

    def __init__(
        self, model: Model, method: Method, request: Request, analyses: tuple[Analysis, ...] = ()
    ) -> None:
        self.model, self.method, self.request, self.analyses = model, method, request, analyses
        self._method, self._analyses = method, analyses
        # Several creditors are part of a model, so their analysis runs unasked.
        if _has_claims(type(model)) and (shared := cast(ClaimsModel, model)).creditor_models():
            from gridrisk.analyses.creditors.analysis import CreditorLosses, common_method

            self._method, self._analyses = common_method(shared, method), (CreditorLosses(), *analyses)

    def check(self) -> None:
        """Refuse a cell that cannot be solved or analysed. Nothing is solved."""
        self._method.check(self.model)
        for analysis in self._analyses:
            if reason := analysis.unsupported_reason(self.model, self._method):
                raise UnsupportedError(
                    f"The analysis {analysis.name} does not fit this {self.model.name}: {reason.rstrip('.')}."
                )

    def notes(self) -> tuple[str, ...]:
        """What a run should tell the user once about the cell's inputs."""
        notes = self.model.notes()
        for analysis in self._analyses:
            notes = analysis._reworded(self.model, notes)
        return notes

    def extra_layout(self) -> Layout:
        """The outputs that the model and the analyses add to the measures."""
        layout = self.model.extra_layout()
        for analysis in self._analyses:
            layout |= analysis.layout(self.model, self.request)
        return layout

    def solve(self) -> LossDistribution:
        """The loss distribution, with all further outputs."""
        if self._analyses:
            self.check()
            return self._analysed(self._method.solve(self.model, self.request))
        return self._method.solve(self.model, self.request)

    def parts(self) -> int:
        """Into how many pieces the solve splits for separate workers."""
        return self._method.parts(self.model, self.request)

    def solve_part(self, index: int) -> Any:
        """One of the `parts`."""
        return self._method.solve_part(self.model, self.request, index)

    def combine(self, parts: Iterable[Any]) -> LossDistribution:
        """From all the parts, in order, the very result that `solve` gives."""
        self.check()
        return self._analysed(self._method.combine(self.model, self.request, parts))

    def _analysed(self, loss: LossDistribution) -> LossDistribution:
        for analysis in self._analyses:
            loss = analysis.added_to(loss, self.model, self._method, self.request)
        return loss


@cache
def _has_claims(kind: type[Model]) -> bool:
    """Pydantic's `isinstance` is slow beside a small cell."""
    return issubclass(kind, ClaimsModel)
