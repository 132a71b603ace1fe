"""The key `analyses`, with overrides, experiments, scenarios and defaults."""

import json
import shlex
from pathlib import Path

import pytest
import yaml

from gridrisk.config.job import load_job, split_arguments
from gridrisk.store.format.changes import conflicts
from gridrisk.sweep.design.expansion import expand
from gridrisk.sweep.design.single import load_cell
from gridrisk.sweep.execution.running import Sweep

GLOBAL = "# @package _global_\n"
FILES = {
    "plain": "seed: 1",
    "listed": "analyses: [contributions]",
    "set": "analyses: {contributions: {by: name}}",
    "unset": "analyses: {contributions: false}",
    "short": "contributions: [sector, name]",
    "open": "analyses: ???",
    "acts": "scenarios: {a: {}, b: {analyses: contributions}, c: {analyses.contributions.by: name}}",
    "quiet": "analyses: [contributions]\nscenarios: {a: {}, b: {analyses: []}}",
    "experiment/parts": f"{GLOBAL}analyses: [contributions]",
    "experiment/none": f"{GLOBAL}analyses: []",
    "experiment/seeded": f"{GLOBAL}seed: 2",
    "analyses/mine": "name: contributions\nby: name",
    "house/config": "analyses: [contributions]\nthresholds: [0.1]",
}


@pytest.fixture(autouse=True)
def _files(workshop):
    Path("book.csv").write_text("name,exposure,pd,sector\na,1,0.1,Oil\nb,2,0.2,Gas\n")
    for config, content in FILES.items():
        Path(config).parent.mkdir(exist_ok=True)
        Path(f"{config}.yaml").write_text(content)


def split_by(cell):
    return "+".join(analysis.by for analysis in cell.analyses)


@pytest.mark.parametrize(
    ("line", "expected"),
    [
        ("listed", ["sector"]),
        ("listed ~analyses", [""]),
        ("listed ~analyses.contributions", [""]),
        ("listed analyses=[]", [""]),
        ("set analyses=[]", [""]),
        ("set analyses=contributions", ["name"]),
        ("unset analyses=contributions", ["sector"]),
        ("open analyses=contributions", ["sector"]),
        ("listed analyses=mine", ["name"]),
        ("plain analyses=glob(contr*)", ["sector"]),
        ("plain analyses=${oc.env:NOT_SET_HERE,contributions} analyses.contributions.by=name", ["name"]),
        ("plain analyses.contributions=true,false", ["sector", ""]),
        ("plain +experiment=parts,seeded", ["sector", ""]),
        ("listed +experiment=none,seeded", ["", "sector"]),
        ("short", ["sector+name"]),
        ("short contributions=name", ["name"]),
        ("short contributions=[]", [""]),
        ("short ~contributions", [""]),
        ("short analyses=[]", [""]),
        ("unset contributions=name,sector", ["name+sector"]),
        ("plain +contributions=true", ["sector"]),
        ("acts", ["", "sector", "name"]),
        ("quiet", ["sector", ""]),
        ("plain --config-dir=house", ["sector"]),
        ("plain --config-dir=house analyses=[]", [""]),
        ("plain --config-dir=house analyses.contributions=false", [""]),
    ],
)
def test_each_cell_and_its_replay_get_the_analyses_asked_for(line, expected):
    grid = expand(load_job(*split_arguments([*line.split(), "model.portfolio=book.csv"])))
    positions = [grid.position(index) for index in range(grid.size)]
    assert [split_by(grid.cell(each)) for each in positions] == expected
    replays = [shlex.split(grid.replay(each))[2:] for each in positions]
    assert [split_by(load_cell(words, print)) for words in replays] == expected


def test_mistakes_are_named(workshop):
    assert "Give analyses=VALUE" in workshop.refusal("run open")
    assert "analyses: lists names" in workshop.refusal("run analyses=false")
    idle = "run unset analyses.contributions.by=name,sector"
    assert "analyses.contributions.by: is an axis without effect" in workshop.refusal(idle)


def test_the_printed_config_shows_the_defaults_and_is_a_job(workshop):
    printed = workshop("run listed --cfg job").out
    assert yaml.safe_load(printed)["analyses"] == {"contributions": {"name": "contributions", "by": "sector"}}
    for line, expected in ("set", "name"), ("set analyses.contributions=false", ""), ("plain", ""):
        Path("again.yaml").write_text(workshop(f"run {line} --cfg job").out)
        assert split_by(load_cell(["again.yaml"], print)) == expected


def test_a_multirun_brings_back_no_default_that_was_overridden(workshop):
    line = "solve -m --config-dir house model.size=2 analyses=[] thresholds=[] --format json"
    printed = json.loads(workshop(line).out)
    assert "expected_loss" in printed
    assert not {"slice", "threshold"} & printed.keys()


def test_a_store_notices_that_a_scenario_no_longer_turns_an_analysis_off():
    def described(*overrides):
        return Sweep.of(load_job("quiet", ["model.portfolio=book.csv", *overrides])).description

    assert not conflicts(described(), described())
    assert (
        "analyses.contributions" in conflicts(described(), described("scenarios.b.analyses=contributions"))[0]
    )
