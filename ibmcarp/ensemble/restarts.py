"""Following given fish for one year, in many replicates. `check` and `analyse` are built on this."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ibmcarp.engine.chunk import Chunk, Limits
from ibmcarp.engine.core.fish import AGE_BITS, GROUPS_PER_NODE, MATURE, STOCKED, Traits
from ibmcarp.engine.core.records import Column, Integers, Singles, dtype_of
from ibmcarp.engine.core.slots import Slot
from ibmcarp.engine.core.steps import Wanted
from ibmcarp.engine.observers import pool
from ibmcarp.engine.processes import holding, restart
from ibmcarp.engine.processes.weather import DRAWS
from ibmcarp.engine.program import Program, make_program
from ibmcarp.ensemble.compiling import compile_aside
from ibmcarp.ensemble.jobs import FISH_PER_CALL
from ibmcarp.ensemble.progress import Display
from ipmref import Model
from ipmref.internal import COUNTLESS, Passage
from ipmref.resolved import FOR_EVER
from ipmref.scenario import Array

NEVER = FOR_EVER  # as the first season of recruits
_MOST_FISH = 100_000_000  # in a replicate


class Bins(NamedTuple):
    """The fish to start from, in the order of their sources and shoals."""

    sources: int
    source: Integers
    shoal: Integers
    length: Singles
    traits: Traits
    fish: Array  # the number expected in each. It is empty if they are single fish.


class Fish(NamedTuple):
    """Single fish, each with the replicate that it is in."""

    replicate: Integers
    shoal: Integers
    length: Singles
    traits: Traits

    @property
    def are_recruits(self) -> NDArray[np.bool_]:
        """At the end of a year, whether each was born in it."""
        return self.traits & STOCKED == 0

    def where(self, chosen: NDArray[np.bool_] | Integers | slice) -> "Fish":
        return Fish(
            self.replicate[chosen], self.shoal[chosen], self.length[chosen], self.traits[chosen]
        )


class Year(NamedTuple):
    length_sums: Array  # [replicate, node, group, power]. Those of power 0 are the counts.
    found: Array  # [replicate, season, node, place]: what the fish add to each sum that was held
    spawners: Integers  # [replicate], if the fish are kept
    survivors: Fish | None  # if they are kept: recruits too, in the order of the replicates


def starts(sources: Integers, width: float = 0) -> Column:
    """Return a `Start` for each source given: with all its recruits, and no release."""
    records = np.zeros(len(sources), dtype_of(restart.Start))
    records["source"] = sources
    records["multiple"] = 1
    records["width"] = width
    records["recruit_share"] = 1
    return records


def traits_of(age: Integers, mature: NDArray[np.bool_]) -> Traits:
    return (age | MATURE * mature).astype(np.uint32)


def age_and_maturity(traits: Traits) -> tuple[Integers, NDArray[np.bool_]]:
    return (traits & AGE_BITS).astype(np.int64), traits & MATURE > 0


def nothing_felt(scenario: Model) -> Array:
    """Return zeros for every sum that can be held, as [season, node, place]."""
    places = holding.first_given(scenario)
    return np.zeros((len(scenario.season), len(scenario.nodes), places))


def with_controls(felt: Array, scenario: Model, passages: Sequence[Passage]) -> Array:
    """Return held sums, followed by the surveys' counts and the quotas' f of the IPM's own year."""
    surveys = len(scenario.survey)
    quotas = max(max(way.quota_f, default=-1) for way in passages) + 1
    given = np.zeros((*felt.shape[:2], surveys + quotas))
    for season, way in enumerate(passages):
        for index, survey in enumerate(scenario.survey):
            given[season, :, index] = way.seen.get(survey.name, 0.0) / scenario.area
        for position, f in way.quota_f.items():
            given[season, :, surveys + position] = f
    return np.concatenate([felt, given], axis=2)


def held_with_mates(felt: Array) -> Array:
    """Return the same sums with so many sires, where there are any, that a search cannot fail."""
    with_mates = felt.copy()
    with_mates[..., holding.Felt.claims : holding.Felt.totals] *= COUNTLESS
    return with_mates


def restarting(scenario: Model, display: Display, *, keeps_fish: bool = False) -> Program:
    """Return the compiled program that `Restarts` runs."""
    assert not scenario.uncertain, "Give one draw's scenario."
    program = make_program(scenario, Wanted(restart=True, pool=keeps_fish))
    compile_aside(program, display, threads=1)
    return program


class Restarts:
    """One engine, for one thread. No two of its replicates share their random numbers.

    `pause` is called often, and raises to stop the work.
    """

    def __init__(self, program: Program, seed: int, pause: Callable[[], None] = lambda: None):
        self._program = program
        self._pause = pause
        self._chunk = Chunk(program, seed, range(0), {}, Limits(_MOST_FISH))
        self._replicates_run = 0

    def run(self, year: int, draws: Array, bins: Bins, begun: Column, held: Array | None) -> Year:
        """Run a replicate for each `Start`, with draws[replicate or 1, column] as its environment.

        Without `held`, the fish of a replicate feel each other.
        """
        program = self._program
        chunk = self._chunk
        count = len(begun)
        shoals = program.nodes * GROUPS_PER_NODE
        if held is None:
            held = np.zeros((0, 0, 0))
        cells = program.nodes * len(program.groups)
        given: dict[Slot, Column] = {
            DRAWS: np.ascontiguousarray(draws[:, None]),
            restart.STARTS: np.ascontiguousarray(begun),
            restart.BIN_ENDS: _ends(bins, shoals),
            restart.BIN_LENGTH: np.ascontiguousarray(bins.length, np.float32),
            restart.BIN_TRAITS: np.ascontiguousarray(bins.traits),
            restart.BIN_FISH: np.ascontiguousarray(bins.fish),
            restart.LENGTH_SUMS: np.zeros((count, cells, restart.POWERS)),
            restart.SPAWNERS: np.zeros(count, np.int64),
            holding.HELD: np.ascontiguousarray(held),
            holding.FOUND: np.zeros((count, *held.shape)),
        }
        if program.wanted.pool:
            given[pool.SAVED_ENDS] = np.zeros((count, shoals + 1), np.int64)

        fish = bins.fish if len(bins.fish) else None
        in_source = np.bincount(bins.source, fish, minlength=bins.sources)
        most_fish = (in_source[begun["source"]] * begun["multiple"]).max(initial=0)
        chunk.make_room_for(int(most_fish) + shoals + 1)  # Each shoal can be rounded up.
        first = self._replicates_run
        self._replicates_run += count
        chunk.restart(range(first, first + count), range(year, year + 1), given)
        while not chunk.done:
            chunk.advance(FISH_PER_CALL)
            self._pause()

        survivors = None
        if program.wanted.pool:
            survivors = self._survivors(given[pool.SAVED_ENDS])
        by_node = (count, program.nodes, len(program.groups), restart.POWERS)
        length_sums = given[restart.LENGTH_SUMS].reshape(by_node)
        return Year(length_sums, given[holding.FOUND], given[restart.SPAWNERS], survivors)

    def _survivors(self, ends: Integers) -> Fish:
        counts = np.diff(ends)
        replicate, shoal = np.nonzero(counts)
        fish = counts[replicate, shoal]
        saved = slice(int(fish.sum()))
        memory = self._chunk.memory
        return Fish(
            replicate=replicate.repeat(fish),
            shoal=shoal.repeat(fish),
            length=memory[pool.SAVED_LENGTH][saved].copy(),
            traits=memory[pool.SAVED_TRAITS][saved].copy(),
        )


def _ends(bins: Bins, shoals: int) -> Integers:
    """Return [source, shoal + 1]: where each shoal's bins start, and where the last one's end."""
    counts = np.bincount(bins.source * shoals + bins.shoal, minlength=bins.sources * shoals)
    stops = counts.cumsum().reshape(bins.sources, shoals)
    first = stops[:, :1] - counts.reshape(bins.sources, shoals)[:, :1]
    return np.hstack([first, stops])
