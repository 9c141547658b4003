"""`eviction`: the error that comes of the range of lengths."""

import re

import numpy as np
import pandas as pd

from ibmcarp.checking.findings import Row, judged, not_applicable
from ibmcarp.checking.numerics import advised_error, could_have_seen, has_no_fish, largest_error
from ibmcarp.checking.statistics import TINY
from ibmcarp.checking.study import Study
from ibmcarp.checking.trajectory import trajectory, with_mesh
from ibmcarp.words import percent
from ipmref import Model, ScenarioError
from ipmref.errors import FormulaError
from ipmref.internal import Course, LengthMesh, System, processes
from ipmref.scenario import Array

_WIDENINGS = (1.25, 1.5, 2, 3)  # of the range
_MOST_POINTS = 1000  # before widening
# The columns of the shares that are cut off.
_GROWING = 0
_RECRUITS = 1
_KEYS = ("eviction", "recruit_eviction")
_LOGARITHM = re.compile(r"log|\bln\b", re.IGNORECASE)
_FATES = {"lose": "lost", "truncate": "kept in by truncation", "clamp": "kept at its ends"}


def eviction(study: Study) -> Row:
    """Test the scenario's range against the widest one. The limit is the tolerance, and

        statistic = largest relative gap of a count from that on the widest range.

    If the IPM cannot be run on a wider range, `_without_a_wider_range` judges it.
    """
    if has_no_fish(study):
        return not_applicable("eviction", "there are no fish.")
    model = with_mesh(study.scenario, min(study.scenario.mesh.points, _MOST_POINTS))
    if any(getattr(model.length, key) == "lose" for key in _KEYS):
        # The wider ranges lose no fish, so what midpoints lose within the range would be blamed on it.
        model = with_mesh(model, model.mesh.points, "cell")
    by_environment = [_shares_cut_off(model, study.environments[one]) for one in study.ipm.calm]
    cut_off = np.max(by_environment, axis=0)
    study.tables["check_eviction"] = pd.DataFrame(
        {"year": np.arange(len(cut_off), dtype=np.int32), "share": cut_off[:, _GROWING]}
    )
    found = _describe_cut_off(model, cut_off)

    try:
        wider_models = [_widened(model, factor) for factor in _WIDENINGS]
        own_counts = _counts(study, model)
        wider_counts = [_counts(study, wider) for wider in wider_models]
    except (ScenarioError, FormulaError, OverflowError):
        return _without_a_wider_range(study, model, cut_off, found)

    worst = largest_error(study, own_counts, truth=wider_counts[-1])
    found += (
        f" The range changes a node and group by up to {percent(worst.share)}{worst.where(study)}."
    )
    if worst.share <= advised_error(study):
        found += " It is wide enough."
        if not _can_be_negative(model) and cut_off.max() > study.tolerance:
            found += " Below 0 was not tried: if the state can be negative, give a negative min."
    else:
        found += f" {_advice(study, wider_models, wider_counts)}"
    passing = f"{found} {could_have_seen(study)}"
    return judged("eviction", worst.share, study.tolerance, passing=passing, failing=found)


def _counts(study: Study, model: Model) -> Array:
    """Return counts[environment, census, node, group], in the environments that differ."""
    return trajectory(model, study.environments[list(study.ipm.calm)]).counts


def _without_a_wider_range(study: Study, model: Model, cut_off: Array, found: str) -> Row:
    """Judge what the fish that leave the range come to, with their descendants.

    That is the gap between losing them and keeping them at its ends. Truncated recruits never leave.
    """
    keys = ["length.eviction"]
    if model.length.recruit_eviction != "truncate":
        keys.append("length.recruit_eviction")
    by_cells = {"mesh.rule": "cell"}
    found += " Some rate is not valid over a wider range, so none was tried."
    try:
        lost = _counts(study, model.with_values(by_cells | dict.fromkeys(keys, "lose")))
        kept = _counts(study, model.with_values(by_cells | dict.fromkeys(keys, "clamp")))
    except (FormulaError, OverflowError):
        share = float(cut_off.sum())
        found += f" Over all the years, those shares add up to {percent(share)}."
    else:
        worst = largest_error(study, lost, truth=kept)
        share = worst.share
        found += (
            f" Losing those fish, in place of keeping them at its ends, changes a node and group by up to "
            f"{percent(share)}{worst.where(study)}."
        )
    failing = f"{found} Hold each rate within its limits, as pmin does, and check again."
    passing = f"{found} {could_have_seen(study)}"
    return judged("eviction", share, study.tolerance, passing=passing, failing=failing)


def _describe_cut_off(model: Model, cut_off: Array) -> str:
    length = model.length
    described = (
        f"Up to {percent(cut_off[:, _GROWING].max())} of the fish a year "
        f"(year {model.calendar_start + cut_off[:, _GROWING].argmax()}) would "
        f"grow out of {length.min:g} to {length.max:g} {length.unit}, and are {_FATES[length.eviction]}."
    )
    if length.recruit_eviction != "truncate":
        fate = _FATES[length.recruit_eviction]
        described += f" Up to {percent(cut_off[:, _RECRUITS].max())} of the recruits fall outside, and are {fate}."
    return described


def _advice(study: Study, wider_models: list[Model], wider_counts: list[Array]) -> str:
    """Name the narrowest of the wider ranges that agrees with the widest."""
    truth = wider_counts[-1]
    for model, counts in zip(wider_models[:-1], wider_counts[:-1], strict=True):
        if largest_error(study, counts, truth).share <= advised_error(study):
            length = model.length
            advice = f"Use {length.min:.4g} to {length.max:.4g} with {model.mesh.points} points"
            for key in _KEYS:
                if getattr(study.scenario.length, key) == "lose":
                    advice += f' and {key} = "truncate"'
            return f"{advice}."
    return "Even three times the range may be too little: check the tails of the lengths."


def _can_be_negative(model: Model) -> bool:
    """A range that starts at 0 or more is taken to be of a length, unless its unit is a logarithm."""
    return model.length.min < 0 or bool(_LOGARITHM.search(model.length.unit))


def _widened(model: Model, factor: float) -> Model:
    """Return the model with more cells of the same width at both ends, from which none is lost."""
    length = model.length
    points = model.mesh.points
    mesh = LengthMesh(model)
    cells_above = round(points * (factor - 1))
    cells_below = cells_above
    shortest = length.min - cells_below * mesh.width
    if not _can_be_negative(model):
        cells_below = min(int(length.min / mesh.width), cells_above)
        shortest = max(length.min - cells_below * mesh.width, 0)
    changes: dict[str, object] = {
        "length.min": shortest,
        "length.max": length.max + cells_above * mesh.width,
        "mesh.points": points + cells_below + cells_above,
    }
    for key in _KEYS:
        if getattr(length, key) == "lose":
            changes[f"length.{key}"] = "truncate"
    return model.with_values(changes)


def _shares_cut_off(model: Model, draws: Array) -> Array:
    """Return [year, 2]: the shares of the growing fish, and of the recruits, that are out of range.

    With n(z) the fish about to grow and G the growth kernel, it is the sum over the seasons of

        sum_z n(z) (1 - integral of G(z', z) over z' in the range) / sum_z n(z),

    and at most 1: a fish that is kept in can leave again in the next season.
    """
    system = System(model)
    # Integrated columns fall short of 1 by exactly what lies outside.
    leaks = {"length.eviction": "lose", "length.recruit_eviction": "lose", "mesh.rule": "cell"}
    leaky = System(model.with_values(leaks))
    sealed = None  # It keeps every recruit.
    if model.length.recruit_eviction != "truncate":
        sealed = System(
            model.with_values({"length.recruit_eviction": "clamp", "mesh.rule": "cell"})
        )
    ones = np.ones(system.shape)
    course = Course(system)
    cut_off = np.zeros((len(draws), 2))
    for year, row in enumerate(draws):
        recruitment = row[:1]
        for s, season in enumerate(course.seasons(year, row)):
            fish = course.fish
            leaky_season = leaky.seasons(year, row)[s].given(fish, course.seen)
            if growth := leaky_season.find(processes.growth.Growth):
                outside = (1 - growth.backward(ones)).clip(0)
                growing = season.until(processes.growth.Growth, fish, recruitment).fish
                cut_off[year, _GROWING] += (growing * outside).sum() / max(growing.sum(), TINY)
            if sealed and season.find(processes.spawning.Spawning):
                sealed_season = sealed.seasons(year, row)[s].given(fish, course.seen)
                born = sealed_season.run(fish, recruitment).recruits.sum()
                in_range = leaky_season.run(fish, recruitment).recruits.sum()
                cut_off[year, _RECRUITS] += max(born - in_range, 0) / max(born, TINY)
            course.run(season, recruitment)
    return cut_off.clip(max=1)
