"""`sensitivity`: how an outcome answers to each parameter, locally or over their whole ranges."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any, Unpack

import numpy as np
import pandas as pd

from ibmcarp import defaults
from ibmcarp.analysis.experiment import Common, Experiment, engines, replicate_count
from ibmcarp.analysis.intervals import Estimate, exactly, jackknife
from ibmcarp.analysis.measures import Outcome, checked_measures, checked_threshold, measure_words
from ibmcarp.analysis.sweep import changed
from ibmcarp.errors import InputError
from ibmcarp.results import Result
from ibmcarp.runs import options
from ibmcarp.runs.progress import Update
from ibmcarp.runs.tables import stacked
from ibmcarp.scenario import Scenario
from ipmref import ScenarioError
from ipmref.model.base import Array, suggest
from ipmref.model.numbers import number_at

METHODS = ("local", "morris", "sobol")
_RANKED_BY = {"local": "elasticity", "morris": "mu_star", "sobol": "total_order"}

Changes = Mapping[str, float]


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
            The global methods take the growth rate's geometric mean over the years.
        method: "local" gives sensitivities and elasticities by central differences. "morris" and
            "sobol" need the extra: pip install ".[sensitivity]".
        step: The relative change for "local": 0.1% in the IPM, and 5% for individuals or a risk.
        samples: Trajectories for "morris" (20), or base samples for "sobol" (128, a power of 2).

    See `Common` for the other options.
    """
    experiment = Experiment("sensitivity", scenario, common)
    (measure,), (engine,) = checked_measures([measure], "growth_rate"), engines(engine)
    threshold, replicates = checked_threshold(threshold), replicate_count(replicates)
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

    def variant(changes: Changes) -> Scenario:
        return changed(
            experiment, ", ".join(f"{k}={v:g}" for k, v in changes.items()), changes, [measure]
        )

    def sample(changes: Changes) -> Array:
        outcome = Outcome(experiment, variant(changes), engine, replicates, threshold)
        return outcome.totals if measure == "growth_rate" else outcome.values(measure)

    with experiment.publishing() as publish:
        with experiment.display.bar("Parameters") as update:
            if isinstance(keys, Mapping):
                samples = options.whole(
                    "samples", samples or (20 if method == "morris" else 128), 4, 2**16
                )
                table = _global(
                    method, keys, base, variant, sample, samples, experiment.seed, update
                )
            else:
                smooth = engine == "ipm" and measure not in ("risk", "recovered", "persistence")
                step = options.real(
                    "step", (0.001 if smooth else 0.05) if step is None else step, 1e-8, 0.9
                )
                exact = experiment.is_exact(experiment.scenario, engine)
                table = _local(base, step, variant, sample, exact, update)
        table = table.assign(key=pd.Categorical(table["key"], names))
        what = (
            f"the yearly growth rate of the {experiment.what}"
            if measure == "growth_rate"
            else measure_words(measure, experiment, threshold, engine)
        )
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
        return publish(
            experiment.result({"sensitivity": table}, _words(table, method, what), **settings)
        )


def _statistic(sample: Array) -> Any:
    """Return the mean of a value a replicate, or the yearly growth of the mean count."""
    mean = sample.mean(axis=0)
    return mean[1:] / np.where(mean[:-1] > 0, mean[:-1], np.nan) if sample.ndim == 2 else mean


def _sides(
    key: str, value: float, step: float, variant: Callable[[Changes], Scenario]
) -> list[float]:
    """Return the two values to compare. At the edge of what is valid, one is the value itself."""
    change = step * (abs(value) or 1)
    change = max(round(change), 1) if isinstance(value, int) else change
    sides = [value - change, value + change]
    for side in (0, 1):
        try:
            variant({key: sides[side]})
        except ScenarioError:
            if sides[1 - side] == value:
                raise
            sides[side] = value
    return sides


def _local(
    base: Changes,
    step: float,
    variant: Callable[[Changes], Scenario],
    sample: Callable[[Changes], Array],
    exact: bool,
    update: Update,
) -> pd.DataFrame:
    sides = {key: _sides(key, value, step, variant) for key, value in base.items()}
    centre, parts = sample({}), []
    years = {"year": np.arange(centre.shape[1] - 1, dtype=np.int32)} if centre.ndim == 2 else {}
    for done, (key, (low, high)) in enumerate(sides.items(), 1):

        def slopes(
            below: Array,
            above: Array,
            middle: Array,
            width: float = high - low,
            value: float = base[key],
        ) -> Array:
            slope, level = (_statistic(above) - _statistic(below)) / width, _statistic(middle)
            return np.array([slope, slope * value / np.where(level != 0, level, np.nan)])

        found = jackknife(slopes, [sample({key: low}), sample({key: high}), centre])
        found = exactly(found.estimate) if exact else found
        both = {
            name: Estimate(*(v[i] for v in found))
            for i, name in enumerate(("sensitivity", "elasticity"))
        }
        parts.append(stacked(both, key=key, **years))
        update(done / len(sides))
    return pd.concat(parts, ignore_index=True)


def _global(
    method: str,
    ranges: Mapping[str, Sequence[float]],
    base: Changes,
    variant: Callable[[Changes], Scenario],
    sample: Callable[[Changes], Array],
    samples: int,
    seed: int,
    update: Update,
) -> pd.DataFrame:
    try:
        from SALib.analyze import morris, sobol
        from SALib.sample import morris as morris_design
        from SALib.sample import sobol as sobol_design
    except ImportError:
        raise InputError(
            f'The method "{method}" needs SALib. In the project\'s folder: pip install ".[sensitivity]"'
        ) from None
    for key, ends in ranges.items():
        if np.shape(ends) != (2,) or not ends[0] < ends[1]:
            raise InputError(f"The range of {key} is {ends}. Give a low and a higher value.")
    if method == "sobol" and samples & (samples - 1):
        raise InputError(f"samples is {samples}. Sobol's design needs a power of 2, such as 128.")
    problem = {
        "num_vars": len(ranges),
        "names": list(ranges),
        "bounds": [list(ends) for ends in ranges.values()],
    }
    seed = seed % (2**32 - 1) + 1
    design = (
        morris_design.sample(problem, samples, seed=seed)
        if method == "morris"
        else sobol_design.sample(problem, samples, calc_second_order=False, seed=seed)
    )
    points = [
        {k: round(v) if isinstance(base[k], int) else v for k, v in zip(ranges, row, strict=True)}
        for row in design
    ]
    for point in points:
        variant(point)
    outputs = np.empty(len(points))
    for done, point in enumerate(points):
        value = _statistic(sample(point))
        outputs[done] = np.prod(value ** (1 / len(value))) if np.ndim(value) else value
        if np.isnan(outputs[done]):
            raise InputError(
                f"The measure has no value at {point}. Narrow the ranges, or run more years."
            )
        update(done / len(points))
    if np.ptp(outputs) == 0:
        raise InputError(
            f"The measure is {outputs[0]:g} all over these ranges. Widen them, or choose another."
        )
    if method == "morris":
        found, indices = (
            morris.analyze(problem, design, outputs, seed=seed),
            {"mu_star": "mu_star", "mu": "mu", "sigma": "sigma"},
        )
    else:
        found, indices = (
            sobol.analyze(problem, outputs, calc_second_order=False, seed=seed),
            {"first_order": "S1", "total_order": "ST"},
        )
    estimates = {}
    for name, index in indices.items():
        value, half = np.asarray(found[index]), np.asarray(found.get(f"{index}_conf", np.nan))
        estimates[name] = Estimate(value, value - half, value + half)
    return stacked(estimates, key=list(ranges))


def _words(table: pd.DataFrame, method: str, what: str) -> list[str]:
    index = _RANKED_BY[method]
    rows = table[table["measure"] == index].dropna(subset="estimate")
    if not rows["estimate"].any():
        return [f"No key has an effect on {what} that this step and these replicates can show."]
    rows = rows.loc[rows["estimate"].abs().sort_values(ascending=False).index].drop_duplicates(
        "key"
    )
    ranked = [
        f"{row['key']} {Estimate(*row[['estimate', 'lower', 'upper']]).words()}"
        + (f" in year {row['year']}" if "year" in row else "")
        for _, row in rows.iterrows()
    ]
    largest = ", at its largest" * ("year" in rows)
    return [
        f"Of these keys, {rows['key'].iloc[0]} matters most to {what}.",
        f"By {index.replace('_', ' ')}{largest}: {'; '.join(ranked)}.",
    ]
