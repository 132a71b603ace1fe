"""Checks of parameters that several families of models share."""

import math

import numpy as np

from gridrisk.numerics.arrays import Floats
from gridrisk.parameters import ParameterError


def finite_size(size: float) -> int:
    """The number of names among which defaults are counted."""
    if math.isinf(size):
        raise ParameterError("size", "defaults are counted among a finite number of names, not inf.")
    return int(size)


def check_growth(drift: Floats, volatility: Floats, horizon: float, most: float) -> None:
    """Refuse a σ²T or |μ|T above `most`, which mostly means that a rate was typed in percent."""
    if max(volatility.max() ** 2, np.abs(drift).max()) * horizon > most:
        raise ParameterError(
            "horizon",
            f"volatility² × horizon and |drift| × horizon may be at most {most:g}. "
            "Rates are fractions a year (0.2 for 20%), and the horizon is in years.",
        )
