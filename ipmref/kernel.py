"""The kernels of one node, group and season, as plain arrays for the user."""

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from ipmref.asked import require_year_effects, users_system, year_of_run
from ipmref.course import Course
from ipmref.errors import InputError, WrongType, require_whole
from ipmref.held import hold
from ipmref.model import Model
from ipmref.processes.grid import Grid
from ipmref.processes.growth import Growth
from ipmref.processes.harvest import Harvest
from ipmref.processes.movement import Movement
from ipmref.processes.spawning import Spawning
from ipmref.processes.survival import Survival
from ipmref.processes.watch import Watch
from ipmref.projection import mean_draws
from ipmref.scenario.base import Array, suggest
from ipmref.system import System
from ipmref.year import Season


@dataclass(frozen=True, eq=False)
class Kernels:
    """Vectors run over `lengths`. A process that the season does not list changes nothing.

    The survival-growth kernel is `growth * survival`. The recruitment kernel is the outer product
    of `recruit_length` and `fecundity`, before density, the environment and the split by group.
    Where a recruit's length depends on its mother's, it is `recruit_length * fecundity`.
    Recruits go to each node of `settling`, and take the `recruit_length` of that node.
    """

    lengths: Array
    staying: Array  # the chance of taking no route
    arriving: dict[str, Array]  # the chance of arriving alive, by destination
    survival: Array
    fecundity: Array  # spawning * eggs * egg_survival, times survival if spawners must survive
    recruit_length: Array  # shares, or [to, mother] if they depend on her; zeros without spawning
    growth: Array  # [to, from]
    harvest: Array  # the chance of being taken by any harvest
    settling: dict[str, float] = field(default_factory=dict)  # the recruits' shares, by node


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
    age = int(age)
    system = users_system(model)
    year = year_of_run(model, int(year))
    n = _position("node", node, model.nodes)
    g = _position("group", group, system.groups)
    s = _position("season", season, [entry.name for entry in model.season])
    if age < 0:
        raise InputError("age must be 0 or more.")
    require_year_effects(model, year)
    processes = _as_projected(system, year, s)
    return _kernels_of(processes, system.grid, n, g, system.grid.stage(age, mature=mature))


def _as_projected(system: System, year: int, season: int) -> Season:
    """Totals, surveys and a quota's f are those of a projection in the mean environment."""
    has_quotas = any(harvest.quota for harvest in system.in_year(year).epoch.tables.harvest)
    if not (system.reads_stock or has_quotas):
        return system.seasons(year)[season]
    if not 0 <= year < system.model.years:
        start = system.model.calendar_start
        raise InputError(
            f"year is {year + start}. The rates depend on the fish, so give one from {start} to "
            f"{start + system.model.years - 1}."
        )
    draws = mean_draws(system.model)
    course = Course(system)
    for earlier in range(year):
        course.run_year(earlier, draws[None, earlier])
    seasons = course.seasons(year, draws[year])
    for _ in range(season):
        course.run(next(seasons), draws[year, :1])
    wanted = next(seasons)
    if not has_quotas:
        return wanted
    linear, _ = hold(wanted, course.fish, draws[year, :1])
    return linear.season


def _kernels_of(season: Season, grid: Grid, n: int, g: int, stage: int) -> Kernels:
    """Take one node, group and stage out of each process's arrays."""
    z = grid.mesh.lengths
    states = grid.states_of(stage)
    here = (n, g, 0, states)
    cell = n * len(grid.groups) + g

    asked_for = np.zeros(grid.shape)
    asked_for[here] = 1
    for process in season.processes:
        if isinstance(process, Watch) and process.step != "birthday":
            process.look_at(asked_for)

    staying = np.ones_like(z)
    arriving = {}
    if movement := season.find(Movement):
        staying = movement.staying[here]
        for destination, arrives in movement.out_of(n).items():
            arriving[grid.nodes[destination]] = arrives[g, 0, states]

    alive: Array = np.ones(grid.shape)
    fecundity = np.zeros_like(z)
    recruit_length = np.zeros_like(z)
    settling = {grid.nodes[n]: 1.0}
    if spawning := season.find(Spawning):
        alive = spawning.not_spent(alive)
        fecundity = spawning.fecundity[here]
        recruit_length = spawning.offspring.lengths_in(n, cell, stage)
        if (shares := spawning.offspring.settling) is not None:
            settling = {grid.nodes[to]: float(shares[n, to]) for to in np.flatnonzero(shares[n])}
    if survival := season.find(Survival):
        alive = survival.forward(alive)

    if growth := season.find(Growth):
        growth_kernel = growth.kernels.of(cell, stage)
    else:
        growth_kernel = np.eye(grid.points)

    escapes = np.ones_like(z)
    for process in season.processes:
        if isinstance(process, Harvest):
            escapes = escapes * process.escapement[here]

    return Kernels(
        lengths=z,
        staying=staying,
        arriving=arriving,
        survival=alive[here],
        fecundity=fecundity,
        recruit_length=recruit_length,
        growth=growth_kernel,
        harvest=1 - escapes,
        settling=settling,
    )


def _position(kind: str, name: str | None, names: Sequence[str]) -> int:
    if not isinstance(name, str | None):
        raise WrongType.of(kind, name, "a name, as text")
    if name is None and len(names) == 1:
        return 0
    if name is None or name not in names:
        raise InputError(f"Name a {kind} that occurs in the scenario. {suggest(name or '', names)}")
    return names.index(name)
