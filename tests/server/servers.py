"""Servers for tests: within the process, or the real command on a free loopback port."""

import os
import signal
import subprocess
import sys
from contextlib import contextmanager

from fastapi.testclient import TestClient

from gridrisk.server.app import create_app
from gridrisk.server.catalogue import Catalogue


def client_of(path, token=None):
    return TestClient(create_app(Catalogue(str(path)), token), base_url="http://localhost")


@contextmanager
def running(path, token=""):
    """Gives the server's URL. It must stop at Ctrl-C, and must have logged no fault of its own."""
    command = [sys.executable, "-m", "gridrisk", "serve", str(path), "--port", "0"]
    environment = os.environ | {"GRIDRISK_TOKEN": token}
    with subprocess.Popen(command, stderr=subprocess.PIPE, text=True, env=environment) as process:
        try:
            line = process.stderr.readline()
            assert " at http://127.0.0.1:" in line, line
            yield line.split()[-1]
            process.send_signal(signal.SIGINT)
            log = process.communicate(timeout=120)[1]
            assert all("Invalid HTTP request" in line for line in log.strip().splitlines()), log
        finally:
            process.kill()
