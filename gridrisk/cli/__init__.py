"""The command line."""

import atexit
import gc
import io
import os
import sys
from collections.abc import Sequence

from gridrisk.cli.app import build_app
from gridrisk.cli.terminal import say
from gridrisk.errors import GridriskError, NumericalError


def main(arguments: Sequence[str] | None = None) -> None:
    """Run a command. Exits with 0 when done, 1 for a failed cell or a breached limit, 2 on bad input."""
    arguments = list(sys.argv[1:] if arguments is None else arguments)
    # Imported objects live to the end, and searching them for garbage is a quarter of a small solve.
    gc.set_threshold(50_000)
    atexit.register(gc.freeze)
    if isinstance(sys.stdout, io.TextIOWrapper):
        # A log in a narrow encoding must not turn a finished run into a crash.
        sys.stdout.reconfigure(errors="backslashreplace")
    try:
        build_app(arguments[0] if arguments else None)(args=arguments, prog_name="gridrisk")
    except GridriskError as error:
        say(f"Error: {error}")
        sys.exit(1 if isinstance(error, NumericalError) else 2)
    except KeyboardInterrupt:
        sys.exit(130)
    except BrokenPipeError:
        # The reader, such as `head`, has seen enough. Python must not flush into the closed pipe at exit.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        sys.exit(141)
