"""Environments and draws that the IPM projects together must give what each would alone."""

import warnings
from collections.abc import Iterator
from contextlib import suppress
from functools import partial
from itertools import islice
from typing import Any
from unittest.mock import patch

import pandas as pd
from pandas.testing import assert_frame_equal

from ibmcarp import Scenario, ScenarioError
from ibmcarp.ensemble.environment import draw_environments
from ibmcarp.ensemble.expectation import expected_tables
from ibmcarp.ensemble.parameters import draw_parameters
from ibmcarp.ensemble.progress import Display
from ibmcarp.errors import RunStopped
from ipmref import batching
from ipmref.errors import FormulaError
from ipmref.internal import features_without_expectation
from ipmref.resolved import resolve
from ipmref.scenario import Key, key_text
from ipmref.scenario.curves import CURVE_KEYS
from validation.case import Case, on_all_cores
from validation.generated.scenarios import generate

SEQUENCES = 3


def is_batched(scenario: Scenario) -> bool:
    resolved = resolve(scenario)
    if features_without_expectation(resolved):
        return False
    if scenario.uncertain and batching.draws_can_be_batched(resolved):
        return True
    return scenario.environment.varies and batching.weather_can_be_batched(resolved)


def change_nothing(scenario: Scenario, seed: int) -> bool:
    """Raise AssertionError if they do. Say whether any tables were compared."""
    if not is_batched(scenario):
        return False
    try:
        with patch.object(batching, "_can_differ", lambda *_, **__: False):
            one_by_one = _expected(scenario, seed)
    except (ScenarioError, FormulaError, RunStopped):
        return False  # A draw is out of range.
    for name, table in _expected(scenario, seed).items():
        assert_frame_equal(table, one_by_one[name], rtol=1e-9, atol=1e-9, obj=f"a batch's {name}")
    return True


def _expected(scenario: Scenario, seed: int) -> dict[str, pd.DataFrame]:
    draws = draw_environments(scenario, seed, range(SEQUENCES))
    parameters = draw_parameters(scenario, seed, range(SEQUENCES))
    return expected_tables(scenario, draws, Display(False), parameters)


def with_each_number_moved(scenario: Scenario) -> Iterator[tuple[str, Scenario]]:
    """Yield the scenario with each of its numbers varied by year, drawn, and both, where it can be."""
    keys = scenario.to_dict()
    for key, value in _numbers_in(keys, ()):
        name = key_text(key)
        low, high = sorted([0.7 * value, value or 0.1])
        law = {"form": "uniform", "min": low, "max": high}
        drawn = {"uncertain": [{"key": name, "distribution": law}]}
        varied = {"environment.vary": [{"key": name, "sd": high - low}]}
        for changes in (varied, drawn, varied | drawn):
            moved = None
            with warnings.catch_warnings(), suppress(ScenarioError):
                warnings.simplefilter("ignore")
                moved = scenario.with_values({"environment.correlation": [], **changes})
            if moved:
                yield name, moved


def _numbers_in(value: Any, key: Key) -> Iterator[tuple[Key, float]]:
    if key and key[0] in ("environment", "uncertain", "distance", "length", "mesh"):
        return
    if key and key[-1] in CURVE_KEYS and value is not None:
        yield (*key, "scale"), 1.0
    if isinstance(value, dict):
        for name, inner in value.items():
            yield from _numbers_in(inner, (*key, name))
    elif isinstance(value, list):
        for position, inner in enumerate(value[:2]):
            yield from _numbers_in(inner, (*key, position))
    elif type(value) is float or (key[-1] == "count" and type(value) is int):
        yield key, value


def _in_one_scenario(most: int | None, seed: int) -> dict[str, int]:
    scenario = generate(seed)
    row = {"seed": seed, "compared": 0, "different": 0}
    if features_without_expectation(resolve(scenario)):
        return row
    for _, moved in islice(with_each_number_moved(scenario), most):
        try:
            row["compared"] += change_nothing(moved, seed)
        except AssertionError:
            row["different"] += 1
    return row


def run(case: Case) -> None:
    """Each number of some generated scenarios is moved in turn."""
    seeds = range(4 if case.quick else 60)
    table = pd.DataFrame(on_all_cores(partial(_in_one_scenario, 20 if case.quick else None), seeds))
    case.save_table("scenarios", table)
    compared = table["compared"].sum()
    different = table["different"].sum()
    said = f"{different} of {compared + different} differ"
    case.require("a batch gives what each replicate would alone", compared and not different, said)
