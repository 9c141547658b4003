"""The equilibrium under density dependence, and its stability, with real fish that crowd each other.

Large populations start at the IPM's equilibrium, and their mean is taken over the years before any
instability could show. To measure that instability, others start a little to each side of it, along
the disturbance that lasts longest, and are followed for a year.
"""

from contextlib import suppress
from typing import NamedTuple

import numpy as np

from ibmcarp.engine.core.records import Column
from ibmcarp.ensemble.binning import bins_of, value_in_cell
from ibmcarp.ensemble.progress import Display
from ibmcarp.ensemble.restarts import Bins, Fish, Restarts, restarting, starts
from ibmcarp.ensemble.streams import seed_for
from ibmcarp.errors import InputError, TooManyFish
from ibmcarp.questions.analysis.following import BLOCKS, FEWEST_EVENTS, Work, sums_by
from ibmcarp.questions.analysis.one_year import one_year
from ibmcarp.questions.analysis.subject import UNMEASURED, Measure, Subject
from ibmcarp.questions.intervals import TINY, Estimate, jackknife, mean_of
from ipmref.internal import System, equilibrium, held, scaled
from ipmref.scenario import Array

_SIZE = 100_000  # the most fish at once, in a population
_MOST_YEARS = 12
_MOST_MAGNIFIED = 3  # the factor by which an unstable equilibrium may magnify chance in them
_SHIFT = 0.1  # of a disturbance, as a root mean square share of the fish in each state
_WIDEST_SHIFT = 0.9
_ROUNDS = 4  # of populations on each side


class Crowded(NamedTuple):
    measures: dict[str, Measure]
    fish: Array | None = None  # at the equilibrium, if one was found
    root: complex | None = None
    is_beyond_a_threshold: bool = False


class _Populations:
    """The engine, on a scenario that is scaled so that chance is small."""

    def __init__(self, work: Work, system: System, fish: Array) -> None:
        subject = work.subject
        self._subject = subject
        _, ways = held.held_year(
            system, subject.year, subject.draws, fish, without=held.without_releases_or_watches
        )
        fullest = [
            way.after if way.before_thinning is None else way.before_thinning for way in ways
        ]
        self.scale = _SIZE * min(work.effort, 1) / max(one.sum() for one in [fish, *fullest])
        larger = scaled(subject.scenario, self.scale)
        program = restarting(larger, Display(shown=False), keeps_fish=True)
        self._engine = Restarts(program, seed_for(work.seed, "equilibrium"), work.pause)

    def from_states(self, fish: Array, count: int) -> Fish:
        """Return so many populations a year after they were drawn from the IPM's fish."""
        grid = self._subject.grid
        begun = starts(np.zeros(count, np.int64), grid.mesh.width)
        begun["multiple"] = self.scale
        return self._year(bins_of(grid, fish), begun)

    def from_fish(self, fish: Fish, count: int) -> Fish:
        return self._year(Bins(count, *fish, np.zeros(0)), starts(np.arange(count)))

    def _year(self, bins: Bins, begun: Column) -> Fish:
        subject = self._subject
        year = self._engine.run(subject.year, subject.draws[None], bins, begun, held=None)
        assert year.survivors is not None
        return year.survivors


def crowded(work: Work) -> Crowded:
    subject = work.subject
    system = System(subject.scenario)  # its own, since it keeps the latest year
    year = equilibrium.CrowdedYear(system, subject.year, subject.draws, work.pause)
    found = equilibrium.find(year, subject.life.stable)
    if found is None:
        return Crowded({"equilibrium": Measure(np.nan), "stability": Measure(np.nan)})
    fish = found.fish
    if not fish.any():
        return Crowded({"equilibrium": Measure(0.0), "stability": Measure(np.nan)}, fish)

    disturbance = equilibrium.slowest_disturbance(year, fish)
    root = None if disturbance is None else disturbance.root
    size_seen = UNMEASURED
    stability_seen = UNMEASURED
    populations = _Populations(work, system, fish)
    worth = fish[:, subject.yearly.female] * subject.life.value
    breeders = populations.scale * worth.sum() ** 2 / (worth * subject.life.value).sum().clip(TINY)
    if breeders >= FEWEST_EVENTS:  # Otherwise the populations would be nearly all fry.
        rounds = int(np.ceil(work.effort))
        with suppress(TooManyFish):
            years = _years_before_parting(root)
            sizes = [_mean_sizes(populations, fish, years) for _ in range(rounds)]
            size_seen = mean_of(np.concatenate(sizes))
            if disturbance is not None:
                stability_seen = _stability(
                    work, populations, year, fish, disturbance, _ROUNDS * rounds
                )
    measures = {
        "equilibrium": Measure(float(fish.sum()), size_seen),
        "stability": Measure(np.nan if root is None else abs(root), stability_seen),
    }
    measures |= _effective_size(work, fish)
    return Crowded(measures, fish, root, found.is_beyond_a_threshold)


def _years_before_parting(root: complex | None) -> int:
    if root is None:
        return 1
    growth = np.log(max(abs(root), 1 + 1e-9))
    return int(np.clip(np.log(_MOST_MAGNIFIED) / growth, 1, _MOST_YEARS))


def _effective_size(work: Work, fish: Array) -> dict[str, Measure]:
    """Genes drift in the population as it stays, so this takes the place of the rare fish's ratio."""
    subject = Subject(work.subject.scenario, work.subject.year, crowded=fish)
    try:
        measured = one_year(work._replace(subject=subject, seed=seed_for(work.seed, "crowded")))
    except InputError:  # Parts that are not joined have no one structure.
        return {"effective_size_ratio": Measure(np.nan)}
    ratio = measured.measures["effective_size_ratio"]
    females = float(fish[:, subject.yearly.female].sum())
    size = Measure(females * ratio.ipm, Estimate(*(females * end for end in ratio.individuals)))
    return {"effective_size_ratio": ratio, "effective_size": size}


def _mean_sizes(populations: _Populations, fish: Array, years: int) -> Array:
    living = populations.from_states(fish, BLOCKS)
    sizes = [np.bincount(living.replicate, minlength=BLOCKS)]
    for _ in range(years - 1):
        living = populations.from_fish(living, BLOCKS)
        sizes.append(np.bincount(living.replicate, minlength=BLOCKS))
    return np.mean(sizes, axis=0) / populations.scale


def _stability(
    work: Work,
    populations: _Populations,
    year: equilibrium.CrowdedYear,
    fish: Array,
    disturbance: equilibrium.Disturbance,
    rounds: int,
) -> Estimate:
    """With y the disturbance and n the fish, a year turns the sum of n y conj(y) into root times that.

    A shift that is large enough to see is not quite linear. The IPM's answer to the same shift is
    taken away, and its answer to a vanishing one is put in its place.
    """
    shape = disturbance.shape / np.sqrt((fish * np.abs(disturbance.shape) ** 2).sum() / fish.sum())
    # Where fish are scarce the shift is clipped, so its size is what is left of it.
    size = (fish * (_shift(shape.real) * shape.real + _shift(shape.imag) * shape.imag)).sum()
    carriers = size**2 / fish.sum()  # the fish that the shift rests on
    if carriers * populations.scale * BLOCKS * rounds < FEWEST_EVENTS:
        return UNMEASURED
    gauge = shape.conj()[:, :, 0]
    gaps = np.zeros(BLOCKS, np.complex128)
    for unit, part in ((1, shape.real), (1j, shape.imag)):
        if not part.any():
            continue
        for side in (1, -1):
            shifted = fish * (1 + side * _shift(part))
            expected = (year.next(shifted)[:, :, 0] * gauge).sum()
            for _ in range(rounds):
                living = populations.from_states(shifted, BLOCKS)
                values = value_in_cell(work.subject.grid, gauge, living)
                seen = sums_by(living.replicate, values, BLOCKS)
                gaps += unit * side * (seen / populations.scale - expected)
    roots = disturbance.root + gaps / (2 * size * rounds)
    if not np.isfinite(roots).all():
        return UNMEASURED
    # The size is taken along the IPM's own root, so that noise does not add to it.
    along = (roots * np.exp(-1j * np.angle(disturbance.root))).real
    return Estimate(*np.clip(jackknife(np.mean, [along]), 0, None))


def _shift(part: Array) -> Array:
    """Return the share by which the fish in each state are raised, or lowered."""
    return (_SHIFT * part).clip(-_WIDEST_SHIFT, _WIDEST_SHIFT)
