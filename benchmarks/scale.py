"""Time and memory as the work grows, and the time to start."""

import tempfile
from pathlib import Path

import pyarrow.dataset as ds

import ibmcarp
from benchmarks.timing import bench, engine, nanoseconds, process

# A thread looks at the memory in use, since systems differ in how they tell its peak.
_PEAK = """
import threading, time, psutil, ibmcarp
from benchmarks.scale import of_size
from benchmarks.timing import engine
engine(of_size(1000, 2), **{options})()
own, seen = psutil.Process(), []
def look():
    while True:
        seen.append(own.memory_info().rss)
        time.sleep(0.002)
before = own.memory_info().rss
threading.Thread(target=look, daemon=True).start()
engine(of_size({fish}, {years}), max_fish=2e8, **{options})()
print(max(seen) - before)
"""


def of_size(fish: int, years: int, nodes: int = 1) -> ibmcarp.Scenario:
    """Return the benchmark model with about this many fish in each node, held steady."""
    density = {"form": "beverton_holt", "on": "biomass", "a": 1, "b": 12 / fish}
    names = [str(n) for n in range(nodes)]
    changes = {"years": years, "life.density": density}
    for sex in (0, 1):
        changes |= {
            f"initial[{sex}].count": fish // 2,
            f"initial[{sex}].node": names,
        }
    return bench("large", nodes=names, **changes)


def _peak(fish: int, years: int, **options) -> int:
    return int(process("-c", _PEAK.format(fish=fish, years=years, options=options))[0])


def scale() -> None:
    few, many = nanoseconds(
        engine(of_size(10**5, 10), 100), engine(of_size(5 * 10**7, 10), max_fish=2e8), rounds=2
    )
    most = (
        ibmcarp.simulate(of_size(10**6, 10), replicates=1, seed=1)
        .census.groupby("year")["count"]
        .sum()
        .max()
        * 50
    )
    print(
        f"from 1e5 to 5e7 fish, a fish-year takes {many / few:.2f} times as long; "
        f"{_peak(5 * 10**7, 10) / most:.0f} bytes a fish at the peak of {most:.2g}"
    )
    works = [
        engine(of_size(2000, years, nodes), replicates)
        for years, nodes, replicates in ((50, 4, 40), (500, 4, 40), (50, 40, 40), (50, 4, 400))
    ]
    base, *tenfold = nanoseconds(*(lambda work=work: bool(work()) for work in works), rounds=3)
    for name, own in zip(("years", "nodes", "replicates"), tenfold, strict=True):
        print(f"ten times the {name}: {own / base:.1f} times the time")


def histories() -> None:
    with tempfile.TemporaryDirectory() as folder:
        options = {"out": folder, "force": True, "histories": True}
        with_them, without = nanoseconds(
            *(engine(of_size(400_000, 50), **options | {"histories": on}) for on in (True, False)),
            rounds=2,
        )
        engine(of_size(400_000, 50), **options)()
        rows = [ds.dataset(Path(folder, name)).count_rows() for name in ("histories", "pedigree")]
        rate = 1e3 / (with_them - without)
        print(
            f"{rate:.1f} million rows of histories a second; "
            f"{rate * sum(rows) / rows[0]:.1f} with those of the pedigree"
        )
        short, long = (_peak(400_000, years, **options) for years in (10, 100))
        print(f"ten times the years take {long / short:.2f} times the memory")


def startup() -> None:
    run = "import ibmcarp; ibmcarp.simulate(ibmcarp.load('founders'))"
    with tempfile.TemporaryDirectory() as cache:
        cold, *warm = (process("-c", run, NUMBA_CACHE_DIR=cache)[1] for _ in range(4))
    asked = min(process("-m", "ibmcarp", "--help")[1] for _ in range(3))
    print(
        f"--help {asked:.2f} s; a first small run {cold:.1f} s; a later one {sorted(warm)[1]:.1f} s"
    )
