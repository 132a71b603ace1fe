"""What every analysis is."""

import warnings
from collections.abc import Mapping
from typing import Any, ClassVar

import numpy as np

from gridrisk.errors import AccuracyWarning, InputError
from gridrisk.methods.base import Method
from gridrisk.models.base import Model
from gridrisk.parameters import Parameters
from gridrisk.risk.distribution import LossDistribution
from gridrisk.risk.outputs import Layout, full_layout
from gridrisk.risk.request import Request


class Analysis(Parameters):
    """Further outputs of a cell, computed after its loss distribution. Its fields are its settings."""

    _registry_group: ClassVar[str] = "analyses"

    def unsupported_reason(self, model: Model, method: Method) -> str | None:
        """What this analysis needs that the model or the method lacks, if anything. Nothing is solved."""
        return None

    def layout(self, model: Model, request: Request) -> Layout:
        """Its outputs and their dimensions. Nothing is solved."""
        raise NotImplementedError

    def compute(
        self, model: Model, method: Method, request: Request, loss: LossDistribution
    ) -> Mapping[str, Any]:
        """Each output of `layout` by name, and under "warning" any text about their accuracy."""
        raise NotImplementedError

    def _reworded(self, model: Model, notes: tuple[str, ...]) -> tuple[str, ...]:
        """A model's notes, as they read in a cell with this analysis."""
        return notes

    def added_to(
        self, loss: LossDistribution, model: Model, method: Method, request: Request
    ) -> LossDistribution:
        """The distribution with this analysis's outputs among its `extras`."""
        # A warning that is only raised would be lost on a worker.
        with warnings.catch_warnings(record=True) as heard:
            warnings.simplefilter("always", AccuracyWarning)
            outputs = dict(self.compute(model, method, request, loss))
        texts = [str(each.message) for each in heard if issubclass(each.category, AccuracyWarning)]
        texts = [*loss.warnings, *texts, outputs.pop("warning", "")]
        own = self.layout(model, request)
        layout = full_layout(request, own)
        for name in {*own.specs, *outputs}:
            if name not in own.specs:
                raise InputError(f"analyses.{self.name} gave {name!r}. Add it to the analysis's layout.")
            if name in layout.specs:
                shape = tuple(len(layout.coordinates[each]) for each in layout.specs[name].dims)
                if name not in outputs or np.shape(outputs[name]) != shape:
                    raise InputError(f"analyses.{self.name} must give {name!r} with the shape {shape}.")
                outputs[name] = np.asarray(outputs[name]) if shape else outputs[name]
        extras = {**loss.extras, **outputs}
        return loss.amended(extras=extras, warnings=tuple(dict.fromkeys(filter(None, texts))))
