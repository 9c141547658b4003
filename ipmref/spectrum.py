"""Lambda, the stable distribution and reproductive value of a density-free model."""

from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import NDArray

from ipmref.asked import require_year_effects, users_system, year_of_run
from ipmref.errors import require_whole
from ipmref.held import hold, without_releases_or_watches
from ipmref.linear import LinearSeason
from ipmref.model import Model
from ipmref.processes.capacity import Capacity
from ipmref.processes.crowding import Crowding
from ipmref.processes.mating import Sires
from ipmref.processes.quota import Quotas
from ipmref.projection import mean_draws
from ipmref.resolved.timing import can_act
from ipmref.scenario.base import Array
from ipmref.scenario.forms import Series
from ipmref.scenario.groups import WILD
from ipmref.scenario.tables import stocked_at_start
from ipmref.system import System

_POWER_STEPS = 3000
_ARNOLDI_STEPS = 300
# The largest sum of |A x - lambda x| that each method may leave, over lambda.
_POWER_TOLERANCE = 1e-13
_ARNOLDI_TOLERANCE = 1e-9
# Below this, the fish of the stable distribution have no reproductive value.
_LEAST_MEAN_VALUE = 1e-200


@dataclass(frozen=True, eq=False)
class Eigen:
    """The long-run behaviour of the yearly map. Arrays are [node, group, state] at a census."""

    lambda_: float
    nodes: tuple[str, ...]
    groups: tuple[str, ...]
    lengths: Array = field(repr=False)
    ages: NDArray[np.int64] = field(repr=False)
    mature: NDArray[np.bool_] = field(repr=False)
    stable_distribution: Array = field(repr=False)  # sums to 1
    reproductive_value: Array = field(repr=False)  # averages 1 over the stable distribution


def eigen(model: Model, *, year: int = 0) -> Eigen:
    """Analyse the map that repeats one year's moves, barriers and harvests for ever.

    The environment is at its mean. Raises ValueError, naming the feature, if the map is not linear.
    """
    require_whole(year=year)
    system = users_system(model)
    year = year_of_run(model, int(year))
    require_year_effects(model, year)
    _require_linear(system, year)
    seasons = _linear_year(system, year)

    def forward(fish: Array) -> Array:
        for season in seasons:
            fish = season.forward(fish)
        return fish

    def backward(value: Array) -> Array:
        for season in reversed(seasons):
            value = season.backward(value)
        return value

    lambda_, stable = dominant(forward, wild_states(system))
    _, value = dominant(backward, wild_states(system))
    mean_value = float((value * stable).sum())
    if mean_value < _LEAST_MEAN_VALUE:
        raise ValueError(
            "There is no stable distribution: two parts of the model share lambda, or no line of fish can last."
        )
    states = system.grid.states
    return Eigen(
        lambda_=lambda_,
        nodes=model.nodes,
        groups=system.groups,
        lengths=states.z,
        ages=np.asarray(states.age),
        mature=system.grid.is_mature,
        stable_distribution=stable[:, :, 0],
        reproductive_value=value[:, :, 0] / mean_value,
    )


def _require_linear(system: System, year: int) -> None:
    plan = system.in_year(year)
    if totals := plan.epoch.reads.stock:
        raise ValueError(
            f"Lambda needs a model without density dependence, and a formula reads {totals[0]}. "
            "For growth when rare, put a number in its place."
        )
    for season in plan.seasons(year):
        sires = season.find(Sires)
        if season.find(Capacity) or (sires and sires.mating.searches):
            raise ValueError(
                "Lambda needs a model without capacity or mate_finding, which depend on density."
            )
        if season.find(Quotas):
            raise ValueError("Lambda needs a model without a quota, whose f depends on density.")
        crowding = season.find(Crowding)
        if crowding and any(density.b for density in crowding.densities):
            raise ValueError(
                "Lambda needs a model without density dependence. For growth when rare, set "
                "life.density.b = 0, and the same in any override."
            )
    for position, release in enumerate(plan.epoch.tables.release):
        if release.count and can_act(plan.epoch, "release", position, np.array([year])).any():
            named = year + system.model.calendar_start
            raise ValueError(f"Lambda needs a year without a release, and year {named} has one.")
    for stocking in stocked_at_start(system.model).values():
        if stocking.count and stocking.group not in WILD:
            raise ValueError(
                f"Lambda is that of wild fish, and the initial fish include {stocking.group}."
            )


def wild_states(system: System) -> Array:
    """Return one wild fish at every node and point."""
    is_wild = system.grid.is_wild
    if not is_wild.any():
        raise ValueError("Lambda is that of wild fish, and the scenario has none.")
    return np.ones(system.shape) * is_wild[:, None, None]


def _recruitment_in(model: Model, year: int) -> Array:
    """Return the mean factor of one year. A series can outlast the run, and its last value then holds."""
    recruitment = model.environment.recruitment
    if isinstance(recruitment, Series):
        return np.array(recruitment.values[: year + 1][-1:])
    return mean_draws(model)[0, :1]


def _linear_year(system: System, year: int) -> list[LinearSeason]:
    """Fix the sires' shares: 1 in each node where males are found in the long run, else 0."""
    occupied = wild_states(system)  # 1 in each state that can still have fish
    recruitment = _recruitment_in(system.model, year)
    years_to_settle = len(system.grid.nodes) + system.grid.ages + 1
    for _ in range(years_to_settle):
        seasons = []
        for watched in system.seasons(year):
            linear, _ = hold(without_releases_or_watches(watched), occupied, recruitment)
            seasons.append(linear)
            occupied = (linear.forward(occupied) > 0).astype(np.float64)
    for season in system.seasons(year):  # Every formula must be valid for the fish of the long run.
        occupied = season.run(occupied, recruitment).fish
    return seasons


def dominant(apply: Callable[[Array], Array], wild: Array) -> tuple[float, Array]:
    """Return the Perron root and its vector, which sums to 1, without forming the matrix.

    `wild` is 1 in each state that counts, and else 0.
    """
    vector = wild / wild.sum()
    for _ in range(_POWER_STEPS):
        image = apply(vector) * wild
        root = float(image.sum())
        if np.abs(image - root * vector).sum() <= _POWER_TOLERANCE * root:
            return root, vector
        vector = (vector + image / root) / 2  # Averaging damps the cycles of a periodic model.
    return _dominant_by_arnoldi(apply, wild, vector)


def _dominant_by_arnoldi(
    apply: Callable[[Array], Array], wild: Array, guess: Array
) -> tuple[float, Array]:
    """Do the same where a second root is too near the first for the power method."""
    from scipy.sparse.linalg import ArpackError, LinearOperator, eigs

    def times(flat: Array) -> Array:
        image = apply(flat.reshape(wild.shape) * wild) * wild
        return image.ravel()

    problem = "There is no stable distribution: the population settles on none."
    operator = LinearOperator((wild.size, wild.size), matvec=times, dtype=np.float64)
    try:
        roots, vectors = eigs(operator, k=1, which="LR", v0=guess.ravel(), maxiter=_ARNOLDI_STEPS)
    except ArpackError:
        raise ValueError(problem) from None
    root = float(roots[0].real)
    vector = np.abs(vectors[:, 0]).reshape(wild.shape)
    vector /= vector.sum()
    if np.abs(apply(vector) * wild - root * vector).sum() > _ARNOLDI_TOLERANCE * root:
        raise ValueError(problem)
    return root, vector
