"""`convergence`: a replicate's error falls as N^-1/2. Also the bias at the user's own size."""

import numpy as np
import pandas as pd
from scipy import special

from ibmcarp.checking.findings import ALPHA, Row, judged, not_applicable
from ibmcarp.checking.statistics import t_limit
from ibmcarp.checking.study import DRAWN, Study, relative_gaps, years_before
from ibmcarp.checking.trajectory import trajectory, without_sparse_spawning
from ibmcarp.errors import RunStopped
from ibmcarp.words import number
from ipmref.scenario import MOTHERS, Array

_BUDGET = 3e8  # fish-seasons at the largest scale
_RUNGS = {1: 200, 10: 100, 100: 32, 1000: 12}  # scale over the smallest: replicates
_FEWEST = (50, 150, 500, 1500)  # females at the smallest scale; more if they are spread thin
_OWN_BUDGET = 1.5e8
_OWN_REPLICATES = (8, 400)


def convergence(study: Study) -> Row:
    row = _slope(study)
    return row._replace(message=f"{row.message} {_own_bias(study)}")


def _ladder(study: Study) -> tuple[float, int]:
    """Return the smallest scale, and the most years for which all the scales can be tested."""
    counts = study.own.counts[DRAWN]
    females = counts[..., np.isin(study.groups, MOTHERS)].sum(axis=(1, 2))
    fish = np.where(females > 0, females, counts.sum(axis=(1, 2)))
    fewest = np.minimum.accumulate(np.where(fish > 0, fish, np.inf))[1:]
    top = max(_RUNGS)
    best = (0.0, 0)
    for wanted in _FEWEST:
        too_dear = wanted / fewest * top > study.largest_scale(_BUDGET, _RUNGS[top])
        years = min(years_before(np.r_[False, too_dear]), study.calm_years)
        if years > best[1] and (smallest := float(wanted / fewest[years - 1])):
            years = min(_years_with_parents(study, smallest * rung, years) for rung in _RUNGS)
            best = max(best, (smallest, years), key=lambda choice: choice[1])
    return best


def _years_with_parents(study: Study, scale: float, years: int) -> int:
    """Return the years in which nodes with few parents add little to the sampling error."""
    resized = study.resized(scale, years)
    sequence = study.environments[DRAWN, :years]
    full = trajectory(resized, sequence[None]).counts[0]
    stray = relative_gaps(without_sparse_spawning(resized, sequence), full)
    return years_before(stray**2 * full.sum(axis=(1, 2)) > 0.04)


def _slope(study: Study) -> Row:
    smallest, years = _ladder(study)
    if not smallest:
        return not_applicable(
            "convergence", "there are too few fish, or too many, to span 1 to 1,000."
        )
    scales = smallest * np.array(list(_RUNGS))
    errors = []
    for scale, (rung, replicates) in zip(scales, _RUNGS.items(), strict=True):
        totals = study.simulate(f"scale x{rung}", scale, years, replicates).counts.sum(axis=(2, 3))
        expected = scale * study.expected(scale, years, DRAWN)[0].sum(axis=(1, 2))
        errors.append((totals - expected) / expected.clip(1e-100) * (expected > 0))
    years = years_before(errors[0].std(axis=0) > 0.3)
    if years < 1 or errors[0][:, 1 : years + 1].std(axis=0).max() < 1e-9:
        why = "chance rules from the start" if years < 1 else "the count never varies"
        return not_applicable("convergence", f"{why}.")
    squares = [(error[:, 1 : years + 1] ** 2).mean(axis=1) for error in errors]
    slope, error = _fit(scales, squares)
    half = t_limit(0.05, 1, 30) * error
    typical = study.own.counts[DRAWN, 1 : years + 1].sum(axis=(1, 2)).mean()
    study.tables["check_convergence"] = pd.DataFrame(
        {
            "scale": scales,
            "fish": scales * typical,
            "replicates": list(_RUNGS.values()),
            "error": [np.sqrt(square.mean()) for square in squares],
        }
    )
    found = (
        f"From {number(scales[0] * typical)} to {number(scales[-1] * typical)} fish, over "
        f"{study.horizon(years)}, a replicate's error has a slope of {slope:.3f} "
        f"(95% interval {slope - half:.3f} to {slope + half:.3f})"
    )
    return judged(
        "convergence",
        abs(slope + 0.5) / error,
        t_limit(ALPHA, 1, 30),  # wider than the normal limit, for the skew of a log mean square
        passing=f"{found}, as chance alone would give.",
        failing=f"{found}, where chance alone gives -0.5. The IPM is not the individuals' limit.",
    )


def _fit(scales: Array, squares: list[Array]) -> tuple[float, float]:
    """Return the slope of log error on log scale, and its standard error.

    Each rung's mean square is taken as gamma, with a shape that all rungs estimate together.
    """
    sizes = np.array([len(square) for square in squares])
    relative = np.concatenate([square / square.mean().clip(1e-100) for square in squares])
    shape = sizes / max(relative.var(), 1e-9)
    means = np.array([square.mean() for square in squares]).clip(1e-100)
    logs = (np.log(means) - special.digamma(shape) + np.log(shape)) / 2
    sd = np.sqrt(special.polygamma(1, shape)) / 2
    # The smallest rung may be off the asymptote by a few percent, however many replicates it has.
    sd[0] = np.hypot(sd[0], 0.03)
    (slope, _), covariance = np.polyfit(np.log(scales), logs, 1, w=1 / sd, cov="unscaled")
    return float(slope), float(np.sqrt(covariance[0, 0]))


def _own_bias(study: Study) -> str:
    """Compare the yearly totals at the scenario's own size, each replicate in its own environment."""
    least, most = _OWN_REPLICATES
    years = years_before(np.r_[False, study.largest_scale(4 * _OWN_BUDGET, least) < 1])
    if years < 1:
        return "The scenario's own size is too large to measure its bias."
    most = 4 * least if study.scenario.environment.sources else most  # Each has an IPM of its own.
    replicates = int(np.clip(_OWN_BUDGET * study.effort / max(study.work(years), 1), least, most))
    run = study.ensemble("own size", 1, years, replicates)
    try:
        run.run(study.executor, "own size")
    except RunStopped:
        return "At the scenario's own size, a replicate grew too large to measure the bias."
    ipm = trajectory(run.scenario, run.draws).counts.sum(axis=(2, 3))
    gaps = run.counts.sum(axis=(2, 3)) - ipm
    expected = ipm.mean(axis=0)
    gap = gaps.mean(axis=0)
    error = gaps.std(axis=0, ddof=1) / replicates**0.5
    columns = {"ipm": expected, "individuals": expected + gap, "standard_error": error}
    study.tables["check_bias"] = pd.DataFrame(
        {"year": np.arange(years + 1, dtype=np.int32)} | columns
    )
    clear = (np.abs(gap) > t_limit(0.01, years, replicates) * error + 1e-9) & (expected >= 1)
    relative = gap / expected.clip(1e-100)
    year = int(np.where(clear, np.abs(relative), 0).argmax()) if clear.any() else years
    # The widest gap is chosen among the years, so its margin must hold for them all.
    compared = years if clear.any() else 1
    margin = t_limit(0.05, compared, replicates) * error[year] / max(expected[year], 1e-100)
    size = f"{relative[year]:+.2%} from the IPM in year {year} (give or take {margin:.2%})"
    if clear.any():
        return (
            f"Finding: at the scenario's own size, the individuals' mean total is as far as {size}."
        )
    if expected[year] < 1:
        return f"At the scenario's own size, {replicates} replicates show no clear bias."
    return f"At the scenario's own size, {replicates} replicates show no clear bias: {size}."
