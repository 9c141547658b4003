"""The processes that help with a first compilation."""

import sys

from ibmcarp.engine.core import copying
from ibmcarp.ensemble import compiling


def test_a_helper_leaves_its_steps_in_the_cache(tmp_path, monkeypatch):
    monkeypatch.setenv("NUMBA_CACHE_DIR", str(tmp_path))
    (helper,) = compiling._started([copying.make_room])
    assert helper.wait() == 0
    (index,) = tmp_path.rglob("*.nbi")
    assert "make_room" in index.name


def test_no_helper_is_started_where_python_is_part_of_another_program(monkeypatch):
    monkeypatch.setattr(sys, "executable", "/usr/bin/Rscript")
    assert compiling._started([copying.make_room]) == []
