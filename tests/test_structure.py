"""The structure that `lint-imports` cannot hold: no circle between files, and no class name used twice."""

import ast
from collections import Counter
from functools import cache
from graphlib import CycleError, TopologicalSorter
from pathlib import Path

import pytest

SOURCE = Path(__file__).parents[1] / "gridrisk"


@cache
def parsed(package):
    names = {
        path: ".".join(path.relative_to(package.parent).with_suffix("").parts)
        for path in package.rglob("*.py")
    }
    return {name.removesuffix(".__init__"): ast.parse(path.read_text()) for path, name in names.items()}


def require_no_circle(package):
    """Imports inside functions and under TYPE_CHECKING count too."""
    modules, graph = parsed(package), {}
    for name, tree in modules.items():
        imported = set()
        for node in ast.walk(tree):
            if isinstance(node, ast.Import):
                imported |= {alias.name for alias in node.names}
            elif isinstance(node, ast.ImportFrom):
                assert not node.level, f"{name} has a relative import."
                members = {f"{node.module}.{alias.name}" for alias in node.names}
                imported |= {member if member in modules else node.module for member in members}
        graph[name] = imported & modules.keys()
    TopologicalSorter(graph).prepare()


def test_no_files_import_each_other_in_a_circle():
    assert require_no_circle(SOURCE) is None


def test_a_circle_that_a_function_hides_is_found(tmp_path):
    (tmp_path / "a.py").write_text(f"from {tmp_path.name} import b")
    (tmp_path / "b.py").write_text(f"def f():\n    from {tmp_path.name}.a import g")
    with pytest.raises(CycleError):
        require_no_circle(tmp_path)


def test_no_two_classes_share_a_name():
    classes = Counter(
        node.name
        for tree in parsed(SOURCE).values()
        for node in ast.walk(tree)
        if isinstance(node, ast.ClassDef)
    )
    assert [name for name, count in classes.items() if count > 1] == []
