"""What LLVM says of a loop that it cannot vectorise, and compiling with a Numba that is not yet known."""

import numba
import pytest

from ibmcarp.engine.core import pipeline
from ibmcarp.engine.core.calls import new_singles
from ibmcarp.engine.core.jit import OPTIONS, inlined, kernel
from ibmcarp.engine.core.lanes import lanes
from validation.processors import REMARK


def test_a_loop_that_cannot_be_vectorised_is_remarked_on(capfd):
    @numba.cfunc(numba.int64(numba.int64), **OPTIONS)
    def each_needs_the_last(count):
        value = 1
        for i in lanes(count):
            value = value * value % 1009 + i
        return value

    assert each_needs_the_last.address
    assert REMARK in capfd.readouterr().err


@pytest.mark.parametrize("latest_known", [(0, 0), (99, 0)])
def test_helpers_compile_with_and_without_the_shortcut(latest_known, monkeypatch, capfd):
    monkeypatch.setattr(pipeline, "_LATEST_KNOWN", min(latest_known, pipeline._LATEST_KNOWN))

    @inlined
    def squared(x):
        return x * x

    @kernel
    def fill(values, count):
        for i in lanes(count):
            values[i] = squared(numba.float32(i))

    @numba.cfunc(numba.float32(numba.int64), **OPTIONS)
    def last(count):
        values = new_singles(1024)
        fill(values, count)
        return values[count - 1]

    assert last.ctypes(11) == 100
    assert REMARK not in capfd.readouterr().err
