"""Projecting the expected population through the years."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from ipmref import processes
from ipmref.model.base import Array
from ipmref.model.forms import Series
from ipmref.model.model import Model
from ipmref.system import System, users_system

_MOST_FISH = 1e200


@dataclass(frozen=True, eq=False)
class Projection:
    """The expected population at each census.

    `counts`, `biomass` and `mean_length` are [census, node, group], after a first axis for the
    batch if there is one. Biomass is NaN without a weight curve, and mean length without fish.
    """

    nodes: tuple[str, ...]
    groups: tuple[str, ...]
    lengths: Array = field(repr=False)  # the mesh points
    counts: Array = field(repr=False)
    biomass: Array = field(repr=False)
    mean_length: Array = field(repr=False)
    _model: Model = field(repr=False)
    _recruitment: Array = field(repr=False)

    @cached_property
    def distributions(self) -> Array:
        """The count at each mesh point: the axes of `counts`, then one for `lengths`.

        They can be large, so they are projected when first asked for.
        """
        states = censuses(System(self._model), np.atleast_2d(self._recruitment))
        stacked = np.moveaxis(np.array(list(states)), 3, 0)
        return stacked if self._recruitment.ndim == 2 else stacked[0]


def project(model: Model, *, recruitment: ArrayLike | None = None) -> Projection:
    """Project a scenario's integral projection model.

    `recruitment` is the environment's factor on recruitment in each year, as [year], or as
    [batch, year] to project many sequences at once. The default is the environment's mean.
    Raises OverflowError if the population outgrows floating point.
    """
    system = users_system(model)
    draws = checked_recruitment(model, recruitment)
    sums = summarise(system, np.atleast_2d(draws))
    counts, biomass, length = sums if draws.ndim == 2 else sums[:, 0]
    mean_length = np.divide(length, counts, out=np.full_like(counts, np.nan), where=counts > 0)
    return Projection(
        model.nodes, system.groups, system.mesh.lengths, counts, biomass, mean_length, model, draws
    )


def mean_recruitment(model: Model) -> Array:
    """Return each year's recruitment in the mean environment."""
    law = model.environment.recruitment
    if isinstance(law, Series):
        return np.array(law.values[: model.years])
    return np.full(model.years, law.mean if law else 1.0)


def censuses(system: System, recruitment: Array) -> Iterator[Array]:
    """Yield fish[node, group, batch, point] at each census, given recruitment[batch, year]."""
    fish = np.repeat(system.initial, len(recruitment), axis=2)
    yield fish
    for year, factor in enumerate(recruitment.T):
        with np.errstate(over="ignore", invalid="ignore"):
            for season, biology in enumerate(system.biology):
                fish = processes.run_season(fish, biology, system.controls(season, year), factor)
        if not fish.max() < _MOST_FISH:
            raise OverflowError(
                f"The IPM passes {_MOST_FISH:g} fish in year {year}. "
                "Add a density effect, or project fewer years."
            )
        yield fish


def summarise(system: System, recruitment: Array) -> Array:
    """Return count, biomass and summed length, each as [batch, census, node, group]."""
    weight = system.census_weight[:, :, 0]
    measures = np.stack(np.broadcast_arrays(1.0, weight, system.mesh.lengths), axis=-1)
    sums = np.array([fish @ measures for fish in censuses(system, recruitment)])
    return sums.transpose(4, 3, 0, 1, 2)


def checked_recruitment(model: Model, recruitment: ArrayLike | None) -> Array:
    if recruitment is None:
        return mean_recruitment(model)
    draws = np.array(recruitment, dtype=np.float64)
    if draws.ndim not in (1, 2) or draws.shape[-1] != model.years or not draws.size:
        raise ValueError(
            f"recruitment has shape {draws.shape}. Give one value for each year: "
            f"({model.years},) or (batch, {model.years})."
        )
    if not (np.isfinite(draws) & (draws >= 0)).all():
        raise ValueError("recruitment must be finite and not negative in every year.")
    return draws
