"""`sweep`: many variants of a scenario, into one tidy table."""

import json
import math
import os
from collections.abc import Iterable, Mapping, Sequence
from itertools import product
from typing import Any, Unpack

import numpy as np
import pandas as pd

from ibmcarp import defaults
from ibmcarp.analysis.experiment import Common, Experiment, engines, replicate_count
from ibmcarp.analysis.intervals import Estimate, exactly, mean_of, wilson
from ibmcarp.analysis.measures import (
    SHARES,
    Outcome,
    at_or_below,
    checked_measures,
    checked_threshold,
    measure_words,
    require_measurable,
)
from ibmcarp.errors import InputError, RunStopped
from ibmcarp.formats.variants import read_variants
from ibmcarp.results import Result
from ibmcarp.runs.tables import grid, stacked
from ibmcarp.scenario import Scenario
from ibmcarp.words import number, percent, plural
from ipmref import ScenarioError
from ipmref.model.base import plain

MOST_VARIANTS = 100_000

Variants = dict[str, dict[str, Any]]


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
    measures, chosen = checked_measures(measures), engines(engine, both=True)
    threshold, replicates = checked_threshold(threshold), replicate_count(replicates)
    named = (
        read_variants(variants)
        if isinstance(variants, str | os.PathLike)
        else plain_variants(variants)
    )
    axes = {key: _values(key, values) for key, values in (vary or {}).items()}
    changes = _crossed(named, axes)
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

    def run(variant: tuple[str, str]) -> tuple[pd.DataFrame, pd.DataFrame]:
        name, on = variant
        outcome = Outcome(experiment, scenarios[name], on, replicates, threshold)
        try:
            return stacked(
                {m: outcome.estimate(m) for m in measures}, variant=name, engine=on
            ), _by_year(outcome, name)
        except RunStopped as error:
            raise RunStopped(f'In the variant "{name}": {error}') from None

    with experiment.publishing(scheduler) as publish:
        found = experiment.crew.each(run, list(product(scenarios, chosen)), "Variants")
        table, years = (pd.concat(parts, ignore_index=True) for parts in zip(*found, strict=True))
        table = _settings(changes).merge(table, on="variant")
        names = {
            "variant": pd.CategoricalDtype(list(changes)),
            "engine": pd.CategoricalDtype([*chosen]),
        }
        tables = {"sweep": table.astype(names), "sweep_years": years.astype(names)}
        words = [_words(experiment, table, m, on, threshold) for m in measures for on in chosen]
        return publish(experiment.result(tables, words, **settings))


def plain_variants(variants: Mapping[str, Mapping[str, Any]] | None) -> Variants:
    if not isinstance(variants or {}, Mapping) or not all(
        isinstance(v, Mapping) for v in (variants or {}).values()
    ):
        raise InputError('variants must be a file, or changes by name: {"none": {"release": []}}.')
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


def _text(value: Any) -> str:
    return (
        value
        if isinstance(value, str)
        else f"{value:.12g}"
        if isinstance(value, float)
        else json.dumps(value)
    )


def _crossed(named: Variants, axes: dict[str, list[Any]]) -> Variants:
    count = math.prod(map(len, axes.values())) * max(len(named), 1)
    if not (named or axes):
        raise InputError("There is nothing to sweep. Give --vary KEY=VALUES, or --variants FILE.")
    if count > MOST_VARIANTS:
        raise InputError(
            f"That makes {count:,} variants, over the limit of {MOST_VARIANTS:,}. Run it in parts."
        )
    for key in set(axes).intersection(key for change in named.values() for key in change):
        raise InputError(f"{key} is set both by the variants and by vary. Set it in one.")
    crossed = {}
    for (name, change), values in product((named or {"": {}}).items(), product(*axes.values())):
        point = dict(zip(axes, values, strict=True))
        label = ", ".join(
            [name] * bool(name) + [f"{key}={_text(value)}" for key, value in point.items()]
        )
        crossed[label] = change | point
    return crossed


def changed(
    experiment: Experiment, name: str, changes: Mapping[str, Any], measures: Sequence[str]
) -> Scenario:
    """Return a variant, checked before any is run."""
    try:
        scenario = experiment.scenario.with_values(changes)
        experiment.counted.require_in(scenario)
        require_measurable(scenario, measures)
    except ScenarioError as error:
        raise ScenarioError(error.faults, f'The variant "{name}"') from None
    except InputError as error:
        raise InputError(f'In the variant "{name}": {error}') from None
    return scenario


def _settings(changes: Variants) -> pd.DataFrame:
    """Return a column for each key: numbers if it can be, and null where a variant leaves it."""
    columns: dict[str, Any] = {"variant": list(changes)}
    for key in dict.fromkeys(key for change in changes.values() for key in change):
        values = [change.get(key) for change in changes.values()]
        numeric = all(type(value) in (int, float, type(None)) for value in values)
        texts = [_text(change[key]) if key in change else None for change in changes.values()]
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


def _words(
    experiment: Experiment, table: pd.DataFrame, measure: str, engine: str, threshold: int
) -> str:
    rows = table[(table["measure"] == measure) & (table["engine"] == engine)]
    subject = f"Over {plural(len(rows), 'variant')}, {measure_words(measure, experiment, threshold, engine)}"
    rows, show = (
        rows.dropna(subset="estimate").sort_values("estimate"),
        percent if measure in SHARES else number,
    )
    if rows.empty:
        return f"{subject} is longer than the run."
    least, most = rows.iloc[0], rows.iloc[-1]
    low, high = (
        Estimate(*row[["estimate", "lower", "upper"]]).words(show) for row in (least, most)
    )
    if least["estimate"] == most["estimate"]:
        return f"{subject} is {low}."
    return f"{subject} runs from {low} with {least['variant']} to {high} with {most['variant']}."
