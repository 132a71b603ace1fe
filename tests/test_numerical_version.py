"""Results may move only with `NUMERICAL_VERSION`, or a resumed run would mix old and new numbers.

The pinned figures are no proof that a result is right. To pin new rows, or all under a new version, run
`python tests/test_numerical_version.py`.
"""

import csv
import sys
import warnings
from contextlib import suppress
from functools import cache
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import gridrisk
from gridrisk import registry
from gridrisk.errors import UnsupportedError
from gridrisk.version import NUMERICAL_VERSION

PINNED = Path(__file__).with_name("pinned_results.csv")
MEASURES = ("expected_loss", "unexpected_loss", "value_at_risk", "expected_shortfall")
# Far above what other processors and releases of the libraries change, and far below the methods' errors.
TOLERANCE = 1e-5

LOANS = pd.DataFrame(
    {
        "exposure": [40, 25, 25, 10, 70, 5, 15, 10],
        "pd": [0.01, 0.03, 0.002, 0.1, 0.005, 0.05, 0.02, 0.02],
        "lgd": [0.5, 0.4, 0.6, 1.0, 0.2, 0.8, 0.4, 0.5],
        "sector": list("AAABBBBB"),
    }
)
FIRMS = pd.DataFrame(
    {"face_value": [50, 75, 100, 30], "leverage": [0.7, 0.8, 0.6, 0.9], "branch": list("AABB")}
)
MANY_LOANS = {
    "name": "gaussian_copula",
    "portfolio": pd.DataFrame({"exposure": 1 / np.arange(20.0, 2020.0), "pd": 0.03, "lgd": 0.5}),
}
#: What a model's defaults do not reach.
VARIANTS = {
    "loans in sectors": {"name": "gaussian_copula", "portfolio": LOANS, "factor_correlation": 0.5},
    "beta lgd": {"name": "gaussian_copula", "size": 30, "lgd": 0.4, "lgd_std": 0.2},
    "firms in branches": {"name": "jump_diffusion", "portfolio": FIRMS},
    "common jumps": {"name": "jump_diffusion", "size": 50, "jump_coupling": "branch"},
    "linear equity": {"name": "equity", "form": "linear", "stocks": 10},
}


@cache
def computed():
    """The measures of each built-in model under each method that takes it."""
    # Other tests register plug-ins.
    models, methods = (
        [
            name
            for name in registry.names(group)
            if registry.lookup(group, name).__module__.startswith("gridrisk.")
        ]
        for group in ("model", "method")
    )
    cases = [(name, name, method) for name in models for method in methods]
    cases += [
        (label, model, method) for label, model in VARIANTS.items() for method in ("exact", "monte_carlo")
    ]
    cases.append(("many loans", MANY_LOANS, "fourier"))
    rows = {}
    for label, model, method in cases:
        settings = {"scenarios": 4096} if method == "monte_carlo" else {}
        with suppress(UnsupportedError), warnings.catch_warnings(action="ignore"):
            found = gridrisk.solve(model, {"name": method, **settings}, levels=[0.99], seed=7)
            tail = found.value_at_risk(0.99), found.expected_shortfall(0.99)
            rows[label, method] = [found.expected_loss, found.unexpected_loss, *tail]
    return rows


def read(path):
    """The pinned version and rows."""
    if not path.exists():
        return 0, {}
    (_, version), _, *rows = csv.reader(path.read_text().splitlines())
    return int(version), {(label, method): [*map(float, figures)] for label, method, *figures in rows}


def moved(pinned, now):
    return [
        f"{' by '.join(key)}: {measure} was {before:.8g}, and is now {after:.8g}"
        for key in pinned
        if key in now
        for measure, before, after in zip(MEASURES, pinned[key], now[key], strict=True)
        if not np.isclose(after, before, rtol=TOLERANCE, atol=1e-12)
    ]


def pin(path, version, now):
    """Write the table. Under a version that is pinned already, rows may only come and go."""
    pinned_version, pinned = read(path)
    if version <= pinned_version:
        if changes := moved(pinned, now):
            sys.exit("\n".join([*changes, f"Raise NUMERICAL_VERSION above {pinned_version} first."]))
        # The old figures stay, so that small moves cannot add up unseen.
        now = {key: pinned.get(key, figures) for key, figures in now.items()}
    rows = [[*key, *(f"{figure:.8g}" for figure in figures)] for key, figures in now.items()]
    header = [["numerical_version", str(max(version, pinned_version))], ["model", "method", *MEASURES]]
    path.write_text("".join(",".join(row) + "\n" for row in header + rows))


def test_no_result_moves_under_one_numerical_version():
    version, pinned = read(PINNED)
    assert version == NUMERICAL_VERSION, f"To pin this version's results, run {__file__}."
    assert moved(pinned, computed()) == [], f"If that is meant, raise NUMERICAL_VERSION and run {__file__}."


def test_every_model_and_method_is_pinned():
    assert set(read(PINNED)[1]) == set(computed()), f"To pin them, run {__file__}."


def test_moved_results_are_pinned_only_under_a_new_version(tmp_path):
    path, old, new = tmp_path / "pinned.csv", ("old", "exact"), ("new", "exact")
    pin(path, 5, {old: [1, 2, 3, 4]})
    pin(path, 5, {old: [1, 2, 3, 4.00001], new: [5, 6, 7, 8]})
    with pytest.raises(SystemExit, match=r"value_at_risk was 3, and is now 3.001\nRaise .* above 5"):
        pin(path, 5, {old: [1, 2, 3.001, 4]})
    assert read(path) == (5, {old: [1, 2, 3, 4], new: [5, 6, 7, 8]})
    pin(path, 6, {old: [1, 2, 3.001, 4]})
    assert read(path) == (6, {old: [1, 2, 3.001, 4]})


if __name__ == "__main__":
    pin(PINNED, NUMERICAL_VERSION, computed())
