"""The package's metadata, and the commands that its messages give."""

import re
import sys
import tomllib

import pytest
from packaging.requirements import Requirement

import ibmcarp
from tests.helpers import ROOT, small

PROJECT = tomllib.loads((ROOT / "pyproject.toml").read_text(encoding="utf-8"))["project"]
EXTRAS = PROJECT["optional-dependencies"]
COME_WITH_OTHERS = {"cycler", "llvmlite", "pydantic_core"}


def test_the_citation_is_of_this_version_and_licence():
    lines = (ROOT / "CITATION.cff").read_text(encoding="utf-8").splitlines()
    assert f"version: {ibmcarp.__version__}" in lines
    assert f"license: {PROJECT['license']}" in lines


def test_every_library_that_is_imported_is_required():
    imported = set()
    for path in [*(ROOT / "ibmcarp").rglob("*.py"), *(ROOT / "ipmref").rglob("*.py")]:
        imports = re.findall(
            r"^ *(?:from (\w+)[\w.]* import|import (\w+))", path.read_text("utf-8"), re.M
        )
        imported.update(first or second for first, second in imports)
    required = PROJECT["dependencies"] + EXTRAS["cluster"] + EXTRAS["sensitivity"]
    known = {Requirement(text).name for text in required} | COME_WITH_OTHERS
    assert imported - known - sys.stdlib_module_names == {"ibmcarp", "ipmref"}


@pytest.mark.parametrize(
    ("system", "machine", "allows_later"),
    [("darwin", "x86_64", False), ("darwin", "arm64", True), ("win32", "AMD64", True)],
)
def test_only_an_intel_mac_is_held_to_an_older_numba(system, machine, allows_later):
    computer = {"sys_platform": system, "platform_machine": machine}
    on_numba = [
        one
        for one in map(Requirement, PROJECT["dependencies"])
        if one.name == "numba" and (one.marker is None or one.marker.evaluate(computer))
    ]
    assert all("0.62.1" in one.specifier for one in on_numba)
    assert all("0.63.0" in one.specifier for one in on_numba) == allows_later


def with_a_cluster():
    ibmcarp.simulate(small(), scheduler="tcp://127.0.0.1:1")


def with_sobol():
    ibmcarp.sensitivity(small(), keys={"life.egg_survival": (0.1, 0.2)}, method="sobol")


@pytest.mark.parametrize(
    ("library", "use"), [("distributed", with_a_cluster), ("SALib", with_sobol)]
)
def test_a_missing_library_is_installed_by_the_command_that_is_given(library, use, monkeypatch):
    for name in [library, *(name for name in sys.modules if name.startswith(f"{library}."))]:
        monkeypatch.setitem(sys.modules, name, None)
    with pytest.raises(ibmcarp.InputError, match="folder of ibmcarp's source") as error:
        use()
    (extra,) = re.findall(r'pip install "\.\[(\w+)\]"', str(error.value))
    assert library in {Requirement(text).name for text in EXTRAS[extra]}
