"""`rare`: the probability of an event too rare for plain replicates, by multilevel splitting.

After every census, the populations are ranked by how near they are to the event. The nearer ones
are split into copies and the farther ones thinned, so that each level of rarity gets the same
effort. A copy carries its parent's weight over its expected number of copies, which keeps the
estimate unbiased whatever the ranking. This form of splitting is known as a weighted ensemble.
"""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple, Unpack

import numpy as np
import pandas as pd

from ibmcarp import defaults, options
from ibmcarp.argument_types import typed
from ibmcarp.engine.chunk import Chunk
from ibmcarp.engine.core.records import Column, Integers
from ibmcarp.engine.core.slots import Slot
from ibmcarp.engine.core.steps import Wanted
from ibmcarp.engine.observers import pool
from ibmcarp.engine.observers.counting import COUNTED, QUERY, ROLES
from ibmcarp.engine.processes.survey import LATEST
from ibmcarp.engine.processes.weather import DRAWS, PARAMETERS
from ibmcarp.engine.program import make_program
from ibmcarp.ensemble.environment import EnvironmentSeries
from ibmcarp.ensemble.jobs import FISH_PER_CALL
from ibmcarp.ensemble.progress import Update
from ibmcarp.ensemble.replicates import Replicates
from ibmcarp.ensemble.stable import start_is_drawn
from ibmcarp.ensemble.workers import run_all
from ibmcarp.errors import InputError
from ibmcarp.questions.events import chance_words, checked_event, checked_threshold
from ibmcarp.questions.experiment import Common, Experiment
from ibmcarp.questions.intervals import Estimate, t95
from ibmcarp.questions.nearness import Guide, nearness_to
from ibmcarp.results import Result
from ibmcarp.scenario import Scenario
from ibmcarp.words import number, one_in
from ipmref.internal import mean_draws
from ipmref.scenario import Array, genes_felt

_USUAL_SIZE = 2000  # populations at once
_MOST_ENLARGEMENT = 16  # times that
_PILOT_REPEATS = 10
_POPULATION_BITS = 24  # of a replicate's number. The bits above them are its repeat's.
_RAREST = 1e-10  # levels go no deeper
_SMALL = 0.1  # a chance that is also given as "1 in" so many
_YEAR_COST = 100  # the overhead of a population's year, in fish
# With fewer effective arrivals at the event, or a larger relative error, rare heavy weights are
# likely to have been missed. An interval would then be too narrow, so none is given.
_FEWEST_HITS = 100
_UNSTEADY = 0.25
_WANTED_HITS = 3 * _FEWEST_HITS  # what the pilot aims for


class Repeat(NamedTuple):
    """One independent estimate."""

    probability: float  # the sum of the weights that reached the event
    squares: float  # the sum of their squares
    work: float  # fish-years done
    plain_work: float  # what one plain replicate would do, on average


class _Pooled(NamedTuple):
    probability: Estimate
    standard_error: float
    gain: float  # the work of plain replicates for the same precision, over that of splitting


@typed
def rare(
    scenario: Scenario,
    *,
    event: str = "loss",
    threshold: int = 0,
    replicates: int | None = None,
    repeats: int = defaults.RARE_REPEATS,
    **common: Unpack[Common],
) -> Result:
    """Estimate a small probability without bias. The tables are `rare` and `rare_repeats`.

    Args:
        event: "loss" is `threshold` or fewer counted fish at any census. "establishment" is more
            than `threshold` at the last.
        replicates: The populations that are followed at once. If left out, a pilot run chooses.
        repeats: Independent estimates, whose mean is the answer and whose spread is its interval.

    See `Common` for the other options.
    """
    experiment = Experiment("rare", scenario, common)
    event = checked_event(event)
    features = genes_felt(experiment.scenario)
    if features:
        raise InputError(f"`rare` copies no genes, so it cannot follow {features[0]}. Use `risk`.")
    threshold = checked_threshold(threshold)
    if replicates is not None:
        replicates = options.whole("replicates", replicates, 10, 10**7)
    repeats = options.whole("repeats", repeats, 10, 10**5)

    with experiment.publishing() as publish:
        splitting = _Splitting(experiment, event, threshold)
        if replicates is None:
            replicates = _size_from_pilot(splitting, repeats)
        estimates = splitting.run("Splitting", range(repeats), replicates)
        pooled = _pooled(estimates)
        each = {"repeat": range(repeats), "probability": [one.probability for one in estimates]}
        row = {
            "event": event,
            "probability": pooled.probability.estimate,
            "lower": pooled.probability.lower,
            "upper": pooled.probability.upper,
            "standard_error": pooled.standard_error,
            "gain": pooled.gain,
        }
        if experiment.scenario.uncertain:
            experiment.remark(
                f"The chance is pooled over {repeats * replicates:,} draws of the parameters, and its "
                "interval is simulation error alone. Values too unlikely to be among those draws "
                "are left out, though they could make the event far likelier."
            )
        result = experiment.result(
            {"rare": pd.DataFrame([row]), "rare_repeats": pd.DataFrame(each)},
            _words(experiment, event, threshold, pooled),
            event=event,
            threshold=threshold,
            replicates=replicates,
            repeats=repeats,
        )
        return publish(result)


def _size_from_pilot(splitting: "_Splitting", repeats: int) -> int:
    """Return how many populations to follow at once, for enough of them to reach the event.

    The pilot is thrown away, so that choosing the size cannot bias the estimate.
    """
    pilot = splitting.run("Pilot", range(repeats, repeats + _PILOT_REPEATS), _USUAL_SIZE)
    hits_at_usual_size = _effective_hits(pilot) * repeats / _PILOT_REPEATS
    enlargement = _WANTED_HITS / max(hits_at_usual_size, 1e-9)
    return _USUAL_SIZE * int(np.clip(enlargement, 1, _MOST_ENLARGEMENT))


def _effective_hits(repeats: list[Repeat]) -> float:
    """Return (sum w)^2 / sum w^2, over the weights w that reached the event in any repeat."""
    total = np.sum([repeat.probability for repeat in repeats])
    squares = np.sum([repeat.squares for repeat in repeats])
    return float(total**2 / max(squares, 1e-300))


def _pooled(repeats: list[Repeat]) -> _Pooled:
    """Pool R repeats, whose estimates have the mean p and the variance s^2.

        standard error = sqrt(s^2 / R)
        interval       = p exp(+-t standard error / p)
        gain           = p (1 - p) plain work / (s^2 work)

    The interval is Student's on the log scale, as repeats are skewed.
    """
    average = Repeat(*np.mean(repeats, axis=0))
    mean = average.probability
    if mean == 0:
        return _Pooled(Estimate(0.0, np.nan, np.nan), np.nan, np.nan)
    variance = float(np.var([repeat.probability for repeat in repeats], ddof=1))
    error = float(np.sqrt(variance / len(repeats)))

    gain = np.nan
    if variance > 0 and mean < 1:
        gain = mean * (1 - mean) * average.plain_work / (variance * average.work)

    if _effective_hits(repeats) < _FEWEST_HITS or error > _UNSTEADY * mean:
        return _Pooled(Estimate(min(mean, 1), np.nan, np.nan), error, gain)
    factor = np.exp(t95(len(repeats)) * error / mean)
    lower = min(mean / factor, 1)
    upper = min(mean * factor, 1)
    return _Pooled(Estimate(min(mean, 1), lower, upper), error, gain)


def _words(experiment: Experiment, event: str, threshold: int, pooled: _Pooled) -> list[str]:
    chance = chance_words(experiment, event, threshold)
    probability = pooled.probability
    if probability.estimate == 0:
        return [
            f"{chance} is too small to find: no replicate got there.",
            "More --replicates reach further.",
        ]
    if np.isnan(probability.lower):
        remark = (
            "That is rough, and more likely too low than too high: too few populations got there "
            "for an interval. Raise --replicates, or --repeats."
        )
    elif pooled.gain > 1:
        times = number(pooled.gain)
        remark = f"Plain replicates would need about {times} times the work for that precision."
    else:
        remark = "This event is not rare enough for splitting to help: `risk` does as well."
    headline = f"{chance} is {probability.words()}"
    if probability.estimate < _SMALL:
        headline += f", or about {one_in(probability.estimate)}"
    return [f"{headline}.", remark]


class _Splitting:
    """Follows weighted populations a year at a time, and resamples them after each census."""

    def __init__(self, experiment: Experiment, event: str, threshold: int) -> None:
        scenario = experiment.scenario
        self.experiment = experiment
        self.scenario = scenario
        self.event = event
        self.threshold = threshold

        if start_is_drawn(scenario):
            raise InputError(
                "rare would have to find a stable start for each of very many draws. Use `risk`, "
                "or give the initial fish by count and length."
            )
        wanted = Wanted(count=True, pool=True, origins=experiment.counted.by_origin)
        program = make_program(scenario, wanted)
        self.environment = EnvironmentSeries(scenario)
        self.mean_draws = mean_draws(scenario)
        self.runner = Replicates(
            scenario,
            program,
            range(0),
            draws=self.mean_draws[None],
            seed=experiment.seed,
            max_fish=experiment.max_fish,
        )
        inputs = self.runner.inputs
        inputs.update(experiment.counted.query(scenario, None))
        # A population whose count can no longer change is dropped here, so the engine saves it too.
        self.last_release = int(inputs[QUERY]["last_release"][0])
        inputs[QUERY]["last_release"] = scenario.years
        self.sustaining = inputs[ROLES]["sustaining"]  # [shoal]
        self.guide = Guide(scenario, experiment.counted, self.sustaining)

    def run(self, label: str, repeats: range, size: int) -> list[Repeat]:
        """Return the repeats of those numbers, each of `size` populations at once."""
        experiment = self.experiment
        self.runner.compile(experiment.display, experiment.threads)
        repeat = partial(self._repeat, size)
        with experiment.display.bar(label) as update:
            return run_all(repeat, repeats, threads=experiment.threads, update=update)

    def _repeat(self, size: int, repeat: int, report: Update) -> Repeat:
        """Estimate the probability, as the sum of the weights that reach the event."""
        years = self.scenario.years
        seeds = np.random.SeedSequence(self.experiment.seed, spawn_key=(repeat, 1))
        rng = np.random.default_rng(seeds)
        first = repeat << _POPULATION_BITS
        replicates = range(first, first + size)  # With the year, they name the streams.
        chunk = self.runner.chunk(replicates)

        weights = np.full(size, 1 / size)
        parents = np.zeros(size, np.int64)
        parameters = self.experiment.parameters(self.scenario, replicates)
        surveys = np.zeros(
            (size, len(self.scenario.survey), len(self.scenario.nodes)), LATEST.element
        )
        normals = np.zeros((size, 1, self.mean_draws.shape[1]))
        probability = 0.0
        squares = 0.0
        work = 0.0
        plain_work = 0.0
        for year in range(-1, years):  # Year -1 brings in the initial fish.
            if year >= 0 and self.experiment.varies(self.scenario):
                normals = self._next_normals(year, normals[parents], rng)
                draws = self.environment.draws(normals, slice(year, year + 1))
            else:
                draws = self.mean_draws[None, [year]]
            still_working = partial(report, year / years)
            chunk.memory[PARAMETERS] = np.ascontiguousarray(parameters)
            chunk.memory[LATEST] = surveys
            counts = _run_year(chunk, replicates, year, parents, draws, still_working)

            ends = chunk.memory[pool.SAVED_ENDS]
            fish = np.diff(ends)  # [population, shoal]
            cost = fish.sum(axis=1) + _YEAR_COST
            work += cost.sum()
            plain_work += weights @ cost

            hits = weights[self._reached(year, counts)]
            probability += hits.sum()
            squares += hits @ hits

            undecided = self._undecided(year, counts, fish)
            if len(undecided) == 0:
                break
            worth = self.guide.worth(year + 1, chunk.memory[pool.SAVED_LENGTH], ends, counts)
            nearness = nearness_to(self.event, worth)
            chosen, weights = _resample(weights[undecided], nearness[undecided], size, rng)
            parents = undecided[chosen]
            surveys = surveys[parents]  # A copy keeps what its parent's found,
            if self.scenario.uncertain:  # and its draw.
                parameters = parameters[parents]
        self.runner.memory.release(replicates)
        return Repeat(probability, squares, work, plain_work)

    def _next_normals(self, year: int, of_parents: Array, rng: np.random.Generator) -> Array:
        """Return the environment's x[population, 1, column]. Each copy goes on from its parent's."""
        noise = rng.standard_normal((len(of_parents), 1, *self.environment.noise_shape))
        fresh = self.environment.fresh(noise)
        if year == 0:
            return fresh
        return self.environment.following(of_parents, fresh)

    def _reached(self, year: int, counts: Integers) -> Integers:
        """Return the populations that reach the event at the census after a year."""
        if self.event == "loss":
            return np.flatnonzero(counts <= self.threshold)
        is_last_year = year == self.scenario.years - 1
        return np.flatnonzero(is_last_year & (counts > self.threshold))

    def _undecided(self, year: int, counts: Integers, fish: Integers) -> Integers:
        """Return the populations that can still reach the event, given fish[population, shoal]."""
        if self.event == "loss":
            return np.flatnonzero(counts > self.threshold)
        if year < self.last_release:
            return np.arange(len(counts))
        return np.flatnonzero(fish @ self.sustaining > 0)


def _run_year(
    chunk: Chunk,
    replicates: range,
    year: int,
    parents: Integers,
    draws: Array,
    still_working: Callable[[], None],
) -> Integers:
    """Take each parent population through one year, save them all, and return their counts.

    `still_working` is called often, and raises if the run is to stop.
    """
    size = len(replicates)
    before = chunk.memory
    given: dict[Slot, Column] = {
        DRAWS: np.ascontiguousarray(draws),
        COUNTED: np.zeros((size, 1, chunk.program.nodes), np.int64),
        pool.ANCESTORS: parents.astype(np.int64),
        pool.RESTORED_ENDS: before[pool.SAVED_ENDS],
        pool.RESTORED_LENGTH: before[pool.SAVED_LENGTH],
        pool.RESTORED_TRAITS: before[pool.SAVED_TRAITS],
        pool.SAVED_ENDS: np.zeros((size, len(chunk.shoals) + 1), np.int64),
        pool.SAVED_LENGTH: np.empty_like(before[pool.SAVED_LENGTH]),
        pool.SAVED_TRAITS: np.empty_like(before[pool.SAVED_TRAITS]),
    }
    chunk.restart(replicates, range(year, year + 1), given)
    while not chunk.done:
        chunk.advance(FISH_PER_CALL)
        still_working()
    return chunk.memory[COUNTED].sum(axis=(1, 2))


def _resample(
    weights: Array, nearness: Array, size: int, rng: np.random.Generator
) -> tuple[Integers, Array]:
    """Return the parents of `size` copies, and the copies' weights.

    Half the copies go by the square root of the chance of the event, as is best for one rare step.
    Half are spread evenly over the logarithm of rarity, which needs only its order to be right.
    A population of weight w, whose rarity r is the weight of all that are at least as near, expects

        c = size (a / sum a + b / sum b) / 2,   a = w / r,   b = w exp(nearness / 2)

    copies, each of weight w / c. Their number is c rounded up or down, by systematic sampling.
    """
    nearest_first = np.argsort(-nearness, kind="stable")
    distance = -nearness[nearest_first]
    weight = weights[nearest_first]

    last_as_near = np.searchsorted(distance, distance, "right") - 1
    rarity = weight.cumsum()[last_as_near]
    by_rarity = weight / (rarity + _RAREST * weights.sum())
    by_chance = weight * np.exp((distance[0] - distance) / 2)
    copies = size * (by_rarity / by_rarity.sum() + by_chance / by_chance.sum()) / 2

    evenly_spaced = np.arange(size) + rng.random()
    picks = np.searchsorted(copies.cumsum(), evenly_spaced).clip(max=len(weights) - 1)
    return nearest_first[picks], weight[picks] / copies[picks]
