"""The Typer application, with one command for each module in `commands`."""

import importlib
import pkgutil
from typing import Annotated

import typer

from gridrisk.cli import commands
from gridrisk.cli.job_flags import with_job_flags
from gridrisk.cli.usage import Command
from gridrisk.version import __version__

# The help lists these first, in the order in which a new user needs them.
_FIRST = ("run", "solve", "query", "status", "jobs")


def build_app(wanted: str | None = None) -> typer.Typer:
    """The application. Given a command's name, it imports that command alone."""
    app = typer.Typer(
        add_completion=False,
        no_args_is_help=True,
        pretty_exceptions_enable=False,
        rich_markup_mode=None,
        context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 110},
    )
    app.callback()(_root)
    names = [module.name for module in pkgutil.iter_modules(commands.__path__) if module.name[0] != "_"]
    names = [*_FIRST, *sorted(set(names) - set(_FIRST))]
    for name in [wanted] if wanted in names else names:
        command = importlib.import_module(f"{commands.__name__}.{name}").command
        app.command(name, cls=Command)(with_job_flags(command, takes_grid=name == "run"))
    return app


def _print_version(asked: bool) -> None:
    if asked:
        print(f"gridrisk {__version__}")
        raise typer.Exit


def _root(
    version: Annotated[
        bool, typer.Option("--version", callback=_print_version, is_eager=True, help="Show the version.")
    ] = False,
) -> None:
    """Credit loss distributions, VaR and shortfall over whole grids of assumptions."""
