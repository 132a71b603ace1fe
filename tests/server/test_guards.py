import json
import os
import shutil
import socket

import httpx
import pytest

from gridrisk.cli import main
from gridrisk.server import serving
from gridrisk.server.guards import LONGEST_URL
from tests.plots import stores
from tests.server.servers import client_of, running
from tests.store import sweeps

QUERY = "/api/stores/a.zarr/query?measure=expected_loss"


class WouldListen(Exception):
    pass


@pytest.fixture
def no_binding(monkeypatch):
    """Whatever the guard does, these tests bind no address."""

    def listen(host, port):
        raise WouldListen(host, port)

    monkeypatch.setattr(serving, "_listen", listen)
    monkeypatch.delenv("GRIDRISK_TOKEN", raising=False)


def refusal(capsys, *arguments):
    with pytest.raises(SystemExit) as end:
        main(["serve", *map(str, arguments)])
    assert end.value.code == 2
    return capsys.readouterr().err


@pytest.mark.usefixtures("no_binding")
class TestStarting:
    def test_the_default_is_loopback(self, folder):
        with pytest.raises(WouldListen) as bound:
            main(["serve", str(folder)])
        assert bound.value.args == ("127.0.0.1", 8000)

    @pytest.mark.parametrize("host", ["0.0.0.0", "::", "", "0", "192.0.2.1", "localhost.invalid"])
    def test_other_addresses_need_a_token(self, folder, capsys, monkeypatch, host):
        assert "needs a token" in refusal(capsys, folder, "--host", host)
        monkeypatch.setenv("GRIDRISK_TOKEN", "")
        assert "needs a token" in refusal(capsys, folder, "--host", host)
        assert "A token is made of" in refusal(capsys, folder, "--host", host, "--token", "")
        monkeypatch.setenv("GRIDRISK_TOKEN", "sesame")
        with pytest.raises(WouldListen):
            main(["serve", str(folder), "--host", host])

    def test_the_path_must_be_a_folder(self, tmp_path, capsys):
        assert "is not a folder" in refusal(capsys, tmp_path / "missing")


def test_a_port_in_use_is_explained(folder, capsys):
    with socket.create_server(("127.0.0.1", 0)) as taken:
        assert "Choose another --port" in refusal(capsys, folder, "--port", taken.getsockname()[1])


def test_with_a_token_only_the_empty_page_is_open(folder):
    client = client_of(folder, "sesame")
    right = {"Authorization": "Bearer sesame", "Host": "risk.invalid"}
    routes = client.get("/openapi.json", headers=right).json()["paths"]
    for path in ("/openapi.json", *(route.format(store="stress.zarr") for route in routes)):
        for wrong in b"", b"Bearer", b"Bearer sesam", b"Bearer sesame2", b"Basic sesame", b"Bearer \xe9":
            assert client.get(path, headers={"Authorization": wrong}).status_code == 401
        assert client.get(path, headers=right).status_code in (200, 400)
    assert client.get("/").status_code == client.get("/explorer.js").status_code == 200


def test_without_a_token_only_loopback_names_are_answered(client):
    for host in "localhost:8000", "127.0.0.1", "[::1]:8000":
        assert client.get("/api/stores", headers={"Host": host}).status_code == 200
    for host in "risk.invalid", "localhost.invalid:8000", "127.0.0.1.invalid", "a:b:c":
        assert client.get("/api/stores", headers={"Host": host}).status_code == 403


def test_nothing_is_written(folder, client):
    before = sweeps.files(folder)
    for method in "POST", "PUT", "PATCH", "DELETE":
        response = client.request(method, "/api/stores/stress.zarr")
        assert (response.status_code, "read-only" in response.text) == (405, True)
    assert client.get("/explorer/stress.zarr/view").status_code == 200
    assert sweeps.files(folder) == before


def test_a_long_url_is_refused(client):
    response = client.get(f"/api/stores/stress.zarr/query?measure={'x' * LONGEST_URL}")
    assert (response.status_code, "16,384 characters" in response.text) == (414, True)


def test_the_page_may_load_nothing_from_elsewhere(client):
    assert client.get("/").headers["content-security-policy"].startswith("default-src 'self';")
    assert client.get("/docs").status_code == client.get("/redoc").status_code == 404


class TestConfinement:
    @pytest.fixture
    def served(self, tmp_path):
        """With a store inside, and one beside it whose path begins with the folder's."""
        stores.plain(tmp_path / "served-not", correlation=[0.0, 0.5])
        shutil.copytree(tmp_path / "served-not", tmp_path / "served/a.zarr")
        return tmp_path / "served"

    def test_names_are_not_paths(self, served):
        outside = str(served.with_name("served-not"))
        with running(served) as url, httpx.Client(base_url=url, trust_env=False, timeout=120) as client:
            assert client.get(QUERY).status_code == 200
            for name in "%2e%2e", "..%2fserved-not", "a.zarr%2f..%2f..%2fserved-not", outside, "a.zarr%00":
                assert client.get(f"/api/stores/{name}").status_code == 404
            for path in "/..%2fapp.py", "/%2e%2e/app.py", "/a.zarr/zarr.json":
                assert client.get(path).status_code == 404

    def test_a_linked_store_must_lie_inside(self, served):
        (served / "out.zarr").symlink_to(served.with_name("served-not"))
        (served / "latest.zarr").symlink_to("a.zarr")
        (served / "loop.zarr").symlink_to("loop.zarr")
        client = client_of(served)
        assert client.get("/api/stores").json() == ["a.zarr", "latest.zarr"]
        assert client.get("/api/stores/out.zarr").status_code == 404
        assert client.get("/api/stores/latest.zarr").status_code == 200

    @pytest.mark.parametrize("part", ["", "zarr.json", "status", "expected_loss", "expected_loss/c.0"])
    def test_links_made_while_it_is_open_are_not_followed(self, served, part):
        client = client_of(served)
        assert client.get("/api/stores/a.zarr").status_code == 200
        (served / "a.zarr" / part).rename(served.parent / "moved")
        (served / "a.zarr" / part).symlink_to(served.parent / "moved")
        response = client.get("/api/stores/a.zarr/status" if part == "status" else QUERY)
        assert response.status_code == 409
        assert "leads out of the served folder" in response.text
        assert str(served.parent) not in response.text

    def test_metadata_cannot_point_outside(self, served):
        root = served / "a.zarr/zarr.json"
        document = json.loads(root.read_text())
        nodes, path = document["consolidated_metadata"]["metadata"], "../../served-not/expected_loss"
        nodes[path] = nodes["expected_loss"]
        document["attributes"]["gridrisk"]["outputs"].append(path)
        root.write_text(json.dumps(document))
        response = client_of(served).get("/api/stores/a.zarr/query", params={"measure": path})
        assert response.status_code == 409

    def test_a_pipe_is_not_read(self, served):
        (served / "a.zarr/expected_loss/c.0").unlink()
        os.mkfifo(served / "a.zarr/expected_loss/c.0")
        assert "not a plain file" in client_of(served).get(QUERY).text
