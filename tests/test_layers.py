"""Imports run one way, and the engines share nothing numerical."""

import ast

import pytest

from tests.helpers import ROOT

# A module can import from its own layer's folder, and from any line above its own.
LAYERS = [
    "ipmref.errors",
    "ipmref.machine",
    "ipmref.memory",
    "ipmref.scenario",
    "ipmref.resolved",
    "ipmref.distributions",
    "ipmref.rules",
    "ipmref.mesh",
    "ipmref.processes",
    "ipmref.notes",
    "ipmref",
    "ibmcarp.version ibmcarp.defaults ibmcarp.errors ibmcarp.words ibmcarp.scenarios",
    "ibmcarp.argument_types ibmcarp.options ibmcarp.toml_text",
    "ibmcarp.scenario",
    "ibmcarp.describing",
    "ibmcarp.engine.core",
    "ibmcarp.engine.observers",
    "ibmcarp.engine.repacking",
    "ibmcarp.engine.processes",
    "ibmcarp.engine ibmcarp.formats",
    "ibmcarp.store",
    "ibmcarp.ensemble ibmcarp.report",
    "ibmcarp.results ibmcarp.figures",
    "ibmcarp.checking ibmcarp.fitting",
    "ibmcarp.questions",
    "ibmcarp",
    "ibmcarp.cli",
    "ibmcarp.__main__",
    "validation",
]
RANK = {layer: rank for rank, line in enumerate(LAYERS) for layer in line.split()}
DECLARED = {"errors", "scenario", "resolved", "notes", "internal"}
SHARED_BY_THE_ENGINES = {"ipmref.scenario", "ipmref.resolved"}


def layer_of(module):
    """Return the innermost layer that holds a module."""
    holding = [layer for layer in RANK if f"{module}.".startswith(f"{layer}.")]
    return max(holding, key=len)


def is_module(name):
    path = ROOT.joinpath(*name.split("."))
    if not path.parent.is_dir():
        return False
    return any(other.name in (path.name, f"{path.name}.py") for other in path.parent.iterdir())


def imports_in(source):
    """Yield each of the project's modules that some code imports, at its top or in a function."""
    for node in ast.walk(ast.parse(source)):
        names = []
        if isinstance(node, ast.Import):
            names = [alias.name for alias in node.names]
        elif isinstance(node, ast.ImportFrom):
            assert node.level == 0, "Imports are absolute."
            for alias in node.names:
                inner = f"{node.module}.{alias.name}"
                if is_module(inner):
                    names.append(inner)
                else:
                    names.append(node.module)
        yield from (name for name in names if name.split(".")[0] in RANK)


def fault_in(module, imported):
    if module.startswith("ibmcarp.engine") and imported.startswith("ipmref"):
        inside = ".".join(imported.split(".")[:2])
        if inside not in SHARED_BY_THE_ENGINES:
            return "the individuals must not see the IPM"
    if module.startswith("ibmcarp") and imported.startswith("ipmref."):
        if imported.removeprefix("ipmref.") not in DECLARED:
            return "not a declared module"
        return None
    own = layer_of(module)
    other = layer_of(imported)
    if own != other and RANK[other] >= RANK[own]:
        return "against the order of the layers"
    return None


def test_imports_run_one_way():
    faults = []
    seen = 0
    for package in ("ipmref", "ibmcarp", "validation"):
        for path in (ROOT / package).rglob("*.py"):
            module = ".".join(path.relative_to(ROOT).with_suffix("").parts)
            for imported in imports_in(path.read_text(encoding="utf-8")):
                seen += 1
                if fault := fault_in(module, imported):
                    faults.append(f"{module} imports {imported}: {fault}")
    assert seen > 500
    assert not faults, "\n".join(faults)


@pytest.mark.parametrize(
    ("module", "source"),
    [
        ("ipmref.mesh", "import ibmcarp"),
        ("ipmref.processes.harvest", "from ipmref.system import System"),
        ("ipmref.processes.growth", "from ipmref.notes import notes"),
        ("ipmref.scenario.tables", "from ipmref.resolved import resolve"),
        ("ibmcarp.store.tables", "def late():\n    from ibmcarp.ensemble import jobs"),
        ("ibmcarp.checking.suite", "from ibmcarp.questions.risk import risk"),
        ("ibmcarp.engine.core.draws", "from ibmcarp.engine import year"),
        ("ibmcarp.engine.year", "from ipmref.internal import System"),
        ("ibmcarp.report.page", "from ipmref import system"),
    ],
)
def test_a_planted_import_is_found(module, source):
    (imported,) = imports_in(source)
    assert fault_in(module, imported)
