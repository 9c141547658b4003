"""`mesh` and `eviction`: the IPM's numerical error, in the mean environment."""

import numpy as np
import pandas as pd

from ibmcarp.analysis.check.findings import Row, judged, not_applicable
from ibmcarp.analysis.check.study import MEAN, Study, relative_gaps
from ibmcarp.analysis.check.trajectory import trajectory, with_mesh
from ibmcarp.words import percent
from ipmref import Model, ScenarioError, processes
from ipmref.mesh import LengthMesh
from ipmref.model.base import Array
from ipmref.system import System

_FEWEST_POINTS = 20
_WIDENINGS = (1.25, 1.5, 2, 3)  # of the range
_MOST_POINTS = 1000  # before widening


def mesh(study: Study) -> Row:
    years, own, fine = study.calm_years, study.scenario.mesh.points, study.fine_points
    if years < 1 or not study.own.counts.any():
        return not_applicable("mesh", "there are no fish.")
    ladder = [
        fine >> halvings
        for halvings in range(1, 12)
        if fine >> halvings >= min(own, _FEWEST_POINTS)
    ]
    reference = study.fine.counts[MEAN, : years + 1]
    gaps = {}
    for points in ladder:
        try:
            gaps[points] = relative_gaps(study.on_mesh(points).counts[MEAN, : years + 1], reference)
        except OverflowError:
            gaps[points] = np.full(years + 1, np.inf)
    errors = {points: float(gap.max()) for points, gap in gaps.items()}
    study.tables["check_mesh"] = pd.DataFrame(
        {"points": ladder[::-1], "error": [*errors.values()][::-1]}
    )
    # The finest mesh has an error of its own: the tail of a geometric series, if errors shrink.
    last, before = errors[ladder[0]], errors[ladder[min(1, len(ladder) - 1)]]
    ratio = last / max(before - last, 1e-100)
    left = last * (ratio / (1 - ratio) if ratio < 0.6 else 1.5)
    error, year = errors.get(own, 0) + left, int(gaps.get(own, gaps[ladder[0]]).argmax())
    enough = np.logical_and.accumulate([errors[p] + left <= study.tolerance / 2 for p in ladder])
    if enough[0]:
        advice = f"Use {ladder[int(enough.sum()) - 1]} points or more."
    elif ratio < 0.6:
        halvings = np.ceil(np.log(study.tolerance / 2 / left) / np.log(ratio)).clip(0)
        advice = f'Use about {fine * 2**halvings:,.0f} points, a narrower range, or rule = "cell".'
    else:
        advice = f"It has not settled by {fine} points, so its results depend on the mesh."
    found = (
        f"The mesh of {own} points is off by up to {percent(error)} of a yearly total (year {year}), "
        f"judged against {fine} points over {study.horizon(years)}. {advice}"
    )
    return judged("mesh", error, study.tolerance, passing=found, failing=found)


def eviction(study: Study) -> Row:
    years, length = study.calm_years, study.scenario.length
    if years < 1 or not study.own.counts.any():
        return not_applicable("eviction", "there are no fish.")
    model = with_mesh(study.scenario, min(study.scenario.mesh.points, _MOST_POINTS))
    cut = _shares_cut_off(model, study.environments[MEAN])
    study.tables["check_eviction"] = pd.DataFrame(
        {"year": np.arange(len(cut), dtype=np.int32), "share": cut}
    )
    fate = "lost" if length.eviction == "lose" else "kept in by truncation"
    found = (
        f"Up to {percent(cut.max())} of the fish a year (year {cut.argmax()}) would grow out of "
        f"{length.min:g} to {length.max:g} {length.unit}, and are {fate}."
    )
    try:
        wider = [_widened(model, factor) for factor in _WIDENINGS]
        totals = [
            trajectory(m, study.environments[:1]).counts[0, : years + 1] for m in (model, *wider)
        ]
    except (ScenarioError, OverflowError):
        found += " The effect is not known, since some rate is not valid over a wider range."
        return judged("eviction", cut.max(), study.tolerance, passing=found, failing=found)
    effects = [float(relative_gaps(total, totals[-1]).max()) for total in totals]
    found += f" The range changes a yearly total by up to {percent(effects[0])}."
    best = next(
        m for m, e in zip((model, *wider), effects, strict=True) if e <= study.tolerance / 2
    )
    if best is model:
        found += " It is wide enough."
    elif best is wider[-1]:
        found += " Even three times the range may be too little: check the tails of the lengths."
    else:
        rule = ' and eviction = "truncate"' * (length.eviction == "lose")
        found += f" Use {best.length.min:.4g} to {best.length.max:.4g} with {best.mesh.points} points{rule}."
    return judged("eviction", effects[0], study.tolerance, passing=found, failing=found)


def _widened(model: Model, factor: float) -> Model:
    """Return the model with more cells of the same width at both ends, from which none is lost."""
    length, points = model.length, model.mesh.points
    width, extra = LengthMesh(model).width, round(points * (factor - 1))
    below = min(int(length.min / width), extra)
    ends = {
        "length.min": max(length.min - below * width, 0),
        "length.max": length.max + extra * width,
    }
    return model.with_values(
        ends | {"mesh.points": points + below + extra, "length.eviction": "truncate"}
    )


def _shares_cut_off(model: Model, draws: Array) -> Array:
    """Return, for each year, the share of the growing fish whose next length is out of range."""
    system = System(model)
    # Integrated columns fall short of 1 by exactly what lies outside.
    leaky = System(model.with_values({"length.eviction": "lose", "mesh.rule": "cell"}))
    ones = np.ones(system.shape)
    fish, cut = processes.initial(system), np.zeros(len(draws))
    for year, row in enumerate(draws):
        outside = [
            1 - processes.grow(ones, b, backward=True) for b in leaky.in_year(year, row).biology
        ]
        for season, (biology, controls) in enumerate(system.seasons(year, row)):
            growing = processes.survive(processes.move(fish, controls), biology)
            cut[year] += (growing * outside[season].clip(0)).sum() / max(growing.sum(), 1e-100)
            fish = processes.run_season(fish, biology, controls, row[:1])
    return cut
