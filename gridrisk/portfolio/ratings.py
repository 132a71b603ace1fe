"""The spellings of ratings, and their order."""

import re
from collections.abc import Collection, Iterable, Sequence

import numpy as np

from gridrisk.numerics.arrays import Floats, Ints
from gridrisk.portfolio.labels import find_labels, label_key

_DEFAULT = "d"
_DEFAULT_SPELLINGS = re.compile(r"d|sd|s?d/s?d|def|defaults?|defaulted")
_WITHDRAWN = re.compile(
    r"(?:(?:n[./]?r|wr|w/?d|not rated|unrated|(?:ratings? )?withdrawn|withdrawals?)(?: ?/ ?|$))+"
)
#: The labels under which agencies pool their lowest ratings, such as CCC/C, Ca-C or CCC and below.
_POOLED = re.compile(r"(?P<best>ccc|cc|caa|ca) ?(([-–/]|to) ?(cc|ca|c)|(and|or|&) (below|lower))")
_BELOW_B = re.compile(r"ccc[-+]?|cc|c|caa[123]?|ca")
_NUMBERED = re.compile(r"(\D*)(\d{1,9})")
#: The agencies' ratings, each with the rank of its letters and of its notch.
_RANKS = {
    letters + notch: (rank, step)
    for rank, spellings in enumerate(
        ["aaa", "aa", "a", "bbb baa", "bb ba", "b", "ccc caa", "cc ca", "c", _DEFAULT]
    )
    for letters in spellings.split()
    for notch, step in {"+": 0, "1": 0, "": 1, "2": 1, "-": 2, "3": 2}.items()
}


def rating_keys(scale: Collection[str]) -> dict[str, str]:
    """For each label of a scale, what its spellings share. All that mean default have one key."""
    # A bank's own scale may run on past D, which is then a grade like any other.
    has_grade_d = "e" in map(label_key, scale)
    return {label: "grade d" if has_grade_d and label_key(label) == "d" else _key(label) for label in scale}


def _key(label: str) -> str:
    key = label_key(label)
    if _DEFAULT_SPELLINGS.fullmatch(key):
        return _DEFAULT
    return pooled["best"] if (pooled := _POOLED.fullmatch(key)) else key


def find_ratings(ratings: Collection[str], scale: Sequence[str]) -> dict[str, int]:
    """Like `find_labels`, but `Default` finds `D`, `CCC` and `CCC/C` find each other, and `CC` finds `CCC/C`.

    `BB+` does not find `BB`: that would change its risk unseen.
    """
    key_of = rating_keys(scale)
    places = {key_of[label]: place for place, label in enumerate(scale)}
    pooled = next((key_of[label] for label in scale if _POOLED.fullmatch(label_key(label))), None)
    found = {}
    for rating in ratings:
        if _key(rating) in places:
            found[rating] = places[_key(rating)]
        elif pooled and _BELOW_B.fullmatch(key := label_key(rating)) and _RANKS[key][0] >= _RANKS[pooled][0]:
            found[rating] = places[pooled]
    return found | find_labels(ratings, scale)


def is_withdrawn(key: str) -> bool:
    """Whether a key stands for ratings that were withdrawn."""
    return _WITHDRAWN.fullmatch(key) is not None


def are_agency_ratings(keys: Iterable[str]) -> bool:
    """Whether the keys tell their order themselves."""
    return all(key in _RANKS for key in keys)


def sort_ratings(keys: Sequence[str]) -> list[str]:
    """Agencies' ratings by rank, numbered grades by number if sorted as text, others as is. Default last."""
    if are_agency_ratings(keys):
        return sorted(keys, key=_RANKS.__getitem__)
    grades = [key for key in keys if key != _DEFAULT]
    numbered = [match for key in grades if (match := _NUMBERED.fullmatch(key))]
    # A pivot table sorts R1, R10, R2 as text, which no one means.
    if len(numbered) == len(grades) and len({each[1] for each in numbered}) == 1 and grades == sorted(grades):
        grades = [each[0] for each in sorted(numbered, key=lambda each: int(each[2]))]
    return grades + [key for key in keys if key == _DEFAULT]


def falling_pd(labels: Sequence[str], pds: Floats) -> str:
    """Words for the largest fall of the pd from a rating to the next worse one, or "" if it never falls."""
    falls = pds[:-1] - pds[1:]
    if not (falls > 1e-12).any():
        return ""
    at = int(falls.argmax())
    better, worse = (f"{pds[row]:.3g} at {labels[row]!r}" for row in (at, at + 1))
    return f"the pd falls from {better} to {worse}"


def moved_down(rating: Ints, notches: np.ndarray, ladder: Ints) -> Ints:
    """The rows that ratings reach along a ladder of rows. A name that is not on it stays."""
    if not len(ladder):
        return rating
    rung = np.full(max(rating.max(), ladder.max()) + 1, -1)
    rung[ladder] = np.arange(len(ladder))
    return np.where(rung[rating] < 0, rating, ladder[np.clip(rung[rating] + notches, 0, len(ladder) - 1)])


def over_horizon(pd: Floats, years: Floats | float) -> Floats:
    """The default probability over `years` times as long, at a constant hazard. A pd of 1 stays 1."""
    if np.all(years == 1):
        return pd
    with np.errstate(divide="ignore", invalid="ignore"):
        return np.where((years == 1) | (pd == 1), pd, -np.expm1(years * np.log1p(-pd)))


def multiplied(pd: Floats, multiplier: Floats | float) -> Floats:
    """Default probabilities times a multiplier, up to 1. A name in default stays there."""
    return np.where(pd < 1, np.minimum(pd * multiplier, 1.0), 1.0)
