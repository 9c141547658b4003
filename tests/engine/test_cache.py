"""The cache of compiled steps, when its files are damaged or cannot be changed."""

import struct
from pathlib import Path

import numba
import pytest

from ibmcarp.engine.core import cache
from ibmcarp.engine.core.jit import c_function
from tests.helpers import run_python

CONSTANT = 0x1122334455667788


def constant() -> int:
    return CONSTANT


def compile_constant():
    return c_function(constant, numba.int64())


@pytest.fixture
def folder(tmp_path, monkeypatch):
    """A cache that holds `constant`."""
    monkeypatch.setattr(numba.config, "CACHE_DIR", str(tmp_path))
    assert not compile_constant().cache_hits
    (index,) = tmp_path.rglob("*.nbi")
    return index.parent


def with_another_constant(content):
    """The code still loads, and would give a wrong answer."""
    return content.replace(struct.pack("<q", CONSTANT), struct.pack("<q", CONSTANT + 1))


DAMAGE = {
    "emptied": lambda content: b"",
    "cut short": lambda content: content[: len(content) // 2],
    "zeros": lambda content: bytes(len(content)),
    "missing": None,
}


@pytest.mark.parametrize("ending", ["nbi", "nbc", "sha256"])
@pytest.mark.parametrize("damage", DAMAGE)
def test_a_damaged_file_is_rebuilt_once(folder, ending, damage):
    (path,) = folder.glob(f"*.{ending}")
    if DAMAGE[damage]:
        path.write_bytes(DAMAGE[damage](path.read_bytes()))
    else:
        path.unlink()
    rebuilt = compile_constant()
    assert not rebuilt.cache_hits
    assert rebuilt.ctypes() == CONSTANT
    assert compile_constant().cache_hits


def test_changed_machine_code_is_not_run(folder):
    (path,) = folder.glob("*.nbc")
    if struct.pack("<q", CONSTANT) not in path.read_bytes():
        pytest.skip("This processor's code does not hold the constant in one piece.")
    path.write_bytes(with_another_constant(path.read_bytes()))
    assert compile_constant().ctypes() == CONSTANT


def test_a_damaged_file_that_cannot_be_removed_is_passed_over(folder, monkeypatch):
    (path,) = folder.glob("*.nbc")
    path.write_bytes(b"")

    def held(*_, **__):
        raise PermissionError

    monkeypatch.setattr(Path, "unlink", held)
    assert compile_constant().ctypes() == CONSTANT


def test_each_processor_has_files_of_its_own():
    code = "from ibmcarp.engine.core.cache import build_name; print(build_name())"
    same = run_python("-c", code)
    other = run_python("-c", code, env={"NUMBA_CPU_NAME": "generic", "NUMBA_CPU_FEATURES": ""})
    assert same.stdout.strip() == cache.build_name()
    assert other.stdout.strip() not in ("", cache.build_name())
