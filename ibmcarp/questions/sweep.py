"""`sweep`: many variants of a scenario, into one tidy table."""

import os
from collections.abc import Iterable, Mapping, Sequence
from itertools import product
from typing import Any, NamedTuple, Unpack

import numpy as np
import pandas as pd

from ibmcarp import defaults
from ibmcarp.argument_types import typed
from ibmcarp.errors import InputError, RunStopped
from ibmcarp.formats.variants import Variants, crossed, read_variants, value_words
from ibmcarp.questions.experiment import Common, Experiment, engines, replicate_count
from ibmcarp.questions.intervals import exactly, mean_of, together_words, wilson
from ibmcarp.questions.measures import (
    TIMES,
    Outcome,
    at_or_below,
    changed,
    checked_measures,
    checked_threshold,
    measure_words,
)
from ibmcarp.questions.ranking import Entrant, comparison
from ibmcarp.results import Result
from ibmcarp.scenario import Scenario
from ibmcarp.store.tables import grid, stacked
from ipmref.scenario import plain


class _Run(NamedTuple):
    table: pd.DataFrame
    years: pd.DataFrame
    entrants: dict[tuple[str, str], Entrant]  # by measure and engine


@typed
def sweep(
    scenario: Scenario,
    *,
    vary: Mapping[str, Iterable[Any]] | None = None,
    variants: Mapping[str, Mapping[str, Any]] | str | os.PathLike[str] | None = None,
    measures: str | Sequence[str] = ("risk", "final_size", "minimum_size"),
    engine: str = "individuals",
    threshold: int = 0,
    replicates: int = defaults.COMPARED_REPLICATES,
    resume: bool = False,
    scheduler: Any = None,
    **common: Unpack[Common],
) -> Result:
    """Run each variant in the same environments. The tables are `sweep` and `sweep_years`.

    Args:
        vary: Values by key, of which every combination is run.
        variants: Changes by name, or a table with a key in each heading and a variant in each
            row. With `vary` as well, each is run on the whole grid.
        measures: Any of "risk", "final_size", "minimum_size", "recovered", "recovery_time" and
            "persistence".
        engine: "individuals", "ipm" or "both".

    See `simulate` for `resume` and `scheduler`, and `Common` for the other options.
    """
    experiment = Experiment("sweep", scenario, common, resume=resume)
    measures = checked_measures(measures)
    chosen = engines(engine, both=True)
    threshold = checked_threshold(threshold)
    replicates = replicate_count(replicates)
    if isinstance(variants, str | os.PathLike):
        named, reading = read_variants(variants)
        experiment.readings.append(reading.account)
    else:
        named = plain_variants(variants)
    axes = {key: _values(key, values) for key, values in (vary or {}).items()}
    changes = crossed(named, axes)
    scenarios = {
        name: changed(experiment, name, change, measures) for name, change in changes.items()
    }
    settings: dict[str, Any] = {
        "vary": axes or None,
        "variants": named or None,
        "measures": measures,
    }
    settings |= {"engine": engine, "threshold": threshold, "replicates": replicates}
    if result := experiment.finished(**settings):
        return result

    experiment.take_notes(scenarios)

    def run(variant: tuple[str, str]) -> _Run:
        name, on = variant
        outcome = Outcome(experiment, scenarios[name], on, replicates, threshold)
        try:
            table = stacked({m: outcome.estimate(m) for m in measures}, variant=name, engine=on)
            entrants = {(m, on): Entrant.of(name, outcome, m, len(scenarios)) for m in measures}
            if set(measures) & set(TIMES):
                table["censored"] = [outcome.censored(m) for m in measures]
            return _Run(table, _by_year(outcome, name), entrants)
        except RunStopped as error:
            raise RunStopped(f'In the variant "{name}": {error}') from None

    with experiment.publishing(scheduler) as publish:
        runs = experiment.executor.each(run, list(product(scenarios, chosen)), "Variants")
        table = pd.concat([found.table for found in runs], ignore_index=True)
        years = pd.concat([found.years for found in runs], ignore_index=True)
        table = _settings(changes).merge(table, on="variant")
        names = {
            "variant": pd.CategoricalDtype(list(changes)),
            "engine": pd.CategoricalDtype([*chosen]),
        }
        tables = {"sweep": table.astype(names), "sweep_years": years.astype(names)}
        words = []
        for measure, on in product(measures, chosen):
            entrants = [
                found.entrants[measure, on] for found in runs if (measure, on) in found.entrants
            ]
            what = measure_words(measure, experiment, threshold, on)
            words.append(comparison(entrants, measure, what))
        if len(scenarios) > 1 and any("95% interval" in text for text in words):
            words.append(together_words(len(scenarios), "variants"))
        return publish(experiment.result(tables, words, **settings))


def plain_variants(variants: Mapping[str, Mapping[str, Any]] | None) -> Variants:
    return {
        str(name): {k: plain(v) for k, v in change.items()}
        for name, change in (variants or {}).items()
    }


def _values(key: str, values: Iterable[Any]) -> list[Any]:
    listed = (
        []
        if isinstance(values, str | Mapping) or not isinstance(values, Iterable)
        else plain(list(values))
    )
    if not listed:
        raise InputError(
            f"vary gives {key} no list of values. Give one or more, such as [0, 1000]."
        )
    return listed


def _settings(changes: Variants) -> pd.DataFrame:
    """Return a column for each key: numbers if it can be, and null where a variant leaves it."""
    columns: dict[str, Any] = {"variant": list(changes)}
    for key in dict.fromkeys(key for change in changes.values() for key in change):
        values = [change.get(key) for change in changes.values()]
        numeric = all(type(value) in (int, float, type(None)) for value in values)
        texts = [value_words(change[key]) if key in change else None for change in changes.values()]
        columns[key] = np.array(values, np.float64) if numeric else texts
    return pd.DataFrame(columns)


def _by_year(outcome: Outcome, variant: str) -> pd.DataFrame:
    totals = outcome.totals
    lost = at_or_below(np.minimum.accumulate(totals, axis=1), outcome.threshold).sum(axis=0)
    found = {"size": mean_of(totals), "risk": wilson(lost, len(totals))}
    if outcome.exact:
        found = {name: exactly(estimate.estimate) for name, estimate in found.items()}
    return stacked(
        found, variant=variant, engine=outcome.engine, **grid(year=range(totals.shape[1]))
    )
