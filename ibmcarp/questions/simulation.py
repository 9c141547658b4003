"""`simulate`: from a scenario to its result."""

import os
from collections.abc import Iterable
from functools import partial
from typing import Any

from ibmcarp import defaults, options
from ibmcarp.argument_types import typed
from ibmcarp.ensemble.cluster import connected
from ibmcarp.ensemble.environment import environment_tables
from ibmcarp.ensemble.executor import Executor
from ibmcarp.ensemble.expectation import expected_table, lengths_table
from ibmcarp.ensemble.extra_tables import ExtraTables
from ibmcarp.ensemble.progress import Display
from ibmcarp.ensemble.replicates import Ensemble
from ibmcarp.errors import InputError, RunStopped, warn_of
from ibmcarp.questions.summaries import ipm_summary, run_summary
from ibmcarp.results import Destination, Result
from ibmcarp.scenario import Scenario, require_scenario
from ibmcarp.store.individuals import occasions_table
from ibmcarp.store.stored import Source
from ibmcarp.store.tables import counts_table, read_table
from ipmref import NoExpectation
from ipmref.internal import mean_draws, require_expectation
from ipmref.resolved import resolve


@typed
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
    history_seasons: bool = False,
    accounts: bool = False,
    size_classes: Iterable[float] | None = None,
    genotypes: bool = False,
    allele_years: Iterable[int] | None = None,
    resume: bool = False,
    scheduler: Any = None,
    shared_disk: bool = False,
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
        history_seasons: Also record every fish at the end of each season. Implies `histories`.
        accounts: Count births, deaths and moves, and the fish by age and by size.
        size_classes: The lengths between the size classes. Implies `accounts`.
        genotypes: Also write the genes of each fish in `pedigree/`. Implies `histories`.
        allele_years: The censuses at which to give allele frequencies.
        resume: Keep the finished work of an unfinished run of the same arguments in `out`.
        scheduler: A Dask client, or the address of a scheduler that you trust.
        shared_disk: The cluster's workers see `out` at the same path, and write there themselves.
        max_fish: Raise RunStopped when a replicate would have more living fish than this.
        progress: Show progress on standard error.
    """
    scenario = require_scenario(scenario)
    destination = Destination(out, force, resume)
    replicates = options.whole("replicates", replicates, 1, 999_999_999)
    seed = destination.seed(seed)
    threads = options.threads_or_all(threads)
    max_fish = options.fish_limit(max_fish, scenario)
    details = ExtraTables.checked(
        scenario,
        replicates,
        histories=histories,
        history_replicates=history_replicates,
        history_years=history_years,
        history_seasons=history_seasons,
        accounts=accounts,
        size_classes=size_classes,
        genotypes=genotypes,
        allele_years=allele_years,
    )
    if details.histories and out is None:
        raise InputError('Histories are streamed to disk. Give a folder, such as out="results".')
    settings = {"replicates": replicates} | details._asdict()
    if result := destination.finished("run", scenario, seed, settings):
        return result
    warn_of(scenario.notes)

    display = Display(progress)
    measured = sorted({scenario.years * k // 3 for k in range(4)})
    ensemble = Ensemble(
        scenario,
        replicates=replicates,
        seed=seed,
        max_fish=max_fish,
        measured=measured,
        wanted=details.wanted(scenario),
    )
    extras = details.observers(ensemble)
    with (
        connected(scheduler, shared_disk) as cluster,
        destination.publishing(details.streamed(scenario)) as publish,
    ):
        ensemble.run(
            Executor(threads, display, cluster, publish.journal),
            recording=details.recording(scenario, publish.stage),
        )
        tables, no_ipm = _tables(ensemble, display, lazy=out is None)
        for extra in extras:
            tables |= extra.tables()
        settings |= {"threads": threads, "max_fish": max_fish}
        return publish(
            Result("run", scenario, seed, settings, tables, partial(run_summary, no_ipm=no_ipm))
        )


def _tables(ensemble: Ensemble, display: Display, *, lazy: bool) -> tuple[dict[str, Source], str]:
    """Return the tables that every run has, and the reason if `expected` is not among them."""
    scenario = ensemble.scenario
    tallies = ensemble.tallies
    no_ipm = ""
    sums = tallies["count"], tallies["biomass"], tallies["length"]
    tables: dict[str, Source] = {
        "census": counts_table(scenario, *sums, replicate=ensemble.replicates)
    }
    expected = partial(expected_table, scenario, ensemble.draws, display)
    try:
        require_expectation(resolve(scenario))
        tables["expected"] = expected if lazy else expected()
    except (NoExpectation, RunStopped) as reason:
        no_ipm = str(reason)
    tables |= environment_tables(scenario, ensemble.draws, len(tallies))
    tables["lengths"] = partial(lengths_table, ensemble, with_ipm=not no_ipm)
    for name, parts in ensemble.parts.items():
        tables[name] = partial(read_table, [parts[first] for first in sorted(parts)])
    if resolve(scenario).in_effect("capture"):
        tables["occasions"] = occasions_table(scenario)
    return tables, no_ipm


def project(scenario: Scenario, *, out: str | os.PathLike[str], force: bool) -> Result:
    """The `project` command: the IPM alone, with the environment at its mean."""
    with Destination(out, force).publishing() as publish:
        expected = expected_table(scenario, mean_draws(scenario)[None], Display(shown=False))
        held = ", with the environment held at its mean," if scenario.environment.varies else ""
        summary = [ipm_summary(expected, scenario.years, environment=held)]
        return publish(Result("project", scenario, None, {}, {"expected": expected}, summary))
