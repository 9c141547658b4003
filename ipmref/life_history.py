"""What the females' yearly kernel K = P + F says of the long run, and of a lifetime.

The measures are those of Caswell (2001) and of Ellner, Childs and Rees (2016). A newborn is a daughter
at her first census, where she has the age 1. Vectors are [node, 1, state].
"""

from contextlib import suppress
from functools import cached_property
from typing import NamedTuple

import numpy as np
import scipy
from numpy.typing import NDArray

from ipmref.errors import InputError
from ipmref.processes.process import Transition
from ipmref.processes.spawning import Spawning
from ipmref.scenario.base import Array
from ipmref.spectrum import dominant
from ipmref.yearly import Yearly

Complex = NDArray[np.complex128]

_MOST_YEARS = 3000  # for which a cohort is followed, before the rest is taken as geometric
_GONE = 1e-16  # of a cohort
_IMMORTAL = 1 - 1e-9  # a yearly survival
_MOST_GENERATIONS = 500
_SETTLED = 1e-11
_MOST_DENSE = 700  # states, for which the matrix is formed
_NO_SECOND_ROOT = 1e-7  # of lambda
_SAME_ROOT = 1e-5  # as a share
_NO_BIRTHS = 1e-9  # a share of the value, or daughters in a year, that is only rounding
_LEAST_MEAN_VALUE = 1e-200


class Mode(NamedTuple):
    """An eigenvalue of K, with its right and left eigenvectors."""

    root: complex
    right: Complex
    left: Complex


class LifeHistory:
    """Raises InputError if the females settle on no stable structure."""

    def __init__(self, yearly: Yearly) -> None:
        self.yearly = yearly
        ones = np.ones(yearly.shape)
        problem = "There is no lambda, since the females settle on no stable structure"
        if yearly.dies_out():
            raise InputError("Lambda is 0, since no line of females can last. Check the rates.")
        try:
            self.growth_rate, self.stable = dominant(yearly.k, ones)
            _, value = dominant(yearly.k_transposed, ones)
        except ValueError:
            raise InputError(f"{problem}. Check that they can survive or breed.") from None
        mean_value = float((value * self.stable).sum())
        if mean_value < _LEAST_MEAN_VALUE or self.growth_rate == 0:
            raise InputError(f"{problem}: no line of them can last, or two parts share the lead.")
        self.value = value / mean_value  # so that it averages 1 over the stable structure

    @cached_property
    def second_mode(self) -> Mode | None:
        """That of the eigenvalue which is next in size to lambda. None if it cannot be found.

        A long chain of ages has a manifold eigenvalue, which rounding scatters widely. Such a root is
        not what its own vectors give.
        """
        if self.stable.size <= _MOST_DENSE:
            roots, lefts, rights = scipy.linalg.eig(self._without_lambda(), left=True)
            second = np.abs(roots).argmax()
            right = rights[:, second].reshape(self.stable.shape)
            left = lefts[:, second].conj().reshape(self.stable.shape)
            mode: Mode | None = Mode(roots[second], right, left)
        else:
            mode = self._second_mode_by_arnoldi()
        if mode is None or abs(mode.root) < _NO_SECOND_ROOT * self.growth_rate:
            return mode
        if abs(mode.root - self.growth_rate) < _SAME_ROOT * self.growth_rate:
            return mode  # Parts that are not joined share it, and its vectors need not pair off.
        image = self.yearly.k(mode.right.real) + 1j * self.yearly.k(mode.right.imag)
        overlap = (mode.left * mode.right).sum()
        if abs((mode.left * image).sum() - mode.root * overlap) >= _SAME_ROOT * abs(
            mode.root * overlap
        ):
            return None
        return mode

    def _without_lambda(self) -> Array:
        leading = self.growth_rate * np.outer(self.stable, self.value)
        return self.yearly.matrix() - leading

    def _second_mode_by_arnoldi(self) -> Mode | None:
        shape = self.stable.shape
        stable = self.stable.ravel()
        value = self.value.ravel()

        def forward(females: Array) -> Array:
            after = self.yearly.k(females.reshape(shape)).ravel()
            return after - self.growth_rate * stable * (value @ females)

        def backward(worth: Array) -> Array:
            before = self.yearly.k_transposed(worth.reshape(shape)).ravel()
            return before - self.growth_rate * value * (stable @ worth)

        start = np.random.default_rng(0).random(stable.size)
        found = []
        for times in (forward, backward):
            operator = scipy.sparse.linalg.LinearOperator(
                (stable.size,) * 2, matvec=times, dtype=np.float64
            )
            try:
                found.append(
                    scipy.sparse.linalg.eigs(
                        operator, k=4, ncv=60, v0=start, tol=1e-12, maxiter=100
                    )
                )
            except (
                scipy.sparse.linalg.ArpackNoConvergence
            ) as partly:  # The largest roots settle first.
                found.append((partly.eigenvalues, partly.eigenvectors))
            except scipy.sparse.linalg.ArpackError:
                return None
            if not len(found[-1][0]):
                return None
        (roots, rights), (left_roots, lefts) = found
        second = np.abs(roots).argmax()
        left = lefts[:, np.abs(left_roots - roots[second]).argmin()]
        return Mode(roots[second], rights[:, second].reshape(shape), left.reshape(shape))

    @property
    def damping_ratio(self) -> float:
        """Lambda over the size of the next eigenvalue."""
        if self.second_mode is None:
            return np.nan
        size = abs(self.second_mode.root)
        if size < _NO_SECOND_ROOT * self.growth_rate:
            return np.inf
        return self.growth_rate / size

    @cached_property
    def elasticity_of_f(self) -> float:
        """v F w / lambda: the share of next year's reproductive value that is newborn."""
        share = float((self.value * self.yearly.f(self.stable)).sum()) / self.growth_rate
        return share if share > _NO_BIRTHS else 0.0

    @cached_property
    def _breeders(self) -> tuple[float, Array]:
        """Lambda and the stable structure of just the females that can yet have a daughter."""
        yearly = self.yearly
        ones = np.ones(yearly.shape)
        can_breed = yearly.k_transposed(ones) - yearly.p_transposed(ones) > _NO_BIRTHS
        while True:
            more = can_breed | (yearly.p_transposed(can_breed.astype(np.float64)) > 0)
            if (more == can_breed).all():
                break
            can_breed = more
        with suppress(ValueError):
            if can_breed.any():
                return dominant(yearly.k, can_breed.astype(np.float64))
        return 0.0, np.zeros(yearly.shape)

    @property
    def growth_of_breeders(self) -> float:
        """It is less than lambda if females that never breed outlast those that do."""
        if self.elasticity_of_f > 0:
            return self.growth_rate
        return self._breeders[0]

    @cached_property
    def newborn(self) -> Array | None:
        """The states of those born to the stable structure, or else to the breeders'. None if none are."""
        mothers = self.stable if self.elasticity_of_f > 0 else self._breeders[1]
        born = self.yearly.f(mothers)
        if born.sum() <= 0:
            return None
        return born / born.sum()

    def lifetime(self, females: Array) -> Array | None:
        """Return (I - P)^-1 n: the censuses that they spend in each state. None if some never die."""
        spent = np.zeros_like(females)
        least = _GONE * females.sum()
        for _ in range(_MOST_YEARS):
            spent += females
            before = females.sum()
            females = self.yearly.p(females)
            if females.sum() <= least:
                return spent
        survival = females.sum() / before
        if survival > _IMMORTAL:
            return None
        return spent + females / (1 - survival)

    @cached_property
    def generations(self) -> tuple[float, Array | None]:
        """R0, which is the greatest eigenvalue of F (I - P)^-1, and the newborn that it is for."""
        newborn = self.newborn
        if newborn is None:
            return 0.0, None
        for _ in range(_MOST_GENERATIONS):
            spent = self.lifetime(newborn)
            if spent is None:
                return np.inf, None
            daughters = self.yearly.f(spent)
            r0 = float(daughters.sum())
            if np.abs(daughters - r0 * newborn).sum() <= _SETTLED * r0:
                return r0, newborn
            newborn = (newborn + 3 * daughters / r0) / 4  # Averaging damps a cycle among nodes.
        return np.nan, None

    @property
    def generation_time(self) -> float:
        """log R0 / log lambda, or its limit where both are 1."""
        r0, _ = self.generations
        if not 0 < r0 < np.inf or self.elasticity_of_f == 0:
            return np.nan
        if abs(self.growth_rate - 1) < 1e-7:
            return 1 / self.elasticity_of_f
        return float(np.log(r0) / np.log(self.growth_rate))

    def life_table(self, newborn: Array, ages: int) -> tuple[Array, Array]:
        """Return the share alive at each age from 1, and the daughters that a newborn has at it."""
        alive = np.zeros(ages)
        daughters = np.zeros(ages)
        females = newborn
        for age in range(ages):
            alive[age] = females.sum()
            daughters[age] = self.yearly.f(females).sum()
            females = self.yearly.p(females)
        return alive, daughters

    def maturing(self, newborn: Array) -> tuple[float, float]:
        """Return the share of some newborn that ever mature, and the mean age at which those do.

        Where fish need not mature, it is their first spawning.
        """
        share = 0.0
        summed_age = 0.0
        waiting = newborn
        for age in range(1, _MOST_YEARS):
            now, waiting = self._maturing_in_a_year(waiting)
            share += now
            summed_age += age * now
            if waiting.sum() <= _GONE * share:
                break
        if share == 0:
            return 0.0, np.nan
        return share, summed_age / share

    def _maturing_in_a_year(self, waiting: Array) -> tuple[float, Array]:
        """Return those that mature at this age, and those that are still waiting at the next."""
        yearly = self.yearly
        grid = yearly.system.grid
        if grid.maturities > 1:
            is_mature = grid.states.mature
            return float((waiting * is_mature).sum()), yearly.p(waiting * ~is_mature)
        fish = yearly.among_groups(waiting)
        spawned = 0.0
        for season in yearly.seasons:
            for step in season.steps:
                if isinstance(step, Transition):
                    fish = step.forward(fish)
                elif isinstance(step, Spawning):
                    lives = step.survival.chance if step.survival else 1.0
                    spawned += (fish * step.chance * np.where(step.must_survive, lives, 1)).sum()
                    fish = fish * (1 - step.chance)
        return spawned, fish[:, yearly.female]
