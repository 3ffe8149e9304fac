"""The rules of the layout that the import contracts in pyproject.toml cannot state."""

import ast

import pytest

from tools.harness.processes import ROOT

TESTS = ROOT / "tests"
OWN_FOLDERS = {"end_to_end", "project", "release"}
# Counting, halving and squaring; and the degrees of a half and a whole turn.
PLAIN_NUMBERS = {0, 1, 2, 180, 360}


def trees(folder):
    files = sorted(folder.rglob("*.py"))
    assert files
    return [(file.relative_to(ROOT).as_posix(), ast.parse(file.read_text())) for file in files]


def imported(tree):
    for node in ast.walk(tree):
        if isinstance(node, ast.Import | ast.ImportFrom):
            prefix = f"{node.module}." if isinstance(node, ast.ImportFrom) else ""
            yield from (prefix + alias.name for alias in node.names)


def test_each_test_file_is_named_after_a_source_file():
    strays = []
    for file in TESTS.rglob("test_*.py"):
        path = file.relative_to(TESTS)
        package = ROOT if path.parts[0] in ("simulator", "tools") else ROOT / "monitor"
        source = package / path.with_name(path.name.removeprefix("test_"))
        if path.parts[0] not in OWN_FOLDERS and not source.exists():
            strays.append(path.as_posix())
    assert strays == []


def test_no_test_imports_another_test_or_a_benchmark():
    assert [
        (file, name)
        for file, tree in trees(TESTS) + trees(ROOT / "tools" / "harness")
        for name in imported(tree)
        if name.startswith(("tools.benchmarks", "tests")) and not name.startswith("tests.support.")
    ] == []


def test_every_module_has_a_docstring():
    modules = trees(ROOT / "monitor") + trees(ROOT / "simulator") + trees(ROOT / "tools")
    assert [file for file, tree in modules if not ast.get_docstring(tree)] == []


@pytest.mark.parametrize("stage", ["network", "station"])
def test_a_stage_has_no_bare_number_inside_a_function(stage):
    assert {
        (file, node.lineno, node.value)
        for file, tree in trees(ROOT / "monitor" / stage)
        for function in ast.walk(tree)
        if isinstance(function, ast.FunctionDef)
        for node in ast.walk(function)
        if isinstance(node, ast.Constant)
        and isinstance(node.value, int | float)
        and node.value not in PLAIN_NUMBERS
    } == set()
