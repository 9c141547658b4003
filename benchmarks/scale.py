"""Time and memory as the work grows, and the time to start."""

import statistics
import tempfile
from functools import partial
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.dataset as ds
import pyarrow.parquet as pq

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


def _written_plainly(tables: list[pa.Table], path: Path) -> int:
    """Write them with pyarrow's defaults. The unit is a row of the first."""
    for table in tables:
        pq.write_table(table, path)
    return len(tables[0])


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
        tables = [ds.dataset(Path(folder, name)).to_table() for name in ("histories", "pedigree")]
        (plainly,) = nanoseconds(partial(_written_plainly, tables, Path(folder, "plain")), rounds=2)
        print(
            f"{rate:.1f} million rows of histories a second; "
            f"{rate * sum(rows) / rows[0]:.1f} with those of the pedigree; "
            f"{(with_them - without) / plainly:.2f} times pyarrow's time to write the finished tables"
        )
        short, long = (_peak(400_000, years, **options) for years in (10, 100))
        print(f"ten times the years take {long / short:.2f} times the memory")


def _whole_run(keys: dict[str, object]) -> bool:
    """Read a scenario, simulate it and project it."""
    result = ibmcarp.simulate(ibmcarp.Scenario(**keys), replicates=20, seed=1, threads=1)
    return not result.expected.empty


def _by_year(years: int) -> dict[str, object]:
    rates = np.random.default_rng(1).uniform(0, 0.05, years).tolist()
    harvests = []
    changes = []
    for year, rate in enumerate(rates):
        span = {"first_year": year, "last_year": year}
        harvests.append({"rate": rate, **span})
        changes.append({"key": "life.survival.max", "value": 0.9 - rate, **span})
    return bench("small").to_dict() | {"years": years, "harvest": harvests, "change": changes}


def _dense(nodes: int) -> dict[str, object]:
    """Fish can go from every node to every other."""
    along = np.random.default_rng(1).uniform(0, 100, nodes)
    return of_size(40, 10, nodes).to_dict() | {
        "distance": [{"name": "river", "matrix": np.abs(along - along[:, None]).tolist()}],
        "disperse": [{"distance": "river", "kernel": "linear", "probability": 0.2}],
    }


def tables() -> None:
    studies = {
        "100 and 1,000 years, each with its own harvest and change": (_by_year, 100, 1000),
        "dispersal among 200 and 2,000 nodes": (_dense, 200, 2000),
    }
    for name, (keys_of, *sizes) in studies.items():
        few, many = nanoseconds(*(partial(_whole_run, keys_of(size)) for size in sizes), rounds=2)
        print(f"{name}: {few / 1e9:.2f} s and {many / 1e9:.1f} s, or {many / few:.0f} times")


def startup() -> None:
    """A small run from the command line, with its report."""
    imports = "import matplotlib.figure, numba, pandas, pyarrow.parquet, pydantic, scipy.special"
    times: dict[str, list[float]] = {"help": [], "imports": [], "first": [], "later": []}
    for _ in range(3):
        with tempfile.TemporaryDirectory() as folder:
            run = [
                "-m",
                "ibmcarp",
                "run",
                "brook-trout-yy",
                "--force",
                "--out",
                Path(folder, "out"),
            ]
            for kind in ("first", "later"):
                times[kind].append(process(*run, NUMBA_CACHE_DIR=str(Path(folder, "cache")))[1])
        times["help"].append(process("-m", "ibmcarp", "--help")[1])
        times["imports"].append(process("-c", imports)[1])
    asked, libraries, first, later = map(statistics.median, times.values())
    print(f"--help {asked:.2f} s; importing the libraries alone {libraries:.1f} s")
    for name, own in (("a first small run", first), ("a later one", later)):
        print(f"{name} {own:.1f} s, or {own / libraries:.1f} times that")
