"""The equilibrium of the wild fish under one year's rules, with no release, and its stability."""

from collections.abc import Callable
from contextlib import suppress
from typing import NamedTuple

import numpy as np
from scipy import optimize
from scipy.sparse.linalg import ArpackError, LinearOperator, eigs

from ipmref.held import without_releases, without_releases_or_watches
from ipmref.life_history import Complex
from ipmref.processes.capacity import Capacity
from ipmref.processes.crowding import Crowding
from ipmref.processes.mating import Sires
from ipmref.scenario.base import Array
from ipmref.spectrum import WILD
from ipmref.system import System

_DAMPINGS = (0.5, 0.1, 0.03)  # the share of the way to next year's fish that a step goes
_MOST_STEPS = 150  # times the steps that make up a year
_SETTLED = 1e-11  # the change in a year, as a share of the fish
_NEARLY_SETTLED = 1e-2
_GONE = 1e-9  # of the fish that the search began with
_MOST_FISH = 1e30
_MORE_FISH = (1, 1e2, 1e5)  # times the initial fish, from which the search begins
_OCCUPIED = 1e-14  # of the fish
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
            if season.find(Capacity) or (sires and sires.mating.searches):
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


def find(year: CrowdedYear, stable_females: Array) -> Array | None:
    """Return the fish that stay as they are, which can be none. Return None if the search fails.

    It starts from the initial wild fish. If they die out, or nothing is found, it tries more.
    """
    system = year.system
    is_wild = np.isin(system.groups, WILD)[:, None, None]
    start = system.initial * is_wild
    if not start.any():
        start = stable_females[:, None] * is_wild
    found = None
    with np.errstate(all="ignore"):
        for times in _MORE_FISH:
            settled = _settled_from(year, times * start)
            if settled is not None and settled.any():
                year.next(settled, watched=True)
                return settled
            if times == 1:
                found = settled
            if settled is None:
                break
    return found


def _settled_from(year: CrowdedYear, start: Array) -> Array | None:
    """Short steps settle even where whole years would cycle. Newton's method ends a slow approach."""
    for damping in _DAMPINGS:
        fish = start
        for _ in range(int(_MOST_STEPS / damping)):
            change = year.next(fish) - fish
            total = fish.sum()
            if not total < _MOST_FISH:
                return None
            if total < _GONE * start.sum():
                return np.zeros_like(fish)
            moving = np.abs(change).sum() / total
            if moving <= _SETTLED:
                return fish
            fish = fish + damping * change
        if moving < _NEARLY_SETTLED and (polished := _by_newton(year, fish)) is not None:
            return polished
    return None


def _by_newton(year: CrowdedYear, fish: Array) -> Array | None:
    total = fish.sum()

    def change(shares: Array) -> Array:
        return year.next(total * shares) / total - shares

    with suppress(optimize.NoConvergence, ValueError):
        shares = optimize.newton_krylov(
            change, fish / total, maxiter=40, f_tol=_SETTLED, tol_norm=lambda x: np.abs(x).sum()
        )
        if np.abs(shares).sum() < _SETTLED**0.5:
            return np.zeros_like(fish)
        if shares.clip(max=0).sum() > -(_SETTLED**0.5):
            return total * shares.clip(0)
    return None


def slowest_disturbance(year: CrowdedYear, fish: Array) -> Disturbance | None:
    """Return the Jacobian's largest eigenvalue, by central differences. None if it is not found."""
    is_occupied = fish > _OCCUPIED * fish.sum()
    root_of_fish = np.sqrt(fish[is_occupied])  # In these units, the Jacobian is well balanced.

    def times_jacobian(direction: Array) -> Array:
        shift = np.zeros_like(fish)
        shift[is_occupied] = direction.ravel() * root_of_fish
        step = _STEP * fish.sum() / max(np.abs(shift).sum(), _GONE)
        difference = year.next(fish + step * shift) - year.next(fish - step * shift)
        return difference[is_occupied] / (2 * step) / root_of_fish

    size = len(root_of_fish)
    if size <= _MOST_DENSE:
        roots, vectors = np.linalg.eig(
            np.column_stack([times_jacobian(one) for one in np.eye(size)])
        )
    else:
        operator = LinearOperator((size, size), matvec=times_jacobian, dtype=np.float64)
        start = root_of_fish * np.random.default_rng(0).random(size)
        try:
            roots, vectors = eigs(operator, k=3, ncv=40, v0=start, tol=1e-7, maxiter=50)
        except ArpackError:
            return None
    largest = np.abs(roots).argmax()
    shape = np.zeros(fish.shape, np.complex128)
    shape[is_occupied] = vectors[:, largest] / root_of_fish
    return Disturbance(complex(roots[largest]), shape)
