"""`rare`: the probability of an event too rare for plain replicates, by multilevel splitting.

After every census, the populations are ranked by how near they are to the event. The nearer ones
are split into copies and the farther ones thinned, so that each level of rarity gets the same
effort. A copy carries its parent's weight over its expected number of copies, which keeps the
estimate unbiased whatever the ranking. This form of splitting is known as a weighted ensemble.
"""

from functools import partial
from typing import NamedTuple, Unpack

import numpy as np
import pandas as pd

from ibmcarp import options
from ibmcarp.argument_types import typed
from ibmcarp.engine.chunk import Chunk
from ibmcarp.engine.core.fish import GROUPS_PER_NODE
from ibmcarp.engine.core.records import Column
from ibmcarp.engine.core.slots import Slot
from ibmcarp.engine.core.steps import Wanted
from ibmcarp.engine.observers import pool
from ibmcarp.engine.observers.counting import COUNTED, QUERY, ROLES
from ibmcarp.engine.processes.weather import DRAWS
from ibmcarp.engine.program import make_program
from ibmcarp.ensemble.environment import EnvironmentSeries
from ibmcarp.ensemble.jobs import FISH_PER_CALL
from ibmcarp.ensemble.progress import Update
from ibmcarp.ensemble.replicates import Replicates
from ibmcarp.ensemble.workers import run_all
from ibmcarp.errors import InputError
from ibmcarp.questions.experiment import Common, Experiment
from ibmcarp.questions.intervals import Estimate, t95
from ibmcarp.questions.measures import checked_threshold, lost_words
from ibmcarp.results import Result
from ibmcarp.scenario import Scenario
from ibmcarp.words import number
from ipmref import NoExpectation
from ipmref.internal import System, mean_draws, persistence
from ipmref.resolved import resolve
from ipmref.scenario import GROUPS, Array, genes_felt, suggest

EVENTS = ("loss", "establishment")
_RAREST = 1e-10  # levels go no deeper
_USUAL = 2000  # populations at once
_GUIDE_POINTS = 100
_PLAIN_WORTH = 0.1
_YEAR_COST = 100  # the overhead of a population's year, in fish
# With fewer effective arrivals at the event, or a larger relative error, rare heavy weights are
# likely to have been missed. An interval would then be too narrow, so none is given.
_FEWEST_HITS = 100
_UNSTEADY = 0.25


class Repeat(NamedTuple):
    probability: float
    squares: float  # of the weights that reached the event
    work: float  # fish-years done
    plain_work: float  # what one plain replicate would do, on average


@typed
def rare(
    scenario: Scenario,
    *,
    event: str = "loss",
    threshold: int = 0,
    replicates: int | None = None,
    repeats: int = 40,
    **common: Unpack[Common],
) -> Result:
    """Estimate a small probability without bias. The table is `rare`.

    Args:
        event: "loss" is `threshold` or fewer counted fish at any census. "establishment" is more
            than `threshold` at the last.
        replicates: The populations that are followed at once. If left out, a pilot run chooses.
        repeats: Independent estimates, whose mean is the answer and whose spread is its interval.

    See `Common` for the other options.
    """
    experiment = Experiment("rare", scenario, common)
    if event not in EVENTS:
        raise InputError(f'event is "{event}". {suggest(event, EVENTS)}')
    for feature in genes_felt(experiment.scenario):
        raise InputError(f"`rare` copies no genes, so it cannot follow {feature}. Use `risk`.")
    threshold = checked_threshold(threshold)
    replicates = None if replicates is None else options.whole("replicates", replicates, 10, 10**7)
    repeats = options.whole("repeats", repeats, 10, 10**5)
    with experiment.publishing() as publish:
        splitting = _Splitting(experiment, event == "loss", threshold, replicates or _USUAL)
        if replicates is None:
            # The pilot is thrown away, so that choosing the size cannot bias the estimate.
            hits = (
                _effective_hits(splitting.run("Pilot", range(repeats, repeats + 10))) * repeats / 10
            )
            splitting.size = replicates = _USUAL * int(
                np.clip(3 * _FEWEST_HITS / max(hits, 1e-9), 1, 16)
            )
        found = splitting.run("Splitting", range(repeats))
        estimate, error, gain = _pooled(found)
        row = {
            "event": event,
            "probability": estimate.estimate,
            "lower": estimate.lower,
            "upper": estimate.upper,
        }
        table = pd.DataFrame([row | {"standard_error": error, "gain": gain}])
        words = _words(experiment, event, threshold, estimate, error, gain)
        settings = {
            "event": event,
            "threshold": threshold,
            "replicates": replicates,
            "repeats": repeats,
        }
        return publish(experiment.result({"rare": table}, words, **settings))


def _effective_hits(found: Array) -> float:
    return float(found[:, 0].sum() ** 2 / max(found[:, 1].sum(), 1e-300))


def _pooled(found: Array) -> tuple[Estimate, float, float]:
    """Return the mean of the repeats, its standard error, and the gain over plain replicates."""
    mean, _, work, plain_work = found.mean(axis=0)
    spread = found[:, 0].var(ddof=1)
    if mean == 0:
        return Estimate(0.0, np.nan, np.nan), np.nan, np.nan
    error = float(np.sqrt(spread / len(found)))
    factor = np.exp(t95(len(found)) * error / mean)  # on the log scale, as repeats are skewed
    gain = mean * (1 - mean) * plain_work / (spread * work) if spread > 0 and mean < 1 else np.nan
    if _effective_hits(found) < _FEWEST_HITS or error > _UNSTEADY * mean:
        return Estimate(min(mean, 1), np.nan, np.nan), error, gain
    return Estimate(min(mean, 1), min(mean / factor, 1), min(mean * factor, 1)), error, gain


def _words(
    experiment: Experiment, event: str, threshold: int, found: Estimate, error: float, gain: float
) -> list[str]:
    years = experiment.scenario.years
    chance = f"the {experiment.what} have been {lost_words(threshold)} by year {years}"
    if event == "establishment":
        chance = f"{f'more than {threshold:,}' if threshold else 'any'} {experiment.what} are there in year {years}"
    if found.estimate == 0:
        return [
            f"The chance that {chance} is too small to find: no replicate got there.",
            "More --replicates reach further.",
        ]
    words = [f"The chance that {chance} is {found.words()}."]
    if np.isnan(found.lower):
        words.append(
            "That is rough, and more likely too low than too high: too few populations got there "
            "for an interval. Raise --replicates, or --repeats."
        )
    elif gain > 1:
        words.append(
            f"Plain replicates would need about {number(gain)} times the work for that precision."
        )
    else:
        words.append("This event is not rare enough for splitting to help: `risk` does as well.")
    return words


class _Splitting:
    def __init__(self, experiment: Experiment, loss: bool, threshold: int, replicates: int) -> None:
        self.experiment = experiment
        self.loss = loss
        self.threshold = threshold
        self.size = replicates
        scenario = self.scenario = experiment.scenario
        program = make_program(
            scenario, Wanted(count=True, pool=True, origins=experiment.counted.by_origin)
        )
        self.climate = EnvironmentSeries(scenario)
        self.mean = mean_draws(scenario)
        self.runner = Replicates(
            scenario,
            program,
            range(0),
            draws=self.mean[None],
            seed=experiment.seed,
            max_fish=experiment.max_fish,
        )
        self.runner.inputs |= experiment.counted.query(scenario, None)
        # A population whose count can no longer change is dropped here, so the engine saves it too.
        self.last_release = int(self.runner.inputs[QUERY]["last_release"][0])
        self.runner.inputs[QUERY]["last_release"] = scenario.years
        self.columns = [GROUPS.index(group) for group in resolve(scenario).groups]
        self.worth = self._guide()

    def _guide(self) -> list[Array]:
        """Rank by each fish's chance of leaving counted fish at the end, or else by the sustaining."""
        try:
            system = System(
                self.scenario.with_values({"mesh": {"points": _GUIDE_POINTS, "rule": "cell"}})
            )
        except NoExpectation:
            sustaining = self.runner.inputs[ROLES]["sustaining"].reshape(-1, GROUPS_PER_NODE, 1)[
                :, self.columns
            ]
            return [_PLAIN_WORTH * sustaining] * (self.scenario.years + 1)
        chances = persistence(system, self.mean, self.experiment.counted.on_mesh(system))
        by_length = (c.reshape(*system.shape[:2], -1, _GUIDE_POINTS).mean(axis=2) for c in chances)
        return [-np.log1p(-chance.clip(0, 0.999)) for chance in by_length]

    def run(self, label: str, repeats: range) -> Array:
        experiment = self.experiment
        self.runner.compile(experiment.display)
        with experiment.display.bar(label) as update:
            return np.array(
                run_all(self.repeat, repeats, threads=experiment.threads, update=update)
            )

    def repeat(self, number: int, report: Update) -> Repeat:
        scenario = self.scenario
        size = self.size
        rng = np.random.default_rng(
            np.random.SeedSequence(self.experiment.seed, spawn_key=(number, 1))
        )
        ids = range(number << 24, (number << 24) + size)  # With the year, they name the streams.
        chunk = self.runner.chunk(ids)
        weights = np.full(size, 1 / size)
        parents = np.zeros(size, np.int64)
        found = squares = work = plain_work = 0.0
        normals = np.zeros((size, 1, self.mean.shape[1]))
        for year in range(-1, scenario.years):
            draws = self.mean[None, [year]]
            if year >= 0 and self.experiment.varies(scenario):
                fresh = self.climate.fresh(
                    rng.standard_normal((size, 1, *self.climate.noise_shape))
                )
                normals = self.climate.following(normals[parents], fresh) if year else fresh
                draws = self.climate.draws(normals, slice(year, year + 1))
            counts = self._year(
                chunk, ids, year, parents, draws, partial(report, year / scenario.years)
            )
            by_shoal = np.diff(chunk.memory[pool.SAVED_ENDS])
            cost = by_shoal.sum(axis=1) + _YEAR_COST
            work = work + cost.sum()
            plain_work = plain_work + weights @ cost
            low = counts <= self.threshold
            if self.loss or year == scenario.years - 1:
                hits = weights[low == self.loss]
                found = found + hits.sum()
                squares = squares + hits @ hits
            barren = (by_shoal @ self.runner.inputs[ROLES]["sustaining"] == 0) & (
                year >= self.last_release
            )
            going = np.flatnonzero(~low if self.loss else ~barren)
            if not len(going):
                break
            chosen, weights = _resample(
                weights[going], self._nearness(chunk, year + 1, counts)[going], size, rng
            )
            parents = going[chosen]
        self.runner.memory.release(ids)
        return Repeat(found, squares, work, plain_work)

    def _year(
        self,
        chunk: Chunk,
        ids: range,
        year: int,
        parents: Column,
        draws: Array,
        check: partial[None],
    ) -> Column:
        """Take each parent population through one year, save them all, and return their counts."""
        scenario = self.scenario
        before = chunk.memory
        given: dict[Slot, Column] = {
            DRAWS: np.ascontiguousarray(draws),
            COUNTED: np.zeros((self.size, 1, len(scenario.nodes)), np.int64),
            pool.ANCESTORS: parents.astype(np.int64),
            pool.RESTORED_ENDS: before[pool.SAVED_ENDS],
            pool.RESTORED_LENGTH: before[pool.SAVED_LENGTH],
            pool.RESTORED_TRAITS: before[pool.SAVED_TRAITS],
            pool.SAVED_ENDS: np.zeros((self.size, len(chunk.shoals) + 1), np.int64),
            pool.SAVED_LENGTH: np.empty_like(before[pool.SAVED_LENGTH]),
            pool.SAVED_TRAITS: np.empty_like(before[pool.SAVED_TRAITS]),
        }
        chunk.restart(ids, range(year, year + 1), given)
        while not chunk.done:
            chunk.advance(FISH_PER_CALL)
            check()
        return chunk.memory[COUNTED].sum(axis=(1, 2))

    def _nearness(self, chunk: Chunk, census: int, counts: Column) -> Array:
        ends = chunk.memory[pool.SAVED_ENDS]
        length = self.scenario.length
        worth = np.zeros((len(self.scenario.nodes), GROUPS_PER_NODE, _GUIDE_POINTS))
        worth[:, self.columns] = self.worth[census]
        z = chunk.memory[pool.SAVED_LENGTH][: ends[-1, -1]]
        point = ((z - length.min) * (_GUIDE_POINTS / (length.max - length.min))).astype(np.int32)
        first = np.tile(np.arange(0, worth.size, _GUIDE_POINTS, dtype=np.int32), self.size).repeat(
            np.diff(ends).ravel()
        )
        summed = np.r_[0, worth.ravel()[first + point.clip(0, _GUIDE_POINTS - 1)].cumsum()]
        score = summed[ends[:, -1]] - summed[ends[:, 0]] + 1e-9 * counts
        return -score if self.loss else np.log(-np.expm1(-score.clip(1e-300)))


def _resample(
    weights: Array, nearness: Array, size: int, rng: np.random.Generator
) -> tuple[Column, Array]:
    """Return `size` parents and their weights. `nearness` is a guess at the log chance of the event.

    Half the copies go by the square root of that chance, as is best for one rare step. Half
    are spread evenly over the logarithm of rarity, which needs only its order to be right.
    """
    order = np.argsort(-nearness, kind="stable")
    ranked = -nearness[order]
    rarity = weights[order].cumsum()[np.searchsorted(ranked, ranked, "right") - 1]
    effort = weights[order] / (rarity + _RAREST * weights.sum())
    guided = weights[order] * np.exp((ranked[0] - ranked) / 2)
    copies = size * (effort / effort.sum() + guided / guided.sum()) / 2
    picks = np.searchsorted(copies.cumsum(), np.arange(size) + rng.random()).clip(
        max=len(order) - 1
    )
    return order[picks], weights[order][picks] / copies[picks]
