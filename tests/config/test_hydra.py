"""A Hydra user's habits. Where Hydra itself can give the expected value, it does."""

import ast
import datetime
import json
import shlex
import shutil
import warnings
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import hydra
import pytest
import yaml
from hydra.core.config_store import ConfigStore
from hydra.core.override_parser.overrides_parser import OverridesParser
from omegaconf import OmegaConf

import gridrisk
from gridrisk import registry
from gridrisk.config import composition
from gridrisk.config.job import load_job, split_arguments
from gridrisk.config.search_path import CONF
from gridrisk.store.format.changes import conflicts
from gridrisk.sweep.design.single import load_cell
from gridrisk.sweep.execution.running import Sweep

pytestmark = pytest.mark.usefixtures("workshop")

GLOBAL = "# @package _global_\n"
FILES = {
    "job": "defaults: [{model: gaussian_copula}, {method: exact}, _self_]\nmodel: {size: 7, pd: 0.1}",
    "first": "defaults: [_self_, {model: mine}, {method: exact}]\nmodel: {size: 7, dof: 9}\nseed: 1",
    "last": "defaults: [{model: mine}, {method: exact}, _self_]\nmodel: {size: 7, dof: 9}\nseed: 1",
    "under": "defaults: [_self_, job]\nmodel: {size: 8}",
    "over": "defaults: [job, _self_]\nmodel: {size: 8, pd: '???'}",
    "open": "defaults: [{model: '???'}, {method: exact}, {experiment: null}, {optional tuning: '${model}'}]",
    "model/mine": "name: t_copula\ndof: 3",
    "model/stress/severe": "pd_multiplier: 3",
    "experiment/fat": f"{GLOBAL}defaults: [{{override /model: t_copula}}]\nmodel: {{dof: 5, pd: 0.2}}",
    "experiment/small": f"{GLOBAL}model: {{size: 2}}\nseed: 2",
    "experiment/plain": GLOBAL,
    "tuning/t_copula": "# @package model\ndof: 11",
}


@pytest.fixture(autouse=True)
def folder(workshop):
    for config, content in FILES.items():
        write(f"app/{config}.yaml", content)
    return Path("app").absolute()


def write(path, content):
    Path(path).parent.mkdir(parents=True, exist_ok=True)
    Path(path).write_text(content, encoding="utf-8")


def sweep(line):
    return Sweep.of(load_job(*split_arguments(shlex.split(line))))


def cell(line, notes=None):
    return load_cell(shlex.split(line), ([] if notes is None else notes).append)


def models(found):
    grid = found.plan.grid
    return [grid.cell(grid.position(index)).model for index in range(grid.size)]


def axes(found):
    return {axis.name: axis.values for axis in found.description.axes}


@pytest.mark.parametrize(
    "line",
    [
        "job +experiment=fat",
        "job +experiment=fat model.dof=6",
        "job +experiment=fat model=mine",
        "job +experiment=[fat,small]",
        "job +experiment=plain",
        "job +model/stress=severe",
        "first",
        "last",
        "under",
        "over",
        "open model=ensemble",
        "open model=t_copula experiment=small",
        "open model=t_copula ~tuning",
    ],
)
def test_a_job_composes_as_in_hydra(workshop, folder, line):
    name, *overrides = line.split()
    with warnings.catch_warnings(), hydra.initialize_config_dir(str(folder), version_base="1.3"):
        warnings.filterwarnings("ignore", ".*missing `_self_`")
        expected = OmegaConf.to_container(hydra.compose(name, [*overrides, f"hydra.searchpath=[{CONF}]"]))
    arguments = " ".join([f"app/{name}.yaml", *overrides])
    found = cell(arguments)
    assert found.model == registry.build("model", expected["model"])
    assert found.method == registry.build("method", expected["method"])
    assert found.request.seed == expected.get("seed", 0)
    printed = yaml.safe_load(workshop(f"solve {arguments} --cfg job").out)
    assert registry.build("model", printed["model"]) == found.model
    assert printed["model"].keys() >= {key for key, value in expected["model"].items() if value != {}}


def test_a_preset_after_self_says_what_it_replaces_and_a_shipped_default_replaces_nothing():
    notes = []
    cell("app/first.yaml", notes)
    assert notes == ["model.dof is taken from model/mine.yaml, which comes later in the defaults list."]
    write("job.yaml", "defaults: [_self_, {model: t_copula}, {store: zarr}]\nmodel.dof: 9\nstore.path: a")
    assert (models(sweep("job.yaml"))[0].dof, sweep("job.yaml").options.path) == (9, "a")
    write("mine/model/t_copula.yaml", "dof: 2")
    assert cell("job.yaml --config-dir=mine").model.dof == 2


@pytest.mark.parametrize("job", ["", "bare.yaml", "ensemble_size ~model.size ~model.fluctuation"])
def test_an_experiment_chooses_a_group_that_the_job_does_not_list(job):
    write("bare.yaml", "model: ensemble\nmodel.size: 125")
    assert cell(f"{job} +experiment=fat --config-dir=app").model == gridrisk.TCopula(dof=5, pd=0.2)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_an_experiment_as_people_save_it(encoding):
    content = f"---\n# März\n\n{FILES['experiment/fat']}"
    Path("app/experiment/fat.yaml").write_text(content, encoding=encoding, newline="\r\n")
    assert cell("+experiment=fat --config-dir=app").model == gridrisk.TCopula(dof=5, pd=0.2)


def test_several_experiments_are_an_axis_and_each_is_recorded():
    line = "app/job.yaml +experiment=fat,small model.lgd=0.5,1"
    before = sweep(line)
    assert axes(before) == {"experiment": ("fat", "small"), "lgd": (0.5, 1)}
    assert models(before)[1::2] == [
        gridrisk.TCopula(size=7, pd=0.2, dof=5),
        gridrisk.GaussianCopula(size=2, pd=0.1),
    ]
    refined = sweep("app/job.yaml '+experiment=glob(*)' model.lgd=0.5,1")
    assert axes(refined)["experiment"] == ("fat", "plain", "small")
    assert conflicts(before.description, refined.description) == []
    write("app/experiment/small.yaml", f"{GLOBAL}model: {{size: 3}}\nseed: 2")
    assert conflicts(before.description, sweep(line).description) == [
        "for experiment=small, model.size was 2, and is now 3"
    ]


def test_each_model_on_an_axis_gets_the_files_that_follow_its_choice():
    assert models(sweep("app/open.yaml model=gaussian_copula,t_copula"))[1].dof == 11


@pytest.mark.parametrize(
    "value",
    [
        "choice(3,1,2)",
        "sort(3,1.5,2)",
        "sort([3,1,2],reverse=true)",
        "sort(range(1,7,2), reverse=true)",
        "sort(sweep=choice(b,c,a))",
        "sort(choice(2,10,1),reverse=false)",
    ],
)
def test_choice_and_sort_give_hydras_values(value):
    parsed = OverridesParser.create().parse_override(f"key={value}")
    expected = list(parsed.sweep_iterator()) if parsed.is_sweep_override() else parsed.value()
    assert load_job(None, f"model.size={value}").settings["model.size"].value == expected


def test_hydras_functions_take_our_values_and_choose_among_plug_ins_and_scenarios():
    job = load_job(None, ["model.pd=sort(linspace(0.1,0.3,3),1/4)", "model.portfolio=choice(März.csv,no)"])
    assert job.settings["model.pd"].value == [0.1, 0.2, 0.25, 0.3]
    assert job.settings["model.portfolio"].value == ["März.csv", "no"]
    assert axes(sweep("app/job.yaml 'model=glob([*_copula,mi*],exclude=migration)'")) == {
        "model": ("gaussian_copula", "mine", "t_copula")
    }
    assert load_job(None, "model=glob(coi*)").settings["model"].value == ["coin"]
    write("job.yaml", "scenarios: {a1: {}, b: {}, a2: {}}")
    assert axes(sweep("job.yaml 'scenario=glob(a*)'")) == {"scenario": ("a1", "a2")}
    assert axes(sweep("job.yaml 'scenario=sort(b,a2)'")) == {"scenario": ("a2", "b")}


def test_a_missing_value_is_given_by_an_override_or_by_every_scenario():
    write("job.yaml", "model: {pd: '???'}\nscenarios: {a: {model.pd: 0.1}, b: {model.pd: 0.2}}")
    assert [model.pd for model in models(sweep("job.yaml"))] == [0.1, 0.2]
    assert cell("job.yaml").model.pd == 0.1
    assert cell("job.yaml ~scenarios model.pd=0.3").model.pd == 0.3
    assert "pd: ???" in load_job("job.yaml").as_yaml()


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("missing.yaml", "model.pd: needs a value, as missing.yaml has ???. Give model.pd="),
        ("missing.yaml model.pd=0.1", "store.path: needs a value"),
        ("app/open.yaml", "You must specify 'model'"),
        ("+experiment=fat", "--config-dir"),
        ("app/job.yaml experiment=fat", "use +experiment=fat"),
        ("app/job.yaml +experiment=fatt", "Did you mean 'fat'?"),
        ("app/job.yaml +experiment=plain,own", "levels: must be the same in every cell"),
        ("app/job.yaml +experiment=plain,axis", "model.pd: differs between the choices of experiment"),
        ("app/job.yaml +experiment=headless", "Begin the file with the line '# @package _global_'"),
        ("--config-dir app +experiment=pasted", "there is no such choice"),
        ("'model=glob(z*)'", "matches none of: cir_intensity, coin"),
        ("'model=glob(1,2,3)'", "write glob(*)"),
        ("'model.size=sort(1,a)'", "a list of numbers or a list of words"),
        ("seed=1 --config-dir nowhere", "nowhere is no folder"),
        ("hydra.run.dir=out", "store.path"),
        ("seed=1 --resolve", "Add --cfg job"),
        ("seed=1 --cfg hydra", "'job'"),
    ],
)
def test_a_refusal_names_the_fix(workshop, line, message):
    write("missing.yaml", "model:\n  pd: ???\n" + ("store.path: ???" if "model.pd=" in line else ""))
    write("app/experiment/headless.yaml", "seed: 1")
    write("app/experiment/pasted.yaml", FILES["experiment/fat"].replace("{dof: 5, pd: 0.2}", "dof:\xa05"))
    write("app/experiment/own.yaml", f"{GLOBAL}levels: [0.9]")
    write("app/experiment/axis.yaml", f"{GLOBAL}model.pd: [0.1, 0.2]")
    assert message in workshop.refusal(f"run {line} --dry-run")


def test_a_stores_path_may_hold_the_date_and_any_default():
    days = [datetime.date.today()]
    path = sweep("model=t_copula 'store.path=${now:%Y-%m-%d}/${model.name}_${model.size}.zarr'").options.path
    assert path in [f"{day}/t_copula_125.zarr" for day in (*days, datetime.date.today())]
    assert sweep("model=t_copula 'store.path=${model}.zarr'").options.path == "t_copula.zarr"


def test_a_glob_may_be_sorted():
    (axis,) = sweep("'model=sort(glob(*_copula),reverse=true)'").plan.grid.axes
    assert axis.labels == ("t_copula", "gaussian_copula")


def test_the_scenario_may_come_from_the_environment_or_be_demanded(monkeypatch, workshop):
    write("acts.yaml", "scenario: ???\nscenarios: {calm: {seed: 1}, '010': {seed: 2}}")
    assert "Give scenario=VALUE" in workshop.refusal("solve acts")
    monkeypatch.setenv("ACT", "010")
    assert load_cell(["acts", "scenario=${oc.env:ACT}"], print).request.seed == 2
    assert "the job as the first argument" in workshop.refusal("solve --config-name acts")


def test_a_choice_may_come_from_the_environment(monkeypatch):
    monkeypatch.setenv("MODEL", "t_copula")
    assert cell("'model=${oc.env:MODEL}' model.dof=3").model == gridrisk.TCopula(dof=3)


def test_a_printed_config_is_a_job_with_the_same_cells():
    write("printed.yaml", load_job("overnight_stress", "model.portfolio=jobs/example_book.csv").as_yaml())
    assert conflicts(sweep("overnight_stress").description, sweep("printed.yaml").description) == []
    assert axes(sweep("printed.yaml")) == axes(sweep("overnight_stress"))


def test_a_copy_of_conf_changes_nothing_until_it_is_edited():
    shutil.copytree(CONF, "copy")
    write("book.csv", "EAD,pd\n1,0.1\n")
    line = "model.portfolio=book.csv --config-dir=copy"
    assert cell(line).model.model_fields_set == {"portfolio"}
    assert sweep(line).description == sweep("model.portfolio=book.csv").description
    assert sweep("cluster=slurm --config-dir=copy").options.cluster.folder == "slurm-logs"

    for config, old, new in [
        ("config", "seed: 0", "seed: 4"),
        ("config", "model: gaussian_copula", "model: t_copula"),
        ("model/t_copula", "horizon: 1.0", "horizon: 1/4"),
        ("model/ensemble", "creditors: single", "creditors: subordinated"),
        ("cluster/local", "workers: null", "workers: 1"),
    ]:
        write(f"copy/{config}.yaml", Path(f"copy/{config}.yaml").read_text().replace(old, new))
    write("copy/model/creditors/subordinated.yaml", "senior_share: 0.25")
    found = cell("--config-dir=copy")
    assert (found.model, found.request.seed) == (gridrisk.TCopula(horizon=0.25), 4)
    assert cell("app/last.yaml --config-dir=copy").model.horizon == 0.25
    assert cell("model=ensemble --config-dir=copy").model.creditors.senior_share == 0.25
    assert sweep("--config-dir=copy").options.cluster.workers == 1


def test_python_takes_a_config_directory():
    overrides = {"+experiment": "small", "model.pd": 0.25, "cluster.workers": 1}
    results = gridrisk.run(None, overrides, config_dir="app", progress=False)
    assert results.dataset.expected_loss.item() == pytest.approx(0.25)
    assert results.provenance["settings"]["model.size"] == 2


@pytest.mark.parametrize("command", ["run", "solve", "contributions", "granularity", "pairs"])
def test_every_command_prints_its_config(workshop, command):
    line = "model=coin 'model.label=${model.chance}' model.cure=no +experiment=small ~model.size"
    status, out, _ = workshop(f"{command} -m --cfg job --resolve --config-dir app {line}")
    printed = yaml.safe_load(out)
    assert (status, printed["seed"], printed["cluster"]["name"]) == (0, 2, "local")
    assert printed["model"].items() >= {"name": "coin", "label": 0.5, "cure": "no"}.items()


def test_multirun_takes_each_cell_in_turn(workshop):
    write("app/two.txt", "2")
    write("app/three.txt", "3")
    write("app/grid.yaml", "model: {name: coin, scale: [two.txt, three.txt]}")
    status, out, err = workshop("solve -m app/grid.yaml --format json")
    first, end = json.JSONDecoder().raw_decode(out)
    assert (status, first["expected_loss"], json.loads(out[end:])["expected_loss"]) == (0, 1, 1.5)
    assert "#1 : scale=three.txt" in err
    assert "--output" in workshop.refusal("solve -m app/grid.yaml -o one.json")
    alone = workshop("contributions model.size=3 --format csv").out
    assert workshop("contributions -m model.size=2,3 --format csv").out.endswith(alone)


def test_threads_compose_inside_a_hydra_application_and_leave_it_alone():
    write("theirs/config.yaml", "defaults: [{model: t_copula}, _self_]")
    write("theirs/model/t_copula.yaml", "layers: 3")
    composition._loader.cache_clear()
    with hydra.initialize_config_dir(str(Path("theirs").absolute()), "theirs", version_base="1.2"):

        def state():
            config = hydra.compose("config", return_hydra_config=True)
            return OmegaConf.to_container(config), ConfigStore.instance().list("")

        before = state()
        lines = ["app/job.yaml +experiment=fat", "app/first.yaml", "app/last.yaml"] * 4
        with ThreadPoolExecutor(3) as pool:
            assert [each.model.dof for each in pool.map(cell, lines)] == [5, 3, 9] * 4
        assert state() == before


def test_no_private_name_of_hydra_or_omegaconf_is_used():
    def names(node):
        if isinstance(node, ast.Import):
            return [alias.name for alias in node.names]
        if isinstance(node, ast.ImportFrom):
            return [f"{node.module}.{alias.name}" for alias in node.names]
        if isinstance(node, ast.Constant):
            return [str(node.value)]
        return [ast.unparse(node)] if isinstance(node, ast.Attribute) else []

    paths = Path(gridrisk.__file__).parent.rglob("*.py")
    used = {
        name
        for text in (path.read_text(encoding="utf-8") for path in paths)
        if "hydra" in text or "omegaconf" in text
        for node in ast.walk(ast.parse(text))
        for name in names(node)
        if name.lower().startswith(("hydra.", "omegaconf."))
    }
    assert "omegaconf.OmegaConf" in used
    assert [name for name in used if "._" in name] == []
