"""`sweep`: many variants of a scenario, into one tidy table."""

import os
from collections.abc import Iterable, Mapping, Sequence
from itertools import product
from typing import Any, NamedTuple, Unpack

import numpy as np
import pandas as pd

from ibmcarp import defaults
from ibmcarp.argument_types import typed
from ibmcarp.describing.names import variant_names
from ibmcarp.errors import InputError, RunStopped
from ibmcarp.formats.swaps import names_files
from ibmcarp.formats.variants import Variants, crossed, differences, read_variants, value_words
from ibmcarp.questions.analysis.as_measure import LAMBDA, take_year
from ibmcarp.questions.decisions import (
    Aim,
    checked_aim,
    checked_baseline,
    decision_table,
    unbeaten_words,
)
from ibmcarp.questions.events import at_or_below, checked_threshold
from ibmcarp.questions.experiment import Common, Experiment, engines, replicate_count
from ibmcarp.questions.intervals import exactly, mean_of, together_words, wilson
from ibmcarp.questions.measurable import require_measurable, take_discount
from ibmcarp.questions.measures import (
    TIMES,
    Outcome,
    checked_measures,
    checked_variant,
    measure_words,
)
from ibmcarp.questions.ranking import Measured, comparison
from ibmcarp.results import Result
from ibmcarp.scenario import Scenario
from ibmcarp.store.tables import grid, stacked
from ipmref.scenario import Array, plain


class _Run(NamedTuple):
    """What is kept of one variant on one engine."""

    engine: str
    table: pd.DataFrame  # its rows of `sweep`
    years: pd.DataFrame | None  # its rows of `sweep_years`
    by_measure: dict[str, Measured]


@typed
def sweep(
    scenario: Scenario,
    *,
    vary: Mapping[str, Iterable[object]] | None = None,
    variants: Mapping[str, Mapping[str, object]] | str | os.PathLike[str] | None = None,
    measures: str | Sequence[str] = ("risk", "final_size", "minimum_size"),
    engine: str = "individuals",
    threshold: int = 0,
    replicates: int = defaults.COMPARED_REPLICATES,
    resume: bool = False,
    scheduler: Any = None,
    year: int | None = None,
    discount: float | None = None,
    baseline: str | None = None,
    better: str | None = None,
    **common: Unpack[Common],
) -> Result:
    """Run each variant in the same environments. The tables are `sweep`, `sweep_years` and `decisions`.

    Args:
        vary: Values by key, of which every combination is run.
        variants: Changes by name, or a table with a key in each heading and a variant in each
            row. With `vary` as well, each is run on the whole grid. A value can name a table's file,
            and the key "scenario" names another scenario.
        measures: Any of "risk", "establishment", "final_size", "minimum_size", "biomass", "catch",
            "catch_biomass", "cost", "years_to_eradication", "false_success", "recovered",
            "recovery_time", "persistence" and "lambda". With that last alone, there is no `sweep_years`.
        discount: For "cost": the yearly rate, such as 0.03. None if left out.
        baseline: The name of the variant that the others are set against. The first if left out.
        better: "higher" or "lower", for the first measure other than "cost". If left out, the aim
            is taken to be rid of the fish.
        year: For "lambda": the year whose rules are taken, as in `analyse`. 0 if left out.
        engine: "individuals", "ipm" or "both".

    See `simulate` for `resume` and `scheduler`, and `Common` for the other options.
    """
    experiment = Experiment("sweep", scenario, common, resume=resume)
    measures = checked_measures(measures, LAMBDA)
    of_lambda = take_year(experiment, measures, year)
    of_cost = take_discount(experiment, measures, discount)
    aim = checked_aim(measures, better)
    chosen_engines = engines(engine, both=True)
    threshold = checked_threshold(threshold)
    replicates = replicate_count(replicates)
    if isinstance(variants, str | os.PathLike):
        named, reading = read_variants(variants)
        experiment.readings.append(reading.account)
    else:
        named = _plain_variants(variants or {})
    axes = _axes(vary or {})
    changes = crossed(named, axes)
    names = variant_names(experiment.scenario, changes)
    chosen_baseline = checked_baseline(baseline, names)
    scenarios = {}
    swaps = {}
    for name, change in changes.items():
        scenarios[name] = checked_variant(experiment, name, change, measures)
        if names_files(change):
            swaps[name] = differences(experiment.scenario, scenarios[name])
    require_measurable(experiment, scenarios.values(), measures, chosen_engines)
    settings = {
        "vary": axes or None,
        "variants": named or None,
        "measures": measures,
        "engine": engine,
        "threshold": threshold,
        "replicates": replicates,
        **of_lambda,
        **of_cost,
    }
    if_given = {"baseline": baseline, "better": better, "swaps": swaps}
    settings |= {name: value for name, value in if_given.items() if value}
    finished = experiment.finished(**settings)
    if finished is not None:
        return finished

    experiment.take_notes(scenarios)
    if len({(one.calendar_start, one.years) for one in scenarios.values()}) > 1:
        experiment.remark("The variants cover different years, and each is measured over its own.")

    def run(name_and_engine: tuple[str, str]) -> _Run:
        name, engine = name_and_engine
        outcome = Outcome(experiment, scenarios[name], engine, replicates, threshold, measures)
        try:
            return _run(name, outcome, measures, len(scenarios))
        except InputError as error:
            if LAMBDA not in measures:
                raise
            raise InputError(f'In the variant "{name}": {error}') from None
        except RunStopped as error:
            raise RunStopped(f'In the variant "{name}": {error}') from None

    with experiment.publishing(scheduler) as publish:
        runs = experiment.executor.each(run, list(product(scenarios, chosen_engines)), "Variants")
        tables = _tables(runs, changes, chosen_engines)
        words = _words(experiment, runs, measures, chosen_engines, threshold, names)
        tables["decisions"] = _decisions(runs, chosen_engines, chosen_baseline, aim)
        if aim and len(scenarios) > 1:
            for own_engine, rows in tables["decisions"].groupby("engine", observed=True):
                outcome = measure_words(aim.measure, experiment, threshold, str(own_engine))
                in_words = rows.assign(variant=rows["variant"].map(names))
                words.append(unbeaten_words(in_words, aim, outcome))
        return publish(experiment.result(tables, words, **settings))


def _plain_variants(variants: Mapping[str, Mapping[str, object]]) -> Variants:
    named = {}
    for name, change in variants.items():
        named[str(name)] = {key: _plain(value) for key, value in change.items()}
    return named


def _plain(value: object) -> object:
    if isinstance(value, os.PathLike):
        return os.fspath(value)
    return plain(value)


def _axes(vary: Mapping[str, Iterable[object]]) -> dict[str, list[object]]:
    """Return each key's values as a plain list."""
    axes = {}
    for key, values in vary.items():
        axis = []
        if isinstance(values, Iterable) and not isinstance(values, str | Mapping):
            axis = [_plain(value) for value in values]
        if not axis:
            raise InputError(
                f"vary gives {key} no list of values. Give one or more, such as [0, 1000]."
            )
        axes[key] = axis
    return axes


def _run(name: str, outcome: Outcome, measures: Sequence[str], variants: int) -> _Run:
    by_measure = {measure: Measured.of(name, outcome, measure, variants) for measure in measures}
    estimates = {measure: measured.alone for measure, measured in by_measure.items()}
    table = stacked(estimates, variant=name, engine=outcome.engine)
    if any(measure in TIMES for measure in measures):
        table["censored"] = [outcome.censored(measure) for measure in measures]
    years = None
    # Lambda needs no run, in which the fish could outgrow the limit.
    if list(measures) != [LAMBDA]:
        years = _by_year(outcome, name)
    return _Run(outcome.engine, table, years, by_measure)


def _by_year(outcome: Outcome, variant: str) -> pd.DataFrame:
    """Return the mean count at each census, and the chance of having been lost by then."""
    totals = outcome.totals
    replicates, censuses = totals.shape
    lowest_so_far = np.minimum.accumulate(totals, axis=1)
    lost = at_or_below(lowest_so_far, outcome.threshold).sum(axis=0)
    size = mean_of(totals)
    risk = wilson(lost, replicates)
    if outcome.exact:
        size = exactly(size.estimate)
        risk = exactly(risk.estimate)
    # The result adds the start of the scenario that was given, and a variant can have its own.
    first = outcome.scenario.calendar_start - outcome.experiment.scenario.calendar_start
    years = grid(year=range(first, first + censuses))
    return stacked({"size": size, "risk": risk}, variant=variant, engine=outcome.engine, **years)


def _tables(
    runs: list[_Run], changes: Variants, chosen_engines: Sequence[str]
) -> dict[str, pd.DataFrame]:
    estimates = pd.concat([run.table for run in runs], ignore_index=True)
    table = _changes_table(changes).merge(estimates, on="variant")
    categories = {
        "variant": pd.CategoricalDtype(list(changes)),
        "engine": pd.CategoricalDtype(list(chosen_engines)),
    }
    tables = {"sweep": table.astype(categories)}
    if years := [run.years for run in runs if run.years is not None]:
        tables["sweep_years"] = pd.concat(years, ignore_index=True).astype(categories)
    return tables


def _decisions(
    runs: list[_Run], chosen_engines: Sequence[str], baseline: str, aim: Aim | None
) -> pd.DataFrame:
    parts = []
    for engine in chosen_engines:
        own_runs = [run for run in runs if run.engine == engine]
        by_measure = {}
        for measure in runs[0].by_measure:
            by_measure[measure] = [run.by_measure[measure] for run in own_runs]
        part = decision_table(by_measure, baseline, aim)
        part["variant"] = pd.Categorical(part["variant"], part["variant"])
        part.insert(1, "engine", engine)
        parts.append(part)
    table = pd.concat(parts, ignore_index=True)
    return table.astype({"engine": pd.CategoricalDtype(list(chosen_engines))})


def _changes_table(changes: Variants) -> pd.DataFrame:
    """Return a row for each variant, and a column for each key that any of them changes."""
    columns: dict[str, Array | Sequence[str | None]] = {"variant": list(changes)}
    for change in changes.values():
        for key in change:
            if key not in columns:
                columns[key] = _key_column(changes, key)
    return pd.DataFrame(columns)


def _key_column(changes: Variants, key: str) -> Array | list[str | None]:
    """Return a key's values: numbers if they can be, and null where a variant leaves it."""
    values = [change.get(key) for change in changes.values()]
    if all(value is None or type(value) in (int, float) for value in values):
        return np.array(values, np.float64)
    texts: list[str | None] = []
    for change in changes.values():
        if key in change:
            texts.append(value_words(change[key]))
        else:
            texts.append(None)
    return texts


def _words(
    experiment: Experiment,
    runs: list[_Run],
    measures: Sequence[str],
    chosen_engines: Sequence[str],
    threshold: int,
    names: Mapping[str, str],
) -> list[str]:
    variants = len(names)
    comparisons = []
    for measure, engine in product(measures, chosen_engines):
        measured = [run.by_measure[measure] for run in runs if run.engine == engine]
        measured = [one._replace(name=names[one.name]) for one in measured]
        what = measure_words(measure, experiment, threshold, engine)
        comparisons.append(comparison(measured, measure, what))
    words = [compared.text for compared in comparisons]
    if variants > 1 and any(compared.quotes_interval for compared in comparisons):
        words.append(together_words(variants, "variants"))
    return words
