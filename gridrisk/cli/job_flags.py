"""Hydra's flags, for every command that takes a job."""

import functools
import inspect
import sys
from collections.abc import Callable
from enum import StrEnum
from pathlib import Path
from typing import Annotated, Any

import typer

from gridrisk.cli.options import JobArguments
from gridrisk.cli.terminal import note, say
from gridrisk.errors import InputError


class ConfigPart(StrEnum):
    """What `--cfg` prints. Hydra's own config has no part in a run."""

    JOB = "job"


def with_job_flags(command: Callable[..., None], takes_grid: bool) -> Callable[..., None]:
    """The command with the flags added, if it has `JobArguments`. Without `takes_grid` it takes one cell."""
    own = inspect.signature(command).parameters
    if "arguments" not in own or own["arguments"].annotation is not JobArguments:
        return command

    def flagged(
        *,
        config_dir: Annotated[
            list[Path] | None,
            typer.Option(
                "--config-dir", "-cd", metavar="DIR", help="A folder of config groups and defaults."
            ),
        ] = None,
        cfg: Annotated[ConfigPart | None, typer.Option(help="Print the composed config, and stop.")] = None,
        resolve: Annotated[bool, typer.Option("--resolve", help="With --cfg, resolve each ${…}.")] = False,
        multirun: Annotated[
            bool, typer.Option("--multirun", "-m", help="Take every cell of a grid, as `run` always does.")
        ] = False,
        **options: Any,
    ) -> None:
        from gridrisk.config.job import CONFIG_DIR, load_job, split_arguments

        arguments = [*(options.pop("arguments") or ()), *(f"{CONFIG_DIR}{each}" for each in config_dir or ())]
        if cfg:
            print(load_job(*split_arguments(arguments)).as_yaml(resolve), end="")
            return
        if resolve:
            raise InputError("--resolve changes only what is printed. Add --cfg job.")
        if not takes_grid and sys.stderr.isatty():
            _explain_first_compile()
        if takes_grid or not multirun:
            command(arguments, **options)
            return
        from gridrisk.sweep.design.single import each_cell

        if options.get("output"):
            raise InputError("With -m, each cell would replace the last in --output. Use `gridrisk run`.")
        for number, (place, words) in enumerate(each_cell(arguments, note)):
            sys.stdout.flush()
            say(f"#{number} : {place}")
            command(words, **options)

    *flags, _ = inspect.signature(flagged).parameters.values()
    annotations = command.__annotations__ | {flag.name: flag.annotation for flag in flags}
    functools.update_wrapper(flagged, command)
    vars(flagged)["__signature__"] = inspect.Signature([*own.values(), *flags])
    flagged.__annotations__ = annotations
    return flagged


def _explain_first_compile() -> None:
    """Explain the wait to someone at a terminal. A kernel that is found in the cache raises no event."""
    from numba.core import event

    tell = functools.cache(
        lambda: note("Compiling kernels for their first use. Later commands find them cached.")
    )

    class FirstCompile(event.Listener):
        def on_start(self, _: Any) -> None:
            tell()

        def on_end(self, _: Any) -> None:
            pass

    event.register("numba:compile", FirstCompile())
