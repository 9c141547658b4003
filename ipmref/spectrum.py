"""Lambda, the stable distribution and reproductive value of a density-free model."""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import reduce
from typing import Any

import numpy as np

from ipmref import processes
from ipmref.errors import require_whole
from ipmref.linear import LinearSeason
from ipmref.model import Model
from ipmref.projection import mean_draws
from ipmref.scenario.base import Array
from ipmref.system import System, users_system

_TOLERANCE = 1e-13
_POWER_STEPS = 3000


@dataclass(frozen=True, eq=False)
class Eigen:
    """The long-run behaviour of the yearly map. Arrays are [node, group, state] at a census."""

    lambda_: float
    nodes: tuple[str, ...]
    groups: tuple[str, ...]
    lengths: Array = field(repr=False)
    ages: Any = field(repr=False)
    mature: Any = field(repr=False)
    stable_distribution: Array = field(repr=False)  # sums to 1
    reproductive_value: Array = field(repr=False)  # averages 1 over the stable distribution


def eigen(model: Model, *, year: int = 0) -> Eigen:
    """Analyse the map that repeats one year's moves, barriers and harvests for ever.

    The environment is at its mean. Raises ValueError, naming the feature, if the map is not linear.
    """
    require_whole(year=year)
    year = int(year)
    system = users_system(model)
    _require_linear(system, year)
    seasons = _linear_year(system, year)
    rate, stable = _dominant(lambda x: reduce(lambda x, s: s.forward(x), seasons, x), system)
    _, value = _dominant(lambda x: reduce(lambda x, s: s.backward(x), seasons[::-1], x), system)
    overlap = float((value * stable).sum())
    if overlap < 1e-200:
        raise ValueError("There is no stable distribution: two parts of the model share lambda.")
    return Eigen(
        rate,
        model.nodes,
        system.groups,
        *system.states[:3],
        stable[:, :, 0],
        value[:, :, 0] / overlap,
    )


def _require_linear(system: System, year: int) -> None:
    for biology, _ in system.seasons(year):
        if biology.capacities or (biology.spawning and biology.spawning.mating.searches):
            raise ValueError(
                "Lambda needs a model without capacity or mate_finding, which depend on density."
            )
        if biology.spawning and any(density.b for density, _ in biology.spawning.densities):
            raise ValueError(
                "Lambda needs a model without density dependence. For growth when rare, set "
                "life.density.b = 0, and the same in any override."
            )
    if any(
        release.count and release.acts_in(year)
        for release in system.in_year(year).epoch.tables.release
    ):
        raise ValueError(f"Lambda needs a year without a release, and year {year} has one.")
    for stocking in system.model.initial:
        if stocking.count and stocking.group not in ("female", "male"):
            raise ValueError(
                f"Lambda is that of wild fish, and the initial fish include {stocking.group}."
            )


def _wild(system: System) -> Array:
    """Return one wild fish at every node and point."""
    wild = [group in ("female", "male") for group in system.groups]
    if not any(wild):
        raise ValueError("Lambda is that of wild fish, and the scenario has none.")
    return np.ones(system.shape) * np.array(wild)[:, None, None]


def _linear_year(system: System, year: int) -> list[LinearSeason]:
    """Fix the sires' shares: 1 in each node where males are found in the long run, else 0."""
    fish = _wild(system)
    recruitment = mean_draws(system.model)[: year + 1][-1, :1]
    for _ in range(len(system.model.nodes) + system.stages[0] + 1):
        seasons = []
        for biology, controls in system.seasons(year):
            per_egg = np.zeros(0)
            if spawning := biology.spawning:
                present = processes.move(fish, controls)
                per_egg = spawning.mating.recruits_per_egg(
                    processes.total(present, spawning.siring)
                )[..., 0]
                per_egg *= (processes.density_effect(present, spawning) * recruitment)[..., None]
            seasons.append(LinearSeason(biology, controls, per_egg))
            fish = (seasons[-1].forward(fish) > 0).astype(np.float64)
    return seasons


def _dominant(apply: Callable[[Array], Array], system: System) -> tuple[float, Array]:
    """Return the Perron root and its vector, which sums to 1, without forming the matrix."""
    wild = _wild(system)
    vector = wild / wild.sum()
    for _ in range(_POWER_STEPS):
        image = apply(vector) * wild
        rate = float(image.sum())
        if np.abs(image - rate * vector).sum() <= _TOLERANCE * rate:
            return rate, vector
        vector = (vector + image / rate) / 2  # Averaging damps the cycles of a periodic model.

    from scipy.sparse.linalg import ArpackError, LinearOperator, eigs

    def times(x: Array) -> Array:
        return (apply(x.reshape(system.shape) * wild) * wild).ravel()

    problem = "There is no stable distribution: the population settles on none."
    operator = LinearOperator((wild.size, wild.size), matvec=times, dtype=np.float64)
    try:
        roots, vectors = eigs(operator, k=1, which="LR", v0=vector.ravel(), maxiter=300)
    except ArpackError:
        raise ValueError(problem) from None
    rate = float(roots[0].real)
    vector = np.abs(vectors[:, 0]).reshape(system.shape)
    vector /= vector.sum()
    if np.abs(apply(vector) * wild - rate * vector).sum() > 1e-9 * rate:
        raise ValueError(problem)
    return rate, vector
