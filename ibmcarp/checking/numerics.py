"""`mesh` and `eviction`: the IPM's numerical error, in the mean environment."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from ibmcarp.checking.findings import Row, judged, not_applicable
from ibmcarp.checking.study import MEAN, Study, judged_size, relative_gaps
from ibmcarp.checking.trajectory import trajectory, with_mesh
from ibmcarp.words import percent, to_within
from ipmref import Model, ScenarioError
from ipmref.internal import LengthMesh, System, processes
from ipmref.scenario import Array

_FEWEST_POINTS = 20
_WIDENINGS = (1.25, 1.5, 2, 3)  # of the range
_MOST_POINTS = 1000  # before widening


class Error(NamedTuple):
    """The largest relative error in any node, group and year."""

    share: float
    year: int
    node: int
    group: int
    found: float
    truth: float

    def where(self, study: Study) -> str:
        show = to_within(abs(self.found - self.truth) / 10)
        place = f"{study.cell(self.node, self.group)} in year {self.year}"
        return f"{place}: {show(self.found)} fish against {show(self.truth)}"


def largest_error(counts: Array, truth: Array) -> Error:
    shares = np.abs(counts - truth) / judged_size(truth)
    year, node, group = place = tuple(map(int, np.unravel_index(shares.argmax(), shares.shape)))
    share = max(shares[place], relative_gaps(counts, truth).max())
    return Error(float(share), year, node, group, counts[place], truth[place])


def _mesh_error(study: Study, points: int, *, as_truth: bool = False) -> Error:
    span = MEAN, slice(study.calm_years + 1)
    try:
        counts = study.on_mesh(points, as_truth=as_truth).counts[span]
    except OverflowError:
        return Error(np.inf, 0, 0, 0, np.inf, 0)
    return largest_error(counts, study.fine.counts[span])


def mesh(study: Study) -> Row:
    years = study.calm_years
    own = study.scenario.mesh.points
    fine = study.fine_points
    if years < 1 or not study.own.counts.any():
        return not_applicable("mesh", "there are no fish.")
    ladder = [
        fine >> halvings
        for halvings in range(1, 12)
        if fine >> halvings >= min(own, _FEWEST_POINTS)
    ]
    errors = {points: _mesh_error(study, points).share for points in ladder}
    study.tables["check_mesh"] = pd.DataFrame(
        {"points": ladder[::-1], "error": [*errors.values()][::-1]}
    )
    # The finest mesh has an error of its own: the tail of a geometric series, if errors shrink.
    last = _mesh_error(study, fine // 2, as_truth=True).share
    before = _mesh_error(study, fine // 4, as_truth=True).share
    ratio = last / max(before - last, 1e-100)
    left = last * (ratio / (1 - ratio) if ratio < 0.6 else 1.5)
    enough = np.logical_and.accumulate([errors[p] + left <= study.tolerance / 2 for p in ladder])
    if enough[0] and study.has_steps:
        advice = f"Use {ladder[int(enough.sum()) - 1]} points, or twice or four times that. "
        advice += "With a step curve, other numbers can do worse."
    elif enough[0]:
        advice = f"Use {ladder[int(enough.sum()) - 1]} points or more."
    elif study.has_steps and left <= study.tolerance / 2:
        advice = "Choose the points or the range so that a cell ends at each step's threshold."
    elif ratio < 0.6:
        halvings = np.ceil(np.log(study.tolerance / 2 / left) / np.log(ratio)).clip(0)
        advice = f'Use about {fine * 2**halvings:,.0f} points, a narrower range, or rule = "cell".'
    else:
        advice = f"It has not settled by {fine} points, so its results depend on the mesh."
    worst = _mesh_error(study, own)
    error = worst.share + left
    where = f" ({worst.where(study)})" if worst.share > study.tolerance / 100 else ""
    found = (
        f"The mesh of {own} points is off by up to {percent(error)} in a node and group{where}, "
        f"judged against {fine} points over {study.horizon(years)}. {advice}"
    )
    return judged("mesh", error, study.tolerance, passing=found, failing=found)


def eviction(study: Study) -> Row:
    years = study.calm_years
    length = study.scenario.length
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
    worst = largest_error(totals[0], totals[-1])
    effects = [largest_error(total, totals[-1]).share for total in totals]
    where = f" ({worst.where(study)})" if worst.share > study.tolerance / 100 else ""
    found += f" The range changes a node and group by up to {percent(worst.share)}{where}."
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
    length = model.length
    points = model.mesh.points
    width = LengthMesh(model).width
    extra = round(points * (factor - 1))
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
    fish = processes.initial(system)
    cut = np.zeros(len(draws))
    for year, row in enumerate(draws):
        outside = [
            1 - processes.grow(ones, b, backward=True) for b in leaky.in_year(year, row).biology
        ]
        for season, (biology, controls) in enumerate(system.seasons(year, row)):
            growing = processes.survive(processes.move(fish, controls), biology)
            cut[year] += (growing * outside[season].clip(0)).sum() / max(growing.sum(), 1e-100)
            fish = processes.run_season(fish, biology, controls, row[:1])
    return cut
