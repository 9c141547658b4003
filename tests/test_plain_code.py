"""The source keeps to one statement a line, and says `if` where it means that."""

import ast

import pytest

from tests.helpers import ROOT


def packed_lines(source):
    for node in ast.walk(ast.parse(source)):
        assigns_several = isinstance(node, ast.Assign) and isinstance(node.targets[0], ast.Tuple)
        if assigns_several and isinstance(node.value, ast.Tuple):
            yield node.lineno, "assigns several things at once"
        if isinstance(node, ast.For) and has_condition(node.iter):
            yield node.lineno, "uses a loop as an if"
        if isinstance(node, ast.IfExp) and (has_condition(node.body) or has_condition(node.orelse)):
            yield node.lineno, "nests conditional expressions"


def has_condition(expression):
    return any(isinstance(node, ast.IfExp) for node in ast.walk(expression))


def test_no_line_of_the_source_is_packed():
    paths = [*(ROOT / "ibmcarp").rglob("*.py"), *(ROOT / "ipmref").rglob("*.py")]
    assert len(paths) > 100
    found = []
    for path in paths:
        for line, fault in packed_lines(path.read_text(encoding="utf-8")):
            found.append(f"{path.relative_to(ROOT)}:{line} {fault}")
    assert not found, "\n".join(found)


@pytest.mark.parametrize(
    "source",
    ["a, b = 1, 2", "for i in range(n if x else 0): pass", "a = 1 if x else 2 if y else 3"],
)
def test_a_packed_line_is_found(source):
    assert len(list(packed_lines(source))) == 1
