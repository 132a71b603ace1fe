"""Lengths of time, as people write and read them."""

import re
from typing import Annotated, Any

from pydantic import BeforeValidator, Field

_UNITS = {"d": 86400, "h": 3600, "m": 60, "s": 1}
_PIECE = r"(\d+\.?\d*) *(d|days?|h|hours?|m|min|minutes?|s|sec|seconds?) *"


def _seconds(value: Any) -> Any:
    if isinstance(value, int | float) and not isinstance(value, bool):
        return value
    if not isinstance(value, str) or not re.fullmatch(f"({_PIECE})+", value):
        raise ValueError("must be a number of seconds, or a time such as 45s, 90m or 7h30m")
    return sum(float(number) * _UNITS[unit[0]] for number, unit in re.findall(_PIECE, value))


#: A parameter in seconds, which may be given as `7h30m`.
Duration = Annotated[float, Field(gt=0), BeforeValidator(_seconds)]


def spell_duration(seconds: float) -> str:
    """A length of time in its two largest units."""
    if seconds < 59.5:
        return f"{seconds:.1f} s" if seconds < 10 else f"{seconds:.0f} s"
    minutes, rest = divmod(round(seconds), 60)
    return f"{minutes} min {rest} s" if minutes < 60 else f"{minutes // 60:,} h {minutes % 60} min"
