"""Everything that users' programs may rely on, one line each in public_surface.txt.

A released line must stay for ever. After adding to the surface on purpose, run this file as a script.
"""

import inspect
import tempfile
from pathlib import Path

import typer

import gridrisk
from gridrisk import parameters, registry
from gridrisk.cli.app import build_app
from gridrisk.risk.outputs import full_layout
from gridrisk.risk.request import Request
from gridrisk.server.app import create_app
from gridrisk.server.catalogue import Catalogue
from gridrisk.store.table import Table
from gridrisk.sweep import job, options, schema

PINNED = Path(__file__).with_name("public_surface.txt")
# Members that the layers share among themselves, and that the manual leaves out.
PRIVATE = {"amended", "errors", "measures", "each_on_lattice", "compact", "total_cumulants", "records"}
FIELD_TYPES = (
    "Real",
    "NonNegative",
    "Positive",
    "Fraction",
    "Count",
    "PositiveOrInfinite",
    "CountOrInfinite",
)


def signature(function):
    whole = inspect.signature(function)
    bare = [each.replace(annotation=each.empty) for each in whole.parameters.values()]
    return str(whole.replace(parameters=bare, return_annotation=whole.empty))


def members(owner):
    for name in sorted(name for name in dir(owner) if name[0] != "_" and name not in PRIVATE):
        member = inspect.getattr_static(owner, name)
        called = inspect.isfunction(member) or isinstance(member, classmethod)
        if called or isinstance(member, property):
            yield f"python {owner.__name__}.{name}{signature(getattr(owner, name)) if called else ''}"


def python_names():
    for name in gridrisk.__all__:
        value = getattr(gridrisk, name)
        yield f"python {name}{signature(value) if inspect.isfunction(value) else ''}"
    for owner in gridrisk.LossDistribution, gridrisk.LossCurve, gridrisk.Results, Table, gridrisk.NameLaw:
        yield from members(owner)
    yield from (f"python parameters.{name}" for name in FIELD_TYPES if hasattr(parameters, name))


def flags():
    for name, command in typer.main.get_command(build_app()).commands.items():
        yield f"command {name}"
        yield from (
            f"command {name} {flag}" for each in command.params for flag in each.opts if flag[0] == "-"
        )


def config_keys():
    choices = {("cluster", name): owner for name, owner in options.CLUSTERS.items()}
    choices["store", "zarr"] = options.Store
    for group in "model", "model/creditors", "method":
        built_in = [name for name in registry.names(group) if registry.is_built_in(group, name)]
        choices |= {(group, name): registry.lookup(group, name) for name in built_in}
    for (group, name), owner in choices.items():
        yield f"config {group}={name}"
        defaults = {f".{field}": None for field in owner.model_fields} | dict(schema.defaults(owner, ""))
        for key, value in defaults.items():
            plain = isinstance(value, int | float | str) and group != "cluster"
            yield f"config {group}={name} {key[1:]}{f'={value}' if plain else ''}"
    yield from (f"config {key}" for key in job.TOP_KEYS)
    yield from (f"job {path.stem}" for path in (PINNED.parents[1] / "jobs").glob("*.yaml"))
    layout = full_layout(Request(thresholds=[0.1], tranches=[[0, 1]]), gridrisk.Model().extra_layout())
    yield from (f"output {name}{list(spec.dims) or ''}" for name, spec in layout.specs.items())


def routes():
    with tempfile.TemporaryDirectory() as folder:
        described = create_app(Catalogue(folder)).openapi()["paths"]
    for path in (path for path in described if path.startswith("/api/")):
        yield f"route {path}"
        given = described[path]["get"].get("parameters", [])
        yield from (f"route {path} {each['name']}" for each in given if each["in"] == "query")


def surface():
    return {*python_names(), *flags(), *config_keys(), *routes()}


def test_nothing_public_is_lost_or_added_by_accident():
    pinned, now = set(PINNED.read_text().splitlines()), surface()
    assert not pinned - now, "Released programs rely on these."
    assert not now - pinned, f"To make these public for ever, run {__file__}."


def test_every_public_name_is_documented():
    manual = "".join(page.read_text() for page in (PINNED.parents[1] / "docs").glob("*.md"))
    names = [name for name in gridrisk.__all__ if name != "__version__"]
    assert [name for name in names if name not in manual or not getattr(gridrisk, name).__doc__] == []


if __name__ == "__main__":
    kept = set(PINNED.read_text().splitlines())
    PINNED.write_text("".join(f"{line}\n" for line in sorted(kept | surface())))
