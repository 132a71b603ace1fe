"""A stand-in for S3: moto's server on loopback, with dummy credentials."""

import os
import threading
from contextlib import contextmanager

import pytest

SECRET = "dummy-secret"


@contextmanager
def moto_server():
    moto = pytest.importorskip("moto.server")
    server = moto.ThreadedMotoServer(ip_address="127.0.0.1", port=0, verbose=False)
    server.start()
    try:
        yield f"http://127.0.0.1:{server.get_host_and_port()[1]}"
    finally:
        server.stop()


class Outages:
    """moto behind a switch. `fault(method, path)` gives "busy", "lost" for a lost answer, or None."""

    def __init__(self):
        from moto.server import DomainDispatcherApplication, create_backend_app

        self._moto, self.fault = DomainDispatcherApplication(create_backend_app), lambda *_: None

    def __call__(self, environ, start_response):
        fault = self.fault(environ["REQUEST_METHOD"], environ["PATH_INFO"])
        if fault is None:
            return self._moto(environ, start_response)
        if fault == "lost":
            list(self._moto(environ, lambda *_: None))
        start_response("503 Service Unavailable", [("Content-Type", "application/xml")])
        return [b"<Error><Code>SlowDown</Code></Error>"]

    @contextmanager
    def served(self, port=0):
        from werkzeug.serving import make_server

        server = make_server("127.0.0.1", port, self, threaded=True)
        threading.Thread(target=server.serve_forever, daemon=True).start()
        try:
            yield f"http://127.0.0.1:{server.server_port}"
        finally:
            server.shutdown()
            server.server_close()


def use_endpoint(endpoint, monkeypatch):
    """Point every client at this server, and at nothing else."""
    for name in [name for name in os.environ if name.startswith("AWS_")]:
        monkeypatch.delenv(name)
    for name, value in {
        "ACCESS_KEY_ID": "dummy",
        "SECRET_ACCESS_KEY": SECRET,
        "ENDPOINT_URL": endpoint,
        "METADATA_ENDPOINT": endpoint,
        "EC2_METADATA_DISABLED": "true",
        "DEFAULT_REGION": "us-east-1",
    }.items():
        monkeypatch.setenv(f"AWS_{name}", value)
