"""The kernels of one node, group and season, as plain arrays for the user."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ipmref.errors import InputError, WrongType, require_whole
from ipmref.model import Model
from ipmref.processes.grid import Grid
from ipmref.processes.growth import Growth
from ipmref.processes.harvest import Harvest
from ipmref.processes.movement import Movement
from ipmref.processes.spawning import Spawning
from ipmref.processes.survival import Survival
from ipmref.scenario.base import Array, suggest
from ipmref.system import users_system
from ipmref.year import Season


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
    processes = system.seasons(year)[s]
    if age < 0:
        raise InputError("age must be 0 or more.")
    return _kernels_of(processes, system.grid, n, g, system.grid.stage(age, mature=mature))


def _kernels_of(season: Season, grid: Grid, n: int, g: int, stage: int) -> Kernels:
    """Take one node, group and stage out of each process's arrays."""
    z = grid.mesh.lengths
    states = grid.states_of(stage)
    here = (n, g, 0, states)

    staying = np.ones_like(z)
    arriving = {}
    if movement := season.find(Movement):
        staying = movement.staying[here]
        for (origin, destination), arrives in movement.arriving.items():
            if origin == n:
                arriving[grid.nodes[destination]] = arrives[g, 0, states]

    alive: Array = np.ones(grid.shape)
    fecundity = np.zeros_like(z)
    recruit_length = np.zeros_like(z)
    if spawning := season.find(Spawning):
        alive = spawning.not_spent(alive)
        fecundity = spawning.fecundity[here]
        recruit_length = spawning.recruit_length[n, 0, 0, : grid.points]
    if survival := season.find(Survival):
        alive = survival.forward(alive)

    if growth := season.find(Growth):
        cell = n * len(grid.groups) + g
        growth_kernel = growth.kernel_of(cell * grid.stages + stage)
    else:
        growth_kernel = np.eye(grid.points)

    harvested = np.zeros_like(z)
    if harvest := season.find(Harvest):
        harvested = 1 - harvest.escapement[here]

    return Kernels(
        lengths=z,
        staying=staying,
        arriving=arriving,
        survival=alive[here],
        fecundity=fecundity,
        recruit_length=recruit_length,
        growth=growth_kernel,
        harvest=harvested,
    )


def _position(kind: str, name: str | None, names: Sequence[str]) -> int:
    if not isinstance(name, str | None):
        raise WrongType.of(kind, name, "a name, as text")
    if name is None and len(names) == 1:
        return 0
    if name is None or name not in names:
        raise InputError(f"Name a {kind} that occurs in the scenario. {suggest(name or '', names)}")
    return names.index(name)
