"""No request gives a 5xx: neither those that Schemathesis makes up, nor nearly right ones."""

import subprocess
import sys

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from tests.plots import stores
from tests.server.servers import running

# Random names would never find a store or a measure, and so would never reach a query.
CONFIG = """
[parameters]
"path.store" = "stress.zarr"

[[operations]]
include-operation-id = "query"
parameters = { "path.store" = "stress.zarr", "query.measure" = "value_at_risk" }
"""


@pytest.mark.slow
@pytest.mark.parametrize("config", ["", CONFIG], ids=["any store", "a real store"])
def test_schemathesis_finds_no_server_error(folder, tmp_path, config):
    (tmp_path / "schemathesis.toml").write_text(config)
    options = "--checks not_a_server_error --seed 1 --max-examples 50 --workers 1 --request-timeout 120"
    with running(folder) as url:
        command = [sys.executable, "-m", "schemathesis.cli", "run", f"{url}openapi.json", *options.split()]
        command += ["--generation-database", "none", "--suppress-health-check", "all"]
        done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, timeout=1500)
    assert done.returncode == 0, done.stdout + done.stderr
    assert "Tested: 11" in done.stdout


ODD = st.sampled_from(
    ["", "nan", "inf", "-inf", "1e308", "-1e308", "5e-324", "-0", ":", ",", "[]", "\0", "1" * 400]
)
NAMES = [
    "correlation",
    "size",
    "scenario",
    "level",
    "threshold",
    "tranche",
    "model.size",
    "seed",
    "status",
    "",
]
MEASURES = ["value_at_risk", "expected_shortfall", "expected_loss", "skewness", "exceedance_probability"]
MEASURES += ["tranche_loss", "value_at_risk_error", "total_exposure", "warning", "distribution"]
VALUES = {
    "correlation": ["0.2", "0.4", "0.25", "0:0.3", "0.5,0"],
    "size": ["inf", "100", "50", "10:", "1000,inf"],
    "scenario": [*stores.SCENARIOS, "calm,crisis"],
    "level": ["0.999", "0.5", "0.999999999", "0.99,0.9995", "1e-300", "1e-300,1e-299,0.5"],
    "threshold": ["0.05", "-1", "1e300", "0,0.1", "-1e308,1e308"],
    "tranche": ["0-0.03", "0.03-0.06,0.1-1", "0.1,0.2"],
}
NUMBER = st.sampled_from(["0.1", "0", "-1", "1e6"]) | ODD
FLAG, NAME = st.sampled_from(["true", "false"]), st.sampled_from(NAMES)
PAIR = st.one_of(*[st.sampled_from([f"{name}={each}" for each in VALUES[name]]) for name in VALUES])
WHERE = st.lists(PAIR | st.builds("{}={}".format, NAME, ODD), max_size=3, unique_by=lambda text: text[:3])
SHARED = {"where": WHERE, "currency": FLAG}
OPTIONS = {
    "/api/stores/stress.zarr/query": {
        "interpolate": FLAG,
        "worst": st.sampled_from(["1", "100000"]),
        "above": NUMBER,
        "below": NUMBER,
        "frontier": NAME,
        "slope": NAME,
        "ratio_to": WHERE,
        "format": st.sampled_from(["csv", "parquet"]),
    },
    "/explorer/stress.zarr/view": {
        "kind": st.sampled_from(["surface", "curves"]),
        "x": NAME,
        "y": NAME,
        "above": NUMBER,
        "log": FLAG,
    },
}


@pytest.mark.slow
@pytest.mark.parametrize("path", OPTIONS)
@settings(max_examples=1000, derandomize=True, deadline=None, database=None)
@given(data=st.data())
def test_nearly_right_requests_give_no_server_error(client, path, data):
    options = OPTIONS[path] | SHARED
    names = data.draw(st.sets(st.sampled_from(list(options)), max_size=4))
    asked = {"measure": data.draw(st.sampled_from(MEASURES))} | {
        n: data.draw(options[n]) for n in sorted(names)
    }
    assert client.get(path, params=asked).status_code in (200, 400)
