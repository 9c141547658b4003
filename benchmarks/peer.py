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
_PATCHES = 406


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


def large_import() -> None:
    """Each patch has a capacity, a mortality and a temperature of its own in each of three periods."""
    patches = range(_PATCHES)

    def by_period(least: float, step: float) -> list[str]:
        return [
            "|".join(f"{least + step * (patch + period):g}" for period in range(3))
            for patch in patches
        ]

    inputs = MODELS["trout-3.08"].but(
        settings={"runtime": 50, "cdclimgentime": "0|15|30"},
        patches={
            "K": by_period(200, 1),
            "Mortality Back": by_period(0.01, 1e-4),
            "GrowthTemperatureBack": by_period(9, 0.01),
        },
        files={"cd.csv": [[abs(one - other) for other in patches] for one in patches]},
    )
    with TemporaryDirectory() as temporary:
        first = inputs.write(Path(temporary))
        written = Path(temporary, "model.toml")
        _, importing = process("-m", "ibmcarp", "import", "cdmetapop", first, "--out", written)
        start = time.perf_counter()
        scenario = ibmcarp.load(written)
        loading = time.perf_counter() - start
    running = _seconds(lambda: ibmcarp.simulate(scenario, replicates=2, seed=1, threads=1))
    print(
        f"{_PATCHES} patches: {importing:.0f} s to import, {loading:.0f} s to load, and "
        f"{running:.0f} s to simulate two replicates of {scenario.years} years"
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
