"""Mistakes in a command's flags, worded like gridrisk's other errors."""

from itertools import pairwise
from typing import Any

import typer
from typer.core import TyperCommand

from gridrisk.errors import InputError, percent_hint, plain_demand

_ASKED = {
    f"--{name}{plural}": f"{name}={example}"
    for name, example in (("level", "0.999"), ("threshold", "0.05"))
    for plural in ("", "s")
}
_OF_CELL = {"--model": "model=NAME", "--method": "method=NAME", "--seed": "seed=7"}
_OF_CELL["--config-name"] = "the job as the first argument"
_OF_RUN = {
    "--workers": "cluster.workers=2",
    "--resume": "the same command again: that resumes",
    **dict.fromkeys(("-o", "--output", "--store"), "store.path=out.zarr"),
}
#: For each command, what to write in place of a flag that it lacks.
_KEYS = {
    "run": _ASKED | _OF_CELL | _OF_RUN,
    **dict.fromkeys(
        ("solve", "contributions", "granularity", "pairs", "explain", "reverse"), _ASKED | _OF_CELL
    ),
    **dict.fromkeys(("query", "plot", "diff"), _ASKED),
}


class Command(TyperCommand):
    """A command that names the key which a flag was taken for, and the fraction meant by a percentage."""

    def parse_args(self, ctx: Any, args: list[str]) -> list[str]:
        typed = [part for each in args for part in (each.split("=", 1) if each[:2] == "--" else [each])]
        try:
            return super().parse_args(ctx, _with_sides(args) if self.name == "explain" else args)
        except typer.BadParameter as error:
            if not error.message or error.param is None:
                raise
            flags = error.param.opts
            value = next((after for flag, after in pairwise(typed) if flag in flags), "")
            hint = percent_hint(value) if value.endswith("%") else ""
            # Older releases of Typer word this one themselves.
            demand = "must be a number" if "valid float" in error.message else plain_demand(error.message)
            raise InputError(f"{flags[0]}: {demand}.{hint}") from None
        except Exception as error:
            # Typer does not export the class of this error.
            flag = getattr(error, "option_name", "")
            if key := _KEYS.get(str(self.name), {}).get(flag):
                raise InputError(f"There is no option {flag}. Write {key}.") from None
            raise


def _with_sides(args: list[str]) -> list[str]:
    """`--before a=1 b=2` as `--before a=1 --before b=2`: the flag holds up to the next one."""
    words: list[str] = []
    side = None
    for word in args:
        if word.startswith("-"):
            side = flag if (flag := word.partition("=")[0]) in ("--before", "--after") else None
        elif side and words[-1] != side:
            words.append(side)
        words.append(word)
    return words
