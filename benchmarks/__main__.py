"""Time the engine beside a vectorised NumPy simulation of the same model, on one thread."""

import statistics
import time
from pathlib import Path

import ibmcarp
from benchmarks.baselines import vectorised_numpy


def engine(scenario: ibmcarp.Scenario, replicates: int) -> int:
    census = ibmcarp.simulate(scenario, replicates=replicates, seed=1, threads=1).census
    return int(census.loc[census["year"] < scenario.years, "count"].sum())


def nanoseconds(simulate, scenario: ibmcarp.Scenario, replicates: int) -> float:
    start = time.perf_counter()
    fish_years = simulate(scenario, replicates)
    return (time.perf_counter() - start) / fish_years * 1e9


for name, replicates in (("large", 1), ("small", 300)):
    scenario = ibmcarp.load(Path(__file__).with_name(f"bench-{name}.toml"))
    engine(scenario, 1)
    rounds = [
        [nanoseconds(f, scenario, replicates) for f in (engine, vectorised_numpy)] for _ in range(5)
    ]
    ours, theirs = map(statistics.median, zip(*rounds, strict=True))
    print(
        f"{name}: ibmcarp {ours:.1f} ns a fish-year, NumPy {theirs:.1f}, {theirs / ours:.1f} times"
    )
