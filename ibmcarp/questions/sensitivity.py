"""`sensitivity`: how an outcome answers to each parameter, locally or over their whole ranges."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Unpack

import pandas as pd

from ibmcarp import defaults, options
from ibmcarp.argument_types import typed
from ibmcarp.errors import InputError
from ibmcarp.questions.elasticity import local_effects
from ibmcarp.questions.experiment import Common, Experiment, engines, replicate_count
from ibmcarp.questions.indices import global_effects
from ibmcarp.questions.measures import checked_measures, checked_threshold
from ibmcarp.questions.response import Response
from ibmcarp.results import Result
from ibmcarp.scenario import Scenario
from ipmref.internal import number_at
from ipmref.scenario import suggest

METHODS = ("local", "morris", "sobol")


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

    See `Common` for the other options.
    """
    experiment = Experiment("sensitivity", scenario, common)
    (measure,) = checked_measures([measure], "growth_rate")
    (engine,) = engines(engine)
    threshold = checked_threshold(threshold)
    replicates = replicate_count(replicates)
    if method not in METHODS:
        raise InputError(f'method is "{method}". {suggest(method, METHODS)}')
    names = [keys] if isinstance(keys, str) else list(dict.fromkeys(keys))
    local = method == "local"
    if not names or isinstance(keys, Mapping) == local:
        raise InputError(
            'Give keys alone for the method "local", and each with its range (KEY=LOW:HIGH) for the others.'
        )
    if (samples if local else step) is not None:
        raise InputError(
            f'{"samples" if local else "step"} is not used by the method "{method}". Leave it out.'
        )
    base = {key: number_at(experiment.scenario, key) for key in names}
    if "years" in base:
        raise InputError("years is not a parameter. Use sweep to compare horizons.")

    response = Response(experiment, measure, engine, replicates, threshold)
    experiment.average_steps(names, engine)
    experiment.take_notes({key: response.variant({key: value}) for key, value in base.items()})
    with experiment.publishing() as publish:
        with experiment.display.bar("Parameters") as update:
            if isinstance(keys, Mapping):
                usual = 20 if method == "morris" else 128
                samples = options.whole("samples", usual if samples is None else samples, 4, 2**16)
                tables, words = global_effects(response, method, keys, base, samples, update)
            else:
                smooth = engine == "ipm" and measure not in ("risk", "recovered", "persistence")
                usual_step = 0.001 if smooth else 0.05
                step = options.real("step", usual_step if step is None else step, 1e-8, 0.9)
                tables, words = local_effects(response, base, step, update)
        for table in tables.values():
            table["key"] = pd.Categorical(table["key"], names)
        settings = {
            "keys": keys if isinstance(keys, Mapping) else names,
            "measure": measure,
            "method": method,
            "step": step,
        }
        settings |= {
            "samples": samples,
            "engine": engine,
            "threshold": threshold,
            "replicates": replicates,
        }
        return publish(experiment.result(tables, words, **settings))
