"""Everything that users' programs may rely on, one line each in public_surface.txt.

A released line must stay for ever. After adding to the surface on purpose, run this file as a script.
"""

import inspect
import re
import tempfile
from pathlib import Path

import typer

import gridrisk
from gridrisk import parameters, registry
from gridrisk.analyses.cell import Cell
from gridrisk.calibration.options import DefaultsSettings, PricesSettings
from gridrisk.calibration.result import Calibration
from gridrisk.cli.app import build_app
from gridrisk.config import job, schema
from gridrisk.inputs.tables.options import ReadOptions
from gridrisk.query.results import Status
from gridrisk.query.table import Table
from gridrisk.risk.outputs import OutputSpec, full_layout
from gridrisk.risk.request import Request
from gridrisk.server.app import create_app
from gridrisk.server.catalogue import Catalogue
from gridrisk.store.format.description import RiskLimit
from gridrisk.sweep.execution import options
from gridrisk.testing import check_model

PINNED = Path(__file__).with_name("public_surface.txt")
# The members that the manual describes. The layers share the others among themselves.
MEMBERS = {
    gridrisk.LossDistribution: "expected_loss unexpected_loss skewness excess_kurtosis loss_probability "
    "value_at_risk expected_shortfall economic_capital exceedance_probability tranche_loss error "
    "curve creditors extras method_used warnings density",
    gridrisk.Density: "loss width density probability atom_loss atom_probability step",
    gridrisk.LossCurve: "loss exceedance masses from_atoms on_lattice through",
    gridrisk.Results: " ".join(name for name in dir(gridrisk.Results) if name[0] != "_"),
    Table: "head notes pending failed to_csv to_json to_pandas to_parquet to_xarray",
    gridrisk.NameLaw: "bounds cumulants probability sample stop_loss take",
    gridrisk.Model: "name counts_defaults default_count own_methods solve_with replace "
    "extra_layout extra_outputs notes row_labels",
    gridrisk.MixtureModel: "mixture",
    gridrisk.Engine: "methods unsupported_reason estimated_seconds solve contributions",
    gridrisk.Tally: "add distribution",
    gridrisk.Method: "name solve",
    gridrisk.Analysis: "name unsupported_reason layout compute",
    gridrisk.Mixture: "of_equal_names",
    gridrisk.Block: "breaks",
    Request: "levels thresholds tranches seed",
    Calibration: "kind estimates job notes write_job",
    Status: "cells done pending failed writer updated incomplete",
    RiskLimit: "name measure where at_most at_least currency",
    OutputSpec: "description unit dims",
    gridrisk.Layout: "specs coordinates split whole",
}
# How many of each one's arguments are public.
MADE_BY_PLUG_INS = {
    gridrisk.Mixture: 2,
    gridrisk.Block: 3,
    gridrisk.Defaults: 2,
    gridrisk.Outcomes: 2,
    gridrisk.Cumulants: 4,
    gridrisk.Tally: 2,
    gridrisk.LossDistribution: 2,
    gridrisk.Layout: 4,
    OutputSpec: 3,
}
FIELD_TYPES = "Real NonNegative Positive Fraction Count PositiveOrInfinite CountOrInfinite"


def signature(name, function, first=None):
    """A line for each parameter, so that a later release may add more."""
    yield f"python {name}"
    taken = [each for each in inspect.signature(function).parameters.values() if each.name != "self"]
    for place, each in enumerate(taken[:first], start=1):
        bare = each.replace(annotation=each.empty)
        yield f"python {name}({bare})" + (f" is argument {place}" if each.kind < each.VAR_POSITIONAL else "")


def members(owner, names):
    for name in names:
        is_field = name in getattr(owner, "__dataclass_fields__", ())
        if is_field or not callable(member := getattr(owner, name)):
            yield f"python {owner.__name__}.{name}"
        else:
            yield from signature(f"{owner.__name__}.{name}", member)


def python_names():
    for name in gridrisk.__all__:
        value = getattr(gridrisk, name)
        yield from signature(name, value) if inspect.isfunction(value) else [f"python {name}"]
    yield from signature("testing.check_model", check_model)
    for owner, names in MEMBERS.items():
        yield from members(owner, names.split())
    for owner, first in MADE_BY_PLUG_INS.items():
        yield from signature(owner.__name__, owner, first)
    yield from (f"python parameters.{name}" for name in FIELD_TYPES.split() if hasattr(parameters, name))
    for settings in DefaultsSettings, PricesSettings:
        keywords = {*settings.model_fields, *ReadOptions.model_fields} - {"read"}
        yield from (f"python calibrate({settings.name!r}, {keyword})" for keyword in keywords)


def flags():
    for name, command in typer.main.get_command(build_app()).commands.items():
        yield f"command {name}"
        yield from (
            f"command {name} {flag}" for each in command.params for flag in each.opts if flag[0] == "-"
        )


def built_in(group):
    return [
        name
        for name in registry.names(group)
        if registry.lookup(group, name).__module__.startswith("gridrisk.")
    ]


def config_keys():
    choices = {("cluster", name): owner for name, owner in options.CLUSTERS.items()}
    choices["store", "zarr"] = options.Store
    for group in "model", "model/creditors", "method":
        choices |= {(group, name): registry.lookup(group, name) for name in built_in(group)}
    for (group, name), owner in choices.items():
        yield f"config {group}={name}"
        defaults = {f".{field}": None for field in owner.model_fields} | dict(schema.defaults(owner, ""))
        for key, value in defaults.items():
            plain = isinstance(value, int | float | str) and group != "cluster"
            yield f"config {group}={name} {key[1:]}{f'={value}' if plain else ''}"
    yield from (f"config {key}" for key in job.TOP_KEYS)
    yield from (f"job {path.stem}" for path in (PINNED.parents[1] / "jobs").glob("*.yaml"))


def outputs():
    plain = full_layout(Request(thresholds=[0.1], tranches=[[0, 1]]), gridrisk.Model().extra_layout())
    book = PINNED.parents[1] / "jobs" / "example_book.csv"
    models = [registry.lookup("model", name)() for name in built_in("model")]
    models += [gridrisk.Ensemble(creditors=name) for name in built_in("model/creditors")]
    models += [gridrisk.GaussianCopula(portfolio=book), gridrisk.Equity(density_points=3)]
    cells = [Cell(model, gridrisk.Auto(), Request()) for model in models]
    analyses = tuple(registry.build("analyses", name) for name in built_in("analyses"))
    cells.append(Cell(gridrisk.GaussianCopula(portfolio=book), gridrisk.Auto(), Request(), analyses))
    for layout in plain, *(cell.extra_layout() for cell in cells):
        yield from (
            f"output {name}{list(spec.dims) or ''} in {spec.unit}" for name, spec in layout.specs.items()
        )


def routes():
    with tempfile.TemporaryDirectory() as folder:
        described = create_app(Catalogue(folder)).openapi()["paths"]
    for path in (path for path in described if path.startswith("/api/")):
        yield f"route {path}"
        given = described[path]["get"].get("parameters", [])
        yield from (f"route {path} {each['name']}" for each in given if each["in"] == "query")


def surface():
    return {*python_names(), *flags(), *config_keys(), *outputs(), *routes()}


def test_nothing_public_is_lost_or_added_by_accident():
    pinned, now = set(PINNED.read_text().splitlines()), surface()
    assert not pinned - now, "Released programs rely on these."
    assert not now - pinned, f"To make these public for ever, run {__file__}."


def test_every_public_name_is_documented():
    manual = "".join(page.read_text() for page in (PINNED.parents[1] / "docs").glob("*.md"))
    names = [name for name in gridrisk.__all__ if name != "__version__"]
    assert [name for name in names if not getattr(gridrisk, name).__doc__] == []
    code = set(re.findall(r"\w+", " ".join(re.findall(r"```.*?```|`[^`]+`", manual, re.DOTALL))))
    assert {*names, *" ".join(MEMBERS.values()).split()} - code == set()


if __name__ == "__main__":
    kept = set(PINNED.read_text().splitlines())
    PINNED.write_text("".join(f"{line}\n" for line in sorted(kept | surface())))
