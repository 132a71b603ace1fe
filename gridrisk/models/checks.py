"""Checks of parameters that several families of models share."""

import math
from collections.abc import Sequence

import numpy as np

from gridrisk.errors import suggest
from gridrisk.numerics.arrays import Floats
from gridrisk.parameters import ParameterError
from gridrisk.portfolio.labels import label_key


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


def place_of(label: str, labels: Sequence[str], kind: str, key: str) -> int:
    """Which of a book's sectors, branches or factors the parameter `key` names, however it is spelt."""
    known = [label_key(each) for each in labels]
    if label_key(label) not in known:
        raise ParameterError(key, f"the book has no {kind} {label!r}. {suggest(label, labels)}")
    return known.index(label_key(label))
