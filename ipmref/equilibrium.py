"""The equilibrium of the wild fish under one year's rules, with no release, and its stability."""

from collections.abc import Callable
from contextlib import suppress
from typing import NamedTuple

import numpy as np
from scipy import optimize
from scipy.sparse.linalg import ArpackError, ArpackNoConvergence, LinearOperator, eigs

from ipmref.held import without_releases, without_releases_or_watches
from ipmref.life_history import Complex
from ipmref.processes.capacity import Capacity
from ipmref.processes.crowding import Crowding
from ipmref.processes.mating import Sires
from ipmref.processes.quota import Quotas
from ipmref.scenario.base import Array
from ipmref.spectrum import WILD
from ipmref.system import System

_DAMPINGS = (0.5, 0.1, 0.03)  # the share of the way to next year's fish that a step goes
_MOST_STEPS = 150  # times the steps that make up a year
_SETTLED = 1e-11  # the change in a year, as a share of the fish
_GONE = 1e-9  # of the fish that the search began with
_MOST_FISH = 1e30
_SIZE_STEP = 2  # the factor between the sizes that are tried
_REACH = (
    1e7  # the factor to each side of the initial fish, within which a size that grows is sought
)
_NEAR = 1e-4  # as a share of the size
_SEEDED = 1e-3  # the share of the first structure that is kept, so that no part is lost for good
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


class Equilibrium(NamedTuple):
    fish: Array  # which can be none
    is_beyond_a_threshold: bool = False  # The initial fish are too few to rise to it.


def find(year: CrowdedYear, stable_females: Array) -> Equilibrium | None:
    """Return one that fewer fish would rise to, and more would fall to. None if the search fails.

    It starts from the initial wild fish. Short steps settle even where whole years would cycle. If
    that is slow, or the fish die out, it seeks the size at which they neither grow nor decline.
    """
    system = year.system
    is_wild = np.isin(system.groups, WILD)[:, None, None]
    start = system.initial * is_wild
    if not start.any():
        start = stable_females[:, None] * is_wild
    with np.errstate(all="ignore"):
        fish, moving = _stepped(year, start, _DAMPINGS[0])
        found = Equilibrium(fish) if moving <= _SETTLED else _by_size(year, start)
    if found is not None:
        year.next(found.fish, watched=True)
    return found


def _stepped(year: CrowdedYear, start: Array, damping: float) -> tuple[Array, float]:
    """Return the fish after many short steps, and the share by which a year still changes them."""
    fish = start
    moving = np.inf
    for _ in range(int(_MOST_STEPS / damping)):
        if not _GONE * start.sum() < fish.sum() < _MOST_FISH:
            return fish, np.inf
        change = year.next(fish) - fish
        moving = np.abs(change).sum() / fish.sum()
        if moving <= _SETTLED:
            break
        fish = fish + damping * change
    return fish, moving


class _AtFixedSize:
    """The growth of a population that is held at one size, until its structure has settled."""

    def __init__(self, year: CrowdedYear, start: Array) -> None:
        self._year = year
        self._start = start / start.sum()
        self.shares = self._start

    def excess(self, log_size: float) -> float:
        """Return the yearly growth less 1. Only its sign is sure, unless it is near 0."""
        size = np.exp(log_size)
        shares = (1 - _SEEDED) * self.shares + _SEEDED * self._start
        for step in range(_MOST_STEPS):
            after = self._year.next(size * shares) / size
            growth = float(after.sum())
            if not 0 < growth < np.inf:
                return -1.0
            change = after / growth - shares
            shares = shares + _DAMPINGS[0] * change
            if step > 2 and np.abs(change).sum() < max(abs(growth - 1) / 20, _SETTLED**0.5):
                break
        self.shares = shares
        return growth - 1


def _by_size(year: CrowdedYear, start: Array) -> Equilibrium | None:
    held = _AtFixedSize(year, start)
    first = float(np.log(start.sum()))
    step = np.log(_SIZE_STEP)
    fewer = np.arange(first, first - np.log(_REACH), -step)
    more = np.arange(first + step, first + np.log(_REACH), step)
    growing = next((size for size in (*fewer, *more) if held.excess(size) > 0), None)
    if growing is None:
        return Equilibrium(np.zeros_like(start))
    larger = np.arange(growing + step, np.log(_MOST_FISH), step)
    declining = next((size for size in larger if held.excess(size) < 0), None)
    if declining is None:
        return None

    low = declining - step
    high = declining
    while high - low > _NEAR:  # Bisection, since only the sign is sure.
        middle = (low + high) / 2
        if held.excess(middle) > 0:
            low = middle
        else:
            high = middle
    fish = _polished(year, np.exp(high) * held.shares)
    if fish is None:
        return None
    return Equilibrium(fish, is_beyond_a_threshold=growing > first)


def _polished(year: CrowdedYear, guess: Array) -> Array | None:
    """Newton's method could run off to a threshold, or to no fish, so its answer must be near."""
    fish = guess
    for damping in _DAMPINGS:
        fish, moving = _stepped(year, fish, damping)
        if moving <= _SETTLED:
            return fish
        if not np.isfinite(moving):
            fish = guess
        exact = _by_newton(year, fish)
        if exact is not None and abs(np.log(exact.sum() / fish.sum())) < np.log(_SIZE_STEP) / 2:
            return exact
    return None


def _by_newton(year: CrowdedYear, fish: Array) -> Array | None:
    total = fish.sum()

    def change(shares: Array) -> Array:
        return year.next(total * shares) / total - shares

    with suppress(optimize.NoConvergence, ValueError):
        shares = optimize.newton_krylov(
            change, fish / total, maxiter=40, f_tol=_SETTLED, tol_norm=lambda x: np.abs(x).sum()
        )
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
        except ArpackNoConvergence as partly:  # The largest roots settle first.
            roots = partly.eigenvalues
            vectors = partly.eigenvectors
        except ArpackError:
            return None
    if not len(roots):
        return None
    largest = np.abs(roots).argmax()
    shape = np.zeros(fish.shape, np.complex128)
    shape[is_occupied] = vectors[:, largest] / root_of_fish
    return Disturbance(complex(roots[largest]), shape)
