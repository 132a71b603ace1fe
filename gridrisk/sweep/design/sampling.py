"""Parameters drawn from laws such as `uniform(0.01,0.03)`, at scrambled Sobol points."""

import hashlib
import math
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import numpy as np

from gridrisk.config import values
from gridrisk.config.schema import NumberRange
from gridrisk.errors import percent_hint
from gridrisk.parameters import ParameterError, keys_under

#: SampledKey are rounded, so that a printed value selects its cell, and every machine draws the same.
_DIGITS = 7
_BITS = 30
#: The least probability that counts as cut off, or as left over.
_NEGLIGIBLE = 1e-6


class _Family(NamedTuple):
    usage: str
    counts: tuple[int, ...]
    is_valid: Callable[..., bool]
    #: From `scipy.stats` and the law's numbers.
    make: Callable[..., Any]


_FAMILIES = {
    "uniform": _Family(
        "uniform(low, high) where low < high",
        (2,),
        lambda low, high: low < high,
        lambda stats, low, high: stats.uniform(low, high - low),
    ),
    "loguniform": _Family(
        "loguniform(low, high) where 0 < low < high",
        (2,),
        lambda low, high: 0 < low < high,
        lambda stats, low, high: stats.loguniform(low, high),
    ),
    "normal": _Family(
        "normal(mean, sd) where sd > 0",
        (2,),
        lambda _, sd: sd > 0,
        lambda stats, mean, sd: stats.norm(mean, sd),
    ),
    "lognormal": _Family(
        "lognormal(mean, sd) of the logarithm, with sd > 0 and both below 50 in size",
        (2,),
        lambda mean, sd: 0 < sd < 50 and abs(mean) < 50,
        lambda stats, mean, sd: stats.lognorm(sd, scale=math.exp(mean)),
    ),
    "beta": _Family(
        "beta(a, b) or beta(a, b, low, high) where a > 0, b > 0 and low < high",
        (2, 4),
        lambda a, b, low=0, high=1: a > 0 and b > 0 and low < high,
        lambda stats, a, b, low=0, high=1: stats.beta(a, b, low, high - low),
    ),
    "triangular": _Family(
        "triangular(low, mode, high), in rising order",
        (3,),
        lambda low, mode, high: low <= mode <= high and low < high,
        lambda stats, low, mode, high: stats.triang((mode - low) / (high - low), low, high - low),
    ),
}


class SampledKey(NamedTuple):
    """One parameter's values."""

    values: list[int | float]
    #: The law in one spelling.
    law: str
    notes: list[str]


def sample_count(given: Any) -> int:
    """The value of `samples`, or an error."""
    if not values.is_number(given) or not 2 <= given <= values.LONGEST_AXIS or given % 1:
        raise ParameterError(
            "samples", f"{given!r} is not allowed: it is one whole number from 2 to {values.LONGEST_AXIS:,}."
        )
    return int(given)


def draw(laws: Mapping[str, tuple[str, NumberRange]], count: int, seed: int) -> dict[str, SampledKey]:
    """Each key's draws from its law, within its range. A larger count begins with the same values."""
    from scipy.stats import qmc

    points = qmc.Sobol(len(laws), scramble=False, bits=_BITS).random_base2((count - 1).bit_length())[:count]
    found = {}
    # By key, so that the order of the overrides does not matter.
    for key, shares in zip(sorted(laws), points.T, strict=True):
        with keys_under(key):
            found[key] = _draws(key, *laws[key], _scrambled(shares, f"{seed} {key}"))
    return {key: found[key] for key in laws}


def _scrambled(shares: np.ndarray, salt: str) -> np.ndarray:
    """Owen's scrambling: each binary digit is flipped or not by a hash of those before it.

    SciPy's own may change between its releases, and no older store could then be extended.
    """
    digits = (shares * 2**_BITS).astype(np.uint64)
    start, found = np.uint64(int.from_bytes(hashlib.sha256(salt.encode()).digest()[:8])), digits.copy()
    for place in range(_BITS):
        # The leading 1 tells how many digits there are. The hash is that of SplitMix64.
        mixed = ((digits | 1 << _BITS) >> place + 1) * 0x9E3779B97F4A7C15 + start
        mixed = (mixed ^ mixed >> 30) * 0xBF58476D1CE4E5B9
        mixed = (mixed ^ mixed >> 27) * 0x94D049BB133111EB
        found ^= mixed >> 63 << place
    # The middle of a point's interval is never 0, where a law may be infinite.
    return (found + 0.5) / 2**_BITS


def _draws(key: str, text: str, allowed: NumberRange, shares: np.ndarray) -> SampledKey:
    from scipy import stats

    name = values.function(text)
    family = _FAMILIES[name]
    numbers = values.arguments(text, family.usage, family.counts)
    if not family.is_valid(*numbers):
        raise ParameterError("", f"{text} is not allowed: write {family.usage}.")
    law, text, notes = family.make(stats, *numbers), values.call(name, numbers), []
    if name == "lognormal" and numbers[0] > 0:
        notes.append(
            f"{key}={text} has the median {law.median():.4g}, as its numbers describe the logarithm. "
            f"For a median of {numbers[0]:g}, write lognormal({math.log(numbers[0]):.4g},{numbers[1]:g})."
        )
    reach = 0.5 if allowed.is_whole else 0.0
    below, up_to = law.cdf([allowed.low - reach, allowed.high + reach])
    if not up_to - below > _NEGLIGIBLE:
        hint = f" {notes[0]}" if notes else percent_hint(numbers[0]) if allowed.high == 1 else ""
        raise ParameterError("", f"{text} lies outside this parameter's range, {allowed}.{hint}")
    if (cut := 1 - (up_to - below)) > _NEGLIGIBLE:
        notes.append(
            f"{key}={text} is cut off at the parameter's range, {allowed}, "
            f"which leaves out {100 * cut:.3g}% of its probability."
        )
    drawn = np.clip(law.ppf(below + shares * (up_to - below)), allowed.low, allowed.high).tolist()
    return SampledKey(
        [round(each) if allowed.is_whole else _rounded(each, allowed) for each in drawn], text, notes
    )


def _rounded(value: float, allowed: NumberRange) -> float:
    """It stays inside the range, whose ends may be barred."""
    short = float(f"{value:.{_DIGITS}g}")
    inside = math.nextafter(allowed.low, math.inf), math.nextafter(allowed.high, -math.inf)
    return short if allowed.low < short < allowed.high else min(max(value, inside[0]), inside[1])
