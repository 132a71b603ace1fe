"""Values and lengths of time, as people type them."""

import math

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from gridrisk.config.values import expand, parse, spell
from gridrisk.errors import InputError
from gridrisk.sweep.execution.options import Stopping


@pytest.mark.parametrize(
    ("text", "value"),
    [
        ("010", 10),
        ("1e-3", 0.001),
        ("1_000_000", 10**6),
        ("no", "no"),
        ("inf", math.inf),
        ("1/4", 0.25),
        ("books/2024.csv", "books/2024.csv"),
        ("März.csv", "März.csv"),
        ("my book (1).csv", "my book (1).csv"),
        ("O'Neil.csv", "O'Neil.csv"),
        ("'a,b.csv'", "a,b.csv"),
        ("2, calibrate,inf", [2, "calibrate", math.inf]),
        ("[[0,0.03],[0.03,1]]", [[0, 0.03], [0.03, 1]]),
        ("range(0.1,0.4,0.1)", [0.1, 0.2, 0.3]),
        ("range(3)", [0, 1, 2]),
        ("range(3,0,-1)", [3, 2, 1]),
        ("range(1/12,4/12,1/12)", [1 / 12, 2 / 12, 3 / 12]),
        ("linspace(0,0.9,10)", [0, 0.1, 0.2, 0.3, 0.4, 0.5, 0.6, 0.7, 0.8, 0.9]),
        ("linspace(5,9,1)", [5]),
        ("geomspace(10,1000,3),inf", [10, 100, 1000, math.inf]),
    ],
)
def test_what_a_text_means(text, value):
    assert expand(parse(text)) == value


@pytest.mark.parametrize("function", ["linspace(0.1,0.7,{})", "geomspace(0.001,0.3,{})"])
def test_a_refined_axis_meets_the_old_values_exactly(function):
    assert expand(function.format(19))[::3] == expand(function.format(7))


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("1,", "missing"),
        ("[1,2", "closing bracket"),
        ("linspace(0,1)", r"linspace\(first, last, count\)"),
        ("linspace(0,inf,3)", "finite"),
        ("linspace(0,1,2.5)", "counts the values"),
        ("logspace(0,1,3)", "no function logspace"),
        ("range(0,1,0)", "cannot be 0"),
        ("geomspace(0,1,3)", "cannot be 0"),
        ("range(0,1,1e-12)", "limit for one axis"),
    ],
)
def test_a_wrong_value_is_refused(text, message):
    with pytest.raises(InputError, match=message):
        expand(parse(text))


_WORDS = st.text("ab1.e-, []()'/ä=", min_size=1, max_size=8)
_SCALARS = st.one_of(st.none(), st.booleans(), st.integers(), st.floats(allow_nan=False), _WORDS)


@settings(derandomize=True, max_examples=150, deadline=None, database=None)
@given(st.one_of(_SCALARS, st.lists(_SCALARS, max_size=3)))
def test_a_spelled_value_reads_back(value):
    assert parse(spell(value)) == value


@pytest.mark.parametrize(
    ("given", "seconds"), [(90, 90), ("45s", 45), ("7h30m", 27000), ("1.5 days", 129600)]
)
def test_durations(given, seconds):
    assert Stopping(time_budget=given).time_budget == seconds
