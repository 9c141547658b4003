"""What a study is given, and how it reports."""

import multiprocessing
import os
from collections.abc import Callable, Sequence
from concurrent.futures import ProcessPoolExecutor
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, TypeVar
from unittest.mock import patch

import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from scipy import stats

import ibmcarp
from ibmcarp.report.style import png

T = TypeVar("T")
R = TypeVar("R")
FALSE_ALARM = 1e-4  # of one call of `mean_is`


def on_all_cores(work: Callable[[T], R], items: Sequence[T]) -> list[R]:
    """Return `work` of each item, from new processes that see this one's environment variables."""
    quiet = {"OPENBLAS_NUM_THREADS": "1", "PYTHONWARNINGS": "ignore::UserWarning"}
    context = multiprocessing.get_context("spawn")
    with patch.dict(os.environ, quiet), ProcessPoolExecutor(mp_context=context) as pool:
        return list(pool.map(work, items))


@dataclass
class Case:
    name: str
    folder: Path
    quick: bool
    rows: list[dict[str, object]] = field(default_factory=list)

    def require(self, what: str, holds: object, found: object) -> None:
        self._add(what, "passed" if holds else "FAILED", found)

    def report(self, what: str, found: object) -> None:
        """Record a figure that is not a test."""
        self._add(what, "reported", found)

    def covers(self, what: str, covered: int, seeds: int, least: float) -> None:
        """Test how often an interval held the truth. With a few seeds, no count is too low."""
        found = f"covered in {covered} of {seeds} (limit {least:.0f})"
        if least:
            self.require(what, covered >= least, found)
        else:
            self.report(f"{what}, on too few seeds to test", found)

    def mean_is(self, what: str, samples: Any, expected: Any, *, wrong: Any) -> None:
        """Test the mean of samples[replicate, ...], and that the same test rejects a wrong theory."""
        samples = np.asarray(samples, np.float64).reshape(len(samples), -1)
        mean = samples.mean(axis=0)
        error = samples.std(axis=0, ddof=1) / len(samples) ** 0.5
        limit = stats.t.isf(FALSE_ALARM / 2 / len(mean), len(samples) - 1)
        score, planted = (
            np.abs(mean - np.ravel(law)) / error.clip(1e-9) for law in (expected, wrong)
        )
        found = f"{mean[-1]:.5g} +- {error[-1]:.1g} against {np.ravel(expected)[-1]:.5g}; "
        found += f"t is at most {score.max():.1f}, and {planted.max():.3g} for a wrong theory (limit {limit:.1f})"
        self.require(what, score.max() <= limit < planted.max(), found)

    def cross_check(self, what: str, scenario: ibmcarp.Scenario) -> ibmcarp.Result:
        result = ibmcarp.check(scenario, seed=1, effort=0.1 if self.quick else 1)
        self.save_table(f"checks-{what}", result.checks)
        failed = result.checks.query("passed == False")["check"]
        found = (
            f"{result.checks['passed'].sum()} rows passed; failed: {', '.join(failed) or 'none'}"
        )
        self.require(f"{what}: individuals against the IPM", result.passed, found)
        return result

    def save_table(self, name: str, table: pd.DataFrame) -> None:
        table.to_csv(self.folder / f"{self.name}-{name}.csv", index=False)

    def save_figure(self, name: str, figure: Figure) -> None:
        (self.folder / f"{name}.png").write_bytes(png(figure))

    def _add(self, what: str, status: str, found: object) -> None:
        self.rows.append({"case": self.name, "what": what, "status": status, "found": found})
        print(f"{status:<9}{self.name}: {what}: {found}", flush=True)
