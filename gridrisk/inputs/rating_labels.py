"""The spellings of ratings, and their order."""

import re
from collections.abc import Collection, Iterable, Sequence

from gridrisk.inputs.cells import label_key

_DEFAULT = "d"
_DEFAULT_SPELLINGS = re.compile(r"d|sd|s?d/s?d|def|defaults?|defaulted")
_WITHDRAWN = re.compile(r"nr|n\.r|wr|not rated|withdrawn")
#: The labels under which agencies pool their lowest ratings, each with the best of those.
_POOLED = {"ccc/c": "ccc", "ccc-c": "ccc", "ccc/cc": "ccc", "caa-c": "caa", "caa/c": "caa"}
_BELOW_B = re.compile(r"ccc[-+]?|cc|c|caa[123]?|ca")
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
    return _POOLED.get(key.replace(" ", ""), key)


def find_labels(labels: Iterable[str], known: Sequence[str]) -> dict[str, int]:
    """The place among the `known` of each label that has one. Case and spacing do not matter."""
    places = {label_key(label): place for place, label in enumerate(known)}
    return {label: places[key] for label in labels if (key := label_key(label)) in places}


def find_ratings(ratings: Collection[str], scale: Sequence[str]) -> dict[str, int]:
    """Like `find_labels`, but `Default` finds `D`, `CCC` and `CCC/C` find each other, and `CC` finds `CCC/C`.

    `BB+` does not find `BB`: that would change its risk unseen.
    """
    key_of = rating_keys(scale)
    places = {key_of[label]: place for place, label in enumerate(scale)}
    pooled = next((place for place, label in enumerate(scale) if label_key(label) in _POOLED), None)
    found = {}
    for rating in ratings:
        if _key(rating) in places:
            found[rating] = places[_key(rating)]
        elif pooled is not None and _BELOW_B.fullmatch(label_key(rating)):
            found[rating] = pooled
    return found | find_labels(ratings, scale)


def is_withdrawn(key: str) -> bool:
    """Whether a key stands for ratings that were withdrawn."""
    return _WITHDRAWN.fullmatch(key) is not None


def sort_ratings(keys: Sequence[str]) -> list[str]:
    """An agency's ratings from the best to default. Others keep their order, but default comes last."""
    if all(key in _RANKS for key in keys):
        return sorted(keys, key=_RANKS.__getitem__)
    return sorted(keys, key=lambda key: key == _DEFAULT)
