"""The search for the fish that a year leaves as they are."""

from collections.abc import Callable
from contextlib import suppress
from typing import NamedTuple

import numpy as np
import scipy

from ipmref.scenario.base import Array

Year = Callable[[Array], Array]  # from the fish at one census to those at the next

_DAMPINGS = (0.5, 0.1, 0.03)  # the share of the way to next year's fish that a step goes
_MOST_STEPS = 150  # times the steps that make up a year
_SETTLED = 1e-11  # the change in a year, as a share of the fish
_GONE = 1e-9  # of the fish that the search began with
_MOST_FISH = 1e30
_SIZE_STEP = 2  # the factor between the sizes that are tried
# The factor to each side of the initial fish, within which a size that grows is sought.
_REACH = 1e7
_NEAR = 1e-4  # as a share of the size
_SEEDED = 1e-3  # the share of the first structure that is kept, so that no part is lost for good
_YEARS_BEFORE_NEWTON = 15
_ROUNDS_OF_NEWTON = 3
_FEW_NEWTON_STEPS = 12
_NUDGE = 1.25  # the factor to each side of an equilibrium, at which it is tried
_MOST_STEPS_TO_SHARES = 50_000
_STEPS_TO_HALVE = 1000  # Shares whose change takes longer than this to halve are not settling.


class Equilibrium(NamedTuple):
    fish: Array  # which can be none
    is_beyond_a_threshold: bool = False  # The initial fish are too few to rise to it.


def equilibrium_of(year: Year, start: Array) -> Equilibrium | None:
    """Return one that fewer fish would rise to, and more would fall to. None if the search fails.

    Short steps settle even where whole years would cycle. If that is slow, or the fish die out, it
    seeks the size at which they neither grow nor decline.
    """
    with np.errstate(all="ignore"):
        fish, moving = _stepped(year, start, _DAMPINGS[0])
        return Equilibrium(fish) if moving <= _SETTLED else _by_size(year, start)


def nearby_equilibrium(year: Year, start: Array) -> Equilibrium | None:
    """Try a short cut to `equilibrium_of`: a few steps, and then Newton's method. Fish are [node, ...].

    That could run off to a threshold, or empty a node that would fill, and then None is returned.
    """
    with np.errstate(all="ignore"):
        fish = start
        for _ in range(_ROUNDS_OF_NEWTON):
            fish, moving = _stepped(year, fish, _DAMPINGS[0], _YEARS_BEFORE_NEWTON)
            if not np.isfinite(moving):
                return None
            exact = _by_newton(year, fish, _FEW_NEWTON_STEPS)
            if exact is not None and _keeps_every_node(fish, exact) and _attracts(year, exact):
                return Equilibrium(exact)
    return None


def _keeps_every_node(before: Array, after: Array) -> bool:
    in_nodes_before = before.reshape(len(before), -1).sum(axis=1)
    in_nodes_after = after.reshape(len(after), -1).sum(axis=1)
    is_kept = in_nodes_after > in_nodes_before / _SIZE_STEP
    return bool((is_kept | (in_nodes_before < _GONE * before.sum())).all())


def _attracts(year: Year, fish: Array) -> bool:
    """Say whether somewhat fewer fish would grow, and somewhat more decline."""
    fewer = _AtFixedSize(year, fish).excess(np.log(fish.sum() / _NUDGE))
    more = _AtFixedSize(year, fish).excess(np.log(fish.sum() * _NUDGE))
    return fewer > 0 > more


def stable_shares(year: Year, start: Array, settled: float = _SETTLED) -> Array | None:
    """Return the shares that a year leaves as they are, among as many fish as at the start."""
    size = start.sum()
    shares = start / size
    earlier_change = np.inf
    for step in range(_MOST_STEPS_TO_SHARES):
        with np.errstate(all="ignore"):
            after = year(size * shares)
        if not 0 < after.sum() < np.inf:
            return None
        change = after / after.sum() - shares
        total_change = np.abs(change).sum()
        if total_change <= settled:
            return shares + change
        if step % _STEPS_TO_HALVE == 0:
            if total_change > earlier_change / 2:
                return None
            earlier_change = total_change
        shares = shares + _DAMPINGS[0] * change
    return None


def _stepped(
    year: Year, start: Array, damping: float, years: int = _MOST_STEPS
) -> tuple[Array, float]:
    """Return the fish after many short steps, and the share by which a year still changes them."""
    fish = start
    moving = np.inf
    for _ in range(int(years / damping)):
        if not _GONE * start.sum() < fish.sum() < _MOST_FISH:
            return fish, np.inf
        change = year(fish) - fish
        moving = np.abs(change).sum() / fish.sum()
        if moving <= _SETTLED:
            break
        fish = fish + damping * change
    return fish, moving


class _AtFixedSize:
    """The growth of a population that is held at one size, until its structure has settled."""

    def __init__(self, year: Year, start: Array) -> None:
        self._year = year
        self._start = start / start.sum()
        self.shares = self._start

    def excess(self, log_size: float) -> float:
        """Return the yearly growth less 1. Only its sign is sure, unless it is near 0."""
        size = np.exp(log_size)
        shares = (1 - _SEEDED) * self.shares + _SEEDED * self._start
        for step in range(_MOST_STEPS):
            after = self._year(size * shares) / size
            growth = float(after.sum())
            if not 0 < growth < np.inf:
                return -1.0
            change = after / growth - shares
            shares = shares + _DAMPINGS[0] * change
            if step > 2 and np.abs(change).sum() < max(abs(growth - 1) / 20, _SETTLED**0.5):
                break
        self.shares = shares
        return growth - 1


def _by_size(year: Year, start: Array) -> Equilibrium | None:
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


def _polished(year: Year, guess: Array) -> Array | None:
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


def _by_newton(year: Year, fish: Array, steps: int = 40) -> Array | None:
    total = fish.sum()

    def change(shares: Array) -> Array:
        return year(total * shares) / total - shares

    with suppress(scipy.optimize.NoConvergence, ValueError):
        shares = scipy.optimize.newton_krylov(
            change, fish / total, maxiter=steps, f_tol=_SETTLED, tol_norm=lambda x: np.abs(x).sum()
        )
        if shares.clip(max=0).sum() > -(_SETTLED**0.5):
            return total * shares.clip(0)
    return None
