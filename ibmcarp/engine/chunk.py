"""Running consecutive replicates: the Python side of the compiled loop, which owns all memory."""

import math
import threading
from collections.abc import Callable, Mapping
from concurrent.futures import Executor
from dataclasses import dataclass
from typing import NamedTuple, assert_never

import numpy as np

from ibmcarp.engine.core import fish, loop
from ibmcarp.engine.core.calls import compiled
from ibmcarp.engine.core.demands import BREACH, BREACH_PARAMETERS, raise_any_breach
from ibmcarp.engine.core.fish import BLOCK, GROUPS_PER_NODE, LANES, POPULATION, SHOALS, Traits
from ibmcarp.engine.core.jit import collecting_seldom
from ibmcarp.engine.core.loop import CURSOR, PLANS, STEPS, Stop
from ibmcarp.engine.core.records import NONE, Bytes, Column, Doubles
from ibmcarp.engine.core.slots import PLAN_ARRAYS, PLAN_RECORDS, SLOTS, Memory, Room, Slot
from ibmcarp.engine.observers import histories, pool
from ibmcarp.engine.processes import weather
from ibmcarp.engine.program import Function, Program
from ibmcarp.errors import TooManyFish
from ipmref.resolved import FOR_EVER

# No result depends on these four. Tests shrink them, so that a few fish take every path.
_TILE_SIZE = BLOCK  # LANES times a power of two, up to BLOCK
_FIRST_CAPACITY = 4096
_LOG_ROWS = 1 << 18
_SHARED_FROM = 150_000  # fish: with fewer, handing tiles to threads costs more than it saves

_PARTS_PER_THREAD = 4  # Threads take small parts in turn: a tile of females is more work than most.
_BYTES_PER_SAVED_FISH = 64  # with room to grow, and for the year before
_UNLIMITED = FOR_EVER

_compiling = threading.Lock()
_addresses: dict[Callable[..., object], int] = {}  # of the steps that this process has ready

Arrays = Mapping[Slot, Column]


class Logs(NamedTuple):
    sightings: Column
    exits: Column
    genes: Column  # of the exits, if they are wanted


class NextStep(NamedTuple):
    function: Function | None  # None for the end of the year
    season: int
    year: int


class ShoalCopy(NamedTuple):
    length: Doubles
    traits: Traits  # empty if the scenario has none
    fate: Bytes


@dataclass(frozen=True)
class Limits:
    """`reserve` is told the bytes that a chunk is about to hold. It raises to refuse them."""

    max_fish: int
    reserve: Callable[[int], None] = lambda size: None


def left_to_compile(program: Program) -> list[Callable[..., object]]:
    """Return the functions that this process has yet to compile, or to load from the cache."""
    functions = dict.fromkeys([loop.advance, *program.shared.values(), *program.functions])
    return [function for function in functions if function and function not in _addresses]


def compile_program(program: Program) -> None:
    with _compiling, collecting_seldom():
        for function in left_to_compile(program):
            _addresses[function] = compiled(function).address


class Chunk:
    """Simulates `replicates`, a step or many at a time. `given` has its inputs and outputs."""

    def __init__(
        self, program: Program, seed: int, replicates: range, given: Arrays, limits: Limits
    ) -> None:
        self.program = program
        self.limits = limits
        self.memory = Memory()
        self._recorded = histories.RECORDED_YEARS in given
        self._log_rows = math.ceil(8 * _LOG_ROWS / (8 + program.gene_words))
        self._threads = 1
        self._other_threads: Executor | None = None
        self._resize(_FIRST_CAPACITY)
        for slot, shape in program.sized.items():
            self.memory[slot] = np.zeros(shape, slot.element)
        self._number_shoals()

        compile_program(program)
        self._advance = compiled(loop.advance).ctypes
        self._load_program()
        self._cursor = self.memory.only(CURSOR)
        self._cursor.seed = np.random.SeedSequence(seed).generate_state(1, np.uint64)[0]
        self._cursor.shared_from = _UNLIMITED
        self._population = self.memory.only(POPULATION)
        self._population.tile_size = _TILE_SIZE
        for field, function in program.shared.items():
            setattr(self._population, field, _addresses[function])
        self._population.recorded = self._recorded
        self._population.release_multiple = 1
        self.restart(replicates, range(-1, program.years), given)

    def restart(self, replicates: range, years: range, given: Arrays) -> None:
        """Begin other replicates in the same columns. Year -1 brings in the initial fish."""
        for slot, array in given.items():
            self.memory[slot] = array
        population = self._population
        population.replicate = replicates.start
        population.row = 0
        population.start_year = years.start
        population.year = years.start
        population.season = NONE
        population.fish_saved = 0
        self._cursor.rows = len(replicates)
        self._cursor.stop_year = years.stop
        self._cursor.pool_rows = _UNLIMITED
        if self.program.wanted.pool:
            self._cursor.pool_rows = len(self.memory[pool.SAVED_LENGTH])
        plans = self.program.plans
        plan = int(np.searchsorted(plans["last_year"], years.start))
        self._cursor.start_plan = plan
        self._cursor.plan = plan
        self._cursor.step = 0 if years.start < 0 else plans["first_step"][plan]

    def make_room_for(self, fish: int) -> None:
        """Let a replicate begin with so many fish."""
        if fish > self.limits.max_fish:
            raise TooManyFish.of("A replicate would have", fish, "at once", self.limits.max_fish)
        if fish > self._cursor.capacity:
            self._resize(fish + fish // 4)

    def share_tiles(self, others: Executor, threads: int) -> None:
        """Let a large population's tiles be worked on by this thread and others. No result changes."""
        self._other_threads = others
        self._threads = threads
        self._cursor.shared_from = _SHARED_FROM

    def advance(self, budget: int) -> None:
        """Run about `budget` fish's steps, or just one step for 0. Full logs stop it sooner."""
        while True:
            stop = self._run_loop(budget)
            match stop:
                case Stop.needs_room:
                    self._make_room()
                case Stop.pool_full:
                    self._enlarge_pool()
                case Stop.tiles_to_share:
                    self._share()
                    break
                case Stop.finished | Stop.budget_spent | Stop.logs_full:
                    break
                case Stop.breach:
                    raise_any_breach(self.memory, self.program.watched, self.program.calendar_start)
                case Stop.marks_left:
                    raise AssertionError("A step marked fish, and did not set `needs_repack`.")
                case _:
                    assert_never(stop)

    def _run_loop(self, budget: int) -> Stop:
        return Stop(self._advance(self.memory.address, budget))

    # What the run has come to

    @property
    def done(self) -> bool:
        return bool(self._population.row == self._cursor.rows)

    @property
    def replicates_done(self) -> int:
        return int(self._population.row)

    @property
    def share_done(self) -> float:
        of_this_replicate = max(self._population.year, 0) / self.program.years
        return float((self._population.row + of_this_replicate) / self._cursor.rows)

    @property
    def logs_are_full(self) -> bool:
        rows = max(self._population.sightings_logged, self._population.exits_logged)
        return bool(rows >= self._log_rows)

    def take_logs(self) -> Logs:
        """Return what was logged since the last call. It holds until `advance`."""
        population = self._population
        logs = Logs(
            sightings=self.memory[histories.SIGHTINGS][: population.sightings_logged],
            exits=self.memory[histories.EXITS][: population.exits_logged],
            genes=self.memory[histories.EXIT_GENES][: population.exits_logged],
        )
        population.sightings_logged = 0
        population.exits_logged = 0
        return logs

    # For an audit between steps

    @property
    def next_step(self) -> NextStep:
        position = self._cursor.step
        season = self.program.steps["season"][position]
        return NextStep(self.program.functions[position], int(season), int(self._population.year))

    @property
    def shoals(self) -> Column:
        """The records of `Shoal`."""
        return self.memory[SHOALS]

    def fish_of(self, shoal: int) -> ShoalCopy:
        start = self.shoals["start"][shoal]
        here = slice(start, start + self.shoals["count"][shoal])
        side = self._population.side
        return ShoalCopy(
            length=self.memory[fish.LENGTH][side, here].astype(np.float64),
            traits=self.memory[fish.TRAITS][side, here].copy(),
            fate=self.memory[fish.FATE][here].copy(),
        )

    def unmarked_in(self, shoal: int) -> int:
        record = self.shoals[shoal]
        marked = self.memory[fish.TILES]["marked"][record["first_tile"] : record["stop_tile"]]
        return int(record["count"] - marked.sum())

    # Answering the loop

    def _share(self) -> None:
        assert self._other_threads
        with _compiling:
            work_on_tiles = compiled(loop.work_on_tiles).ctypes
        tiles = int(self._population.tile_count)
        size = math.ceil(tiles / (_PARTS_PER_THREAD * self._threads))
        starts = iter(range(0, tiles, size))

        def work() -> Memory:
            memory = self.memory.with_own(POPULATION, BREACH, BREACH_PARAMETERS)
            for start in starts:
                work_on_tiles(memory.address, start, min(start + size, tiles))
            return memory

        others = [self._other_threads.submit(work) for _ in range(self._threads - 1)]
        memories = [work(), *(other.result() for other in others)]
        for memory in memories:
            raise_any_breach(memory, self.program.watched, self.program.calendar_start)

    def _make_room(self) -> None:
        population = self._population
        needed = int(population.needed)
        if needed > self.limits.max_fish:
            year = population.year + self.program.calendar_start
            when = f"in year {year}" if population.year >= 0 else "at the start"
            subject = f"Replicate {population.replicate} would have"
            raise TooManyFish.of(subject, needed, when, self.limits.max_fish)
        self._resize(needed + needed // 4)

    def _enlarge_pool(self) -> None:
        needed = int(self._population.fish_saved + self._population.living)
        self.limits.reserve(_BYTES_PER_SAVED_FISH * needed)
        self._extend(pool.SAVED_LENGTH, (2 * needed,))
        if fish.TRAITS in self.program.uses:
            self._extend(pool.SAVED_TRAITS, (2 * needed,))
        self._cursor.pool_rows = 2 * needed

    # Memory

    def _room_for(self, capacity: int) -> Room:
        program = self.program
        shoals = program.nodes * GROUPS_PER_NODE
        places = LANES * (capacity // LANES + shoals + 2)  # Each shoal is padded.
        is_tagged = self._recorded or program.wanted.captures
        logs_genes = self._recorded and program.wanted.genotypes
        return Room(
            fish=places,
            tiles=places // _TILE_SIZE + shoals + 1,
            shoals=shoals,
            nodes=program.nodes,
            gene_words=program.gene_words,
            tagged_fish=places if is_tagged else 0,
            log_rows=places + self._log_rows if is_tagged else 0,
            logged_gene_words=program.gene_words if logs_genes else 0,
        )

    def _resize(self, capacity: int) -> None:
        capacity = min(capacity, self.limits.max_fish)
        room = self._room_for(capacity)
        shapes = {}
        for slot in SLOTS.values():
            if slot.shape is None:
                continue
            if slot.on_demand and slot not in self.program.uses:
                shapes[slot] = slot.shape(room._replace(fish=0, tiles=0))  # Its other axes stay.
            else:
                shapes[slot] = slot.shape(room)
        new_bytes = sum(slot.element.itemsize * math.prod(shape) for slot, shape in shapes.items())
        old_bytes = sum(self.memory[slot].nbytes for slot in shapes)
        self.limits.reserve(new_bytes + old_bytes)
        for slot, shape in shapes.items():
            self._extend(slot, shape)
        for slot in (fish.ALLELES, fish.LINEAGE_LABELS, fish.GENE_REALS):
            self.memory[slot] = self.memory[fish.GENE_WORDS].view(slot.element)
        self.limits.reserve(new_bytes)
        cursor = self.memory.only(CURSOR)
        cursor.capacity = capacity
        cursor.log_rows = room.log_rows or _UNLIMITED

    def _extend(self, slot: Slot, shape: tuple[int, ...]) -> None:
        old = self.memory[slot]
        if old.shape != shape:
            larger = slot.zeros(shape)
            if old.size:
                larger[tuple(map(slice, old.shape))] = old
            self.memory[slot] = larger

    def _load_program(self) -> None:
        """The steps get their addresses in this process, and the weather gets records of its own."""
        program = self.program
        steps = program.steps.copy()
        steps["address"] = [_addresses[step] if step else 0 for step in program.functions]
        records = program.records.copy() if len(program.effects) else program.records
        self.memory[PLANS] = program.plans
        self.memory[STEPS] = steps
        self.memory[PLAN_RECORDS] = records
        self.memory[PLAN_ARRAYS] = program.arrays
        self.memory[weather.PLAN_NUMBERS] = records.view(np.float64)
        self.memory[weather.EFFECTS] = program.effects

    def _number_shoals(self) -> None:
        program = self.program
        self.memory[fish.NODES]["index"] = np.arange(program.nodes)
        shoals = self.shoals
        shoals["index"] = np.arange(len(shoals))
        shoals["node"], shoals["group"] = np.divmod(shoals["index"], GROUPS_PER_NODE)
        shoals["column"] = NONE
        columns = shoals["column"].reshape(program.nodes, GROUPS_PER_NODE)
        count = program.nodes * len(program.groups)
        columns[:, program.groups] = np.arange(count).reshape(program.nodes, -1)
