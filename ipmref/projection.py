"""Projecting the expected population through the years.

Environments are draws[batch, year, column], whose columns `model.environment` describes. The first
is the factor on recruitment, and the others are the shocks.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ipmref.asked import users_system
from ipmref.course import Course
from ipmref.errors import InputError, WrongType
from ipmref.ledger import Ledger
from ipmref.memory import FLOAT, require_free
from ipmref.model import Model
from ipmref.processes.capture import Capture
from ipmref.processes.grid import Grid, total
from ipmref.resolved import resolve
from ipmref.scenario.base import Array
from ipmref.system import System

_MOST_FISH = 1e200
_VALUES_PER_BATCH = 200_000  # of the population, so that a batch stays in cache
_SUMS = 3  # of the count, biomass and length
_COPIES = 2  # of a result, while its years are put together
_FEWER_YEARS = "Project fewer years or sequences."


@dataclass(frozen=True, eq=False)
class Projection:
    """The expected population at each census.

    `counts`, `biomass` and `mean_length` are [census, node, group], after a first axis for the
    batch if there is one. Biomass is NaN without a weight curve, and mean length without fish.
    """

    nodes: tuple[str, ...]
    groups: tuple[str, ...]
    lengths: Array = field(repr=False)  # of each state: the mesh points, for each age and maturity
    ages: NDArray[np.int64] = field(repr=False)
    mature: NDArray[np.bool_] = field(repr=False)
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
        size = _COPIES * FLOAT * self.counts.size * len(self.lengths)
        require_free(size, what="the distributions of every census", fix=_FEWER_YEARS)
        populations = list(censuses(System(self._model), _as_batch(self._draws)))
        by_sequence = np.moveaxis(np.array(populations), 3, 0)
        return self._as_given(by_sequence)

    @cached_property
    def captures(self) -> Array:
        """The fish caught, as [year, season, node, group], after any axis for the batch."""
        system = System(self._model)
        caught = [expected_captures(system, draws) for draws in _as_batch(self._draws)]
        return self._as_given(np.array(caught))

    def _as_given(self, by_sequence: Array) -> Array:
        """Drop the axis for the batch, if only one sequence was given."""
        if _is_batch(self._draws):
            return by_sequence
        return by_sequence[0]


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
    sums = summarise(system, _as_batch(draws))
    if not _is_batch(draws):
        sums = sums[:, 0]
    counts, biomass, length = sums
    mean_length = np.divide(length, counts, out=np.full_like(counts, np.nan), where=counts > 0)
    states = system.grid.states
    return Projection(
        nodes=model.nodes,
        groups=system.groups,
        lengths=states.z,
        ages=np.asarray(states.age),
        mature=system.grid.is_mature,
        counts=counts,
        biomass=biomass,
        mean_length=mean_length,
        _model=model,
        _draws=draws,
    )


def _is_batch(draws: Array) -> bool:
    return draws.ndim == 3


def _as_batch(draws: Array) -> Array:
    """Return draws[batch, year, column], from that or from one sequence."""
    years, columns = draws.shape[-2:]
    return draws.reshape(-1, years, columns)


def has_own_rates(model: Model) -> bool:
    """Say whether its environments differ in more than the factor on recruitment."""
    environment = model.environment
    return bool(environment.sources) or (environment.varies and resolve(model).reads_stock)


def mean_draws(model: Model) -> Array:
    """Return the mean environment, as [year, column]."""
    return model.environment.mean(model.years, len(model.nodes))


def batch_size(grid: Grid) -> int:
    return max(1, _VALUES_PER_BATCH // math.prod(grid.shape))


def batches(system: System, draws: Array) -> Iterator[Array]:
    """Split environments into the batches that are best projected together."""
    size = batch_size(system.grid) if system.can_batch else 1
    for start in range(0, len(draws), size):
        yield draws[start : start + size]


def censuses(system: System, draws: Array, ledger: Ledger | None = None) -> Iterator[Array]:
    """Yield fish[node, group, batch, state] at each census. A ledger needs one of the `batches`."""
    sequences, years, _ = draws.shape
    rows = [slice(sequences)]
    if not system.can_batch:
        rows = [slice(row, row + 1) for row in range(sequences)]
    courses = [Course(system, len(draws[own])) for own in rows]
    yield _joined(courses)

    for year in range(years):
        with np.errstate(over="ignore", invalid="ignore"):
            for course, own in zip(courses, rows, strict=True):
                course.run_year(year, draws[own, year], ledger)
        fish = _joined(courses)
        assert fish.shape[2] == sequences, "The scenario has draws for another number of sequences."
        if not fish.max() < _MOST_FISH:  # NaN fails this too.
            raise OverflowError(
                f"The IPM passes {_MOST_FISH:g} fish in year {year + system.model.calendar_start}. "
                "Add a density effect, or project fewer years."
            )
        yield fish


def _joined(courses: list[Course]) -> Array:
    if len(courses) == 1:
        return courses[0].fish
    return np.concatenate([course.fish for course in courses], axis=2)


def summarise(system: System, draws: Array, ledger: Ledger | None = None) -> Array:
    """Return count, biomass and summed length, each as [batch, census, node, group]."""
    sequences, years, _ = draws.shape
    counts = sequences * (years + 1) * len(system.grid.cells)
    require_free(_COPIES * _SUMS * FLOAT * counts, what=f"{counts:,} counts", fix=_FEWER_YEARS)
    lengths = system.grid.states.z
    parts = []
    for batch in batches(system, draws):
        sums = []  # [census, kind of sum, node, group, batch]
        for census, fish in enumerate(censuses(system, batch, ledger)):
            if census == 0:
                weight = system.initial_weight
            else:
                year = census - 1
                weight = system.in_year(year, batch[:, year]).census_weight
            sums.append([fish.sum(axis=3), total(fish, weight), fish @ lengths])
        parts.append(np.transpose(sums, (1, 4, 0, 2, 3)))
    return np.concatenate(parts, axis=1)


def expected_captures(system: System, draws: Array) -> Array:
    """Return [year, season, node, group] for one environment."""
    nodes, groups, _, _ = system.shape
    caught = np.zeros((len(draws), len(system.model.season), nodes, groups))
    course = Course(system)
    for year, of_year in enumerate(draws):
        for s, season in enumerate(course.seasons(year, of_year)):
            population = course.run(season, recruitment=of_year[:1])
            if capture := season.find(Capture):
                caught[year, s] = capture.caught(population)[..., 0]
    return caught


def _numbers(name: str, values: ArrayLike) -> Array:
    try:
        return np.array(values, dtype=np.float64)
    except (TypeError, ValueError):
        raise WrongType.of(name, values, "an array of numbers") from None


def checked_draws(model: Model, recruitment: ArrayLike | None, shocks: ArrayLike | None) -> Array:
    """Return draws[year, column], or a batch of them. What is not given is at its mean."""
    mean = mean_draws(model)
    factors = mean[:, 0]
    if recruitment is not None:
        factors = _numbers("recruitment", recruitment)
    mean_shocks = mean[:, 1:]
    others = mean_shocks
    if shocks is not None:
        others = _numbers("shocks", shocks)

    if factors.ndim not in (1, 2) or factors.shape[-1] != model.years or not factors.size:
        raise InputError(
            f"recruitment has shape {factors.shape}. "
            f"Give one value for each year: ({model.years},) or (batch, {model.years})."
        )
    if not (np.isfinite(factors) & (factors >= 0)).all():
        raise InputError("recruitment must be finite and not negative in every year.")
    if others.ndim > 3 or others.shape[-2:] != mean_shocks.shape or not np.isfinite(others).all():
        raise InputError(
            f"shocks must be finite, with the shape {mean_shocks.shape} after any batch."
        )
    table = model.environment.year_effects
    if table and table.resample and not np.isin(others[..., -1], range(table.rows + 1)).all():
        raise InputError(
            f"The last column of shocks is the row of the year effects. Give a whole number from 1 "
            f"to {table.rows}, or 0 for their means."
        )

    both_are_batches = factors.ndim == 2 and others.ndim == 3
    if both_are_batches and len(factors) not in (1, len(others)) and len(others) != 1:
        raise InputError(
            f"recruitment has {len(factors)} sequences, and shocks has {len(others)}. "
            "Give as many of each."
        )
    batch_and_years = np.broadcast_shapes(factors.shape, others.shape[:-1])
    draws = np.empty((*batch_and_years, mean.shape[1]))
    draws[..., 0] = factors
    draws[..., 1:] = others
    return draws
