"""`simulate`: from a scenario to its result."""

import os
from collections.abc import Iterable
from functools import partial

from ibmcarp import defaults
from ibmcarp.analysis.summaries import ipm_summary, run_summary
from ibmcarp.errors import InputError, RunStopped
from ibmcarp.results import Result, publishing
from ibmcarp.runs import options
from ibmcarp.runs.ensemble import Ensemble
from ibmcarp.runs.expectation import expected_table, lengths_table
from ibmcarp.runs.histories import Recording
from ibmcarp.runs.progress import Display
from ibmcarp.runs.stored import Source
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

    display, measured = Display(progress), sorted({scenario.years * k // 3 for k in range(4)})
    ensemble = Ensemble(
        scenario, replicates=replicates, seed=seed, max_fish=max_fish, measured=measured
    )
    with publishing(out, force=force, parted=histories) as publish:
        recording = Recording(scenario, publish.stage, recorded, years) if histories else None
        ensemble.run(threads=threads, display=display, recording=recording)
        tallies, no_ipm = ensemble.tallies, ""
        sums = tallies["count"], tallies["biomass"], tallies["length"]
        tables: dict[str, Source] = {
            "census": counts_table(scenario, *sums, replicate=range(replicates))
        }
        expected = partial(expected_table, scenario, ensemble.recruitment, display)
        try:
            tables["expected"] = expected if out is None else expected()
        except RunStopped as reason:
            no_ipm = str(reason)
        if ensemble.recruitment is not None:
            tables["environment"] = environment_table(ensemble.recruitment)
        tables["lengths"] = partial(lengths_table, ensemble, with_ipm=not no_ipm)
        return publish(
            Result("run", scenario, seed, settings, tables, partial(run_summary, no_ipm=no_ipm))
        )


def project(scenario: Scenario, *, out: str | os.PathLike[str], force: bool) -> Result:
    """The `project` command: the IPM alone, with the environment at its mean."""
    with publishing(out, force=force) as publish:
        expected = expected_table(scenario, None, Display(shown=False))
        summary = [ipm_summary(expected, scenario.years)]
        return publish(Result("project", scenario, None, {}, {"expected": expected}, summary))
