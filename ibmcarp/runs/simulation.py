"""`simulate`: from a scenario to its result."""

import os
import warnings
from collections.abc import Iterable
from functools import partial

import pandas as pd

from ibmcarp import defaults
from ibmcarp.errors import InputError, InputWarning, RunStopped
from ibmcarp.runs import options
from ibmcarp.runs.ensemble import Ensemble
from ibmcarp.runs.expectation import expected_table
from ibmcarp.runs.folder import as_path, staged, write_results
from ibmcarp.runs.histories import Recording
from ibmcarp.runs.progress import Display
from ibmcarp.runs.result import Result, stored_tables
from ibmcarp.runs.tables import counts_table, environment_table
from ibmcarp.scenario import Scenario, require_scenario


def simulate(
    scenario: Scenario,
    *,
    replicates: int = defaults.REPLICATES,
    seed: int | None = None,
    threads: int | None = None,
    out: str | os.PathLike[str] | None = None,
    force: bool = False,
    histories: bool = False,
    history_replicates: Iterable[int] | None = None,
    history_years: Iterable[int] | None = None,
    max_fish: float = defaults.MAX_FISH,
    progress: bool = False,
) -> Result:
    """Simulate every fish of a scenario, in each of some replicates.

    Args:
        seed: Drawn if left out, and kept in the result. One seed gives the same fish whatever the
            threads, the number of replicates and what is recorded.
        threads: All cores if left out.
        out: A folder to write the result to. This also projects the IPM, which otherwise waits
            until `result.expected` is used.
        force: Replace any results in `out`.
        histories: Stream `histories/` and `pedigree/` to `out`.
        history_replicates: Record just these replicates. Implies `histories`.
        history_years: Record `histories/` at just these censuses. Implies `histories`.
        max_fish: Raise RunStopped when a replicate would have more living fish than this.
        progress: Show progress on standard error.
    """
    scenario = require_scenario(scenario)
    replicates = options.whole("replicates", replicates, 1, 999_999_999)
    seed, threads = options.seed_or_drawn(seed), options.threads_or_all(threads)
    max_fish = options.fish_limit(max_fish)
    recorded = options.chosen("history_replicates", history_replicates, replicates - 1)
    years = options.chosen("history_years", history_years, scenario.years)
    histories = bool(histories or recorded or years)
    if histories and out is None:
        raise InputError('Histories are streamed to disk. Give a folder, such as out="results".')
    used = {"replicates": replicates, "threads": threads, "max_fish": max_fish}
    settings = used | {
        "histories": histories,
        "history_replicates": recorded,
        "history_years": years,
    }

    display = Display(progress)
    ensemble = Ensemble(scenario, replicates=replicates, seed=seed, max_fish=max_fish)
    expected = partial(expected_table, scenario, ensemble.recruitment, display)
    if out is None:
        tables = _tables(scenario, ensemble, threads, display, None)
        return Result(scenario, seed, settings, {**tables, "expected": expected})
    folder = as_path(out)
    with staged(folder, force=force, parted=histories) as stage:
        recording = Recording(scenario, stage, recorded, years) if histories else None
        tables = _tables(scenario, ensemble, threads, display, recording)
        try:
            tables["expected"] = expected()
        except RunStopped as reason:
            warnings.warn(f"No expected table was written. {reason}", InputWarning, stacklevel=2)
        write_results(stage, scenario, tables, command="run", seed=seed, options=settings)
    return Result(scenario, seed, settings, stored_tables(folder) | tables)


def _tables(
    scenario: Scenario,
    ensemble: Ensemble,
    threads: int,
    display: Display,
    recording: Recording | None,
) -> dict[str, pd.DataFrame]:
    try:
        ensemble.run(threads=threads, display=display, recording=recording)
    except MemoryError:
        raise RunStopped(
            "The run ran out of memory. Check the scenario's density effect and counts, "
            "or use fewer --threads."
        ) from None
    tallies = ensemble.tallies
    sums = tallies["count"], tallies["biomass"], tallies["length"]
    tables = {"census": counts_table(scenario, *sums, replicate=range(len(tallies)))}
    if ensemble.recruitment is not None:
        tables["environment"] = environment_table(ensemble.recruitment)
    return tables
