"""Each processor's way to remove the dead, against NumPy."""

import numba
import numpy as np
import pytest

from ibmcarp.engine.core import keeping
from ibmcarp.engine.core.instructions import HAS_AVX2, HAS_AVX512

UNTOUCHED = -1


def needs(has_it, name):
    return pytest.mark.skipif(not has_it, reason=f"This processor has no {name}.")


@pytest.mark.parametrize(
    "way",
    [
        pytest.param(keeping.keep_by_ones, id="any processor"),
        pytest.param(keeping.keep_by_eights, id="AVX2", marks=needs(HAS_AVX2, "AVX2")),
        pytest.param(keeping.keep_by_sixteens, id="AVX-512", marks=needs(HAS_AVX512, "AVX-512")),
    ],
)
def test_the_unmarked_are_copied_in_order_and_nothing_else_is_written(way):
    @numba.njit
    def keep(source, marks, unmarked, target):
        way(source, marks, unmarked, target)

    rng = np.random.default_rng(1)
    every_pattern = np.unpackbits(np.arange(256, dtype=np.uint8))
    cases = [every_pattern[:1024], every_pattern[1024:]]
    for count in (*range(50), 1023, 1024):
        for share in (0, 0.1, 0.5, 0.9, 1):
            cases.append((rng.random(count) < share) * rng.integers(1, 8, count, np.uint8))
    for marks in cases:
        count = len(marks)
        values = rng.random(count + 16, np.float32)
        kept = values[:count][marks == 0]
        target = np.full(count + 32, UNTOUCHED, np.float32)
        # The padding holds values that are unmarked, and are no fish.
        keep(values[:count], np.r_[marks, np.zeros(16, np.uint8)], len(kept), target[3:])
        np.testing.assert_array_equal(target[3 : 3 + len(kept)], kept)
        assert (target != UNTOUCHED).sum() == len(kept)
