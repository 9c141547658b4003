"""The scenarios that a command ran, which for `solve` and `sweep` are not the one it was given."""

from collections.abc import Mapping

from ibmcarp.formats.swaps import restored
from ibmcarp.formats.variants import crossed
from ibmcarp.report.style import spread_evenly
from ibmcarp.scenario import Scenario
from ibmcarp.store.stored import Tables

_MOST_VARIANTS = 5

_Variants = Mapping[str, Mapping[str, object]]  # each one's changes to the scenario, by its name


def scenarios_run(result: Tables) -> dict[str, Scenario]:
    """Return them by name: the answer of `solve`, or a few spread over a sweep."""
    variants: _Variants = {}
    if result.command == "solve":
        variants = _answer_of_solve(result)
    elif result.command == "sweep":
        variants = _some_of_sweep(result)
    if not variants:
        return {"": result.scenario}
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


def _some_of_sweep(result: Tables) -> _Variants:
    options = result.options
    variants = crossed(options["variants"] or {}, options["vary"] or {})
    names = list(variants)
    chosen = [names[position] for position in spread_evenly(len(names), _MOST_VARIANTS)]
    return {name: variants[name] for name in chosen}
