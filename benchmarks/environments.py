"""Virtual environments for peers whose requirements are not ours."""

import os
import subprocess
import sys
import venv
from pathlib import Path


def python_with(name: str, *requirements: str) -> Path:
    """The interpreter of an environment that holds the requirements. It is made once, in the user's cache."""
    home = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache") / "gridrisk-benchmarks" / name
    python, stamp = home / "bin" / "python", home / "installed"
    wanted = "\n".join([sys.version, *requirements])
    if not stamp.exists() or stamp.read_text() != wanted:
        print(f"Installing {', '.join(requirements)} into {home}", file=sys.stderr)
        venv.create(home, clear=True, with_pip=True)
        install = [python, "-m", "pip", "install", "--quiet", "--disable-pip-version-check", *requirements]
        subprocess.run(install, check=True, stdout=sys.stderr)
        stamp.write_text(wanted)
    return python
