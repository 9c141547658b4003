"""One year of real females that start at each column's length: those that live, and their daughters."""

from typing import NamedTuple

import numpy as np

from ibmcarp.checking.kernel_audit.ours import Density, year_at
from ibmcarp.checking.projections import MEAN
from ibmcarp.checking.statistics import TINY, standard_error
from ibmcarp.checking.study import Study
from ibmcarp.checking.windows.measures import Layout, Measures
from ibmcarp.checking.windows.parts import Part, expectation
from ibmcarp.checking.windows.window import REPLICATES, begun_as, unseen
from ibmcarp.ensemble.binning import bins_of
from ibmcarp.ensemble.progress import Update
from ibmcarp.ensemble.restarts import NEVER, Restarts, held_with_mates, restarting
from ibmcarp.ensemble.workers import run_all
from ipmref.errors import FormulaError
from ipmref.internal import System, Yearly
from ipmref.scenario import Array

_BUDGET = 6e8  # fish-seasons
_MOST_FOR_A_COLUMN = 2e6


class Fates(NamedTuple):
    """Each is [column], and is NaN where a formula is out of range for such a fish."""

    mass: Array
    standard_error: Array
    allowance: Array
    mean_length: Array
    length_error: Array  # its standard error


def fates(study: Study, fine: System, density: Density) -> Fates:
    """The sums that the fish feel are those of the fine mesh, and the user's mesh guides the rest."""
    draws = study.environments[MEAN, 0]
    layout = Layout(study.scenario)
    fine_seasons, passages = year_at(fine, density)
    felt = layout.felt(Measures(fine, 0, draws, fine_seasons).of(passages)[0])
    if density == "rare":
        felt = held_with_mates(felt)

    scenario = study.scenario
    system = System(scenario)
    if scenario.mesh.rule == "midpoint":  # The same points, without that rule's leaks.
        system = System(scenario.with_values({"mesh.rule": "cell"}))
    seasons, _ = year_at(system, density)
    measures = Measures(system, 0, draws, seasons)
    yearly = Yearly(system, seasons)
    nodes, _, states = yearly.shape
    work = study.effort * min(_BUDGET / (nodes * states), _MOST_FOR_A_COLUMN)
    spawning = [s for s, season in enumerate(seasons) if season.per_egg.any()]
    program = restarting(scenario, study.display)
    seed = study.seed_for("kernel")

    def of_column(column: int, report: Update) -> tuple[float, ...]:
        female = np.zeros(nodes * states)
        female[column] = 1
        fish = yearly.among_groups(female.reshape(yearly.shape))
        parts = [Part(fish > 0, NEVER), *(Part(fish > 0, s, recruits_alone=True) for s in spawning)]
        expected = expectation(seasons, measures, fish, parts)
        times = work / len(parts) / expected.work.clip(TINY) / REPLICATES
        begun = begun_as(parts, expected, times, width=0)
        begun["source"] = 0

        engine = Restarts(program, seed + column, pause=lambda: report(0))
        sums = np.zeros((REPLICATES, 2))  # the females, and their summed length
        for part in range(len(parts)):
            starts = begun[[part]].repeat(REPLICATES)
            try:
                year = engine.run(0, draws[None], bins_of(system.grid, fish), starts, felt)
            except FormulaError:
                return (np.nan,) * len(Fates._fields)
            sums += year.length_sums[:, :, yearly.female, :2].sum(axis=1) / times[part]
        allowance = layout.counts(unseen(expected, times))[:, yearly.female].sum()
        report(1)
        return _summary(sums, allowance, scenario.length.min)

    with study.display.bar("kernel") as update:
        threads = study.executor.threads
        columns = run_all(of_column, range(nodes * states), threads=threads, update=update)
    return Fates(*np.array(columns).T)


def _summary(sums: Array, allowance: float, shortest: float) -> tuple[float, ...]:
    females, lengths = sums.T
    mass = females.mean()
    if mass == 0:
        return 0.0, 0.0, allowance, np.nan, np.nan
    above_shortest = lengths.mean() / mass
    length_error = standard_error(lengths - above_shortest * females) / mass
    return mass, float(standard_error(females)), allowance, shortest + above_shortest, length_error
