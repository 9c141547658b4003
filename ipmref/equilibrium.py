"""The equilibrium of the wild fish under one year's rules, with no release, and its stability."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import scipy
from numpy.typing import NDArray

from ipmref.fixed_point import Equilibrium, equilibrium_of
from ipmref.held import without_releases, without_releases_or_watches
from ipmref.life_history import Complex
from ipmref.processes.capacity import Capacity
from ipmref.processes.crowding import Crowding
from ipmref.processes.mating import Sires
from ipmref.processes.quota import Quotas
from ipmref.scenario.base import Array
from ipmref.system import System

_OCCUPIED = 1e-14  # of the fish
_LEAST_SHIFT = 1e-9
_STEP = 1e-5  # the relative change by which a slope is found
_MOST_DENSE = 60  # occupied states, for which the Jacobian is formed


class Disturbance(NamedTuple):
    """The one that lasts longest. Each year multiplies it by `root`."""

    root: complex
    shape: Complex  # [node, group, 1, state]: as a share of the fish in each state


class CrowdedYear:
    """The map from one census to the next, in the environment draws[column].

    `pause` is called before each year, and raises to stop the work.
    """

    def __init__(
        self, system: System, year: int, draws: Array, pause: Callable[[], None] = lambda: None
    ) -> None:
        self._pause = pause
        self.system = system
        self._seasons = system.seasons(year, draws)
        self._recruitment = draws[:1]
        self._reads_totals = bool(system.in_year(year, draws).epoch.reads.totals)

    @property
    def depends_on_density(self) -> bool:
        if self._reads_totals:
            return True
        for season in self._seasons:
            crowding = season.find(Crowding)
            sires = season.find(Sires)
            if season.find(Capacity) or season.find(Quotas) or (sires and sires.mating.searches):
                return True
            if crowding and any(density.b for density in crowding.densities):
                return True
        return False

    def next(self, fish: Array, *, watched: bool = False) -> Array:
        """If `watched`, it raises FormulaError where a formula is out of range for these fish."""
        self._pause()
        without = without_releases if watched else without_releases_or_watches
        for planned in self._seasons:
            fish = without(planned.given(fish)).run(fish, self._recruitment).fish
        return fish


def find(year: CrowdedYear, stable_females: Array) -> Equilibrium | None:
    """Seek it from the initial wild fish. None if the search fails."""
    system = year.system
    is_wild = system.grid.is_wild[:, None, None]
    start = system.initial * is_wild
    if not start.any():
        start = stable_females[:, None] * is_wild
    found = equilibrium_of(year.next, start)
    if found is not None:
        year.next(found.fish, watched=True)
    return found


def slowest_disturbance(year: CrowdedYear, fish: Array) -> Disturbance | None:
    """Return the Jacobian's largest eigenvalue, by central differences. None if it is not found."""
    is_occupied = fish > _OCCUPIED * fish.sum()
    root_of_fish = np.sqrt(fish[is_occupied])  # In these units, the Jacobian is well balanced.

    def times_jacobian(direction: Array) -> Array:
        shift = np.zeros_like(fish)
        shift[is_occupied] = direction.ravel() * root_of_fish
        step = _STEP * fish.sum() / max(np.abs(shift).sum(), _LEAST_SHIFT)
        difference = year.next(fish + step * shift) - year.next(fish - step * shift)
        return difference[is_occupied] / (2 * step) / root_of_fish

    size = len(root_of_fish)
    if size <= _MOST_DENSE:
        roots, vectors = np.linalg.eig(
            np.column_stack([times_jacobian(one) for one in np.eye(size)])
        )
    else:
        operator = scipy.sparse.linalg.LinearOperator(
            (size, size), matvec=times_jacobian, dtype=np.float64
        )
        start = root_of_fish * np.random.default_rng(0).random(size)
        try:
            roots, vectors = scipy.sparse.linalg.eigs(
                operator, k=3, ncv=40, v0=start, tol=1e-7, maxiter=50
            )
        except scipy.sparse.linalg.ArpackNoConvergence as partly:  # The largest roots settle first.
            roots = partly.eigenvalues
            vectors = partly.eigenvectors
        except scipy.sparse.linalg.ArpackError:
            return None
    if not len(roots):
        return None
    largest = np.abs(roots).argmax()
    shape = np.zeros(fish.shape, np.complex128)
    shape[is_occupied] = vectors[:, largest] / root_of_fish
    shape = _across_empty_lengths(shape, is_occupied, year.system.grid.points)
    return Disturbance(complex(roots[largest]), shape)


def _across_empty_lengths(shape: Complex, is_occupied: NDArray[np.bool_], points: int) -> Complex:
    """Give an empty cell the share of the occupied lengths beside it.

    A real fish can grow into a cell that the IPM leaves empty.
    """
    by_length = shape.reshape(-1, points).copy()
    for shares, has_fish in zip(by_length, is_occupied.reshape(-1, points), strict=True):
        if has_fish.any():
            shares[:] = np.interp(np.arange(points), np.flatnonzero(has_fish), shares[has_fish])
    return by_length.reshape(shape.shape)
