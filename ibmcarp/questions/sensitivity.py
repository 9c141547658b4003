"""`sensitivity`: how an outcome answers to each parameter, locally or over their whole ranges."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Unpack

import pandas as pd

from ibmcarp import defaults, options
from ibmcarp.argument_types import typed
from ibmcarp.errors import InputError
from ibmcarp.questions.analysis.as_measure import LAMBDA, take_year
from ibmcarp.questions.elasticity import local_effects
from ibmcarp.questions.events import checked_threshold
from ibmcarp.questions.experiment import Common, Experiment, engines, replicate_count
from ibmcarp.questions.indices import global_effects
from ibmcarp.questions.measurable import require_measurable, take_discount
from ibmcarp.questions.measures import checked_measures, distinct_names
from ibmcarp.questions.response import Response
from ibmcarp.results import Result
from ibmcarp.scenario import Scenario
from ibmcarp.words import CHANCES
from ipmref.internal import number_at
from ipmref.resolved import resolve
from ipmref.scenario import suggest

METHODS = ("local", "morris", "sobol")
_USUAL_SAMPLES = {"morris": 20, "sobol": 128}
# A small step serves where the measure is smooth. These move in jumps, even in the IPM.
_DISCRETE_MEASURES = (*CHANCES, "persistence", "years_to_eradication")
_SMALL_STEP = 0.001
_LARGE_STEP = 0.05


@typed
def sensitivity(
    scenario: Scenario,
    *,
    keys: str | Iterable[str] | Mapping[str, Sequence[float]],
    measure: str = "growth_rate",
    method: str = "local",
    step: float | None = None,
    samples: int | None = None,
    engine: str = "ipm",
    threshold: int = 0,
    replicates: int = defaults.COMPARED_REPLICATES,
    year: int | None = None,
    discount: float | None = None,
    **common: Unpack[Common],
) -> Result:
    """Find how a measure answers to parameters. The table is `sensitivity`.

    Args:
        keys: Scenario keys. For "morris" and "sobol", a mapping from each to its range.
        measure: "growth_rate", which is each year's mean count over the last's, or one of `sweep`'s.
            "local" also gives the table `sensitivity_long_run`, for its geometric mean over the last
            quarter of the run. The global methods take that mean over the whole run.
        method: "local" gives sensitivities and elasticities by central differences. "morris" and
            "sobol" need the extra: pip install ".[sensitivity]".
        step: The relative change for "local": 0.1% in the IPM, and 5% for individuals or a risk.
        samples: Trajectories for "morris" (20), or base samples for "sobol" (128, a power of 2).
        year: For "lambda": the year whose rules are taken, as in `analyse`. 0 if left out.
        discount: As in `sweep`.

    See `Common` for the other options.
    """
    experiment = Experiment("sensitivity", scenario, common)
    (measure,) = checked_measures([measure], "growth_rate", LAMBDA)
    of_lambda = take_year(experiment, [measure], year)
    of_cost = take_discount(experiment, [measure], discount)
    (engine,) = engines(engine)
    require_measurable(experiment, [experiment.scenario], [measure], [engine])
    threshold = checked_threshold(threshold)
    replicates = replicate_count(replicates)
    if method not in METHODS:
        raise InputError(f'method is "{method}". {suggest(method, METHODS)}')
    names = distinct_names(keys)
    has_ranges = isinstance(keys, Mapping)
    needs_ranges = method != "local"
    if not names or has_ranges != needs_ranges:
        raise InputError(
            'Give keys alone for the method "local", and each with its range (KEY=LOW:HIGH) for the others.'
        )
    if method == "local" and samples is not None:
        raise InputError(f'samples is not used by the method "{method}". Leave it out.')
    if method != "local" and step is not None:
        raise InputError(f'step is not used by the method "{method}". Leave it out.')
    base = _own_values(experiment.scenario, names)

    _hold_if_drawn(experiment, base, measure)
    response = Response(experiment, measure, engine, replicates, threshold)
    experiment.average_steps(names, engine)
    experiment.take_notes({key: response.variant({key: value}) for key, value in base.items()})
    with experiment.publishing() as publish:
        with experiment.display.bar("Parameters") as update:
            if isinstance(keys, Mapping):
                samples = _checked_samples(samples, method)
                tables, words = global_effects(response, method, keys, base, samples, update)
            else:
                keys = names
                step = _checked_step(step, measure, engine)
                tables, words = local_effects(response, base, step, update)
        for table in tables.values():
            table["key"] = pd.Categorical(table["key"], names)
        settings = {
            "keys": keys,
            "measure": measure,
            "method": method,
            "step": step,
            "samples": samples,
            "engine": engine,
            "threshold": threshold,
            "replicates": replicates,
            **of_lambda,
            **of_cost,
        }
        return publish(experiment.result(tables, words, **settings))


def _own_values(scenario: Scenario, keys: list[str]) -> dict[str, float]:
    """Return the scenario's value of each key, as an int if it takes only whole numbers."""
    values = {}
    for key in keys:
        values[key] = number_at(scenario, key)
    if "years" in values:
        raise InputError("years is not a parameter. Use sweep to compare horizons.")
    return values


def _hold_if_drawn(experiment: Experiment, base: Mapping[str, float], measure: str) -> None:
    """A key that is set is not drawn. So that all the samples compare, it is drawn in none."""
    scenario = experiment.scenario
    if not scenario.uncertain:
        return
    if measure == "growth_rate":
        experiment.scenario = scenario.with_values({"uncertain": []})
        experiment.remark(
            "The uncertain parameters are taken as written, since a count that is pooled over them "
            "grows as its fastest draws do. For a mean over the draws, use --measure lambda."
        )
        return
    held = scenario.with_values(base)
    if held.uncertain != scenario.uncertain:
        experiment.scenario = held
    if len(resolve(held).drawn) < len(resolve(scenario).drawn):
        experiment.remark("The keys that are varied here are not drawn.")
    if held.uncertain:
        experiment.remark("The measure is a mean over the draws of the uncertain parameters.")


def _checked_samples(samples: int | None, method: str) -> int:
    if samples is None:
        return _USUAL_SAMPLES[method]
    return options.whole("samples", samples, 4, 2**16)


def _checked_step(step: float | None, measure: str, engine: str) -> float:
    if step is not None:
        return options.real("step", step, 1e-8, 0.9)
    if engine == "ipm" and measure not in _DISCRETE_MEASURES:
        return _SMALL_STEP
    return _LARGE_STEP
