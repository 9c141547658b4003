"""`simulate` and `project`: from a scenario to its result."""

import os
from collections.abc import Callable, Iterable, Mapping
from functools import cache, partial

import pandas as pd

from ibmcarp import defaults, options
from ibmcarp.argument_types import typed
from ibmcarp.ensemble.cluster import connected
from ibmcarp.ensemble.environment import environment_tables
from ibmcarp.ensemble.executor import Executor
from ibmcarp.ensemble.expectation import expected_names, expected_tables, lengths_table
from ibmcarp.ensemble.extra_tables import ExtraTables
from ibmcarp.ensemble.parameters import parameters_table
from ibmcarp.ensemble.progress import Display
from ibmcarp.ensemble.replicates import Ensemble
from ibmcarp.errors import InputError, warn_of
from ibmcarp.questions.experiment import replicate_count
from ibmcarp.questions.summaries import FAULTS_OF_THE_IPM, control_summary, ipm_summary, run_summary
from ibmcarp.results import Destination, Result, new_result
from ibmcarp.scenario import Scenario, require_scenario
from ibmcarp.store.files import STREAMED_TABLES
from ibmcarp.store.individuals import occasions_table
from ibmcarp.store.stored import Source
from ibmcarp.store.tables import counts_table, read_table
from ibmcarp.words import AS_WRITTEN
from ipmref import NoExpectation
from ipmref.internal import Grid, as_written, mean_draws, memory, require_expectation
from ipmref.resolved import resolve

_MEASURED_CENSUSES = 4  # in the table `lengths`, evenly spaced from the first to the last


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
    scheduler: object = None,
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
    replicates = replicate_count(replicates)
    seed = destination.seed(seed)
    threads = options.threads_or_all(threads)
    max_fish = options.fish_limit(max_fish, scenario)
    extra_tables = ExtraTables.checked(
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
    if extra_tables.histories and out is None:
        raise InputError('Histories are streamed to disk. Give a folder, such as out="results".')
    settings = {"replicates": replicates, **extra_tables._asdict()}
    earlier_result = destination.finished("run", scenario, seed, settings)
    if earlier_result is not None:
        return earlier_result
    warn_of(scenario.notes)
    why_no_ipm = _why_no_ipm(scenario)

    display = Display(progress)
    ensemble = Ensemble(
        scenario,
        replicates=replicates,
        seed=seed,
        max_fish=max_fish,
        measured=_measured_censuses(scenario.years),
        wanted=extra_tables.wanted(scenario),
    )
    observers = extra_tables.observers(ensemble)
    with (
        connected(scheduler, shared_disk) as cluster,
        destination.publishing(extra_tables.streamed(scenario)) as publish,
    ):
        executor = Executor(threads, display, cluster, publish.journal)
        recording = extra_tables.recording(scenario, publish.stage)
        ensemble.run(executor, recording=recording)

        tables, why_no_ipm = _tables(ensemble, executor, why_no_ipm, lazy=out is None)
        for observer in observers:
            tables.update(observer.tables())
        settings["threads"] = threads
        settings["max_fish"] = max_fish
        summary = partial(run_summary, no_ipm=why_no_ipm)
        return publish(new_result("run", scenario, seed, settings, tables, summary))


def _measured_censuses(years: int) -> list[int]:
    intervals = _MEASURED_CENSUSES - 1
    censuses = {years * step // intervals for step in range(_MEASURED_CENSUSES)}
    return sorted(censuses)


def _why_no_ipm(scenario: Scenario) -> str:
    """Return any reason that is known before the run. A lack of memory is worth saying at once."""
    resolved = resolve(scenario)
    try:
        require_expectation(resolved)
        Grid(resolved)  # It asks for the least memory that a projection needs.
    except NoExpectation as reason:
        return str(reason)
    except memory.TooLarge as reason:
        warn_of([f"The IPM will be left out. {reason}"])
        return str(reason)
    return ""


def _tables(
    ensemble: Ensemble, executor: Executor, why_no_ipm: str, *, lazy: bool
) -> tuple[dict[str, Source], str]:
    """Return the tables that every run has, and the reason if `expected` is not among them.

    A table that is given as a function is made when it is first asked for.
    """
    scenario = ensemble.scenario
    tallies = ensemble.tallies
    threads = executor.threads
    tables: dict[str, Source] = {}
    tables["census"] = counts_table(
        scenario,
        tallies["count"],
        tallies["biomass"],
        tallies["length"],
        replicate=ensemble.replicates,
    )

    if not why_no_ipm:
        try:
            tables.update(_expected(ensemble, executor, lazy=lazy))
        except FAULTS_OF_THE_IPM as reason:
            why_no_ipm = str(reason)

    if scenario.uncertain:
        tables["parameters"] = parameters_table(scenario, ensemble.parameters)
    tables.update(environment_tables(scenario, ensemble.draws, len(ensemble.replicates)))
    tables["lengths"] = partial(lengths_table, ensemble, with_ipm=not why_no_ipm, threads=threads)
    for name in STREAMED_TABLES:
        if name in ensemble.parts:
            parts = ensemble.parts[name]
            files = [parts[first_replicate] for first_replicate in sorted(parts)]
            tables[name] = partial(read_table, files)
    if resolve(scenario).in_effect("capture"):
        tables["occasions"] = occasions_table(scenario)
    return tables, why_no_ipm


def _expected(ensemble: Ensemble, executor: Executor, *, lazy: bool) -> Mapping[str, Source]:
    scenario = ensemble.scenario

    @cache
    def projected() -> dict[str, pd.DataFrame]:
        return expected_tables(
            scenario, ensemble.draws, executor.display, ensemble.parameters, executor.threads
        )

    if lazy:
        return {name: partial(_one_of, projected, name) for name in expected_names(scenario)}
    return projected()


def _one_of(tables: Callable[[], dict[str, pd.DataFrame]], name: str) -> pd.DataFrame:
    return tables()[name]


def project(scenario: Scenario, *, out: str | os.PathLike[str], force: bool) -> Result:
    """The `project` command: the IPM alone, with the environment at its mean."""
    with Destination(out, force).publishing() as publish:
        draws = mean_draws(scenario)
        tables = expected_tables(as_written(scenario), draws[None], Display(shown=False))
        held = ""
        if scenario.environment.varies:
            held = ", with the environment held at its mean,"
        summary = [ipm_summary(tables["expected"], scenario, environment=held)]
        summary += control_summary(
            scenario, tables.get("expected_catch"), tables.get("expected_effort")
        )
        if scenario.uncertain:
            summary.append(AS_WRITTEN)
        return publish(new_result("project", scenario, None, {}, tables, summary))
