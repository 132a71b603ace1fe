import csv
import io
import math
import shutil
import time

import pyarrow.parquet
import pytest

import gridrisk
from gridrisk.cli import main
from gridrisk.server import answers, api
from gridrisk.server.catalogue import MOST_OPEN
from gridrisk.store.writing.writer import Writer
from tests.plots import stores
from tests.server.servers import client_of
from tests.store import sweeps

STORE = "/api/stores/stress.zarr"
QUERY = f"{STORE}/query"


def test_lists_and_describes_stores(client):
    assert client.get("/api/stores").json() == ["stress.zarr", "the <i>one & März.zarr", "wide.zarr"]
    found = client.get(STORE).json()
    assert found["axes"] == ["correlation", "size", "scenario"]
    assert found["dimensions"]["size"] == ["inf", 10, 100, 1000]
    assert found["outputs"]["value_at_risk"]["unit"] == "fraction"
    assert found["limits"][0]["at_most"] == 0.13
    assert found["provenance"]["settings"]["seed"] == 7
    assert found["status"] == client.get(f"{STORE}/status").json()
    assert [found["status"][name] for name in ("cells", "done", "pending", "failed")] == [96, 94, 1, 1]


def test_a_store_can_be_served_alone(folder):
    assert client_of(folder / "stress.zarr").get("/api/stores").json() == ["stress.zarr"]
    assert client_of(folder / "stress.zarr").get(f"{STORE}/status").json()["cells"] == 96


@pytest.mark.parametrize("level", [0.999, 0.9995])
def test_a_point_is_right(client, level):
    cell = {"correlation": 0.3, "size": math.inf, "scenario": "crisis"}
    (row,) = client.get(QUERY, params={"measure": "value_at_risk", "level": level, **cell}).json()
    assert row["value_at_risk"] == pytest.approx(stores.value_at_risk(level, **cell), rel=1e-9)
    assert (row["size"], row["status"]) == ("inf", "done")


@pytest.mark.parametrize(
    ("parameters", "words", "options"),
    [
        ("correlation=0.1:0.3&where=size=10,inf", "correlation=0.1:0.3 size=10,inf", {}),
        ("correlation=0.25&interpolate=true", "correlation=0.25 --interpolate", {"interpolate": True}),
        ("worst=3&currency=true", "--worst 3 --currency", {"worst": 3, "currency": True}),
        ("above=0.1&below=0.2", "--above 0.1 --below 0.2", {"above": 0.1, "below": 0.2}),
        ("above=0.1&frontier=size", "--above 0.1 --frontier size", {"above": 0.1, "frontier": "size"}),
        ("slope=correlation", "--slope correlation", {"slope": "correlation"}),
        ("ratio_to=scenario=calm", "--ratio-to scenario=calm", {"ratio_to": {"scenario": "calm"}}),
    ],
)
def test_http_python_and_the_command_line_agree(client, folder, capfd, parameters, words, options):
    path = str(folder / "stress.zarr")
    where = dict(word.split("=") for word in words.partition("--")[0].split())
    table = gridrisk.open(path).query(["value_at_risk", "expected_loss"], where, **options)
    assert len(table)
    for form, expected in ("json", table.to_json()), ("csv", table.to_csv()):
        with pytest.raises(SystemExit) as end:
            main(["query", path, "value_at_risk", "expected_loss", *words.split(), "--format", form])
        response = client.get(
            f"{QUERY}?measure=value_at_risk&measure=expected_loss&{parameters}&format={form}"
        )
        assert (end.value.code, capfd.readouterr().out, response.text) == (0, expected, expected)


def test_a_distribution_is_given_whole(client):
    cell = {"correlation": 0, "size": 10, "scenario": "calm"}
    rows = client.get(QUERY, params={"measure": "distribution", **cell}).json()
    expected = [math.exp(-row["loss"] / 0.02) for row in rows[:-1]]
    assert [row["exceedance_probability"] for row in rows] == pytest.approx([*expected, 0], abs=0)


def test_cells_without_a_result_say_so(client):
    for cell, status in (stores.FAILED, "failed"), (stores.PENDING, "pending"):
        (row,) = client.get(QUERY, params={"measure": "expected_loss", **cell}).json()
        assert (row["expected_loss"], row["status"]) == (None, status)
    search = client.get(QUERY, params={"measure": "expected_loss", "above": 1})
    assert (search.json(), search.headers["gridrisk-pending"], search.headers["gridrisk-failed"]) == (
        [],
        "1",
        "1",
    )
    (failure,) = client.get(f"{STORE}/failures").json()
    assert failure.items() >= {**stores.FAILED, "failure": "ValueError: no luck"}.items()


def test_breaches_come_worst_first(client):
    response = client.get(f"{STORE}/breaches?most=1")
    worst = {"correlation": 0.5, "size": 10, "scenario": "crisis"}
    assert [row["value"] for row in response.json()] == [pytest.approx(stores.shortfall(0.999, **worst))]
    assert int(response.headers["gridrisk-rows"]) == len(client.get(f"{STORE}/breaches").json()) > 1


def test_names_stay_text_in_downloads(client):
    asked = {"measure": "expected_loss", "correlation": 0, "size": 10}
    text = client.get(QUERY, params=asked | {"format": "csv"}).text
    assert [row["scenario"] for row in csv.DictReader(io.StringIO(text))][2:] == [stores.MARKUP, "'=1+1"]
    file = io.BytesIO(client.get(QUERY, params=asked | {"format": "parquet"}).content)
    assert pyarrow.parquet.read_table(file)["scenario"].to_pylist() == list(stores.SCENARIOS)


@pytest.mark.parametrize(
    ("path", "status", "cause"),
    [
        ("/api/stores/stres.zarr", 404, "Did you mean 'stress.zarr'"),
        ("/api/nothing", 404, "/openapi.json"),
        (QUERY, 400, "measure: Field required"),
        (f"{QUERY}?measure=value_at_rsk", 400, "Did you mean 'value_at_risk'"),
        (f"{QUERY}?measure=expected_loss&correlation=0.25", 400, "neighbours are 0.2 and 0.3"),
        (f"{QUERY}?measure=expected_loss&correlation=0.9&interpolate=1", 400, "Nothing is extrapolated"),
        (f"{QUERY}?measure=expected_loss&corelation=0.2", 400, "Did you mean 'correlation'"),
        (f"{QUERY}?measure=expected_loss&size=10&size=100", 400, "size is selected twice"),
        (f"{QUERY}?measure=expected_loss&above=1&above=2", 400, "above is given twice"),
        (f"{QUERY}?measure=expected_loss&above=nan", 400, "above=nan is not allowed"),
        (f"{QUERY}?measure=expected_loss&worst=0", 400, "worst: "),
        (f"{QUERY}?measure=expected_loss&format=xml", 400, "format: "),
        (f"{QUERY}?measure=value_at_risk&level=99", 400, "write 0.99"),
        (f"{STORE}/failures?scenario=calm", 400, "scenario: "),
        ("/explorer/stress.zarr/view?measure=warning", 400, "is text"),
        ("/explorer/stress.zarr/cell?size=10", 400, "one value of correlation"),
    ],
)
def test_a_bad_request_names_its_cause(client, path, status, cause):
    response = client.get(path)
    assert response.status_code == status
    assert cause in response.json()["detail"]


def test_long_answers_are_refused(client, monkeypatch):
    levels = ",".join(str(0.5 + at / 2000) for at in range(300))
    response = client.get(f"/api/stores/wide.zarr/query?measure=value_at_risk&level={levels}")
    assert response.status_code == 400
    assert "120,300 rows, and the limit is 100,000" in response.json()["detail"]
    monkeypatch.setattr(answers, "MOST_ROWS", 5)
    assert "most=100" in client.get(f"{STORE}/breaches").json()["detail"]


def test_the_description_has_every_route(client):
    paths = client.get("/openapi.json").json()["paths"]
    assert {route.path for route in api.router.routes} <= set(paths)
    assert all(list(methods) == ["get"] for methods in paths.values())
    names = {each["name"] for each in paths["/api/stores/{store}/query"]["get"]["parameters"]}
    assert names >= {"measure", "where", "above", "frontier", "format"}


def test_new_stores_and_new_cells_are_seen(tmp_path):
    client = client_of(tmp_path)
    assert client.get("/api/stores").json() == []
    description = sweeps.describe(correlation=[0.0, 0.5])
    path = "/api/stores/new.zarr/query?measure=expected_loss"
    with Writer(tmp_path / "new.zarr", description) as writer:
        assert [row["status"] for row in client.get(path).json()] == ["pending", "pending"]
        writer.add(sweeps.pack(description, [1]))
        writer.flush()
        deadline = time.monotonic() + 60
        while (values := [row["expected_loss"] for row in client.get(path).json()]) == [None, None]:
            assert time.monotonic() < deadline
            time.sleep(0.1)
        assert values == [None, pytest.approx(0.02)]
        assert client.get("/api/stores/new.zarr/status").json()["running"]


def test_a_damaged_or_removed_store_is_explained_without_its_place(tmp_path):
    stores.plain(tmp_path / "a.zarr", correlation=[0.0, 0.5])
    next((tmp_path / "a.zarr/expected_loss").glob("c*")).write_bytes(b"torn")
    client = client_of(tmp_path)
    response = client.get("/api/stores/a.zarr/query?measure=expected_loss")
    assert response.status_code == 409
    assert "The store a.zarr is damaged" in response.text
    shutil.rmtree(tmp_path / "a.zarr")
    assert client.get("/api/stores").json() == []
    assert client.get("/api/stores/a.zarr").status_code in (404, 409)


def test_only_a_few_stores_stay_open(tmp_path):
    stores.plain(tmp_path / "0")
    for at in range(1, MOST_OPEN + 1):
        shutil.copytree(tmp_path / "0", tmp_path / str(at))
    catalogue = client_of(tmp_path).app.state.catalogue
    opened = {name: catalogue.open(name) for name in catalogue.names()}
    assert catalogue.open("1") is opened["1"]
    assert catalogue.open("0") is not opened["0"]
