"""Timing pieces of work in turn, so that a change in the machine's speed falls on them all."""

import os
import statistics
import subprocess
import sys
import time
from collections.abc import Callable
from pathlib import Path

import ibmcarp

Work = Callable[[], float]  # It returns the units that it did.


def bench(name: str, **changes) -> ibmcarp.Scenario:
    return ibmcarp.load(Path(__file__).with_name(f"bench-{name}.toml"), changes=changes)


def engine(scenario: ibmcarp.Scenario, replicates: int = 1, threads: int = 1, **options) -> Work:
    """Its unit is the fish-year."""

    def work() -> int:
        census = ibmcarp.simulate(
            scenario, replicates=replicates, seed=1, threads=threads, **options
        ).census
        return int(census["count"].to_numpy()[census["year"].to_numpy() < scenario.years].sum())

    return work


def nanoseconds(*works: Work, rounds: int = 5) -> list[float]:
    """Return each one's median time for a unit, after a round that is not timed."""

    def timed(work: Work) -> float:
        start = time.perf_counter()
        units = work()
        return (time.perf_counter() - start) / units * 1e9

    times = [[timed(work) for work in works] for _ in range(rounds + 1)]
    return [statistics.median(own) for own in zip(*times[1:], strict=True)]


def process(*arguments: object, **variables: str) -> tuple[str, float]:
    """Run Python afresh. Return what it printed, and its seconds."""
    start = time.perf_counter()
    command = [sys.executable, *map(str, arguments)]
    done = subprocess.run(
        command, env=os.environ | variables, capture_output=True, text=True, check=True
    )
    return done.stdout.strip(), time.perf_counter() - start
