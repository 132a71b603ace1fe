"""Which engine solves a cell, and what an analysis must give."""

import math
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import gridrisk
from gridrisk import Cumulants, InputError, Layout, LossCurve, LossDistribution, OutputSpec, Request, registry
from gridrisk.analyses.cell import Cell
from gridrisk.portfolio.stress import Stress


@pytest.fixture(autouse=True)
def fresh_registry(monkeypatch):
    monkeypatch.setattr(registry, "_registered", {group: {} for group in registry._registered})
    yield
    registry.lookup.cache_clear()
    registry.engines.cache_clear()


def certain(loss):
    return LossDistribution(LossCurve.certain(loss), Cumulants(loss))


class Marked(gridrisk.Engine):
    kind, methods = gridrisk.MixtureModel, ("exact",)

    def unsupported_reason(self):
        return None if getattr(self.model, "size", 0) in (7, 8) else "it takes 7 or 8 names"

    def estimated_seconds(self):
        return 0 if self.model.size == 7 else math.inf

    def solve(self, request):
        return certain(getattr(self.method, "mark", 0.7))


def test_a_plug_in_engine_takes_the_cells_that_suit_it_and_leaves_the_rest():
    gridrisk.register(Marked)
    solved = [gridrisk.solve(gridrisk.TCopula(size=size, pd=0.1)) for size in (7, 8, 9)]
    assert [each.method_used for each in solved] == ["exact", "monte_carlo", "exact"]
    assert [each.expected_loss for each in solved] == pytest.approx([0.7, 0.1, 0.1], rel=0.02)


def test_a_plug_in_method_has_settings_and_is_swept(tmp_path):
    @gridrisk.register
    class Marking(gridrisk.Method):
        name = "marking"
        mark: float = 0.1

    gridrisk.register(type("Marker", (Marked,), {"methods": ("marking",)}))
    job = {"model": {"size": 7}, "method": {"name": "marking", "mark": [0.2, 0.3]}}
    results = gridrisk.run(job, [f"store.path={tmp_path}/s.zarr", "cluster.workers=1"], progress=False)
    assert results.dataset.expected_loss.values.tolist() == [0.2, 0.3]
    with pytest.raises(gridrisk.UnsupportedError, match=r"takes 7 or 8 names\. Use method=auto or exact"):
        gridrisk.solve("gaussian_copula", "marking")


@pytest.mark.parametrize(
    ("members", "words"),
    [({"methods": "exact"}, "tuple of `methods`"), ({"methods": ("exakt",)}, "mean 'exact'")],
)
def test_a_misdeclared_engine_is_refused(members, words):
    with pytest.raises(InputError, match=words):
        gridrisk.register(type("Wrong", (Marked,), members))


def test_a_subclass_may_wrap_the_methods_of_a_built_in_model():
    class Halved(gridrisk.Reactions):
        def solve_with(self, method, request):
            return certain(super().solve_with(method, request).expected_loss / 2)

    model = Halved(binary_rate=0, single_rate=1)
    assert set(model.own_methods()) == {"exact", "saddlepoint", "limit", "monte_carlo"}
    assert gridrisk.solve(model).expected_loss == pytest.approx(-math.expm1(-1) / 2)
    assert gridrisk.Equity(form="full").own_methods()[0] == "monte_carlo"


def test_engines_of_one_name_from_two_modules_are_both_kept():
    for module, method in ("one", "exact"), ("other", "normal"):
        gridrisk.register(type("Fast", (Marked,), {"__module__": module, "methods": (method,)}))
    assert gridrisk.solve(gridrisk.TCopula(size=7), "exact").expected_loss == 0.7


def test_auto_tells_why_the_only_engine_refuses():
    class Bare(gridrisk.Model):
        name = "bare"

    gridrisk.register(type("Only", (Marked,), {"kind": Bare, "methods": ("limit",)}))
    with pytest.raises(gridrisk.UnsupportedError, match="takes 7 or 8 names"):
        gridrisk.solve(Bare())


def test_the_defaults_of_a_subclass_count():
    class Stressed(gridrisk.GaussianCopula):
        stress: Stress = Stress(pd_multiplier=2)

    assert gridrisk.solve(Stressed(pd=0.01)).expected_loss == pytest.approx(0.02)


@pytest.mark.parametrize("method", ["normal", "limit"])
def test_a_subclass_may_change_the_mixture_of_a_book(method):
    class Insured(gridrisk.GaussianCopula):
        def mixture(self):
            (block,) = (whole := super().mixture()).blocks

            def given(variates):
                return gridrisk.Defaults(block.given(variates).probability(), 0.25)

            return replace(whole, blocks=(replace(block, given=given),))

    book = pd.DataFrame({"exposure": 1.0, "pd": [0.01, 0.03] * 200, "lgd": 1.0})
    assert gridrisk.solve(Insured(portfolio=book), method).expected_loss == pytest.approx(0.005, rel=1e-4)


def test_a_target_error_sets_the_scenarios_of_the_creditors_joint_law():
    model = gridrisk.Ensemble(size=10, creditors="pair")
    few, many = (
        gridrisk.solve(model, gridrisk.MonteCarlo(scenarios=unused, target_error=0.05), levels=[0.99])
        for unused in (100, 100_000)
    )
    assert few.loss_correlation == many.loss_correlation
    for loss in few.creditors.values():
        assert loss.error("expected_shortfall", 0.99) <= 0.05 * loss.expected_shortfall(0.99)


def test_a_subclass_that_solves_itself_gets_no_creditors_from_its_parent():
    class Fixed(gridrisk.Ensemble):
        def own_methods(self):
            return ("exact",)

        def solve_with(self, method, request):
            return replace(certain(0.5), creditors={"first": certain(0.4), "second": certain(0.6)})

    assert gridrisk.solve(Fixed(creditors="pair")).creditors["first"].expected_loss == 0.4


def test_a_misspelt_method_of_a_model_is_pointed_out():
    class Misspelt(gridrisk.Model):
        def own_methods(self):
            return ("exakt",)

    with pytest.raises(InputError, match="mean 'exact'"):
        gridrisk.solve(Misspelt())


class Giving(gridrisk.Analysis):
    name = "giving"
    outputs: dict = {}  # noqa: RUF012

    def layout(self, model, request):
        return Layout({"far": OutputSpec("Far", "fraction", ("level",))})

    def compute(self, model, method, request, loss):
        return self.outputs or {"far": [loss.value_at_risk(1 - 1e-9)] * len(request.levels)}


@pytest.mark.parametrize(
    ("outputs", "words"), [({"far": 1.0}, r"shape \(3,\)"), ({"far": np.ones(3), "near": 0}, "gave 'near'")]
)
def test_an_analysis_gives_what_it_declares(outputs, words):
    with pytest.raises(InputError, match=words):
        gridrisk.solve("gaussian_copula", analyses=Giving(outputs=outputs))


def test_a_warning_inside_an_analysis_becomes_the_cells():
    cell = Cell(gridrisk.GaussianCopula(), gridrisk.MonteCarlo(scenarios=1000), Request((0.5,)), (Giving(),))
    assert "0.999999999" in " ".join(cell.solve().warnings)


def test_stored_contributions_are_those_of_the_function(tmp_path):
    model = {"name": "gaussian_copula", "portfolio": "jobs/example_book.csv"}
    job = {"model": model, "analyses": {"contributions": {}}, "levels": [0.99]}
    results = gridrisk.run(job, [f"store.path={tmp_path}/s.zarr", "cluster.workers=1"], progress=False)
    parts = gridrisk.contributions(model, by="sector", level=0.99).set_index("sector")
    stored = results.value("expected_shortfall_contribution", slice="sector/Energy", level=0.99)
    assert stored == pytest.approx(parts.expected_shortfall["Energy"], rel=1e-9)
    data = results.dataset
    assert data.value_at_risk_contribution.sum("slice").values == pytest.approx(data.value_at_risk.values)
    with pytest.raises(gridrisk.UnsupportedError, match="has no sectors"):
        gridrisk.solve("gaussian_copula", analyses="contributions")
