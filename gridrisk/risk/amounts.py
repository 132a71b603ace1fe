"""Losses as amounts of currency, rather than as fractions of the exposure."""

import math
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from gridrisk.errors import InputError
from gridrisk.risk.curve import LossCurve
from gridrisk.risk.distribution import LossDistribution
from gridrisk.risk.outputs import EXPOSURE, MEASURES, Layout

#: What a distribution says in no unit of money.
_UNSCALED = {name for name, spec in MEASURES.items() if spec.unit != "fraction"} | {"method_used", "warnings"}


def as_amounts(outputs: Mapping[str, Any], layout: Layout) -> dict[str, Any]:
    """The outputs, with fractions of the total exposure turned into amounts."""
    exposure = np.asarray(outputs.get(EXPOSURE, math.nan), dtype=float)
    if not np.isfinite(exposure).all():
        raise InputError(
            "Showing currency needs a book with exposures. Give one, as in model.portfolio=book.csv."
        )
    converted = dict(outputs)
    for name, spec in layout.specs.items():
        if spec.unit == "fraction" and name in outputs:
            own = layout.exposure_dims(spec.dims)
            lacking = [at for at, dim in enumerate(spec.dims) if dim not in own]
            converted[name] = layout.shaped(name, outputs[name]) * np.expand_dims(exposure, lacking)
    return converted


class LossAmounts:
    """A loss distribution whose losses are amounts of currency, as `solve(..., currency=True)` gives it.

    It has the members of a `LossDistribution`. Thresholds and tranches are still given as fractions of the
    exposure, as they are on the command line.

    Attributes
    ----------
    fractions : LossDistribution
        The same distribution in fractions of the exposure.
    """

    def __init__(self, fractions: LossDistribution, layout: Layout) -> None:
        self.fractions = fractions
        self.extras = as_amounts(fractions.extras, layout)
        self.creditors = {name: LossAmounts(each, Layout()) for name, each in fractions.creditors.items()}
        self._exposure = float(np.sum(fractions.extras[EXPOSURE]))
        self.expected_loss = self._exposure * fractions.expected_loss
        self.unexpected_loss = self._exposure * fractions.unexpected_loss

    @property
    def curve(self) -> LossCurve:
        """The whole law, with its knots in currency."""
        curve = self.fractions.curve
        return replace(curve, loss=self._exposure * curve.loss, step=self._exposure * curve.step)

    def value_at_risk(self, level: float) -> float:
        """The smallest amount x with P(L ≤ x) ≥ level."""
        return self._exposure * self.fractions.value_at_risk(level)

    def expected_shortfall(self, level: float) -> float:
        """The mean amount lost in the worst 1 − level of outcomes."""
        return self._exposure * self.fractions.expected_shortfall(level)

    def economic_capital(self, level: float) -> float:
        """VaR less the expected loss."""
        return self._exposure * self.fractions.economic_capital(level)

    def error(self, measure: str, *at: float) -> float:
        """A measure's error, in that measure's unit."""
        return self.fractions.error(measure, *at) * (1.0 if measure in _UNSCALED else self._exposure)

    def __getattr__(self, name: str) -> Any:
        if name in _UNSCALED:
            return getattr(self.fractions, name)
        try:
            return self.__dict__["extras"][name]
        except KeyError:
            raise AttributeError(f"This distribution has no {name!r}.") from None

    def __repr__(self) -> str:
        return (
            f"<LossAmounts by {self.method_used or 'its model'}: expected loss {self.expected_loss:,.2f}, "
            f"unexpected loss {self.unexpected_loss:,.2f}, 99.9% VaR {self.curve.quantile(0.999):,.2f}>"
        )
