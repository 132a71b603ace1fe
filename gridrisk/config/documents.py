"""Reading one YAML file, with numbers and words typed as on the command line."""

import re
from pathlib import Path
from typing import Any

import yaml

from gridrisk.config.values import scalar
from gridrisk.errors import InputError

LARGEST_DOCUMENT = 2 * 2**20
_MOST_NODES = 500_000
_PACKAGE = re.compile(r"(?:[ \t]*(?:#.*|---.*|\r?)\n)*?[ \t]*#[ \t]*@package +(\S+)")
_PLAIN, _MERGE = "!plain", "tag:yaml.org,2002:merge"


class _Loader(yaml.SafeLoader):
    """YAML 1.1 would turn `no` into false, `010` into 8 and `1:30` into 90, and let a repeated key win."""

    yaml_implicit_resolvers: dict[Any, Any] = {  # noqa: RUF012
        "<": [(_MERGE, re.compile("<<$"))],
        None: [(_PLAIN, re.compile(""))],
    }

    def construct_plain(self, node: yaml.ScalarNode) -> Any:
        return None if node.value in ("", "~") else scalar(node.value)

    def construct_mapping(self, node: Any, deep: bool = False) -> dict[Any, Any]:
        seen = set()
        for key, _ in node.value:
            if not isinstance(key, yaml.ScalarNode):
                raise yaml.MarkedYAMLError(problem="a key must be a word", problem_mark=key.start_mark)
            if key.value in seen:
                raise yaml.MarkedYAMLError(problem=f"{key.value} is given twice", problem_mark=key.start_mark)
            seen.add(key.value)
        self.flatten_mapping(node)
        return {key.value: self.construct_object(value, deep) for key, value in node.value}


_Loader.add_constructor(_PLAIN, _Loader.construct_plain)


def read_document(path: Path, may_be_empty: bool = False) -> dict[str, Any]:
    """The mapping in a YAML file."""
    try:
        with path.open("rb") as file:
            content = file.read(LARGEST_DOCUMENT + 1)
    except OSError as error:
        raise InputError(f"{path} cannot be read: {error.strerror}.") from None
    if len(content) > LARGEST_DOCUMENT:
        raise InputError(f"{path} is larger than a job file may be ({LARGEST_DOCUMENT // 2**20} MB).")
    try:
        loader = _Loader(content)
        root = loader.get_single_node()
        _limit_nodes(root, path)
        document = loader.construct_document(root) if root else {} if may_be_empty else None
    except yaml.reader.ReaderError:
        raise InputError(f"{path} is not text in UTF-8 or UTF-16. Save it as UTF-8.") from None
    except yaml.MarkedYAMLError as error:
        line = f", line {error.problem_mark.line + 1}" if error.problem_mark else ""
        raise InputError(f"{path}{line}: {error.problem}. {_fix(str(error.problem), content)}") from None
    except InputError:
        raise
    except (RecursionError, ValueError):
        raise InputError(f"{path} is nested too deeply, or has a tag that does not fit its value.") from None
    if not isinstance(document, dict):
        raise InputError(f"{path} is no job file: it must hold keys with values, such as 'model: ensemble'.")
    return document


def read_package(path: Path) -> str | None:
    """What a line `# @package _global_` above a file's first key names."""
    content = path.read_bytes()
    header = _PACKAGE.match(content.decode("utf-16" if b"\0" in content else "utf-8-sig", "replace"))
    return header[1] if header else None


def _fix(problem: str, content: bytes) -> str:
    if "'\\t'" in problem:
        return "Indent with spaces."
    if "'`'" in problem:
        return "Remove the ``` lines that were copied with the text."
    if (at := content.find("\N{NO-BREAK SPACE}".encode())) >= 0:
        return f"Line {len(content[: at + 1].splitlines())} has a no-break space: type an ordinary one."
    return "Correct the YAML."


def _limit_nodes(root: yaml.Node | None, path: Path) -> None:
    """Aliases let a short file stand for a huge or endless one."""
    waiting = [root]
    for _ in range(_MOST_NODES):
        if not waiting or len(waiting) > _MOST_NODES:
            break
        node = waiting.pop()
        if isinstance(node, yaml.MappingNode):
            waiting += [value for _, value in node.value]
        elif isinstance(node, yaml.SequenceNode):
            waiting += node.value
    if waiting:
        raise InputError(
            f"{path} holds more than {_MOST_NODES:,} values. Use range or linspace for long axes."
        )
