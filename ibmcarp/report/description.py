"""Figures of a scenario."""

from functools import partial
from itertools import product
from typing import NamedTuple

import numpy as np
from matplotlib.colors import PowerNorm
from matplotlib.figure import Figure

import ipmref
from ibmcarp.argument_types import typed
from ibmcarp.describing.names import GROUP_NAMES
from ibmcarp.describing.values import lengths_reached
from ibmcarp.report.style import explain, literal, panels
from ibmcarp.words import capital
from ipmref import Model
from ipmref.internal import States, as_first_counted, processes
from ipmref.notes import youngest_to_meet
from ipmref.resolved import resolve

_SAMPLED_LENGTHS = 19
_MOST_POINTS = (
    1000  # of a kernel's figure. It has fewer pixels, and drawing takes ten copies of it.
)


class _Spawning(NamedTuple):
    node: str
    season: str


def sampled_fish(scenario: Model) -> States:
    """Return mature fish of some lengths, at each age that matters."""
    z = np.linspace(scenario.length.min, scenario.length.max, _SAMPLED_LENGTHS + 1)[1:]
    age_count = (resolve(scenario).plus_age or 0) + 1
    lengths = np.tile(z, age_count)
    ages = np.arange(age_count).repeat(len(z))
    return States(lengths, ages)


def _most_fecund(scenario: Model, group: str) -> _Spawning:
    """Return where and when a group has most young. Without spawning, the first node and season."""
    written = as_first_counted(resolve(scenario).written, year=0)
    fish = sampled_fish(scenario)

    def fecundity(place: _Spawning) -> float:
        life = written.life(place.node, group, place.season)
        spawning = processes.spawning.chance(life, group, fish)
        brood = processes.spawning.brood(life, group, fish)
        return float(spawning @ brood)

    seasons = [season.name for season in scenario.season if "spawn" in season.processes]
    if not seasons:
        return _Spawning(scenario.nodes[0], scenario.season[0].name)
    places = [_Spawning(node, season) for node, season in product(scenario.nodes, seasons)]
    return max(places, key=fecundity)


@typed
def kernel(
    scenario: Model, *, node: str | None = None, group: str | None = None, season: str | None = None
) -> Figure:
    """The IPM's two kernels. By default, those of the first group where it is most fecund."""
    is_too_fine = scenario.mesh.points > _MOST_POINTS
    if is_too_fine:
        scenario = scenario.with_values({"mesh.points": _MOST_POINTS})
    group = group or resolve(scenario).groups[0]
    most_fecund = _most_fecund(scenario, group)
    node = node or most_fecund.node
    season = season or most_fecund.season
    written = resolve(scenario).written
    age = youngest_to_meet(written, "spawn") if "age" in written.reads.names else 0
    kernels_in = partial(ipmref.kernels, scenario, group=group, season=season, age=age)
    kernels = kernels_in(node=node)
    points = len(kernels.lengths)
    recruit_length = np.zeros((points, points))  # [to, mother]
    for home, share in kernels.settling.items():
        of_home = kernels if home == node else kernels_in(node=home)
        recruit_length += share * of_home.recruit_length.reshape(points, -1)
    recruitment = "Recruitment" if resolve(scenario).reads_stock else "Uncrowded recruitment"
    matrices = {
        "Survival and growth": kernels.growth * kernels.survival,
        recruitment: recruit_length * kernels.fecundity,
    }
    class_width = kernels.lengths[1] - kernels.lengths[0]
    length = scenario.length
    unit = literal(length.unit)
    reach = lengths_reached(scenario)
    is_reached = (kernels.lengths > reach[0] - class_width) & (
        kernels.lengths < reach[1] + class_width
    )
    with panels(2, size=(4.3, 3.2)) as (figure, axes):
        for ax, (name, matrix) in zip(axes, matrices.items(), strict=True):
            greatest = matrix[:, is_reached].max() / class_width
            image = ax.imshow(
                matrix / class_width,
                origin="lower",
                extent=(length.min, length.max, length.min, length.max),
                cmap="cividis",
                norm=PowerNorm(gamma=0.5, vmin=0, vmax=greatest or 1),
                aspect="auto",
            )
            figure.colorbar(image, label=f"Fish per {unit}, from one fish")
            ax.set(xlim=reach, ylim=reach)
            ax.set(title=name, xlabel=f"Length before ({unit})", ylabel=f"Length after ({unit})")
        title = capital(GROUP_NAMES[group])
        if len(scenario.nodes) > 1:
            title += f", node {literal(node)}"
        if len(scenario.season) > 1:
            title += f", season {literal(season)}"
        if "age" in written.reads.names:
            title += f", age {age}"
        if resolve(scenario).reads_stock:
            title += ", at the totals of the start"
        explain(
            axes[0],
            f"What the IPM makes of one fish in year {scenario.calendar_start}, by its length.",
        )
        explain(axes[0], "Shading follows the square root, so that small values show.")
        if is_too_fine:
            explain(axes[0], f"It is drawn on {_MOST_POINTS:,} mesh points.")
        figure.suptitle(title, size="medium")
    return figure
