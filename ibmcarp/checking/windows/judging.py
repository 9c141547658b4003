"""The row `windows`, from every year's window."""

import threading
from typing import NamedTuple

import numpy as np
import pandas as pd

from ibmcarp.checking.findings import ALPHA, Row, judged, not_applicable
from ibmcarp.checking.statistics import TINY, Mask, index_of_largest, smallest_seen, t_limit
from ibmcarp.checking.study import Study
from ibmcarp.checking.windows.measures import Layout
from ibmcarp.checking.windows.window import REPLICATES, Outcome, Planner, simulate
from ibmcarp.ensemble.progress import Update
from ibmcarp.ensemble.restarts import Restarts, restarting
from ibmcarp.ensemble.workers import run_all
from ibmcarp.errors import TooManyFish
from ibmcarp.store.tables import grid
from ibmcarp.words import percent, plural, to_within
from ipmref.errors import FormulaError
from ipmref.scenario import Array

COARSEST = 0.1  # A count is tested only if an error of this share would have been seen.


class Windows(NamedTuple):
    row: Row
    covered: Mask  # [census, node, group], over all the years asked for


def windows(study: Study) -> Windows:
    """Test each measure of each year by

    t = max(|individuals' mean - IPM| - allowance, 0) / standard error.
    """
    planner = Planner(study)
    layout = planner.layout
    covered = study.no_counts()
    try:
        by_year = _simulate_all(study, planner)
    except TooManyFish:
        failure = "The individuals grew to many times the IPM's number."
        return Windows(Row("windows", False, None, None, failure), covered)
    found = Outcome(*np.array(by_year).swapaxes(0, 1))  # Each is [year, measure].

    has_fish = (found.size > TINY) | (np.abs(found.individuals) > TINY)
    limit = t_limit(ALPHA, int(has_fish.sum()), REPLICATES)
    excess = (np.abs(found.individuals - found.ipm) - found.allowance).clip(0)
    scores = np.where(has_fish, excess / found.standard_error.clip(TINY**2), 0)
    smallest = smallest_seen(limit, found.standard_error, found.allowance) / found.size.clip(TINY)
    smallest[found.size <= TINY] = np.nan

    is_tested = layout.counts(smallest) <= COARSEST
    is_empty = layout.counts(has_fish.astype(np.float64)) == 0
    covered[1 : study.years + 1] = is_tested | is_empty
    study.tables["check_windows"] = _table(study, layout, found, smallest, scores <= limit)
    if scores.max() <= limit and not is_tested.any():
        reason = "no count has fish enough to test." if is_empty.all() else "raise --effort."
        return Windows(not_applicable("windows", reason), covered)

    passing = _agreement(layout.counts(smallest)[is_tested], untested=(~is_empty & ~is_tested))
    failing = _parting(study, layout, found, scores, limit)
    return Windows(
        judged("windows", scores.max(), limit, passing=passing, failing=failing), covered
    )


def _simulate_all(study: Study, planner: Planner) -> list[Outcome]:
    program = restarting(study.scenario, study.display)
    seed = study.seed_for("windows")
    planned = planner.windows()
    planning = threading.Lock()
    outcomes: dict[int, Outcome] = {}

    def work(_: int, report: Update) -> None:
        """While one thread plans the next year, the others simulate theirs."""
        with planning:
            window = next(planned, None)
        if window is None:  # Another thread's planning has failed.
            return
        engine = Restarts(program, seed, pause=lambda: report(0))
        try:
            outcomes[window.year] = simulate(window, engine, planner.layout)
        except FormulaError:  # It is out of range between the mesh points, for some rare fish.
            no_error = np.zeros_like(window.ipm)
            not_run = Outcome(window.ipm, window.ipm, no_error, window.size, no_error + np.inf)
            outcomes[window.year] = not_run
        report(1)

    years = range(study.years)
    with study.display.bar("windows") as update:
        run_all(work, years, threads=study.executor.threads, update=update)
    return [outcomes[year] for year in years]


def _table(
    study: Study, layout: Layout, found: Outcome, smallest: Array, agrees: Mask
) -> pd.DataFrame:
    years = range(1, study.years + 1)
    was_run = np.isfinite(found.allowance)
    columns = grid(year=years, node=study.scenario.nodes, group=study.groups)
    columns["ipm"] = layout.counts(found.ipm).ravel()
    columns["individuals"] = layout.counts(np.where(was_run, found.individuals, np.nan)).ravel()
    errors = np.where(was_run, found.standard_error, np.nan)
    columns["standard_error"] = layout.counts(errors).ravel()
    columns["smallest_error"] = layout.counts(smallest).ravel()
    differs = (~agrees).astype(np.float64)
    columns["agrees"] = (
        layout.length_sums(differs).sum(axis=-1) + layout.survivors(differs)
    ).ravel() == 0
    return pd.DataFrame(columns)


def _agreement(smallest: Array, untested: Mask) -> str:
    if not len(smallest):
        return ""
    text = (
        f"Restarted from the IPM each year, the individuals match it in "
        f"{plural(len(smallest), 'count')}, in their survivors and lengths, and in the totals that they feel. "
        f"It could have seen an error of {percent(np.median(smallest))} in a typical count, "
        f"and of {percent(smallest.max())} in the hardest."
    )
    if untested.any():
        text += f" {plural(untested.sum(), 'other')} could not be tested."
    return text


def _parting(study: Study, layout: Layout, found: Outcome, scores: Array, limit: float) -> str:
    """Name the first year that fails: its worst count, or if no count fails, its worst measure."""
    fails = scores > limit
    year = int(fails.any(axis=1).argmax())
    in_order = np.zeros(scores.shape[1])
    layout.counts(in_order)[:] = 1
    failing_counts = scores[year] * in_order * fails[year]
    (measure,) = index_of_largest(failing_counts if failing_counts.any() else scores[year])

    individuals = found.individuals[year, measure]
    ipm = found.ipm[year, measure]
    show = to_within(abs(individuals - ipm) / 10)
    return (
        f"Restarted from the IPM, the individuals part from it in "
        f"{plural(fails.any(axis=1).sum(), 'year')}, first on the way from year {study.dated(year)} to "
        f"{study.dated(year + 1)}. For {layout.name(measure)}, they give {show(individuals)} and the IPM "
        f"{show(ipm)}, with a standard error of {found.standard_error[year, measure]:.2g}."
    )
