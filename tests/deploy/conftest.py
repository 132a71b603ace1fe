import os
import sys
from pathlib import Path

import pytest

from tests.sweep.workshop import workshop  # noqa: F401


@pytest.fixture
def on_path(monkeypatch):
    """Let scripts find the `gridrisk` under test."""
    monkeypatch.setenv("PATH", str(Path(sys.executable).parent), prepend=os.pathsep)
