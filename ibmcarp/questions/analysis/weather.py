"""The environment's part: the stochastic lambda, and the environmental variance.

    stochastic lambda = exp(mean of log growth, over long runs of years)
    environmental variance = variance among years of v K(year) w

The IPM's are found by simulating environments, and the individuals meet the first of the same ones.
"""

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from ibmcarp.ensemble.environment import draw_environments
from ibmcarp.ensemble.streams import seed_for
from ibmcarp.questions.analysis.following import BLOCKS, Work
from ibmcarp.questions.analysis.populations import (
    Populations,
    chance_in_growth,
    is_followable,
    settling_years,
)
from ibmcarp.questions.analysis.subject import UNMEASURED, Measure
from ibmcarp.questions.intervals import TINY, Estimate, jackknife
from ipmref.internal import LinearSeason, System, Yearly
from ipmref.scenario import Array, Beta

_YEARS = 100  # that are measured in each sequence
_DEAR_YEARS = 60  # the same, where the IPM must be built again for each
_SETTLING = (10, 30)  # the fewest and the most years that are left out at the start
_BUDGET = 3e10  # multiplications, for the IPM where only recruitment varies
_MOST_SEQUENCES = 1000
_SIZE = 2000  # of a population that is followed
_SMALL = 150  # of one that is followed for a year
_KINDS_KEPT = 16  # of year, whose kernels are kept
_STRIKES = 200  # of the rarest catastrophe, that the IPM is given years enough to meet
_MOST_YEARS = 50_000  # that it is given for that, if its years are of a few kinds
_FEWEST_STRIKES = 15  # that must be expected, for an estimate to be given
_VALUES_AT_ONCE = 2_000_000


class Climate:
    """The years that the environment can make of the rules that are analysed."""

    def __init__(self, work: Work) -> None:
        self._work = work
        subject = work.subject
        self._system = System(subject.scenario)  # its own, since it keeps the latest year
        self.moves_rates = bool(subject.scenario.environment.sources)
        self.has_few_kinds_of_year = not subject.scenario.environment.vary
        self._built = lru_cache(_KINDS_KEPT)(self._build)

    def draws(self, purpose: str, sequences: int, years: int) -> Array:
        """Return [sequence, year, column]. A series of recruitment stays at the analysed year's."""
        subject = self._work.subject
        environment = subject.scenario.environment
        is_random = isinstance(environment.recruitment, Beta)
        if not is_random:
            environment = environment.model_copy(update={"recruitment": None})
        longer = subject.scenario.model_copy(update={"years": years, "environment": environment})
        draws = draw_environments(longer, seed_for(self._work.seed, purpose), range(sequences))
        if not is_random:
            draws[..., 0] = subject.draws[0]
        return draws

    def at_full_recruitment(self, draws: Array) -> Yearly:
        """Return the kernel of a year with these draws[column], but with a factor of 1 on recruitment."""
        self._work.pause()
        return self._built(tuple(draws[1:]))

    def in_year(self, sequence: Array, year: int) -> Yearly:
        seasons = self.at_full_recruitment(sequence[year]).seasons
        recruitment = sequence[year, 0]
        scaled = [LinearSeason(season.season, season.per_egg * recruitment) for season in seasons]
        return Yearly(self._system, scaled)

    def _build(self, shocks: tuple[float, ...]) -> Yearly:
        seasons, _ = self._work.subject.rare.held(self._system, np.array([1.0, *shocks]))
        return Yearly(self._system, seasons)

    def rarest_chance(self) -> float:
        """Return the yearly chance of the rarest catastrophe, or of the rarest escape from one."""
        chances = [one.probability for one in self._work.subject.scenario.environment.catastrophe]
        return min((min(p, 1 - p) for p in chances if 0 < p < 1), default=1.0)


class Weather(NamedTuple):
    measures: dict[str, Measure]
    ipm_growth: Estimate | None = None  # the stochastic lambda, with the error of its simulation
    years: int = 0  # that were simulated for it


def weather(work: Work) -> Weather:
    subject = work.subject
    climate = Climate(work)
    settling = int(np.clip(settling_years(work), *_SETTLING))
    years = _DEAR_YEARS if climate.moves_rates else _YEARS
    years = max(int(years * min(work.effort, 1) ** 0.5), 10)
    met = max(int(BLOCKS * work.effort / min(work.effort, 1) ** 0.5), 10)  # by the individuals
    sequences = met
    if not climate.moves_rates:
        cost = (settling + years) * np.prod(subject.system.shape) * subject.grid.points
        sequences = max(met, int(work.effort * min(_BUDGET / cost, _MOST_SEQUENCES)))
    elif climate.has_few_kinds_of_year:
        in_all = work.effort * min(_STRIKES / climate.rarest_chance(), _MOST_YEARS)
        sequences = max(met, int(in_all / years))
    if sequences * years * climate.rarest_chance() < _FEWEST_STRIKES:
        return Weather(
            dict.fromkeys(("stochastic_lambda", "environmental_variance"), Measure(np.nan))
        )
    draws = climate.draws("weather", sequences, settling + years)

    growth, from_stable = _in_the_ipm(work, climate, draws)
    ipm_growth = _geometric_mean(growth[:, settling:])
    growth_seen = UNMEASURED
    variance_seen = UNMEASURED
    if met * years * climate.rarest_chance() >= _FEWEST_STRIKES:
        if is_followable(subject, _SIZE):
            growth_seen = _growth_seen(work, draws[:met], settling)
        if is_followable(subject, _SMALL):
            variance_seen = _variance_seen(work, draws[:met])
    measures = {
        "stochastic_lambda": Measure(ipm_growth.estimate, growth_seen),
        "environmental_variance": Measure(from_stable.var(), variance_seen),
    }
    return Weather(measures, ipm_growth, sequences * years)


def _growth_seen(work: Work, draws: Array, settling: int) -> Estimate:
    """A population's own chance lowers its mean log growth by half that variance. The interval allows it."""
    populations = Populations(work.follower("weather"), len(draws), _SIZE)
    seen = np.column_stack([populations.advance(of_year) for of_year in draws.swapaxes(0, 1)])
    if np.isnan(seen).any() or not seen.all():  # A population that died out shows no rate.
        return UNMEASURED
    found = _geometric_mean(seen[:, settling:])
    return found._replace(upper=found.upper * np.exp(chance_in_growth(work.subject, _SIZE) / 2))


def _geometric_mean(growth: Array) -> Estimate:
    """The rows of growth[sequence, year] are independent."""
    if not growth.all():  # Some year leaves no fish at all.
        return Estimate(0.0, 0.0, 0.0)
    return Estimate(*np.exp(jackknife(np.mean, [np.log(growth).mean(axis=1)])))


def _in_the_ipm(work: Work, climate: Climate, draws: Array) -> tuple[Array, Array]:
    """Return each year's growth in value, as [sequence, year]: along the way, and from the stable structure."""
    life = work.subject.life
    at_once = 1
    if not climate.moves_rates:
        at_once = max(_VALUES_AT_ONCE // int(np.prod(work.subject.system.shape)), 1)
    sequences, years, _ = draws.shape
    growth = np.zeros((2, sequences, years))
    for first in range(0, sequences, at_once):
        batch = draws[first : first + at_once]
        stable = life.stable.repeat(len(batch), axis=1)
        females = stable
        for year in range(years):
            both = np.concatenate([females, stable], axis=1)
            yearly = climate.at_full_recruitment(batch[0, year])
            both = yearly.k(both, np.tile(batch[:, year, 0], 2))
            worth = (both * life.value).sum(axis=(0, 2)).reshape(2, -1)
            growth[:, first : first + at_once, year] = worth
            females = both[:, : len(batch)] / worth[0].clip(TINY)[:, None]
    return growth[0], growth[1]


def _variance_seen(work: Work, draws: Array) -> Estimate:
    """Two populations meet each year. What they share is the environment's, and not their own chance."""
    follower = work.follower("environmental variance")
    moments = []
    for sequence in draws:
        twice = np.tile(sequence, (2, 1))
        first, second = Populations(follower, len(twice), _SMALL).advance(twice).reshape(2, -1)
        moments.append([np.mean(first * second), first.mean(), second.mean()])

    def covariance(kept: Array) -> float:
        product, one, other = kept.mean(axis=0)
        return product - one * other

    return Estimate(*np.clip(jackknife(covariance, [np.array(moments)]), 0, None))
