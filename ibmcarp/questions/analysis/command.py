"""`analyse`: a life history's measures in the IPM, each beside the same on individuals."""

import os
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
import pandas as pd

from ibmcarp import options
from ibmcarp.argument_types import typed
from ibmcarp.ensemble.memory import MemoryLedger
from ibmcarp.ensemble.progress import Display, Update
from ibmcarp.ensemble.restarts import restarting
from ibmcarp.ensemble.workers import run_all
from ibmcarp.errors import warn_of
from ibmcarp.questions.analysis import extinction, surfaces
from ibmcarp.questions.analysis.classes import Classes
from ibmcarp.questions.analysis.cohort import cohort
from ibmcarp.questions.analysis.crowded import crowded
from ibmcarp.questions.analysis.following import Work
from ibmcarp.questions.analysis.one_year import one_year
from ibmcarp.questions.analysis.populations import long_run
from ibmcarp.questions.analysis.subject import UNMEASURED, Measure, Subject, beside, checked_year
from ibmcarp.questions.analysis.summary import Findings, summary
from ibmcarp.questions.analysis.weather import Weather, weather
from ibmcarp.questions.intervals import TINY, Estimate, Z, exactly
from ibmcarp.results import Destination, Result, new_result
from ibmcarp.scenario import Scenario, require_scenario
from ibmcarp.words import AS_WRITTEN
from ipmref.internal import as_written, require_expectation
from ipmref.resolved import resolve

_BYTES_OF_BATCHES = 8e8  # of fish, in any scenario
_EFFORT_OF_FULL_BATCHES = 0.3

# In the order of the table. Those that a scenario does not have are left out.
_MEASURES = (
    "lambda",
    "R0",
    "generation_time",
    "parent_age",
    "damping_ratio",
    "elasticity_of_F",
    "stable_mean_length",
    "life_expectancy",
    "age_at_maturity",
    "chance_of_maturing",
    "stochastic_lambda",
    "equilibrium",
    "stability",
    "demographic_variance",
    "environmental_variance",
    "effective_size_ratio",
    "effective_size",
    "lifetime_daughters",
    "lifetime_variance",
    "chance_of_daughters",
    "eventual_extinction",
)
_CLEAR_OF_1 = 5  # standard errors, that lambda must be from 1 for its logarithm to divide by


@typed
def analyse(
    scenario: Scenario,
    *,
    year: int = 0,
    effort: float = 1.0,
    seed: int | None = None,
    threads: int | None = None,
    out: str | os.PathLike[str] | None = None,
    force: bool = False,
    progress: bool = False,
) -> Result:
    """Find lambda, R0 and the rest of the females' life history. The main table is `analysis`.

    The rules of one year are repeated for ever, with no release. Under density dependence, the
    measures are those of rare fish, and the equilibrium is given too.

    Args:
        year: The year whose rates and controls are taken.
        effort: Multiplies the individuals that are followed. Four times as many halve the intervals.

    The other arguments are those of `simulate`.
    """
    scenario = require_scenario(scenario)
    require_expectation(resolve(scenario))
    warn_of(scenario.notes)
    seed = options.seed_or_drawn(seed)
    threads = options.threads_or_all(threads)
    effort = options.real("effort", effort, 0.01, 100)
    subject = Subject(as_written(scenario), checked_year(year, scenario))
    subject.life.second_mode  # noqa: B018 - It refuses a model with no lambda, and threads share it.
    settings = {
        "year": scenario.calendar_start + subject.year,
        "effort": effort,
        "threads": threads,
    }

    with Destination(out, force).publishing() as publish:
        found = _measure(subject, seed, effort, threads, Display(progress))
        measures = _all_measures(found)
        classes = surfaces.Collapse(subject)
        tables = {
            "analysis": _analysis_table(measures),
            "kernels": surfaces.kernels_table(subject, classes),
            "stable": surfaces.stable_table(subject),
            "by_length": _by_length(subject, found),
            **found.cohort.tables,
            "extinction": extinction.table(subject, found.lines, measures, seed),
        }
        if found.crowded and found.crowded.fish is not None:
            tables["equilibrium"] = surfaces.equilibrium_table(subject, found.crowded.fish)
        words = summary(subject, found, measures, tables["extinction"], classes)
        if scenario.uncertain:
            words.insert(1, AS_WRITTEN)
        return publish(new_result("analyse", scenario, seed, settings, tables, words))


def _measure(
    subject: Subject, seed: int, effort: float, threads: int, display: Display
) -> Findings:
    size = int(_BYTES_OF_BATCHES * min(effort / _EFFORT_OF_FULL_BATCHES, 1))
    MemoryLedger().reserve("analyse", size, what="its batches of fish", fix="Use a lower --effort.")
    program = restarting(subject.scenario, display, keeps_fish=True)
    tasks: dict[str, Callable[[Work], Any]] = {"lines": extinction.lines}
    if subject.scenario.environment.varies:
        tasks["weather"] = weather
    if subject.depends_on_density:
        tasks["crowded"] = crowded
    tasks |= {"long_run": long_run, "one_year": one_year, "cohort": cohort}

    def run(name: str, report: Update) -> object:
        found = tasks[name](Work(subject, program, seed, effort, pause=lambda: report(0)))
        report(1)
        return found

    with display.bar("Individuals") as update:
        results = run_all(run, list(tasks), threads=threads, update=update)
    by_name: dict[str, Any] = dict(zip(tasks, results, strict=True))
    return Findings(**by_name)


def _all_measures(found: Findings) -> dict[str, Measure]:
    measures = found.long_run.measures | found.one_year.measures | found.cohort.measures
    without_weather = {
        "stochastic_lambda": measures["lambda"],
        "environmental_variance": Measure(0.0, exactly(0.0)),
    }
    measures |= (found.weather or Weather(without_weather)).measures
    if found.crowded:
        measures |= found.crowded.measures
    if found.lines.eventually:
        measures["eventual_extinction"] = found.lines.eventually
    if not found.cohort.times_generations:
        time = _ratio_of_logs(measures["R0"].individuals, measures["lambda"].individuals)
        measures["generation_time"] = measures["generation_time"]._replace(individuals=time)
    return {name: measures[name] for name in _MEASURES if name in measures}


def _ratio_of_logs(r0: Estimate, growth_rate: Estimate) -> Estimate:
    """Return log R0 / log lambda, from independent estimates, by the delta method."""
    top, bottom = np.log([r0.estimate, growth_rate.estimate])
    top_error, bottom_error = (
        (one.upper - one.lower) / one.estimate / (2 * Z) for one in (r0, growth_rate)
    )
    if not abs(bottom) > _CLEAR_OF_1 * bottom_error:
        return UNMEASURED
    time = top / bottom
    half = Z * np.hypot(top_error, time * bottom_error) / abs(bottom)
    return Estimate(time, time - half, time + half)


def _analysis_table(measures: Mapping[str, Measure]) -> pd.DataFrame:
    values = np.array([(one.ipm, *one.individuals) for one in measures.values()], np.float64)
    names = pd.Categorical(list(measures), list(measures))
    ipm, *individuals = values.T
    return pd.DataFrame({"measure": names, "ipm": ipm} | beside(Estimate(*individuals)))


def _by_length(subject: Subject, found: Findings) -> pd.DataFrame:
    life = subject.life
    classes = Classes(subject.grid)
    share = classes.summed(life.stable)
    with_fish = np.where(share > TINY, share, np.nan)
    ipm = {
        "stable_share": share,
        "reproductive_value": classes.summed(life.stable * life.value) / with_fish,
        "survival": classes.summed(life.stable * subject.survival) / with_fish,
        "daughters": classes.summed(life.stable * subject.daughters) / with_fish,
        "elasticity": classes.summed(life.stable * life.value),
    }
    seen = found.one_year.by_class | {"stable_share": found.long_run.stable_share}
    parts = []
    for measure, values in ipm.items():
        columns = {
            "shortest": classes.edges[:-1],
            "longest": classes.edges[1:],
            "measure": pd.Categorical([measure] * classes.count, list(ipm)),
            "ipm": values,
        }
        parts.append(pd.DataFrame(columns | beside(seen[measure])))
    return pd.concat(parts, ignore_index=True)
