"""From job files and overrides to cells. Nothing is solved."""

import math
import shlex
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import ClassVar

import numpy as np
import pytest

from gridrisk.config.job import load_job, shipped_jobs
from gridrisk.errors import InputError
from gridrisk.store.format.changes import Renumbering, conflicts
from gridrisk.sweep.design.single import load_cell
from gridrisk.sweep.execution.running import Sweep
from tests.sweep.toys import Coin

pytestmark = pytest.mark.usefixtures("workshop")

STRESS = """\
model:
  name: coin
  chance: [0.1, 0.2]
scenarios:
  calm:
  crisis:
    model: {loss: 0.9, levers.Energy.factor: 2}
"""


def sweep(line="", content=None):
    if content is not None:
        Path("job.yaml").write_text(content, encoding="utf-8")
    return Sweep.of(load_job(None if content is None else "job.yaml", shlex.split(line)))


def cells(found):
    grid = found.plan.grid
    return [grid.cell(grid.position(index)) for index in range(grid.size)]


def axes(found):
    return {axis.name: axis.values for axis in found.description.axes}


def test_any_scalar_becomes_an_axis_and_the_last_runs_fastest():
    found = sweep("model=coin method=exact,limit seed=1,2 model.loss=0.5,1 levels=0.9,0.99")
    assert axes(found) == {"method": ("exact", "limit"), "seed": (1, 2), "loss": (0.5, 1)}
    assert [(cell.method.name, cell.request.seed, cell.model.loss) for cell in cells(found)] == [
        (method, seed, loss) for method in ("exact", "limit") for seed in (1, 2) for loss in (0.5, 1)
    ]
    assert found.description.layout.coordinates["level"] == (0.9, 0.99)


def test_one_value_collapses_an_axis_and_a_tilde_restores_the_default():
    content = "model: {name: coin, chance: 'linspace(0, 1, 3)', loss: [1, 2]}"
    assert axes(sweep("", content)) == {"chance": (0, 0.5, 1), "loss": (1, 2)}
    assert [cell.model for cell in cells(sweep("model.chance=0.25 ~model.loss", content))] == [
        Coin(chance=0.25)
    ]


def test_clashing_axes_keep_more_of_their_keys():
    found = sweep("model=coin model.levers.a.factor=1,2 model.levers.b.factor=1,2 model.loss=1,2")
    assert list(axes(found)) == ["a.factor", "b.factor", "loss"]


def test_models_form_an_axis_and_each_takes_the_keys_that_it_knows():
    found = cells(sweep("model=gaussian_copula,t_copula model.size=7 model.dof=3"))
    assert [(cell.model.name, cell.model.size) for cell in found] == [("gaussian_copula", 7), ("t_copula", 7)]
    assert found[1].model.dof == 3


def test_a_nested_group_is_chosen_as_in_hydra():
    (cell,) = cells(sweep("model=equity model/credit=t_copula model.credit.dof=4"))
    assert (cell.model.credit.name, cell.model.credit.dof) == ("t_copula", 4)


def test_a_nested_models_advice_names_its_full_keys():
    Path("book.csv").write_text("name,quantum,pd\nA,100,0.1\n")
    with pytest.raises(InputError, match=r"model\.credit\.columns\.exposure"):
        sweep("model=equity model.credit.portfolio=book.csv")


def test_scenarios_cross_the_other_axes():
    found = sweep("", STRESS)
    assert axes(found) == {"scenario": ("calm", "crisis"), "chance": (0.1, 0.2)}
    crisis = {"loss": 0.9, "levers": {"Energy": {"factor": 2}}}
    expected = [Coin(chance=chance, **more) for more in ({}, crisis) for chance in (0.1, 0.2)]
    assert [cell.model for cell in cells(found)] == expected
    assert [cell.model for cell in cells(sweep("scenario=crisis", STRESS))] == expected[2:]


def test_a_scenario_may_be_named_like_a_number():
    content = "model: coin\nscenarios: {010: {model.loss: 2}, 1.10: {model.loss: 3}, 10: {model.loss: 4}}"
    assert cells(sweep("scenario=010", content))[0].model.loss == 2
    assert axes(sweep(""" "scenario=1.10,'10'" """, content)) == {"scenario": ("1.10", "10")}
    with pytest.raises(InputError, match="may mean 010 or 10"):
        sweep("scenario=010,1.10", content)


def test_a_list_among_the_defaults_is_an_axis():
    found = sweep("", "defaults:\n  - model: coin\n  - method: [exact, limit]")
    assert axes(found) == {"method": ("exact", "limit")}


def test_a_scenario_never_hides_an_axis():
    with pytest.raises(InputError, match=r"model\.loss: scenario crisis sets this key too"):
        sweep("model.loss=1,2", STRESS)


@pytest.mark.parametrize("axis", ["scenarios.crisis.model.loss=0.9", "model.loss=0.5,0.9"])
def test_thresholds_cannot_differ_between_cells(axis):
    with pytest.raises(InputError, match="thresholds: must be the same in every cell"):
        sweep(f"model=coin model.loss=0.5 scenarios.calm=null {axis} 'thresholds=${{model.loss}}'")


def test_a_scenarios_key_must_apply_to_its_own_cells():
    content = "scenarios: {fat: {model: t_copula, model.dof: 5}, fatter: {model.dof: 3}}"
    with pytest.raises(InputError, match=r"scenarios\.fatter\.model\.dof: gaussian_copula has no such"):
        sweep("", content)
    found = cells(sweep("model=gaussian_copula,t_copula ~scenarios.fat", content))
    assert found[-1].model.dof == 3


def test_names_in_a_scenario_keep_their_slashes_and_dots():
    content = "model: coin\nscenarios: {1: {}, 1.5: {model.levers.Oil/Gas.factor: 2}}"
    (cell,) = cells(sweep("~scenarios.1", content))
    assert cell.model == Coin(levers={"Oil/Gas": {"factor": 2}})


@pytest.mark.parametrize(
    "content", ["model: {pd: 0.1}\nmodel.pd: 0.2", "level: 0.9\nlevels: [0.99]", "seed: 1\nseed: 2"]
)
def test_a_key_is_given_once_however_it_is_spelled(content):
    with pytest.raises(InputError, match="is given twice"):
        sweep("", content)


def test_null_lifts_a_time_limit_and_is_never_passed_over_in_an_override():
    content = "model: coin\nseed: 4\ntime_budget: 1h\nlevels:\n"
    assert sweep("time_budget=null", content).options.stopping.time_budget == math.inf
    with pytest.raises(InputError, match="write '~seed'"):
        sweep("seed=null", content)


@pytest.mark.parametrize(
    ("limit", "message"),
    [
        ("{measure: expected_shortfal, at_most: 0.1}", "'expected_shortfall'"),
        ("{measure: method_used, at_most: 0.1}", "is text"),
        ("{measure: loss_probability, at_most: 12}", "write 0.12"),
        ("{measure: value_at_risk, level: 99, at_most: 0.1}", "write 0.99"),
        ("{measure: value_at_risk, loss: 3, at_most: 0.1}", r"are 1 and 5\. Correct.*'~limits\.mine'"),
    ],
)
def test_a_wrong_limit_is_refused_by_its_name(limit, message):
    with pytest.raises(InputError, match=rf"limits\.mine: .*{message}"):
        sweep("model=coin model.loss=1,5", f"limits: {{mine: {limit}}}")


@pytest.mark.parametrize(
    "limit", ["{value_at_risk: {at_most: 5}}", "{exceedance_probability: {threshold: 5, at_most: 0.01}}"]
)
def test_a_limit_above_all_of_the_exposure_is_refused_unless_a_loss_may_reach_it(limit):
    for model in "gaussian_copula", "ensemble", "migration", "cir_intensity":
        with pytest.raises(InputError, match=r"For 5%, write 0\.05"):
            sweep(f"model={model}", f"limits: {limit}")
    for line in "model=equity model.form=linear", "model=gaussian_copula,coin":
        assert "For 5%, write 0.05" in sweep(line, f"limits: {limit}").notes[-1]


def test_a_job_builds_on_other_files_and_presets():
    Path("model").mkdir()
    Path("model/bent.yaml").write_text("name: coin\nchance: 0.7\n")
    Path("base.yaml").write_text("defaults:\n  - model: bent\nmodel:\n  loss: 0.2\nseed: 3\n")
    (cell,) = cells(sweep("", "defaults:\n  - base\n  - _self_\nseed: 4\n"))
    assert (cell.model, cell.request.seed) == (Coin(chance=0.7, loss=0.2), 4)


def test_a_job_builds_on_a_shipped_one():
    found = sweep("", "defaults:\n  - ensemble_size\n  - override method: limit\nmodel:\n  size: 10\n")
    assert list(axes(found)) == ["fluctuation"]
    assert {cell.method.name for cell in cells(found)} == {"limit"}


def test_threads_compose_at_once():
    def model_of(name):
        return load_job({"defaults": [{"model": name}]}).settings["model"].value

    names = ["t_copula", "ensemble", "equity"] * 2
    with ThreadPoolExecutor(3) as pool:
        assert list(pool.map(model_of, names)) == names


def test_an_interpolation_follows_an_axis():
    found = cells(sweep("model=coin model.chance=0.1,0.2 'model.loss=${model.chance}'"))
    assert [cell.model.loss for cell in found] == [0.1, 0.2]


def test_paths_start_from_the_job_file_or_from_the_command():
    Path("jobs").mkdir()
    Path("jobs/job.yaml").write_text("model: {name: coin, scale: März (1).txt}", encoding="utf-8")
    Path("jobs/März (1).txt").write_text("2")
    Path("März (1).txt").write_text("3")
    for overrides, content in ([], b"2"), (["model.scale=März (1).txt"], b"3"):
        assert cells(Sweep.of(load_job("jobs/job.yaml", overrides)))[0].model.scale.content == content


def test_text_stays_as_typed():
    found = sweep("model=coin model.label=1.10 cluster=slurm cluster.account=0042 store.path=2026/12")
    assert cells(found)[0].model.label == "1.10"
    assert (found.options.cluster.account, found.options.path) == ("0042", "2026/12")
    assert cells(sweep("", "model: {name: coin, label: 12/2026}"))[0].model.label == "12/2026"
    assert cells(sweep("", "model: {name: coin, label: no, loss: 010}"))[0].model == Coin(label="no", loss=10)


def test_numbers_in_quotes_are_numbers():
    content = """
        model: {name: coin, chance: '0.25', loss: ['1', '2.50']}
        seed: ['1', '2']
        limits: {value_at_risk: {level: '0.99', at_most: '0.5'}}
        time_budget: '90'
    """
    quoted, plain = sweep("", content), sweep("", content.replace("'", ""))
    assert axes(quoted) == {"loss": (1, 2.5), "seed": (1, 2)}
    assert quoted.description.settings == plain.description.settings
    assert (quoted.description.limits[0].at_most, quoted.options.stopping.time_budget) == (0.5, 90)


def test_python_gives_objects_and_arrays():
    found = Sweep.of(load_job({"model": Coin(chance=0.3)}, {"model.loss": np.array([0.5, 1])}))
    assert [cell.model for cell in cells(found)] == [Coin(chance=0.3, loss=0.5), Coin(chance=0.3, loss=1)]


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_a_job_file_as_windows_saves_it(encoding):
    Path("job.yaml").write_text("model:\n  name: coin\n  label: März\n", encoding=encoding, newline="\r\n")
    assert load_cell(["job.yaml"], print).model == Coin(label="März")


def test_a_replay_command_builds_the_very_cell(monkeypatch):
    Path("my scale's.txt").write_text("2")
    line = """"model.scale=my scale's.txt" "model.label='a, b'" 'tranches=[[0,0.1]]' seed=5"""
    grid = sweep(line, STRESS).plan.grid
    monkeypatch.chdir("site")
    again, cell = load_cell(shlex.split(grid.replay([1, 1]))[2:], print), grid.cell([1, 1])
    assert again.model.scale.digest == cell.model.scale.digest
    assert again.model.replace(scale=None) == cell.model.replace(scale=None)
    assert (again.method, again.request) == (cell.method, cell.request)


@pytest.mark.parametrize(
    ("change", "named"),
    [
        ("model.label=x", "model.label was"),
        ("seed=1", "seed was 0, and is now 1"),
        ("method=limit", "method was auto, and is now limit"),
        ("levels=0.9", "level was"),
        ("model.chance=0.1,0.3", "lacks the stored 0.2"),
        ("scenarios.crisis.model.loss=0.8", "for scenario=crisis, model.loss was 0.9, and is now 0.8"),
        ("model.loss=0.7", "model.loss was 1, and is now 0.7"),
    ],
)
def test_a_change_that_moves_a_number_is_named(change, named):
    assert named in "; ".join(conflicts(sweep("", STRESS).description, sweep(change, STRESS).description))


@pytest.mark.parametrize(
    "change",
    [
        "model.chance=0.3,0.2,0.1",
        "scenarios.slump.model.loss=0.5",
        "seed=0,1",
        "method=auto,limit",
        "model.pause=0",
        "cluster.workers=1 time_budget=1h limits.expected_loss.at_most=0.5",
    ],
)
def test_a_change_that_moves_no_number_continues_the_store(change):
    assert conflicts(sweep("", STRESS).description, sweep(change, STRESS).description) == []


@pytest.mark.parametrize("files", ["a.txt", "a.txt,b.txt"])
def test_a_changed_input_file_is_named(files):
    Path("a.txt").write_text("1")
    Path("b.txt").write_text("2")
    before = sweep(f"model=coin model.scale={files}").description
    Path("a.txt").write_text("3")
    (found,) = conflicts(before, sweep(f"model=coin model.scale={files}").description)
    assert "has other content, by its SHA-256" in found
    assert "model.scale" in found
    assert "a.txt" in found


def test_a_file_in_a_folder_may_become_an_axis():
    Path("site/a.txt").write_text("1")
    Path("a.txt").write_text("2")
    before, after = (
        sweep(f"model=coin model.scale={files}").description for files in ("site/a.txt", "a.txt,site/a.txt")
    )
    assert conflicts(before, after) == []
    assert Renumbering(before, after)(np.array([0])).tolist() == [1]


class LaterCoin(Coin):
    """The same model in a later release."""

    weight: float = 1


def described(model, **more):
    return Sweep.of(load_job({"model": model, "model.loss": 2}, more)).description


@pytest.mark.parametrize(
    "grid",
    [{}, {"model.chance": [0.1, 0.2]}, {"scenarios": {"calm": {}, "crisis": {"model.loss": 3}}}],
)
def test_a_parameter_that_is_younger_than_the_store_is_no_change_at_its_default(grid):
    before = described(Coin, **grid)
    for weight in {}, {"model.weight": 1}, {"model.weight": [2, 1]}:
        assert conflicts(before, described(LaterCoin, **grid, **weight)) == []
    assert conflicts(before, described(LaterCoin, **grid, **{"model.weight": 2})) == [
        "model.weight was 1, and is now 2"
    ]


def test_a_scenario_that_newly_sets_a_default_is_a_change():
    before, after = (
        described(Coin, scenarios={"calm": {}, "crisis": crisis}) for crisis in ({}, {"model.loss": 1})
    )
    assert conflicts(before, after) == ["for scenario=crisis, model.loss was not set, and is now 1"]


def test_a_models_own_numerical_version_is_named():
    class Corrected(Coin):
        numerical_version: ClassVar[int] = 2

    assert conflicts(described(Coin), described(Corrected)) == [
        "model (numerical version) was not set, and is now 2"
    ]


def test_a_changed_numerical_version_is_named(monkeypatch):
    before = sweep("model=coin").description
    monkeypatch.setattr("gridrisk.sweep.design.describing.NUMERICAL_VERSION", 10**6)
    (found,) = conflicts(before, sweep("model=coin").description)
    assert found.startswith("numerical_version was")


def test_text_from_the_environment_is_not_recorded_and_its_change_is_noticed(monkeypatch):
    line = "model=coin 'model.label=${oc.env:WORD}' 'model.cure=with ${model.label}'"
    monkeypatch.setenv("WORD", "hunter2hunter2")
    before = sweep(line)
    assert cells(before)[0].model.cure == "with hunter2hunter2"
    assert "hunter2" not in repr((before.description, before.notes, before.plan.grid.replay([])))
    monkeypatch.setenv("WORD", "hunter3hunter3")
    assert conflicts(before.description, sweep(line).description)
    with pytest.raises(InputError, match="cannot come from the environment"):
        sweep("model=coin 'model.label=${oc.env:WORD},b'")


def test_a_large_grid_is_checked_along_every_axis():
    with pytest.raises(InputError, match=r"model\.chance: 1\.001 is not allowed"):
        sweep("model=coin model.loss=range(1000) model.chance=range(0,1.002,0.001)")


def test_the_headline_grids():
    surface = Sweep.of(load_job("jumps_vs_correlation"))
    assert axes(surface) == {
        "jump_intensity": tuple(step / 400 for step in range(21)),
        "correlation": tuple(step / 20 for step in range(21)),
    }
    sizes = axes(Sweep.of(load_job("ensemble_size")))
    assert (sizes["fluctuation"][::7], sizes["size"][::7]) == ((2, math.inf), (10, math.inf))


def test_every_shipped_job_says_what_it_is_for():
    assert all(load_job(name).description for name in shipped_jobs())
