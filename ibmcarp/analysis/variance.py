"""`variance`: demographic against environmental chance, and the size at which the IPM misleads."""

from typing import NamedTuple, Unpack

import numpy as np
import pandas as pd

from ibmcarp.analysis.check.trajectory import workload
from ibmcarp.analysis.experiment import Common, Experiment
from ibmcarp.analysis.intervals import Estimate, exactly, jackknife
from ibmcarp.results import Result
from ibmcarp.runs import options
from ibmcarp.runs.tables import grid, stacked
from ibmcarp.scenario import Scenario
from ibmcarp.words import number, percent
from ipmref.model.base import Array
from ipmref.model.scaling import scaled
from ipmref.model.schedule import Schedule
from ipmref.system import features_without_expectation

_RATIO = 3  # between one size and the next
_RUNG_REPLICATES = 30
_MOST_WORK = 6e9  # fish-seasons at one size
_MOST_RUNGS = 14


class Rung(NamedTuple):
    scale: float
    start: float  # the IPM's count at the start
    fewest: float  # and at its lowest
    gap: Estimate  # in the worst year: the root mean square of individuals over IPM, less 1


def variance(
    scenario: Scenario,
    *,
    environments: int = 50,
    replicates: int = 4,
    tolerance: float = 0.2,
    **common: Unpack[Common],
) -> Result:
    """Split the variance of the count, and find the size below which the IPM misleads.

    Args:
        environments: How many sequences of the environment to draw.
        replicates: How many replicates share each.
        tolerance: The IPM misleads if, in some year, a replicate's typical gap from the IPM of
            its own environment is more than this share.

    See `Common` for the other options. The tables are `variance` and `variance_scales`.
    """
    experiment = Experiment("variance", scenario, common)
    environments = options.whole("environments", environments, 3, 10**6)
    replicates = options.whole("replicates", replicates, 2, 10**6)
    tolerance = options.real("tolerance", tolerance, 1e-3, 0.9)
    with experiment.publishing() as publish:
        parts = _parts(experiment, environments, replicates)
        no_ipm = features_without_expectation(Schedule(experiment.scenario))
        rungs = [] if no_ipm else _ladder(experiment, tolerance)
        scales = pd.DataFrame(
            [(*r[:3], *r.gap) for r in rungs], columns=[*Rung._fields, "lower", "upper"]
        )
        years = grid(year=range(experiment.scenario.years + 1))
        tables = {"variance": stacked(parts, **years), "variance_scales": scales}
        words = [
            _parts_words(experiment, parts),
            f"The IPM has no expectation for {', '.join(no_ipm)}.",
        ]
        words = words if no_ipm else [_limit_words(experiment, rungs, tolerance), words[0]]
        settings = {"environments": environments, "replicates": replicates, "tolerance": tolerance}
        return publish(experiment.result(tables, words, **settings))


def _parts(experiment: Experiment, environments: int, replicates: int) -> dict[str, Estimate]:
    """A one-way analysis of variance, with the environments as its groups."""
    scenario, total = experiment.scenario, environments * replicates
    draws = experiment.environments(scenario, range(environments))
    counts = experiment.individuals(
        scenario, range(total), draws=draws.repeat(total // len(draws), 0), bar=True
    ).totals
    nested = counts.reshape(environments, replicates, -1)

    def within(values: Array) -> Array:
        return values.var(axis=1, ddof=1).mean(axis=0)

    def between(values: Array) -> Array:
        spread = values.mean(axis=1).var(axis=0, ddof=1) - within(values) / replicates
        return spread if experiment.varies(scenario) else np.zeros_like(spread)

    statistics = {
        "demographic": within,
        "environmental": between,
        "demographic_share": lambda values: within(values) / (within(values) + between(values)),
    }
    most = {"demographic_share": 1}
    return {
        name: Estimate(*(np.clip(v, 0, most.get(name)) for v in jackknife(statistic, [nested])))
        for name, statistic in statistics.items()
    }


def _rung(experiment: Experiment, scale: float) -> Rung:
    scenario, replicates = scaled(experiment.scenario, scale), range(_RUNG_REPLICATES)
    counts = experiment.individuals(scenario, replicates, bar=True).totals
    ipm = np.broadcast_to(
        experiment.ipm(scenario, experiment.environments(scenario, replicates)), counts.shape
    )
    mean = ipm.mean(axis=0)
    if not mean.any():
        return Rung(scale, 0, 0, exactly(np.inf))
    squares = ((counts - ipm) / mean.clip(1e-100))[:, mean > 0] ** 2
    gap = jackknife(lambda values: np.sqrt(values.mean(axis=0).max()), [squares])
    return Rung(
        scale, mean[mean > 0][0], mean[mean > 0].min(), gap._replace(lower=max(gap.lower, 0))
    )


def _ladder(experiment: Experiment, tolerance: float) -> list[Rung]:
    """Step up or down from the scenario's own size until the gap crosses the tolerance."""
    load = workload(experiment.scenario, experiment.environments(experiment.scenario, range(1))[0])
    largest = min(
        _MOST_WORK / _RUNG_REPLICATES / max(load.work.sum(), 1),
        experiment.max_fish / 20 / max(load.peak.max(), 1),
    )
    rungs = [_rung(experiment, 1.0)]
    misleads = rungs[0].gap.estimate > tolerance
    while (rungs[-1].gap.estimate > tolerance) == misleads and len(rungs) < _MOST_RUNGS:
        scale = rungs[-1].scale * (_RATIO if misleads else 1 / _RATIO)
        if misleads and scale > largest:
            break
        rungs.append(_rung(experiment, scale))
    return sorted(rungs)


def _limit_words(experiment: Experiment, rungs: list[Rung], tolerance: float) -> str:
    own = next(rung for rung in rungs if rung.scale == 1)
    misleads = (
        f"The IPM misleads, by more than {percent(tolerance)} in a typical replicate's worst year,"
    )
    here = (
        f"this scenario's fall to {number(own.fewest)}, with a gap of {percent(own.gap.estimate)}."
    )
    sound = [rung for rung in rungs if rung.gap.estimate <= tolerance]
    if not sound:
        top = rungs[-1]
        return f"{misleads} even with at least {number(top.fewest)} {experiment.what}, the most that was run; {here}"
    first = sound[0]
    if first.gap.estimate == 0 or first is rungs[0]:
        return f"The IPM did not mislead at any size that was run, down to {number(first.fewest)} {experiment.what}."
    # The gap falls as N^-1/2, which places the crossing below the first sound size.
    below = rungs[rungs.index(first) - 1].fewest
    limit = Estimate(*(max(first.fewest * (gap / tolerance) ** 2, below) for gap in first.gap))
    return f"{misleads} when the {experiment.what} at their fewest are below about {limit.words()}; {here}"


def _parts_words(experiment: Experiment, parts: dict[str, Estimate]) -> str:
    if not experiment.varies(experiment.scenario):
        return "The environment does not vary, so all the variance is demographic."
    share = parts["demographic_share"]
    if np.isnan(share.estimate).all():
        return "The count does not vary between replicates."
    early, peak = int(np.isnan(share.estimate).argmin()), int(np.nanargmax(share.estimate))
    first, most = (
        Estimate(*(values[year] for values in share)).words(percent) for year in (early, peak)
    )
    return (
        f"Demographic chance makes {first} of the variance in year {early}, and at most {most}, "
        f"in year {peak}. The environment makes the rest."
    )
