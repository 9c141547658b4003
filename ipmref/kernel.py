"""The kernels of one node, group and season, as plain arrays for the user."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ipmref import processes
from ipmref.errors import InputError, WrongType, require_whole
from ipmref.model import Model
from ipmref.scenario.base import Array, suggest
from ipmref.system import users_system


@dataclass(frozen=True, eq=False)
class Kernels:
    """Vectors run over `lengths`. A process that the season does not list changes nothing.

    The survival-growth kernel is `growth * survival`. The recruitment kernel is the outer product
    of `recruit_length` and `fecundity`, before density, the environment and the split by group.
    """

    lengths: Array
    staying: Array  # the chance of taking no route
    arriving: dict[str, Array]  # the chance of arriving alive, by destination
    survival: Array
    fecundity: Array  # spawning * eggs * egg_survival, times survival if spawners must survive
    recruit_length: Array  # shares that sum to 1; zeros when the season has no spawning
    growth: Array  # [to, from]
    harvest: Array  # the chance of being taken by any harvest


def kernels(
    model: Model,
    *,
    node: str | None = None,
    group: str = "female",
    season: str | None = None,
    year: int = 0,
    age: int = 0,
    mature: bool = True,
) -> Kernels:
    """Return the arrays that a projection uses. Name the node and season if there are several."""
    require_whole(year=year, age=age)
    if not isinstance(mature, int | np.bool_):
        raise WrongType.of("mature", mature, "True or False")
    year = int(year)
    age = int(age)
    system = users_system(model)
    n = _position("node", node, model.nodes)
    g = _position("group", group, system.groups)
    s = _position("season", season, [entry.name for entry in model.season])
    biology, controls, z = *system.seasons(year)[s], system.mesh.lengths

    ages, maturities = system.stages
    if age < 0:
        raise InputError("age must be 0 or more.")
    stage = min(age, ages - 1) * maturities + (mature and maturities > 1)
    states = slice(stage * len(z), (stage + 1) * len(z))

    def of_cell(rate: Array | None) -> Array:
        return np.ones_like(z) if rate is None else rate[n, g, 0, states]

    spawning = biology.spawning
    flat = (n * len(system.groups) + g) * ages * maturities + stage
    growth = [kernel for kernel, cells in biology.growth if flat in cells]
    return Kernels(
        lengths=z,
        staying=of_cell(controls.staying),
        arriving={
            model.nodes[to]: p[g, 0, states] for origin, to, p in controls.arrivals if origin == n
        },
        survival=of_cell(processes.survive(np.ones(system.shape), biology)),
        fecundity=of_cell(spawning.credited) if spawning else np.zeros_like(z),
        recruit_length=spawning.recruit_length[n, 0, 0, : len(z)] if spawning else np.zeros_like(z),
        growth=growth[0] if growth else np.eye(len(z)),
        harvest=1 - of_cell(controls.escapement),
    )


def _position(kind: str, name: str | None, names: Sequence[str]) -> int:
    if not isinstance(name, str | None):
        raise WrongType.of(kind, name, "a name, as text")
    if name is None and len(names) == 1:
        return 0
    if name is None or name not in names:
        raise InputError(f"Name a {kind} that occurs in the scenario. {suggest(name or '', names)}")
    return names.index(name)
