"""Projecting the expected population through the years.

Environments are draws[batch, year, column], whose columns `model.environment` describes.
"""

from collections.abc import Iterator
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ipmref import processes
from ipmref.errors import InputError, WrongType
from ipmref.model import Model
from ipmref.scenario.base import Array
from ipmref.system import System, users_system

_MOST_FISH = 1e200
_VALUES_PER_BATCH = 200_000  # of the population, so that a batch stays in cache


@dataclass(frozen=True, eq=False)
class Projection:
    """The expected population at each census.

    `counts`, `biomass` and `mean_length` are [census, node, group], after a first axis for the
    batch if there is one. Biomass is NaN without a weight curve, and mean length without fish.
    """

    nodes: tuple[str, ...]
    groups: tuple[str, ...]
    lengths: Array = field(repr=False)  # of each state: the mesh points, for each age and maturity
    ages: Any = field(repr=False)
    mature: Any = field(repr=False)
    counts: Array = field(repr=False)
    biomass: Array = field(repr=False)
    mean_length: Array = field(repr=False)
    _model: Model = field(repr=False)
    _draws: Array = field(repr=False)

    @cached_property
    def distributions(self) -> Array:
        """The count in each state: the axes of `counts`, then one for `lengths`.

        They can be large, so they are projected when first asked for.
        """
        states = censuses(System(self._model), self._draws.reshape(-1, *self._draws.shape[-2:]))
        stacked = np.moveaxis(np.array(list(states)), 3, 0)
        return stacked if self._draws.ndim == 3 else stacked[0]

    @cached_property
    def captures(self) -> Array:
        """The fish caught, as [year, season, node, group], after any axis for the batch."""
        system = System(self._model)
        batch = self._draws.reshape(-1, *self._draws.shape[-2:])
        caught = np.array([expected_captures(system, draws) for draws in batch])
        return caught if self._draws.ndim == 3 else caught[0]


def project(
    model: Model, *, recruitment: ArrayLike | None = None, shocks: ArrayLike | None = None
) -> Projection:
    """Project a scenario's integral projection model.

    `recruitment` is the environment's factor on recruitment in each year, as [year], or as
    [batch, year] to project many sequences at once. `shocks` are the environment's other draws,
    with a last axis in the order of a result's table `shocks`. Each is at its mean if left out.
    Raises OverflowError if the population outgrows floating point.
    """
    system = users_system(model)
    draws = checked_draws(model, recruitment, shocks)
    sums = summarise(system, draws.reshape(-1, *draws.shape[-2:]))
    counts, biomass, length = sums if draws.ndim == 3 else sums[:, 0]
    mean_length = np.divide(length, counts, out=np.full_like(counts, np.nan), where=counts > 0)
    return Projection(
        model.nodes, system.groups, *system.states[:3], counts, biomass, mean_length, model, draws
    )


def mean_draws(model: Model) -> Array:
    """Return the mean environment, as [year, column]."""
    return model.environment.mean(model.years, len(model.nodes))


def batches(system: System, draws: Array) -> Iterator[Array]:
    """Split environments into the batches that are best projected together."""
    size = 1 if draws.shape[2] > 1 else max(1, _VALUES_PER_BATCH // int(np.prod(system.shape)))
    return (draws[start : start + size] for start in range(0, len(draws), size))


def censuses(system: System, draws: Array) -> Iterator[Array]:
    """Yield fish[node, group, batch, state] at each census."""
    fish = np.repeat(processes.initial(system), len(draws), axis=2)
    yield fish
    # With shocks, each sequence has rates of its own.
    parts = (
        [slice(row, row + 1) for row in range(len(draws))] if draws.shape[2] > 1 else [slice(None)]
    )
    for year in range(draws.shape[1]):
        with np.errstate(over="ignore", invalid="ignore"):
            done = [_year(system, fish[:, :, part], year, draws[part, year]) for part in parts]
        fish = done[0] if len(done) == 1 else np.concatenate(done, axis=2)
        if not fish.max() < _MOST_FISH:
            raise OverflowError(
                f"The IPM passes {_MOST_FISH:g} fish in year {year}. Add a density effect, or project fewer years."
            )
        yield fish


def _year(system: System, fish: Array, year: int, draws: Array) -> Array:
    for biology, controls in system.seasons(year, draws[0]):
        fish = processes.run_season(fish, biology, controls, draws[:, 0])
    return fish


def summarise(system: System, draws: Array) -> Array:
    """Return count, biomass and summed length, each as [batch, census, node, group]."""
    parts = []
    for batch in batches(system, draws):
        sums = []
        for census, fish in enumerate(censuses(system, batch)):
            weight = (
                system.in_year(census - 1, batch[0, census - 1]) if census else system
            ).census_weight
            sums.append([fish.sum(axis=3), processes.total(fish, weight), fish @ system.states.z])
        parts.append(np.transpose(sums, (1, 4, 0, 2, 3)))
    return np.concatenate(parts, axis=1)


def expected_captures(system: System, draws: Array) -> Array:
    """Return [year, season, node, group] for one environment."""
    fish = processes.initial(system)
    caught = []
    for year, row in enumerate(draws):
        for season, (biology, controls) in enumerate(system.seasons(year, row)):
            fish = processes.until_sampling(fish, biology, controls, row[:1])
            caught.append(
                processes.total(fish, system.in_year(year, row).catchability(season, year))
            )
            fish = processes.birthday(fish, biology.birthday)
    return np.reshape(caught, (len(draws), -1, *system.shape[:2]))


def _numbers(name: str, values: ArrayLike) -> Array:
    try:
        return np.array(values, dtype=np.float64)
    except (TypeError, ValueError):
        raise WrongType.of(name, values, "an array of numbers") from None


def checked_draws(model: Model, recruitment: ArrayLike | None, shocks: ArrayLike | None) -> Array:
    mean = mean_draws(model)
    factors = mean[:, 0] if recruitment is None else _numbers("recruitment", recruitment)
    others = mean[:, 1:] if shocks is None else _numbers("shocks", shocks)
    if factors.ndim not in (1, 2) or factors.shape[-1] != model.years or not factors.size:
        raise InputError(
            f"recruitment has shape {factors.shape}. "
            f"Give one value for each year: ({model.years},) or (batch, {model.years})."
        )
    if not (np.isfinite(factors) & (factors >= 0)).all():
        raise InputError("recruitment must be finite and not negative in every year.")
    if others.ndim > 3 or others.shape[-2:] != mean[:, 1:].shape or not np.isfinite(others).all():
        raise InputError(
            f"shocks must be finite, with the shape {mean[:, 1:].shape} after any batch."
        )
    draws = np.empty((*np.broadcast_shapes(factors.shape, others.shape[:-1]), mean.shape[1]))
    draws[..., 0] = factors
    draws[..., 1:] = others
    return draws
