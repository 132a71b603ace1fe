"""Runs on the embedded cluster: what they promise whatever befalls their processes."""

import os
import random
import resource
import signal
import sys
import time
from pathlib import Path

import numpy as np
import pytest

import gridrisk
from gridrisk.errors import AccuracyWarning
from tests.sweep.toys import Coin
from tests.sweep.workshop import done, is_gone, journal, stored, wait_until

pytestmark = pytest.mark.slow

SLOW = "run model=coin model.loss=range(1,401) model.pause=0.04 model.journal=journal"


def failures(path):
    return {row["loss"]: row["failure"] for row in gridrisk.open(path).failures()}


@pytest.mark.parametrize(
    "grid",
    [
        "model=jump_diffusion model.size=50 model.correlation=0,0.3,0.6 model.jump_intensity=0,0.02 "
        "method=exact,monte_carlo method.scenarios=20000 seed=7",
        "method=monte_carlo method.scenarios=40_000_000",
    ],
    ids=["many cells", "one large simulation"],
)
def test_one_worker_and_two_give_identical_stores(workshop, grid):
    for workers in 1, 2:
        assert workshop(f"run {grid} cluster.workers={workers} store.path={workers}.zarr").status == 0
    assert stored("1.zarr") == stored("2.zarr")


def test_a_cell_does_not_depend_on_the_rest_of_the_grid(workshop):
    method = {"name": "monte_carlo", "scenarios": 20_000}
    job = {"model": {"name": "t_copula", "dof": [3, 5, 10]}, "method": method, "seed": 7}
    results = gridrisk.run(job, ["cluster.workers=1"], progress=False)
    alone = gridrisk.solve({"name": "t_copula", "dof": 5}, method, seed=7)
    found = float(results.dataset.expected_shortfall.sel(dof=5, level=0.99))
    assert found == pytest.approx(alone.expected_shortfall(0.99), rel=1e-12)


@pytest.mark.parametrize(
    ("fault", "reason"),
    [
        ("nan", "gave NaN"),
        ("hang", "time limit of 3 s"),
        ("spin", "time limit of 3 s"),
        ("die", "killed by SIGKILL, in each of 3 attempts"),
    ],
)
def test_a_bad_cell_fails_alone(workshop, fault, reason):
    line = f"run model=coin model.loss=range(40) model.faulty=17 model.fault={fault} cell_time_limit=3"
    status, out, _ = workshop(f"{line} cluster.workers=1")
    assert (status, done("storage/coin.zarr")) == (1, 39)
    assert reason in failures("storage/coin.zarr")[17]
    assert f"gridrisk solve model=coin model.faulty=17 model.fault={fault} model.loss=17 " in out


def test_fail_fast_stops_at_the_first(workshop):
    status, _, err = workshop(f"{SLOW} model.faulty=5 --fail-fast cluster.workers=1")
    assert (status, list(failures("storage/coin.zarr"))) == (1, [5])
    assert "fail_fast" in err
    assert 4 <= done("storage/coin.zarr") < 200


def test_a_time_budget_stops_cleanly_even_inside_a_cell(workshop):
    status, out, err = workshop("run model=coin model.faulty=1 model.fault=spin time_budget=6s")
    assert status == 1
    assert "time budget of 6.0 s is spent" in err
    assert "0 of 1 done, 1 pending." in out


def test_python_warns_of_failed_cells_and_takes_a_model_from_the_main_script(workshop):
    with pytest.warns(AccuracyWarning, match="1 of 2 done, 1 failed"):
        results = gridrisk.run({"model": Coin(faulty=2)}, {"model.loss": [1, 2], "cluster.workers": 1})
    np.testing.assert_array_equal(results.dataset.expected_loss, [0.5, np.nan])
    script = """if True:
        import gridrisk
        from tests.sweep.toys import Coin
        class Mine(Coin):
            name = "mine"
        print(gridrisk.run({"model": Mine(chance=0.25)}).value("expected_loss"))
    """
    assert workshop.spawn([sys.executable, "-c", script]).finish().out == "0.25\n"


def test_a_run_resumes_after_signals_and_kills_at_random_moments(workshop):
    rng, line = random.Random(0), f"{SLOW} cluster.workers=2 store.path=hit.zarr"
    for ending in signal.SIGINT, signal.SIGKILL, signal.SIGTERM, signal.SIGKILL:
        solved, kept = len(journal()), done("hit.zarr")
        run = workshop.start(line, preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL))
        run.wait_for(lambda: len(journal()) > solved + 10)  # noqa: B023
        time.sleep(rng.uniform(0, 1))
        solvers = run.children()
        os.killpg(run.process.pid, ending)
        status, _, err = run.finish()
        if ending != signal.SIGKILL:
            assert status == 128 + ending
            assert "run the same command again to resume" in err
            assert done("hit.zarr") > kept
        assert "Traceback" not in err
        wait_until(lambda: all(map(is_gone, solvers)))  # noqa: B023

    kept, solved = done("hit.zarr"), len(journal())
    assert 0 < kept < 400
    assert workshop(line).status == 0
    assert len(journal()) - solved == 400 - kept
    assert workshop(f"{SLOW} cluster.workers=3 store.path=spared.zarr").status == 0
    assert stored("hit.zarr") == stored("spared.zarr")


def test_a_running_sweep_answers_queries_refuses_a_second_writer_and_has_stored_what_it_finished(workshop):
    line = "run model=coin model.loss=1,2,3,4 model.faulty=4 model.fault=hang cluster.workers=1"
    run = workshop.start(line)
    run.wait_for(lambda: done("storage/coin.zarr") == 3)
    assert "3 of 4 done, 1 pending; running" in workshop("status storage/coin.zarr").out
    assert gridrisk.open("storage/coin.zarr").value("expected_loss", loss=3) == 1.5
    assert f"Another run (process {run.process.pid}" in workshop.refusal(line)


def test_a_run_resumes_after_the_disk_refused_a_write(workshop):
    line = "run model=coin model.loss=range(1,101) model.chance=linspace(0.01,0.99,100) cluster.workers=1"
    assert workshop(f"{line} store.path=roomy.zarr").status == 0
    room = max(len(data) for key, data in stored("roomy.zarr").items() if key.endswith(".json")) + 100
    run = workshop.start(line, preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_FSIZE, (room, room)))
    status, _, err = run.finish()
    assert status == 2
    assert "File too large" in err.splitlines()[-1]
    assert "Traceback" not in err
    assert workshop(line).status == 0
    assert stored("storage/coin.zarr") == stored("roomy.zarr")


def test_the_embedded_cluster_stays_on_loopback_and_its_solvers_on_one_thread(workshop, monkeypatch):
    monkeypatch.setenv("OMP_NUM_THREADS", "8")
    script = """if True:
        import sys, gridrisk
        def watch(event, arguments):
            if event in ("socket.bind", "socket.connect"):
                print(arguments[1][0])
        sys.addaudithook(watch)
        gridrisk.run(None, "model=coin model.journal=journal cluster.workers=2".split())
    """
    status, out, err = workshop.spawn([sys.executable, "-c", script]).finish()
    assert (status, set(out.split())) == (0, {"127.0.0.1"}), err
    assert [threads for _, threads, *_ in journal()] == ["1"]


def test_a_kernel_is_compiled_once_and_not_in_every_solver(workshop):
    Path("site/compiled_coin.py").write_text("""if True:
        import os, time
        from pathlib import Path
        from gridrisk.numerics.compiled import kernel
        from tests.sweep.toys import Coin

        @kernel
        def double(number):
            return 2 * number

        class CompiledCoin(Coin):
            def solve_with(self, method, request):
                Path(f"{os.getpid()}.ready").touch()
                while len(list(Path().glob("*.ready"))) < 2:
                    time.sleep(0.01)
                double(1.0)
                Path(f"{os.getpid()}.compiled").write_text(str(len(double.stats.cache_misses)))
                return super().solve_with(method, request)
    """)
    from compiled_coin import CompiledCoin

    gridrisk.run(
        {"model": CompiledCoin, "model.loss": range(1, 9)}, ["cluster.workers=2", "cell_time_limit=2m"]
    )
    assert sorted(file.read_text() for file in Path().glob("*.compiled")) == ["0", "1"]
