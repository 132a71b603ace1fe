"""The files in conf/ hold the classes' defaults. After changing a class, run this file as a script."""

import re
import textwrap

import pytest
import yaml

from gridrisk import registry
from gridrisk.config.documents import read_document
from gridrisk.config.job import load_job
from gridrisk.config.search_path import CONF
from gridrisk.config.settings import REQUEST_KEYS, RUN_KEYS
from gridrisk.parameters import Parameters
from gridrisk.risk.request import Request
from gridrisk.sweep.execution.options import CLUSTERS, Stopping, Store

REWRITE = f"To write conf/ from the classes, run: python {__file__}"


def classes():
    """Each built-in class by the name of its config. `model/credit` has no files."""
    found = {f"cluster/{name}": owner for name, owner in CLUSTERS.items()} | {"store/zarr": Store}
    for group in (group for group in registry.GROUPS if group != "model/credit"):
        found |= {f"{group}/{name}": registry.lookup(group, name) for name in registry.names(group)}
    return {config: owner for config, owner in found.items() if owner.__module__.startswith("gridrisk.")}


def keys(owner):
    """Each field with its default and its description. A config group stands for its default choice."""
    for name, field in owner.model_fields.items():
        default = (
            "???" if field.is_required() else field.get_default(call_default_factory=True, validated_data={})
        )
        yield name, owner.groups[name][1] if name in owner.groups else default, field.description


def content(owner):
    return {
        key: content(type(each)) if isinstance(each, Parameters) else each for key, each, _ in keys(owner)
    }


def comment(text, indent):
    assert text, "Give every field of a built-in class a description."
    return textwrap.wrap(text, 110, initial_indent=f"{indent}# ", subsequent_indent=f"{indent}# ")


def lines(owner, indent=""):
    for key, default, description in keys(owner):
        yield from comment(description, indent)
        if isinstance(default, Parameters):
            yield f"{indent}{key}:"
            yield from lines(type(default), indent + "  ")
        else:
            yield indent + yaml.safe_dump({key: default}, allow_unicode=True).strip()


@pytest.mark.parametrize(("config", "owner"), classes().items())
def test_a_classs_file_holds_its_defaults_and_explains_each(config, owner):
    path = CONF / f"{config}.yaml"
    assert path.exists(), REWRITE
    assert read_document(path) == {"name": owner.name, **content(owner)}, REWRITE
    assert re.findall(r"(?m)^(?! *#).*\n *(?!name)(\w+):", path.read_text(encoding="utf-8")) == [], REWRITE


def test_every_other_file_is_a_preset():
    files = {path.relative_to(CONF).with_suffix("").as_posix() for path in CONF.rglob("*.yaml")}
    assert files - classes().keys() == {"config", "cluster/kubernetes"}


def test_the_root_config_holds_the_defaults_of_a_request_and_of_a_run():
    values = {key: setting.value for key, setting in load_job().settings.items()}
    assert Request(**{key: values[key] for key in REQUEST_KEYS}) == Request()
    assert Stopping(**{key: values[key] for key in RUN_KEYS if values[key] is not None}) == Stopping()


if __name__ == "__main__":
    for config, owner in classes().items():
        heading = comment(" ".join(owner.__doc__.strip().partition("\n\n")[0].split()), "")
        text = "\n".join([*heading, f"name: {owner.name}", "", *lines(owner)])
        (CONF / f"{config}.yaml").write_text(f"{text.strip()}\n", encoding="utf-8")
