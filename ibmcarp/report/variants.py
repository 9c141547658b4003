"""The scenarios that a command ran, which for `solve` and `sweep` are not the one it was given."""

from typing import Any

import numpy as np

from ibmcarp.formats.variants import crossed
from ibmcarp.scenario import Scenario
from ibmcarp.store.stored import Tables

_MOST_VARIANTS = 5


def scenarios_run(result: Tables) -> dict[str, Scenario]:
    """Return them by name: the answer of `solve`, or a few spread over a sweep."""
    options = result.options
    changes: dict[str, dict[str, Any]] = {}
    if result.command == "solve":
        answer = result.solve.iloc[0]
        value = float(answer["value"] if answer["reached"] else options["between"][1])
        years = options["by"] or result.scenario.years
        changes = {f"{options['key']}={value:.10g}": {"years": years, options["key"]: value}}
    elif result.command == "sweep":
        every = list(crossed(options["variants"] or {}, options["vary"] or {}).items())
        chosen = np.linspace(0, len(every) - 1, _MOST_VARIANTS).round().astype(int)
        changes = dict(every[position] for position in chosen)
    variants = {name: result.scenario.with_values(own) for name, own in changes.items()}
    return variants or {"": result.scenario}
