"""What holds for every model under every method. Both come from the registry, so new ones are covered."""

import math
import pickle
import re
import runpy
from functools import cache
from pathlib import Path

import numpy as np
import pytest

from gridrisk import registry
from gridrisk.analyses.cell import Cell
from gridrisk.errors import UnsupportedError
from gridrisk.risk.distribution import positions
from gridrisk.risk.outputs import MEASURES, full_layout
from gridrisk.risk.request import Request
from gridrisk.testing import check_model

ROOT = Path(__file__).parents[1]
REQUEST = Request(
    levels=(0.9, 0.99, 0.999), thresholds=(0.0, 0.013), tranches=((0, 0.013), (0.013, 1), (0, 1))
)
# Other tests register models that misbehave on purpose.
BUILT_IN = [
    name
    for name in registry.names("model")
    if registry.lookup("model", name).__module__.startswith("gridrisk.")
]
METHODS = registry.names("method")
#: The methods that promise an accuracy on any book. The others are right only as the book grows fine.
ACCURATE = {"auto": 1e-3, "exact": 1e-3, "saddlepoint": 0.02, "monte_carlo": None}
#: A bell curve knows nothing of the least and the greatest loss.
UNBOUNDED = ("normal", "normal_third", "normal_by_count")
#: A name may default more than once, so the loss has no bound.
DEFAULT_AGAIN = ("creditrisk_plus",)
WITH_GAINS = ("equity", "migration")
#: Beside other parts than the default. No η meets the default target for every outside group.
FIXED = {"equity": {"eta": 20}}


def _models():
    """Each model at its defaults, and with each other choice of its parts; and the example plug-in."""
    for name in BUILT_IN:
        owner = registry.lookup("model", name)
        yield name, owner()
        for field, (group, default) in owner.groups.items():
            for choice in registry.names(group):
                if choice != default and registry.lookup(group, choice).__module__.startswith("gridrisk."):
                    yield f"{name}+{choice}", owner(**{field: choice}, **FIXED.get(name, {}))
    yield "clayton", runpy.run_path(str(ROOT / "examples/clayton/gridrisk_clayton.py"))["Clayton"]()


MODELS = dict(_models())


def method_named(name):
    chosen = registry.build("method", name)
    return chosen.replace(scenarios=40_000) if "scenarios" in type(chosen).model_fields else chosen


def pairs(keep=lambda label, method: True, *, able=True):
    return [
        pytest.param(label, method, marks=[pytest.mark.slow] if able and "+" in label else [])
        for label, model in MODELS.items()
        for method in METHODS
        if keep(label, method) and able == (not method_named(method).unsupported_reason(model))
    ]


@cache
def solved(label, method, **changes):
    return Cell(MODELS[label].replace(**changes), method_named(method), REQUEST).solve()


def books(found):
    """Each creditor's distribution, or the one book's."""
    return list(found.creditors.values()) or [found]


@pytest.mark.parametrize(("label", "method"), pairs())
def test_the_result_is_a_distribution(label, method):
    for found in books(solved(label, method)):
        loss, exceedance = found.curve.loss, found.curve.exceedance
        assert (np.diff(loss) >= 0).all()
        assert (np.diff(exceedance, prepend=1.0) <= 0).all()
        assert exceedance[-1] == 0
        if method not in UNBOUNDED:
            assert loss[-1] <= 1 + 1e-12 or label in DEFAULT_AGAIN
            assert loss[0] >= 0 or MODELS[label].name in WITH_GAINS


@pytest.mark.parametrize(("label", "method"), pairs())
def test_the_mass_lies_where_the_moments_say(label, method):
    for found in books(solved(label, method)):
        mean = found.curve.loss[0] + found.curve.stop_loss(found.curve.loss[0])
        share = 1e-3 if found.method_used in ("exact", "limit") else 0.01
        assert mean == pytest.approx(found.expected_loss, rel=share, abs=share * found.unexpected_loss)


@pytest.mark.parametrize(("label", "method"), pairs())
def test_the_measures_fit_together(label, method):
    levels = np.array([0.01, 0.3, 0.6, 0.9, 0.95, 0.99, 0.999, 0.9999, 0.999999])
    request = Request(tuple(levels), REQUEST.thresholds, REQUEST.tranches)
    for found in books(solved(label, method)):
        got = found.outputs(request)
        at_risk, shortfall = got["value_at_risk"], got["expected_shortfall"]
        assert (np.diff(at_risk) >= 0).all()
        assert (np.diff(shortfall) >= -1e-12).all()
        assert (at_risk - 1e-12 <= shortfall).all()
        assert (shortfall <= found.curve.loss[-1] + 1e-12).all()
        assert got["economic_capital"] == pytest.approx(at_risk - got["expected_loss"])
        for level, loss in zip(levels, at_risk, strict=True):
            assert found.curve.exceeds(loss + 1e-9) <= (1 - level) * (1 + 1e-6)
            assert found.curve.exceeds(loss - max(found.curve.step, 1e-9)) >= (1 - level) * (1 - 1e-6)
        assert 1 >= got["loss_probability"] == got["exceedance_probability"][0]
        junior, senior, whole = got["tranche_loss"]
        assert (
            got["loss_probability"] + 1e-12
            >= junior
            >= got["exceedance_probability"][1] - 1e-12
            >= senior - 2e-12
        )
        assert 0.013 * junior + 0.987 * senior == pytest.approx(whole)


@pytest.mark.parametrize(("label", "method"), pairs())
def test_the_outputs_are_those_announced(label, method):
    layout = full_layout(REQUEST, Cell(MODELS[label], method_named(method), REQUEST).extra_layout())
    outputs = solved(label, method).outputs(REQUEST)
    assert set(outputs) == set(layout.specs)
    assert not set(outputs) & set(type(MODELS[label]).model_fields)
    for name, spec in layout.specs.items():
        assert np.shape(outputs[name]) == tuple(len(layout.coordinates[each]) for each in spec.dims), name
        if name.endswith("_error"):
            assert not (np.asarray(outputs[name]) < 0).any(), name
    assert outputs["method_used"] in set(METHODS) - {"auto"}
    if outputs["method_used"] in ("exact", "monte_carlo"):
        assert np.isfinite(outputs["expected_shortfall_error"]).all()


@pytest.mark.parametrize(
    ("label", "method"), pairs(lambda label, method: method in ACCURATE and method != "exact")
)
def test_accurate_methods_agree_with_exact(label, method):
    at = positions(REQUEST)
    for found, exact in zip(books(solved(label, method)), books(solved(label, "exact")), strict=True):
        assert not exact.warnings
        got, expected = found.measures(REQUEST), exact.measures(REQUEST)
        if found.method_used == "monte_carlo":
            room = 4 * found.errors(REQUEST, got) + 1e-3 * np.abs(expected) + 1e-12
            names = [name for name in at if name not in ("skewness", "excess_kurtosis")]
            assert (room < 0.25 * np.abs(expected))[at["expected_shortfall"]].all()
            assert {name for name in names if np.any((np.abs(got - expected) > room)[at[name]])} == set()
        else:
            step = exact.curve.step * (method == "saddlepoint") * (1 + 1e-9)
            for name in "value_at_risk", "expected_shortfall":
                assert got[at[name]][1:] == pytest.approx(
                    expected[at[name]][1:], rel=ACCURATE[method], abs=step
                )


@pytest.mark.slow
@pytest.mark.parametrize(
    ("label", "method"), pairs(lambda label, method: method not in ACCURATE and "+" not in label)
)
def test_approximations_agree_with_exact_on_a_fine_book(label, method):
    found, exact = (solved(label, name, size=10_000) for name in (method, "exact"))
    for one, other in zip(books(found), books(exact), strict=True):
        assert one.expected_loss == pytest.approx(other.expected_loss, rel=1e-3)
        assert one.curve.shortfall(0.99) == pytest.approx(other.curve.shortfall(0.99), rel=0.02)


@pytest.mark.slow
@pytest.mark.parametrize(("label", "method"), pairs(lambda label, method: label != "clayton"))
def test_a_copy_sent_to_a_worker_gives_the_same_bits(label, method):
    cell = Cell(*pickle.loads(pickle.dumps((MODELS[label], method_named(method)))), REQUEST)
    again = cell.combine([cell.solve_part(index) for index in range(cell.parts())])
    np.testing.assert_equal(again.outputs(REQUEST), solved(label, method).outputs(REQUEST))


@pytest.mark.parametrize(("label", "method"), pairs(able=False))
def test_a_method_that_cannot_serve_names_those_that_can(label, method):
    with pytest.raises(UnsupportedError, match=rf"method={method} cannot.*Use method=.*exact"):
        solved(label, method)


@pytest.mark.parametrize("label", [label for label, model in MODELS.items() if model.counts_defaults])
def test_a_default_count_is_a_whole_number_of_names(label):
    counter, size = MODELS[label].default_count()
    curve = registry.build("method", "exact").solve(counter, Request()).curve
    assert curve.step * size == pytest.approx(1)
    assert 0 <= curve.loss[0] <= curve.loss[-1] <= 1 + 1e-12
    assert math.isclose(curve.masses().sum(), 1)


@pytest.mark.parametrize(
    "label", [pytest.param(label, marks=[pytest.mark.slow] if "+" in label else []) for label in MODELS]
)
def test_check_model_finds_no_broken_rule(label):
    assert check_model(MODELS[label]) is None


@pytest.mark.parametrize("label", MODELS)
def test_equal_models_are_one_key(label):
    assert len({MODELS[label], MODELS[label].replace()}) == 1


def table(page, first_header):
    """The rows of a page's table as {first cell: {header: cell}}, without backticks and links."""
    text = re.sub(r"\[([^]]*)]\([^)]*\)", r"\1", (ROOT / "docs" / page).read_text(encoding="utf-8"))
    block = re.search(rf"^\| {re.escape(first_header)} \|.*?(?=\n\n|\Z)", text.replace("`", ""), re.M | re.S)
    headers, _, *rows = (
        [cell.strip() for cell in line.strip("|").split("|")] for line in block.group().splitlines()
    )
    return {row[0]: dict(zip(headers[1:], row[1:], strict=True)) for row in rows}


def test_the_manuals_table_of_models_and_methods_is_the_codes():
    expected = {
        name: {
            method: "–" if method_named(method).unsupported_reason(MODELS[name]) else "✓"
            for method in METHODS
        }
        for name in BUILT_IN
    }
    assert table("models.md", "model × method") == expected


def test_the_manual_lists_every_model_and_measure():
    listed = {name: row["counts defaults"] == "✓" for name, row in table("models.md", "model").items()}
    assert listed == {name: MODELS[name].counts_defaults for name in BUILT_IN}
    assert list(table("models.md", "measure")) == list(MEASURES)


@pytest.mark.parametrize(
    ("page", "name"),
    [
        ("intensity.md", "cir_intensity"),
        ("equity.md", "equity"),
        ("reactions.md", "reactions"),
        ("creditrisk_plus.md", "creditrisk_plus"),
    ],
)
def test_a_models_page_lists_its_parameters_and_defaults(page, name):
    listed, model = table(page, "parameter"), MODELS[name]
    assert set(listed) == set(type(model).model_fields)
    for key, value in model:
        if isinstance(value, bool):
            assert listed[key]["default"] == str(value).lower()
        elif isinstance(value, int | float | str):
            assert listed[key]["default"] == (value if isinstance(value, str) else f"{value:g}")
