"""Virtual environments for peers whose requirements are not ours, and checkouts of earlier commits."""

import os
import subprocess
import sys
import tempfile
import venv
from pathlib import Path

CHECKOUT = Path(__file__).parents[1]


def python_with(name: str, *requirements: str) -> Path:
    """The interpreter of an environment that holds the requirements. It is made once, in the user's cache."""
    home = _cached(name)
    python, stamp = home / "bin" / "python", home / "installed"
    wanted = "\n".join([sys.version, *requirements])
    if not stamp.exists() or stamp.read_text() != wanted:
        print(f"Installing {', '.join(requirements)} into {home}", file=sys.stderr)
        venv.create(home, clear=True, with_pip=True)
        install = [python, "-m", "pip", "install", "--quiet", "--disable-pip-version-check", *requirements]
        subprocess.run(install, check=True, stdout=sys.stderr)
        stamp.write_text(wanted)
    return python


def checkout_of(commit: str) -> Path:
    """A commit from git's history. It is unpacked once, into the user's cache, and keeps its kernels."""
    if not (home := _cached(commit)).exists():
        archive = subprocess.run(["git", "-C", CHECKOUT, "archive", commit], capture_output=True)
        if archive.returncode:
            raise RuntimeError(f"Commit {commit} needs a clone with its history: {archive.stderr.decode()}")
        home.parent.mkdir(parents=True, exist_ok=True)
        unpacked = Path(tempfile.mkdtemp(dir=home.parent))
        subprocess.run(["tar", "-x", "-C", unpacked], input=archive.stdout, check=True)
        # As installed. Else they would be found in the checkout that is installed for development.
        for folder in "conf", "jobs":
            (unpacked / folder).rename(unpacked / "gridrisk" / folder)
        unpacked.rename(home)
    return home


def _cached(name: str) -> Path:
    return Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache") / "gridrisk-benchmarks" / name
