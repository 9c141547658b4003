"""Lambda as a measure of `sweep` and `sensitivity`."""

from collections.abc import Sequence

import numpy as np

from ibmcarp.ensemble.restarts import restarting
from ibmcarp.errors import InputError
from ibmcarp.questions.analysis.caveats import caveats
from ibmcarp.questions.analysis.following import Work
from ibmcarp.questions.analysis.populations import growth_rates
from ibmcarp.questions.analysis.subject import Subject, checked_year
from ibmcarp.questions.experiment import Experiment
from ibmcarp.scenario import Scenario
from ipmref.internal import at_draw
from ipmref.scenario import Array

LAMBDA = "lambda"


def take_year(experiment: Experiment, measures: Sequence[str], year: int | None) -> dict[str, int]:
    """Check the option `year`, and return it as a setting if lambda is measured."""
    if LAMBDA not in measures:
        if year is not None:
            raise InputError('year is for the measure "lambda". Ask for that, or leave it out.')
        return {}
    from_0 = checked_year(year or 0, experiment.scenario)
    experiment.year = int(year or 0)
    counted = experiment.counted
    if counted.above is not None or counted.nodes or counted.of != "females":
        problem = "Lambda is that of all the wild females, whatever --of, --above and --node say"
        if len(measures) == 1:
            raise InputError(f"{problem}. Leave them out.")
        experiment.remark(f"{problem}.")
    return {"year": experiment.scenario.calendar_start + from_0}


def lambdas(experiment: Experiment, scenario: Scenario, engine: str, replicates: int) -> Array:
    """Return the IPM's value in each draw of the parameters, or that of some populations of individuals."""
    if scenario.uncertain and engine != "ipm":
        raise InputError(
            "With [[uncertain]], lambda is found for each draw in the IPM. Use --engine ipm."
        )
    if scenario.uncertain:
        draws = experiment.parameters(scenario, range(replicates))
        return np.concatenate(
            [lambdas(experiment, at_draw(scenario, draw), engine, 1) for draw in draws]
        )

    year = checked_year(experiment.year, scenario)  # A variant can have other years.
    subject = Subject(experiment.for_the_ipm(scenario), year)
    for note in caveats(subject):
        experiment.remark(note)
    if scenario.environment.varies:
        experiment.remark(
            "Lambda is that of the mean environment. `analyse` has the stochastic one."
        )
    growth_rate = subject.growth_rate
    if engine == "ipm":
        return np.array([growth_rate])
    if growth_rate == 0:  # There is no structure for the individuals to start from.
        return np.zeros(replicates)
    program = restarting(scenario, experiment.display, keeps_fish=True)
    rates = growth_rates(Work(subject, program, experiment.seed, 1.0, lambda: None), replicates)
    if np.isnan(rates).any():
        experiment.remark(
            "Where the individuals give no lambda, their populations died out or grow by too rare an event, and more "
            "replicates will not help. Use --engine ipm."
        )
    return rates
