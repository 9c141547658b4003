"""The properties of many generated scenarios, with the engine's bounds checks on."""

import os
import sys
import tempfile
import traceback
from collections.abc import Iterator
from contextlib import contextmanager, nullcontext
from functools import partial
from pathlib import Path
from typing import Any
from unittest.mock import patch

import numpy as np
import pandas as pd

import ibmcarp
from ibmcarp.engine.observers.census import CENSUS
from ibmcarp.ensemble.executor import Executor
from ibmcarp.ensemble.progress import Display
from ibmcarp.ensemble.replicates import Ensemble
from ibmcarp.ensemble.stable import start_is_drawn
from ipmref.internal import features_without_expectation
from ipmref.resolved import resolve
from ipmref.scenario.tables import genes_felt
from validation import faults
from validation.case import Case, on_all_cores
from validation.generated import means, properties
from validation.generated.scenarios import generate

_FALSE_ALARM = 0.001  # over all the scenarios' means
_POINTS = 300
_PLANTED_ERROR = 0.05  # in survival


@contextmanager
def _errors_in_kernels() -> Iterator[list[str]]:
    """A compiled step cannot raise, so Python is told of an index out of bounds in this way."""
    errors: list[str] = []
    with patch.object(sys, "unraisablehook", lambda report: errors.append(repr(report.exc_value))):
        yield errors


def _bounds_are_checked(_: int) -> bool:
    """Give the census too few columns, though memory enough."""
    run = Ensemble(generate(0), replicates=1, seed=0)
    run.outputs[CENSUS] = run.tallies.ravel()[:1].reshape(1, 1, 1)
    with _errors_in_kernels() as errors:
        run.run(Executor(1, Display(False)))
    return any("IndexError" in error for error in errors)


def _splitting_is_unchanged(scenario: ibmcarp.Scenario, seed: int) -> None:
    options = {"threshold": 25, "replicates": 10, "repeats": 10, "seed": seed}
    usual = ibmcarp.rare(scenario, threads=1, **options).rare
    with properties.shrunk():
        pd.testing.assert_frame_equal(ibmcarp.rare(scenario, threads=2, **options).rare, usual)


def _one(scenarios: int, seed: int) -> dict[str, Any]:
    row: dict[str, Any] = {"seed": seed, "fault": "", "gap": np.nan, "planted_gap": np.nan}
    row["refused"] = False
    with (
        tempfile.TemporaryDirectory() as folder,
        _errors_in_kernels() as errors,
        properties.as_if_tables_were_long() if seed % 4 == 3 else nullcontext(),
    ):
        try:
            scenario = generate(seed)
            properties.check_all(scenario, Path(folder), seed)
            if seed % 5 == 0 and not (genes_felt(scenario) or start_is_drawn(scenario)):
                _splitting_is_unchanged(scenario, seed)
            if not features_without_expectation(resolve(scenario)):
                gap = partial(
                    means.gap_over_limit, scenario, seed, _FALSE_ALARM / scenarios, _POINTS
                )
                row["gap"] = gap()
                if seed % 5 == 1 and resolve(scenario).written.lives("survive"):
                    with faults.survival_off_by(_PLANTED_ERROR):
                        row["planted_gap"] = gap()
        except ibmcarp.ScenarioError as error:
            # The generator tries a stable start only at the values as written.
            row["refused"] = "With the draw" in str(error) and "empty, since" in str(error)
            if not row["refused"]:
                errors.append(traceback.format_exc())
        except Exception:
            errors.append(traceback.format_exc())
    return row | {"fault": "\n".join(errors[:3])}


def run(case: Case) -> None:
    seeds = range(10 if case.quick else 1000)
    with patch.dict(os.environ, {} if case.quick else {"NUMBA_BOUNDSCHECK": "1"}):
        if not case.quick:  # Compiling the engine again takes too long for the quick tier.
            (checked,) = on_all_cores(_bounds_are_checked, [0])
            case.require("an index out of bounds is seen", checked, checked)
        table = pd.DataFrame(on_all_cores(partial(_one, len(seeds)), seeds))
    case.save_table("scenarios", table)
    broken = table.query("fault != ''")["seed"].tolist()
    case.require("every property holds", not broken, f"in {len(seeds)} scenarios; broken: {broken}")
    case.report("a draw's stable start is refused", f"in {table['refused'].sum()} scenarios")
    gaps = table["gap"].dropna()
    said = f"in {len(gaps)} scenarios; t was at most {gaps.max():.2f} of its limit"
    case.require("the mean is the IPM's", (gaps <= 1).all(), said)
    planted = table["planted_gap"].dropna()
    said = f"in {(planted > 1).sum()} of {len(planted)} scenarios"
    case.require(f"survival {_PLANTED_ERROR:.0%} low is caught", (planted > 1).mean() > 0.5, said)
