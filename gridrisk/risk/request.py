"""What a solve is asked for."""

import math
from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any

import numpy as np

from gridrisk.errors import percent_hint
from gridrisk.parameters import ParameterError

DEFAULT_LEVELS = (0.95, 0.99, 0.999)
HIGHEST_LEVEL = 1 - 1e-9
MOST_VALUES = 1000


@dataclass(frozen=True)
class Request:
    """The levels, thresholds and tranches to report, and the seed of any simulation."""

    levels: tuple[float, ...] = DEFAULT_LEVELS
    thresholds: tuple[float, ...] = ()
    tranches: tuple[tuple[float, float], ...] = ()
    seed: int = 0

    def __post_init__(self) -> None:
        for key, check in (
            ("levels", partial(check_level, key="levels")),
            ("thresholds", check_threshold),
            ("tranches", check_tranche),
        ):
            values = tuple(check(value) for value in _listed(getattr(self, key)))
            if len(values) > MOST_VALUES:
                raise ParameterError(key, f"{len(values)} values are too many; the limit is {MOST_VALUES}.")
            if len(set(values)) < len(values):
                raise ParameterError(key, "a value is given twice. Remove the repeat.")
            object.__setattr__(self, key, values)
        if not self.levels:
            raise ParameterError("levels", "is empty. Give at least one, as in levels=[0.99].")
        if isinstance(self.seed, bool) or not isinstance(self.seed, int | np.integer) or self.seed < 0:
            raise ParameterError(
                "seed", f"{self.seed!r} is not allowed: it must be a whole number from 0 up."
            )

    @cached_property
    def arrays(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Levels, thresholds and tranches (n × 2) as arrays."""
        tranches = np.array(self.tranches, dtype=float).reshape(-1, 2)
        return np.array(self.levels, dtype=float), np.array(self.thresholds, dtype=float), tranches

    def coordinates(self) -> dict[str, tuple[Any, ...]]:
        """The labels of the dimensions `level`, `threshold` and `tranche`, for those in use."""
        tranches = tuple(tranche_label(*tranche) for tranche in self.tranches)
        labels = {"level": self.levels, "threshold": self.thresholds, "tranche": tranches}
        return {dimension: values for dimension, values in labels.items() if values}


def tranche_label(attachment: float, detachment: float) -> str:
    """How a tranche is named along the `tranche` dimension, such as "0.03-0.06"."""
    return "-".join(np.format_float_positional(float(end), trim="-") for end in (attachment, detachment))


def check_level(value: Any, key: str = "level") -> float:
    """A confidence level, or an error about `key`."""
    level = _number(key, value)
    if not 0 < level <= HIGHEST_LEVEL:
        fix = percent_hint(level) if 1 < level < 100 else " Try 0.999."
        raise ParameterError(key, f"{value!r} is not allowed: a level is above 0 and at most 1 - 1e-9.{fix}")
    return level


def check_threshold(value: Any) -> float:
    """A loss threshold, or an error."""
    return _number("thresholds", value)


def check_tranche(value: Any) -> tuple[float, float]:
    """A pair of attachment and detachment, or an error."""
    ends = [_number("tranches", end) for end in _listed(value)]
    if len(ends) != 2 or not 0 <= ends[0] < ends[1] <= 1:
        raise ParameterError(
            "tranches",
            f"{value!r} is not allowed: a tranche is [attachment, detachment], rising, between 0 and 1, "
            "as in tranches=[[0,0.03],[0.03,0.06]].",
        )
    return ends[0], ends[1]


def _listed(value: Any) -> list[Any]:
    return list(value) if isinstance(value, Iterable) and not isinstance(value, str) else [value]


def _number(key: str, value: Any) -> float:
    try:
        number = math.nan if isinstance(value, bool) else float(value)
    except (TypeError, ValueError, OverflowError):
        number = math.nan
    if not math.isfinite(number):
        raise ParameterError(
            key, f"{value!r} is not allowed: it must be a finite number, such as 0.99.{percent_hint(value)}"
        )
    return number
