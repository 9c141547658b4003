"""The engine as it is compiled for each kind of processor that this one can stand in for.

Each has its own way to remove the dead, and its own widths of vector.
"""

import os
import platform
import subprocess
import sys
import tempfile
from pathlib import Path

from llvmlite import binding

from ibmcarp.engine.core import keeping
from ibmcarp.ensemble import compiling
from ipmref.internal import features_without_expectation
from ipmref.resolved import resolve
from validation.case import FALSE_ALARM, Case
from validation.generated import means, properties
from validation.generated.scenarios import WIDE_RANGING, generate

REMARK = "not vectorized"  # as LLVM says of a loop
_POINTS = 100
AVX2 = "+avx2,+avx,+fma,+bmi,+bmi2,+popcnt"
_AVX512 = f"{AVX2},+avx512f,+avx512cd,+avx512bw,+avx512dq,+avx512vl"
# The feature that each needs, LLVM's name for such a processor, its features, and its way to remove the dead.
_PROCESSORS = {
    "plain x86-64": ("sse2", "x86-64", "", keeping.keep_by_ones),
    "AVX2": ("avx2", "haswell", AVX2, keeping.keep_by_eights),
    "AVX-512": ("avx512vl", "skylake-avx512", _AVX512, keeping.keep_by_sixteens),
}


def run(case: Case) -> None:
    seeds = WIDE_RANGING[:1] if case.quick else WIDE_RANGING
    for name, (needed, processor, features, way) in _PROCESSORS.items():
        if not binding.get_host_cpu_features().get(needed):
            case.report(name, f"skipped, since this {platform.machine()} processor has no {name}")
            continue
        done = _in_new_process(seeds, NUMBA_CPU_NAME=processor, NUMBA_CPU_FEATURES=features)
        case.require(f"{name}: its own path is taken", way.__name__ in done.stdout, way.__name__)
        found = done.stderr if done.returncode else f"in {len(seeds)} scenarios"
        case.require(f"{name}: the properties hold, and the mean", done.returncode == 0, found)
        remarks = done.stderr.count(REMARK)
        case.require(
            f"{name}: compiling is silent", remarks == 0, f"LLVM remarks on {remarks} loops"
        )


def _in_new_process(seeds: tuple[int, ...], **variables: str) -> subprocess.CompletedProcess[str]:
    """It has an empty cache, since LLVM remarks on a loop only as it compiles it."""
    command = [sys.executable, "-W", "ignore::UserWarning", "-m", __name__, *map(str, seeds)]
    with tempfile.TemporaryDirectory() as cache:
        environment = os.environ | variables | {"NUMBA_CACHE_DIR": cache}
        return subprocess.run(command, env=environment, capture_output=True, text=True, check=False)


def _try(seeds: list[int]) -> None:
    compiling._MOST_HELPERS = 0  # Their remarks would not be seen.
    print(keeping.keep_unmarked.__name__)
    for seed in seeds:
        scenario = generate(seed)
        with tempfile.TemporaryDirectory() as folder:
            properties.check_all(scenario, Path(folder), seed)
        if not features_without_expectation(resolve(scenario)):
            gap = means.gap_over_limit(scenario, seed, FALSE_ALARM / len(seeds), _POINTS)
            assert gap <= 1, f"In scenario {seed}, t is {gap:.2f} of its limit."


if __name__ == "__main__":
    _try([int(seed) for seed in sys.argv[1:]])
