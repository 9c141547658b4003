"""The scenarios that a command ran, which for `solve` and `sweep` are not the one it was given."""

from collections.abc import Mapping

import numpy as np
from numpy.typing import NDArray

from ibmcarp.formats.variants import Variants, crossed, restored
from ibmcarp.scenario import Scenario
from ibmcarp.store.stored import Tables
from ibmcarp.words import plural
from ipmref.scenario import parse_key

_MOST_VARIANTS = 5
_MOST_REBUILT = 40  # Each takes as long as loading a scenario.
_HOW_MUCH_AND_WHEN = ("count", "first_year", "last_year", "cost")

_Variants = Mapping[str, Mapping[str, object]]  # each one's changes to the scenario, by its name


def scenarios_run(result: Tables) -> dict[str, Scenario]:
    """Return them by name: the answer of `solve`, or a few spread over a sweep."""
    if result.command == "solve":
        return _rebuilt(result, _answer_of_solve(result))
    if result.command != "sweep":
        return {"": result.scenario}
    variants = changes_of(result)
    names = list(variants)
    chosen = [names[position] for position in spread_evenly(len(names), _MOST_VARIANTS)]
    return _rebuilt(result, {name: variants[name] for name in chosen})


def changes_of(sweep: Tables) -> Variants:
    return crossed(sweep.options["variants"] or {}, sweep.options["vary"] or {})


def every_variant(sweep: Tables) -> dict[str, Scenario]:
    """Return them all by name, or none if they are too many."""
    variants = changes_of(sweep)
    if len(variants) > _MOST_REBUILT:
        return {}
    return _rebuilt(sweep, variants)


def with_each_kind_of_release(result: Tables) -> list[Scenario]:
    """Return a scenario for each aim and set of released groups that was run, or none if too many."""
    if result.command != "sweep":
        return [result.scenario]
    variants = changes_of(result)
    name_of_kind = {}
    for name, changes in variants.items():
        kind = [(key, value) for key, value in changes.items() if _bears_on_the_aim(key)]
        name_of_kind[repr(kind)] = name
    if len(name_of_kind) > _MOST_REBUILT:
        return []
    return list(_rebuilt(result, {name: variants[name] for name in name_of_kind.values()}).values())


def _bears_on_the_aim(key: str) -> bool:
    steps = parse_key(key)
    return (
        steps[0] in ("scenario", "aim", "release", "change") and steps[-1] not in _HOW_MUCH_AND_WHEN
    )


def _rebuilt(result: Tables, variants: _Variants) -> dict[str, Scenario]:
    swaps = result.options.get("swaps", {})
    scenarios = {}
    for name, changes in variants.items():
        if name in swaps:
            scenarios[name] = restored(result.scenario, swaps[name])
        else:
            scenarios[name] = result.scenario.with_values(changes)
    return scenarios


def _answer_of_solve(result: Tables) -> _Variants:
    """If no value reached the target, the most control that was allowed stands for the answer."""
    options = result.options
    answer = result.solve.iloc[0]
    if answer["reached"]:
        value = float(answer["value"])
    else:
        _, most_control = options["between"]
        value = float(most_control)
    key = options["key"]
    years = result.scenario.years
    if options["by"]:
        years = options["by"] - result.scenario.calendar_start
    return {f"{key}={value:.10g}": {"years": years, key: value}}


def spread_evenly(count: int, most: int) -> NDArray[np.int64]:
    """Return up to `most` positions among `count` things, from the first to the last."""
    positions = np.linspace(0, count - 1, most)
    return np.unique(positions.round().astype(np.int64))


def is_of_lambda(result: Tables) -> bool:
    """Say whether lambda is all that a sweep or a sensitivity measured."""
    return result.options.get("measures", [result.options.get("measure")]) == ["lambda"]


def years_of_variants(sweep: Tables) -> str:
    years = sweep.sweep_years.groupby("variant", observed=True)["year"].nunique() - 1
    if years.min() < years.max():
        return f"{years.min():,} to {years.max():,} years"
    return plural(years.max(), "year")
