"""The words and numbers on a picture. The explorer, the plots and the report share them."""

import math
import re
from collections.abc import Mapping, Sequence
from typing import Any

from gridrisk.query.display import PERCENT_UNITS, shown
from gridrisk.query.selection import tranche_ends
from gridrisk.risk.outputs import OutputSpec
from gridrisk.store.format.labels import is_number, label
from gridrisk.text import printable

_UNIT_NAMES = {"fraction": "% of exposure", "currency": "currency"}
_THOUSANDS = (1e12, "T"), (1e9, "B"), (1e6, "M"), (1e3, "K")
_DIMENSION_NAMES = {
    "dof": "degrees of freedom",
    "horizon": "horizon (years)",
    "intensity": "intensity (per year)",
    "jump_intensity": "jump intensity (per year)",
    "level": "confidence level",
    "size": "size (names)",
    "threshold": "loss threshold",
}


def percent(share: float) -> str:
    """A share in percent, with all of its digits and no more."""
    return f"{100 * share + 0.0:.10g}%"


def amount(value: float, unit: str) -> str:
    """A limit or another round number in its unit."""
    if unit in PERCENT_UNITS:
        return percent(value)
    return f"{value:,.10g}" if abs(value) < 1e10 else shown(float(value), unit)


def brief(value: float, unit: str, digits: int | None = 3) -> str:
    """A value in a few characters, such as 12.0% or 4.56M; a round one, with no `digits`, as 12%."""
    if math.isinf(value):
        return value_text("", value)
    size, sign = 1.0, ""
    # Below a millionth, percent signs only confuse.
    if unit in PERCENT_UNITS and not 0 < abs(value) < 0.99e-6:
        size, sign = 0.01, "%"
    elif unit == "currency":
        size, sign = next((each for each in _THOUSANDS if abs(value) >= each[0]), (size, sign))
    number = value / size + 0.0
    if digits is None or not number:
        return f"{number:,.10g}{sign}"
    text = f"{number:,.0f}" if 999.5 <= abs(number) < 1e7 else f"{number:#.{digits}g}".removesuffix(".")
    return text + sign


def dimension_title(name: str) -> str:
    """What stands along an axis."""
    words = _DIMENSION_NAMES.get(name) or printable(name).replace("_", " ")
    words = re.sub(r"\b(pd|lgd)\b", lambda match: match[0].upper(), words)
    return words[:1].upper() + words[1:]


def measure_title(spec: OutputSpec) -> str:
    """What stands along the scale of a measure."""
    unit = _UNIT_NAMES.get(spec.unit)
    return f"{spec.description} ({unit})" if unit else spec.description


def value_text(dimension: str, value: Any, digits: int = 4) -> str:
    """A value along a dimension: levels, thresholds and tranches in percent, others as they were typed."""
    if dimension == "tranche":
        return "–".join(map(percent, tranche_ends(value)))
    if not is_number(value):
        return printable(label(value))
    if math.isinf(value):
        return "∞" if value > 0 else "−∞"
    if dimension in ("level", "threshold"):
        return percent(value)
    if 1000 <= abs(value) < 1e15 and value == int(value):
        return f"{int(value):,}"
    return f"{value:.{digits}g}"


def value_texts(dimension: str, values: tuple[Any, ...]) -> tuple[str, ...]:
    """Values in as few digits as tell them apart."""
    for digits in (4, 6, 9, 17):
        texts = tuple(value_text(dimension, value, digits) for value in values)
        if len(set(texts)) == len(texts):
            break
    return texts


def place_text(where: Mapping[str, Any]) -> str:
    """Such as "correlation = 0.3, scenario = calm"."""
    return span_text({name: [value] for name, value in where.items()})


def span_text(cover: Mapping[str, Sequence[Any]]) -> str:
    """Such as "scenario = calm or crisis, size = 10 … 1,000 (7 values)"."""
    parts = []
    for name, values in cover.items():
        texts = [value_text(name, value, 6) for value in values]
        listed = (
            " or ".join(texts) if len(texts) <= 3 else f"{texts[0]} … {texts[-1]} ({len(texts):,} values)"
        )
        parts.append(f"{printable(name)} = {listed}")
    return ", ".join(parts)


def heading(spec: OutputSpec, where: Mapping[str, Any]) -> tuple[str, str]:
    """A title such as "Value at risk at 99.9%", and the rest of the place as a subtitle."""
    title, rest = spec.description, dict(where)
    for name, link in ("level", " at"), ("threshold", ", loss above"), ("tranche", ","):
        if name in rest:
            title += f"{link} {value_text(name, rest.pop(name))}"
    return title, place_text(rest)
