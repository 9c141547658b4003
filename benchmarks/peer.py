"""The engine beside CDMetaPOP, on the same files. CDMETAPOP_SOURCE names the folder src of 3.08."""

import os
import statistics
import time
from collections.abc import Callable
from pathlib import Path
from tempfile import TemporaryDirectory

import ibmcarp
from benchmarks.timing import process
from validation.cdmetapop.models import MODELS
from validation.cdmetapop.program import Program

_FEW = 5  # replicates
_MANY = 2000
_ROUNDS = 3


def cdmetapop() -> None:
    if "CDMETAPOP_SOURCE" not in os.environ:
        print("Skipped: CDMETAPOP_SOURCE does not name a copy of the program.")
        return
    program = Program(Path(os.environ["CDMETAPOP_SOURCE"]).resolve())
    for name in ("yy-packing", "trout-3.08"):
        rounds = [_one_round(program, name) for _ in range(_ROUNDS + 1)]
        their_one, their_few, our_many, our_few = (
            statistics.median(own) for own in zip(*rounds[1:], strict=True)
        )
        theirs = (their_few - their_one) / (_FEW - 1)
        ours = our_many / _MANY
        print(
            f"{name}: a replicate takes CDMetaPOP {theirs:.2f} s, and us {1000 * ours:.2f} ms "
            f"({theirs / ours:.0f} times). A whole command for {_FEW} takes it {their_few:.1f} s, "
            f"and us {our_few:.1f} s"
        )


def _one_round(program: Program, name: str) -> list[float]:
    """Return the program's seconds for one replicate and for a few, and ours for many and for a few."""
    with TemporaryDirectory() as temporary:
        folder = Path(temporary)
        one, few = (
            MODELS[name]
            .but(settings={"mcruns": runs, "output_years": 10**6})
            .write(folder / str(runs))
            for runs in (1, _FEW)
        )
        written = folder / "model.toml"
        scenario = ibmcarp.import_cdmetapop(few, out=written)
        command = ("run", written, "--replicates", _FEW, "--threads", 1, "--out", folder / "out")
        return [
            _seconds(lambda: program.run(one)),
            _seconds(lambda: program.run(few)),
            _seconds(lambda: ibmcarp.simulate(scenario, replicates=_MANY, seed=1, threads=1)),
            _seconds(lambda: process("-m", "ibmcarp", *command)),
        ]


def _seconds(work: Callable[[], object]) -> float:
    start = time.perf_counter()
    work()
    return time.perf_counter() - start
