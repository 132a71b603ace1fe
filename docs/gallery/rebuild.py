"""Runs the commands of the gallery's pages, and renews the pictures and tables that they show.

The stores are kept in storage/gallery, so a second rebuild only draws.
"""

import io
import re
import shlex
import sys
from collections.abc import Sequence
from contextlib import chdir, redirect_stdout
from pathlib import Path

from PIL import Image

from gridrisk.cli import main

PAGES = Path(__file__).parent.absolute()
BLOCK = re.compile(r"^```(sh|console|python)\n(.*?)^```", re.MULTILINE | re.DOTALL)
# A picture is scaled by this, and keeps so many colours.
_SCALE, _COLOURS = 0.7, 128


def rebuild(page: Path, target: Path, chosen: Sequence[str] = ()) -> None:
    """Run a page's sections in the working folder, and write the page and its pictures to a folder."""
    ran: set[str] = set()

    def renewed(block: re.Match[str]) -> str:
        language, text = block.groups()
        if language == "python":
            exec(text, {})
        elif language == "console":
            command = text.partition("\n")[0]
            return f"```console\n{command}\n{_printed(command.removeprefix('$ '))}```"
        else:
            for command in text.replace("\\\n", "").splitlines():
                if command not in ran:
                    ran.add(command)
                    _printed(command)
                for name in re.findall(r"\S+\.png", command):
                    _shrink(Path(name), target / name)
        return block[0]

    sections = re.split(r"^(?=## )", page.read_text(encoding="utf-8"), flags=re.MULTILINE)
    for at, section in enumerate(sections):
        heading = f"{page.stem} {section.partition(chr(10))[0]}"
        if all(word in heading for word in chosen):
            sections[at] = BLOCK.sub(renewed, section)
    (target / page.name).write_text("".join(sections), encoding="utf-8")


def _printed(command: str) -> str:
    print(command, file=sys.stderr)
    written = io.BytesIO()
    with redirect_stdout(io.TextIOWrapper(written, "utf-8", write_through=True)):
        try:
            main(shlex.split(command, comments=True)[1:])
        except SystemExit as end:
            if end.code:
                raise
        return written.getvalue().decode()


def _shrink(source: Path, target: Path) -> None:
    with Image.open(source) as picture:
        size = round(_SCALE * picture.width), round(_SCALE * picture.height)
        smaller = picture.convert("RGB").resize(size, Image.Resampling.LANCZOS)
    smaller.quantize(_COLOURS, Image.Quantize.FASTOCTREE).save(target, optimize=True)


if __name__ == "__main__":
    folder = PAGES.parents[1] / "storage" / "gallery"
    folder.mkdir(parents=True, exist_ok=True)
    with chdir(folder):
        for each in sorted(PAGES.glob("*.md")):
            rebuild(each, PAGES, sys.argv[1:])
